//! What lies behind the headers of links and tunnels.

use etherparse::{EtherType, IpNumber};
use pcap_parser::Linktype;

use super::ip::Ip;
use super::unread::Unread;

/// The EtherType of a whole frame of Ethernet within a tunnel.
const BRIDGED: u16 = 0x6558;

/// What a frame or a tunnel carries.
pub(super) enum Inner<'a> {
    Ip(&'a [u8]),
    Unread(Unread),
}

impl<'a> Inner<'a> {
    fn ip(self) -> Option<&'a [u8]> {
        match self {
            Self::Ip(packet) => Some(packet),
            Self::Unread(_) => None,
        }
    }
}

/// `None` if the frame is cut short, or only serves the link itself.
pub(super) fn behind_link(link: Linktype, frame: &[u8]) -> Option<Inner<'_>> {
    match link {
        Linktype::ETHERNET => behind_ethernet(frame),
        Linktype::LINUX_SLL => behind_ether_type(frame, 14, 16),
        Linktype::LINUX_SLL2 => behind_ether_type(frame, 0, 20),
        Linktype::NULL | Linktype::LOOP => frame.get(4..).map(Inner::Ip),
        // Some systems write their own numbers for raw IP.
        Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 | Linktype(12 | 14) => {
            Some(Inner::Ip(frame))
        }
        Linktype::NFLOG => behind_nflog(frame).map(Inner::Ip),
        // Cisco's HDLC has a number of its own, and also appears under those of PPP.
        Linktype(9 | 50 | 104) if matches!(frame, [0x0f | 0x8f, 0, ..]) => {
            behind_ether_type(frame, 2, 4)
        }
        Linktype(9 | 50) => behind_ppp(frame),
        // Behind the header of PPPoE, and behind an octet for the direction.
        Linktype(51) => behind_ppp(frame.get(6..)?),
        Linktype(204) => behind_ppp(frame.get(1..)?),
        Linktype(other) => Some(Inner::Unread(Unread::Link(other))),
    }
}

/// The link of a frame that has lost its file, as in a dump.
pub(crate) fn link_of(frame: &[u8]) -> Option<Linktype> {
    let fits = |&link: &Linktype| {
        let ip = behind_link(link, frame).and_then(Inner::ip);
        ip.and_then(Ip::parse).is_some_and(|ip| {
            // Text passes for the header of a packet that is cut short, but for these two numbers.
            [IpNumber::TCP, IpNumber::UDP].contains(&ip.protocol) || !ip.is_cut
        })
    };
    [
        Linktype::ETHERNET,
        Linktype::LINUX_SLL,
        Linktype::LINUX_SLL2,
        Linktype::RAW,
    ]
    .into_iter()
    .find(fits)
}

fn behind_ethernet(frame: &[u8]) -> Option<Inner<'_>> {
    behind_ether_type(frame, 12, 14)
}

/// The content of a frame whose EtherType is at `field` and payload at `start`.
fn behind_ether_type(frame: &[u8], mut field: usize, mut start: usize) -> Option<Inner<'_>> {
    const MPLS: EtherType = EtherType(0x8847);
    const PPPOE: EtherType = EtherType(0x8864);
    const PPP: EtherType = EtherType(0x880b);
    /// ARP, LLDP, the precision time protocol and their like.
    const HOUSEKEEPING: [u16; 11] = [
        0x0806, 0x0842, 0x8035, 0x8808, 0x8809, 0x8863, 0x888e, 0x88cc, 0x88f7, 0x8902, 0x9000,
    ];
    loop {
        let payload = frame.get(start..)?;
        match EtherType(u16::from_be_bytes(*frame[field..].first_chunk()?)) {
            EtherType::IPV4 | EtherType::IPV6 => return Some(Inner::Ip(payload)),
            EtherType::VLAN_TAGGED_FRAME
            | EtherType::PROVIDER_BRIDGING
            | EtherType::VLAN_DOUBLE_TAGGED_FRAME => {
                (field, start) = (start + 2, start + 4);
            }
            PPP => return behind_ppp(payload),
            PPPOE => return behind_ppp(payload.get(6..)?),
            MPLS => {
                let labels = payload.as_chunks::<4>().0;
                let bottom = labels.iter().position(|label| label[2] & 1 == 1)?;
                return match &payload[4 * (bottom + 1)..] {
                    // The control word of a pseudowire.
                    [0..0x10, _, _, _, ..] => Some(Inner::Unread(Unread::EtherType(MPLS.0))),
                    packet => Some(Inner::Ip(packet)),
                };
            }
            // A length, as in the frames of the spanning tree.
            EtherType(..0x0600) => return None,
            EtherType(other) if HOUSEKEEPING.contains(&other) => return None,
            EtherType(other) => return Some(Inner::Unread(Unread::EtherType(other))),
        }
    }
}

