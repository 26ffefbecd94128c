//! One pass over any text, or any octets, that stops wherever something may hold a message.

use std::io::{self, BufRead};
use std::sync::Arc;

use super::body::{self, Entity};
use super::digits::{self, Run};
use super::document::Extent;
use super::finder::Finder;
use super::notice::NoticeKind;
use super::source::{Lines, Source};
use super::transactions::Response;
use super::unpack::Transcoder;
use super::xml_tags::{Kind, Tag};
use super::{dump, json, recognize};
use crate::base::window::Window;
use crate::mikey::Message;
use crate::sip;

/// The largest XML document or JSON line that is read as one. Twice this is held in memory.
pub(super) const MAX_ITEM: usize = 16 << 20;

/// How deep texts may lie within others: a compressed body in a dump in a JSON string.
const MAX_DEPTH: u8 = 3;

/// Searches a file that is not a capture.
pub(super) fn scan_stream(finder: &mut Finder<'_>, mut window: Window<'_>) -> io::Result<()> {
    let start = window.fill(512)?;
    if recognize::is_likely(start) {
        return binary_messages(finder, window);
    }
    if let [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] = start {
        let utf32 = crate::base::text::decode_lossy(window.fill(MAX_ITEM)?).into_owned();
        if window.fill(MAX_ITEM)?.len() >= MAX_ITEM {
            finder.notice(
                &Source::default(),
                too_large("UTF-32 text", "the rest is not read"),
            );
        }
        finder.is_unicode = true;
        return scan_lines(finder, Window::new(&mut utf32.as_bytes()));
    }
    let Some((encoding, mark)) = crate::base::text::unicode_form(start) else {
        return scan_lines(finder, window);
    };
    window.consume(mark);
    finder.is_unicode = true;
    match encoding == encoding_rs::UTF_8 {
        true => scan_lines(finder, window),
        false => scan_lines(finder, Window::new(&mut Transcoder::new(window, encoding))),
    }
}

/// Searches a datagram or a SIP message.
pub(super) fn scan_payload(finder: &mut Finder<'_>, payload: &[u8], source: Source) {
    Scanner::new(finder, source, 0).all(payload);
}

/// A file that begins with a message holds nothing but messages.
fn binary_messages(finder: &mut Finder<'_>, mut window: Window<'_>) -> io::Result<()> {
    while !finder.sink.is_done() {
        let octets = window.fill(Message::MAX_LEN + recognize::HEADER_LEN)?;
        let (len, available) = (recognize::first_length(octets), octets.len());
        finder.message(octets[..len].to_vec(), Source::default(), Vec::new());
        if len == available {
            break;
        }
        window.consume(len);
    }
    Ok(())
}

fn scan_lines(finder: &mut Finder<'_>, mut window: Window<'_>) -> io::Result<()> {
    let mut scanner = Scanner::new(finder, Source::default(), 0);
    scanner.lines = Some(Lines::from(1));
    let mut from = 0;
    loop {
        let text = window.fill(2 * MAX_ITEM)?;
        scanner.more_follows = text.len() >= 2 * MAX_ITEM;
        let stop = if scanner.more_follows {
            MAX_ITEM
        } else {
            text.len()
        };
        let end = scanner.search(text, from, stop);
        if !scanner.more_follows || scanner.finder.sink.is_done() {
            return Ok(());
        }
        // The last octet stays in the window, so that the next pass can tell whether it begins
        // within a word or a line.
        scanner.lines = scanner.source_at(text, end - 1).line.map(Lines::from);
        window.consume(end - 1);
        for place in [&mut scanner.header_end, &mut scanner.sip_end] {
            *place = place.saturating_sub(end - 1);
        }
        from = 1;
    }
}

struct Scanner<'f, 's> {
    finder: &'f mut Finder<'s>,
    source: Source,
    /// `None` within a packet or another text, which has its place already.
    lines: Option<Lines>,
    depth: u8,
    /// The text is only a window on the input.
    more_follows: bool,
    entity: Entity,
    /// The header of the latest SIP message, until something is found in that message.
    header: Vec<u8>,
    /// Where that header ends in the text. It is read only once.
    header_end: usize,
    /// Where that message ends.
    sip_end: usize,
}

