//! Keys and messages count in whole seconds.

use jiff::Timestamp;

/// Drops the fraction of a second.
pub fn whole_second(time: Timestamp) -> Timestamp {
    Timestamp::from_second(time.as_second()).unwrap_or(time)
}
