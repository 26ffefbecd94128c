//! Keys and messages count in whole seconds.

use jiff::Timestamp;

pub(crate) fn whole_second(time: Timestamp) -> Timestamp {
    Timestamp::from_second(time.as_second()).unwrap_or(time)
}
