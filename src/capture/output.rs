//! The caller's sink, with the counts that all transports add to.

use super::packet::Packet;
use super::sink::{Sink, Trouble};
use crate::sip;

/// Where reassembled data goes.
pub(super) struct Output<'s> {
    pub(super) sink: &'s mut dyn Sink,
    pub(super) has_seen_sip: bool,
    pub(super) tls: Tally,
}

impl Output<'_> {
    /// Hands on a datagram, a SIP message, or what there is of one.
    pub(super) fn payload(&mut self, payload: &[u8], packet: Packet, incomplete: bool) {
        self.has_seen_sip = self.has_seen_sip || sip::starts_message(payload);
        self.sink.payload(payload, packet, incomplete);
    }

    pub(super) fn lost(&mut self, packet: Packet, what: String) {
        self.sink.trouble(Some(packet), Trouble::Lost(what));
    }
}

/// How often something happened, and in which frame first.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    count: u64,
    first: u64,
}

impl Tally {
    pub(super) fn add(&mut self, frame: u64) {
        self.first = if self.count == 0 {
            frame
        } else {
            self.first.min(frame)
        };
        self.count += 1;
    }

    pub(super) fn map<T>(self, describe: impl FnOnce(u64, u64) -> T) -> Option<T> {
        (self.count > 0).then(|| describe(self.count, self.first))
    }
}
