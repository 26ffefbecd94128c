//! Readers that unpack gzip and turn UTF-16 into UTF-8.

use std::cell::Cell;
use std::io::{self, BufRead, ErrorKind, Read};

use encoding_rs::{Decoder, Encoding};
use flate2::bufread::MultiGzDecoder;

use super::notice::NoticeKind;
use crate::base::window::Window;
use crate::capture::Trouble;

/// How much gzip may unpack to before [`MAX_RATIO`] applies.
const FREELY_UNPACKED: u64 = 64 << 20;
/// Logs and captures shrink some 2 to 50 times, and a run of one octet 1,000 times.
const MAX_RATIO: u64 = 250;

/// Unpacks gzip. Damage or a bomb ends the stream and is noted, so that what came before is still searched.
pub(super) struct Gunzip<'a> {
    decoder: MultiGzDecoder<SmallReads<Window<'a>>>,
    damage: &'a Cell<Option<NoticeKind>>,
    unpacked: u64,
}

impl<'a> Gunzip<'a> {
    pub(super) fn new(packed: Window<'a>, damage: &'a Cell<Option<NoticeKind>>) -> Self {
        let decoder = MultiGzDecoder::new(SmallReads(packed));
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
        if self.unpacked > FREELY_UNPACKED.max(MAX_RATIO * self.packed().consumed()) {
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
                    self.damage.set(Some(Trouble::Cut(cause).into()));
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

/// Feeds a decompressor a little at a time. A decompressor that meets damage drops the output
/// of its current call, and with large reads that could be the whole file.
pub(super) struct SmallReads<R>(pub(super) R);

impl<R: BufRead> BufRead for SmallReads<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        const MOST: usize = 256;
        let octets = self.0.fill_buf()?;
        Ok(&octets[..octets.len().min(MOST)])
    }

    fn consume(&mut self, len: usize) {
        self.0.consume(len);
    }
}

impl<R: Read> Read for SmallReads<R> {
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
