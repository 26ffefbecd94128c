//! The UID: the identity that the cryptography sees (TS 33.180 F.2.1).

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};

use super::{Period, Schedule};
use crate::Uri;
use crate::crypto::{Identifier, kdf};

/// A hash of a user's URI, the KMS's URI and the key period. It is shown in hex.
///
/// ```
/// use gktp::kms::{Schedule, Uid};
///
/// let (user, kms) = ("sip:user@example.org".parse()?, "kms.example.org".parse()?);
/// let uid = Uid::new(&user, &kms, Schedule::default(), 1388.into());
/// assert_eq!(uid, "OoH7FMOx0P5DycV3EE1VptgXiL/S8JdDxFV3RqWgNTs=".parse()?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Uid([u8; 32]);

/// How a [`Uid`] goes into SAKKE and ECCSI. Keys made for one form do not work with the other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum UidForm {
    /// Its 32 octets, as TS 33.180 F.2.1.1 says.
    #[default]
    Octets,
    /// Its 44 base64 characters, as openMCX does.
    Base64,
}

impl Uid {
    /// The UID of `user` under `kms` in one key period.
    pub fn new(user: &Uri, kms: &Uri, schedule: Schedule, period: Period) -> Self {
        let numbers = [schedule.length(), schedule.offset(), period.number()].map(u64::to_be_bytes);
        let [length, offset, period] = numbers.each_ref().map(fewest_octets);
        let (user, kms) = (
            kdf::normalized(user.as_str()),
            kdf::normalized(kms.as_str()),
        );
        let mut hash = Sha256::new();
        let (label, user, kms) = (b"MIKEY-SAKKE-UID", user.as_bytes(), kms.as_bytes());
        kdf::absorb(&mut hash, 0, &[label, user, kms, length, offset, period]);
        Self(hash.finalize().into())
    }

    /// The 32 octets.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// The identifier for SAKKE and ECCSI.
    pub fn identifier(&self, form: UidForm) -> Identifier {
        match form {
            UidForm::Octets => self.0.into(),
            UidForm::Base64 => Identifier::new(self.to_base64().as_bytes())
                .expect("44 octets are within the limit"),
        }
    }

    pub(crate) fn to_base64(self) -> String {
        BASE64_STANDARD.encode(self.0)
    }
}

/// Zero takes one octet (TS 33.180 F.2.1.2).
fn fewest_octets(number: &[u8; 8]) -> &[u8] {
    &number[number.iter().position(|&octet| octet != 0).unwrap_or(7)..]
}

impl From<[u8; 32]> for Uid {
    fn from(octets: [u8; 32]) -> Self {
        Self(octets)
    }
}

impl FromStr for Uid {
    type Err = UidError;

    /// Reads hex or base64: KMSs write either.
    fn from_str(text: &str) -> Result<Self, UidError> {
        let sized = |octets: Vec<u8>| octets.try_into().ok();
        let uid = crate::base::armor::hex(text).ok().and_then(sized);
        let uid = uid.or_else(|| crate::base::armor::base64(text).and_then(sized));
        uid.map(Self).ok_or(UidError)
    }
}

impl fmt::Display for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for Uid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Uid({self})")
    }
}

/// A text is not a [`Uid`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a UID is 32 octets, in hex or base64")]
#[non_exhaustive]
pub struct UidError;
