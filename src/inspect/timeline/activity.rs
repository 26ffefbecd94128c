//! Which key a radio had to transmit with, and when. The rule is that of `client`.

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::entry::{End, Entry, Kind};
use crate::client::{Standing, latest};
use crate::payload::KeyId;

/// The most keys of one group that are compared. Those that came first make room.
const MAX_KEYS: usize = 256;

/// What a message that did not fail says of a GMK.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub(super) time: Timestamp,
    pub(super) id: KeyId,
    pub(super) standing: Standing,
}

/// An entry for each stretch in which one key is to be used, and for each time that none is left.
/// `arrivals` are those of one radio and one group.
pub(super) fn entries(mut arrivals: Vec<Arrival>) -> Vec<Entry> {
    arrivals.sort_by_key(|arrival| arrival.time);
    let times = |it: &Arrival| {
        [
            Some(it.time),
            Some(it.standing.activation),
            it.standing.expiry,
        ]
    };
    let times = BTreeSet::from_iter(arrivals.iter().flat_map(times).flatten());

    let (mut arrivals, mut held) = (arrivals.into_iter().peekable(), Held::default());
    let (mut entries, mut current) = (Vec::<Entry>::new(), None);
    for time in times {
        while let Some(arrival) = arrivals.next_if(|it| it.time <= time) {
            held.take(arrival);
        }
        let next = held.to_transmit_with(time);
        if next == current {
            continue;
        }
        if let Some((id, stretch)) = current.zip(entries.last_mut()) {
            let end = Some(held.end_of(id, time));
            (stretch.until, stretch.end) = (Some(time), end);
            let ended = Entry::new(Kind::Ended, Some(time), current);
            entries.extend(next.is_none().then_some(Entry { end, ..ended }));
        }
        entries.extend(next.map(|_| Entry::new(Kind::Active, Some(time), next)));
        current = next;
    }
    entries
}

/// In the order of their arrival.
#[derive(Default)]
struct Held(Vec<(KeyId, Standing)>);

impl Held {
    fn take(&mut self, arrival: Arrival) {
        match self.0.iter_mut().find(|(id, _)| *id == arrival.id) {
            Some((_, standing)) => _ = standing.absorb(&arrival.standing),
            None => self.0.push((arrival.id, arrival.standing)),
        }
        self.0.drain(..self.0.len().saturating_sub(MAX_KEYS));
    }

    fn to_transmit_with(&self, at: Timestamp) -> Option<KeyId> {
        let (id, standing) = latest(&self.0, |key| &key.1, at)?;
        let has_begun = self.0.iter().any(|(_, it)| it.is_active(at));
        (has_begun && standing.is_usable(at)).then_some(*id)
    }

    fn end_of(&self, id: KeyId, at: Timestamp) -> End {
        match self.0.iter().find(|key| key.0 == id) {
            Some((_, standing)) if standing.revoked.is_some() => End::Revoked,
            Some((_, standing)) if standing.has_expired(at) => End::Expired,
            _ => End::Superseded,
        }
    }
}
