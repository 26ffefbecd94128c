//! The scanner's way through a SIP message: its start line, its header, and the bodies that only
//! a header reveals.

use super::body::{self, Entity};
use super::digits;
use super::doubt::Doubt;
use super::notice::NoticeKind;
use super::scanner::{Enclosing, Fidelity, MAX_DEPTH, Scanner};
use super::source::Source;
use super::transactions::Response;
use crate::sip;

impl Scanner<'_, '_> {
    /// Takes note of the SIP message whose start line has its version at `at`.
    pub(super) fn start_line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let start = (at >= self.enclosing.header_end).then(|| sip::logged_start(text, at))??;
        (
            self.entity,
            self.enclosing,
            self.source.parties,
            self.source.sip,
        ) = Default::default();
        if sip::start_around(text, at).is_none() {
            return self.logged(text, start);
        }
        let (header, length) = sip::header(&text[start..]);
        let header_end = start + header.len();
        let body = header_end + sip::line(&text[header_end..]).1.min(2);
        let Fidelity { doubt, is_exact } = self.fidelity;
        let is_open = !is_exact && doubt.is_none_or(Doubt::is_about_length);
        // Quoted-printable adds to a body, which may make up for a loss.
        let is_quoted = memchr::memmem::find(header, b"branch=3D").is_some();
        let proven = (length.filter(|_| is_open && !is_quoted))
            .and_then(|len| body::proven_length(&text[body..], len, header.ends_with(b"\r\n")))
            // Pieces that were gathered up to a length have that length, whatever they are.
            .filter(|&len| doubt != Some(Doubt::Joined) || body::ends_well(&text[body..][..len]));
        if proven.is_none()
            && let Some(end) = self.logged(text, start)
        {
            return Some(end);
        }
        if let Some(response) = self.finder.series.transactions.close(header) {
            let source = self.source_at(text, at);
            self.finder.sink.response(Response { source, ..response });
        }
        self.enclosing = Enclosing {
            header: header.into(),
            header_end,
            end: proven.or(length).map(|len| body.saturating_add(len)),
            fidelity: is_open.then(|| Fidelity {
                doubt: doubt.or(Some(Doubt::Log)).filter(|_| proven.is_none()),
                is_exact: proven.is_some(),
            }),
        };
        Some(at + "SIP/2.0".len())
    }

    /// Takes note of a header line. At the blank line after them, reads the body if only the
    /// header reveals it.
    pub(super) fn mime_line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let rest = &text[at..];
        if !matches!(rest[0], b'\r' | b'\n') {
            self.entity.note(rest, &mut self.source.parties);
            return None;
        }
        let (entity, at) = (std::mem::take(&mut self.entity), at + sip::line(rest).1);
        if entity.length == Some(0) {
            None
        } else if entity.is_chunked && self.source.packet.is_none() {
            self.chunked_body(text, at)
        } else if let Some(end) = self.compressed_body(text, at, &entity) {
            Some(end)
        } else if entity.is_mikey {
            self.mikey_body(text, at, &entity)
        } else if entity.is_base64 {
            Some(self.decoded(text, at, body::base64(&text[at..])?))
        } else {
            None
        }
    }

    /// `a=key-mgmt:mikey BASE64` (RFC 4567 3.1).
    pub(super) fn key_management(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let rest = text[at..].strip_prefix(b"key-mgmt:")?.trim_ascii_start();
        let rest = rest.strip_prefix(b"mikey ")?;
        let before = [&b"a="[..], b"a=3D"]
            .into_iter()
            .find(|it| text[..at].ends_with(it));
        let start = at - before.map_or(0, <[u8]>::len);
        let source = self.source_in_log(text, start);
        Some(self.announced(
            text,
            start,
            text.len() - rest.len(),
            &source,
            "an SDP key-mgmt attribute",
        ))
    }

    /// Reports the message at `at` that `what` announces at `start`, or that there is none.
    fn announced(
        &mut self,
        text: &[u8],
        start: usize,
        at: usize,
        source: &Source,
        what: &'static str,
    ) -> usize {
        let at = text.len() - text[at..].trim_ascii_start().len();
        if let Some(run) = digits::announced(text, at) {
            return self.run(text, start, at, run);
        }
        let flaw = NoticeKind::BadEncoding(format!("{what} holds no readable message"));
        self.finder.unreadable(source, what, flaw);
        at
    }

    fn mikey_body(&mut self, text: &[u8], at: usize, entity: &Entity) -> Option<usize> {
        let first = *text.get(at)?;
        let source = self.source_of_body(text, at);
        if first.is_ascii_graphic() || first.is_ascii_whitespace() {
            return Some(self.announced(text, at, at, &source, "an application/mikey body"));
        }
        let body = entity.binary_body(&text[at..]);
        self.messages(
            body,
            &Source {
                is_binary: true,
                ..source
            },
            &[],
        );
        Some(at + body.len())
    }

    fn compressed_body(&mut self, text: &[u8], at: usize, entity: &Entity) -> Option<usize> {
        const WHAT: &str = "a compressed body";
        let coding = entity.coding.as_ref().filter(|_| self.depth < MAX_DEPTH)?;
        let mut source = self.source_of_body(text, at);
        let is_read = ["gzip", "deflate"].iter().any(|it| coding.contains(it));
        let Some(body) = is_read.then(|| body::unpack(&text[at..], coding)).flatten() else {
            // Logs often show a body unpacked, under its original header.
            let is_packed = !body::is_text(&text[at..]) || source.doubt == Some(Doubt::Printed);
            if is_packed && entity.may_hold_keys {
                let kind = NoticeKind::Unread(format!(
                    "a body with the Content-Encoding {coding} could not be unpacked"
                ));
                self.finder.unreadable(&source, WHAT, kind);
            }
            return None;
        };
        // Its checksum or its own end vouches for a body that unpacks.
        source.doubt = match body.trouble {
            Some(flaw) => {
                self.finder.unreadable(&source, WHAT, flaw);
                source.doubt.or(Some(Doubt::Cut))
            }
            None => None,
        };
        // The body is searched at the greatest depth, so that nothing in it is unpacked again.
        // Nested compression would multiply the work.
        self.nested(source, MAX_DEPTH).all(&body.content);
        Some(at + body.len)
    }

    /// The reader of captures has joined the chunks in packets. These are in a text.
    fn chunked_body(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let (content, end) = (self.depth < MAX_DEPTH).then(|| sip::unchunked(&text[at..]))?;
        let source = self.source_at(text, at);
        if end.is_some() {
            self.inner(&content, source);
        } else if !content.is_empty() {
            // The sizes do not fit the text, so their lines stay in it.
            self.fidelity.doubt.get_or_insert(Doubt::Joined);
            self.enclosing.fidelity = None;
            let len = content.len().min(text.len() - at);
            let source = self.source_at(text, at);
            self.inner(&text[at..at + len], source);
            return Some(at + len);
        }
        Some(at + end?)
    }

    /// The source of a body that should be binary.
    fn source_of_body(&mut self, text: &[u8], at: usize) -> Source {
        let mut source = self.source_at(text, at);
        // What was printed as dots may since have been taken for line ends.
        let is_dotted = text[at..]
            .iter()
            .take(3)
            .filter(|c| b".\r\n".contains(c))
            .count()
            == 3;
        if is_dotted && source.line.is_some() {
            source.doubt = Some(Doubt::Printed);
        }
        source
    }
}
