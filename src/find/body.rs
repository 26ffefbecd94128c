//! The bodies that only their header fields reveal: `application/mikey`, and encoded ones.

use std::io::Read;

use flate2::bufread::{GzDecoder, ZlibDecoder};
use memchr::memmem;

use super::notice::NoticeKind;
use super::recognize;
use super::unpack::SmallReads;
use crate::Uri;
use crate::base::armor;
use crate::mikey::Message;
use crate::sip::{self, Field};

/// The most that a compressed body is unpacked to.
const MAX_UNPACKED: u64 = 4 << 20;
/// How many identities of a SIP message are kept.
const MAX_PARTIES: usize = 8;

/// What the header lines so far say of the body that will follow them.
#[derive(Default)]
pub(super) struct Entity {
    /// What ends a part of a multipart body: a line end like that of its delimiter, and the delimiter.
    terminator: Option<Vec<u8>>,
    pub(super) length: Option<usize>,
    pub(super) is_mikey: bool,
    pub(super) is_compressed: bool,
    pub(super) is_base64: bool,
}

impl Entity {
    /// Takes note of the line that `rest` begins with: a start line, a delimiter or a header field.
    /// `parties` are the identities in the header of the current SIP message.
    pub(super) fn note(&mut self, rest: &[u8], parties: &mut Vec<Uri>) {
        if sip::starts_message(rest) {
            (*self, *parties) = Default::default();
        } else if rest.starts_with(b"--") {
            let (line, end) = sip::line(rest);
            if sip::is_delimiter(line) {
                let terminator = Some([&rest[line.len()..end], line.trim_ascii_end()].concat());
                *self = Self {
                    terminator,
                    ..Self::default()
                };
            }
        } else if let Some(field) = Field::parse(rest) {
            match field {
                Field::ContentLength(len) => self.length = Some(len),
                Field::ContentType(kind) => self.is_mikey |= kind.starts_with("application/mikey"),
                Field::Base64 => self.is_base64 = true,
                Field::Compressed => self.is_compressed = true,
                Field::Party(_) if parties.len() == MAX_PARTIES => {}
                Field::Party(uri) => parties.push(uri),
            }
        }
    }

    /// The binary MIKEY body that `rest` begins with. It is never trimmed, because a signature may
    /// well end in a line feed or a space.
    pub(super) fn binary_body<'t>(&self, rest: &'t [u8]) -> &'t [u8] {
        let rest = &rest[..rest.len().min(Message::MAX_LEN + 128)];
        let delimited = || memmem::find(rest, self.terminator.as_ref()?);
        let len = (self.length.filter(|&len| len <= rest.len()))
            .or_else(delimited)
            .or_else(|| recognize::length(rest))
            .unwrap_or(rest.len());
        &rest[..len]
    }
}

/// The content of the base64 body that `text` begins with, and the body's length.
pub(super) fn base64(text: &[u8]) -> Option<(Vec<u8>, usize)> {
    let is_digit = |c: &u8| c.is_ascii_alphanumeric() || b"+/=".contains(c);
    let mut end = 0;
    while let (line @ [_, ..], len) = sip::line(&text[end..])
        && line.iter().all(is_digit)
    {
        end += len;
    }
    Some((armor::base64(str::from_utf8(&text[..end]).ok()?)?, end))
}

/// As much as could be unpacked of a compressed body.
pub(super) struct Unpacked {
    pub(super) content: Vec<u8>,
    /// How much of the text the body takes.
    pub(super) len: usize,
    /// Why `content` is not all.
    pub(super) trouble: Option<NoticeKind>,
}

/// Unpacks the gzip or zlib body that `text` begins with.
pub(super) fn unpack(text: &[u8]) -> Option<Unpacked> {
    let (mut rest, mut content) = (text, Vec::new());
    let decoder: Box<dyn Read> = match rest {
        [0x1f, 0x8b, ..] => Box::new(GzDecoder::new(SmallReads(&mut rest))),
        [method, ..] if method & 0x8f == 8 => Box::new(ZlibDecoder::new(SmallReads(&mut rest))),
        // The body is not packed. Logs often show it unpacked, under its original header.
        _ => return None,
    };
    let outcome = decoder.take(MAX_UNPACKED).read_to_end(&mut content);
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
    Some(Unpacked {
        content,
        len: text.len() - rest.len(),
        trouble,
    })
}
