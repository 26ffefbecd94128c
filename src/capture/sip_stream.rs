//! Cuts the octets of one direction of a TCP connection into SIP messages.

use super::output::Output;
use super::packet::Packet;
use super::sink::Trouble;
use crate::sip;

/// The largest SIP message that is handed on as one.
const MAX_MESSAGE: usize = 4 << 20;
/// The longest header of a SIP message.
const MAX_HEADER: usize = 64 << 10;
/// How much that is not SIP is gathered before it is dropped, unless the sink wants it.
const MAX_OTHER: usize = 64 << 10;
/// How much is searched again when a segment arrives, because a start line or a sign that the sink
/// seeks may span two segments.
const OVERLAP: usize = 1 << 10;

pub(super) struct Stream {
    buffer: Vec<u8>,
    state: State,
    /// The packet that brought the end of `buffer`.
    last: Option<Packet>,
    is_sip: bool,
    /// `buffer` begins with a message that goes on past this length, which its header gave.
    overrun: Option<usize>,
    /// The capture joined the stream under way, and all of it so far is still in `buffer`.
    is_fresh: bool,
}

/// What the buffer begins with.
#[derive(Clone, Copy)]
enum State {
    /// Not a start line: another protocol, or the rest of a message whose start is missing. This
    /// much of it has been searched for one.
    Other(usize),
    /// A start line. This much has been searched for the end of the header.
    Header(usize),
    /// A message of this length.
    Message(usize),
}

impl Default for State {
    fn default() -> Self {
        Self::Other(0)
    }
}

impl Stream {
    pub(super) fn new(is_from_the_start: bool) -> Self {
        Self {
            buffer: Vec::new(),
            state: State::default(),
            last: None,
            is_sip: false,
            overrun: None,
            is_fresh: !is_from_the_start,
        }
    }

    pub(super) fn is_sip(&self) -> bool {
        self.is_sip
    }

    /// Whether [`Self::take_back`] would give something.
    pub(super) fn is_fresh(&self) -> bool {
        self.is_fresh && self.last.is_some()
    }

    pub(super) fn size(&self) -> usize {
        self.buffer.capacity()
    }

    pub(super) fn push(&mut self, data: &[u8], packet: Packet, out: &mut Output<'_>) {
        self.buffer.extend_from_slice(data);
        let mut done = 0;
        while let Some(len) = self.next_payload(done, packet, out) {
            done += len;
        }
        self.last = Some(packet);
        self.discard(done);
    }

    /// Gives back all that was pushed, if none of it has been handed on.
    pub(super) fn take_back(&mut self) -> Option<(Vec<u8>, Packet)> {
        let packet = self.last.filter(|_| self.is_fresh())?;
        (self.state, self.overrun) = (State::default(), None);
        Some((std::mem::take(&mut self.buffer), packet))
    }

    /// `len` octets are missing before `following`, which came in `packet`.
    pub(super) fn gap(&mut self, len: u64, following: &[u8], packet: Packet, out: &mut Output<'_>) {
        if self.is_sip || sip::find_start(following).is_some() || out.sink.wants(following) {
            out.lost(
                packet,
                format!("the capture lacks {len} octets of this TCP stream before this frame"),
            );
        }
        self.flush(out);
    }

    /// Nothing more will come.
    pub(super) fn finish(&mut self, out: &mut Output<'_>) {
        let missing = match self.state {
            State::Other(_) => None,
            State::Header(_) => Some("the rest of its header".to_owned()),
            State::Message(len) => Some(format!("its last {} octets", len - self.buffer.len())),
        };
        if let Some((missing, packet)) = missing.zip(self.last) {
            out.lost(
                packet,
                format!("the TCP stream ends within a SIP message, which lacks {missing}"),
            );
        }
        self.flush(out);
    }

