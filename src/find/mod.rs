//! Finds MIKEY messages by content in whatever a lab has: text, XML, SIP and packet captures.
//!
//! [`scan`] unpacks a file and tells a capture from text. `packets` takes what [`crate::capture`]
//! gets out of a capture. `text` searches that, or a file that is no capture, and `document` reads
//! the GKTP documents that it meets. Nothing has to be well formed, and memory is bounded whatever
//! the size of the input. What a message means is left to the caller's [`Sink`].

mod body;
mod digits;
mod document;
mod dump;
mod encrypted_xml;
mod finder;
mod json;
mod notice;
mod packets;
mod profile_entries;
mod recognize;
mod sink;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod transactions;
mod unpack;
mod xml_tags;

use std::cell::Cell;
use std::io::{self, Read};

pub(crate) use notice::{Notice, NoticeKind};
pub(crate) use sink::{Found, Sealed, Sink, Traffic, Undecrypted};
pub(crate) use source::Source;
pub(crate) use transactions::{Request, Response};

use self::finder::Finder;
use self::unpack::Gunzip;
use crate::base::window::Window;
use crate::capture;

/// Searches one file. Fails only if reading does.
pub(crate) fn scan(mut input: impl Read, sink: &mut impl Sink) -> io::Result<()> {
    let mut finder = Finder::new(sink);
    let mut window = Window::new(&mut input);
    if !window.fill(2)?.starts_with(&[0x1f, 0x8b]) {
        return scan_unpacked(&mut finder, window);
    }
    let damage = Cell::new(None);
    scan_unpacked(&mut finder, Window::new(&mut Gunzip::new(window, &damage)))?;
    if let Some(kind) = damage.take() {
        finder.notice(&Source::default(), kind);
    }
    Ok(())
}

fn scan_unpacked(finder: &mut Finder<'_>, mut window: Window<'_>) -> io::Result<()> {
    let start = window.fill(512)?;
    if capture::begins(start) {
        capture::read(window, finder)
    } else if let Some(format) = unpack::archive_format(start) {
        finder.notice(&Source::default(), NoticeKind::Packed(format));
        Ok(())
    } else {
        text::scan_stream(finder, window)
    }
}
