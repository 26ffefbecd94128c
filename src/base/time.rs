//! Keys and messages count in whole seconds.

use jiff::Timestamp;

/// Drops the fraction of a second.
pub fn whole_second(time: Timestamp) -> Timestamp {
    Timestamp::from_second(time.as_second()).unwrap_or(time)
}

/// Seconds from 1900, where NTP and key periods begin, to 1970.
pub(crate) const UNIX_EPOCH: i64 = 2_208_988_800;

/// NTP's 32 bits of seconds wrap in 2036, so they are read as the 136 years from here, in 1968.
const FIRST_SECOND: i64 = (1 << 31) - UNIX_EPOCH;

/// The whole second of `at` as NTP counts it, if it lies between 1968 and 2104.
pub(crate) fn to_ntp(at: Timestamp) -> Option<u32> {
    let since_first = u32::try_from(at.as_second() - FIRST_SECOND).ok()?;
    Some(since_first.wrapping_add(1 << 31))
}

pub(crate) fn from_ntp(seconds: u32) -> Timestamp {
    let since_first = seconds.wrapping_sub(1 << 31);
    Timestamp::from_second(FIRST_SECOND + i64::from(since_first)).expect("a year before 2105")
}
