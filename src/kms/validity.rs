//! When a certificate or key set may be used.

use jiff::Timestamp;

use super::{KeyError, Subject};

/// What a KMS says of the life of a certificate or key set (TS 33.180 D.3.2.2, D.3.3.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Validity {
    pub(super) valid_from: Option<Timestamp>,
    pub(super) valid_to: Option<Timestamp>,
    pub(super) revoked: bool,
    /// The time of the response that said so.
    pub(super) stated: Option<Timestamp>,
}

impl Validity {
    /// From the first to the last moment of use. The default has no limits.
    pub fn new(valid_from: Option<Timestamp>, valid_to: Option<Timestamp>) -> Self {
        Self {
            valid_from,
            valid_to,
            ..Self::default()
        }
    }

    /// Says whether the KMS has revoked it.
    #[must_use]
    pub fn with_revoked(self, revoked: bool) -> Self {
        Self { revoked, ..self }
    }

    /// The first moment of use, if the KMS gives one.
    pub fn valid_from(&self) -> Option<Timestamp> {
        self.valid_from
    }

    /// The last moment of use, if the KMS gives one.
    pub fn valid_to(&self) -> Option<Timestamp> {
        self.valid_to
    }

    /// Whether the KMS has revoked it.
    pub fn is_revoked(&self) -> bool {
        self.revoked
    }

    pub(super) fn check(
        &self,
        at: Timestamp,
        subject: impl FnOnce() -> Subject,
    ) -> Result<(), KeyError> {
        // KMSs give the last second of a period, and messages name a whole one.
        let second = at.as_second();
        if self.revoked {
            Err(KeyError::Revoked { subject: subject() })
        } else if let Some(from) = self.valid_from.filter(|from| second < from.as_second()) {
            let subject = subject();
            Err(KeyError::NotYetValid { subject, from })
        } else if let Some(to) = self.valid_to.filter(|to| second > to.as_second()) {
            let subject = subject();
            Err(KeyError::Expired { subject, to })
        } else {
            Ok(())
        }
    }

    /// Whether it may be used at the time `at`.
    pub(super) fn holds(&self, at: Timestamp) -> bool {
        !self.revoked && self.seconds_from(at) == 0
    }

    /// How far `at` lies outside its dates.
    pub(super) fn seconds_from(&self, at: Timestamp) -> i64 {
        let early = self
            .valid_from
            .map(|from| from.as_second() - at.as_second());
        let late = self.valid_to.map(|to| at.as_second() - to.as_second());
        early.max(late).unwrap_or(0).max(0)
    }

    /// Which of two statements about the same keys counts, in whichever order they were read.
    pub(super) fn supersedes(&self, other: &Self) -> bool {
        let rank = |v: &Self| (v.stated, v.valid_to, v.valid_from);
        rank(self) > rank(other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_and_the_last_second_count_whole() {
        let time = |seconds: &str| format!("2026-09-21T14:13:{seconds}Z").parse().unwrap();
        let validity = Validity {
            valid_from: Some(time("10.5")),
            valid_to: Some(time("20")),
            ..Validity::default()
        };
        let subject = || Subject::Certificate("kms".parse().unwrap());
        let is_valid = |seconds| validity.check(time(seconds), subject).is_ok();
        let found = ["09.9", "10", "20.9", "21"].map(is_valid);
        assert_eq!(found, [false, true, true, false]);
    }
}
