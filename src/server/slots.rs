//! Which connections may stay open.
//!
//! The limit on connections counts only those whose last request had a valid token. The others use
//! the slots that are left, and [`SPARE`] more. When all are taken, one connection without a token
//! is closed for each new one: the oldest, from the address that has most. So strangers can keep the
//! GMS out neither by holding connections nor by opening them quickly from a few addresses.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};

/// The slots beyond the limit, in which a new connection has time to show its token.
const SPARE: usize = 128;

pub(super) struct Slots {
    /// The most connections with a token.
    limit: usize,
    /// A permit for each connection that may still be opened, with a token or without.
    free: Arc<Semaphore>,
    table: Mutex<Table>,
}

/// The open connections, numbered in the order of their arrival. One that has been told to close is
/// in neither list.
#[derive(Default)]
struct Table {
    arrivals: u64,
    with_token: BTreeSet<u64>,
    /// By origin. No origin's list is empty.
    without_token: BTreeMap<Origin, BTreeMap<u64, Arc<Notify>>>,
}

impl Table {
    fn add_without_token(&mut self, slot: &Slot) {
        let list = self.without_token.entry(slot.origin).or_default();
        list.insert(slot.number, slot.eviction.clone());
    }

    fn remove_without_token(&mut self, origin: Origin, number: u64) -> Option<Arc<Notify>> {
        let list = self.without_token.get_mut(&origin)?;
        let eviction = list.remove(&number);
        if list.is_empty() {
            self.without_token.remove(&origin);
        }
        eviction
    }
}

/// An IPv4 address, or an IPv6 network of 64 bits, as one host can have all of that.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Origin(IpAddr);

impl Origin {
    fn of(peer: IpAddr) -> Self {
        Self(match peer.to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        })
    }
}

impl Slots {
    pub(super) fn new(limit: usize) -> Arc<Self> {
        let total = limit.saturating_add(SPARE).min(Semaphore::MAX_PERMITS);
        Arc::new(Self {
            limit,
            free: Arc::new(Semaphore::new(total)),
            table: Mutex::default(),
        })
    }

    pub(super) fn are_all_taken(&self) -> bool {
        self.free.available_permits() == 0
    }

    /// A slot for a new connection, as soon as one is free.
    pub(super) async fn take(self: &Arc<Self>, peer: IpAddr) -> Slot {
        let permit = self.free.clone().acquire_owned().await;
        let mut table = self.table();
        table.arrivals += 1;
        let slot = Slot {
            slots: self.clone(),
            origin: Origin::of(peer),
            number: table.arrivals,
            eviction: Arc::default(),
            _permit: permit.expect("the semaphore is never closed"),
        };
        table.add_without_token(&slot);
        slot
    }

    /// Tells one connection without a token to close, and returns whether there was one.
    pub(super) fn evict_one(&self) -> bool {
        let mut table = self.table();
        let oldest_of_each = (table.without_token.iter()).filter_map(|(origin, list)| {
            Some((list.len(), Reverse(*list.keys().next()?), *origin))
        });
        let eviction = (oldest_of_each.max())
            .and_then(|(_, Reverse(number), origin)| table.remove_without_token(origin, number));
        eviction.map(|eviction| eviction.notify_one()).is_some()
    }

    /// Tells every connection without a token to close.
    pub(super) fn evict_all(&self) {
        let all = mem::take(&mut self.table().without_token);
        for eviction in all.values().flat_map(BTreeMap::values) {
            eviction.notify_one();
        }
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One connection's place, which is free again when this is dropped.
pub(super) struct Slot {
    slots: Arc<Slots>,
    origin: Origin,
    number: u64,
    eviction: Arc<Notify>,
    _permit: OwnedSemaphorePermit,
}

impl Slot {
    /// Protects the connection from eviction. Returns false if the limit has been reached.
    pub(super) fn reserve(&self) -> bool {
        let mut table = self.slots.table();
        let has_room = table.with_token.len() < self.slots.limit;
        if has_room && (table.remove_without_token(self.origin, self.number)).is_some() {
            table.with_token.insert(self.number);
        }
        table.with_token.contains(&self.number)
    }

    /// Ends that protection, so that a token which has been withdrawn holds no slot.
    pub(super) fn release(&self) {
        let mut table = self.slots.table();
        if table.with_token.remove(&self.number) {
            table.add_without_token(self);
        }
    }

    /// Waits until the connection must close.
    pub(super) async fn evicted(&self) {
        self.eviction.notified().await;
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut table = self.slots.table();
        table.with_token.remove(&self.number);
        table.remove_without_token(self.origin, self.number);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    fn is_evicted(slot: &Slot) -> bool {
        slot.evicted().now_or_never().is_some()
    }

    #[test]
    fn a_flood_from_one_network_evicts_only_its_own() {
        let slots = Slots::new(1);
        let take = |peer: &str| slots.take(peer.parse().unwrap()).now_or_never().unwrap();
        let slow = ["::ffff:192.0.2.1", "::ffff:192.0.2.2", "2001:db8:1::1"].map(take);
        let mut flood = Vec::new();
        for n in 0..1000 {
            if slots.are_all_taken() {
                assert!(slots.evict_one() && is_evicted(&flood.remove(0)));
            }
            flood.push(take(&format!("2001:db8::{n}")));
        }
        assert!(!slow.iter().any(is_evicted) && slow[0].reserve());
        slots.evict_all();
        assert_eq!(slow.each_ref().map(is_evicted), [false, true, true]);
    }

    #[test]
    fn only_connections_without_a_token_are_evicted_and_the_oldest_first() {
        let slots = Slots::new(1);
        let take = || slots.take([192, 0, 2, 1].into()).now_or_never();
        let mut open = Vec::from_iter(std::iter::from_fn(take));
        assert!(open.len() == 1 + SPARE && slots.are_all_taken());
        assert!(open[0].reserve() && open[0].reserve() && !open[1].reserve());

        assert!(slots.evict_one());
        assert_eq!(
            [0, 1, 2].map(|n| is_evicted(&open[n])),
            [false, true, false]
        );
        open[0].release();
        assert!(!open[1].reserve() && open[2].reserve());
        assert!(slots.evict_one() && is_evicted(&open[0]));

        open.remove(2);
        assert!(take().unwrap().reserve());
    }
}
