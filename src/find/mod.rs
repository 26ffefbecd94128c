//! Finds MIKEY messages by content in whatever a lab has: text, XML, SIP and packet captures.
//!
//! [`Search`] unpacks a file and tells a capture from text. `packets` takes what [`crate::capture`]
//! gets out of a capture. `scanner` searches that, or a file that is no capture. On its way, `log`
//! undoes what a logger did to a message, `wireshark` turns printed packets back into packets, and
//! `document` reads GKTP documents.
//!
//! Nothing has to be well formed, and memory is bounded whatever the size of the input. Wherever
//! something was guessed or is missing, the source of a message bears a `Doubt`. What a message
//! means is left to the caller's [`Sink`].

mod body;
mod digits;
mod document;
mod doubt;
mod dump;
mod encrypted_xml;
mod finder;
mod json;
mod literal;
mod log;
mod notice;
mod packets;
mod passage;
mod profile_entries;
mod recognize;
mod rotation;
mod scanner;
mod sink;
mod sip_text;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod transactions;
mod unpack;
mod wireshark;
mod xml_tags;

use std::cell::Cell;
use std::io::{self, BufRead, Read};

pub(crate) use notice::{Notice, NoticeKind};
pub use rotation::rotated;
pub(crate) use sink::{Found, Sealed, Sink, Traffic, Undecrypted};
pub(crate) use source::Source;
pub(crate) use transactions::{Request, Response};

use self::doubt::Doubt;
use self::finder::{Finder, Series};
use self::unpack::Gunzip;
use crate::base::window::Window;
use crate::capture::{self, Format};

/// The keys with which a search decrypts ESP.
pub(crate) type Keys = capture::EspKeys;

/// A search through one file after another.
#[derive(Default)]
pub(crate) struct Search {
    series: Series,
    /// The capture whose next file is awaited.
    capture: Option<Box<capture::Reader>>,
}

impl Search {
    pub(crate) fn new(keys: Keys) -> Self {
        let series = Series {
            keys,
            ..Series::default()
        };
        Self {
            series,
            capture: None,
        }
    }

    /// Searches one file, and fails only if reading does. Unless it `is_last`, the next may be the
    /// rest of the same capture.
    pub(crate) fn file(
        &mut self,
        name: &str,
        mut input: impl Read,
        is_last: bool,
        sink: &mut dyn Sink,
    ) -> io::Result<()> {
        let earlier = self.capture.as_ref().map_or(0, |it| it.earlier_frames());
        self.series.files.push((earlier, name.into()));
        let mut window = Window::new(&mut input);
        if !window.fill(2)?.starts_with(&[0x1f, 0x8b]) {
            return self.unpacked(window, is_last, sink);
        }
        let damage = Cell::new(None);
        self.unpacked(
            Window::new(&mut Gunzip::new(window, &damage)),
            is_last,
            sink,
        )?;
        if let Some(kind) = damage.take() {
            let source = Source::default();
            sink.notice(Notice { source, kind });
        }
        Ok(())
    }

    /// Hands on what waits for a file that will not come.
    pub(crate) fn finish(&mut self, sink: &mut dyn Sink) {
        if let Some(mut capture) = self.capture.take() {
            capture.finish(&mut Finder::new(sink, &mut self.series));
        }
        *self = Self::new(self.series.keys.clone());
    }

    fn unpacked(
        &mut self,
        mut window: Window<'_>,
        is_last: bool,
        sink: &mut dyn Sink,
    ) -> io::Result<()> {
        let format = Format::of(window.fill(capture::HEAD)?);
        let Some(Format::Readable(start)) = format else {
            self.finish(sink);
            let outcome = no_capture(&mut Finder::new(sink, &mut self.series), window, format);
            self.finish(sink);
            return outcome;
        };
        window.consume(start);
        let keys = &self.series.keys;
        let capture =
            (self.capture).get_or_insert_with(|| capture::Reader::new(keys.clone()).into());
        let outcome = capture.file(window, is_last, &mut Finder::new(sink, &mut self.series));
        if is_last {
            self.finish(sink);
        }
        outcome
    }
}

/// Searches a file that cannot be read as a capture.
fn no_capture(
    finder: &mut Finder<'_>,
    mut window: Window<'_>,
    format: Option<Format>,
) -> io::Result<()> {
    if let Some(packer) = unpack::archive_format(window.fill(capture::HEAD)?) {
        finder.notice(&Source::default(), NoticeKind::Packed(packer));
        return Ok(());
    }
    let (doubt, what) = match format {
        Some(Format::Foreign(program)) => (
            Doubt::Foreign,
            format!("a capture of {program}, whose format is not read"),
        ),
        Some(Format::SavedAsText) => (
            Doubt::SavedAsText,
            "a capture that was saved as text, which spoilt it".into(),
        ),
        _ => return text::scan(finder, window, None),
    };
    let kind = NoticeKind::Unread(format!("the file is {what}; it is only searched as text"));
    finder.notice(&Source::default(), kind);
    text::scan(finder, window, Some(doubt))
}
