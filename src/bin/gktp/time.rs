//! TIME on the command line, and the one place that reads the clock.

use std::str::FromStr;

use jiff::tz::TimeZone;
use jiff::{Span, Timestamp, civil};

/// RFC 3339, a date (midnight UTC), `now`, or a distance from now such as `+1h` or `-30d`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Time(Timestamp);

/// The time that the user gave, or else the present.
pub(crate) fn at(time: Option<Time>) -> Timestamp {
    time.map_or_else(now, Time::timestamp)
}

/// The present, in the whole seconds that keys and messages count in.
pub(crate) fn now() -> Timestamp {
    whole_seconds(Timestamp::now())
}

/// A stretch of time whose ends may be open.
pub(crate) fn span(from: Option<Timestamp>, to: Option<Timestamp>) -> String {
    match (from, to) {
        (Some(from), Some(to)) => format!("{from} to {to}"),
        (Some(from), None) => format!("from {from}"),
        (None, Some(to)) => format!("until {to}"),
        (None, None) => "no time limit".to_owned(),
    }
}

fn whole_seconds(time: Timestamp) -> Timestamp {
    Timestamp::from_second(time.as_second()).unwrap_or(time)
}

impl Time {
    pub(crate) fn timestamp(self) -> Timestamp {
        self.0
    }

    fn parse(text: &str, now: Timestamp) -> Result<Timestamp, &'static str> {
        const FORMS: &str =
            "expected a time (2026-09-21T14:13:20Z), a date (2026-09-21), +1h, -30d or now";
        const RANGE: &str = "the time must lie between 1970 and 9999";

        let time = if text.eq_ignore_ascii_case("now") {
            Ok(now)
        } else if text.starts_with(['+', '-']) {
            let span: Span = text.parse().map_err(|_| FORMS)?;
            let time = now.to_zoned_datetime(TimeZone::UTC).checked_add(span);
            time.map(|time| time.timestamp())
        } else if let Ok(time) = text.parse() {
            Ok(time)
        } else if text.parse::<civil::DateTime>().is_ok() && text.contains([':', 'T', 't', ' ']) {
            // Local time or UTC? A wrong guess would activate a key hours early or late.
            return Err("the time needs a zone: add Z for UTC, or an offset such as +02:00");
        } else {
            let date: civil::Date = text.parse().map_err(|_| FORMS)?;
            TimeZone::UTC.to_timestamp(date.into())
        };
        let time = time.ok().filter(|&time| time >= Timestamp::UNIX_EPOCH);
        time.map(whole_seconds).ok_or(RANGE)
    }
}

impl FromStr for Time {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text.trim(), now()).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<String, &'static str> {
        Time::parse(text, "2026-09-21T14:00:00Z".parse().unwrap()).map(|time| time.to_string())
    }

    #[test]
    fn reads_each_form() {
        for (text, expected) in [
            ("2040-01-02T03:04:05.9+02:00", "2040-01-02T01:04:05Z"),
            ("2040-01-02 03:04z", "2040-01-02T03:04:00Z"),
            ("2040-01-02", "2040-01-02T00:00:00Z"),
            ("now", "2026-09-21T14:00:00Z"),
            ("+1h30m", "2026-09-21T15:30:00Z"),
            ("-30d", "2026-08-22T14:00:00Z"),
        ] {
            assert_eq!(parse(text).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn refuses_to_guess() {
        for (text, cause) in [
            ("2040-01-02T03:04:05", "needs a zone"),
            ("01/02/2040", "expected a time"),
            ("+1", "expected a time"),
            ("1969-12-31", "between 1970"),
            ("+9000y", "between 1970"),
        ] {
            assert!(parse(text).unwrap_err().contains(cause), "{text}");
        }
    }
}
