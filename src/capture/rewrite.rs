//! A frame with another UDP payload, and with the lengths and checksums that go with it.

use std::net::IpAddr;

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, PacketBuilder};
use pcap_parser::Linktype;

use super::packet::{Frame, Packet};

const UDP_HEADER: usize = 8;

/// A UDP datagram, and what is to stand in its place.
pub(crate) struct Replacement<'a> {
    pub(crate) packet: Packet,
    pub(crate) old: &'a [u8],
    /// No longer than `old`.
    pub(crate) new: &'a [u8],
}

impl Replacement<'_> {
    /// `frame` with the new payload, built in `out`. `ip_headers` are the offsets of its IP headers.
    ///
    /// Links and tunnels are kept where all their lengths and checksums can be mended. Otherwise,
    /// as in ESP or in the last of several fragments, the result is the bare IP datagram.
    pub(crate) fn apply<'o>(
        &self,
        frame: Frame<'_>,
        ip_headers: &[usize],
        out: &'o mut Vec<u8>,
    ) -> Frame<'o> {
        let link = match self.within(frame, ip_headers, out) {
            Some(()) => frame.link,
            None => self.bare(out),
        };
        Frame {
            moment: frame.moment,
            link,
            data: out,
            original: out.len() as u32,
            is_snapped: false,
        }
    }

    fn within(&self, frame: Frame<'_>, ip_headers: &[usize], out: &mut Vec<u8>) -> Option<()> {
        let inner = Ip::at(frame.data, *ip_headers.last()?)?;
        let start = inner.payload + UDP_HEADER;
        if !has_no_length(frame.link) || frame.data.get(start..inner.end)? != self.old {
            return None;
        }
        out.clear();
        out.extend(&frame.data[..start]);
        out.extend(self.new);
        // An outer checksum covers the inner ones.
        for (depth, &at) in ip_headers.iter().rev().enumerate() {
            let ip = Ip::at(frame.data, at).filter(|ip| ip.end == inner.end)?;
            ip.mend(out, depth > 0)?;
        }
        Some(())
    }

    fn bare(&self, out: &mut Vec<u8>) -> Linktype {
        const HOPS: u8 = 64;
        let v6 = |address| match address {
            IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            IpAddr::V6(address) => address.octets(),
        };
        let Packet { from, to, .. } = self.packet;
        let ip = match (from.ip(), to.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), HOPS)
            }
            (from, to) => PacketBuilder::ipv6(v6(from), v6(to), HOPS),
        };
        out.clear();
        // Only a payload that no datagram could have carried is refused. Its frame stays empty.
        let _ = ip.udp(from.port(), to.port()).write(out, self.new);
        Linktype::RAW
    }
}

/// Whether a link's header says nothing of the length of what follows.
fn has_no_length(link: Linktype) -> bool {
    matches!(
        link,
        Linktype::ETHERNET
            | Linktype::LINUX_SLL
            | Linktype::LINUX_SLL2
            | Linktype::NULL
            | Linktype::LOOP
            | Linktype::RAW
            | Linktype::IPV4
            | Linktype::IPV6
            | Linktype(12 | 14)
    )
}

/// The offsets in a frame of an IP packet that is no fragment.
struct Ip {
    start: usize,
    payload: usize,
    end: usize,
    is_v4: bool,
    protocol: IpNumber,
}

impl Ip {
    fn at(frame: &[u8], start: usize) -> Option<Self> {
        let header: &[u8; 20] = frame.get(start..)?.first_chunk()?;
        let number = |at: usize| usize::from(u16::from_be_bytes([header[at], header[at + 1]]));
        let (header_len, len, protocol) = match header[0] {
            first @ 0x45..=0x4f if number(6) & 0x3fff == 0 => {
                (4 * usize::from(first & 15), number(2), header[9])
            }
            0x60..=0x6f => (40, 40 + number(4), header[6]),
            _ => return None,
        };
        Some(Self {
            start,
            payload: start + header_len,
            end: start + len,
            is_v4: header[0] < 0x60,
            protocol: IpNumber(protocol),
        })
    }

    /// Makes this packet end where `frame` now does.
    fn mend(&self, frame: &mut [u8], is_tunnel: bool) -> Option<()> {
        let (before, packet) = frame.split_at_mut_checked(self.start)?;
        let len = packet.len();
        let (header, payload) = packet.split_at_mut_checked(self.payload - self.start)?;
        match (self.protocol, &*payload) {
            (IpNumber::UDP, [_, _, _, _, _, _, _, _, inner @ ..]) => {
                if is_tunnel && matches!(inner, [0x30..=0x37, 0xff, _, _, _, _, _, _, ..]) {
                    set_length(payload, UDP_HEADER + 2, inner.len() - 8);
                }
                set_length(payload, 4, payload.len());
                let addresses = if self.is_v4 { 12..20 } else { 8..40 };
                let pseudo_header = Sum16BitWords::new()
                    .add_slice(&header[addresses])
                    .add_4bytes([0, IpNumber::UDP.0, payload[4], payload[5]]);
                set_checksum(payload, 6, pseudo_header);
            }
            (IpNumber::GRE, [0x80..=0xff, _, _, _, _, _, ..]) if is_tunnel => {
                set_checksum(payload, 4, Sum16BitWords::new());
            }
            (IpNumber::GRE | IpNumber::IPV4 | IpNumber::IPV6, _) if is_tunnel => {}
            _ => return None,
        }
        if self.is_v4 {
            set_length(header, 2, len);
            header[10..12].fill(0);
            let sum = Sum16BitWords::new().add_slice(header).ones_complement();
            header[10..12].copy_from_slice(&sum.to_ne_bytes());
        } else {
            set_length(header, 4, payload.len());
        }
        if let Some(pppoe @ [0x88, 0x64, 0x11, 0, ..]) = before.last_chunk_mut::<10>() {
            set_length(pppoe, 6, len + 2);
        }
        Some(())
    }
}

fn set_length(header: &mut [u8], at: usize, len: usize) {
    header[at..at + 2].copy_from_slice(&(len as u16).to_be_bytes());
}

fn set_checksum(covered: &mut [u8], at: usize, start: Sum16BitWords) {
    covered[at..at + 2].fill(0);
    let sum = start.add_slice(covered).to_ones_complement_with_no_zero();
    covered[at..at + 2].copy_from_slice(&sum.to_ne_bytes());
}
