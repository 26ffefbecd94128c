//! Down through each frame: link, IP, tunnels, and UDP, TCP or SCTP.

use std::collections::BTreeSet;
use std::io;

use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxIpSlice, TcpSlice, UdpSlice};
use pcap_parser::Linktype;

use super::file;
use super::fragments::{Datagram, DatagramId, Fragment, Fragments};
use super::headers::{
    behind_ether_type, behind_gre, behind_gtp, behind_null_esp, behind_vxlan, exported_pdu,
};
use super::output::{Output, Tally};
use super::packet::{Envelope, Frame, Moment, Transport};
use super::sctp::Associations;
use super::sink::{Sink, Trouble};
use super::tcp::Connections;
use crate::base::window::Window;
use crate::sip;

/// How many tunnels deep a packet may lie.
const MAX_TUNNELS: u8 = 4;
/// The UDP port of ESP behind a NAT (RFC 3948).
const ESP_PORT: u16 = 4500;

/// Reads a pcap or pcapng file into `sink`. Fails only if reading does.
pub(crate) fn read(window: Window<'_>, sink: &mut dyn Sink) -> io::Result<()> {
    let mut capture = Capture {
        out: Output {
            sink,
            has_seen_sip: false,
            tls: Tally::default(),
        },
        fragments: Fragments::default(),
        connections: Connections::default(),
        associations: Associations::default(),
        unknown_links: BTreeSet::new(),
        esp: Tally::default(),
        snapped: Tally::default(),
        orphans: Tally::default(),
        ip_headers: Vec::new(),
    };
    let trouble = file::read(window, |frame| {
        match frame {
            Some(frame) => {
                capture.frame(frame);
                capture.hand_on(frame);
            }
            None => capture.out.sink.pause(),
        }
        !capture.out.sink.is_done()
    })?;
    capture.finish();
    if let Some(trouble) = trouble {
        sink.trouble(None, trouble);
    }
    Ok(())
}

/// The state of one [`read`].
struct Capture<'s> {
    out: Output<'s>,
    fragments: Fragments,
    connections: Connections,
    associations: Associations,
    unknown_links: BTreeSet<i32>,
    esp: Tally,
    /// Frames cut to the snapshot length.
    snapped: Tally,
    /// Unfinished datagrams with no sign of SIP, or of what the sink wants.
    orphans: Tally,
    /// Where in memory the IP headers of the current frame lie.
    ip_headers: Vec<usize>,
}

