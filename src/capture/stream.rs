//! Cuts the octets of one direction of a TCP connection into messages: those of SIP, bare or
//! within a WebSocket or HEP, and those of HTTP.

use super::http::{self, End};
use super::output::Output;
use super::packet::Packet;
use super::records::{Record, hep_length};
use super::sink::Trouble;
use super::unread::Unread;
use super::websocket::{self, WebSocket};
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
    /// `buffer` begins within something: after a gap, or in what could not be framed.
    is_adrift: bool,
    /// No message begins in this much of `buffer`.
    passed: usize,
    websocket: Option<Box<WebSocket>>,
}

/// What the buffer begins with.
#[derive(Clone, Copy)]
enum State {
    /// Not a start line: another protocol, or the rest of a message whose start is missing. This
    /// much of it has been searched for one.
    Other(usize),
    /// A start line. This much has been searched for the end of the header.
    Header(usize),
    /// A SIP message of this length.
    Message(usize),
    Http(http::Message),
    Frame(websocket::Header),
    /// A HEP message of this length.
    Hep(usize),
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
            is_adrift: !is_from_the_start,
            passed: 0,
            websocket: None,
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
        self.buffer.capacity() + self.websocket.as_ref().map_or(0, |it| it.size())
    }

    /// Whether a new stream could take its place without loss.
    pub(super) fn is_idle(&self) -> bool {
        self.buffer.is_empty() && self.websocket.is_none()
    }

    /// Takes data that has no sequence number. Whoever wrote it down may have left some out, or
    /// may give an unfinished message again from its start.
    pub(super) fn record(&mut self, mut data: &[u8], packet: Packet, out: &mut Output<'_>) {
        let is_unfinished = matches!(
            self.state,
            State::Header(_) | State::Message(_) | State::Http(_)
        );
        if is_unfinished && (sip::starts_message(data) || http::starts_message(data)) {
            match data.strip_prefix(&self.buffer[..]) {
                Some(rest) => data = rest,
                None => self.finish(out),
            }
        }
        self.push(data, packet, out);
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
        (self.state, self.overrun, self.passed) = (State::default(), None, 0);
        (self.is_adrift, self.websocket) = (true, None);
        Some((std::mem::take(&mut self.buffer), packet))
    }

    /// `len` octets are missing before `following`, which came in `packet`.
    pub(super) fn gap(
        &mut self,
        len: Option<u64>,
        following: &[u8],
        packet: Packet,
        out: &mut Output<'_>,
    ) {
        if self.is_sip || sip::find_start(following).is_some() || out.sink.wants(following) {
            let len = len.map_or("some".to_owned(), |len| len.to_string());
            out.lost(
                packet,
                format!("the capture lacks {len} octets of this TCP stream before this frame"),
            );
        }
        self.is_adrift = true;
        self.flush(out);
    }

    /// Nothing more will come.
    pub(super) fn finish(&mut self, out: &mut Output<'_>) {
        let missing = match self.state {
            State::Other(_) => None,
            State::Header(_) => Some("the rest of its header".to_owned()),
            State::Http(_) => Some("its end".to_owned()),
            State::Message(len)
            | State::Hep(len)
            | State::Frame(websocket::Header { end: len, .. }) => {
                Some(format!("its last {} octets", len - self.buffer.len()))
            }
        };
        if let Some((missing, packet)) = missing.zip(self.last)
            && (self.is_sip || out.sink.wants(&self.buffer))
        {
            out.lost(
                packet,
                format!("the TCP stream ends within a message, which lacks {missing}"),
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
            State::Other(searched) => self.other(start, searched, packet, out)?,
            State::Header(searched) => self.header(start, searched, packet, out)?,
            State::Message(len) if is_overrun(rest, len, out) => {
                (self.overrun, self.passed) = (Some(len), len);
                (State::Other(len), 0)
            }
            State::Message(len) => {
                out.payload(rest.get(..len)?, packet, false);
                (State::Other(0), len)
            }
            State::Http(ref mut message) => match message.end(rest, MAX_MESSAGE) {
                End::Later => return None,
                End::At(len) => {
                    out.payload(&message.content(&rest[..len]), packet, false);
                    self.websocket = message.is_upgrade.then(Box::default);
                    (State::Other(0), len)
                }
                End::Unknown => {
                    (self.is_adrift, self.passed) = (true, 1);
                    (State::Other(0), 0)
                }
            },
            State::Frame(header) => {
                let websocket = self.websocket.get_or_insert_default();
                let is_whole = websocket.frame(header, rest.get(..header.end)?);
                if is_whole || websocket.is_oversized() {
                    self.websocket_message(is_whole, packet, out);
                }
                (State::Other(0), header.end)
            }
            State::Hep(len) => {
                match Record::hep(rest.get(..len)?, packet) {
                    Some(record) => out.record(&record),
                    None => out.payload(&rest[..len], packet, false),
                }
                (State::Other(0), len)
            }
        };
        self.state = state;
        Some(taken)
    }

    /// Seeks the start of a message, and hands on what lies before it.
    fn other(
        &mut self,
        start: usize,
        searched: usize,
        packet: Packet,
        out: &mut Output<'_>,
    ) -> Option<(State, usize)> {
        let rest = &self.buffer[start..];
        let (state, len) = match self.next_start(rest, searched) {
            Some(found) => found,
            None if rest.len() >= MAX_MESSAGE => (State::Other(0), rest.len()),
            // Data that is not SIP is dropped as it passes the limit, unless the sink wants it.
            // The sink is asked only that once.
            None if (searched..rest.len()).contains(&MAX_OTHER) && !out.sink.wants(rest) => {
                if self.websocket.is_some() {
                    out.counts.add(Unread::WebSocket, packet.frame);
                }
                (self.overrun, self.passed, self.is_adrift) = (None, 0, true);
                return Some((State::Other(OVERLAP), rest.len() - OVERLAP));
            }
            None => {
                self.state = State::Other(rest.len());
                return None;
            }
        };
        let is_sip = match state {
            State::Header(_) => !http::starts_message(&rest[len..]),
            State::Frame(_) => websocket::Header::of_sip(&rest[len..]).is_some(),
            _ => matches!(state, State::Hep(_)),
        };
        self.is_sip |= is_sip;
        // SIP keeps a connection alive with blank lines, and TCP with a zero.
        if rest[..len].iter().any(|&octet| octet > b' ') {
            let packet = self.last.filter(|_| len <= searched).unwrap_or(packet);
            if is_sip && start == 0 && self.is_fresh && self.overrun.is_none() {
                let what = "the capture begins within a SIP message of this TCP stream";
                out.lost(packet, what.to_owned());
            }
            self.is_adrift |= matches!(state, State::Other(_));
            self.unframed(&rest[..len], packet, out);
        }
        (self.overrun, self.passed) = (None, 0);
        self.is_adrift = matches!(state, State::Other(_));
        Some((state, len))
    }

    /// What the first message in `rest` is, and where it begins.
    fn next_start(&self, rest: &[u8], searched: usize) -> Option<(State, usize)> {
        let sip_frame =
            |at: usize| Some((State::Frame(websocket::Header::of_sip(&rest[at..])?), at));
        let opening = |at: usize| match rest.get(at..).filter(|_| at >= self.passed)? {
            data if http::starts_message(data) => Some((State::Header(0), at)),
            data => (hep_length(data).map(|len| (State::Hep(len), at))).or_else(|| sip_frame(at)),
        };
        let from = searched.saturating_sub(OVERLAP).max(self.passed);
        if self.websocket.is_some() {
            let frame = websocket::Header::parse(rest).filter(|_| !self.is_adrift);
            let first = frame
                .map(|header| (State::Frame(header), 0))
                .or_else(|| opening(0));
            return first.or_else(|| (from..rest.len()).find_map(sip_frame));
        }
        // A blank line ends the chunks of HTTP.
        let blank = rest
            .iter()
            .take(2)
            .take_while(|c| b"\r\n".contains(c))
            .count();
        opening(blank).or_else(|| {
            let start_line = sip::find_start(&rest[from..]).map(|at| {
                let headers = [2, 4, 10]
                    .into_iter()
                    .filter_map(|len| (from + at).checked_sub(len));
                let framed = headers.filter(|&at| at >= self.passed).find_map(sip_frame);
                framed.unwrap_or((State::Header(0), from + at))
            });
            // Amid other data, the rest are sought only where a segment begins.
            start_line
                .into_iter()
                .chain(opening(searched))
                .min_by_key(|&(_, at)| at)
        })
    }

    /// Seeks the end of a header.
    fn header(
        &mut self,
        start: usize,
        searched: usize,
        packet: Packet,
        out: &mut Output<'_>,
    ) -> Option<(State, usize)> {
        let rest = &self.buffer[start..];
        let new = &rest[searched.saturating_sub(2)..];
        let is_blank_next = |at| matches!(new[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]);
        let has_ended = memchr::memchr_iter(b'\n', new).any(is_blank_next);
        let is_http = http::starts_message(rest);
        match has_ended.then(|| sip::lengths(rest)).flatten() {
            Some((header, _)) if is_http => {
                Some((State::Http(http::Message::new(&rest[..header])), 0))
            }
            Some((header, body)) if header.saturating_add(body) <= MAX_MESSAGE => {
                Some((State::Message(header + body), 0))
            }
            None if rest.len() < MAX_HEADER => {
                self.state = State::Header(rest.len());
                None
            }
            _ => {
                if !is_http {
                    (out.sink).trouble(Some(packet), Trouble::Oversized(MAX_MESSAGE >> 20));
                }
                self.is_adrift = true;
                Some((State::Other(0), sip::line(rest).1))
            }
        }
    }

    fn websocket_message(&mut self, is_whole: bool, packet: Packet, out: &mut Output<'_>) {
        match self.websocket.as_mut().map(|it| it.take(is_whole)) {
            Some(Some(message)) if !message.is_empty() => {
                self.is_sip |= sip::starts_message(&message);
                out.payload(&message, packet, !is_whole);
            }
            Some(None) => out.counts.add(Unread::WebSocket, packet.frame),
            _ => {}
        }
    }

    /// Hands on octets that no length frames, or a message that goes on past its own.
    fn unframed(&self, payload: &[u8], packet: Packet, out: &mut Output<'_>) {
        if let Some(declared) = self.overrun {
            let excess = payload.trim_ascii_end().len().saturating_sub(declared);
            out.sink.trouble(Some(packet), Trouble::Overrun(excess));
        }
        if self.websocket.is_some() && !payload.trim_ascii().is_empty() {
            out.counts.add(Unread::WebSocket, packet.frame);
        }
        let is_other = matches!(self.state, State::Other(_));
        let is_part = self.is_adrift || !is_other || (self.is_sip && self.overrun.is_none());
        out.payload(payload, packet, is_part);
    }

    fn flush(&mut self, out: &mut Output<'_>) {
        if let Some(packet) = self.last {
            match self.state {
                State::Frame(header) => {
                    self.websocket
                        .get_or_insert_default()
                        .frame(header, &self.buffer);
                }
                State::Http(message) => out.payload(&message.content(&self.buffer), packet, true),
                _ => self.unframed(&self.buffer, packet, out),
            }
            self.websocket_message(false, packet, out);
        }
        (self.state, self.overrun, self.passed) = (State::default(), None, 0);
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
        && !after.starts_with(b"HEP3")
        && out.sink.wants(&stream[..stream.len().min(len + OVERLAP)])
}
