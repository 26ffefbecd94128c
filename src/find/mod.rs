//! Finds MIKEY messages by content in whatever a lab has: text, XML, SIP and packet captures.
//!
//! [`capture`] turns packets into datagrams and SIP messages. [`text`] searches those, or a file
//! that is no capture, and [`document`] reads the GKTP documents that it meets. Nothing is
//! required to be well formed, and memory is bounded whatever the size of the input.

mod capture;
mod document;
mod head;
mod markup;
mod notice;
mod protected;
mod sip;
mod source;
mod stream;
#[cfg(test)]
mod tests;
mod text;

use std::cell::Cell;
use std::io::{self, Read};

pub(crate) use notice::{Notice, NoticeKind};
pub(crate) use source::{Packet, Source, Transport};

use self::stream::{Gunzip, Window};
use crate::Uri;
use crate::crypto::sakke::Ssv;

/// Takes what [`scan`] finds, in order.
pub(crate) trait Sink {
    fn message(&mut self, found: Found);

    /// Something that kept messages from being found.
    fn notice(&mut self, notice: Notice);

    /// The keys to try on a protected body that names the CSK `id`, or names none.
    fn csks(&mut self, id: Option<u32>) -> Vec<Csk>;

    /// Whether to stop early.
    fn is_done(&self) -> bool;

    /// The input has nothing more for the moment.
    fn pause(&mut self) {}
}

/// What seems meant for a MIKEY message. It may be damaged.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub(crate) octets: Vec<u8>,
    pub(crate) source: Source,
    /// What is wrong with the text, document or packets around it.
    pub(crate) flaws: Vec<NoticeKind>,
}

/// A client-server key, which protects XML bodies (TS 33.180 9.3).
#[derive(Clone, Debug)]
pub(crate) struct Csk {
    pub(crate) id: Option<u32>,
    pub(crate) key: Ssv,
    /// Who may hold it. The cipher key is derived with the holder's identity.
    pub(crate) users: Vec<Uri>,
}

/// Searches one file. Fails only if reading does.
pub(crate) fn scan(mut input: impl Read, sink: &mut impl Sink) -> io::Result<()> {
    let mut finder = Finder {
        sink,
        parents: 0,
        last_key: None,
        is_unicode: false,
    };
    let mut window = Window::new(&mut input);
    if !window.fill(2)?.starts_with(&[0x1f, 0x8b]) {
        return finder.contents(window);
    }
    let damage = Cell::new(None);
    finder.contents(Window::new(&mut Gunzip::new(window, &damage)))?;
    if let Some(kind) = damage.take() {
        finder.notice(&Source::default(), kind);
    }
    Ok(())
}

/// The state of one [`scan`].
struct Finder<'s> {
    sink: &'s mut dyn Sink,
    /// How many parent elements of GKTPs have been met.
    parents: u64,
    last_key: Option<protected::CipherKey>,
    /// The file showed itself to be Unicode, whatever an XML declaration in it says.
    is_unicode: bool,
}

impl Finder<'_> {
    fn contents(&mut self, mut window: Window<'_>) -> io::Result<()> {
        let start = window.fill(512)?;
        if capture::begins(start) {
            capture::scan(self, window)
        } else if let Some(format) = stream::archive_format(start) {
            self.notice(&Source::default(), NoticeKind::Packed(format));
            Ok(())
        } else {
            text::scan_stream(self, window)
        }
    }

    fn message(&mut self, octets: Vec<u8>, source: Source, mut flaws: Vec<NoticeKind>) {
        if source.incomplete && !head::is_whole(&octets) {
            flaws.push(NoticeKind::Lost(
                "the capture lacks part of this message".into(),
            ));
        }
        self.sink.message(Found {
            octets,
            source,
            flaws,
        });
    }

    fn notice(&mut self, source: &Source, kind: NoticeKind) {
        let source = source.clone();
        self.sink.notice(Notice { source, kind });
    }
}
