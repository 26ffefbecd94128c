//! Keys in hex, as a user gives them and as a report shows them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize, Serializer};
use zeroize::Zeroizing;

use crate::crypto::sakke::Ssv;
use crate::kms::secret_hex;

/// A GMK, a CSK or another key that the user has in hex.
#[derive(Clone, Debug)]
pub struct KnownKey(pub(crate) Ssv);

impl From<Ssv> for KnownKey {
    fn from(key: Ssv) -> Self {
        Self(key)
    }
}

impl From<KnownKey> for Ssv {
    fn from(key: KnownKey) -> Self {
        key.0
    }
}

impl FromStr for KnownKey {
    type Err = KnownKeyError;

    /// Reads hex in either case, with any white space or colons, and an optional `0x`.
    fn from_str(text: &str) -> Result<Self, KnownKeyError> {
        let digits = Zeroizing::new(text.replace(':', " "));
        // `decode` would supply a leading zero, but here a missing digit is a typing error.
        let is_even = digits.bytes().filter(|&octet| octet > b' ').count() % 2 == 0;
        let key = secret_hex::decode(&digits)
            .filter(|_| is_even)
            .and_then(|key| Ssv::from_bytes(&key).ok());
        key.map(Self).ok_or(KnownKeyError)
    }
}

/// A text is not a [`KnownKey`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a key has 32 or 64 hex digits")]
#[non_exhaustive]
pub struct KnownKeyError;

/// A secret in hex, which is serialized but hidden from `Debug`, and wiped when dropped.
#[derive(Clone)]
pub struct SecretHex(Zeroizing<String>);

impl SecretHex {
    pub(crate) fn new(secret: &[u8]) -> Self {
        Self(Zeroizing::new(base16ct::lower::encode_string(secret)))
    }

    /// The digits.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for SecretHex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

impl Serialize for SecretHex {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for SecretHex {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(|digits| Self(Zeroizing::new(digits)))
    }
}
