//! Key identifiers (TS 33.180 5.2.2 and annex G).

use std::fmt;
use std::str::FromStr;

use rand::CryptoRng;
use serde::{Deserialize, Serialize, Serializer};

use crate::Uri;
use crate::crypto::kdf;
use crate::mikey::CsbId;

/// The bits of a key ID below its purpose tag.
const RANDOM_BITS: u32 = 28;

/// What a key is for. The top four bits of its ID say so.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Purpose {
    /// Group master key.
    Gmk = 0,
    /// Private call key.
    Pck = 1,
    /// Client-server key.
    Csk = 2,
    /// Signalling protection key, between servers.
    Spk = 3,
    /// Multicast key for floor control, which only Release 13 servers send.
    Mkfc = 4,
    /// MBMS subchannel control key.
    Mscck = 5,
    /// Multicast signalling key.
    Musik = 6,
}

impl Purpose {
    /// The purpose with this tag, which is also its key type (TS 33.180 E.6.11).
    pub(crate) fn from_tag(tag: u8) -> Option<Self> {
        use Purpose::*;
        [Gmk, Pck, Csk, Spk, Mkfc, Mscck, Musik]
            .get(usize::from(tag))
            .copied()
    }

    /// The purpose of the key that a message with this CSB ID carries.
    pub(crate) fn of(id: CsbId) -> Option<Self> {
        Self::from_tag((id.0 >> RANDOM_BITS) as u8)
    }

    /// Whether its key parameters list groups (TS 33.180 E.6.3).
    pub(crate) fn has_groups(self) -> bool {
        matches!(self, Self::Gmk | Self::Mkfc | Self::Musik)
    }

    /// Whether its messages are GKTPs, and so fall under TS 24.481 7.4.2.
    pub(crate) fn is_group_key(self) -> bool {
        matches!(self, Self::Gmk | Self::Mkfc)
    }

    /// The crypto sessions that it keys, MCPTT's first (TS 33.180 E.1.3).
    pub(crate) fn cs_ids(self) -> &'static [u8] {
        match self {
            Self::Gmk | Self::Mkfc => &[4, 5],
            Self::Pck => &[0, 1, 2, 3],
            Self::Csk => &[6, 8],
            Self::Musik => &[7, 9],
            Self::Spk | Self::Mscck => &[],
        }
    }

    /// What a CSB ID differs from its key ID by. Only a GMK has a salt (TS 33.180 5.2.3, H.2).
    pub(super) fn salt(self, key: &[u8], user: &Uri) -> u32 {
        match self {
            Self::Gmk => kdf::user_salt(key, user.as_str()),
            _ => 0,
        }
    }
}

impl fmt::Display for Purpose {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK"][*self as usize])
    }
}

impl Serialize for Purpose {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The ID of a key, such as a GMK-ID: a purpose tag and 28 random bits. As text it is 8 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(try_from = "String")]
pub struct KeyId(u32);

impl KeyId {
    /// A random ID. Some 20,000 of them are likely to hold a pair, so keep track of those in use.
    pub fn generate(purpose: Purpose, rng: &mut impl CryptoRng) -> Self {
        Self((purpose as u32) << RANDOM_BITS | rng.next_u32() >> (32 - RANDOM_BITS))
    }

    /// What the key is for.
    pub fn purpose(self) -> Purpose {
        Purpose::of(CsbId(self.0)).expect("the tag was checked when the ID was made")
    }

    /// The ID of `key`, which came to `recipient` under `csb_id`. Only a GMK needs the recipient.
    pub(crate) fn recover(csb_id: CsbId, key: &[u8], recipient: Option<&Uri>) -> Option<Self> {
        match Purpose::of(csb_id)? {
            Purpose::Gmk => Some(Self(csb_id.0 ^ Purpose::Gmk.salt(key, recipient?))),
            _ => Some(Self(csb_id.0)),
        }
    }

    /// The GMK-ID and then the GUK-ID, or just the ID of another key (TS 33.180 7.5.1).
    pub(crate) fn mki(self, csb_id: CsbId) -> Vec<u8> {
        match self.purpose() {
            Purpose::Gmk => [self.0, csb_id.0].map(u32::to_be_bytes).concat(),
            _ => self.0.to_be_bytes().into(),
        }
    }

    /// The CSB ID under which `key` goes to `recipient`.
    pub(crate) fn csb_id(self, key: &[u8], recipient: &Uri) -> CsbId {
        CsbId(self.0 ^ self.purpose().salt(key, recipient))
    }
}

impl TryFrom<u32> for KeyId {
    type Error = KeyIdError;

    fn try_from(id: u32) -> Result<Self, KeyIdError> {
        Purpose::of(CsbId(id))
            .map(|_| Self(id))
            .ok_or(KeyIdError::Purpose((id >> RANDOM_BITS) as u8))
    }
}

impl From<KeyId> for u32 {
    fn from(id: KeyId) -> u32 {
        id.0
    }
}

impl FromStr for KeyId {
    type Err = KeyIdError;

    fn from_str(text: &str) -> Result<Self, KeyIdError> {
        let text = text.trim();
        let digits = text
            .strip_prefix("0x")
            .or(text.strip_prefix("0X"))
            .unwrap_or(text);
        let octets = hex::FromHex::from_hex(digits).map_err(|_| KeyIdError::Digits)?;
        u32::from_be_bytes(octets).try_into()
    }
}

impl TryFrom<String> for KeyId {
    type Error = KeyIdError;

    fn try_from(text: String) -> Result<Self, KeyIdError> {
        text.parse()
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        CsbId(self.0).fmt(f)
    }
}

impl fmt::Debug for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "KeyId({self})")
    }
}

impl Serialize for KeyId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Why a number or a text is not a [`KeyId`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyIdError {
    /// The text is not 8 hex digits.
    #[error("a key ID has 8 hex digits")]
    Digits,
    /// The top four bits name no purpose.
    #[error("the purpose tag {0} is undefined: a key ID begins with a digit from 0 to 6")]
    Purpose(u8),
}

/// A group user key ID: the GMK-ID as one member sees it, which tells the others who is talking.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GukId(pub(super) CsbId);

impl From<GukId> for CsbId {
    fn from(id: GukId) -> CsbId {
        id.0
    }
}

impl fmt::Display for GukId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
