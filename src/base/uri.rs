//! The identity of a user, a group or a server.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The identity of a user, a group or a server, such as `sip:alice@mcx.example.org`.
///
/// Identities are hashed into keys, so two are equal only if their text is: parsing trims white
/// space from the ends and changes nothing else, not even case. Cloning is cheap.
///
/// ```
/// let alice: gktp::Uri = " sip:Alice@mcx.example.org\n".parse()?;
/// assert_eq!(alice.as_str(), "sip:Alice@mcx.example.org");
/// # Ok::<(), gktp::UriError>(())
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Uri(Arc<str>);

impl Uri {
    /// The longest identity accepted, in octets of UTF-8.
    pub const MAX_LEN: usize = 2048;

    /// The identity as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Uri {
    type Err = UriError;

    fn from_str(text: &str) -> Result<Self, UriError> {
        let text = text.trim();
        if text.is_empty() {
            return Err(UriError::Empty);
        }
        if text.len() > Self::MAX_LEN {
            return Err(UriError::TooLong(text.len()));
        }
        match text.chars().find(|&c| is_forbidden(c)) {
            Some(c) => Err(UriError::Character(c)),
            None => Ok(Self(text.into())),
        }
    }
}

/// Characters that XML cannot carry, or that let an identity pose as another on a screen.
pub(crate) fn is_forbidden(c: char) -> bool {
    c.is_control()
        || matches!(
            c,
            '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}'
                | '\u{2066}'..='\u{2069}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}'
        )
}

impl TryFrom<String> for Uri {
    type Error = UriError;

    fn try_from(text: String) -> Result<Self, UriError> {
        text.parse()
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

/// Why a text is not a [`Uri`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum UriError {
    /// There is nothing but white space.
    #[error("the URI is empty")]
    Empty,
    /// It has more than [`Uri::MAX_LEN`] octets.
    #[error("the URI has {0} octets; the limit is {max}", max = Uri::MAX_LEN)]
    TooLong(usize),
    /// It holds a control or invisible character.
    #[error("the URI holds the control or invisible character U+{:04X}", u32::from(*.0))]
    Character(char),
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_what_cannot_be_an_identity() {
        let parse = |text: &str| text.parse::<Uri>();
        assert_eq!(parse(" \n"), Err(UriError::Empty));
        assert_eq!(parse("sip:a\u{1b}@x"), Err(UriError::Character('\u{1b}')));
        assert_eq!(parse("sip:\u{202e}a"), Err(UriError::Character('\u{202e}')));
        assert_eq!(parse(&"x".repeat(2049)), Err(UriError::TooLong(2049)));
        assert!(parse(&"x".repeat(2048)).is_ok());
    }
}
