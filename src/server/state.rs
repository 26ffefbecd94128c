//! What all requests share.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use jiff::Timestamp;
use tokio::sync::Semaphore;

use super::lane::Lane;
use super::metrics::Metrics;
use super::problem::Problem;
use super::{Config, Credentials};
use crate::base::time::whole_second;
use crate::gms::{self, Issuer, Store};
use crate::kms::KeyRing;

/// Each thread may hold a connection to the database, so their number is capped.
const MAX_READERS: usize = 64;
/// One parses its document while the other writes.
const WRITERS: usize = 2;
/// One stream fills all cores; the others are there for when its client is slow.
const STREAMS: usize = 4;
/// How many bodies of the largest size may be in memory at once.
const BODIES: usize = 4;

pub(super) struct Node {
    pub(super) store: Store,
    pub(super) config: Config,
    pub(super) metrics: Metrics,
    /// A permit for each octet of the bodies in memory.
    pub(super) body_room: Arc<Semaphore>,
    // Apart, so that neither a long change nor a rekey delays a member's document or the health check.
    pub(super) reads: Lane,
    changes: Lane,
    pub(super) streams: Lane,
    pub(super) probes: Lane,
    credentials: RwLock<Arc<Credentials>>,
    /// Whether the store has yet to be searched for the gateways of these credentials.
    owes_search: AtomicBool,
}

impl Node {
    pub(super) fn new(store: Store, config: Config, credentials: Credentials) -> io::Result<Self> {
        let limits = config.limits;
        let readers = (2 * rayon::current_num_threads()).min(MAX_READERS);
        let body_room = limits.body.saturating_mul(BODIES);
        Ok(Self {
            store,
            config,
            metrics: Metrics::default(),
            body_room: Arc::new(Semaphore::new(body_room.min(Semaphore::MAX_PERMITS))),
            reads: Lane::new("read", readers, limits)?,
            changes: Lane::new("change", WRITERS, limits)?,
            streams: Lane::new("stream", STREAMS, limits)?,
            probes: Lane::new("probe", 1, limits)?,
            credentials: RwLock::new(Arc::new(credentials)),
            owes_search: AtomicBool::new(true),
        })
    }

    pub(super) fn credentials(&self) -> Arc<Credentials> {
        let current = self.credentials.read();
        current.unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(super) fn set_credentials(&self, credentials: Credentials) {
        let has_searched = self.find_gateways(&credentials.ring).is_ok();
        let current = self.credentials.write();
        *current.unwrap_or_else(PoisonError::into_inner) = Arc::new(credentials);
        self.owes_search.fetch_or(!has_searched, Ordering::SeqCst);
    }

    /// Makes the search for gateways, if that is still owed.
    pub(super) fn catch_up(&self) -> Result<(), gms::Error> {
        if !self.owes_search.swap(false, Ordering::SeqCst) {
            return Ok(());
        }
        let searched = self.find_gateways(&self.credentials().ring);
        searched.inspect_err(|_| self.owes_search.store(true, Ordering::SeqCst))
    }

    /// Marks the keys that the certificates in `ring` expose to a security gateway (TS 33.180 5.7.2).
    /// A single document is made without a look at the other members, so it relies on this.
    fn find_gateways(&self, ring: &KeyRing) -> Result<(), gms::Error> {
        let issuer = self.config.issuer(ring, now())?;
        let changes = self.store.find_gateways(&self.store.groups()?, &issuer)?;
        for group in &changes.groups {
            log::warn!("{group} now shares keys with a security gateway");
        }
        Ok(())
    }

    /// Runs `work` on a thread of `lane`.
    pub(super) async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        lane: &Lane,
        work: impl FnOnce(&Self) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let node = self.clone();
        lane.run(move || work(&node)).await
    }

    /// Runs `work` among the changes. The store that it gets begins none once this future has ended.
    pub(super) async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &Store) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let caller = Arc::new(());
        let store = self.store.for_caller(&caller);
        let work = move |node: &Self| work(node, &store);
        self.run(&self.changes, work).await
    }

    /// Runs `work` with the GMS's keys as they are now.
    pub(super) fn with_issuer<T, E: From<gms::Error>>(
        &self,
        work: impl FnOnce(&Issuer<'_>, Timestamp) -> Result<T, E>,
    ) -> Result<T, E> {
        let (credentials, now) = (self.credentials(), now());
        work(&self.config.issuer(&credentials.ring, now)?, now)
    }

    /// When the GMS's unbroken run of key sets ends; `now` if it has.
    pub(super) fn keys_last_until(&self, now: Timestamp) -> Timestamp {
        let end = (self.credentials().ring).keys_last_until(&self.config.gms, now);
        end.unwrap_or(now)
    }
}

/// The present, in the whole seconds that keys and messages count in.
pub(super) fn now() -> Timestamp {
    whole_second(Timestamp::now())
}