/// RFC 1661 2. The address and control octets, and a zero before the protocol, may be left out.
fn behind_ppp(frame: &[u8]) -> Option<Inner<'_>> {
    let frame = frame.strip_prefix(&[0xff, 3]).unwrap_or(frame);
    match frame.strip_prefix(&[0]).unwrap_or(frame) {
        [0x21 | 0x57, packet @ ..] => Some(Inner::Ip(packet)),
        // The protocols that set up the link.
        [0x80 | 0xc0 | 0xc2, ..] | [] => None,
        _ => Some(Inner::Unread(Unread::Ppp)),
    }
}

/// The packet among the attributes that Linux's firewall logs, in the byte order of its machine.
fn behind_nflog(frame: &[u8]) -> Option<&[u8]> {
    const PAYLOAD: u16 = 9;
    let mut rest = frame.get(4..)?;
    // The type of the first attribute is small.
    let order = match rest.get(2)? {
        0 => u16::from_be_bytes,
        _ => u16::from_le_bytes,
    };
    loop {
        let (&[a, b, c, d], value) = rest.split_first_chunk()?;
        if order([c, d]) == PAYLOAD {
            return Some(value);
        }
        rest = rest.get(usize::from(order([a, b])).max(4).next_multiple_of(4)..)?;
    }
}

/// The IP packet in a tunnel over UDP. Each is known on any port by its header.
pub(super) fn behind_udp(payload: &[u8], udp_length: u16) -> Option<&[u8]> {
    let inner = match *payload {
        [0x30..=0x37, ..] => return behind_gtp(payload, udp_length),
        // VXLAN (RFC 7348 5).
        [8, 0, 0, 0, _, _, _, 0, ref frame @ ..] => behind_ethernet(frame),
        // TZSP, with a frame of Ethernet.
        [1, 0 | 1, 0, 1, ref tags @ ..] => behind_ethernet(behind_tzsp_tags(tags)?),
        // Geneve (RFC 8926 3.4).
        [options @ ..0x40, 0 | 0x40, high, low, _, _, _, 0, ..] => {
            let start = 8 + 4 * usize::from(options);
            match u16::from_be_bytes([high, low]) {
                BRIDGED => behind_ethernet(payload.get(start..)?),
                _ => behind_ether_type(payload, 2, start),
            }
        }
        _ => None,
    };
    inner?.ip()
}

fn behind_tzsp_tags(mut tags: &[u8]) -> Option<&[u8]> {
    loop {
        tags = match tags {
            [0, rest @ ..] => rest,
            [1, frame @ ..] => return Some(frame),
            [_, len, rest @ ..] => rest.get(usize::from(*len)..)?,
            _ => return None,
        };
    }
}

/// The user packet in a GTP-U G-PDU (TS 29.281 5).
fn behind_gtp(payload: &[u8], udp_length: u16) -> Option<&[u8]> {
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

/// The IP packet in GRE (RFC 2784, 2890), be it bare, bridged or mirrored with ERSPAN.
pub(super) fn behind_gre(gre: &[u8]) -> Option<Inner<'_>> {
    let &[flags, _, high, low] = gre.first_chunk()?;
    // A checksum, a key and a sequence number, each if its flag is set.
    let start = 4 + 4 * (flags & 0xb0).count_ones() as usize;
    let mirror_header = match u16::from_be_bytes([high, low]) {
        BRIDGED => 0,
        0x88be if flags & 0x10 == 0 => 0,
        0x88be => 8,
        0x22eb => 12 + 8 * usize::from(gre.get(start + 11)? & 1),
        _ => return behind_ether_type(gre, 2, start),
    };
    behind_ethernet(gre.get(start + mirror_header..)?)
}
