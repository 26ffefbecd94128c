//! Readers: a sliding window, and adapters for gzip and UTF-16.

use std::cell::Cell;
use std::io::{self, BufRead, ErrorKind, Read};

use encoding_rs::{Decoder, Encoding};
use flate2::bufread::MultiGzDecoder;

use super::NoticeKind;

/// How much is asked of the input at a time. It fits the second-level cache.
const CHUNK: usize = 128 << 10;
/// A read that gives less than this has drained a pipe whose writer is in no hurry.
const TRICKLE: usize = 16 << 10;
/// How much gzip may unpack to before [`MAX_RATIO`] applies.
const FREELY_UNPACKED: u64 = 64 << 20;
/// Logs and captures shrink some 2 to 50 times, and a run of one octet 1,000 times.
const MAX_RATIO: u64 = 250;

/// A view of the unread input that can be made as long as its reader needs.
pub(super) struct Window<'a> {
    input: &'a mut dyn Read,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    exhausted: bool,
    last_read: usize,
    consumed: u64,
}

impl<'a> Window<'a> {
    pub(super) fn new(input: &'a mut dyn Read) -> Self {
        Self {
            input,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            exhausted: false,
            last_read: 0,
            consumed: 0,
        }
    }

    /// At least `len` octets, unless the input ends first.
    pub(super) fn fill(&mut self, len: usize) -> io::Result<&[u8]> {
        if self.end - self.start < len && self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        while self.end - self.start < len && !self.exhausted {
            if self.buffer.len() - self.end < CHUNK / 2 {
                self.buffer.resize(self.end + CHUNK, 0);
            }
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.exhausted = true,
                Ok(read) => (self.end, self.last_read) = (self.end + read, read),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&self.buffer[self.start..self.end])
    }

    /// Whether filling to `len` may take long, as on a live capture.
    pub(super) fn may_wait(&self, len: usize) -> bool {
        self.end - self.start < len && self.last_read < TRICKLE
    }
}

impl BufRead for Window<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.fill(1)
    }

    fn consume(&mut self, len: usize) {
        self.start += len;
        self.consumed += len as u64;
    }
}

impl Read for Window<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}

/// Unpacks gzip. Damage or a bomb ends the stream and is noted, so that what came before is still searched.
pub(super) struct Gunzip<'a> {
    decoder: MultiGzDecoder<Sips<Window<'a>>>,
    damage: &'a Cell<Option<NoticeKind>>,
    unpacked: u64,
}

impl<'a> Gunzip<'a> {
    pub(super) fn new(packed: Window<'a>, damage: &'a Cell<Option<NoticeKind>>) -> Self {
        let decoder = MultiGzDecoder::new(Sips(packed));
        Self {
            decoder,
            damage,
            unpacked: 0,
        }
    }

    fn packed(&self) -> &Window<'a> {
        &self.decoder.get_ref().0
    }

    fn unpack(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unpacked > FREELY_UNPACKED.max(MAX_RATIO * self.packed().consumed) {
            self.damage.set(Some(NoticeKind::Limit(format!(
                "the file unpacks to over {MAX_RATIO} times its size, so the rest is not read; \
                 if that is as it should be, pipe it through zcat"
            ))));
            return Ok(0);
        }
        self.decoder
            .read(buffer)
            .inspect(|&read| self.unpacked += read as u64)
            .or_else(|error| match error.kind() {
                ErrorKind::UnexpectedEof | ErrorKind::InvalidInput | ErrorKind::InvalidData => {
                    let cause = format!("its gzip stream breaks off ({error})");
                    self.damage.set(Some(NoticeKind::CaptureCut(cause)));
                    Ok(0)
                }
                _ => Err(error),
            })
    }
}

impl Read for Gunzip<'_> {
    /// Gives all that is at hand, since a short read is the sign of a live capture.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        loop {
            let read = self.unpack(&mut buffer[filled..])?;
            filled += read;
            if read == 0 || filled == buffer.len() || self.packed().may_wait(1) {
                return Ok(filled);
            }
        }
    }
}

/// Feeds a decompressor a little at a time. One that meets damage gives nothing of what it has
/// unpacked in that call, which would otherwise be all of a small file.
pub(super) struct Sips<R>(pub(super) R);

impl<R: BufRead> BufRead for Sips<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        const MOST: usize = 256;
        let octets = self.0.fill_buf()?;
        Ok(&octets[..octets.len().min(MOST)])
    }

    fn consume(&mut self, len: usize) {
        self.0.consume(len);
    }
}

impl<R: Read> Read for Sips<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

/// The name of a packer that captures come in and that is not read.
pub(super) fn archive_format(start: &[u8]) -> Option<&'static str> {
    match start {
        [0x1f, 0x8b, 8, ..] => Some("gzip twice"),
        [b'P', b'K', 3, 4, ..] => Some("zip"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Some("zstd"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => Some("xz"),
        [0x04, 0x22, 0x4d, 0x18, ..] => Some("lz4"),
        [b'7', b'z', 0xbc, 0xaf, ..] => Some("7-Zip"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some("bzip2"),
        _ => None,
    }
}

/// Turns UTF-16 into UTF-8. It must be read into buffers that hold a few characters.
pub(super) struct Transcoder<'a> {
    input: Window<'a>,
    decoder: Decoder,
}

impl<'a> Transcoder<'a> {
    pub(super) fn new(input: Window<'a>, encoding: &'static Encoding) -> Self {
        let decoder = encoding.new_decoder_without_bom_handling();
        Self { input, decoder }
    }
}

impl Read for Transcoder<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let input = self.input.fill_buf()?;
            let (_, read, written, _) = self.decoder.decode_to_utf8(input, buffer, false);
            self.input.consume(read);
            if written > 0 || read == 0 {
                return Ok(written);
            }
        }
    }
}
