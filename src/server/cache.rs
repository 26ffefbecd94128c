//! Encapsulations that have been made, so that a repeated request needs only a signature.
//!
//! An encapsulation is a function of four things: the KMS's public key, the identifier, the masking
//! and the key. The identifier stands for the user, the key period and the form of the UID. An entry
//! is served only if all four are the same, so nothing has to be cleared for an answer to be right.
//! Nor does an entry entitle anyone: the store says each time who gets which keys.
//!
//! The cache holds no secret. It knows a key by a hash, which tells no more than R does: whether a
//! guess is right. That hash is compared in constant time, and decides no address.

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::crypto::sakke::{Masking, PublicKey};
use crate::kms::Certificate;
use crate::payload::encapsulator::{Capsule, Delivery, Encapsulator, encapsulate};
use crate::payload::{KeyId, SealError};

type Hash = [u8; 32];

pub(super) struct Cache {
    /// The most entries.
    bound: usize,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    /// By the hash of the public inputs and the key's ID.
    entries: BTreeMap<Hash, Entry>,
    /// Every key that has an entry is among these.
    keys: HashSet<KeyId>,
    counts: Counts,
}

struct Entry {
    key: KeyId,
    key_hash: Hash,
    /// The end of its key period.
    until: Timestamp,
    capsule: Capsule,
}

/// What has become of encapsulations so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Counts {
    /// Taken from the cache for a request.
    pub(super) hits: usize,
    /// Computed for a request.
    pub(super) misses: usize,
    /// Computed before anyone asked.
    pub(super) ahead: usize,
    /// Put out to make room.
    pub(super) evictions: usize,
    pub(super) entries: usize,
}

/// What encapsulations are wanted for. Only single documents may evict, so that no walk through a
/// large group puts out what radios ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Occasion {
    Single,
    Stream,
    Ahead,
}

impl Cache {
    pub(super) fn new(bound: usize) -> Arc<Self> {
        let contents = Mutex::default();
        Arc::new(Self { bound, contents })
    }

    /// The cache, for an issuer whose time is `at`.
    pub(super) fn on(self: &Arc<Self>, occasion: Occasion, at: Timestamp) -> Visit {
        let cache = self.clone();
        Visit {
            cache,
            occasion,
            at,
        }
    }

    pub(super) fn counts(&self) -> Counts {
        let contents = self.contents();
        Counts {
            entries: contents.entries.len(),
            ..contents.counts
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.contents().entries.len() >= self.bound
    }

    /// The keys that it may have entries of.
    pub(super) fn keys(&self) -> HashSet<KeyId> {
        self.contents().keys.clone()
    }

    pub(super) fn remove_keys(&self, keys: &HashSet<KeyId>) {
        if !keys.is_empty() {
            let mut contents = self.contents();
            contents.keys.retain(|key| !keys.contains(key));
            contents.entries.retain(|_, it| !keys.contains(&it.key));
        }
    }

    /// Removes the entries of key periods that are over, and returns whether there were any.
    pub(super) fn remove_past(&self, now: Timestamp) -> bool {
        let entries = &mut self.contents().entries;
        let before = entries.len();
        entries.retain(|_, entry| now < entry.until);
        entries.len() < before
    }

    fn keep(&self, contents: &mut Contents, name: Hash, entry: Entry, occasion: Occasion) {
        let entries = &mut contents.entries;
        if entries.len() >= self.bound && !entries.contains_key(&name) {
            // Names are hashes, so the next is a random choice. Evicting the oldest would leave no
            // hit at all when more radios than fit ask in turn.
            let next = entries.range(name..).chain(entries.iter()).next();
            let Some((&next, _)) = next.filter(|_| occasion == Occasion::Single) else {
                return;
            };
            entries.remove(&next);
            contents.counts.evictions += 1;
        }
        contents.keys.insert(entry.key);
        entries.insert(name, entry);
    }

    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One issuer's use of the cache.
pub(super) struct Visit {
    cache: Arc<Cache>,
    occasion: Occasion,
    at: Timestamp,
}

impl Encapsulator for Visit {
    fn encapsulate(
        &self,
        kms: &Certificate,
        z: &PublicKey,
        masking: Masking,
        deliveries: &[Delivery],
    ) -> Vec<Result<Capsule, SealError>> {
        let shared = Sha256::new_with_prefix(z.to_bytes()).chain_update([masking as u8]);
        let hashes = Vec::from_iter(deliveries.iter().map(|it| hashes(&shared, it)));
        let contents = self.cache.contents();
        let found = Vec::from_iter(hashes.iter().map(|hashes| {
            let (name, key_hash) = hashes.as_ref()?;
            let entry = contents.entries.get(name)?;
            bool::from(entry.key_hash.ct_eq(key_hash)).then(|| entry.capsule.clone())
        }));
        drop(contents);

        let missing = Vec::from_iter((0..found.len()).filter(|&at| found[at].is_none()));
        let made = encapsulate(z, masking, missing.iter().map(|&at| &deliveries[at]));

        let period = kms.schedule().period_at(self.at);
        let until = period.and_then(|period| kms.schedule().end(period));
        let mut contents = self.cache.contents();
        if self.occasion == Occasion::Ahead {
            contents.counts.ahead += made.len();
        } else {
            contents.counts.hits += found.len() - made.len();
            contents.counts.misses += made.len();
        }
        for (&at, made) in missing.iter().zip(&made) {
            if let (Some((name, key_hash)), Ok(capsule)) = (hashes[at], made) {
                let entry = Entry {
                    key: deliveries[at].key.id(),
                    key_hash,
                    until: until.unwrap_or(Timestamp::MAX),
                    capsule: capsule.clone(),
                };
                self.cache.keep(&mut contents, name, entry, self.occasion);
            }
        }
        drop(contents);

        let mut made = made.into_iter();
        let or_made = |found: Option<Capsule>| found.map(Ok).or_else(|| made.next());
        found.into_iter().filter_map(or_made).collect()
    }
}

/// The name of a delivery's entry, and the hash of its key. A revoked key has no entry.
fn hashes(shared: &Sha256, delivery: &Delivery) -> Option<(Hash, Hash)> {
    (!delivery.is_revoked).then(|| {
        // Only the last part varies in length.
        let id = u32::from(delivery.key.id()).to_be_bytes();
        let name = shared.clone().chain_update(id);
        let name = name.chain_update(delivery.identifier.as_bytes());
        let key = Sha256::new_with_prefix("gktp cache").chain_update(delivery.key.value().expose());
        (name.finalize().into(), key.finalize().into())
    })
}

impl fmt::Debug for Visit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Visit").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::sakke::Ssv;
    use crate::gms::testing::{DAY, RING, at, uri};
    use crate::kms::{LabKms, Schedule, UidForm};
    use crate::payload::{Key, Purpose};

    /// All that an encapsulation is asked for with.
    #[derive(Clone)]
    struct Case {
        kms: Certificate,
        user: String,
        at: Timestamp,
        form: UidForm,
        masking: Masking,
        key: Key,
        is_revoked: bool,
    }

    impl Case {
        fn new() -> Self {
            Self {
                kms: RING.key_set_at(&uri("gms"), at(0)).unwrap().1.clone(),
                user: "alice".into(),
                at: at(0),
                form: UidForm::Octets,
                masking: Masking::Standard,
                key: Key::generate(Purpose::Gmk, &mut rand::rng()),
                is_revoked: false,
            }
        }

        fn but(&self, change: impl FnOnce(&mut Self)) -> Self {
            let mut other = self.clone();
            change(&mut other);
            other
        }

        fn delivery(&self) -> Delivery<'_> {
            let period = self.kms.period_at(self.at).unwrap();
            Delivery {
                identifier: self.kms.uid(&uri(&self.user), period).identifier(self.form),
                key: &self.key,
                is_revoked: self.is_revoked,
            }
        }
    }

