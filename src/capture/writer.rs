//! Frames to a pcapng file.

use pcap_parser::Linktype;

use super::packet::Frame;

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const PACKET: u32 = 6;
const COMMENT: u16 = 1;
const RESOLUTION: u16 = 9;

/// Builds a file of one section, with an interface for each link type.
pub(crate) struct Writer {
    /// What has been built and not yet taken away.
    pub(crate) octets: Vec<u8>,
    links: Vec<Linktype>,
}

impl Writer {
    pub(crate) fn new() -> Self {
        let mut octets = Vec::new();
        block(&mut octets, SECTION, |body| {
            // The byte order, version 1.0, and an unknown length.
            words(body, [0x1a2b_3c4d, 1, u32::MAX, u32::MAX]);
        });
        let links = Vec::new();
        Self { octets, links }
    }

    pub(crate) fn frame(&mut self, frame: Frame<'_>, comments: &[String]) {
        let interface = self.interface(frame.link);
        let time = frame.moment.time.map_or(0, |time| time.as_nanosecond());
        let time = u64::try_from(time).unwrap_or_default();
        let len = frame.data.len() as u32;
        block(&mut self.octets, PACKET, |body| {
            let (high, low) = ((time >> 32) as u32, time as u32);
            words(body, [interface, high, low, len, frame.original.max(len)]);
            padded(body, frame.data);
            let fitting = comments.iter().map(|comment| {
                let end = comment.floor_char_boundary(u16::MAX.into());
                (COMMENT, &comment.as_bytes()[..end])
            });
            options(body, fitting);
        });
    }

    fn interface(&mut self, link: Linktype) -> u32 {
        let known = self.links.iter().position(|&other| other == link);
        known.unwrap_or_else(|| {
            block(&mut self.octets, INTERFACE, |body| {
                // No limit on a frame's length, and times in nanoseconds.
                words(body, [link.0 as u32 & 0xffff, 0]);
                options(body, [(RESOLUTION, &[9][..])].into_iter());
            });
            self.links.push(link);
            self.links.len() - 1
        }) as u32
    }
}

fn block(out: &mut Vec<u8>, kind: u32, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    words(out, [kind, 0]);
    body(out);
    let len = ((out.len() + 4 - start) as u32).to_le_bytes();
    out[start + 4..start + 8].copy_from_slice(&len);
    out.extend(len);
}

fn options<'a>(out: &mut Vec<u8>, options: impl Iterator<Item = (u16, &'a [u8])>) {
    let start = out.len();
    for (code, value) in options {
        words(out, [u32::from(code) | (value.len() as u32) << 16]);
        padded(out, value);
    }
    if out.len() > start {
        words(out, [0]);
    }
}

fn words<const N: usize>(out: &mut Vec<u8>, words: [u32; N]) {
    out.extend(words.map(u32::to_le_bytes).as_flattened());
}

fn padded(out: &mut Vec<u8>, octets: &[u8]) {
    out.extend(octets);
    out.extend(&[0; 3][..octets.len().wrapping_neg() % 4]);
}
