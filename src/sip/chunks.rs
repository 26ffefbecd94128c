//! The chunks of an HTTP body (RFC 9112 7.1).

use std::ops::Range;

/// The longest line that gives the size of a chunk.
const MAX_LINE: usize = 256;

/// What stands where a chunk should.
pub(crate) enum Chunk {
    /// Where its data lies. That may reach past the end of the text.
    Data(Range<usize>),
    /// The last chunk, which has no data, and where its line ends.
    Last(usize),
    /// The text ends within its first line.
    Cut,
    Invalid,
}

impl Chunk {
    /// The chunk at `at`, which is where the body begins or the data of the one before ends.
    pub(crate) fn at(text: &[u8], at: usize) -> Self {
        let rest = text.get(at..).unwrap_or_default();
        let near = &rest[..rest.len().min(MAX_LINE)];
        let blank = near
            .iter()
            .take(2)
            .take_while(|c| b"\r\n".contains(c))
            .count();
        let Some(end) = memchr::memchr(b'\n', &near[blank..]).map(|len| blank + len + 1) else {
            return if rest.len() < MAX_LINE {
                Self::Cut
            } else {
                Self::Invalid
            };
        };
        let size = near[blank..end]
            .split(|&c| c == b';')
            .next()
            .unwrap_or_default();
        let size = str::from_utf8(size.trim_ascii_end()).ok();
        match size.and_then(|size| u32::from_str_radix(size, 16).ok()) {
            Some(0) => Self::Last(at + end),
            Some(size) => Self::Data(at + end..(at + end).saturating_add(size as usize)),
            None => Self::Invalid,
        }
    }
}

/// The data of the chunks that `body` begins with, and where they end if the last is there.
pub(crate) fn unchunked(body: &[u8]) -> (Vec<u8>, Option<usize>) {
    let (mut content, mut at) = (Vec::new(), 0);
    loop {
        match Chunk::at(body, at) {
            Chunk::Data(data) => {
                content.extend(&body[data.start..data.end.min(body.len())]);
                at = data.end;
            }
            Chunk::Last(end) => return (content, Some(end)),
            Chunk::Cut | Chunk::Invalid => return (content, None),
        }
    }
}
