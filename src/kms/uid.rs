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

/// How a [`Uid`] goes into SAKKE and ECCSI. Keys made for one form do not work with another.
///
/// No two UIDs give one identifier, whatever their forms, so taking several forms confuses nobody.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum UidForm {
    /// Its 32 octets, as TS 33.180 F.2.1.1 says.
    #[default]
    Octets,
    /// Its 44 base64 characters, as older versions of openMCX do.
    Base64,
    /// Its 64 hex digits in lower case, as the KMS does whose responses Streamwide publishes.
    LowerHex,
    /// Its 64 hex digits in upper case, as Kapsch's client does.
    UpperHex,
}

impl UidForm {
    /// The right one comes first.
    pub(crate) const ALL: [Self; 4] = [Self::Octets, Self::Base64, Self::LowerHex, Self::UpperHex];

    /// What it is, to follow "the UID's".
    pub(crate) fn description(self) -> &'static str {
        match self {
            Self::Octets => "32 octets",
            Self::Base64 => "44 base64 characters",
            Self::LowerHex => "64 hex characters in lower case",
            Self::UpperHex => "64 hex characters in upper case",
        }
    }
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
        let text = match form {
            UidForm::Octets => return self.0.into(),
            UidForm::Base64 => self.to_base64(),
            UidForm::LowerHex => hex::encode(self.0),
            UidForm::UpperHex => hex::encode_upper(self.0),
        };
        Identifier::new(text.as_bytes()).expect("64 octets are within the limit")
    }

    /// What a KMS gets that hashes each number and length as text, in the digits "0" and "1".
    /// It serves to name that mistake, and never as anyone's identity.
    pub(crate) fn of_digits(user: &Uri, kms: &Uri, schedule: Schedule, period: Period) -> Self {
        let texts = ["MIKEY-SAKKE-UID", user.as_str(), kms.as_str()];
        let texts = texts.map(|text| format!("{text}{:016b}", text.len()));
        let numbers = [schedule.length(), schedule.offset(), period.number()].map(|number| {
            let octets = &number.to_be_bytes()[number.leading_zeros() as usize / 8..];
            let digits = String::from_iter(octets.iter().map(|octet| format!("{octet:08b}")));
            format!("{digits}{:016b}", octets.len())
        });
        Self(Sha256::digest(format!("0{}{}", texts.concat(), numbers.concat())).into())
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
