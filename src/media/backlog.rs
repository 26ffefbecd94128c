//! A stretch of the capture that waits, so that the keys and names which follow it are known.

use std::ops::Range;

use memchr::memmem;

use super::rtp::Rtp;
use crate::capture::{Frame, Packet, Transport};
use crate::sip;

/// The size of a stretch. Two are held at a time.
const MAX_SIZE: usize = 8 << 20;

#[derive(Default)]
pub(super) struct Backlog {
    pub(super) items: Vec<Item>,
    /// What the ranges of the items point into.
    pub(super) octets: Vec<u8>,
    pub(super) ip_headers: Vec<usize>,
    /// The control packets that were decrypted.
    pub(super) clear: Vec<u8>,
    /// It counts what is not kept too, so that the results do not depend on what is to be written.
    size: usize,
}

pub(super) enum Item {
    /// A SIP message with a session description.
    Sip {
        frame: u64,
        octets: Range<usize>,
    },
    Datagram(Datagram),
    /// It follows the items that it completes.
    Frame {
        frame: Frame<'static>,
        octets: Range<usize>,
        ip_headers: Range<usize>,
    },
}

/// One that looks like RTP or RTCP.
pub(super) struct Datagram {
    pub(super) packet: Packet,
    pub(super) is_cut: bool,
    pub(super) octets: Range<usize>,
    pub(super) clear: Option<Range<usize>>,
}

impl Backlog {
    /// Keeps a datagram or SIP message, if it has to do with media.
    pub(super) fn add_payload(&mut self, payload: &[u8], packet: Packet, is_cut: bool) {
        let item = if packet.transport == Transport::Udp && Rtp::parse(payload).is_some() {
            Item::Datagram(Datagram {
                packet,
                is_cut,
                octets: append(&mut self.octets, payload),
                clear: None,
            })
        } else if sip::starts_message(payload) && memmem::find(payload, b"\nm=").is_some() {
            Item::Sip {
                frame: packet.frame,
                octets: append(&mut self.octets, payload),
            }
        } else {
            return;
        };
        self.size += size_of::<Item>() + payload.len();
        self.items.push(item);
    }

    pub(super) fn add_frame(&mut self, frame: Frame<'_>, ip_headers: &[usize], is_wanted: bool) {
        self.size += size_of::<Item>() + frame.data.len();
        if is_wanted {
            self.items.push(Item::Frame {
                frame: frame.with_data(&[]),
                octets: append(&mut self.octets, frame.data),
                ip_headers: append(&mut self.ip_headers, ip_headers),
            });
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.size >= MAX_SIZE
    }

    pub(super) fn clear(&mut self) {
        self.items.clear();
        self.octets.clear();
        self.ip_headers.clear();
        self.clear.clear();
        self.size = 0;
    }
}

fn append<T: Copy>(store: &mut Vec<T>, values: &[T]) -> Range<usize> {
    store.extend(values);
    store.len() - values.len()..store.len()
}
