//! The one XML reader, and escaping for output.
//!
//! A parser pulls the elements it knows from a [`Reader`]; whatever it leaves unread is checked and
//! skipped. No tree is built, and names and values borrow from the text.

mod element;
mod reader;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::fmt;

pub(crate) use element::Element;
pub(crate) use reader::{Content, Reader};

use crate::base::text::{self, Position};

/// The largest document, in octets: some three million members with display names.
pub(crate) const MAX_SIZE: usize = 1 << 30;
/// The deepest nesting of elements. Real documents stay under 15.
const MAX_DEPTH: usize = 64;
/// The most attributes of one element, and the most namespace declarations in scope.
const MAX_ATTRIBUTES: usize = 128;

const PLAIN_AMPERSAND: &str = "a plain \"&\" is written \"&amp;\"";

/// Decodes a saved document for [`Reader::new`], which objects to characters of uncertain encoding
/// only in the values that are asked for.
pub(crate) fn decode(octets: &[u8]) -> Result<Cow<'_, str>, Error> {
    if octets.len() > MAX_SIZE {
        let message = format_args!("the document is larger than {} MiB", MAX_SIZE >> 20);
        return Err(Error::new("", 0, message));
    }
    Ok(text::decode_lossy(octets))
}

/// Makes text fit for an element's content or a quoted attribute.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    quick_xml::escape::escape(text)
}

/// What is wrong with an XML document, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{position}: {message}")]
pub struct Error {
    position: Position,
    message: String,
}

impl Error {
    /// Messages quote the document, so they are cut to this many characters.
    const MAX_LEN: usize = 500;

    fn new(source: &str, offset: usize, cause: impl fmt::Display) -> Self {
        let cause = without_keys(&cause.to_string());
        let mut characters = cause.chars().map(|c| if c.is_control() { ' ' } else { c });
        let mut message: String = characters.by_ref().take(Self::MAX_LEN).collect();
        message.extend(characters.next().map(|_| '…'));
        let position = Position::of(offset, source);
        Self { position, message }
    }

    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.position.line
    }

    /// The column in characters, from 1.
    pub fn column(&self) -> usize {
        self.position.column
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }
}

/// In a KMS response that has lost a bracket, a private key becomes part of an element's name.
fn without_keys(message: &str) -> String {
    const KEY_DIGITS: usize = 32;
    let is_other = |c: char| !c.is_ascii_hexdigit();
    let mut safe = String::new();
    for run in message.split_inclusive(is_other) {
        match run.trim_end_matches(is_other).len() {
            digits @ KEY_DIGITS.. => safe.extend(["…", &run[digits..]]),
            _ => safe.push_str(run),
        }
    }
    safe
}
