//! Header fields of SIP messages (RFC 3261 7.3) and MIME parts (RFC 2045).

use super::line::{MAX_LINE, line};
use crate::Uri;

/// A header field that describes the body or names a party.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Field {
    ContentLength(usize),
    /// The value of `Content-Type`, in lower case.
    ContentType(String),
    /// `Content-Encoding: gzip` or `deflate`.
    Compressed,
    /// `Content-Transfer-Encoding: base64`.
    Base64,
    /// The URI in `From`, `To`, `P-Asserted-Identity` or `P-Preferred-Identity`.
    Party(Uri),
}

impl Field {
    /// The field that `text` begins with, in its long or compact form, folded or not.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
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
            Some(Self::ContentType(value().to_ascii_lowercase()))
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
