//! The bodies that only their header fields reveal: `application/mikey`, and encoded ones.

use std::io::Read;

use flate2::bufread::{GzDecoder, ZlibDecoder};
use memchr::memmem;

use super::Scanner;
use crate::inspect::find::sip::{self, Field};
use crate::inspect::find::stream::Sips;
use crate::inspect::find::{NoticeKind, head};
use crate::mikey::Message;

/// The most that a compressed body is unpacked to.
const MAX_UNPACKED: u64 = 4 << 20;
/// How many identities of a SIP message are kept.
const MAX_PARTIES: usize = 8;

/// What the header lines so far say of the body that will follow them.
#[derive(Default)]
pub(super) struct Entity {
    /// What ends a part of a multipart body: a line end like that of its delimiter, and the delimiter.
    terminator: Option<Vec<u8>>,
    length: Option<usize>,
    is_mikey: bool,
    is_compressed: bool,
    is_base64: bool,
}

impl Scanner<'_, '_> {
    /// Takes note of a header line. At the blank line after them, reads the body if it is ours.
    pub(super) fn mime_line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let rest = &text[at..];
        if let b'\r' | b'\n' = rest[0] {
            let (entity, body) = (std::mem::take(&mut self.entity), at + sip::line(rest).1);
            return match entity {
                Entity {
                    length: Some(0), ..
                } => None,
                Entity {
                    is_compressed: true,
                    ..
                } => self.compressed_body(text, body),
                Entity { is_mikey: true, .. } => self.mikey_body(text, body, &entity),
                Entity {
                    is_base64: true, ..
                } => self.base64_body(text, body),
                _ => None,
            };
        }
        if sip::starts_message(rest) {
            (self.entity, self.source.parties) = Default::default();
        } else if rest.starts_with(b"--") {
            let (line, end) = sip::line(rest);
            if sip::is_delimiter(line) {
                let terminator = Some([&rest[line.len()..end], line.trim_ascii_end()].concat());
                self.entity = Entity {
                    terminator,
                    ..Entity::default()
                };
            }
        } else {
            let parties = &mut self.source.parties;
            match Field::parse(rest)? {
                Field::ContentLength(len) => self.entity.length = Some(len),
                Field::Base64 => self.entity.is_base64 = true,
                Field::Mikey => self.entity.is_mikey = true,
                Field::Compressed => self.entity.is_compressed = true,
                Field::Party(_) if parties.len() == MAX_PARTIES => {}
                Field::Party(uri) => parties.push(uri),
            }
        }
        None
    }

    /// A binary body is never trimmed: a signature may well end in a line feed or a space.
    fn mikey_body(&mut self, text: &[u8], at: usize, entity: &Entity) -> Option<usize> {
        let rest = &text[at..text.len().min(at + Message::MAX_LEN + 128)];
        let first = *rest.first()?;
        if first.is_ascii_graphic() || first.is_ascii_whitespace() {
            return self.announced_digits(text, at, "an application/mikey body");
        }
        let delimited = || memmem::find(rest, entity.terminator.as_ref()?);
        let len = (entity.length.filter(|&len| len <= rest.len()))
            .or_else(delimited)
            .or_else(|| head::length(rest))
            .unwrap_or(rest.len());
        let source = self.source_at(text, at);
        self.messages(&rest[..len], &source, &[]);
        Some(at + len)
    }

    fn base64_body(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let is_digit = |c: &u8| c.is_ascii_alphanumeric() || b"+/=".contains(c);
        let mut end = at;
        while let (line @ [_, ..], len) = sip::line(&text[end..])
            && line.iter().all(is_digit)
        {
            end += len;
        }
        let body = crate::base::armor::base64(str::from_utf8(&text[at..end]).ok()?)?;
        let source = self.source_at(text, at);
        self.inner(&body, source);
        Some(end)
    }

    fn compressed_body(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let (mut rest, mut body) = (&text[at..], Vec::new());
        let decoder: Box<dyn Read> = match rest {
            _ if self.depth == super::MAX_DEPTH => return None,
            [0x1f, 0x8b, ..] => Box::new(GzDecoder::new(Sips(&mut rest))),
            [method, ..] if method & 0x8f == 8 => Box::new(ZlibDecoder::new(Sips(&mut rest))),
            // A log shows the body as it was before packing.
            _ => return None,
        };
        let outcome = decoder.take(MAX_UNPACKED).read_to_end(&mut body);
        let mut source = self.source_at(text, at);
        let trouble = match outcome {
            Ok(len) if (len as u64) < MAX_UNPACKED => None,
            Ok(_) => Some(NoticeKind::Limit(format!(
                "only the first {} MiB of a compressed body are read",
                MAX_UNPACKED >> 20
            ))),
            Err(cause) => Some(NoticeKind::BadEncoding(format!(
                "a compressed body is damaged: {cause}"
            ))),
        };
        if let Some(kind) = trouble {
            self.finder.notice(&source, kind);
            source.incomplete = true;
        }
        // At the greatest depth, so that nothing is unpacked in turn and the work cannot multiply.
        Scanner::new(self.finder, source, super::MAX_DEPTH).all(&body);
        Some(text.len() - rest.len())
    }
}
