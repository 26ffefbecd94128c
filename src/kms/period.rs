//! Key periods: the stretches of time for which users' keys hold (TS 33.180 F.2.1).

use std::fmt;
use std::ops::Range;

use jiff::{SignedDuration, Timestamp};

use crate::base::time::UNIX_EPOCH;

/// How much later a period lies for a KMS that counts from 1970.
pub(super) const EPOCH_SHIFT: SignedDuration = SignedDuration::from_secs(UNIX_EPOCH);

/// From 2015, before Release 13, to 2050, in Unix time.
pub(crate) const PLAUSIBLE: Range<i64> = 1_420_070_400..2_524_608_000;

/// The number of a key period. It means something only with a KMS's [`Schedule`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Period(u64);

impl Period {
    /// The number, as `KeyPeriodNo` gives it.
    pub fn number(self) -> u64 {
        self.0
    }

    /// The period after this one.
    pub fn next(self) -> Option<Self> {
        self.0.checked_add(1).map(Self)
    }
}

impl From<u64> for Period {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl From<Period> for u64 {
    fn from(period: Period) -> Self {
        period.0
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How a KMS cuts time into key periods. The default is 30 days each, with no offset.
///
/// Seconds are counted from 1900 without the wrap that NTP has in 2036.
///
/// ```
/// let period = gktp::kms::Schedule::default().period_at("2014-01-26T10:07:14Z".parse()?);
/// assert_eq!(period, Some(1388.into()));
/// # Ok::<(), jiff::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Schedule {
    length: u64,
    offset: u64,
}

impl Schedule {
    /// From `UserKeyPeriod` and `UserKeyOffset`, in seconds. `None` if the length is zero.
    ///
    /// The offset ought to be less than the length, but other vendors' data has it greater.
    pub fn new(length: u64, offset: u64) -> Option<Self> {
        (length > 0).then_some(Self { length, offset })
    }

    /// The seconds in each period.
    pub fn length(self) -> u64 {
        self.length
    }

    /// The seconds from 1900 to the start of period 0.
    pub fn offset(self) -> u64 {
        self.offset
    }

    /// The period in which `time` lies; `None` before period 0.
    pub fn period_at(self, time: Timestamp) -> Option<Period> {
        // `as_second` rounds towards 1970, which is upwards for earlier times.
        let seconds = time.as_second() - i64::from(time.subsec_nanosecond() < 0) + UNIX_EPOCH;
        let elapsed = u64::try_from(seconds).ok()?.checked_sub(self.offset)?;
        Some(Period(elapsed / self.length))
    }

    /// The first moment of `period`; `None` if that is after the year 9999.
    pub fn start(self, period: Period) -> Option<Timestamp> {
        let seconds = period
            .0
            .checked_mul(self.length)?
            .checked_add(self.offset)?;
        Timestamp::from_second(i64::try_from(seconds).ok()? - UNIX_EPOCH).ok()
    }

    /// The first moment after `period`; `None` if that is after the year 9999.
    pub fn end(self, period: Period) -> Option<Timestamp> {
        self.start(period.next()?)
    }

    /// The number that the period of `time` has for a KMS that counts from 1970, not from 1900.
    pub(crate) fn period_from_1970(self, time: Timestamp) -> Option<Period> {
        self.period_at(time.checked_sub(EPOCH_SHIFT).ok()?)
    }

    /// Whether `period` makes sense only if it is counted from 1970.
    pub(crate) fn suggests_1970(self, period: Period) -> bool {
        let span = self.start(period).zip(self.end(period));
        span.is_some_and(|(start, end)| {
            let is_plausible = |shift: i64| {
                start.as_second() + shift < PLAUSIBLE.end
                    && PLAUSIBLE.start < end.as_second() + shift
            };
            !is_plausible(0) && is_plausible(UNIX_EPOCH)
        })
    }
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            length: 30 * 24 * 60 * 60,
            offset: 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn period(length: u64, offset: u64, time: &str) -> Option<u64> {
        let schedule = Schedule::new(length, offset).unwrap();
        schedule.period_at(time.parse().unwrap()).map(u64::from)
    }

    #[test]
    fn periods_run_on_through_the_ntp_wrap() {
        assert_eq!(period(1, 0, "2036-02-07T06:28:15Z"), Some((1 << 32) - 1));
        assert_eq!(period(1, 0, "2036-02-07T06:28:16Z"), Some(1 << 32));
    }

    #[test]
    fn a_period_holds_its_start_but_not_its_end() {
        assert_eq!(period(86_400, 3600, "1900-01-01T00:59:59.5Z"), None);
        assert_eq!(period(86_400, 3600, "1900-01-01T01:00:00Z"), Some(0));
        assert_eq!(period(86_400, 3600, "1900-01-02T00:59:59.5Z"), Some(0));
        assert_eq!(period(86_400, 3600, "1900-01-02T01:00:00Z"), Some(1));

        let end = Schedule::new(86_400, 3600).unwrap().end(Period(0));
        assert_eq!(end.unwrap().to_string(), "1900-01-02T01:00:00Z");
    }

    #[test]
    fn only_a_period_before_any_kms_suggests_1970() {
        let (monthly, at) = (Schedule::default(), "2026-09-21T14:13:20Z".parse().unwrap());
        assert_eq!(monthly.period_from_1970(at), Some(Period(690)));
        let suggests = [0, 690, 1388, 1542, u64::MAX].map(|it| monthly.suggests_1970(Period(it)));
        assert_eq!(suggests, [false, true, false, false, false]);
        assert!(!Schedule::new(1 << 33, 0).unwrap().suggests_1970(Period(0)));
    }

    #[test]
    fn extremes_do_not_overflow() {
        assert_eq!(Schedule::new(0, 0), None);
        assert_eq!(period(u64::MAX, 0, "2026-01-01T00:00:00Z"), Some(0));
        assert_eq!(period(1, u64::MAX, "2026-01-01T00:00:00Z"), None);
        assert_eq!(Schedule::default().end(Period(u64::MAX)), None);
        assert_eq!(Schedule::default().start(Period(u64::MAX)), None);
    }
}
