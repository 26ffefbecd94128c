//! Documents and SIP messages inside JSON.

use serde::Deserialize;

use super::Scanner;
use crate::inspect::find::{Source, sip};

/// A line of `gktp issue --json`.
#[derive(Deserialize)]
struct Issued {
    recipient: String,
    document: String,
}

impl Scanner<'_, '_> {
    pub(super) fn json_line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let (line, _) = (text[at] == b'{').then(|| sip::line(&text[at..]))?;
        let issued: Issued = serde_json::from_slice(line).ok()?;
        let source = Source {
            recipient: Some(issued.recipient),
            ..self.source_at(text, at)
        };
        self.inner(issued.document.as_bytes(), source);
        Some(at + line.len())
    }

    /// A string with escapes, as in a structured log. One without is searched where it stands.
    pub(super) fn json_string(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let (mut end, mut has_escapes) = (at + 1, false);
        loop {
            end += memchr::memchr3(b'"', b'\\', b'\n', text.get(end..)?)?;
            match text[end] {
                b'\\' => (end, has_escapes) = (end + 2, true),
                b'"' if has_escapes => break,
                _ => return None,
            }
        }
        let string: String = serde_json::from_slice(&text[at..=end]).ok()?;
        let source = self.source_at(text, at);
        self.inner(string.as_bytes(), source);
        Some(end + 1)
    }
}
