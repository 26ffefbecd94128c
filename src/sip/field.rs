//! Header fields of SIP messages (RFC 3261 7.3) and MIME parts (RFC 2045).

use std::borrow::Cow;

use super::line::{MAX_LINE, line};
use crate::Uri;

/// A header field that describes the body or names a party.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Field {
    ContentLength(usize),
    /// The value of `Content-Type`, in lower case.
    ContentType(String),
    /// The value of `Content-Encoding`, in lower case, unless it is `identity`.
    Compressed(String),
    /// `Transfer-Encoding: chunked`.
    Chunked,
    /// `Upgrade: websocket`.
    WebSocket,
    /// `Content-Transfer-Encoding: base64`.
    Base64,
    /// The URI in `From`, `To`, `P-Asserted-Identity` or `P-Preferred-Identity`.
    Party(Uri),
}

impl Field {
    /// The field that `text` begins with, in its long or compact form, folded or not.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let (name, value) = split(text)?;
        let (is, value) = (|names: &[&str]| name.is(names), || value.text());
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
            (!matches!(&*value, "" | "identity")).then_some(Self::Compressed(value))
        } else if is(&["Transfer-Encoding"]) {
            value()
                .to_ascii_lowercase()
                .ends_with("chunked")
                .then_some(Self::Chunked)
        } else if is(&["Upgrade"]) {
            value()
                .eq_ignore_ascii_case("websocket")
                .then_some(Self::WebSocket)
        } else if is(&[
            "From",
            "f",
            "To",
            "t",
            "P-Asserted-Identity",
            "P-Preferred-Identity",
        ]) {
            address(&value())?.parse().ok().map(Self::Party)
        } else {
            None
        }
    }
}

/// The name of a header field.
pub(super) struct Name<'a>(&'a [u8]);

/// The text from the colon of a header field on.
pub(super) struct Value<'a>(&'a [u8]);

/// The name and the value of the field that `text` begins with.
pub(super) fn split(text: &[u8]) -> Option<(Name<'_>, Value<'_>)> {
    let colon = memchr::memchr(b':', &text[..text.len().min(32)])?;
    Some((
        Name(text[..colon].trim_ascii_end()),
        Value(&text[colon + 1..]),
    ))
}

impl Name<'_> {
    pub(super) fn is(&self, names: &[&str]) -> bool {
        (names.iter()).any(|name| self.0.eq_ignore_ascii_case(name.as_bytes()))
    }
}

impl<'a> Value<'a> {
    pub(super) fn text(&self) -> Cow<'a, str> {
        String::from_utf8_lossy(unfolded(self.0).trim_ascii())
    }
}

/// The URI in the value of `From` or `To`, without its parameters.
pub(super) fn address(value: &str) -> Option<&str> {
    // A display name may hold any character.
    let named = value.strip_prefix('"').and_then(|it| it.split_once("\" <"));
    let bracketed = named.or_else(|| value.split_once('<'));
    let address = bracketed.map_or(value, |(_, rest)| rest);
    address
        .split(['>', ';'])
        .next()
        .filter(|uri| uri.contains(':'))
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
