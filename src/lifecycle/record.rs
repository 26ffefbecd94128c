//! One key, and where it stands in its life.

use std::collections::BTreeSet;
use std::fmt;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::Uri;
use crate::client::saved;
use crate::payload::Key;

/// As [`Record::retires`]: out of the documents whatever a clock says.
pub(super) const RETIRED: Timestamp = Timestamp::UNIX_EPOCH;

/// All that is kept about one key.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Record {
    #[serde(with = "saved::key")]
    pub(crate) key: Key,
    pub(crate) activation: Timestamp,
    /// Its place in the order of the group's keys: its activation time, or later if an earlier key
    /// already had that rank or a higher one.
    pub(crate) rank: Timestamp,
    pub(crate) expiry: Option<Timestamp>,
    /// Whether it takes over at its activation time. Otherwise it did when it was made, though it
    /// may have been given the next second to keep activation times distinct.
    pub(crate) announced: bool,
    pub(crate) status: Status,
    /// Whether it has ever gone to a security gateway.
    pub(crate) gateway: bool,
    /// The revision that made it.
    pub(crate) made: i64,
    /// When it stopped being current or coming, or is due to.
    pub(crate) ended: Option<Moment>,
    /// When it leaves the documents.
    pub(crate) retires: Timestamp,
    pub(crate) audience: Audience,
}

/// The constituents that a partner sealed a key to. Each of the others may be one that it has removed.
/// None stands for all: the key was made here, or was sealed to this GMS itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Audience(pub(crate) Option<BTreeSet<Uri>>);

impl Audience {
    pub(super) fn has(&self, constituent: &Uri) -> bool {
        self.0.as_ref().is_none_or(|all| all.contains(constituent))
    }

    pub(super) fn add(&mut self, more: &Self) {
        self.0 = (self.0.as_ref().zip(more.0.as_ref())).map(|(some, more)| some | more);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Status {
    Usable,
    Withdrawn,
    Revoked,
}

impl Record {
    pub(super) fn state(&self, now: Timestamp) -> KeyState {
        match self.status {
            Status::Revoked => KeyState::Revoked,
            Status::Withdrawn => KeyState::Withdrawn,
            Status::Usable if self.latest_end() <= now => KeyState::Expired,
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

    /// Whether it is neither taken back nor dropped.
    pub(super) fn is_held(&self) -> bool {
        self.status == Status::Usable && self.retires != RETIRED
    }

    /// The moment at which it supersedes the keys before it.
    pub(super) fn takes_over(&self) -> Moment {
        match self.announced {
            true => Moment {
                revision: self.made,
                time: self.activation,
            },
            false => Moment::at_once(self.made),
        }
    }

    pub(super) fn latest_end(&self) -> Timestamp {
        self.expiry.unwrap_or(Timestamp::MAX)
    }
}

/// How far the keys of a group have come. No clock lowers it, and it outlasts the group, because
/// radios remember the keys of a temporary group that is formed again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Order {
    /// The rank of the last key that took over. Every key of a lower rank is past.
    pub(crate) settled: Timestamp,
    /// The highest rank that a key has had.
    pub(crate) highest: Timestamp,
}

/// A point in the history of changes.
///
/// Changes are ordered by revision, which holds within one second and between nodes whose clocks
/// differ. Time matters only for an announced activation, which comes about with no change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Moment {
    pub(crate) revision: i64,
    pub(crate) time: Timestamp,
}

impl Moment {
    /// The moment of a change that takes effect with its revision, whatever any clock says.
    pub(super) fn at_once(revision: i64) -> Self {
        let time = Timestamp::UNIX_EPOCH;
        Self { revision, time }
    }
}

/// `time + duration`, held within the whole seconds that a `Timestamp` can name.
pub(super) fn after(time: Timestamp, duration: SignedDuration) -> Timestamp {
    let second = time.as_second().saturating_add(duration.as_secs());
    Timestamp::from_second(second).unwrap_or(Timestamp::MAX)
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
