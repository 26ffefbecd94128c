//! The caller's sink, with the counts that all transports add to.

use super::packet::{Packet, Transport};
use super::records::Record;
use super::sink::{Sink, Trouble};
use super::unread::Counts;
use crate::sip;

/// Where reassembled data goes.
pub(super) struct Output<'s> {
    pub(super) sink: &'s mut dyn Sink,
    pub(super) counts: &'s mut Counts,
}

impl Output<'_> {
    /// Hands on a datagram, a SIP message, or what there is of one.
    pub(super) fn payload(&mut self, payload: &[u8], packet: Packet, incomplete: bool) {
        self.counts.has_seen_sip = self.counts.has_seen_sip || sip::starts_message(payload);
        self.sink.payload(payload, packet, incomplete);
    }

    /// Hands on a message that a capture agent has copied. It may have copied only a segment.
    pub(super) fn record(&mut self, record: &Record<'_>) {
        let lengths = sip::lengths(record.data);
        let is_part = lengths.is_none_or(|(header, body)| body > record.data.len() - header);
        self.payload(
            record.data,
            record.packet,
            is_part && record.packet.transport == Transport::Tcp,
        );
    }

    pub(super) fn lost(&mut self, packet: Packet, what: String) {
        self.sink.trouble(Some(packet), Trouble::Lost(what));
    }
}
