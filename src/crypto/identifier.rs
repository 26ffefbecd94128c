//! The public half of an identity-based key.

use std::fmt;

use super::{Error, Value};

/// The octets that name a user to SAKKE and ECCSI. In 3GPP systems they are the 32 of a UID.
///
/// Leading zeros count: the octets are hashed as they are.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Identifier(Box<[u8]>);

impl Identifier {
    /// Anything this short is below q, as RFC 6508 2.2 demands.
    const MAX_LEN: usize = 127;

    /// Takes 1 to 127 octets.
    pub fn new(octets: &[u8]) -> Result<Self, Error> {
        match octets.len() {
            1..=Self::MAX_LEN => Ok(Self(octets.into())),
            _ => Err(Value::Identifier.wrong_length(octets)),
        }
    }

    /// The octets.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl From<[u8; 32]> for Identifier {
    fn from(uid: [u8; 32]) -> Self {
        Self(uid.into())
    }
}

impl fmt::Debug for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identifier({})", hex::encode(&self.0))
    }
}