impl<'f, 's> Scanner<'f, 's> {
    fn new(finder: &'f mut Finder<'s>, source: Source, depth: u8) -> Self {
        Self {
            finder,
            source,
            lines: None,
            depth,
            more_follows: false,
            entity: Entity::default(),
            header: Vec::new(),
            header_end: 0,
            sip_end: usize::MAX,
        }
    }

    fn all(mut self, text: &[u8]) {
        self.search(text, 0, text.len());
    }

    /// Reports what begins between `at` and `stop`, and returns where the search ended.
    ///
    /// Each recogniser returns the end of what it took, or `None` if that is not its kind.
    fn search(&mut self, text: &[u8], mut at: usize, stop: usize) -> usize {
        while at < stop {
            let previous = at.checked_sub(1).map_or(b'\n', |before| text[before]);
            let mut end = None;
            if previous == b'\n' || (previous == b'\r' && text[at] != b'\n') {
                if self.finder.sink.is_done() {
                    break;
                }
                end = self.line(text, at);
            }
            let end = end.or_else(|| match text[at] {
                b'<' => self.xml(text, at),
                b'"' if previous != b'\\' => self.json_string(text, at),
                b'0' | b'A' | b'\\' if begins_word(text, at) => {
                    digits::at_word(text, at).map(|run| self.run(text, at, run))
                }
                b'k' => self.key_management(text, at),
                b'S' => self.start_line(text, at),
                1 => self.binary(text, at),
                _ => None,
            });
            at = end.unwrap_or(at + 1);
        }
        at
    }

