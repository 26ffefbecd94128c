//! Down through each frame: link, IP, tunnels, and UDP, TCP or SCTP.

use std::mem;

use etherparse::{IpNumber, TcpSlice, UdpSlice};
use pcap_parser::Linktype;

use super::esp::Esp;
use super::fragments::{Datagram, DatagramId, Fragment, Fragments};
use super::headers::{Inner, behind_gre, behind_link, behind_udp, link_of};
use super::ip::{Ip, behind_extensions};
use super::output::Output;
use super::packet::{Envelope, Frame, Moment, Packet, Transport};
use super::records::{Reassembled, Record, Repeats, overlap};
use super::sctp::Associations;
use super::tcp::{Connections, Segment};
use super::unread::Unread;
use crate::sip;

/// How many tunnels deep a packet may lie.
const MAX_TUNNELS: u8 = 4;
/// The UDP port of ESP behind a NAT (RFC 3948).
const ESP_PORT: u16 = 4500;

/// What earlier frames have left for later ones.
#[derive(Default)]
pub(super) struct Waiting {
    fragments: Fragments,
    connections: Connections,
    /// The streams that came as records, without sequence numbers.
    recorded: Connections,
    repeats: Repeats,
    associations: Associations,
    pub(super) esp: Esp,
}

pub(crate) struct Layers<'s> {
    waiting: &'s mut Waiting,
    pub(super) out: Output<'s>,
    /// Where in memory the IP headers of the current frame lie.
    ip_headers: Vec<usize>,
    /// What Wireshark made of the current frame.
    reassembled: Reassembled,
}

impl<'s> Layers<'s> {
    pub(super) fn new(waiting: &'s mut Waiting, out: Output<'s>) -> Self {
        Self {
            waiting,
            out,
            ip_headers: Vec::new(),
            reassembled: Reassembled::default(),
        }
    }

    /// Takes the octets of a frame from a dump, if [`link_of`] knows them.
    pub(crate) fn dumped(&mut self, frame: &[u8], reassembled: Reassembled, moment: Moment) {
        self.reassembled = reassembled;
        self.inner(
            link_of(frame).and_then(|link| behind_link(link, frame)),
            moment,
            0,
        );
    }

    /// Takes a segment of TCP, and the `whole` message that Wireshark found to end in it.
    pub(crate) fn segment(&mut self, segment: Segment<'_>, whole: Option<&[u8]>, packet: Packet) {
        let connections = &mut self.waiting.connections;
        if let Some(whole) = whole
            && let Some(len) = overlap(whole, segment.payload)
        {
            let sequence = segment.sequence.wrapping_sub((whole.len() - len) as u32);
            let earlier = Segment {
                sequence,
                payload: whole,
                ..Segment::default()
            };
            connections.segment(earlier, packet, &mut self.out);
        }
        connections.segment(segment, packet, &mut self.out);
    }

    /// Takes a datagram, or the next data of a stream. With `is_cut`, its end is missing.
    pub(crate) fn record(&mut self, data: &[u8], packet: Packet, is_cut: bool) {
        if packet.transport != Transport::Tcp {
            return match Record::hep(data, packet) {
                Some(record) => self.out.record(&record),
                None => self.out.payload(data, packet, is_cut),
            };
        }
        self.waiting
            .recorded
            .record(Some(data), packet, &mut self.out);
        if is_cut {
            self.waiting.recorded.record(None, packet, &mut self.out);
        }
    }

    /// Takes a message that may lack its end, or some of its octets.
    pub(crate) fn excerpt(&mut self, message: &[u8], packet: Packet) {
        self.out.payload(message, packet, true);
    }

    /// Counts a packet of ESP of which only the header is known.
    pub(crate) fn unopened_esp(&mut self, frame: u64) {
        self.out.counts.add(Unread::EspWithoutOctets, frame);
    }

    /// Hands on what is still waiting for its other parts.
    pub(super) fn finish(&mut self) {
        for datagram in self.waiting.fragments.take_all() {
            self.unfinished(datagram);
        }
        self.waiting.connections.finish(&mut self.out);
        self.waiting.recorded.finish(&mut self.out);
        self.waiting.associations.finish(&mut self.out);
    }

    /// Forgets what is finished, so that nothing in the next file is taken for a repetition of it.
    pub(super) fn close_idle(&mut self) {
        self.waiting.fragments.forget_whole();
        self.waiting.connections.close_idle(&mut self.out);
    }

