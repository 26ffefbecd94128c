//! TIME on the command line, and the one place that reads the clock.

use std::str::FromStr;

use gktp::time::whole_second;
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp, civil};

/// RFC 3339, a date (midnight UTC), `now`, or a distance from now such as `+1h` or `-30d`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Time {
    time: Timestamp,
    /// From the present, if it was given so.
    distance: Option<Span>,
}

/// The time that the user gave, or else the present.
pub(crate) fn at(time: Option<Time>) -> Timestamp {
    time.map_or_else(now, Time::timestamp)
}

/// The present, in the whole seconds that keys and messages count in.
pub(crate) fn now() -> Timestamp {
    whole_second(Timestamp::now())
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

impl Time {
    pub(crate) fn timestamp(self) -> Timestamp {
        self.time
    }

    /// The time if the present were `present`, as `--at` makes it.
    pub(crate) fn seen_from(self, present: Timestamp) -> Result<Timestamp, &'static str> {
        (self.distance).map_or(Ok(self.time), |distance| after(present, distance))
    }

    fn parse(text: &str, now: Timestamp) -> Result<Self, &'static str> {
        const FORMS: &str =
            "expected a time (2026-09-21T14:13:20Z), a date (2026-09-21), +1h, -30d or now";

        let relative = |distance| {
            let time = after(now, distance)?;
            let distance = Some(distance);
            Ok(Self { time, distance })
        };
        let in_utc = text.strip_suffix("UTC").or(text.strip_suffix("GMT"));
        let in_utc = in_utc.and_then(|time| format!("{}Z", time.trim_end()).parse().ok());
        let time = if text.eq_ignore_ascii_case("now") {
            return relative(Span::new());
        } else if text.starts_with(['+', '-']) {
            return relative(text.parse().map_err(|_| FORMS)?);
        } else if let Some(time) = in_utc.or(text.parse().ok()) {
            Some(time)
        } else if text.parse::<civil::DateTime>().is_ok() && text.contains([':', 'T', 't', ' ']) {
            // Local time or UTC? A wrong guess would activate a key hours early or late.
            return Err("the time needs a zone: add Z for UTC, or an offset such as +02:00");
        } else {
            let date: civil::Date = text.parse().map_err(|_| FORMS)?;
            TimeZone::UTC.to_timestamp(date.into()).ok()
        };
        Ok(Self {
            time: within_range(time)?,
            distance: None,
        })
    }
}

fn after(start: Timestamp, distance: Span) -> Result<Timestamp, &'static str> {
    let time = start.to_zoned_datetime(TimeZone::UTC).checked_add(distance);
    within_range(time.ok().map(|time| time.timestamp()))
}

fn within_range(time: Option<Timestamp>) -> Result<Timestamp, &'static str> {
    let time = time.filter(|&time| time >= Timestamp::UNIX_EPOCH);
    time.map(whole_second)
        .ok_or("the time must lie between 1970 and 9999")
}

impl FromStr for Time {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text.trim(), now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<String, &'static str> {
        Time::parse(text, "2026-09-21T14:00:00Z".parse().unwrap()).map(|it| it.time.to_string())
    }

    #[test]
    fn reads_each_form() {
        for (text, expected) in [
            ("2040-01-02T03:04:05.9+02:00", "2040-01-02T01:04:05Z"),
            ("2040-01-02 03:04z", "2040-01-02T03:04:00Z"),
            ("2040-01-02 03:04:05 UTC", "2040-01-02T03:04:05Z"),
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