    /// Checks the cache's answers against the arithmetic, and returns how many it had.
    #[track_caller]
    fn hits(cache: &Arc<Cache>, occasion: Occasion, cases: &[&Case]) -> usize {
        let Case {
            kms, masking, at, ..
        } = cases[0];
        let (z, before) = (kms.public_key().unwrap(), cache.counts().hits);
        let deliveries = Vec::from_iter(cases.iter().map(|case| case.delivery()));
        let answers = (cache.on(occasion, *at)).encapsulate(kms, z, *masking, &deliveries);
        assert_eq!(answers, encapsulate(z, *masking, &deliveries));
        cache.counts().hits - before
    }

    #[test]
    fn an_entry_serves_only_the_very_same_inputs() {
        let (cache, case, rng) = (Cache::new(100), Case::new(), &mut rand::rng());
        let namesake = LabKms::generate(case.kms.kms().clone(), Schedule::default(), rng);
        let twin = Key::new(case.key.id(), Ssv::generate(rng), case.key.rand().clone());
        for other in [
            case.clone(),
            case.but(|it| it.kms = namesake.certificate().clone()),
            case.but(|it| it.user = "bob".into()),
            case.but(|it| it.at = at(30 * DAY)),
            case.but(|it| it.form = UidForm::LowerHex),
            case.but(|it| it.form = UidForm::UpperHex),
            case.but(|it| it.masking = Masking::StrippedZeros),
            case.but(|it| it.masking = Masking::SecondBlock),
            case.but(|it| it.key = twin),
        ] {
            assert_eq!(
                [(); 2].map(|()| hits(&cache, Occasion::Single, &[&other])),
                [0, 1]
            );
        }
    }

    #[test]
    fn hits_and_misses_keep_their_order_and_a_revoked_key_is_neither_served_nor_kept() {
        let (cache, [a, b, c]) = (Cache::new(100), [(); 3].map(|()| Case::new()));
        assert_eq!(hits(&cache, Occasion::Single, &[&b]), 0);
        let [revoked_b, revoked_c] = [&b, &c].map(|it| it.but(|it| it.is_revoked = true));
        assert_eq!(
            hits(&cache, Occasion::Single, &[&a, &b, &revoked_b, &revoked_c]),
            1
        );
        assert_eq!(cache.keys(), [a.key.id(), b.key.id()].into());

        cache.remove_keys(&[b.key.id()].into());
        assert_eq!(
            (cache.keys(), cache.counts().entries),
            ([a.key.id()].into(), 1)
        );
        assert_eq!(hits(&cache, Occasion::Single, &[&a]), 1);
        assert!(!cache.remove_past(at(30 * DAY - 1)) && cache.remove_past(at(30 * DAY)));
        assert_eq!(cache.counts().entries, 0);
    }

    #[test]
    fn the_bound_holds_and_only_single_documents_evict() {
        let (cache, cases) = (Cache::new(2), [(); 8].map(|()| Case::new()));
        let cases = cases.each_ref();
        hits(&cache, Occasion::Stream, &cases[..4]);
        hits(&cache, Occasion::Ahead, &cases[4..]);
        assert!(cache.is_full() && hits(&cache, Occasion::Single, &cases[..2]) == 2);
        hits(&cache, Occasion::Single, &cases[2..]);
        let expected = Counts {
            hits: 2,
            misses: 10,
            ahead: 4,
            evictions: 6,
            entries: 2,
        };
        assert_eq!(cache.counts(), expected);

        let none = Cache::new(0);
        hits(&none, Occasion::Single, &cases[..1]);
        assert_eq!(none.counts().entries, 0);
    }
}
