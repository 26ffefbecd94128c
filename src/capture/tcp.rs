//! TCP segments, put in order within a fixed amount of memory.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;

use etherparse::TcpSlice;
use jiff::Timestamp;

use super::age::{median, seconds_between};
use super::output::Output;
use super::packet::Packet;
use super::stream::Stream;
use super::unread::Unread;
use crate::sip;

/// The most memory for all connections. Beyond it, the half that was quiet longest is closed.
const MAX_SIZE: usize = 32 << 20;
/// The most that one direction holds while it waits for a missing segment.
const MAX_WAITING: usize = 2 << 20;
/// How many stretches at the start of a capture stay open while earlier ones come.
const MAX_CHAIN: u8 = 16;
/// The most that is held back at the start of a flow that is joined within a message.
const MAX_UNSETTLED: usize = 256 << 10;
/// What a waiting segment costs beside its data.
const OVERHEAD: usize = 160;
/// What the first waiting segment costs in addition, because it allocates a node of the map.
const NODE: usize = 11 * OVERHEAD;
/// The seconds after which a gap that the receiver has acknowledged counts as never captured.
const PATIENCE: i64 = 1;

#[derive(Clone, Copy, Default)]
pub(crate) struct Segment<'a> {
    pub(crate) sequence: u32,
    pub(crate) acknowledged: Option<u32>,
    pub(crate) is_syn: bool,
    pub(crate) is_fin: bool,
    pub(crate) payload: &'a [u8],
}

impl<'a> From<&TcpSlice<'a>> for Segment<'a> {
    fn from(tcp: &TcpSlice<'a>) -> Self {
        Self {
            sequence: tcp.sequence_number(),
            acknowledged: tcp.ack().then(|| tcp.acknowledgment_number()),
            is_syn: tcp.syn(),
            is_fin: tcp.fin(),
            payload: tcp.payload(),
        }
    }
}

#[derive(Default)]
pub(super) struct Connections {
    flows: HashMap<(SocketAddr, SocketAddr), Box<Flow>>,
    /// The sum of their [`Flow::size`].
    size: usize,
    /// How many flows wait for a segment. While none does, acknowledgements are of no interest.
    gapped: usize,
}

impl Connections {
    pub(super) fn segment(&mut self, tcp: Segment<'_>, packet: Packet, out: &mut Output<'_>) {
        if let Some(sequence) = tcp.acknowledged.filter(|_| self.gapped > 0) {
            self.update((packet.to, packet.from), |flow| {
                flow.acknowledged(sequence, packet.time, out);
            });
        }
        if tcp.payload.is_empty() && !tcp.is_syn && !tcp.is_fin {
            return;
        }
        let sequence = tcp.sequence.wrapping_add(tcp.is_syn.into());
        self.open(sequence, tcp.is_syn, packet);
        self.update((packet.from, packet.to), |flow| {
            if tcp.is_syn && flow.origin != sequence {
                flow.finish(out);
                *flow = Flow::new(sequence, true, packet);
            } else if flow.is_tls && sip::starts_message(tcp.payload) {
                // What looked like a TLS record was not one.
                *flow = Flow::new(sequence, false, packet);
            }
            flow.segment(sequence, tcp, packet, out);
        });
        self.make_room(out);
    }

    /// Takes the next data of a stream that another program has put in order. `None` stands for
    /// data that it lacked.
    pub(super) fn record(&mut self, data: Option<&[u8]>, packet: Packet, out: &mut Output<'_>) {
        self.open(0, true, packet);
        self.update((packet.from, packet.to), |flow| {
            flow.last = packet;
            match data {
                Some(data) => flow.stream.record(data, packet, out),
                None => flow.stream.gap(None, &[], packet, out),
            }
        });
        self.make_room(out);
    }

    /// Hands on all that is still waiting.
    pub(super) fn finish(&mut self, out: &mut Output<'_>) {
        self.close(|_| true, out);
    }

    /// Keeps only the flows that wait for something.
    pub(super) fn close_idle(&mut self, out: &mut Output<'_>) {
        self.close(|flow| flow.stream.is_idle() && !flow.is_gapped(), out);
    }

    fn open(&mut self, sequence: u32, has_syn: bool, packet: Packet) {
        self.flows
            .entry((packet.from, packet.to))
            .or_insert_with(|| {
                let flow = Flow::new(sequence, has_syn, packet);
                self.size += flow.size();
                flow.into()
            });
    }

    fn make_room(&mut self, out: &mut Output<'_>) {
        while self.size > MAX_SIZE {
            let frame = median(self.flows.values().map(|flow| flow.last.frame));
            self.close(|flow| flow.last.frame <= frame, out);
        }
    }