    /// Moves on through the buffer from `start`. Returns how much was taken, or `None` to wait.
    fn next_payload(
        &mut self,
        start: usize,
        packet: Packet,
        out: &mut Output<'_>,
    ) -> Option<usize> {
        let rest = &self.buffer[start..];
        let (state, taken) = match self.state {
            State::Other(searched) => {
                let from = searched
                    .saturating_sub(OVERLAP)
                    .max(self.overrun.unwrap_or(0));
                match sip::find_start(&rest[from..]).map(|at| from + at) {
                    Some(len) => {
                        // SIP keeps a connection alive with blank lines, and TCP with a zero.
                        if rest[..len].iter().any(|&octet| octet > b' ') {
                            let packet = self.last.filter(|_| len <= searched).unwrap_or(packet);
                            if start == 0 && self.is_fresh && self.overrun.is_none() {
                                let what =
                                    "the capture begins within a SIP message of this TCP stream";
                                out.lost(packet, what.to_owned());
                            }
                            unframed(&rest[..len], self.overrun.take(), packet, out);
                        }
                        self.is_sip = true;
                        (State::Header(0), len)
                    }
                    None if rest.len() >= MAX_MESSAGE => {
                        unframed(rest, self.overrun.take(), packet, out);
                        (State::Other(0), rest.len())
                    }
                    // Data that is not SIP is dropped as it passes the limit, unless the sink wants
                    // it. The sink is asked only that once.
                    None if (searched..rest.len()).contains(&MAX_OTHER)
                        && !out.sink.wants(rest) =>
                    {
                        (State::Other(OVERLAP), rest.len() - OVERLAP)
                    }
                    None => {
                        self.state = State::Other(rest.len());
                        return None;
                    }
                }
            }
            State::Header(searched) => {
                let new = &rest[searched.saturating_sub(2)..];
                let is_blank_next = |at| matches!(new[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]);
                let has_ended = memchr::memchr_iter(b'\n', new).any(is_blank_next);
                match has_ended.then(|| sip::message_length(rest)).flatten() {
                    Some(len @ ..=MAX_MESSAGE) => (State::Message(len), 0),
                    None if rest.len() < MAX_HEADER => {
                        self.state = State::Header(rest.len());
                        return None;
                    }
                    _ => {
                        out.sink
                            .trouble(Some(packet), Trouble::Oversized(MAX_MESSAGE >> 20));
                        (State::Other(0), sip::line(rest).1)
                    }
                }
            }
            State::Message(len) if is_overrun(rest, len, out) => {
                self.overrun = Some(len);
                (State::Other(len), 0)
            }
            State::Message(len) => {
                out.payload(rest.get(..len)?, packet, false);
                (State::Other(0), len)
            }
        };
        self.state = state;
        Some(taken)
    }

    fn flush(&mut self, out: &mut Output<'_>) {
        if let Some(packet) = self.last {
            unframed(&self.buffer, self.overrun.take(), packet, out);
        }
        self.state = State::default();
        self.discard(self.buffer.len());
    }

    fn discard(&mut self, len: usize) {
        self.is_fresh &= len == 0;
        self.buffer.drain(..len);
        // The memory is freed, because most connections are idle most of the time.
        if self.buffer.is_empty() {
            self.buffer = Vec::new();
        }
    }
}

/// Whether a wanted message of `len` octets is followed by text that starts no other message.
fn is_overrun(stream: &[u8], len: usize, out: &Output<'_>) -> bool {
    let after = stream.get(len..).unwrap_or_default().trim_ascii_start();
    after.first().is_some_and(u8::is_ascii_graphic)
        && !sip::may_start_message(after)
        && out.sink.wants(&stream[..stream.len().min(len + OVERLAP)])
}

/// Hands on octets that no Content-Length frames, or only the first `declared` of them.
fn unframed(payload: &[u8], declared: Option<usize>, packet: Packet, out: &mut Output<'_>) {
    if let Some(declared) = declared {
        let excess = payload.trim_ascii_end().len().saturating_sub(declared);
        out.sink.trouble(Some(packet), Trouble::Overrun(excess));
    }
    out.payload(payload, packet, declared.is_none());
}
