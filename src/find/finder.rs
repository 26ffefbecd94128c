//! The state that lasts for a whole file, and the way from there to the sink.

use std::sync::Arc;

use super::doubt::Doubt;
use super::notice::{Notice, NoticeKind};
use super::recognize;
use super::sink::{Found, Sink};
use super::source::Source;
use super::transactions::{Request, Transactions};
use crate::capture::{self, EspKeys};

/// What lasts for all the files of a rotated capture.
#[derive(Default)]
pub(super) struct Series {
    pub(super) keys: EspKeys,
    pub(super) transactions: Transactions,
    /// The name of each file so far, and how many frames came before it.
    pub(super) files: Vec<(u64, Arc<str>)>,
}

pub(super) struct Finder<'s> {
    pub(super) sink: &'s mut dyn Sink,
    pub(super) series: &'s mut Series,
    /// How many parent elements of GKTPs have been met.
    pub(super) parents: u64,
    /// The file showed itself to be Unicode, whatever an XML declaration in it says.
    pub(super) is_unicode: bool,
    /// Puts together the packets that are written out in a text.
    pub(super) printed: Option<Box<capture::Reader>>,
    /// Those packets have the number of their line for that of their frame.
    pub(super) frames_are_lines: bool,
    /// What goes for all those packets.
    pub(super) doubt: Option<Doubt>,
}

impl<'s> Finder<'s> {
    pub(super) fn new(sink: &'s mut dyn Sink, series: &'s mut Series) -> Self {
        Self {
            sink,
            series,
            parents: 0,
            is_unicode: false,
            printed: None,
            frames_are_lines: false,
            doubt: None,
        }
    }

    /// Hands on a message, and says whether it could be read whole.
    ///
    /// A message gives the length of each of its parts. If they add up, nothing is missing from
    /// it, whatever the doubt, and it is judged.
    pub(super) fn message(
        &mut self,
        octets: Vec<u8>,
        source: Source,
        mut flaws: Vec<NoticeKind>,
    ) -> bool {
        let is_converted = recognize::is_converted_to_text(&octets);
        let doubt = source.doubt.filter(|_| !recognize::is_exact(&octets));
        match doubt {
            Some(doubt) => {
                let doubt = if is_converted && doubt != Doubt::Lost {
                    Doubt::SavedAsText
                } else {
                    doubt
                };
                flaws = vec![NoticeKind::NotWhole("the message", doubt)];
            }
            None if is_converted => flaws.push(NoticeKind::BadEncoding(
                "the message was converted to text, which changed its octets above 127".into(),
            )),
            None => {}
        }
        if let Some(request) = Request::around(&source) {
            self.series.transactions.open(request);
        }
        self.sink.message(Found {
            octets,
            source,
            flaws,
        });
        doubt.is_none()
    }

    pub(super) fn notice(&mut self, source: &Source, kind: NoticeKind) {
        let source = source.clone();
        self.sink.notice(Notice { source, kind });
    }

    /// Reports that `what` has a `flaw` and so gives no message, unless the flaw may be ours.
    pub(super) fn unreadable(&mut self, source: &Source, what: &'static str, flaw: NoticeKind) {
        let kind = source.doubt.map(|doubt| NoticeKind::NotWhole(what, doubt));
        self.notice(source, kind.unwrap_or(flaw));
    }
}
