//! When to fetch again.

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;

use super::client::Fetched;

const SHORTEST: Duration = Duration::from_secs(1);
/// The longest wait after a success, and so for news of a revocation.
const LONGEST: Duration = Duration::from_hours(1);
const LONGEST_BACK_OFF: Duration = Duration::from_mins(1);
/// How often in each key period to fetch, where that is short.
const PER_PERIOD: u64 = 4;

/// How the fetches of a long-running program have gone, and how long it should wait for the next.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Renewal {
    last_success: Option<Timestamp>,
    next_attempt: Option<Timestamp>,
    failures_in_a_row: u32,
    failures: u64,
    successes: u64,
    #[serde(skip)]
    interval: Option<Duration>,
    #[serde(skip)]
    keys_end: Option<Timestamp>,
}

impl Renewal {
    /// Notes a fetch that ended at the time `now`, and returns the wait for the next: a quarter of the
    /// key period, and at most an hour.
    pub fn succeeded(&mut self, fetched: &Fetched, now: Timestamp) -> Duration {
        let period = fetched.certificate().schedule().length();
        self.note_success(period, fetched.last_until(), now)
    }

    /// Notes a fetch that failed at the time `now`, and returns the wait for the next. It doubles from
    /// a second up to a minute, or up to the wait after a success if that is shorter.
    pub fn failed(&mut self, now: Timestamp) -> Duration {
        let doubled = SHORTEST.saturating_mul(2_u32.saturating_pow(self.failures_in_a_row));
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        self.failures += 1;
        self.wait(doubled.min(LONGEST_BACK_OFF), now)
    }

    /// When a fetch last succeeded.
    pub fn last_success(&self) -> Option<Timestamp> {
        self.last_success
    }

    /// How many fetches have failed since then.
    pub fn failures_in_a_row(&self) -> u32 {
        self.failures_in_a_row
    }

    /// How many fetches have succeeded.
    pub fn successes(&self) -> u64 {
        self.successes
    }

    /// How many fetches have failed.
    pub fn failures(&self) -> u64 {
        self.failures
    }

    fn note_success(&mut self, period: u64, keys_end: Timestamp, now: Timestamp) -> Duration {
        self.interval = Some(Duration::from_secs(period / PER_PERIOD).max(SHORTEST));
        (self.last_success, self.keys_end) = (Some(now), Some(keys_end));
        self.failures_in_a_row = 0;
        self.successes += 1;
        self.wait(LONGEST, now)
    }

    fn wait(&mut self, most: Duration, now: Timestamp) -> Duration {
        // A KMS that refuses the future gives the next keys at the moment that these end.
        let left = self
            .keys_end
            .and_then(|end| now.duration_until(end).try_into().ok());
        let wait = [self.interval, left]
            .into_iter()
            .flatten()
            .fold(most, Duration::min);
        self.next_attempt = now.checked_add(wait).ok();
        wait
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn backs_off_but_never_sleeps_past_the_end_of_the_keys() {
        let at = |second| Timestamp::from_second(second).unwrap();
        let mut renewal = Renewal::default();
        let waits = [0; 8].map(|now| renewal.failed(at(now)).as_secs());
        assert_eq!(waits, [1, 2, 4, 8, 16, 32, 60, 60]);

        for (period, end, wait) in [
            (2_592_000, 9000, 3600),
            (2_592_000, 70, 70),
            (2, 9, 1),
            (40, 99, 10),
        ] {
            assert_eq!(renewal.note_success(period, at(end), at(0)).as_secs(), wait);
        }
        let waits = [0, 1, 3, 7, 15, 96, 100].map(|now| renewal.failed(at(now)).as_secs());
        assert_eq!(waits, [1, 2, 4, 8, 10, 3, 10]);
        assert_eq!(
            (
                renewal.failures(),
                renewal.failures_in_a_row(),
                renewal.successes()
            ),
            (15, 7, 4)
        );
    }
}
