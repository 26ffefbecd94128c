//! What lies behind the headers of links and tunnels.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use etherparse::{EtherType, IpNumber, TcpSlice, UdpSlice};

use super::packet::{Moment, Packet, Transport};

/// The IP packet of a frame whose EtherType is at `field` and payload at `start`.
pub(super) fn behind_ether_type(frame: &[u8], mut field: usize, mut start: usize) -> Option<&[u8]> {
    const MPLS: EtherType = EtherType(0x8847);
    const PPPOE: EtherType = EtherType(0x8864);
    loop {
        let payload = frame.get(start..)?;
        match EtherType(u16::from_be_bytes(*frame[field..].first_chunk()?)) {
            EtherType::IPV4 | EtherType::IPV6 => return Some(payload),
            EtherType::VLAN_TAGGED_FRAME
            | EtherType::PROVIDER_BRIDGING
            | EtherType::VLAN_DOUBLE_TAGGED_FRAME => {
                (field, start) = (start + 2, start + 4);
            }
            PPPOE => return payload.get(8..),
            MPLS => {
                let bottom = payload
                    .as_chunks::<4>()
                    .0
                    .iter()
                    .position(|label| label[2] & 1 == 1)?;
                return payload.get(4 * (bottom + 1)..);
            }
            _ => return None,
        }
    }
}

/// The user packet in a GTP-U G-PDU (TS 29.281 5), known on any port by its type and length.
pub(super) fn behind_gtp(payload: &[u8], udp_length: u16) -> Option<&[u8]> {
    let (&[flags @ 0x30..=0x37, 0xff, high, low, ..], mut rest) =
        payload.split_first_chunk::<8>()?
    else {
        return None;
    };
    if u16::from_be_bytes([high, low]).checked_add(16) != Some(udp_length) {
        return None;
    }
    if flags & 7 != 0 {
        let mut next = if flags & 4 == 0 { 0 } else { *rest.get(3)? };
        rest = rest.get(4..)?;
        while next != 0 {
            let (extension, after) = rest.split_at_checked(4 * usize::from(*rest.first()?))?;
            (next, rest) = (*extension.last()?, after);
        }
    }
    Some(rest)
}

/// What ESP carries if it only authenticates, as is usual in a lab. Nothing announces that, so
/// the trailer and the inner header must both look right (RFC 5879 8).
pub(super) fn behind_null_esp(esp: &[u8]) -> Option<(IpNumber, &[u8])> {
    [12, 16].into_iter().find_map(|icv| {
        let (rest, &[padding, next]) = esp
            .get(8..esp.len().checked_sub(icv)?)?
            .split_last_chunk()?;
        let (inner, padding) = rest.split_at(rest.len().checked_sub(padding.into())?);
        let is_plausible = match IpNumber(next) {
            IpNumber::UDP => {
                UdpSlice::from_slice(inner).is_ok_and(|udp| udp.slice().len() == inner.len())
            }
            IpNumber::TCP => TcpSlice::from_slice(inner).is_ok_and(|tcp| tcp.urgent_pointer() == 0),
            IpNumber::IPV4 | IpNumber::IPV6 => etherparse::IpSlice::from_slice(inner).is_ok(),
            _ => false,
        };
        let counts_up = padding
            .iter()
            .zip(1..=u8::MAX)
            .all(|(&octet, count)| octet == count);
        (is_plausible && counts_up).then_some((IpNumber(next), inner))
    })
}

/// The IP packet in GRE (RFC 2784, 2890), be it bare, bridged or mirrored with ERSPAN.
pub(super) fn behind_gre(gre: &[u8]) -> Option<&[u8]> {
    let &[flags, _, high, low] = gre.first_chunk()?;
    // A checksum, a key and a sequence number, each if its flag is set.
    let start = 4 + 4 * (flags & 0xb0).count_ones() as usize;
    let mirror_header = match u16::from_be_bytes([high, low]) {
        0x6558 => 0,
        0x88be if flags & 0x10 == 0 => 0,
        0x88be => 8,
        0x22eb => 12 + 8 * usize::from(gre.get(start + 11)? & 1),
        _ => return behind_ether_type(gre, 2, start),
    };
    behind_ether_type(gre.get(start + mirror_header..)?, 12, 14)
}

/// The IP packet in VXLAN (RFC 7348 5), known on any port by its flags and reserved octets.
pub(super) fn behind_vxlan(payload: &[u8]) -> Option<&[u8]> {
    let [8, 0, 0, 0, _, _, _, 0, frame @ ..] = payload else {
        return None;
    };
    behind_ether_type(frame, 12, 14)
}

/// A record of Wireshark's "Export PDUs", in which it saves what it has decrypted.
pub(super) fn exported_pdu(mut rest: &[u8], moment: Moment) -> Option<(Packet, &[u8])> {
    let nowhere = SocketAddr::new(Ipv4Addr::UNSPECIFIED.into(), 0);
    let (mut ends, mut transport) = ([nowhere; 2], Transport::Tcp);
    loop {
        let (&[_, tag, high, low], after) = rest.split_first_chunk()?;
        let value;
        (value, rest) = after.split_at_checked(u16::from_be_bytes([high, low]).into())?;
        let side = usize::from(tag % 2);
        match (tag, value) {
            (0, _) => break,
            (20 | 21, _) => ends[side].set_ip(IpAddr::from(*value.first_chunk::<4>()?)),
            (22 | 23, _) => ends[side].set_ip(IpAddr::from(*value.first_chunk::<16>()?)),
            (24, [.., 1]) => transport = Transport::Sctp,
            (24, [.., 3]) => transport = Transport::Udp,
            (25 | 26, &[.., high, low]) => ends[1 - side].set_port(u16::from_be_bytes([high, low])),
            _ => {}
        }
    }
    let (Moment { frame, time }, [from, to]) = (moment, ends);
    Some((
        Packet {
            frame,
            time,
            from,
            to,
            transport,
        },
        rest,
    ))
}
