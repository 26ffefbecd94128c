//! Keeps a server's credentials in step with their files.
//!
//! The files are read on a thread of their own, so that a read which hangs cannot keep the server
//! from stopping.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, mem, thread};

use gktp::kms::fetch::Renewal;
use gktp::server::Server;

use super::files::FileArgs;
use crate::error::{Context, Result};

/// How often the files of keys, tokens and TLS are looked at for a change.
const INTERVAL: Duration = Duration::from_secs(2);
/// The most intervals between two tries at a reload that fails.
const MAX_BACKOFF: u32 = 32;

/// The server, until it is stopped.
type Running = Mutex<Option<Server>>;

#[derive(Clone)]
pub(super) struct Reloader {
    server: Arc<Running>,
    requests: Sender<()>,
}

impl Reloader {
    /// `stamp` is that of `files` from before the server's credentials were read.
    pub(super) fn start(server: Server, files: FileArgs, stamp: u64) -> io::Result<Self> {
        let server = Arc::new(Mutex::new(Some(server)));
        let ((requests, requested), watched) = (mpsc::channel(), server.clone());
        let thread = thread::Builder::new().name("gktp-reload".into());
        thread.spawn(move || watch(&watched, &files, stamp, &requested))?;
        Ok(Self { server, requests })
    }

    /// Has the files read again, whether or not they seem to have changed.
    pub(super) fn reload_now(&self) {
        if self.requests.send(()).is_err() {
            log::error!("cannot reload any more; restart the service");
        }
    }

    pub(super) fn show_renewal(&self, renewal: &Renewal) {
        if let Some(server) = &*lock(&self.server) {
            server.show_renewal(renewal);
        }
    }

    pub(super) fn stop_server(self) {
        if let Some(server) = lock(&self.server).take() {
            server.stop();
        }
    }
}

/// Reloads on request and when `stamp` changes. A reload that fails is tried again, less and less
/// often: it may come right with no file changed, as when a permission is given or a key period begins.
fn watch(server: &Running, files: &FileArgs, mut stamp: u64, requested: &Receiver<()>) {
    // The intervals since a reload became necessary; none if the credentials are up to date.
    let mut stale_for: Option<u32> = None;
    loop {
        let request = requested.recv_timeout(INTERVAL);
        if request == Err(RecvTimeoutError::Disconnected) {
            return;
        }
        let before = mem::replace(&mut stamp, files.stamp());
        stale_for = match request.is_ok() || stamp != before {
            true => Some(1),
            false => stale_for.map(|n| n + 1),
        };
        if stale_for.is_some_and(|n| n.is_power_of_two() || n.is_multiple_of(MAX_BACKOFF)) {
            match reload(server, files) {
                Ok(()) => stale_for = None,
                Err(error) => {
                    log::error!("cannot reload; the earlier keys and tokens stay in use");
                    error.report();
                }
            }
        }
    }
}

fn reload(server: &Running, files: &FileArgs) -> Result<()> {
    let credentials = files.credentials(files.keys.load_for_issuing()?)?;
    if let Some(server) = &*lock(server) {
        server.reload(credentials).or_fail()?;
        log::info!("reloaded keys and tokens");
    }
    Ok(())
}

fn lock(server: &Running) -> MutexGuard<'_, Option<Server>> {
    server.lock().unwrap_or_else(PoisonError::into_inner)
}
