//! The state that lasts for a whole file, and the way from there to the sink.

use super::notice::{Notice, NoticeKind};
use super::recognize;
use super::sink::{Found, Sink};
use super::source::Source;
use super::transactions::{Request, Transactions};

pub(super) struct Finder<'s> {
    pub(super) sink: &'s mut dyn Sink,
    /// How many parent elements of GKTPs have been met.
    pub(super) parents: u64,
    /// The file showed itself to be Unicode, whatever an XML declaration in it says.
    pub(super) is_unicode: bool,
    pub(super) transactions: Transactions,
}

impl<'s> Finder<'s> {
    pub(super) fn new(sink: &'s mut dyn Sink) -> Self {
        Self {
            sink,
            parents: 0,
            is_unicode: false,
            transactions: Transactions::default(),
        }
    }

    pub(super) fn message(&mut self, octets: Vec<u8>, source: Source, mut flaws: Vec<NoticeKind>) {
        if source.incomplete && !recognize::is_whole(&octets) {
            flaws.push(NoticeKind::Lost(
                "the capture lacks part of this message".into(),
            ));
        }
        if let Some(request) = Request::around(&source) {
            self.transactions.open(request);
        }
        self.sink.message(Found {
            octets,
            source,
            flaws,
        });
    }

    pub(super) fn notice(&mut self, source: &Source, kind: NoticeKind) {
        let source = source.clone();
        self.sink.notice(Notice { source, kind });
    }
}
