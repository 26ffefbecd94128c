//! The signals that stop a server or make it reload.

use std::future::poll_fn;
use std::io;
use std::task::{Context, Poll};

use tokio::runtime::{self, Runtime};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Signal {
    Stop,
    Reload,
}

type Source = Box<dyn FnMut(&mut Context<'_>) -> Option<Signal>>;

pub(crate) struct Signals {
    sources: Vec<Source>,
    runtime: Runtime,
}

macro_rules! source {
    ($stream:expr, $signal:expr) => {{
        let mut stream = $stream?;
        Box::new(move |context: &mut Context<'_>| {
            stream.poll_recv(context).is_ready().then_some($signal)
        })
    }};
}

#[cfg(unix)]
fn sources() -> io::Result<Vec<Source>> {
    use tokio::signal::unix::{SignalKind, signal};
    Ok(vec![
        source!(signal(SignalKind::interrupt()), Signal::Stop),
        source!(signal(SignalKind::terminate()), Signal::Stop),
        source!(signal(SignalKind::hangup()), Signal::Reload),
    ])
}

#[cfg(windows)]
fn sources() -> io::Result<Vec<Source>> {
    use tokio::signal::windows::{ctrl_break, ctrl_c};
    Ok(vec![
        source!(ctrl_c(), Signal::Stop),
        source!(ctrl_break(), Signal::Reload),
    ])
}

impl Signals {
    /// From here on, signals no longer end the process but are kept for [`wait`](Self::wait).
    pub(crate) fn new() -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let sources = runtime.block_on(async { sources() })?;
        Ok(Self { sources, runtime })
    }

    /// Waits for the next signal.
    pub(crate) fn wait(&mut self) -> Signal {
        self.runtime.block_on(poll_fn(|context| {
            let signal = self.sources.iter_mut().find_map(|source| source(context));
            signal.map_or(Poll::Pending, Poll::Ready)
        }))
    }
}