    fn update(&mut self, key: (SocketAddr, SocketAddr), change: impl FnOnce(&mut Flow)) {
        if let Some(flow) = self.flows.get_mut(&key) {
            self.size -= flow.size();
            self.gapped -= usize::from(flow.is_gapped());
            change(flow);
            self.size += flow.size();
            self.gapped += usize::from(flow.is_gapped());
        }
    }

    fn close(&mut self, is_due: impl Fn(&Flow) -> bool, out: &mut Output<'_>) {
        let closed = self.flows.extract_if(|_, flow| is_due(flow));
        let mut closed: Vec<_> = closed.map(|(_, flow)| flow).collect();
        closed.sort_by_key(|flow| flow.last.frame);
        for mut flow in closed {
            self.size -= flow.size();
            self.gapped -= usize::from(flow.is_gapped());
            flow.finish(out);
        }
    }
}

/// One direction of a connection. Positions count octets from `origin`, and do not wrap.
struct Flow {
    /// The first sequence number that was seen.
    origin: u32,
    /// The position at which `stream` begins.
    lowest: i64,
    /// What came from before `lowest` when it was too late to join it to `stream`.
    earlier: Option<Box<Flow>>,
    /// How many more flows may be chained through `earlier`. `None` if a SYN began this flow, since
    /// nothing lies before that.
    chain: Option<u8>,
    start: Start,
    /// The position of the next octet for `stream`.
    next: i64,
    /// The position of the FIN.
    end: Option<i64>,
    waiting: BTreeMap<i64, (Vec<u8>, Packet)>,
    waiting_size: usize,
    stream: Stream,
    is_tls: bool,
    last: Packet,
}

/// Whether it is known where a flow begins.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Start {
    Unseen,
    /// The first segment did not begin a SIP message, so earlier segments may yet come. All
    /// segments wait until the receiver acknowledges one.
    Unsettled,
    Settled,
}

impl Flow {
    fn new(origin: u32, has_syn: bool, packet: Packet) -> Self {
        Self {
            origin,
            lowest: 0,
            earlier: None,
            start: if has_syn {
                Start::Settled
            } else {
                Start::Unseen
            },
            chain: (!has_syn).then_some(MAX_CHAIN),
            next: 0,
            end: None,
            waiting: BTreeMap::new(),
            waiting_size: 0,
            stream: Stream::new(has_syn),
            is_tls: false,
            last: packet,
        }
    }

    fn segment(&mut self, sequence: u32, tcp: Segment<'_>, packet: Packet, out: &mut Output<'_>) {
        let (position, data) = (self.position(sequence), tcp.payload);
        self.last = packet;
        // The header of a TLS record: its type, and a version from SSL 3 to TLS 1.3.
        self.is_tls |= !self.stream.is_sip() && matches!(data, [20..=23, 3, 0..=4, 0..=0x48, ..]);
        if self.is_tls {
            if !data.is_empty() {
                out.counts.add(Unread::Tls, packet.frame);
            }
            return;
        }
        if tcp.is_fin {
            self.end = Some(position + data.len() as i64);
        }
        if !data.is_empty() {
            self.data(position, data, packet, out);
        }
        if self.end.is_some_and(|end| end <= self.next) {
            self.stream.finish(out);
        }
    }

    fn data(&mut self, position: i64, data: &[u8], packet: Packet, out: &mut Output<'_>) {
        if self.start == Start::Settled
            && let Some(chain) = self.chain.filter(|_| position < self.lowest)
        {
            self.begin_earlier(chain, position, data, packet, out);
        }
        if self.start == Start::Unseen {
            self.start = if sip::starts_message(data) {
                Start::Settled
            } else {
                Start::Unsettled
            };
        }
        if self.start == Start::Unsettled {
            self.wait(position, data.to_vec(), packet);
            if self.waiting_size > MAX_UNSETTLED {
                self.settle(out);
            }
            return;
        }
        if position > self.next {
            self.wait(position, data.to_vec(), packet);
            while self.waiting_size > MAX_WAITING {
                self.skip_gap(out);
            }
        } else {
            self.deliver(position, data, packet, out);
            self.deliver_waiting(packet, out);
        }
    }

    /// Lets the stream begin with the earliest segment that has come.
    fn settle(&mut self, out: &mut Output<'_>) {
        if self.start == Start::Unsettled
            && let Some((&position, &(_, packet))) = self.waiting.first_key_value()
        {
            (self.start, self.lowest, self.next) = (Start::Settled, position, position);
            self.deliver_waiting(packet, out);
        }
    }