    pub(super) fn frame(&mut self, frame: Frame<'_>) {
        if frame.is_snapped {
            self.out.counts.add(Unread::Snapped, frame.moment.frame);
        }
        if frame.link != Linktype::WIRESHARK_UPPER_PDU {
            self.inner(behind_link(frame.link, frame.data), frame.moment, 0);
        } else if let Some((record, dissector)) = Record::exported(frame.data, frame.moment)
            && !self.waiting.repeats.is_repeat(&record, dissector)
        {
            match dissector.split(|&c| c == 0).next() {
                Some(b"ip" | b"ipv6") => self.ip(record.data, frame.moment, 1),
                _ => self.record(record.data, record.packet, frame.is_snapped),
            }
        }
    }

    pub(super) fn hand_on(&mut self, frame: Frame<'_>) {
        for header in &mut self.ip_headers {
            *header = header.wrapping_sub(frame.data.as_ptr().addr());
        }
        self.out.sink.frame(frame, &self.ip_headers);
        self.ip_headers.clear();
    }

    fn inner(&mut self, inner: Option<Inner<'_>>, moment: Moment, tunnels: u8) {
        match inner {
            Some(_) if tunnels > MAX_TUNNELS => self.out.counts.add(Unread::Tunnels, moment.frame),
            Some(Inner::Ip(packet)) => self.ip(packet, moment, tunnels),
            Some(Inner::Unread(kind)) => self.out.counts.add(kind, moment.frame),
            None => {}
        }
    }

    fn tunnelled(&mut self, inner: Option<Inner<'_>>, envelope: Envelope) {
        self.inner(inner, envelope.moment, envelope.tunnels + 1);
    }

    fn ip(&mut self, data: &[u8], moment: Moment, tunnels: u8) {
        self.ip_headers.push(data.as_ptr().addr());
        let Some(ip) = Ip::parse(data) else {
            return;
        };
        let Ip {
            from, to, protocol, ..
        } = ip;
        let envelope = Envelope {
            moment,
            from,
            to,
            tunnels,
            incomplete: ip.is_cut,
        };
        let Some(place) = ip.fragment else {
            return self.transport(protocol, ip.payload, envelope);
        };
        let id = DatagramId {
            from,
            to,
            protocol,
            number: place.identification,
        };
        let whole = self.reassembled.datagram.take();
        let fragment = match &whole {
            Some(data) => Fragment {
                offset: 0,
                is_last: true,
                data,
            },
            None => Fragment {
                offset: place.offset,
                is_last: place.is_last && !ip.is_cut,
                data: ip.payload,
            },
        };
        let (whole, abandoned) = self.waiting.fragments.add(id, fragment, envelope);
        for datagram in abandoned {
            self.unfinished(datagram);
        }
        if let Some(whole) = whole {
            self.transport(protocol, &whole, envelope);
        }
    }

    fn transport(&mut self, protocol: IpNumber, data: &[u8], envelope: Envelope) {
        /// ICMP, IGMP, routing and their like.
        const HOUSEKEEPING: [u8; 8] = [1, 2, 58, 59, 88, 89, 103, 112];
        let (protocol, data) = behind_extensions(protocol, data);
        match protocol {
            IpNumber::UDP => self.udp(data, envelope),
            IpNumber::TCP => self.tcp(data, envelope),
            IpNumber::SCTP => {
                let Some((&[a, b, c, d, ..], chunks)) = data.split_first_chunk::<12>() else {
                    return;
                };
                let (from, to) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
                let packet = envelope.packet(Transport::Sctp, from, to);
                self.waiting
                    .associations
                    .chunks(chunks, packet, &mut self.out);
            }
            IpNumber::GRE => self.tunnelled(behind_gre(data), envelope),
            IpNumber::IPV4 | IpNumber::IPV6 => self.tunnelled(Some(Inner::Ip(data)), envelope),
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => self.esp(data, envelope),
            IpNumber(other) if HOUSEKEEPING.contains(&other) => {}
            IpNumber(other) => self
                .out
                .counts
                .add(Unread::Protocol(other), envelope.moment.frame),
        }
    }

