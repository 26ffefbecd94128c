//! The header of an IP packet.
//!
//! What follows the header of a fragment is only data, even where it begins as another header.
//! etherparse reads on there, so the chain of headers is followed here.

use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6FragmentHeaderSlice, Ipv6HeaderSlice};

pub(super) struct Ip<'a> {
    pub(super) from: IpAddr,
    pub(super) to: IpAddr,
    pub(super) protocol: IpNumber,
    pub(super) payload: &'a [u8],
    /// The payload is shorter than the header says.
    pub(super) is_cut: bool,
    pub(super) fragment: Option<Place>,
}

/// Where a fragment belongs.
pub(super) struct Place {
    pub(super) identification: u32,
    pub(super) offset: usize,
    pub(super) is_last: bool,
}

impl<'a> Ip<'a> {
    pub(super) fn parse(data: &'a [u8]) -> Option<Self> {
        match data.first()? >> 4 {
            4 => Self::version_4(data),
            _ => Self::version_6(data),
        }
    }

    fn version_4(data: &'a [u8]) -> Option<Self> {
        let header = Ipv4HeaderSlice::from_slice(data).ok()?;
        let len = header.payload_len().unwrap_or_default();
        let (payload, is_cut) = bounded(&data[header.slice().len()..], len);
        Some(Self {
            from: header.source_addr().into(),
            to: header.destination_addr().into(),
            protocol: header.protocol(),
            payload,
            is_cut,
            fragment: header.is_fragmenting_payload().then(|| Place {
                identification: header.identification().into(),
                offset: 8 * usize::from(header.fragments_offset().value()),
                is_last: !header.more_fragments(),
            }),
        })
    }

    fn version_6(data: &'a [u8]) -> Option<Self> {
        let header = Ipv6HeaderSlice::from_slice(data).ok()?;
        let (payload, is_cut) = bounded(&data[header.slice().len()..], header.payload_length());
        let (mut protocol, mut payload) = behind_extensions(header.next_header(), payload);
        let mut fragment = None;
        if protocol == IpNumber::IPV6_FRAGMENTATION_HEADER {
            let header = Ipv6FragmentHeaderSlice::from_slice(payload).ok()?;
            (protocol, payload) = (header.next_header(), &payload[header.slice().len()..]);
            fragment = header.is_fragmenting_payload().then(|| Place {
                identification: header.identification(),
                offset: 8 * usize::from(header.fragment_offset().value()),
                is_last: !header.more_fragments(),
            });
        }
        Some(Self {
            from: header.source_addr().into(),
            to: header.destination_addr().into(),
            protocol,
            payload,
            is_cut,
            fragment,
        })
    }
}

/// The first `len` octets, and whether some are missing. A sender whose network card cuts up
/// segments leaves the length zero.
fn bounded(data: &[u8], len: u16) -> (&[u8], bool) {
    match data.get(..len.into()) {
        Some([]) => (data, false),
        Some(payload) => (payload, false),
        None => (data, true),
    }
}

/// What follows the options and routes of IPv6 (RFC 8200 4), and an authentication header (RFC 4302).
pub(super) fn behind_extensions(mut protocol: IpNumber, mut data: &[u8]) -> (IpNumber, &[u8]) {
    while let [next, len, ..] = *data {
        let len = match protocol {
            IpNumber::IPV6_HEADER_HOP_BY_HOP
            | IpNumber::IPV6_ROUTE_HEADER
            | IpNumber::IPV6_DESTINATION_OPTIONS => 8 * (usize::from(len) + 1),
            IpNumber::AUTHENTICATION_HEADER => 4 * (usize::from(len) + 2),
            _ => break,
        };
        (protocol, data) = (IpNumber(next), data.get(len..).unwrap_or_default());
    }
    (protocol, data)
}
