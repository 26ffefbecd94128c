//! What all requests share: the store, the credentials and the pools of worker threads.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use axum::extract::State;
use jiff::Timestamp;
use tokio::sync::Semaphore;

use super::config::Config;
use super::credentials::Credentials;
use super::metrics::Metrics;
use super::problem::Problem;
use super::worker_pool::WorkerPool;
use crate::base::time::whole_second;
use crate::gms::{self, Changes, Issuer, Store};
use crate::kms::KeyRing;

/// The most threads for reads. There is a limit because each may hold a connection to the database.
const MAX_READERS: usize = 64;
/// The threads for changes. The store takes one at a time, and the second thread parses meanwhile.
const WRITERS: usize = 2;
/// The threads for streams. One stream can fill all cores; the others run while its client is slow.
const STREAMS: usize = 4;
/// How many bodies of the largest size may be in memory at once.
const BODIES: usize = 4;

/// How a route receives the state.
pub(super) type Shared = State<Arc<ServerState>>;

pub(super) struct ServerState {
    pub(super) store: Store,
    pub(super) config: Config,
    pub(super) metrics: Metrics,
    /// A permit for each octet of the bodies in memory.
    pub(super) body_room: Arc<Semaphore>,
    // Each kind of work has its own pool, so that a long change or stream delays no other kind.
    pub(super) reads: WorkerPool,
    changes: WorkerPool,
    pub(super) streams: WorkerPool,
    pub(super) probes: WorkerPool,
    credentials: RwLock<Arc<Credentials>>,
    /// Whether the groups have yet to be searched for members behind a security gateway.
    is_gateway_search_due: AtomicBool,
}

impl ServerState {
    pub(super) fn new(
        store: Store,
        config: Config,
        credentials: Credentials,
        cores: usize,
    ) -> io::Result<Self> {
        let limits = config.limits;
        let readers = (2 * cores).min(MAX_READERS);
        let body_room = limits.body.saturating_mul(BODIES);
        Ok(Self {
            store,
            config,
            metrics: Metrics::default(),
            body_room: Arc::new(Semaphore::new(body_room.min(Semaphore::MAX_PERMITS))),
            reads: WorkerPool::new("read", readers, limits)?,
            changes: WorkerPool::new("change", WRITERS, limits)?,
            streams: WorkerPool::new("stream", STREAMS, limits)?,
            probes: WorkerPool::new("probe", 1, limits)?,
            credentials: RwLock::new(Arc::new(credentials)),
            is_gateway_search_due: AtomicBool::new(true),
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
        self.is_gateway_search_due
            .fetch_or(!has_searched, Ordering::SeqCst);
    }

    /// Searches for gateways, unless that has succeeded since the credentials were last set.
    pub(super) fn find_gateways_if_due(&self) -> Result<(), gms::Error> {
        if !self.is_gateway_search_due.swap(false, Ordering::SeqCst) {
            return Ok(());
        }
        let searched = self.find_gateways(&self.credentials().ring);
        searched.inspect_err(|_| self.is_gateway_search_due.store(true, Ordering::SeqCst))
    }

    /// Marks the keys that the certificates in `ring` expose to a security gateway (TS 33.180 5.7.2).
    /// The mark must be stored, because a single document is made without reading the other members.
    fn find_gateways(&self, ring: &KeyRing) -> Result<(), gms::Error> {
        let issuer = self.config.issuer(ring, now())?;
        let changes = self.store.find_gateways(&self.store.groups()?, &issuer)?;
        for group in &changes.groups {
            log::warn!("{group} now shares keys with a security gateway");
        }
        Ok(())
    }

    /// Runs `work` on a thread of `pool`.
    pub(super) async fn run<T: Send + 'static>(
        self: &Arc<Self>,
        pool: &WorkerPool,
        work: impl FnOnce(&Self) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let state = self.clone();
        pool.run(move || work(&state)).await
    }

    /// Runs `work` on a thread for changes. If the request times out or is dropped while `work` waits
    /// for the store's lock, the change is not made.
    pub(super) async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self, &Store) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let caller = Arc::new(());
        let store = self.store.for_caller(&caller);
        let work = move |state: &Self| work(state, &store);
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

/// Logs the ID and the state of each key that a change touched.
pub(super) fn log_keys(changes: &Changes) {
    for key in &changes.keys {
        log::info!("key {} of {} is {}", key.id, key.group, key.state);
    }
}

/// The present, in the whole seconds that keys and messages count in.
pub(super) fn now() -> Timestamp {
    whole_second(Timestamp::now())
}