    fn tcp(&mut self, data: &[u8], envelope: Envelope) {
        let Ok(tcp) = TcpSlice::from_slice(data) else {
            return;
        };
        let packet = envelope.packet(Transport::Tcp, tcp.source_port(), tcp.destination_port());
        let Reassembled {
            stream, decrypted, ..
        } = mem::take(&mut self.reassembled);
        if decrypted.is_empty() {
            self.segment(Segment::from(&tcp), stream.as_deref(), packet);
        }
        for plaintext in decrypted {
            self.record(&plaintext, packet, false);
        }
    }

    fn udp(&mut self, data: &[u8], envelope: Envelope) {
        let Ok(udp) = UdpSlice::from_slice_lax(data) else {
            return;
        };
        let (from, to, payload) = (udp.source_port(), udp.destination_port(), udp.payload());
        if let Some(packet) = behind_udp(payload, udp.length()) {
            return self.tunnelled(Some(Inner::Ip(packet)), envelope);
        }
        let has_port = |port| [from, to].contains(&port);
        // Four zeros mark IKE, and a single octet keeps the NAT open.
        let is_esp = has_port(ESP_PORT) && payload.first_chunk().is_some_and(|spi| spi != &[0; 4]);
        if is_esp && !sip::starts_message(payload) {
            return self.esp(payload, envelope);
        }
        let unread = match payload {
            [23, 0xfe, 0xfd | 0xff, ..] => Some(Unread::Dtls),
            [0x40..0x80 | 0xc0..=0xff, ..] if has_port(443) && !sip::starts_message(payload) => {
                Some(Unread::Quic)
            }
            [0xf8..=0xff, ..] if has_port(5060) => Some(Unread::Sigcomp),
            _ => None,
        };
        if let Some(kind) = unread {
            self.out.counts.add(kind, envelope.moment.frame);
        }
        let is_cut = envelope.incomplete || usize::from(udp.length()) > data.len();
        self.record(payload, envelope.packet(Transport::Udp, from, to), is_cut);
    }

    fn esp(&mut self, data: &[u8], envelope: Envelope) {
        let tunnels = envelope.tunnels + 1;
        match self.waiting.esp.open(data) {
            Ok(_) if tunnels > MAX_TUNNELS => {
                self.out.counts.add(Unread::Tunnels, envelope.moment.frame)
            }
            Ok((IpNumber::IPV4 | IpNumber::IPV6, inner)) => {
                self.ip(&inner, envelope.moment, tunnels)
            }
            Ok((protocol, inner)) => self.transport(
                protocol,
                &inner,
                Envelope {
                    tunnels,
                    ..envelope
                },
            ),
            // Without its trailer it cannot be opened, yet it may be in clear.
            Err(_) if envelope.incomplete && self.out.sink.wants(data) => {
                self.out
                    .payload(data, envelope.packet(Transport::Udp, 0, 0), true);
            }
            Err(kind) => self.out.counts.add(kind, envelope.moment.frame),
        }
    }

    /// Hands on each stretch that there is of a datagram whose other fragments never came.
    fn unfinished(&mut self, datagram: Datagram) {
        let is_telling = |data: &[u8]| self.out.sink.wants(data) || sip::find_start(data).is_some();
        let envelope = Envelope {
            incomplete: true,
            ..datagram.envelope
        };
        if !datagram.stretches().any(|(_, data)| is_telling(data)) {
            return self.out.counts.add(Unread::Orphan, envelope.moment.frame);
        }
        // Only the first fragment has the ports.
        let udp = datagram.stretches().find(|&(offset, _)| offset == 0);
        let udp = udp.and_then(|(_, data)| {
            UdpSlice::from_slice_lax(behind_extensions(datagram.protocol, data).1).ok()
        });
        let (from, to) = udp.map_or((0, 0), |udp| (udp.source_port(), udp.destination_port()));
        let is_tcp = datagram.protocol == IpNumber::TCP;
        let packet = envelope.packet(
            if is_tcp {
                Transport::Tcp
            } else {
                Transport::Udp
            },
            from,
            to,
        );
        let missing = datagram
            .missing()
            .map_or("its end".to_owned(), |len| format!("{len} octets"));
        self.out
            .lost(packet, format!("a fragmented IP datagram lacks {missing}"));
        for (offset, data) in datagram.stretches() {
            match offset {
                0 => self.transport(datagram.protocol, data, envelope),
                _ => self.out.payload(data, packet, true),
            }
        }
    }
}
