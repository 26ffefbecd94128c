//! The key back end for a GMS written in any language: HTTP over [`gms`].
//!
//! The GMS keeps SIP, XCAP and the authentication of users, and calls this for keys. The routes are
//! described at `/openapi.json`. A server has threads of its own, and reports through the `log` crate.
//!
//! ```
//! # use gktp::kms::{LabKms, Schedule};
//! use gktp::gms::Store;
//! use gktp::server::{Config, Credentials, Server};
//! # let (rng, folder) = (&mut rand::rng(), tempfile::tempdir()?);
//! # let gms: gktp::Uri = "sip:gms@example.org".parse()?;
//! # let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
//! # let ring = kms.key_ring(&[gms.clone()], jiff::Timestamp::now(), rng)?;
//!
//! let store = Store::open_or_create(&folder.path().join("gms.db"), None)?;
//! let credentials = Credentials::new(ring, ["a-long-random-token".parse()?]);
//! let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
//! let server = Server::start(listener, store, Config::new(gms), credentials)?;
//! server.stop();
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod batcher;
mod cache;
mod config;
mod credentials;
mod gateways;
mod journal;
mod lab;
mod listener;
mod media_type;
mod metrics;
mod precondition;
mod problem;
mod renewal;
mod request;
mod routes;
mod slots;
mod state;
mod threads;
mod upkeep;
mod worker_pool;
mod write_timeout;

use std::sync::{Arc, mpsc};
use std::{fmt, io, net};

pub use config::{Config, Limits};
pub use credentials::{CredentialError, Credentials, Tls, Token};
pub use lab::{Grant, LabConfig, LabServer};

use self::listener::Listening;
use self::state::{ServerState, now};
use crate::gms::{self, Store};
use crate::kms::KeyError;
use crate::kms::fetch::Renewal;

/// A running service. Its methods block, as does dropping it, which cuts all connections.
pub struct Server {
    state: Arc<ServerState>,
    listening: Listening,
}

impl Server {
    /// Serves `store` on `listener`. Without [TLS](Credentials::with_tls), tokens travel in clear, so
    /// bind the listener to loopback. Fails if the system refuses one of the server's threads, and
    /// with an inner [`gms::Error::OtherGms`] if the store belongs to another GMS.
    pub fn start(
        listener: net::TcpListener,
        store: Store,
        config: Config,
        credentials: Credentials,
    ) -> io::Result<Self> {
        let cores = threads::start_rayon()?;
        let (searches, requests) = mpsc::sync_channel(1);
        let state = Arc::new(ServerState::new(
            store,
            config,
            credentials,
            cores,
            searches,
        )?);
        if let Err(cause) = state.config.check_keys(&state.credentials().ring, now()) {
            log::warn!("the GMS's keys will not serve: {cause}");
        }
        // The renewal meets any other failure of these two again, and logs it.
        let seen = state.store.history_of_whole(i64::MAX);
        if let Err(refusal @ gms::Error::OtherGms { .. }) = renewal::review(&state, &state.store) {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, refusal));
        }
        let seen = seen.map_or(i64::MAX, |(_, revision)| revision);
        gateways::start(Arc::downgrade(&state), requests)?;
        if state.config.limits.cache > 0 {
            upkeep::start(Arc::downgrade(&state))?;
        }
        let router = routes::router(state.clone())?;
        // These threads only move octets; the worker pools do the rest.
        let listening = Listening::start(listener, state.clone(), router, cores.div_ceil(4))?;
        listening.spawn(renewal::run(state.clone(), seen));
        Ok(Self { state, listening })
    }

    /// Uses other credentials from the next request on, and their TLS from the next connection on.
    /// If they have no TLS, the server keeps what it has. This does not wait for the store: keys that
    /// a new certificate exposes to a security gateway are marked afterwards.
    ///
    /// Fails and keeps the old credentials if the new ones lack the GMS's key set for the present, or
    /// if that or a later key set cannot sign. A revoked key set is accepted, and stops all signing.
    pub fn reload(&self, mut credentials: Credentials) -> Result<(), KeyError> {
        self.state.config.check_keys(&credentials.ring, now())?;
        credentials.tls = (credentials.tls).or_else(|| self.state.credentials().tls.clone());
        self.state.set_credentials(credentials);
        Ok(())
    }

    /// Shows in `/healthz` and the metrics how [fetching](crate::kms::fetch) the GMS's keys goes.
    pub fn show_renewal(&self, renewal: &Renewal) {
        *self.state.kms() = Some(renewal.clone());
    }

    /// Takes no more connections, and gives the requests under way the [timeout](Limits::timeout) to end.
    pub fn stop(self) {
        self.listening.stop();
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").finish_non_exhaustive()
    }
}
