//! The state that lasts for a whole file, and the way from there to the sink.

use zeroize::Zeroizing;

use super::notice::{Notice, NoticeKind};
use super::recognize;
use super::sink::{Found, Sink};
use super::source::Source;
use crate::capture::Trouble;

pub(super) type CipherKey = Zeroizing<Vec<u8>>;

pub(super) struct Finder<'s> {
    pub(super) sink: &'s mut dyn Sink,
    /// How many parent elements of GKTPs have been met.
    pub(super) parents: u64,
    /// The key that last decrypted a protected body.
    pub(super) last_key: Option<CipherKey>,
    /// The file showed itself to be Unicode, whatever an XML declaration in it says.
    pub(super) is_unicode: bool,
}

impl<'s> Finder<'s> {
    pub(super) fn new(sink: &'s mut dyn Sink) -> Self {
        Self {
            sink,
            parents: 0,
            last_key: None,
            is_unicode: false,
        }
    }

    pub(super) fn message(&mut self, octets: Vec<u8>, source: Source, mut flaws: Vec<NoticeKind>) {
        if source.incomplete && !recognize::is_whole(&octets) {
            flaws.push(Trouble::Lost("the capture lacks part of this message".into()).into());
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
