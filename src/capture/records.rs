//! Data that another program has taken out of its packets, and labelled with their addresses.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use jiff::Timestamp;

use super::packet::{Moment, Packet, Transport};

pub(super) struct Record<'a> {
    pub(super) packet: Packet,
    pub(super) data: &'a [u8],
}

impl<'a> Record<'a> {
    /// A record of Wireshark's "Export PDUs", in which it saves what it has decrypted, and the
    /// name of the dissector that it is meant for.
    pub(super) fn exported(mut rest: &'a [u8], moment: Moment) -> Option<(Self, &'a [u8])> {
        let (mut packet, mut dissector) = (Packet::between_unknown(moment), &[][..]);
        loop {
            let (&[_, tag, high, low], after) = rest.split_first_chunk()?;
            let value;
            (value, rest) = after.split_at_checked(u16::from_be_bytes([high, low]).into())?;
            match (tag, value) {
                (0, _) => return Some((Self { packet, data: rest }, dissector)),
                (12, _) => dissector = value,
                (20 | 22, _) => packet.from.set_ip(address(value)?),
                (21 | 23, _) => packet.to.set_ip(address(value)?),
                (24, [.., 1]) => packet.transport = Transport::Sctp,
                (24, [.., 3]) => packet.transport = Transport::Udp,
                (25, &[.., high, low]) => packet.from.set_port(u16::from_be_bytes([high, low])),
                (26, &[.., high, low]) => packet.to.set_port(u16::from_be_bytes([high, low])),
                _ => {}
            }
        }
    }

    /// What a capture agent sends to its collector in version 3 of HEP, which came in `outer`.
    pub(super) fn hep(message: &'a [u8], outer: Packet) -> Option<Self> {
        let mut rest = message.get(6..hep_length(message)?)?;
        let (mut packet, mut data, mut seconds, mut micros) = (outer, None, None, 0);
        while let Some(&[v, w, s, t, high, low]) = rest.first_chunk() {
            let chunk;
            (chunk, rest) = rest.split_at_checked(u16::from_be_bytes([high, low]).into())?;
            let value = chunk.get(6..)?;
            // With its vendor before it, so that no vendor's own chunk is taken for one of these.
            match (u32::from_be_bytes([v, w, s, t]), value) {
                (2, [6]) => packet.transport = Transport::Tcp,
                (2, [17]) => packet.transport = Transport::Udp,
                (2, [132]) => packet.transport = Transport::Sctp,
                (3 | 5, _) => packet.from.set_ip(address(value)?),
                (4 | 6, _) => packet.to.set_ip(address(value)?),
                (7, &[high, low]) => packet.from.set_port(u16::from_be_bytes([high, low])),
                (8, &[high, low]) => packet.to.set_port(u16::from_be_bytes([high, low])),
                (9, &[a, b, c, d]) => seconds = Some(u32::from_be_bytes([a, b, c, d])),
                (10, &[a, b, c, d]) => micros = u32::from_be_bytes([a, b, c, d]),
                (15, _) => data = Some(value),
                _ => {}
            }
        }
        let time = |seconds| {
            Timestamp::from_microsecond(1_000_000 * i64::from(seconds) + i64::from(micros)).ok()
        };
        packet.time = seconds.and_then(time).or(outer.time);
        Some(Self {
            packet,
            data: data?,
        })
    }
}

/// The length of the HEP message that `data` begins with.
pub(super) fn hep_length(data: &[u8]) -> Option<usize> {
    let len = u16::from_be_bytes(*data.strip_prefix(b"HEP3")?.first_chunk()?);
    (len >= 6).then_some(len.into())
}

fn address(octets: &[u8]) -> Option<IpAddr> {
    let four = <[u8; 4]>::try_from(octets).map(IpAddr::from);
    four.or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from))
        .ok()
}

impl Packet {
    /// A packet of TCP whose addresses are yet to be filled in.
    pub(crate) fn between_unknown(Moment { frame, time }: Moment) -> Self {
        let nowhere = SocketAddr::new(Ipv4Addr::UNSPECIFIED.into(), 0);
        Self {
            frame,
            time,
            from: nowhere,
            to: nowhere,
            transport: Transport::Tcp,
        }
    }
}

/// Wireshark exports a message of a TCP stream once as the stream's data, and once more as SIP.
#[derive(Default)]
pub(super) struct Repeats {
    dissector: Vec<u8>,
    time: Option<Timestamp>,
    data: Vec<u8>,
}

impl Repeats {
    /// Whether `record` only repeats part of the one before it.
    pub(super) fn is_repeat(&mut self, record: &Record<'_>, dissector: &[u8]) -> bool {
        let is_repeat = dissector != self.dissector
            && record.packet.time == self.time
            && memchr::memmem::find(&self.data, record.data).is_some();
        if !is_repeat {
            dissector.clone_into(&mut self.dissector);
            record.data.clone_into(&mut self.data);
            self.time = record.packet.time;
        }
        is_repeat
    }
}

/// What Wireshark shows beside the octets of a frame. The other frames that went into it may have
/// been filtered out.
#[derive(Default)]
pub(crate) struct Reassembled {
    /// The IP payload that the frame completes.
    pub(crate) datagram: Option<Vec<u8>>,
    /// The part of a TCP stream that ends within the frame.
    pub(crate) stream: Option<Vec<u8>>,
    /// The plaintext of its TLS records.
    pub(crate) decrypted: Vec<Vec<u8>>,
}

/// How much of the start of `part` is the end of `whole`.
pub(crate) fn overlap(whole: &[u8], part: &[u8]) -> Option<usize> {
    /// A shorter match may be chance.
    const CERTAIN: usize = 16;
    let is_end = |&len: &usize| whole.ends_with(&part[..len]);
    let len = (1..=part.len().min(whole.len())).rev().find(is_end)?;
    (len >= CERTAIN || crate::sip::may_start_message(&part[len..])).then_some(len)
}