    /// Takes a segment that lies before all others so far. That happens when a capture begins in
    /// mid-stream and its first segments are out of order.
    fn begin_earlier(
        &mut self,
        chain: u8,
        position: i64,
        data: &[u8],
        packet: Packet,
        out: &mut Output<'_>,
    ) {
        if let Some((taken, its_packet)) = self.stream.take_back() {
            self.wait(self.lowest, taken, its_packet);
            // This segment need not be the earliest either.
            (self.start, self.lowest, self.next) = (Start::Unseen, position, position);
            return;
        }
        // The chain has reached its limit, so its earliest flow is finished to make room.
        let is_passed = |link: &mut Box<Flow>| {
            link.start == Start::Settled && position < link.lowest && !link.stream.is_fresh()
        };
        if let Some(mut last) = self.earlier.take_if(|link| chain == 1 && is_passed(link)) {
            last.finish_before(self.lowest, out);
            self.lowest = last.lowest;
        }
        let earlier = self.earlier.get_or_insert_with(|| {
            Box::new(Self {
                lowest: position,
                next: position,
                chain: Some(chain.saturating_sub(1)),
                ..Self::new(self.origin, false, packet)
            })
        });
        let unseen = data.len().min((self.lowest - position) as usize);
        earlier.last = packet;
        earlier.data(position, &data[..unseen], packet, out);
    }

    fn wait(&mut self, position: i64, data: Vec<u8>, packet: Packet) {
        let known = self.waiting.get(&position).map(|(known, _)| known.len());
        if known.is_none_or(|known| known < data.len()) {
            self.waiting_size += data.len() + OVERHEAD - known.map_or(0, |known| known + OVERHEAD);
            self.waiting.insert(position, (data, packet));
        }
    }

    /// Passes on the part of `data` that is new.
    fn deliver(&mut self, position: i64, data: &[u8], packet: Packet, out: &mut Output<'_>) {
        if let Some(new @ [_, ..]) = data.get((self.next - position) as usize..) {
            self.next += new.len() as i64;
            self.stream.push(new, packet, out);
        }
    }

    /// Passes on the segments that now follow. They count as complete no earlier than `latest`.
    fn deliver_waiting(&mut self, mut latest: Packet, out: &mut Output<'_>) {
        while let Some(first) = self
            .waiting
            .first_entry()
            .filter(|first| *first.key() <= self.next)
        {
            let (position, (data, packet)) = first.remove_entry();
            self.waiting_size -= data.len() + OVERHEAD;
            latest = std::cmp::max_by_key(latest, packet, |packet| packet.frame);
            self.deliver(position, &data, latest, out);
        }
        if !self.is_gapped() {
            // An emptied map keeps its allocation, so it is replaced to free the memory.
            self.waiting = BTreeMap::new();
        }
    }

    /// Gives up the gaps that the receiver has acknowledged. Their data will not be sent again, so
    /// the capture has missed it.
    fn acknowledged(&mut self, sequence: u32, now: Option<Timestamp>, out: &mut Output<'_>) {
        let acknowledged = self.position(sequence);
        if self
            .waiting
            .keys()
            .next()
            .is_some_and(|&first| first < acknowledged)
        {
            self.settle(out);
        }
        while let Some((&position, (_, packet))) = self.waiting.first_key_value()
            && self.start == Start::Settled
            && position <= acknowledged
            && seconds_between(packet.time, now) >= PATIENCE
        {
            self.skip_gap(out);
        }
    }

    fn skip_gap(&mut self, out: &mut Output<'_>) {
        if let Some((&position, (data, packet))) = self.waiting.first_key_value() {
            let packet = *packet;
            self.stream
                .gap(Some((position - self.next) as u64), data, packet, out);
            self.next = position;
            self.deliver_waiting(packet, out);
        }
    }

    fn finish(&mut self, out: &mut Output<'_>) {
        if let Some(earlier) = &mut self.earlier {
            earlier.finish_before(self.lowest, out);
        }
        self.settle(out);
        while self.is_gapped() && !self.is_tls {
            self.skip_gap(out);
        }
        if let Some(missing @ 1..) = self.end.map(|end| end - self.next) {
            self.stream.gap(Some(missing as u64), &[], self.last, out);
        }
        self.stream.finish(out);
    }

    /// Finishes an earlier stretch, which should reach to `end`.
    fn finish_before(&mut self, end: i64, out: &mut Output<'_>) {
        self.finish(out);
        if self.next < end && self.stream.is_sip() {
            let missing = end - self.next;
            let what =
                format!("the capture lacks {missing} octets near the start of this TCP stream");
            out.lost(self.last, what);
        }
    }

    /// The position nearest to `next` that has this sequence number.
    fn position(&self, sequence: u32) -> i64 {
        let expected = self.origin.wrapping_add(self.next as u32);
        self.next + i64::from(sequence.wrapping_sub(expected).cast_signed())
    }

    fn is_gapped(&self) -> bool {
        !self.waiting.is_empty()
    }

    fn size(&self) -> usize {
        let earlier = self.earlier.as_ref().map_or(0, |flow| flow.size());
        let waiting = self.waiting_size + NODE * usize::from(self.is_gapped());
        2 * size_of::<Self>() + waiting + self.stream.size() + earlier
    }
}
