//! What the sequence numbers of a flow tell: how many packets are lost, and whether it is RTP.

use std::ops::Range;

/// Steps beyond these begin a new count (RFC 3550 A.1).
const STEPS: Range<i16> = -100..3000;
/// So many steps of one show that a flow is RTP, and no other UDP that looks like it.
const PROBATION: u8 = 2;

#[derive(Default)]
pub(super) struct Sequence {
    highest: Option<u16>,
    in_order: u8,
}

impl Sequence {
    /// By how many the packet with `number` raises the count of those that are missing.
    pub(super) fn follow(&mut self, number: u16) -> i64 {
        let step = (self.highest).map(|highest| number.wrapping_sub(highest) as i16);
        let step = step.filter(|step| STEPS.contains(step));
        if step.is_none_or(|step| step > 0) {
            self.highest = Some(number);
        }
        self.in_order = self.in_order.saturating_add(u8::from(step == Some(1)));
        match step {
            None | Some(0) => 0,
            Some(..0) => -1,
            Some(step) => i64::from(step) - 1,
        }
    }

    pub(super) fn is_rtp(&self) -> bool {
        self.in_order >= PROBATION
    }
}
