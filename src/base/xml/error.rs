//! What is wrong with a document, and where.

use std::fmt;

use crate::base::text::Position;

pub(super) const PLAIN_AMPERSAND: &str = "a plain \"&\" is written \"&amp;\"";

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

    pub(super) fn new(source: &str, offset: usize, cause: impl fmt::Display) -> Self {
        let cause = without_keys(&cause.to_string());
        let mut characters = cause.chars().map(|c| if c.is_control() { ' ' } else { c });
        let mut message: String = characters.by_ref().take(Self::MAX_LEN).collect();
        message.extend(characters.next().map(|_| '…'));
        let position = Position::of(offset, source);
        Self { position, message }
    }

    /// Moves it from a copy of a part of a document to where that part begins in the whole.
    pub(crate) fn move_to_line(&mut self, first: usize) {
        self.position.line += first - 1;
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
