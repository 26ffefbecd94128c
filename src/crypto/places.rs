//! A bounded number of places for tables that pay only for keys in frequent use.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

/// The places of one kind of table in a process.
pub(super) struct Places<T> {
    count: usize,
    /// After so many uses, a table saves more than it costs to build.
    worth_after: usize,
    state: Mutex<State<T>>,
}

struct State<T> {
    /// Counts the calls, and stands for the time.
    clock: u64,
    holders: Vec<Weak<Mutex<Standing<T>>>>,
}

/// One key's claim to a place. Dropping it drops the table.
pub(super) struct Claim<T>(Arc<Mutex<Standing<T>>>);

struct Standing<T> {
    table: Option<Arc<OnceLock<T>>>,
    /// The uses without a table since the time `since`.
    uses: usize,
    since: u64,
    last_use: u64,
}

impl<T> Default for Claim<T> {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(Standing {
            table: None,
            uses: 0,
            since: 0,
            last_use: 0,
        })))
    }
}

impl<T> Places<T> {
    pub(super) const fn new(count: usize, worth_after: usize) -> Self {
        let state = Mutex::new(State {
            clock: 0,
            holders: Vec::new(),
        });
        Self {
            count,
            worth_after,
            state,
        }
    }

    /// Counts `uses` more, and gives the place of the claim's table if it has one or has earned one.
    /// The caller builds the table, so that no other key waits for that.
    ///
    /// If all places are taken, it gets that of a key which lay idle all the while that this one was
    /// earning it. So more busy keys than places do not push each other out in turns.
    pub(super) fn get(&self, claim: &Claim<T>, uses: usize) -> Option<Arc<OnceLock<T>>> {
        let (mut state, mut own) = (lock(&self.state), lock(&claim.0));
        state.clock += 1;
        own.last_use = state.clock;
        if own.table.is_some() {
            return own.table.clone();
        }
        if own.uses == 0 {
            own.since = state.clock;
        }
        own.uses = own.uses.saturating_add(uses);
        if own.uses < self.worth_after {
            return None;
        }
        own.uses = 0;
        state.holders.retain(|holder| holder.strong_count() > 0);
        if state.holders.len() >= self.count {
            let holders = state.holders.iter().enumerate();
            let holders = holders.filter_map(|(at, holder)| Some((at, holder.upgrade()?)));
            let (at, idlest) = holders.min_by_key(|(_, holder)| lock(holder).last_use)?;
            let mut idlest = lock(&idlest);
            // A single batch has no span of its own, so it must find the holder idle for two rounds.
            if idlest.last_use + 2 * self.count as u64 > state.clock || idlest.last_use > own.since
            {
                return None;
            }
            idlest.table = None;
            state.holders.swap_remove(at);
        }
        state.holders.push(Arc::downgrade(&claim.0));
        Some(own.table.insert(Arc::default()).clone())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_key_takes_the_place_of_an_idle_one_and_of_no_other() {
        let (places, claims) = (Places::<()>::new(2, 3), [(); 3].map(|()| Claim::default()));
        let has = |key: usize| places.get(&claims[key], 1).is_some();
        assert_eq!(
            [0, 0, 0, 1, 1, 1].map(has),
            [false, false, true, false, false, true]
        );
        for _ in 0..10 {
            assert_eq!([2, 0, 1].map(has), [false, true, true]);
        }
        let mut rounds = (0..6).map(|_| [2, 1].map(has));
        assert!(rounds.any(|round| round == [true, true]));
        assert!(!has(0));
    }

    #[test]
    fn a_table_goes_with_its_key() {
        let (places, claim) = (Places::<()>::new(1, 1), Claim::default());
        let table = Arc::downgrade(&places.get(&claim, 1).unwrap());
        drop(claim);
        assert!(table.upgrade().is_none());
        assert!(places.get(&Claim::default(), 1).is_some());
    }
}
