//! What the log says of changes, and of troubles that last.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use log::Level;

use crate::Uri;
use crate::gms::{Changes, Warning};

/// How long a trouble goes unmentioned once it has been logged.
const QUIET: Duration = Duration::from_secs(3600);
/// The most troubles that are kept in mind.
const MAX_TOPICS: usize = 10_000;
/// The most identities that one line names.
const MAX_NAMES: usize = 20;
/// The most keys of one change that get a line each.
const MAX_KEYS: usize = 1000;

/// Logs a trouble once in a while, however many requests or rounds of renewal meet it.
#[derive(Default)]
pub(super) struct Journal {
    /// When each topic was last logged.
    topics: Mutex<HashMap<String, Instant>>,
}

impl Journal {
    /// Logs who left and joined, and the ID and the state of each key that a change touched.
    pub(super) fn change(&self, changes: &Changes) {
        for (verb, by_group) in [("left", &changes.left), ("joined", &changes.joined)] {
            for (group, members) in by_group {
                log::info!("{verb} {group}: {}", names(members));
            }
        }
        for key in changes.keys.iter().take(MAX_KEYS) {
            log::info!("key {} of {} is {}", key.id, key.group, key.state);
        }
        if let more @ 1.. = changes.keys.len().saturating_sub(MAX_KEYS) {
            log::info!("{more} more keys changed; the history has them");
        }
        changes.warnings.iter().for_each(|it| self.warn(it));
    }

    pub(super) fn warn(&self, warning: &Warning) {
        match warning {
            // One step of the clock meets every group, and each sentence has another time in it.
            Warning::ClockWentBack { .. } => self.trouble(Level::Warn, "clock", warning),
            Warning::Unserved {
                group,
                recipients,
                cause,
            } => self.unserved(group, recipients, cause),
            _ => self.trouble(Level::Warn, warning, warning),
        }
    }

    /// As [`warn`](Self::warn), with the group's name if the sentence is about its documents.
    pub(super) fn warn_about(&self, group: &Uri, warning: &Warning) {
        match warning {
            Warning::FailsOnStrippingPeers { .. }
            | Warning::FailsOnConformingPeers { .. }
            | Warning::GukIdCollision { .. } => {
                let line = format_args!("{group}: {warning}");
                self.trouble(Level::Warn, line, line);
            }
            _ => self.warn(warning),
        }
    }

    /// `cause` is that of the first recipient.
    pub(super) fn unserved(&self, group: &Uri, recipients: &[Uri], cause: impl Display) {
        let line = format!("no key of {group} for {}", names(recipients));
        self.trouble(Level::Warn, &line, format_args!("{line}; first, {cause}"));
    }

    /// Logs `line`, unless one on the same topic was logged lately.
    pub(super) fn trouble(&self, level: Level, topic: impl Display, line: impl Display) {
        if self.is_due(topic.to_string(), Instant::now()) {
            log::log!(level, "{line}");
        }
    }

    /// Has each trouble that still lasts logged again.
    pub(super) fn forget(&self) {
        self.topics().clear();
    }

    fn is_due(&self, topic: String, now: Instant) -> bool {
        let mut topics = self.topics();
        if topics.get(&topic).is_some_and(|&last| now < last + QUIET) {
            return false;
        }
        // Saying a thing twice is better than keeping quiet about a new one.
        if topics.len() == MAX_TOPICS {
            topics.clear();
        }
        topics.insert(topic, now);
        true
    }

    fn topics(&self) -> MutexGuard<'_, HashMap<String, Instant>> {
        self.topics.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The first few of `identities`, and how many more there are.
pub(super) fn names(identities: &[Uri]) -> impl Display {
    fmt::from_fn(move |f| {
        let first = Vec::from_iter(identities.iter().take(MAX_NAMES).map(Uri::as_str));
        f.write_str(&first.join(", "))?;
        match identities.len() - first.len() {
            0 => Ok(()),
            more => write!(f, " and {more} more"),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trouble_is_repeated_hourly_and_only_so_many_are_kept() {
        let (journal, start) = (Journal::default(), Instant::now());
        let is_due = |seconds| journal.is_due("a".into(), start + Duration::from_secs(seconds));
        assert_eq!(
            [0, 3599, 3600, 3601].map(is_due),
            [true, false, true, false]
        );
        assert!((0..MAX_TOPICS).all(|n| journal.is_due(n.to_string(), start)));
        assert!(journal.topics().len() <= MAX_TOPICS);
    }
}
