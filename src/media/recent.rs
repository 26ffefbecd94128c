//! A map that forgets what has not been touched for longest.

use std::collections::HashMap;
use std::hash::Hash;
use std::mem;

/// Holds at least the `N` entries that were touched last, and at most twice as many.
pub(super) struct Recent<K, V, const N: usize> {
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
    has_forgotten: bool,
}

impl<K, V, const N: usize> Default for Recent<K, V, N> {
    fn default() -> Self {
        Self {
            newer: HashMap::new(),
            older: HashMap::new(),
            has_forgotten: false,
        }
    }
}

impl<K: Hash + Eq, V, const N: usize> Recent<K, V, N> {
    pub(super) fn get(&self, key: &K) -> Option<&V> {
        self.newer.get(key).or_else(|| self.older.get(key))
    }

    /// The value of `key`, which is new if there was none.
    pub(super) fn touch(&mut self, key: K) -> &mut V
    where
        V: Default,
    {
        let known = self.older.remove(&key);
        if self.newer.len() == N && !self.newer.contains_key(&key) {
            self.has_forgotten |= !self.older.is_empty();
            self.older = mem::take(&mut self.newer);
        }
        (self.newer.entry(key)).or_insert_with(|| known.unwrap_or_default())
    }

    pub(super) fn has_forgotten(&self) -> bool {
        self.has_forgotten
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_what_is_touched() {
        let mut recent = Recent::<u8, u8, 2>::default();
        for key in [1, 2, 3, 1] {
            *recent.touch(key) += 1;
        }
        assert!(!recent.has_forgotten());
        recent.touch(4);
        let kept = [1, 2, 3, 4].map(|key| recent.get(&key).copied());
        assert_eq!(kept, [Some(2), None, Some(1), Some(0)]);
        assert!(recent.has_forgotten());
    }
}