    /// What can only stand at the start of a line.
    fn line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        (self.mime_line(text, at))
            .or_else(|| self.utf16(text, at))
            .or_else(|| self.json_line(text, at))
            .or_else(|| self.dump(text, at))
            .or_else(|| digits::at_line(text, at).map(|run| self.run(text, at, run)))
            .or_else(|| self.hex_stream(text, at))
    }

    /// Takes note of the SIP message whose start line has its version at `at`.
    fn start_line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let start = (at >= self.header_end).then(|| sip::start_around(text, at))??;
        let (header, length) = sip::header(&text[start..]);
        self.header_end = start + header.len();
        (self.entity, self.source.parties, self.source.sip) = Default::default();
        self.header.clear();
        if let Some(response) = self.finder.transactions.close(header) {
            let source = self.source_at(text, at);
            self.finder.sink.response(Response { source, ..response });
        }
        self.header.extend(header);
        // The blank line is not counted in either length.
        self.sip_end = length.map_or(usize::MAX, |len| {
            len.saturating_add(start + header.len() + 2)
        });
        // A log may have the whole message on this line, so only the version is passed over.
        Some(at + "SIP/2.0".len())
    }

    /// Takes note of a header line. At the blank line after them, reads the body if only the
    /// header reveals it.
    fn mime_line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let rest = &text[at..];
        if !matches!(rest[0], b'\r' | b'\n') {
            self.entity.note(rest, &mut self.source.parties);
            return None;
        }
        let (entity, at) = (std::mem::take(&mut self.entity), at + sip::line(rest).1);
        if entity.length == Some(0) {
            None
        } else if entity.is_compressed {
            self.compressed_body(text, at)
        } else if entity.is_mikey {
            self.mikey_body(text, at, &entity)
        } else if entity.is_base64 {
            Some(self.decoded(text, at, body::base64(&text[at..])?))
        } else {
            None
        }
    }

    fn mikey_body(&mut self, text: &[u8], at: usize, entity: &Entity) -> Option<usize> {
        let first = *text.get(at)?;
        if first.is_ascii_graphic() || first.is_ascii_whitespace() {
            return Some(self.announced_digits(text, at, "an application/mikey body"));
        }
        let body = entity.binary_body(&text[at..]);
        let source = self.source_at(text, at);
        self.messages(body, &source, &[]);
        Some(at + body.len())
    }

    fn compressed_body(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let body = (self.depth < MAX_DEPTH).then(|| body::unpack(&text[at..]))??;
        let mut source = self.source_at(text, at);
        if let Some(kind) = body.trouble {
            self.finder.notice(&source, kind);
            source.incomplete = true;
        }
        // The body is searched at the greatest depth, so that nothing in it is unpacked again.
        // Nested compression would multiply the work.
        Scanner::new(self.finder, source, MAX_DEPTH).all(&body.content);
        Some(at + body.len)
    }

    /// `a=key-mgmt:mikey BASE64` (RFC 4567 3.1).
    fn key_management(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let rest = text[at..].strip_prefix(b"key-mgmt:")?.trim_ascii_start();
        let rest = rest.strip_prefix(b"mikey ")?;
        Some(self.announced_digits(text, text.len() - rest.len(), "an SDP key-mgmt attribute"))
    }

    /// Reports the message that `what` announces, or that there is none.
    fn announced_digits(&mut self, text: &[u8], at: usize, what: &str) -> usize {
        let at = text.len() - text[at..].trim_ascii_start().len();
        if let Some(run) = digits::announced(text, at) {
            return self.run(text, at, run);
        }
        let source = self.source_at(text, at);
        let kind = NoticeKind::BadEncoding(format!("{what} holds no readable message"));
        self.finder.notice(&source, kind);
        at
    }

    fn run(&mut self, text: &[u8], at: usize, run: Run) -> usize {
        let source = self.source_at(text, at);
        // Where the capture lacks part of the text, the sender is not at fault.
        let flaw = run
            .flaw
            .filter(|_| !source.incomplete)
            .map(NoticeKind::BadEncoding);
        self.messages(&run.octets, &source, flaw.as_slice());
        run.end
    }

    fn json_line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let (issued, len) = json::issued(&text[at..])?;
        let source = Source {
            recipient: Some(issued.recipient),
            ..self.source_at(text, at)
        };
        self.inner(issued.document.as_bytes(), source);
        Some(at + len)
    }

    fn json_string(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let (string, len) = json::escaped_string(&text[at..])?;
        Some(self.decoded(text, at, (string.into_bytes(), len)))
    }

    fn hex_stream(&mut self, text: &[u8], at: usize) -> Option<usize> {
        Some(self.decoded(text, at, digits::hex_stream(&text[at..])?))
    }

    fn xml(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let mut root = Tag::at(text, at)?;
        if root.name == b"?xml" {
            // The declaration stays with its document, whose encoding it may name.
            let gap = text[root.end..]
                .iter()
                .position(|c| !c.is_ascii_whitespace())?;
            root = Tag::at(
                text,
                Some(root.end + gap).filter(|&next| text[next] == b'<')?,
            )?;
        } else if root.name == b"EncryptedData" && follows_start_tag(text, at) {
            // This is the encrypted content of an element in some other kind of XML body.
            return None;
        }
        let extent = Extent::of(text, &root, self.more_follows)?;
        if extent.has_keys {
            let source = self.source_at(text, at);
            let is_whole = !(extent.ran_out && self.more_follows);
            if !is_whole {
                let kind = too_large(
                    "an XML document",
                    "some GKTPs may be shown without their group",
                );
                self.finder.notice(&source, kind);
            }
            let lines = self.lines.as_ref().and(source.line).map(Lines::from);
            (self.finder).document(&text[at..extent.end], source, lines, is_whole);
        }
        Some(extent.end)
    }

    /// What Windows PowerShell's `>>` appends to a file, whatever that file's encoding.
    fn utf16(&mut self, text: &[u8], at: usize) -> Option<usize> {
        /// Fewer characters are no sign of text.
        const SHORTEST: usize = 16;
        let rest = text[at..].strip_prefix(b"\xff\xfe").unwrap_or(&text[at..]);
        let is_latin = |unit: &&[u8; 2]| unit[0] != 0 && unit[1] == 0;
        let units = rest.as_chunks().0.iter().take_while(is_latin);
        let len = Some(units.clone().count()).filter(|&len| len >= SHORTEST)?;
        let narrow: String = units.map(|unit| char::from(unit[0])).collect();
        let source = self.source_at(text, at);
        self.inner(narrow.as_bytes(), source);
        Some(text.len() - rest.len() + 2 * len)
    }

    fn dump(&mut self, text: &[u8], at: usize) -> Option<usize> {
        // Only the outermost dump may repeat rows with `*`, because nested repeats would multiply
        // the work.
        let dump = dump::read(&text[at..], self.depth == 0)?;
        Some(self.decoded(text, at, dump))
    }

    /// Searches the `octets` that `len` octets of the text stand for, and returns where those end.
    fn decoded(&mut self, text: &[u8], at: usize, (octets, len): (Vec<u8>, usize)) -> usize {
        let source = self.source_at(text, at);
        self.inner(&octets, source);
        at + len
    }

    /// A whole message among other octets, as in a datagram or a part that has lost its header.
    fn binary(&mut self, text: &[u8], at: usize) -> Option<usize> {
        /// Nothing gives the length of such a message, so this bounds the work on each false start.
        const MAX_UNFRAMED: usize = 8 << 10;
        let rest = &text[at..text.len().min(at + MAX_UNFRAMED)];
        let len = recognize::is_certain(rest).then(|| recognize::length(rest))??;
        let source = self.source_at(text, at);
        (self.finder).message(text[at..at + len].to_vec(), source, Vec::new());
        Some(at + len)
    }

    /// Searches octets that were packed into the text: messages themselves, or text again.
    fn inner(&mut self, octets: &[u8], source: Source) {
        if recognize::is_likely(octets) {
            self.messages(octets, &source, &[]);
        } else if self.depth < MAX_DEPTH {
            Scanner::new(self.finder, source, self.depth + 1).all(octets);
        }
    }

    /// Reports one message, or several that are joined.
    fn messages(&mut self, mut octets: &[u8], source: &Source, flaws: &[NoticeKind]) {
        while !octets.is_empty() {
            let (first, rest) = octets.split_at(recognize::first_length(octets));
            (self.finder).message(first.to_vec(), source.clone(), flaws.to_vec());
            octets = rest;
        }
    }

    fn source_at(&mut self, text: &[u8], at: usize) -> Source {
        let line = self.lines.as_mut().map(|lines| lines.at(text, at));
        if at >= self.sip_end {
            self.source.sip = None;
        } else if !self.header.is_empty() {
            self.source.sip = Some(Arc::new(sip::Context::of(&self.header)));
        }
        self.header.clear();
        Source {
            line: line.or(self.source.line),
            ..self.source.clone()
        }
    }
}

