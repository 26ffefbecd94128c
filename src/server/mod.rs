//! The key back end for a GMS written in any language: HTTP over [`gms`](crate::gms).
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

mod changes;
mod config;
mod credentials;
mod documents;
mod lane;
mod listener;
mod metrics;
mod node;
mod problem;
mod request;
mod routes;
mod stall;

use std::sync::Arc;
use std::{fmt, io, net};

use tokio::runtime::{self, Runtime};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

pub use config::{Config, Limits};
pub use credentials::{CredentialError, Credentials, Tls, Token};

use self::node::{Node, now};
use crate::gms::Store;
use crate::kms::KeyError;

/// A running service. Its methods block, as does dropping it, which cuts all connections.
pub struct Server {
    node: Arc<Node>,
    stop: oneshot::Sender<()>,
    serving: JoinHandle<()>,
    runtime: Runtime,
}

impl Server {
    /// Serves `store` on `listener`. Without [TLS](Credentials::with_tls), tokens travel in clear, so
    /// bind the listener to loopback.
    pub fn start(
        listener: net::TcpListener,
        store: Store,
        config: Config,
        credentials: Credentials,
    ) -> io::Result<Self> {
        // These threads only move octets; the work is done in the node's lanes.
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(rayon::current_num_threads().div_ceil(4))
            .thread_name("gktp-http")
            .enable_all()
            .build()?;
        let node = Arc::new(Node::new(store, config, credentials)?);
        if let Err(cause) = node.config.check_keys(&node.credentials().ring, now()) {
            log::warn!("the GMS's keys will not serve: {cause}");
        }
        // The renewal tries again, and reports a failure.
        let _ = node.catch_up();
        let _context = runtime.enter();
        listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let (stop, stopped) = oneshot::channel();
        tokio::spawn(changes::renew_for_ever(node.clone()));
        Ok(Self {
            serving: tokio::spawn(listener::serve(listener, node.clone(), stopped)),
            node,
            stop,
            runtime,
        })
    }

    /// Uses other credentials from the next request on, and their TLS from the next connection on.
    /// If they have no TLS, the server keeps what it has.
    ///
    /// Keeps the old ones if the new have no key set of the GMS for the present, or if that or a
    /// coming one cannot sign. One that is revoked is taken, and stops all signing.
    pub fn reload(&self, mut credentials: Credentials) -> Result<(), KeyError> {
        self.node.config.check_keys(&credentials.ring, now())?;
        credentials.tls = (credentials.tls).or_else(|| self.node.credentials().tls.clone());
        self.node.set_credentials(credentials);
        Ok(())
    }

    /// Takes no more connections, and gives the requests under way the [timeout](Limits::timeout) to end.
    pub fn stop(self) {
        drop(self.stop);
        // A panic there has been reported already.
        let _ = self.runtime.block_on(self.serving);
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").finish_non_exhaustive()
    }
}
