//! A packet's fields, as `tshark -T json`, `jsonraw`, `ek` and `pdml` print them.
//!
//! Each value stands there many times, at every layer and often cut short. So only the payload of
//! the innermost transport is taken, or else the SIP that Wireshark found.

use std::borrow::Cow;
use std::net::IpAddr;
use std::str::FromStr;

use jiff::{SignedDuration, Timestamp};
use memchr::memmem;

use crate::capture::{Layers, Moment, Packet, Reassembled, Segment, Transport};

#[derive(Default)]
pub(super) struct Export {
    /// How much of the text it takes.
    pub(super) len: usize,
    /// The text ends within it.
    pub(super) is_cut: bool,
    pub(super) frame: Option<u64>,
    time: Option<Timestamp>,
    /// The octets of the whole frame.
    raw: Option<Vec<u8>>,
    /// Its lengths on the wire and in the capture.
    lengths: [u64; 2],
    /// It has fields that would be mistaken for messages if they were searched as text.
    has_octets: bool,
    /// It is an error report, which quotes the start of another packet.
    is_icmp: bool,
    inner: Inner,
}

/// What lies within the innermost IP header.
#[derive(Default)]
struct Inner {
    from: Option<IpAddr>,
    to: Option<IpAddr>,
    ports: [u16; 2],
    transport: Option<Transport>,
    sequence: Option<u32>,
    flags: u16,
    payload: Option<Vec<u8>>,
    reassembled: Option<Vec<u8>>,
    is_tls: bool,
    is_esp: bool,
    sip: Vec<Vec<u8>>,
}

/// The value of a field: as it is shown, and its octets in hex if those are given too.
struct Value<'t> {
    shown: Cow<'t, str>,
    raw: Option<&'t [u8]>,
}

/// The packet whose `"layers"` `text` begins with.
pub(super) fn of_json(text: &[u8]) -> Option<Export> {
    const START: &[u8] = b"\"layers\":";
    let (mut export, mut at) = (text.starts_with(START).then(Export::default)?, START.len());
    let (mut depth, mut key) = (0_usize, None);
    export.is_cut = loop {
        let rest = &text[at..];
        at += match rest {
            [] => break true,
            _ if rest.starts_with(START) => break true,
            [b'}', ..] if depth <= 1 => break false,
            [bracket @ (b'{' | b'}'), ..] => {
                (depth, key) = (
                    if *bracket == b'{' {
                        depth + 1
                    } else {
                        depth - 1
                    },
                    None,
                );
                1
            }
            [b'"', ..] => {
                let Some(len) = string_length(rest) else {
                    at += crate::sip::line(rest).1;
                    break true;
                };
                if rest[len..].starts_with(b":") {
                    key = Some(&rest[1..len - 1]);
                } else if let Some(name) = key.take() {
                    export.take(name, || {
                        let shown =
                            serde_json::from_slice::<String>(&rest[..len]).unwrap_or_default();
                        Value {
                            shown: shown.into(),
                            raw: None,
                        }
                    });
                }
                len
            }
            _ => 1,
        };
    };
    export.len = at;
    export.has_octets.then_some(export)
}

/// The length of the JSON string that `text` begins with, if it ends on its line.
fn string_length(text: &[u8]) -> Option<usize> {
    let mut at = 1;
    loop {
        at += memchr::memchr3(b'"', b'\\', b'\n', text.get(at..)?)?;
        match text[at] {
            b'\\' => at += 2,
            end => return (end == b'"').then_some(at + 1),
        }
    }
}

/// The packet whose `<packet>` `text` begins with.
pub(super) fn of_pdml(text: &[u8]) -> Option<Export> {
    let body = text.strip_prefix(b"<packet>")?;
    let mut export = body
        .trim_ascii_start()
        .starts_with(b"<proto ")
        .then(Export::default)?;
    let end = memmem::find(body, b"packet>");
    export.is_cut = end.is_none_or(|end| !body[..end].ends_with(b"</"));
    let body = &body[..end.map_or(body.len(), |end| end.saturating_sub(1))];
    export.len = "<packet>".len() + body.len();
    for tag in body.split(|&c| c == b'<') {
        let attribute = |name: &str| {
            let value = &tag[memmem::find(tag, name.as_bytes())? + name.len()..];
            Some(&value[..memchr::memchr(b'"', value)?])
        };
        if let Some(name) = attribute(" name=\"") {
            export.take(name, || Value {
                shown: String::from_utf8_lossy(attribute(" show=\"").unwrap_or_default()),
                raw: attribute(" value=\""),
            });
        }
    }
    export.has_octets.then_some(export)
}

