//! What session descriptions say of the addresses that receive media (RFC 8866, RFC 4867 8).

use std::net::{IpAddr, SocketAddr};

use super::amr::Packing;
use super::recent::Recent;
use crate::sip;

/// The most payload types of one address.
const MAX_CODECS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Codec {
    AmrWb(Packing),
    /// Also AMR-WB with CRCs, robust sorting, interleaving or several channels.
    Other,
}

/// An `m=` line, with its attributes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Line {
    /// The frame of its SIP message.
    pub(super) frame: u64,
    pub(super) is_savp: bool,
    codecs: Vec<(u8, Codec)>,
}

/// The latest line for each address.
#[derive(Default)]
pub(super) struct Descriptions(Recent<SocketAddr, Line, 16_384>);

impl Descriptions {
    /// Takes the descriptions in a SIP message, in whichever part of its body they stand.
    pub(super) fn read(&mut self, message: &[u8], frame: u64) {
        let mut section = Section::default();
        let (mut rest, mut session_address) = (message, None);
        while !rest.is_empty() {
            let (line, len) = sip::line(rest);
            rest = &rest[len..];
            let [kind, b'=', value @ ..] = line else {
                continue;
            };
            let value = String::from_utf8_lossy(value).to_ascii_lowercase();
            match kind {
                b'v' | b'm' => {
                    self.keep(section, frame);
                    session_address = session_address.filter(|_| *kind == b'm');
                    section = Section::begin(&value, session_address);
                }
                b'c' => {
                    section.address = connection(&value);
                    if section.port.is_none() {
                        session_address = section.address;
                    }
                }
                b'a' => _ = section.attribute(&value),
                _ => {}
            }
        }
        self.keep(section, frame);
    }

    pub(super) fn line(&self, address: SocketAddr) -> Option<&Line> {
        self.0.get(&address)
    }

    fn keep(&mut self, section: Section, frame: u64) {
        if let Some(address) = section.address.zip(section.port) {
            *self.0.touch(address.into()) = Line {
                frame,
                ..section.line
            };
        }
    }
}

impl Line {
    pub(super) fn codec(&self, payload_type: u8) -> Option<Codec> {
        let mapped = self.codecs.iter().find(|codec| codec.0 == payload_type);
        mapped.map(|codec| codec.1)
    }
}

/// A media description, or what stands before the first.
#[derive(Default)]
struct Section {
    address: Option<IpAddr>,
    port: Option<u16>,
    line: Line,
}

impl Section {
    fn begin(media: &str, address: Option<IpAddr>) -> Self {
        let mut words = media.split_whitespace().skip(1);
        let port = words.next().and_then(|it| before_slash(it).parse().ok());
        let line = Line {
            is_savp: words.next().is_some_and(|it| it.starts_with("rtp/savp")),
            ..Line::default()
        };
        Self {
            address,
            port,
            line,
        }
    }

    fn attribute(&mut self, attribute: &str) -> Option<()> {
        let (name, value) = attribute.split_once(':')?;
        let (payload_type, value) = value.trim().split_once(' ')?;
        let payload_type = payload_type.parse().ok()?;
        let has = |wanted: fn(&str) -> bool| {
            (value.split(';')).any(|parameter| wanted(&parameter.replace(' ', "")))
        };
        let said = match name {
            "rtpmap" if matches!(value.trim(), "amr-wb/16000" | "amr-wb/16000/1") => {
                Codec::AmrWb(Packing::BandwidthEfficient)
            }
            "rtpmap" => Codec::Other,
            "fmtp" if has(|it| matches!(it, "crc=1" | "robust-sorting=1")) => Codec::Other,
            "fmtp" if has(|it| it.starts_with("interleaving=")) => Codec::Other,
            "fmtp" if has(|it| it == "octet-align=1") => Codec::AmrWb(Packing::OctetAligned),
            _ => return None,
        };
        // The two attributes may come in either order.
        let codecs = &mut self.line.codecs;
        match codecs.iter().position(|codec| codec.0 == payload_type) {
            Some(at) if said == Codec::Other => codecs[at].1 = said,
            Some(at) if name == "fmtp" && codecs[at].1 != Codec::Other => codecs[at].1 = said,
            None if codecs.len() < MAX_CODECS => codecs.push((payload_type, said)),
            _ => {}
        }
        Some(())
    }
}

fn connection(value: &str) -> Option<IpAddr> {
    let address = before_slash(value.split_whitespace().nth(2)?);
    address.trim_matches(['[', ']']).parse().ok()
}

fn before_slash(text: &str) -> &str {
    text.split_once('/').map_or(text, |(first, _)| first)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn maps_the_payload_types_of_each_address() {
        let message = "INVITE sip:a SIP/2.0\r\nc: multipart/mixed\r\n\r\n--b\r\n\r\n\
            v=0\r\nc=IN IP4 192.0.2.1/127\r\n\
            m=audio 4000 RTP/AVP 96 97 98 99 101\r\nc=IN IP6 2001:DB8::1\r\n\
            a=rtpmap:96 AMR-WB/16000\r\na=fmtp:96 octet-align=0\r\n\
            a=fmtp:97 mode-set=2; OCTET-ALIGN=1\r\na=rtpmap:97 amr-wb/16000/1\r\n\
            a=rtpmap:98 AMR-WB/16000\r\na=fmtp:98 octet-align=1;crc=1\r\n\
            a=rtpmap:99 AMR/8000\r\na=fmtp:99 octet-align=1\r\n\
            m=video 5000/2 RTP/SAVP 96\na=rtpmap:96 H264/90000\n--b--";
        let mut descriptions = Descriptions::default();
        descriptions.read(message.as_bytes(), 7);
        let line = |address: &str| descriptions.line(address.parse().unwrap());

        let audio = line("[2001:db8::1]:4000").unwrap();
        let expected = [
            Some(Codec::AmrWb(Packing::BandwidthEfficient)),
            Some(Codec::AmrWb(Packing::OctetAligned)),
            Some(Codec::Other),
            Some(Codec::Other),
            None,
        ];
        assert_eq!([96, 97, 98, 99, 101].map(|it| audio.codec(it)), expected);
        assert_eq!((audio.frame, audio.is_savp), (7, false));
        let video = line("192.0.2.1:5000").unwrap();
        assert_eq!((video.codec(96), video.is_savp), (Some(Codec::Other), true));
        assert_eq!(line("192.0.2.1:4000"), None);
    }
}
