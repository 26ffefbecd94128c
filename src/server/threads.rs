//! Starts the threads for the network and the arithmetic, and fails if the system refuses one.
//!
//! Left to start their own threads, tokio and rayon panic in that case.

use std::error::Error;
use std::sync::OnceLock;
use std::{io, thread};

use tokio::runtime::{self, Handle};
use tokio::sync::oneshot;

/// Starts rayon's global pool unless it is running, and returns its number of threads.
pub(super) fn start_rayon() -> io::Result<usize> {
    // Rayon tries only once, and later calls cannot tell a failure from a pool that is running.
    static FAILURE: OnceLock<Option<String>> = OnceLock::new();
    let start = || {
        let error = rayon::ThreadPoolBuilder::new().build_global().err()?;
        error.source().map(ToString::to_string)
    };
    match FAILURE.get_or_init(start) {
        Some(cause) => Err(io::Error::other(cause.clone())),
        None => Ok(rayon::current_num_threads()),
    }
}

/// A thread that runs async tasks. Dropping this cancels them, and waits for the thread to end.
pub(super) struct NetworkThread {
    handle: Handle,
    running: Option<(oneshot::Sender<()>, thread::JoinHandle<()>)>,
}

impl NetworkThread {
    pub(super) fn start() -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let handle = runtime.handle().clone();
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("gktp-http".into());
        let thread = thread.spawn(move || drop(runtime.block_on(stopped)))?;
        let running = Some((stop, thread));
        Ok(Self { handle, running })
    }

    pub(super) fn handle(&self) -> &Handle {
        &self.handle
    }
}

impl Drop for NetworkThread {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            // An error means that the thread panicked, which the panic hook has reported.
            let _ = thread.join();
        }
    }
}
