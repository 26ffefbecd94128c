//! The user messages in SCTP's DATA chunks (RFC 9260 3.3.1), each of which is one SIP message.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::output::Output;
use super::packet::Packet;

/// The most chunks that wait for the rest of their message; each has at most 64 KiB.
const MAX_WAITING: usize = 256;
const DATA: u8 = 0;
const BEGINS: u8 = 2;
const ENDS: u8 = 1;

struct Chunk {
    flags: u8,
    data: Vec<u8>,
    packet: Packet,
}

/// The chunks of unfinished messages, by direction and transmission sequence number.
#[derive(Default)]
pub(super) struct Associations(BTreeMap<(SocketAddr, SocketAddr, u32), Chunk>);

impl Associations {
    /// Takes what follows the common header of a packet.
    pub(super) fn chunks(&mut self, mut rest: &[u8], packet: Packet, out: &mut Output<'_>) {
        while let Some(&[kind, flags, high, low]) = rest.first_chunk()
            && let len @ 4.. = usize::from(u16::from_be_bytes([high, low]))
            && let Some(chunk) = rest.get(..len)
        {
            if let (DATA, Some((&[_, _, _, _, a, b, c, d, ..], data))) =
                (kind, chunk.split_first_chunk::<16>())
            {
                let data = data.to_vec();
                self.add(
                    u32::from_be_bytes([a, b, c, d]),
                    Chunk {
                        flags,
                        data,
                        packet,
                    },
                    out,
                );
            }
            rest = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
        }
    }

    /// Hands on the chunks that are still waiting, each by itself.
    pub(super) fn finish(&mut self, out: &mut Output<'_>) {
        for Chunk { data, packet, .. } in std::mem::take(&mut self.0).into_values() {
            if out.sink.wants(&data) {
                out.lost(
                    packet,
                    "the capture lacks a chunk of this SCTP message".to_owned(),
                );
                out.payload(&data, packet, true);
            }
        }
    }

    fn add(&mut self, number: u32, chunk: Chunk, out: &mut Output<'_>) {
        let packet = chunk.packet;
        let key = |number| (packet.from, packet.to, number);
        self.0.insert(key(number), chunk);
        // The nearest chunk with `flag`, if none is missing on the way to it.
        let edge = |flag: u8, step: i32| {
            let mut number = number;
            while self.0.get(&key(number))?.flags & flag == 0 {
                number = number.wrapping_add_signed(step);
            }
            Some(number)
        };
        if let Some((first, last)) = edge(BEGINS, -1).zip(edge(ENDS, 1)) {
            let numbers = (0..=last.wrapping_sub(first)).map(|n| first.wrapping_add(n));
            let chunks = numbers.filter_map(|number| self.0.remove(&key(number)));
            let message: Vec<u8> = chunks.flat_map(|chunk| chunk.data).collect();
            out.payload(&message, packet, false);
        } else if self.0.len() > MAX_WAITING {
            self.finish(out);
        }
    }
}
