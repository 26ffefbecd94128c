//! IP fragments, put together in any order within a fixed amount of memory.

use std::collections::HashMap;
use std::net::IpAddr;
use std::ops::Range;

use etherparse::IpNumber;

use super::age::{median, seconds_between};
use super::packet::Envelope;

/// The most memory for fragments. Beyond it, the older half of the datagrams is given up.
const MAX_SIZE: usize = 8 << 20;
/// The seconds after which a datagram is given up, since its identification may be used again.
const TIMEOUT: i64 = 30;
/// The largest IP payload.
const MAX_LEN: usize = u16::MAX as usize;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct DatagramId {
    pub(super) from: IpAddr,
    pub(super) to: IpAddr,
    pub(super) protocol: IpNumber,
    pub(super) number: u32,
}

pub(super) struct Fragment<'a> {
    pub(super) offset: usize,
    pub(super) is_last: bool,
    pub(super) data: &'a [u8],
}

pub(super) struct Datagram {
    pub(super) protocol: IpNumber,
    /// The envelope of the latest fragment.
    pub(super) envelope: Envelope,
    data: Vec<u8>,
    /// The parts of `data` that have come. They are sorted, and no two touch.
    ranges: Vec<Range<usize>>,
    len: Option<usize>,
}

/// Finished datagrams stay for a while, so that a fragment that was captured twice is known.
#[derive(Default)]
pub(super) struct Fragments {
    datagrams: HashMap<DatagramId, Datagram>,
    /// The sum of their [`Datagram::size`].
    size: usize,
}

impl Fragments {
    /// Returns the payload that `fragment` completes, and the datagrams that were given up.
    pub(super) fn add(
        &mut self,
        id: DatagramId,
        fragment: Fragment<'_>,
        envelope: Envelope,
    ) -> (Option<Vec<u8>>, Vec<Datagram>) {
        let mut abandoned = Vec::new();
        if fragment.offset + fragment.data.len() > MAX_LEN {
            return (None, abandoned);
        }
        let known = self.datagrams.remove(&id);
        self.size -= known.as_ref().map_or(0, Datagram::size);
        let is_fresh = |known: &Datagram| {
            seconds_between(known.envelope.moment.time, envelope.moment.time) < TIMEOUT
        };
        let mut datagram = match known {
            Some(known) if is_fresh(&known) && known.admits(&fragment) => known,
            stale => {
                abandoned.extend(stale.filter(|datagram| !datagram.is_whole()));
                Datagram::new(id.protocol, envelope)
            }
        };
        let was_whole = datagram.is_whole();
        datagram.insert(&fragment, envelope);
        let payload = (datagram.is_whole() && !was_whole).then(|| datagram.data.clone());

        self.size += datagram.size();
        self.datagrams.insert(id, datagram);
        if self.size > MAX_SIZE {
            abandoned.extend(self.take_older_half());
        }
        (payload, abandoned)
    }

    /// All unfinished datagrams, oldest first.
    pub(super) fn take_all(&mut self) -> Vec<Datagram> {
        self.take_until(u64::MAX)
    }

    /// Forgets the finished datagrams.
    pub(super) fn forget_whole(&mut self) {
        self.datagrams.retain(|_, datagram| !datagram.is_whole());
        self.size = self.datagrams.values().map(Datagram::size).sum();
    }

    fn take_older_half(&mut self) -> Vec<Datagram> {
        self.take_until(median(self.datagrams.values().map(Datagram::frame)))
    }

    fn take_until(&mut self, frame: u64) -> Vec<Datagram> {
        let taken = self
            .datagrams
            .extract_if(|_, datagram| datagram.frame() <= frame);
        let mut unfinished: Vec<_> = taken.map(|(_, d)| d).filter(|d| !d.is_whole()).collect();
        unfinished.sort_by_key(Datagram::frame);
        self.size = self.datagrams.values().map(Datagram::size).sum();
        unfinished
    }
}

impl Datagram {
    /// The parts that have come, each with its offset.
    pub(super) fn stretches(&self) -> impl Iterator<Item = (usize, &[u8])> {
        (self.ranges.iter()).map(|range| (range.start, &self.data[range.clone()]))
    }

    /// How many octets have not come; `None` if the last fragment is among them.
    pub(super) fn missing(&self) -> Option<usize> {
        Some(
            self.len?
                .saturating_sub(self.ranges.iter().map(Range::len).sum()),
        )
    }

    fn new(protocol: IpNumber, envelope: Envelope) -> Self {
        Self {
            protocol,
            envelope,
            data: Vec::new(),
            ranges: Vec::new(),
            len: None,
        }
    }

    fn is_whole(&self) -> bool {
        matches!(&self.ranges[..], [all] if all.start == 0 && Some(all.end) == self.len)
    }

    /// Whether `fragment` agrees with what is there. If not, it belongs to a later datagram.
    fn admits(&self, fragment: &Fragment<'_>) -> bool {
        let (start, end) = (fragment.offset, fragment.offset + fragment.data.len());
        let first = self.ranges.partition_point(|range| range.end <= start);
        let mut overlapping = self.ranges[first..]
            .iter()
            .take_while(|range| range.start < end);
        self.len.is_none_or(|len| end <= len)
            && overlapping.all(|range| {
                let (from, to) = (range.start.max(start), range.end.min(end));
                self.data[from..to] == fragment.data[from - start..to - start]
            })
    }

    fn insert(&mut self, fragment: &Fragment<'_>, envelope: Envelope) {
        let (start, end) = (fragment.offset, fragment.offset + fragment.data.len());
        self.data.resize(self.data.len().max(end), 0);
        self.data[start..end].copy_from_slice(fragment.data);
        self.len = self.len.or(fragment.is_last.then_some(end));
        self.envelope = envelope;

        let first = self.ranges.partition_point(|range| range.end < start);
        let last = self.ranges.partition_point(|range| range.start <= end);
        let touching = self.ranges[first..last].iter();
        let joined = touching.fold(start..end, |a, b| a.start.min(b.start)..a.end.max(b.end));
        self.ranges.splice(first..last, [joined]);
    }

    fn frame(&self) -> u64 {
        self.envelope.moment.frame
    }

    fn size(&self) -> usize {
        2 * size_of::<Self>()
            + self.data.capacity()
            + self.ranges.capacity() * size_of::<Range<usize>>()
    }
}