/// Whether no letter or digit stands before `at`, but for the `m` that ends a colour code in a log.
fn begins_word(text: &[u8], at: usize) -> bool {
    match &text[at.saturating_sub(24)..at] {
        [code @ .., b'm'] => {
            let start = code.iter().rposition(|&c| !c.is_ascii_digit() && c != b';');
            start.is_some_and(|start| code[..=start].ends_with(b"\x1b["))
        }
        before => !before.last().is_some_and(u8::is_ascii_alphanumeric),
    }
}

/// Whether an element opens just before `at`. A SIP header may end in `<sip:host>`, but then a
/// blank line follows.
fn follows_start_tag(text: &[u8], at: usize) -> bool {
    let before = &text[at.saturating_sub(1 << 10)..at];
    let end = before.trim_ascii_end().len();
    let tag = memchr::memrchr(b'<', before).and_then(|start| Tag::at(before, start));
    tag.is_some_and(|tag| tag.kind == Kind::Start && tag.end == end && !tag.name.contains(&b'@'))
        && memchr::memchr_iter(b'\n', &before[end..]).count() < 2
}

fn too_large(what: &str, outcome: &str) -> NoticeKind {
    let limit = MAX_ITEM >> 20;
    NoticeKind::Limit(format!("{what} is larger than {limit} MiB, so {outcome}"))
}
