//! A sliding window on an input of any length.

use std::io::{self, BufRead, ErrorKind, Read};

/// How much is asked of the input at a time. It fits the second-level cache.
const CHUNK: usize = 128 << 10;
/// A read that gives less than this has drained a pipe whose writer is in no hurry.
const TRICKLE: usize = 16 << 10;

/// A view of the unread input that can be made as long as its reader needs.
pub(crate) struct Window<'a> {
    input: &'a mut dyn Read,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    exhausted: bool,
    last_read: usize,
    consumed: u64,
}

impl<'a> Window<'a> {
    pub(crate) fn new(input: &'a mut dyn Read) -> Self {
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
    pub(crate) fn fill(&mut self, len: usize) -> io::Result<&[u8]> {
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

    /// How many octets have been consumed so far.
    pub(crate) fn consumed(&self) -> u64 {
        self.consumed
    }

    /// Whether filling to `len` may take long, as on a live capture.
    pub(crate) fn may_wait(&self, len: usize) -> bool {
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
