//! What all requests share: the store, the credentials, the cache and the pools of worker threads.

use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};
use std::{io, slice};

use axum::extract::State;
use jiff::Timestamp;
use tokio::sync::{Notify, Semaphore};

use super::cache::{Cache, Occasion};
use super::config::{Config, Limits};
use super::credentials::{Credentials, Tls};
use super::journal::Journal;
use super::listener::Host;
use super::metrics::Metrics;
use super::problem::Problem;
use super::worker_pool::WorkerPool;
use crate::Uri;
use crate::base::time::whole_second;
use crate::gms::{self, Changes, Distribution, Issuer, Store};
use crate::kms::fetch::Renewal;

/// The most threads for single documents, and for other reads. There is a limit because each may hold
/// a connection to the database.
const MAX_READERS: usize = 32;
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
    pub(super) journal: Journal,
    pub(super) cache: Arc<Cache>,
    /// Whoever makes documents for a request holds a clone.
    issuing: Arc<()>,
    /// The threads for single documents, and as many for other reads.
    pub(super) readers: usize,
    /// A permit for each octet of the bodies in memory.
    pub(super) body_room: Arc<Semaphore>,
    // Each kind of work has its own pool, so that a long change or stream delays no other kind.
    pub(super) reads: WorkerPool,
    changes: WorkerPool,
    pub(super) streams: WorkerPool,
    pub(super) probes: WorkerPool,
    credentials: RwLock<Arc<Credentials>>,
    /// Wakes the renewal when the credentials are new.
    pub(super) reloaded: Notify,
    /// Where a search of all groups for security gateways is asked for. It has room for one request.
    searches: SyncSender<()>,
    /// How fetching from the KMS goes, if anyone does that.
    kms: Mutex<Option<Renewal>>,
}

impl ServerState {
    pub(super) fn new(
        store: Store,
        config: Config,
        credentials: Credentials,
        cores: usize,
        searches: SyncSender<()>,
    ) -> io::Result<Self> {
        let limits = config.limits;
        let readers = cores.clamp(2, MAX_READERS);
        let body_room = limits.body.saturating_mul(BODIES);
        Ok(Self {
            store,
            config,
            metrics: Metrics::default(),
            journal: Journal::default(),
            cache: Cache::new(limits.cache),
            issuing: Arc::default(),
            readers,
            body_room: Arc::new(Semaphore::new(body_room.min(Semaphore::MAX_PERMITS))),
            reads: WorkerPool::new("read", readers, limits)?,
            changes: WorkerPool::new("change", WRITERS, limits)?,
            streams: WorkerPool::new("stream", STREAMS, limits)?,
            probes: WorkerPool::new("probe", 1, limits)?,
            credentials: RwLock::new(Arc::new(credentials)),
            reloaded: Notify::new(),
            searches,
            kms: Mutex::default(),
        })
    }

    pub(super) fn credentials(&self) -> Arc<Credentials> {
        let current = self.credentials.read();
        current.unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// This waits for nothing: the work on the store that new certificates call for follows.
    pub(super) fn set_credentials(&self, credentials: Credentials) {
        let current = self.credentials.write();
        *current.unwrap_or_else(PoisonError::into_inner) = Arc::new(credentials);
        self.journal.forget();
        self.reloaded.notify_one();
        self.request_search();
    }

    pub(super) fn kms(&self) -> MutexGuard<'_, Option<Renewal>> {
        self.kms.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn request_search(&self) {
        // If there is no room, a search that has yet to begin is already due.
        let _ = self.searches.try_send(());
    }

    /// Marks the keys of `groups` that the certificates expose to a security gateway (TS 33.180 5.7.2).
    /// The mark must be stored, because a single document is made without reading the other members.
    pub(super) fn mark_gateways(&self, groups: &[Uri]) -> Result<Changes, gms::Error> {
        let changes = self.with_issuer(|issuer, _| self.store.find_gateways(groups, issuer))?;
        for group in &changes.groups {
            log::warn!("{group} now shares keys with a security gateway");
        }
        Ok(changes)
    }

    /// No key goes to a security gateway before its mark is stored, even if the search has yet to get here.
    pub(super) fn mark_if_for_gateway(
        &self,
        issuer: &Issuer<'_>,
        to: &Distribution,
    ) -> Result<(), gms::Error> {
        if issuer.reaches_gateway(to) {
            self.mark_gateways(slice::from_ref(to.group()))?;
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

    /// As [`with_issuer`](Self::with_issuer), for making documents with the cache.
    pub(super) fn with_issuer_for<T, E: From<gms::Error>>(
        &self,
        occasion: Occasion,
        work: impl FnOnce(&Issuer<'_>, Timestamp) -> Result<T, E>,
    ) -> Result<T, E> {
        let _at_work = (occasion != Occasion::Ahead).then(|| self.issuing.clone());
        let (credentials, now) = (self.credentials(), now());
        let issuer = self.config.issuer(&credentials.ring, now)?;
        work(&issuer.with_encapsulator(self.cache.on(occasion, now)), now)
    }

    /// Whether documents are being made for a request.
    pub(super) fn is_issuing(&self) -> bool {
        Arc::strong_count(&self.issuing) > 1
    }

    /// When the GMS's unbroken run of key sets ends; `now` if it has.
    pub(super) fn keys_last_until(&self, now: Timestamp) -> Timestamp {
        let end = (self.credentials().ring).keys_last_until(&self.config.gms, now);
        end.unwrap_or(now)
    }
}

impl Host for ServerState {
    fn limits(&self) -> Limits {
        self.config.limits
    }

    fn tls(&self) -> Option<Tls> {
        self.credentials().tls.clone()
    }

    fn count_refused_connection(&self) {
        self.metrics.count_refused_connection();
    }
}

/// The present, in the whole seconds that keys and messages count in.
pub(super) fn now() -> Timestamp {
    whole_second(Timestamp::now())
}
