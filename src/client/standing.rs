//! What the signed payloads of one key add up to, and which of a group's keys is the one to use.
//!
//! TS 33.180 5.7.1 orders keys by activation time. That is not always the order in which they were
//! made: a key for use at once may replace one that was announced for next week, or that a fast
//! clock dated. The replaced key is revoked, but its revocation can be cut from the document. So a
//! key has a *rank*, which is its activation time unless the GMS signs a later one in the key's text.

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::base::time::whole_second;
use crate::payload::{KeyParameters, Opened};

const RANK_LEAD: &str = "ranks as ";
/// Activation times must differ, so a key for use at once may be given the next second.
const AT_ONCE: SignedDuration = SignedDuration::from_secs(1);

/// The text of a key whose rank is later than its activation.
pub(crate) fn rank_text(rank: Timestamp) -> String {
    format!("{RANK_LEAD}{rank}")
}

/// All that a sender has signed about one key. Replaying a payload changes none of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Standing {
    pub(crate) activation: Timestamp,
    pub(crate) stated_rank: Option<Timestamp>,
    pub(crate) expiry: Option<Timestamp>,
    /// When the newest payload that gave the key as usable was signed.
    pub(crate) signed: Timestamp,
    /// Whether the key was active by the sender's own clock, which settles it for any other clock.
    pub(crate) in_force: bool,
    /// When its first revocation was signed.
    pub(crate) revoked: Option<Timestamp>,
    pub(crate) gateway: bool,
}

impl Standing {
    /// What one payload says, which was signed at `signed`.
    pub(crate) fn new(parameters: &KeyParameters, signed: Timestamp) -> Self {
        let signed = whole_second(signed);
        let activation = parameters.activation().unwrap_or(signed);
        let stated_rank = parameters.text().strip_prefix(RANK_LEAD);
        let is_revoked = parameters.is_revoked();
        Self {
            activation,
            stated_rank: stated_rank.and_then(|rank| rank.parse().ok().map(whole_second)),
            expiry: parameters.expiry(),
            signed,
            in_force: !is_revoked && signed.duration_until(activation) <= AT_ONCE,
            revoked: is_revoked.then_some(signed),
            gateway: parameters.has_security_gateway(),
        }
    }

    /// Adds what another payload of the same key says. Tells whether its times now count.
    pub(crate) fn absorb(&mut self, other: &Self) -> bool {
        self.gateway |= other.gateway;
        if let Some(signed) = other.revoked {
            self.revoke(signed);
            return false;
        }
        let is_newer = other.signed > self.signed;
        if is_newer {
            (self.signed, self.expiry) = (other.signed, other.expiry);
        }
        // A key that waits may be put off. One that has been in force cannot be.
        if other.in_force && self.in_force {
            self.activation = self.activation.min(other.activation);
        } else if other.in_force || is_newer && !self.in_force {
            self.activation = other.activation;
        }
        self.in_force |= other.in_force;
        self.stated_rank = self.stated_rank.max(other.stated_rank);
        is_newer
    }

    pub(crate) fn revoke(&mut self, signed: Timestamp) {
        self.revoked = Some(self.revoked.map_or(signed, |first| first.min(signed)));
    }

    /// The key's place among those of its group.
    pub(crate) fn rank(&self) -> Timestamp {
        (self.stated_rank).map_or(self.activation, |rank| rank.max(self.activation))
    }

    pub(crate) fn is_active(&self, at: Timestamp) -> bool {
        self.activation <= at
    }

    pub(crate) fn has_expired(&self, at: Timestamp) -> bool {
        self.expiry.is_some_and(|expiry| expiry <= at)
    }

    pub(crate) fn is_usable(&self, at: Timestamp) -> bool {
        self.revoked.is_none() && !self.has_expired(at)
    }

    /// Whether it has taken over from the keys before it, even if it has ended since.
    fn has_taken_over(&self, at: Timestamp) -> bool {
        let was_taken_back = self.revoked.is_some_and(|signed| !self.is_active(signed));
        self.in_force || self.is_active(at) && !was_taken_back
    }
}

impl From<&Opened> for Standing {
    fn from(opened: &Opened) -> Self {
        Self::new(opened.parameters(), opened.timestamp())
    }
}

/// Of one group's keys, in the order of their arrival, the last that has taken over.
///
/// If that one is revoked or has expired, there is nothing to transmit with. An earlier key will not
/// do, because someone who has left may hold it.
pub(crate) fn latest<T>(
    keys: impl IntoIterator<Item = T>,
    standing: impl Fn(&T) -> &Standing,
    at: Timestamp,
) -> Option<T> {
    let keys = keys.into_iter();
    keys.filter(|key| standing(key).has_taken_over(at))
        .max_by_key(|key| standing(key).rank())
}