impl Capture<'_> {
    /// Hands on what is still waiting for its other parts, and sums up what could not be read.
    fn finish(mut self) {
        for datagram in self.fragments.take_all() {
            self.unfinished(datagram);
        }
        self.connections.finish(&mut self.out);
        self.associations.finish(&mut self.out);

        let only = !self.out.has_seen_sip;
        let encrypted = [("TLS", self.out.tls), ("ESP", self.esp)].map(|(protocol, tally)| {
            tally.map(|packets, _| Trouble::Encrypted {
                protocol,
                packets,
                only,
            })
        });
        let lost = [
            (self.snapped, "frames cut short by the snapshot length"),
            (
                self.orphans,
                "IP datagrams that lack a fragment and may have been SIP",
            ),
        ]
        .map(|(tally, what)| {
            tally.map(|count, first| {
                Trouble::Lost(format!("{what}: {count}, the first at frame {first}"))
            })
        });
        for trouble in encrypted.into_iter().chain(lost).flatten() {
            self.out.sink.trouble(None, trouble);
        }
    }

    fn frame(&mut self, frame: Frame<'_>) {
        if frame.is_snapped {
            self.snapped.add(frame.moment.frame);
        }
        let data = frame.data;
        let ip = match frame.link {
            Linktype::ETHERNET => behind_ether_type(data, 12, 14),
            Linktype::LINUX_SLL => behind_ether_type(data, 14, 16),
            Linktype::LINUX_SLL2 => behind_ether_type(data, 0, 20),
            Linktype::NULL | Linktype::LOOP => data.get(4..),
            // Some systems write their own numbers for raw IP.
            Linktype::RAW | Linktype::IPV4 | Linktype::IPV6 | Linktype(12 | 14) => Some(data),
            Linktype::WIRESHARK_UPPER_PDU => {
                if let Some((packet, pdu)) = exported_pdu(data, frame.moment) {
                    self.out.payload(pdu, packet, frame.is_snapped);
                }
                None
            }
            Linktype(other) => {
                if self.unknown_links.insert(other) {
                    self.out.sink.trouble(None, Trouble::UnknownLink(other));
                }
                None
            }
        };
        if let Some(ip) = ip {
            self.ip(ip, frame.moment, 0);
        }
    }

    fn hand_on(&mut self, frame: Frame<'_>) {
        for header in &mut self.ip_headers {
            *header = header.wrapping_sub(frame.data.as_ptr().addr());
        }
        self.out.sink.frame(frame, &self.ip_headers);
        self.ip_headers.clear();
    }

    fn ip(&mut self, data: &[u8], moment: Moment, tunnels: u8) {
        self.ip_headers.push(data.as_ptr().addr());
        let Ok((ip, _)) = LaxIpSlice::from_slice(data) else {
            return;
        };
        let (payload, protocol) = (ip.payload().payload, ip.payload_ip_number());
        let envelope = Envelope {
            moment,
            from: ip.source_addr(),
            to: ip.destination_addr(),
            tunnels,
            incomplete: ip.payload().incomplete,
        };
        let Some((number, offset, more)) = fragment_header(&ip) else {
            return self.transport(protocol, payload, envelope);
        };
        let id = DatagramId {
            from: envelope.from,
            to: envelope.to,
            protocol,
            number,
        };
        let is_last = !more && !envelope.incomplete;
        let fragment = Fragment {
            offset,
            is_last,
            data: payload,
        };
        let (whole, abandoned) = self.fragments.add(id, fragment, envelope);
        abandoned
            .into_iter()
            .for_each(|datagram| self.unfinished(datagram));
        if let Some(whole) = whole {
            self.transport(protocol, &whole, envelope);
        }
    }

    fn transport(&mut self, protocol: IpNumber, data: &[u8], envelope: Envelope) {
        match protocol {
            IpNumber::UDP => self.udp(data, envelope),
            IpNumber::TCP => {
                let Ok(tcp) = TcpSlice::from_slice(data) else {
                    return;
                };
                let packet =
                    envelope.packet(Transport::Tcp, tcp.source_port(), tcp.destination_port());
                self.connections.segment(&tcp, packet, &mut self.out);
            }
            IpNumber::SCTP => {
                let Some((&[a, b, c, d, ..], chunks)) = data.split_first_chunk::<12>() else {
                    return;
                };
                let (from, to) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
                let packet = envelope.packet(Transport::Sctp, from, to);
                self.associations.chunks(chunks, packet, &mut self.out);
            }
            IpNumber::GRE => self.tunnelled(behind_gre(data).unwrap_or_default(), envelope),
            IpNumber::IPV4 | IpNumber::IPV6 => self.tunnelled(data, envelope),
            IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => self.esp(data, envelope),
            _ => {}
        }
    }

    fn udp(&mut self, data: &[u8], envelope: Envelope) {
        let Ok(udp) = UdpSlice::from_slice_lax(data) else {
            return;
        };
        let (from, to, payload) = (udp.source_port(), udp.destination_port(), udp.payload());
        if let Some(inner) = behind_gtp(payload, udp.length()).or_else(|| behind_vxlan(payload)) {
            return self.tunnelled(inner, envelope);
        }
        // Four zeros mark IKE, and a single octet keeps the NAT open.
        let is_esp = [from, to].contains(&ESP_PORT)
            && payload.first_chunk().is_some_and(|spi| spi != &[0; 4]);
        if is_esp && !sip::starts_message(payload) {
            return self.esp(payload, envelope);
        }
        let packet = envelope.packet(Transport::Udp, from, to);
        self.out.payload(payload, packet, envelope.incomplete);
    }

    fn esp(&mut self, data: &[u8], envelope: Envelope) {
        match behind_null_esp(data) {
            Some((protocol, inner)) if envelope.tunnels < MAX_TUNNELS => {
                let tunnels = envelope.tunnels + 1;
                self.transport(
                    protocol,
                    inner,
                    Envelope {
                        tunnels,
                        ..envelope
                    },
                );
            }
            _ => self.esp.add(envelope.moment.frame),
        }
    }

    fn tunnelled(&mut self, ip: &[u8], envelope: Envelope) {
        if envelope.tunnels < MAX_TUNNELS {
            self.ip(ip, envelope.moment, envelope.tunnels + 1);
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
            return self.orphans.add(envelope.moment.frame);
        }
        // Only the first fragment has the ports.
        let udp = datagram.stretches().find(|&(offset, _)| offset == 0);
        let udp = udp.and_then(|(_, data)| UdpSlice::from_slice_lax(data).ok());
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

/// The identification, the offset and whether more fragments follow, if `ip` is a fragment.
fn fragment_header(ip: &LaxIpSlice<'_>) -> Option<(u32, usize, bool)> {
    let (number, offset, more) = match ip {
        _ if !ip.is_fragmenting_payload() => return None,
        LaxIpSlice::Ipv4(ip) => {
            let header = ip.header();
            (
                header.identification().into(),
                header.fragments_offset(),
                header.more_fragments(),
            )
        }
        LaxIpSlice::Ipv6(ip) => {
            ip.extensions()
                .clone()
                .into_iter()
                .find_map(|header| match header {
                    Ipv6ExtensionSlice::Fragment(f) => {
                        Some((f.identification(), f.fragment_offset(), f.more_fragments()))
                    }
                    _ => None,
                })?
        }
    };
    Some((number, 8 * usize::from(offset.value()), more))
}
