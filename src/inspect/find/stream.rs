//! Readers: a sliding window, and adapters for gzip and UTF-16.

use std::cell::Cell;
use std::io::{self, BufRead, ErrorKind, Read};

use encoding_rs::{Decoder, Encoding};
use flate2::bufread::MultiGzDecoder;

/// How much is asked of the input at a time. It fits the second-level cache.
const CHUNK: usize = 128 << 10;

/// A view of the unread input that can be made as long as its reader needs.
pub(super) struct Window<'a> {
    input: &'a mut dyn Read,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    exhausted: bool,
}

impl<'a> Window<'a> {
    pub(super) fn new(input: &'a mut dyn Read) -> Self {
        Self {
            input,
            buffer: Vec::new(),
            start: 0,
            end: 0,
            exhausted: false,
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
                Ok(read) => self.end += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&self.buffer[self.start..self.end])
    }
}

impl BufRead for Window<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.fill(1)
    }

    fn consume(&mut self, len: usize) {
        self.start += len;
    }
}

impl Read for Window<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}

/// Unpacks gzip. Damage ends the stream and is noted, so that what came before is still searched.
pub(super) struct Gunzip<'a> {
    decoder: MultiGzDecoder<Window<'a>>,
    damage: &'a Cell<Option<String>>,
}

impl<'a> Gunzip<'a> {
    pub(super) fn new(packed: Window<'a>, damage: &'a Cell<Option<String>>) -> Self {
        let decoder = MultiGzDecoder::new(packed);
        Self { decoder, damage }
    }
}

impl Read for Gunzip<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder
            .read(buffer)
            .or_else(|error| match error.kind() {
                ErrorKind::UnexpectedEof | ErrorKind::InvalidInput | ErrorKind::InvalidData => {
                    self.damage
                        .set(Some(format!("its gzip stream breaks off ({error})")));
                    Ok(0)
                }
                _ => Err(error),
            })
    }
}

/// The name of a packer that captures come in and that is not read.
pub(super) fn archive_format(start: &[u8]) -> Option<&'static str> {
    match start {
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
