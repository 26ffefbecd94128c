//! Where SIP messages and MIME parts begin and end.

use super::field::Field;
use super::line::{MAX_LINE, line};

/// Whether `text` begins with a request line or a status line.
pub(crate) fn starts_message(text: &[u8]) -> bool {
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
pub(crate) fn may_start_message(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let method = text.iter().take_while(|c| c.is_ascii_uppercase()).count();
    text.get(method)
        .is_none_or(|next| method >= 3 && matches!(next, b' ' | b'/'))
}

/// Whether `line` could be the delimiter of a multipart body (RFC 2046 5.1.1).
pub(crate) fn is_delimiter(line: &[u8]) -> bool {
    line.starts_with(b"--") && line.len() <= 80 && !line.contains(&b'>')
}

/// The lengths of the header that `stream` begins with and of its body, once all that header is
/// there (RFC 3261 18.3).
pub(crate) fn lengths(stream: &[u8]) -> Option<(usize, usize)> {
    let (mut at, mut body) = (0, 0);
    loop {
        let end = at + memchr::memchr(b'\n', &stream[at..])? + 1;
        if let b"\r\n" | b"\n" = &stream[at..end] {
            return Some((end, body));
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
pub(crate) fn find_start(stream: &[u8]) -> Option<usize> {
    memchr::memmem::find_iter(stream, b"SIP/2.0").find_map(|at| start_around(stream, at))
}

/// Where the start line begins whose `SIP/2.0` stands at `at`.
pub(crate) fn start_around(stream: &[u8], at: usize) -> Option<usize> {
    logged_start(stream, at).filter(|&start| starts_message(&stream[start..]))
}

/// As [`start_around`], but the end of the line may be escaped, or printed as a dot.
pub(crate) fn logged_start(stream: &[u8], at: usize) -> Option<usize> {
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
    match stream[at..].strip_prefix(b"SIP/2.0")? {
        [b' ', b'1'..=b'6', b'0'..=b'9', b'0'..=b'9', b' ', ..] => Some(at),
        [b'\r' | b'\n' | b'\\' | b'#' | b'^' | b'.', ..] => {
            let before = stream[..at].strip_suffix(b" ")?;
            let near = at.saturating_sub(MAX_LINE);
            let space = near + memchr::memrchr(b' ', &before[near..])?;
            let fitting = METHODS
                .iter()
                .filter(|method| before[..space].ends_with(method));
            Some(space - fitting.map(|method| method.len()).max()?)
        }
        _ => None,
    }
}
