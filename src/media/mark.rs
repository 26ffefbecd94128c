//! Places in a capture, and counts that remember where they began.

use std::fmt;

use jiff::{SignedDuration, Timestamp};

use crate::capture::Packet;

/// A frame, and when it was captured.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub(super) frame: u64,
    pub(super) time: Option<Timestamp>,
}

impl Mark {
    pub(super) fn of(packet: Packet) -> Self {
        let Packet { frame, time, .. } = packet;
        Self { frame, time }
    }

    /// Whether this lies more than `span` after `earlier`. Without times it does not.
    pub(super) fn is_past(self, earlier: Self, span: SignedDuration) -> bool {
        let times = earlier.time.zip(self.time);
        times.is_some_and(|(earlier, later)| earlier.duration_until(later) > span)
    }
}

/// When a MIKEY message came.
#[derive(Clone, Copy, Debug)]
pub(super) enum Arrival {
    Frame(u64),
    /// In another input than the capture.
    Elsewhere(Option<Timestamp>),
}

impl Arrival {
    pub(super) fn precedes(self, mark: Mark) -> bool {
        match self {
            Self::Frame(frame) => frame <= mark.frame,
            Self::Elsewhere(time) => time <= mark.time,
        }
    }

    pub(super) fn frame(self) -> Option<u64> {
        match self {
            Self::Frame(frame) => Some(frame),
            Self::Elsewhere(_) => None,
        }
    }
}

impl fmt::Display for Arrival {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Frame(frame) => write!(f, "in frame {frame}"),
            Self::Elsewhere(_) => f.write_str("outside the capture"),
        }
    }
}

/// A number of packets, and the frame of the first.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub(super) count: u64,
    first: u64,
}

impl Tally {
    pub(super) fn add(&mut self, mark: Mark) {
        let (count, first) = (1, mark.frame);
        self.absorb(Self { count, first });
    }

    pub(super) fn absorb(&mut self, other: Self) {
        if self.count == 0 || other.count > 0 && other.first < self.first {
            self.first = other.first;
        }
        self.count += other.count;
    }

    pub(super) fn any(self) -> Option<Self> {
        (self.count > 0).then_some(self)
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count {
            1 => write!(f, "the packet in frame {}", self.first),
            count => write!(f, "{count} packets from frame {} on", self.first),
        }
    }
}
