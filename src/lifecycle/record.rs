//! One key, and where it stands in its life.

use std::fmt;

use jiff::Timestamp;
use serde::Serialize;

use super::{CLOCK_SKEW, after};
use crate::gms::distribution::Moment;
use crate::payload::Key;

/// As [`Record::retires`]: out of the documents whatever a clock says.
pub(in crate::gms) const RETIRED: Timestamp = Timestamp::UNIX_EPOCH;

/// All that is kept about one key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::gms) struct Record {
    pub(in crate::gms) key: Key,
    pub(in crate::gms) activation: Timestamp,
    pub(in crate::gms) expiry: Option<Timestamp>,
    /// Whether it takes over at its activation time. Otherwise it did when it was made, though it
    /// may have been given the next second to keep activation times distinct.
    pub(in crate::gms) announced: bool,
    pub(in crate::gms) status: Status,
    /// Whether it has ever gone to a security gateway.
    pub(in crate::gms) gateway: bool,
    /// The revision of the store that made it.
    pub(in crate::gms) made: i64,
    /// When it stopped being current or coming, or is due to.
    pub(in crate::gms) ended: Option<Moment>,
    /// When it leaves the documents.
    pub(in crate::gms) retires: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::gms) enum Status {
    Usable,
    Withdrawn,
    Revoked,
}

impl Record {
    pub(in crate::gms) fn state(&self, now: Timestamp) -> KeyState {
        match self.status {
            Status::Revoked => KeyState::Revoked,
            Status::Withdrawn => KeyState::Withdrawn,
            Status::Usable if self.expiry.is_some_and(|expiry| expiry <= now) => KeyState::Expired,
            Status::Usable if self.has_ended(now) || self.retires <= now => KeyState::Superseded,
            Status::Usable if now < self.takes_over().time => KeyState::Coming,
            Status::Usable => KeyState::Current,
        }
    }

    pub(super) fn has_ended(&self, now: Timestamp) -> bool {
        self.ended.is_some_and(|ended| ended.time <= now)
    }

    /// Whether it is current or coming.
    pub(super) fn is_live(&self, now: Timestamp) -> bool {
        matches!(self.state(now), KeyState::Current | KeyState::Coming)
    }

    /// The moment at which it supersedes the keys before it. A key for use at once does so by any
    /// clock that is nearly right, but not ahead of a change that was dated into the future.
    pub(super) fn takes_over(&self) -> Moment {
        let time = match self.announced {
            true => self.activation,
            false => after(self.activation, -CLOCK_SKEW),
        };
        Moment {
            revision: self.made,
            time,
        }
    }

    pub(super) fn latest_end(&self) -> Timestamp {
        self.expiry.unwrap_or(Timestamp::MAX)
    }
}

/// Where a key stands in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum KeyState {
    /// Announced, and waiting for its activation.
    Coming,
    /// The key that members transmit with.
    Current,
    /// A later key has taken over.
    Superseded,
    /// Its lifetime is over.
    Expired,
    /// Taken back before its activation, because someone who held it left. It is sent as revoked.
    Withdrawn,
    /// Revoked on request, or by the GMS that it was adopted from.
    Revoked,
}

impl fmt::Display for KeyState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// A kind of change in a store's history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Action {
    /// A group was stored for the first time.
    GroupCreated,
    /// A group was deleted, or a temporary group torn down.
    GroupDeleted,
    /// Members or constituents joined.
    MembersJoined,
    /// Members or constituents left.
    MembersLeft,
    /// A key was made, and took over at once.
    KeyCreated,
    /// A key was made for a later activation.
    KeyAnnounced,
    /// A partner's key was taken in.
    KeyAdopted,
    /// A key was taken back before its activation.
    KeyWithdrawn,
    /// A key was revoked.
    KeyRevoked,
    /// A key was taken out of the documents: its group needs none, or its owner stopped sending it.
    KeyDropped,
    /// A key got its security gateway bit, or its owner changed its expiry or sent it again.
    KeyAmended,
    /// The policy was changed.
    PolicyChanged,
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
