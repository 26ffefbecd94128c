//! As much of SIP (RFC 3261 7) and MIME as it takes to find bodies.

use crate::Uri;

/// The longest start line or header field that is recognised.
const MAX_LINE: usize = 8 << 10;

/// The line that `text` begins with, and the offset after its end.
pub(super) fn line(text: &[u8]) -> (&[u8], usize) {
    match memchr::memchr2(b'\r', b'\n', text) {
        Some(end) if text[end..].starts_with(b"\r\n") => (&text[..end], end + 2),
        Some(end) => (&text[..end], end + 1),
        None => (text, text.len()),
    }
}

/// Whether `text` begins with a request line or a status line.
pub(super) fn starts_message(text: &[u8]) -> bool {
    let method = text
        .iter()
        .take(16)
        .take_while(|c| c.is_ascii_uppercase())
        .count();
    match &text[method..] {
        [b'/', ..] => text.starts_with(b"SIP/2.0 "),
        [b' ', ..] if method >= 3 => {
            let (line, _) = line(&text[..text.len().min(MAX_LINE)]);
            line.trim_ascii_end().ends_with(b" SIP/2.0")
        }
        _ => false,
    }
}

/// Whether `text` is, or with more could become, blank lines and the start of a message.
pub(super) fn may_start_message(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let method = text.iter().take_while(|c| c.is_ascii_uppercase()).count();
    text.get(method)
        .is_none_or(|next| method >= 3 && matches!(next, b' ' | b'/'))
}

/// Whether `line` could be the delimiter of a multipart body (RFC 2046 5.1.1).
pub(super) fn is_delimiter(line: &[u8]) -> bool {
    line.starts_with(b"--") && line.len() <= 80 && !line.contains(&b'>')
}

/// The header fields that matter here.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Field {
    ContentLength(usize),
    /// `Content-Type: application/mikey`.
    Mikey,
    /// `Content-Encoding: gzip` or `deflate`.
    Compressed,
    /// `Content-Transfer-Encoding: base64`.
    Base64,
    Party(Uri),
}

impl Field {
    /// The field that `text` begins with, in its long or compact form, folded or not.
    pub(super) fn parse(text: &[u8]) -> Option<Self> {
        let colon = memchr::memchr(b':', &text[..text.len().min(32)])?;
        let name = text[..colon].trim_ascii_end();
        let is = |names: &[&str]| {
            names
                .iter()
                .any(|n| name.eq_ignore_ascii_case(n.as_bytes()))
        };
        let value = || String::from_utf8_lossy(unfolded(&text[colon + 1..]).trim_ascii());
        if is(&["Content-Length", "l"]) {
            value().parse().ok().map(Self::ContentLength)
        } else if is(&["Content-Type", "c"]) {
            let value = value().to_ascii_lowercase();
            value
                .starts_with("application/mikey")
                .then_some(Self::Mikey)
        } else if is(&["Content-Transfer-Encoding"]) {
            value()
                .eq_ignore_ascii_case("base64")
                .then_some(Self::Base64)
        } else if is(&["Content-Encoding", "e"]) {
            let value = value().to_ascii_lowercase();
            matches!(&*value, "gzip" | "deflate").then_some(Self::Compressed)
        } else if is(&[
            "From",
            "f",
            "To",
            "t",
            "P-Asserted-Identity",
            "P-Preferred-Identity",
        ]) {
            let value = value();
            let address = value.split_once('<').map_or(&*value, |(_, rest)| rest);
            let uri = address
                .split(['>', ';'])
                .next()
                .filter(|uri| uri.contains(':'));
            uri?.parse().ok().map(Self::Party)
        } else {
            None
        }
    }
}

/// A field's value, with the lines that continue it.
fn unfolded(text: &[u8]) -> &[u8] {
    let text = &text[..text.len().min(MAX_LINE)];
    let mut end = line(text).1;
    while let Some(b' ' | b'\t') = text.get(end) {
        match line(&text[end..]) {
            (blank, _) if blank.trim_ascii().is_empty() => break,
            (_, len) => end += len,
        }
    }
    &text[..end]
}

/// The length of the message that `stream` begins with, once all its header is there (18.3).
pub(super) fn message_length(stream: &[u8]) -> Option<usize> {
    let (mut at, mut body) = (0, 0);
    loop {
        let end = at + memchr::memchr(b'\n', &stream[at..])? + 1;
        if let b"\r\n" | b"\n" = &stream[at..end] {
            return Some(end.saturating_add(body));
        }
        if matches!(stream[at], b'C' | b'c' | b'L' | b'l')
            && let Some(Field::ContentLength(len)) = Field::parse(&stream[at..])
        {
            body = len;
        }
        at = end;
    }
}

/// Where the first start line in `stream` begins. A body need not end in a line break, so the
/// start line that follows it may stand in the middle of a line.
pub(super) fn find_start(stream: &[u8]) -> Option<usize> {
    const METHODS: [&[u8]; 14] = [
        b"NOTIFY",
        b"SUBSCRIBE",
        b"INVITE",
        b"ACK",
        b"BYE",
        b"CANCEL",
        b"OPTIONS",
        b"REGISTER",
        b"PUBLISH",
        b"MESSAGE",
        b"INFO",
        b"REFER",
        b"UPDATE",
        b"PRACK",
    ];
    memchr::memmem::find_iter(stream, b"SIP/2.0").find_map(|at| match &stream[at + 7..] {
        [b' ', b'1'..=b'6', b'0'..=b'9', b'0'..=b'9', b' ', ..] => Some(at),
        [b'\r' | b'\n', ..] => {
            let before = stream[..at].strip_suffix(b" ")?;
            let space = memchr::memrchr(b' ', before)?;
            let fitting = METHODS
                .iter()
                .filter(|method| before[..space].ends_with(method));
            let start = space - fitting.map(|method| method.len()).max()?;
            starts_message(&stream[start..]).then_some(start)
        }
        _ => None,
    })
}
