//! Strings of octets, and how they read as text.

use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Shows public octets as lower-case hex.
pub(crate) struct Hex<'a>(pub(crate) &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&base16ct::lower::encode_string(self.0))
    }
}

/// Shows octets as they are if they are printable text, and otherwise as hex.
pub(crate) struct Text<'a>(pub(crate) &'a [u8]);

impl<'a> Text<'a> {
    pub(crate) fn printable(&self) -> Option<&'a str> {
        str::from_utf8(self.0)
            .ok()
            .filter(|text| !text.contains(char::is_control))
    }
}

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.printable() {
            Some(text) => f.write_str(text),
            None => Hex(self.0).fmt(f),
        }
    }
}

/// Opaque octets, which are hex in JSON.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Octets(pub(crate) Vec<u8>);

impl Octets {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Reads hex in either case, with any white space.
    pub(super) fn parse<E: de::Error>(text: &str) -> Result<Self, E> {
        crate::base::armor::hex(text)
            .map(Self)
            .map_err(|error| E::custom(format_args!("bad hex: {error}")))
    }
}

impl From<&[u8]> for Octets {
    fn from(octets: &[u8]) -> Self {
        Self(octets.to_vec())
    }
}

impl Deref for Octets {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Octets {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&Hex(self), f)
    }
}

impl Serialize for Octets {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&Hex(self))
    }
}

impl<'de> Deserialize<'de> for Octets {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?)
    }
}

/// For `#[serde(with)]`: `{"text": ...}` where the octets are printable, else `{"hex": ...}`.
pub(super) mod text_or_hex {
    use super::*;

    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Form {
        Text(String),
        Hex(Octets),
    }

    pub(in crate::mikey) fn serialize<S: Serializer>(
        octets: &Octets,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        match Text(octets).printable() {
            Some(text) => Form::Text(text.into()).serialize(to),
            None => Form::Hex(octets.clone()).serialize(to),
        }
    }

    pub(in crate::mikey) fn deserialize<'de, D: Deserializer<'de>>(
        from: D,
    ) -> Result<Octets, D::Error> {
        Ok(match Form::deserialize(from)? {
            Form::Text(text) => Octets(text.into_bytes()),
            Form::Hex(octets) => octets,
        })
    }
}
