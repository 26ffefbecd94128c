//! One talker's speech as an `.awb` file: in order, each frame once, with the gaps kept.

use std::collections::VecDeque;

use super::amr::{self, Frame, Packing};
use super::rtp::Rtp;
use super::sdp::Codec;

/// How many frames wait for those that were overtaken: 1.28 s.
const WINDOW: usize = 64;
/// The longest gap in frames: a minute. A greater step of the timestamp begins a new count.
const MAX_GAP: i64 = 3000;

pub(super) struct Recording {
    /// The next octets of the file.
    pub(super) ready: Vec<u8>,
    /// Some have been handed on.
    pub(super) is_begun: bool,
    /// Sorted by slot, which counts steps of 20 ms.
    waiting: VecDeque<(i64, Frame)>,
    /// The slot after the last that was written.
    next: Option<i64>,
    newest: Option<Newest>,
    /// The last payload type, and what the SDP says of it.
    codec: Option<(u8, Option<Codec>)>,
    packing: Option<Packing>,
    /// Packets of AMR-WB less those that should have been and were not.
    balance: i64,
}

/// The packet with the highest sequence number.
#[derive(Clone, Copy)]
struct Newest {
    sequence: u16,
    timestamp: u32,
    slot: i64,
}

impl Recording {
    pub(super) fn new() -> Self {
        Self {
            ready: amr::MAGIC.into(),
            is_begun: false,
            waiting: VecDeque::new(),
            next: None,
            newest: None,
            codec: None,
            packing: None,
            balance: 0,
        }
    }

    /// Takes a packet in clear. `codec` looks up what the SDP says of its payload type.
    pub(super) fn add(&mut self, packet: Rtp<'_>, codec: impl FnOnce() -> Option<Codec>) {
        let kind = packet.payload_type();
        self.codec.take_if(|last| last.0 != kind);
        let expected = match self.codec.get_or_insert_with(|| (kind, codec())).1 {
            Some(Codec::AmrWb(packing)) => Some(packing),
            Some(Codec::Other) => return,
            None => self.packing,
        };
        let unpack = |payload| {
            let packing = Packing::of(payload, expected)?;
            Some((packing, packing.frames(payload)?))
        };
        let Some((packing, frames)) = packet.payload().and_then(unpack) else {
            self.balance -= 1;
            return;
        };
        self.balance += 1;
        self.packing = Some(packing);
        for (slot, frame) in (self.slot(packet)..).zip(frames) {
            self.place(slot, frame);
        }
    }

    /// Writes the frames that still wait. Tells whether the stream was AMR-WB, since now and then a
    /// packet of another codec passes for it.
    pub(super) fn finish(&mut self) -> bool {
        while !self.waiting.is_empty() {
            self.write_first();
        }
        self.balance > 0
    }

    /// The slot of the packet's first frame.
    fn slot(&mut self, packet: Rtp<'_>) -> i64 {
        let (sequence, timestamp) = (packet.sequence(), packet.timestamp());
        let (slot, is_newest) = self.newest.map_or((0, true), |newest| {
            let ticks = i64::from(timestamp.wrapping_sub(newest.timestamp) as i32);
            let step = (ticks + amr::TICKS / 2).div_euclid(amr::TICKS);
            let is_later = sequence.wrapping_sub(newest.sequence) as i16 > 0;
            // Redundancy may start a later packet a few frames earlier, but no more than that.
            let least = if is_later {
                -(WINDOW as i64) / 4
            } else {
                -MAX_GAP
            };
            match (least..=MAX_GAP).contains(&step) {
                true => (newest.slot + step, is_later || step > 0),
                false => (self.waiting.back().map_or(0, |last| last.0 + 1), true),
            }
        });
        if is_newest {
            self.newest = Some(Newest {
                sequence,
                timestamp,
                slot,
            });
        }
        slot
    }

    fn place(&mut self, slot: i64, frame: Frame) {
        if self.next.is_some_and(|next| slot < next) {
            return;
        }
        match self.waiting.iter().rposition(|other| other.0 <= slot) {
            Some(at) if self.waiting[at].0 == slot => {
                let held = &mut self.waiting[at].1;
                if frame.worth() > held.worth() {
                    *held = frame;
                }
            }
            before => (self.waiting).insert(before.map_or(0, |at| at + 1), (slot, frame)),
        }
        if self.waiting.len() == WINDOW {
            self.write_first();
        }
    }

    fn write_first(&mut self) {
        if let Some((slot, frame)) = self.waiting.pop_front() {
            let gap = self.next.map_or(0, |next| slot - next) as usize;
            self.ready.resize(self.ready.len() + gap, amr::NO_DATA);
            self.ready.extend(frame.stored());
            self.next = Some(slot + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each packet is a sequence number, a timestamp, and letters for its frames. A dot is no data.
    fn record(packets: impl IntoIterator<Item = (u16, u32, &'static str)>) -> String {
        let mut recording = Recording::new();
        for (sequence, timestamp, letters) in packets {
            let header = [&[0x80, 97], &sequence.to_be_bytes()[..]].concat();
            let mut packet = [&header, &timestamp.to_be_bytes()[..], &[0, 0, 0, 1, 0xf0]].concat();
            packet.extend(
                letters
                    .bytes()
                    .map(|it| if it == b'.' { 0xfc } else { 0xcc }),
            );
            *packet.last_mut().unwrap() &= 0x7f;
            packet.extend(letters.replace('.', "").bytes().flat_map(|it| [it; 5]));
            recording.add(Rtp::parse(&packet).unwrap(), || None);
        }
        assert!(recording.finish());
        let (mut rest, mut heard) = (&recording.ready[amr::MAGIC.len()..], String::new());
        while let Some(header) = rest.split_off_first() {
            heard.push(match header {
                0x4c => rest.split_off(..5).unwrap()[0].into(),
                0x7c => '.',
                _ => panic!("{header:x}"),
            });
        }
        heard
    }

    #[test]
    fn puts_frames_in_order_and_keeps_the_gaps() {
        let before_wrap = 0_u32.wrapping_sub(320);
        let packets = [
            (0, 0, "b"),
            (65535, before_wrap, "a"),
            (3, 1600, "ef"),
            (1, 320, "c"),
            (1, 320, "c"),
        ];
        assert_eq!(record(packets), "abc...ef");
    }

    #[test]
    fn a_repeated_frame_fills_a_hole_and_makes_none() {
        assert_eq!(
            record([(1, 0, "a."), (2, 0, ".bc"), (4, 960, "de")]),
            "abcde"
        );
    }

    #[test]
    fn a_new_count_of_time_makes_no_gap_and_loses_no_frame() {
        let packets = [
            (1, 90_000, "a"),
            (2, 0, "b"),
            (3, 1 << 30, "c"),
            (4, (1 << 30) + 640, "d"),
        ];
        assert_eq!(record(packets), "abc.d");
    }

    #[test]
    fn a_packet_that_comes_too_late_is_lost() {
        let others = (2..100).map(|number| (number, 320 * u32::from(number), "x"));
        let packets = [(0, 0, "a")]
            .into_iter()
            .chain(others)
            .chain([(1, 320, "b")]);
        assert_eq!(record(packets), format!("a.{}", "x".repeat(98)));
    }
}
