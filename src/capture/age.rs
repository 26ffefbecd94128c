//! How old reassembly state is, so that the oldest can be given up first.

use jiff::Timestamp;

/// Whole seconds between two times of capture; zero if either is unknown.
pub(super) fn seconds_between(earlier: Option<Timestamp>, later: Option<Timestamp>) -> i64 {
    (earlier.zip(later)).map_or(0, |(earlier, later)| {
        later.duration_since(earlier).as_secs()
    })
}

/// The median of some frame numbers. When memory is short, the state that was last used at or
/// before this frame is given up.
pub(super) fn median(frames: impl Iterator<Item = u64>) -> u64 {
    let mut frames: Vec<_> = frames.collect();
    frames.sort_unstable();
    frames
        .get(frames.len().saturating_sub(1) / 2)
        .copied()
        .unwrap_or_default()
}
