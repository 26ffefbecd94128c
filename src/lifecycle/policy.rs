//! What an operator may choose about the life of keys.

use jiff::SignedDuration;

use crate::error::{Error, Result};

const MIN_LIFETIME: SignedDuration = SignedDuration::from_mins(1);
pub(super) const MAX_DURATION: SignedDuration = SignedDuration::from_hours(100 * 365 * 24);

/// The rules for the keys of all groups.
///
/// A change bears on the keys made after it. A shorter lifetime also reaches the keys in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// Whether a group gets a new key at once when a member leaves. On by default.
    pub rekey_on_leave: bool,
    /// How long after its activation a key expires; at least a minute. By default it never does.
    pub lifetime: Option<SignedDuration>,
    /// How long before its activation the next key is announced. An hour by default.
    pub notice: SignedDuration,
    /// How long a superseded key is still sent to those who had it, for calls that are under way.
    /// An hour by default.
    pub overlap: SignedDuration,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            rekey_on_leave: true,
            lifetime: None,
            notice: SignedDuration::from_hours(1),
            overlap: SignedDuration::from_hours(1),
        }
    }
}

impl Policy {
    pub(super) fn check(&self) -> Result<()> {
        let mut durations = [self.notice, self.overlap].into_iter().chain(self.lifetime);
        if durations.any(|d| d.is_negative() || d > MAX_DURATION || d.subsec_nanos() != 0) {
            return Err(Error::Policy(
                "durations are whole seconds, from 0 to 100 years",
            ));
        }
        if self
            .lifetime
            .is_some_and(|lifetime| lifetime < MIN_LIFETIME)
        {
            return Err(Error::Policy("a key's lifetime is at least a minute"));
        }
        Ok(())
    }
}
