//! Lines, which may end in CRLF as RFC 3261 asks, or in LF or CR as logs have them.

/// The longest start line or header field that is recognised.
pub(super) const MAX_LINE: usize = 8 << 10;

/// The line that `text` begins with, and the offset after its end.
pub(crate) fn line(text: &[u8]) -> (&[u8], usize) {
    match memchr::memchr2(b'\r', b'\n', text) {
        Some(end) if text[end..].starts_with(b"\r\n") => (&text[..end], end + 2),
        Some(end) => (&text[..end], end + 1),
        None => (text, text.len()),
    }
}
