//! The choices that TS 24.481 and TS 33.180 leave to a sender, and the peers that need more.

use std::fmt;
use std::str::FromStr;

use super::{Key, SealError};
use crate::crypto::sakke::Masking;
use crate::kms::UidForm;
use crate::mikey::Sakke;

/// How GKTPs are written. The default is the form that most peers read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub(super) hidden_identities: bool,
    pub(super) to_self: bool,
    pub(super) values: ValueTable,
    pub(super) session_map: SessionMap,
    pub(crate) dialect: Option<Dialect>,
}

impl Options {
    /// Writes the UIDs of sender and recipient in place of their URIs (TS 33.180 E.7).
    #[must_use]
    pub fn with_hidden_identities(self, hidden_identities: bool) -> Self {
        Self {
            hidden_identities,
            ..self
        }
    }

    /// Adds a copy of the key that the sender's own keys open (TS 33.180 E.5).
    #[must_use]
    pub fn with_to_self(self, to_self: bool) -> Self {
        Self { to_self, ..self }
    }

    /// Picks the column of TS 24.481 7.5.
    #[must_use]
    pub fn with_values(self, values: ValueTable) -> Self {
        Self { values, ..self }
    }

    /// Picks the crypto session map.
    #[must_use]
    pub fn with_session_map(self, session_map: SessionMap) -> Self {
        Self {
            session_map,
            ..self
        }
    }

    /// Departs from the specifications as far as one peer needs.
    #[must_use]
    pub fn with_dialect(self, dialect: Option<Dialect>) -> Self {
        Self { dialect, ..self }
    }

    /// Refuses a key that the peers for which these options write would refuse.
    pub(crate) fn check_key(&self, key: &Key) -> Result<(), SealError> {
        let fits = key.value().expose().len() == Sakke::HINT_LEN
            || self.dialect == Some(Dialect::Streamwide);
        fits.then_some(()).ok_or(SealError::LongKey(key.id()))
    }
}

/// Declares a choice with the names that it has on a command line.
macro_rules! choice {
    ($(#[$meta:meta])* $choice:ident { $($(#[$doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $choice {
            $($(#[$doc])* $variant,)*
        }

        impl $choice {
            /// The names that `FromStr` reads and `Display` writes.
            pub const NAMES: &[&str] = &[$($name),*];
        }

        impl FromStr for $choice {
            type Err = UnknownName;

            fn from_str(name: &str) -> Result<Self, UnknownName> {
                match name.trim().to_ascii_lowercase().as_str() {
                    $($name => Ok(Self::$variant),)*
                    _ => Err(UnknownName(Self::NAMES)),
                }
            }
        }

        impl fmt::Display for $choice {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(Self::NAMES[*self as usize])
            }
        }
    };
}

choice! {
    /// Which numbers name hidden identities, ID schemes and extensions. Both are always read.
    #[derive(Default)]
    ValueTable {
        /// Those registered with IANA.
        #[default]
        Iana = "iana",
        /// 240 to 242, which are all that early versions of Releases 13 to 16 had.
        PrivateUse = "private-use",
    }
}

choice! {
    /// Whether a message spells out its crypto sessions (TS 33.180 E.1.2).
    #[derive(Default)]
    SessionMap {
        /// No map and no policy: the default SRTP profile applies.
        #[default]
        Empty = "empty",
        /// A GENERIC-ID map, and a security policy that restates the default profile.
        Generic = "generic",
    }
}

choice! {
    /// An implementation that departs from the specifications.
    Dialect {
        /// Streamwide's sw_mikey_sakke. It hashes g^r without leading zeros, so about one message
        /// in 153 opens either there or on a conforming peer, but not on both.
        ///
        /// When opening, this also admits a short H, 256-bit keys, a UID under the role of a URI,
        /// and the unprotected key parameters of its older versions.
        Streamwide = "streamwide",
        /// openMCX. Its identities are the 44 base64 characters of a UID, so it works only with
        /// keys from a KMS that does the same.
        OpenMcx = "openmcx",
    }
}

impl Dialect {
    pub(super) fn masking(dialect: Option<Self>) -> Masking {
        match dialect {
            Some(Self::Streamwide) => Masking::StrippedZeros,
            _ => Masking::Standard,
        }
    }

    pub(crate) fn uid_form(dialect: Option<Self>) -> UidForm {
        match dialect {
            Some(Self::OpenMcx) => UidForm::Base64,
            _ => UidForm::Octets,
        }
    }
}

/// A name that is none of the choices.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected one of: {}", .0.join(", "))]
pub struct UnknownName(&'static [&'static str]);
