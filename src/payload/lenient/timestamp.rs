//! When a message was made, allowing for peers that write Unix time where NTP time belongs.

use jiff::Timestamp;

use crate::kms::{Certificate, PLAUSIBLE, Period};
use crate::mikey::Time;

/// How near two times must be for one to bear the other out.
const NEAR: i64 = 24 * 60 * 60;

/// One way to read a timestamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reading {
    pub(crate) time: Timestamp,
    /// How it was written, unless as NTP time.
    pub(crate) fault: Option<&'static str>,
}

/// The ways to read a message's timestamp: the right one, and the wrong ones that are plausible.
#[derive(Clone, Debug, Default)]
pub(crate) struct Readings(Vec<Reading>);

impl Readings {
    /// The likeliest reading comes first.
    pub(crate) fn of(time: Option<&Time>) -> Self {
        let Some((ntp, value)) = time.and_then(|time| Some((time.timestamp()?, &time.value)))
        else {
            return Self::default();
        };
        let mut readings = vec![Reading {
            time: ntp,
            fault: None,
        }];
        if let Ok(value) = <[u8; 8]>::try_from(&**value) {
            let unix = [
                (i64::from_le_bytes(value), "little-endian Unix time"),
                (i64::from_be_bytes(value), "Unix time"),
                (
                    i64::from_be_bytes(value) >> 32,
                    "Unix time in NTP's place for seconds",
                ),
            ];
            let plausible = unix
                .into_iter()
                .filter(|(seconds, _)| PLAUSIBLE.contains(seconds));
            readings.extend(plausible.filter_map(|(seconds, fault)| {
                Some(Reading {
                    time: Timestamp::from_second(seconds).ok()?,
                    fault: Some(fault),
                })
            }));
        }
        if !PLAUSIBLE.contains(&ntp.as_second()) {
            readings.rotate_left(1);
        }
        Self(readings)
    }

    pub(crate) fn times(&self) -> impl Iterator<Item = Timestamp> {
        self.0.iter().map(|reading| reading.time)
    }

    /// The period that the timestamp most likely means.
    pub(crate) fn period(&self, kms: &Certificate) -> Option<Period> {
        self.times().find_map(|time| kms.period_at(time).ok())
    }

    /// Its number for a peer that counts periods from 1970.
    pub(crate) fn period_from_1970(&self, kms: &Certificate) -> Option<Period> {
        kms.schedule().period_from_1970(self.times().next()?)
    }

    /// The likeliest period, and then those that a peer is likely to have used in its place.
    pub(crate) fn periods(&self, kms: &Certificate) -> Vec<Period> {
        let mut periods: Vec<_> = self
            .times()
            .filter_map(|time| kms.period_at(time).ok())
            .collect();
        let meant = periods.first().map_or(0, |period| period.number());
        let near = [meant.saturating_sub(1), meant.saturating_add(1), 0].map(Period::from);
        for other in near.into_iter().chain(self.period_from_1970(kms)) {
            if !periods.contains(&other) {
                periods.push(other);
            }
        }
        periods
    }

    /// The reading that best fits the key period which was really used, and then another time
    /// in the same message.
    pub(crate) fn settle(
        &self,
        used: Option<(&Certificate, Period)>,
        other: Option<Timestamp>,
    ) -> Option<Reading> {
        let misfit = |reading: &&Reading| {
            let fits = used.is_some_and(|(kms, period)| kms.period_at(reading.time) == Ok(period));
            let distance = |other: Timestamp| (other.as_second() - reading.time.as_second()).abs();
            (!fits, other.is_none_or(|other| distance(other) > NEAR))
        };
        self.0.iter().min_by_key(misfit).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mikey::{Octets, TimeType};

    fn settle(value: &str, other: Option<&str>) -> (String, bool) {
        let time = Time {
            kind: TimeType::NTP_UTC,
            value: Octets(hex::decode(value).unwrap()),
        };
        let reading = Readings::of(Some(&time))
            .settle(None, other.map(|other| other.parse().unwrap()))
            .unwrap();
        (reading.time.to_string(), reading.fault.is_some())
    }

    #[test]
    fn unix_time_is_assumed_only_where_ntp_time_is_implausible() {
        assert_eq!(
            settle("ee5bba6300000000", None),
            ("2026-09-21T14:14:59Z".into(), false)
        );
        assert_eq!(
            settle("d68f5cd200000000", None),
            ("2014-01-26T10:07:14Z".into(), false)
        );
        for unix in ["803bb16a00000000", "6ab13b8000000000", "000000006ab13b80"] {
            let near = Some("2026-09-21T14:00:00Z");
            assert_eq!(settle(unix, near), ("2026-09-21T14:13:20Z".into(), true));
        }
        assert_eq!(
            settle("803bb16a00000000", None),
            ("2026-09-21T14:13:20Z".into(), true)
        );
    }
}
