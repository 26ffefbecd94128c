//! The choices that TS 24.481 and TS 33.180 leave to a sender, and the peers that need more.

use std::fmt;
use std::str::FromStr;

use jiff::{SignedDuration, Timestamp};

use super::{Job, Key, Purpose, SealError};
use crate::crypto::sakke::Masking;
use crate::kms::{Certificate, KeyError, KeySet, UidForm};
use crate::mikey::Sakke;

/// How far the activation of a key in use may lie ahead of the clock. A caller reads its clock a
/// little before its turn comes, and keys of the same second are spread over the next ones.
pub(crate) const LEEWAY: SignedDuration = SignedDuration::from_secs(5);

/// How GKTPs are written. The default is the form that most peers read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub(crate) hidden_identities: bool,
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

    /// Refuses a key that is not for use at the time `at`, if its peer would not learn that.
    pub(super) fn check_status(&self, job: &Job, at: Timestamp) -> Result<(), SealError> {
        let parameters = job.parameters;
        let is_coming = |activation| at.duration_until(activation) > LEEWAY;
        let faults = [
            (parameters.is_revoked(), "is revoked"),
            (
                parameters.activation().is_some_and(is_coming),
                "is not yet active",
            ),
            (
                parameters.expiry().is_some_and(|expiry| expiry <= at),
                "has expired",
            ),
        ];
        match faults.into_iter().find(|&(holds, _)| holds) {
            Some((_, status)) if !self.conveys_parameters() => Err(SealError::Untold {
                key: job.key.id(),
                status,
            }),
            _ => Ok(()),
        }
    }

    /// The form of the UID to sign with. It is that of `keys`, but base64 needs its dialect.
    pub(crate) fn form_of(&self, keys: &KeySet, kms: &Certificate) -> Result<UidForm, KeyError> {
        Ok(match keys.uid_form(kms)? {
            UidForm::Base64 if self.dialect != Some(Dialect::OpenMcx) => UidForm::Octets,
            form => form,
        })
    }

    pub(super) fn for_job(self, job: &Job) -> Self {
        self.with_dialect(job.dialect.unwrap_or(self.dialect))
    }

    /// Whether the peer reads key parameters as these options write them.
    pub(crate) fn conveys_parameters(&self) -> bool {
        match self.dialect {
            Some(Dialect::Streamwide) => self.values == ValueTable::Iana,
            _ => self.has_extensions(),
        }
    }

    pub(super) fn has_extensions(&self) -> bool {
        self.dialect != Some(Dialect::VectorCore)
    }

    /// The crypto sessions that the map lists.
    pub(super) fn cs_ids(&self, purpose: Purpose) -> &'static [u8] {
        let all = purpose.cs_ids();
        match (self.session_map, self.dialect) {
            // openMCX refuses a policy, and ours would only restate the default.
            (SessionMap::Empty, _) | (_, Some(Dialect::OpenMcx)) => &[],
            (_, Some(Dialect::Streamwide)) => &all[..all.len().min(1)],
            _ => all,
        }
    }

    pub(super) fn masking(&self, key: &Key) -> Masking {
        match (self.dialect, key.value().expose().len()) {
            (Some(Dialect::Streamwide), Sakke::HINT_LEN) => Masking::StrippedZeros,
            (Some(Dialect::Streamwide), _) => Masking::StrippedSecondBlock,
            _ => Masking::Standard,
        }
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
        /// A GENERIC-ID map has one entry. A 256-bit key is masked with the second hash block, and
        /// only its first half protects the key parameters.
        ///
        /// When opening, this also admits a short H, 256-bit keys, a UID under the role of a URI,
        /// and the unprotected key parameters of its older versions.
        Streamwide = "streamwide",
        /// openMCX. It has its own numbers in the key parameters, and takes no security policy and
        /// only one key in a document. Older versions take the 44 base64 characters of a UID as
        /// the identity; the sender's key set shows whether to write that.
        OpenMcx = "openmcx",
        /// VectorCore. It refuses any general extension, so there are no key parameters: no
        /// revocation, activation time, expiry, group ID or security gateway mark. There is no
        /// copy for the sender either.
        ///
        /// When opening, this admits a GMK without key parameters. It is then active from the
        /// message's timestamp on, and nothing signed ties it to a group.
        VectorCore = "vectorcore",
    }
}

impl Dialect {
    /// Reads the name of a dialect, or `standard` for none.
    pub fn or_standard(name: &str) -> Result<Option<Self>, UnknownName> {
        match name.trim().eq_ignore_ascii_case("standard") {
            true => Ok(None),
            false => name
                .parse()
                .map(Some)
                .map_err(|_| UnknownName(&["standard", "streamwide", "openmcx", "vectorcore"])),
        }
    }
}

/// A name that is none of the choices.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected one of: {}", .0.join(", "))]
pub struct UnknownName(&'static [&'static str]);
