//! When a packet was captured, and between which addresses it went.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use jiff::Timestamp;
use pcap_parser::Linktype;

/// The packet that completed a datagram or SIP message, which is where Wireshark shows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packet {
    /// From 1.
    pub(crate) frame: u64,
    pub(crate) time: Option<Timestamp>,
    pub(crate) from: SocketAddr,
    pub(crate) to: SocketAddr,
    pub(crate) transport: Transport,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Transport {
    Udp,
    Tcp,
    Sctp,
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Sctp => "SCTP",
        })
    }
}

/// A record of a capture file.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub(crate) moment: Moment,
    pub(crate) link: Linktype,
    pub(crate) data: &'a [u8],
    /// Its length on the wire.
    pub(crate) original: u32,
    /// The frame was longer than what was captured of it.
    pub(super) is_snapped: bool,
}

impl Frame<'_> {
    /// The same record, with its data in another place.
    pub(crate) fn with_data(self, data: &[u8]) -> Frame<'_> {
        Frame { data, ..self }
    }
}

/// Which frame, and when it was captured.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub(crate) frame: u64,
    pub(crate) time: Option<Timestamp>,
}

/// What is known of an IP payload.
#[derive(Clone, Copy)]
pub(super) struct Envelope {
    pub(super) moment: Moment,
    pub(super) from: IpAddr,
    pub(super) to: IpAddr,
    /// How many tunnels lie around it.
    pub(super) tunnels: u8,
    /// The capture lacks part of it.
    pub(super) incomplete: bool,
}

impl Envelope {
    pub(super) fn packet(&self, transport: Transport, from: u16, to: u16) -> Packet {
        Packet {
            frame: self.moment.frame,
            time: self.moment.time,
            from: SocketAddr::new(self.from, from),
            to: SocketAddr::new(self.to, to),
            transport,
        }
    }
}
