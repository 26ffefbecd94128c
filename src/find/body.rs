//! The bodies that only their header fields reveal: `application/mikey`, and encoded ones.

use std::io::Read;

use flate2::bufread::{DeflateDecoder, GzDecoder, ZlibDecoder};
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
    /// Its type is XML or multipart.
    pub(super) may_hold_keys: bool,
    /// Its `Content-Encoding`.
    pub(super) coding: Option<String>,
    pub(super) is_chunked: bool,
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
                Field::ContentType(kind) => {
                    self.is_mikey |= kind.starts_with("application/mikey");
                    self.may_hold_keys |= kind.contains("xml") || kind.starts_with("multipart");
                }
                Field::Chunked => self.is_chunked = true,
                Field::WebSocket => {}
                Field::Base64 => self.is_base64 = true,
                Field::Compressed(coding) => self.coding = Some(coding),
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

/// The length of the body that `text` begins with, if the `declared` one leads to what is plainly
/// the end of a body. Then a log has neither added to it nor taken from it, but for CRs
/// if the header no longer `has_crs` either.
pub(super) fn proven_length(text: &[u8], declared: usize, has_crs: bool) -> Option<usize> {
    /// Room for the start line of the next message.
    const BEYOND: usize = 1 << 10;
    let text = &text[..text.len().min(declared.saturating_add(BEYOND))];
    let text = &text[..sip::find_start(text).unwrap_or(text.len())];
    let mut sent = 0;
    let without_crs = (0..text.len()).find(|&at| {
        sent += 1 + usize::from(text[at] == b'\n' && !text[..at].ends_with(b"\r"));
        sent >= declared
    });
    let without_crs = without_crs
        .filter(|_| sent == declared && !has_crs)
        .map(|at| at + 1);
    let is_end = |&len: &usize| {
        text.split_at_checked(len)
            .is_some_and(|(body, after)| len == 0 || is_end_of_body(body, after))
    };
    [declared].into_iter().chain(without_crs).find(is_end)
}

fn is_end_of_body(body: &[u8], after: &[u8]) -> bool {
    let next = after.trim_ascii_start();
    let goes_on = matches!(next, [b'<', b'/' | b'a'..=b'z' | b'A'..=b'Z', ..]) || is_sdp(next);
    let ends_line = body
        .last()
        .into_iter()
        .chain(after.first())
        .any(is_line_end);
    next.is_empty() || (ends_line && ends_well(body) && !goes_on)
}

/// Whether `body` is empty, or ends as XML, a multipart body or SDP does.
pub(super) fn ends_well(body: &[u8]) -> bool {
    let last = body
        .trim_ascii_end()
        .rsplit(is_line_end)
        .next()
        .unwrap_or_default();
    let is_tag = last.ends_with(b">")
        && last
            .rsplit(|&c| c == b'<')
            .next()
            .is_some_and(|it| it.starts_with(b"/"));
    body.is_empty() || is_tag || last.ends_with(b"--") || (is_sdp(last) && body.ends_with(b"\n"))
}

fn is_line_end(c: &u8) -> bool {
    b"\r\n".contains(c)
}

fn is_sdp(line: &[u8]) -> bool {
    matches!(line, [b'a'..=b'z', b'=', ..])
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

/// Whether `body` begins with text.
pub(super) fn is_text(body: &[u8]) -> bool {
    let is_text = |c: &u8| c.is_ascii_graphic() || c.is_ascii_whitespace();
    body.iter().take(16).all(is_text)
}

/// Unpacks the gzip or deflate body that `text` begins with.
pub(super) fn unpack(text: &[u8], coding: &str) -> Option<Unpacked> {
    let (mut rest, mut content) = (text, Vec::new());
    let decoder: Box<dyn Read> = match rest {
        [0x1f, 0x8b, ..] => Box::new(GzDecoder::new(SmallReads(&mut rest))),
        &[method, flags, ..]
            if method & 0x8f == 8 && u16::from_be_bytes([method, flags]) % 31 == 0 =>
        {
            Box::new(ZlibDecoder::new(SmallReads(&mut rest)))
        }
        // Some servers leave out the wrapping of zlib.
        _ if coding == "deflate" && !is_text(text) => {
            Box::new(DeflateDecoder::new(SmallReads(&mut rest)))
        }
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
