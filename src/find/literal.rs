//! The literals of source code and of debug output: `"011a" + "05…"` and `b'\x01\x1a\x05…'`.

use super::log::Escapes;

/// The value of the literals whose first quote is at `at`, and their length. A single literal
/// counts only if it is one of bytes, since any other can be searched where it stands.
pub(super) fn read(text: &[u8], at: usize) -> Option<(Vec<u8>, usize)> {
    let (quote, before) = (text[at], &text[at.saturating_sub(2)..at]);
    let is_bytes =
        matches!(before, [b'b']) || matches!(before, [c, b'b'] if !c.is_ascii_alphanumeric());
    let (mut pieces, mut start, mut end) = (Vec::new(), at + 1, at);
    while let Some(len) = length(&text[start..], quote) {
        pieces.push(&text[start..start + len]);
        end = start + len + 1;
        let rest = text[end..].trim_ascii_start();
        let Some(rest) = rest.strip_prefix(b"+").map(<[u8]>::trim_ascii_start) else {
            break;
        };
        let Some(rest) = rest
            .strip_prefix(b"b")
            .unwrap_or(rest)
            .strip_prefix(&[quote])
        else {
            break;
        };
        start = text.len() - rest.len();
    }
    let counts = pieces.len() > 1 || (is_bytes && pieces.first()?.contains(&b'\\'));
    counts.then(|| (Escapes::Backslash.undo(&pieces.concat(), &mut []), end - at))
}

/// How far the content of a literal reaches, if it ends on its line.
fn length(text: &[u8], quote: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr3(quote, b'\\', b'\n', text.get(at..)?)?;
        match text[at] {
            b'\\' => at += 2,
            b'\n' => return None,
            _ => return Some(at),
        }
    }
}