impl Export {
    fn take<'t>(&mut self, name: &[u8], value: impl Fn() -> Value<'t>) {
        // `-T ek` writes `udp_udp_payload` for `udp.payload`.
        let name = String::from_utf8_lossy(name).replace('.', "_");
        let name = match name.split_once('_') {
            Some((layer, rest))
                if rest
                    .strip_prefix(layer)
                    .is_some_and(|it| it.starts_with('_')) =>
            {
                rest
            }
            _ => &name,
        };
        let (layer, field) = name.split_once('_').unwrap_or((name, ""));
        let inner = &mut self.inner;
        match (layer, field) {
            ("frame", "number") => self.frame = value().parse(),
            ("frame", "len") => self.lengths = [value().parse().unwrap_or(0); 2],
            ("frame", "cap_len") => self.lengths[1] = value().parse().unwrap_or(0),
            ("frame", "time_epoch") => self.time = value().time(),
            ("frame", "raw") => self.raw = value().octets(),
            ("ip" | "ipv6", "src") => {
                *inner = Inner {
                    from: value().parse(),
                    ..Inner::default()
                }
            }
            ("ip" | "ipv6", "dst") => inner.to = value().parse(),
            ("icmp" | "icmpv6", "type") => self.is_icmp = true,
            ("udp" | "tcp" | "sctp", "srcport") => {
                inner.ports[0] = value().parse().unwrap_or(0);
                inner.transport = Some(match layer {
                    "udp" => Transport::Udp,
                    "tcp" => Transport::Tcp,
                    _ => Transport::Sctp,
                });
            }
            ("udp" | "tcp" | "sctp", "dstport") => inner.ports[1] = value().parse().unwrap_or(0),
            ("tcp", "seq_raw") => inner.sequence = value().parse(),
            ("tcp", "seq") => inner.sequence = inner.sequence.or(value().parse()),
            ("tcp", "flags") => {
                let digits = value().shown;
                inner.flags = u16::from_str_radix(digits.trim_start_matches("0x"), 16).unwrap_or(0);
            }
            ("udp" | "tcp", "payload") => {
                inner.transport = Some(if layer == "udp" {
                    Transport::Udp
                } else {
                    Transport::Tcp
                });
                inner.payload = value().octets();
            }
            ("tcp", "reassembled_data") => inner.reassembled = value().octets(),
            ("esp", "spi") => inner.is_esp = true,
            ("tls", "app_data") => inner.is_tls = true,
            ("sip", "Request-Line" | "Status-Line") => {
                inner.sip.push([&value().text()[..], b"\r\n"].concat())
            }
            ("sip", "msg_hdr") => inner
                .sip
                .last_mut()
                .into_iter()
                .for_each(|it| it.extend(value().text())),
            ("xml", "tag") | ("sdp", "session_attr" | "media_attr") => {
                inner.add_to_body(layer, &value())
            }
            _ => {}
        }
        self.has_octets |= matches!(
            (layer, field),
            ("udp" | "tcp", "payload") | ("frame", "raw" | "protocols") | ("sip", "Request-Line")
        );
    }

    /// Hands the packet to `layers`. Its `line` stands in for the number of its frame.
    pub(super) fn feed(self, line: u64, layers: &mut Layers<'_>) {
        let moment = Moment {
            frame: self.frame.unwrap_or(line),
            time: self.time,
        };
        let (inner, mut packet) = (self.inner, Packet::between_unknown(moment));
        packet.from = (inner.from.unwrap_or(packet.from.ip()), inner.ports[0]).into();
        packet.to = (inner.to.unwrap_or(packet.to.ip()), inner.ports[1]).into();
        packet.transport = inner.transport.unwrap_or(Transport::Tcp);
        let is_snapped = self.lengths[1] < self.lengths[0];
        let is_decrypted = inner.is_tls && !inner.sip.is_empty();
        match (inner.payload.filter(|_| !is_decrypted), inner.sequence) {
            _ if self.is_icmp => {}
            (Some(payload), Some(sequence)) => {
                let segment = Segment {
                    sequence,
                    is_fin: inner.flags & 1 != 0,
                    payload: &payload,
                    ..Segment::default()
                };
                layers.segment(segment, inner.reassembled.as_deref(), packet);
            }
            (Some(payload), None) => layers.record(&payload, packet, is_snapped),
            (None, _) if inner.is_esp && inner.transport.is_none() => {
                layers.unopened_esp(moment.frame)
            }
            (None, _) if inner.sip.is_empty() => {
                // Only `jsonraw` has no fields but raw ones. The others leave out a fragment, since
                // its last gives the whole payload.
                if let Some(frame) = self.raw.filter(|_| self.frame.is_none()) {
                    layers.dumped(&frame, Reassembled::default(), moment);
                }
            }
            // Wireshark's text of a body may not be all of it.
            (None, _) => inner.sip.iter().for_each(|sip| layers.excerpt(sip, packet)),
        }
    }
}

impl Inner {
    /// PDML may give the octets of a body only in its parts: an element of XML with all that it
    /// holds, or a line of SDP.
    fn add_to_body(&mut self, layer: &str, value: &Value<'_>) {
        let (Some(message), Some(_)) = (self.sip.last_mut(), value.raw) else {
            return;
        };
        let part = value.text();
        let may_hold_keys = layer == "xml" || memmem::find(&part, b"key-mgmt").is_some();
        if may_hold_keys && message.ends_with(b"\r\n\r\n") && memmem::find(message, &part).is_none()
        {
            message.extend(part);
            message.extend(if layer == "sdp" {
                &b"\r\n\r\n"[..]
            } else {
                b""
            });
        }
    }
}

impl Value<'_> {
    fn parse<T: FromStr>(&self) -> Option<T> {
        self.shown.parse().ok()
    }

    fn octets(&self) -> Option<Vec<u8>> {
        let digits = self.raw.unwrap_or(self.shown.as_bytes()).iter().copied();
        hex::decode(digits.filter(|&c| c != b':').collect::<Vec<_>>()).ok()
    }

    fn text(&self) -> Vec<u8> {
        (self.raw.and_then(|_| self.octets())).unwrap_or_else(|| self.shown.as_bytes().into())
    }

    /// Seconds since 1970, or from Wireshark 4.2 on a date.
    fn time(&self) -> Option<Timestamp> {
        let since = || format!("{}s", self.shown).parse::<SignedDuration>().ok();
        self.parse()
            .or_else(|| Timestamp::from_duration(since()?).ok())
    }
}
