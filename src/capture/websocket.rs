//! The messages in one direction of a WebSocket (RFC 6455 5), which may be compressed (RFC 7692).

use flate2::{Decompress, FlushDecompress};

/// The largest message, packed or not.
const MAX_MESSAGE: usize = 4 << 20;
/// What a decompressor takes of memory.
const INFLATER: usize = 48 << 10;

const FINAL: u8 = 0x80;
const COMPRESSED: u8 = 0x40;

/// The header of a frame.
#[derive(Clone, Copy)]
pub(super) struct Header {
    first: u8,
    mask: [u8; 4],
    start: usize,
    /// The length of the whole frame.
    pub(super) end: usize,
}

impl Header {
    pub(super) fn parse(data: &[u8]) -> Option<Self> {
        let (&[first, second], rest) = data.split_first_chunk()?;
        if !matches!(first & 0x3f, 0..=2 | 8..=10) {
            return None;
        }
        let (len, rest) = match (second & 0x7f, rest) {
            (126, &[a, b, ref rest @ ..]) => (u32::from_be_bytes([0, 0, a, b]), rest),
            (127, &[0, 0, 0, 0, a, b, c, d, ref rest @ ..]) => {
                (u32::from_be_bytes([a, b, c, d]), rest)
            }
            (len @ ..126, _) => (len.into(), rest),
            _ => return None,
        };
        let (&mask, rest) = match second & 0x80 {
            0 => (&[0; 4], rest),
            _ => rest.split_first_chunk()?,
        };
        let start = data.len() - rest.len();
        (len as usize <= MAX_MESSAGE).then(|| Self {
            first,
            mask,
            start,
            end: start + len as usize,
        })
    }

    /// A frame that begins a SIP message (RFC 7118). It is known without the handshake.
    pub(super) fn of_sip(data: &[u8]) -> Option<Self> {
        /// Enough for the longest method and a scheme.
        const SIGN: usize = 14;
        let header = matches!(data.first()? & !FINAL, 1 | 2).then(|| Self::parse(data))??;
        let start: Vec<_> = header.payload(data).take(SIGN).collect();
        let method = start.iter().take_while(|c| c.is_ascii_uppercase()).count();
        let is_request = method >= 3
            && [b" sip", b" tel"]
                .iter()
                .any(|it| start[method..].starts_with(*it));
        (is_request || start.starts_with(b"SIP/2.0 ")).then_some(header)
    }

    /// As much of the payload as `frame` holds.
    fn payload(self, frame: &[u8]) -> impl Iterator<Item = u8> {
        let payload = &frame[self.start..self.end.min(frame.len())];
        let mask = self.mask.into_iter().cycle();
        payload.iter().zip(mask).map(|(octet, mask)| octet ^ mask)
    }
}

#[derive(Default)]
pub(super) struct WebSocket {
    /// The frames so far of a message.
    message: Vec<u8>,
    is_compressed: bool,
    /// Later messages refer to earlier ones, so it is kept.
    inflater: Option<Decompress>,
}

impl WebSocket {
    /// Takes a frame, or the start of one. Says whether it ends a message.
    pub(super) fn frame(&mut self, header: Header, frame: &[u8]) -> bool {
        match header.first & 0x0f {
            0 => {}
            1 | 2 => {
                (self.message, self.is_compressed) = (Vec::new(), header.first & COMPRESSED != 0)
            }
            // Pings may come between the frames of a message.
            _ => return false,
        }
        self.message.extend(header.payload(frame));
        header.first & FINAL != 0
    }

    pub(super) fn is_oversized(&self) -> bool {
        self.message.len() > MAX_MESSAGE
    }

    /// What there is of the message, or `None` if it cannot be unpacked.
    pub(super) fn take(&mut self, is_whole: bool) -> Option<Vec<u8>> {
        let mut message = std::mem::take(&mut self.message);
        if !self.is_compressed || message.is_empty() {
            return Some(message);
        }
        if is_whole {
            message.extend([0, 0, 0xff, 0xff]);
        }
        let inflater = self.inflater.get_or_insert_with(|| Decompress::new(false));
        let (before, mut content) = (inflater.total_in(), Vec::new());
        while content.len() == content.capacity() {
            if content.len() > MAX_MESSAGE {
                return None;
            }
            content.reserve(4 * message.len());
            let rest = &message[(inflater.total_in() - before) as usize..];
            inflater
                .decompress_vec(rest, &mut content, FlushDecompress::Sync)
                .ok()?;
        }
        Some(content)
    }

    pub(super) fn size(&self) -> usize {
        self.message.capacity() + INFLATER * usize::from(self.inflater.is_some())
    }
}
