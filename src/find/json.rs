//! Documents and SIP messages inside JSON.

use serde::Deserialize;

use crate::sip;

/// A line of `gktp issue --json`.
#[derive(Deserialize)]
pub(super) struct Issued {
    pub(super) recipient: String,
    pub(super) document: String,
}

/// The line of `gktp issue --json` that `text` begins with, and its length.
pub(super) fn issued(text: &[u8]) -> Option<(Issued, usize)> {
    let (line, _) = text.starts_with(b"{").then(|| sip::line(text))?;
    Some((serde_json::from_slice(line).ok()?, line.len()))
}

/// The string whose quote `text` begins with, and its length, if it has escapes as in a structured
/// log. A string without escapes can be searched where it stands.
pub(super) fn escaped_string(text: &[u8]) -> Option<(String, usize)> {
    let (mut end, mut has_escapes) = (1, false);
    loop {
        end += memchr::memchr3(b'"', b'\\', b'\n', text.get(end..)?)?;
        match text[end] {
            b'\\' => (end, has_escapes) = (end + 2, true),
            b'"' if has_escapes => break,
            _ => return None,
        }
    }
    Some((serde_json::from_slice(&text[..=end]).ok()?, end + 1))
}
