//! Searches the groups for members behind a security gateway, whenever the certificates are new.
//!
//! The search runs beside everything else, on a thread of its own. A request that it could miss sees
//! to its own group: a PUT that began under the earlier certificates, or a document for a gateway.

use std::sync::Weak;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;
use std::{io, thread};

use log::Level;

use super::state::ServerState;
use crate::gms;
use crate::kms::Certificate;

/// The groups that are searched between two looks at whether the server has stopped.
const STEP: usize = 100;
/// The pause after a search that failed.
const RETRY: Duration = Duration::from_secs(10);

/// Searches at once, and then on each request, until the state is dropped.
pub(super) fn start(state: Weak<ServerState>, requests: Receiver<()>) -> io::Result<()> {
    let run = move || {
        loop {
            let pause = match search(&state) {
                Ok(()) => Duration::MAX,
                Err(cause) => {
                    const FAILURE: &str = "cannot search for security gateways";
                    let line = format_args!("{FAILURE}: {cause}");
                    (state.upgrade()).inspect(|it| it.journal.trouble(Level::Error, FAILURE, line));
                    RETRY
                }
            };
            if requests.recv_timeout(pause) == Err(RecvTimeoutError::Disconnected) {
                return;
            }
        }
    };
    let thread = thread::Builder::new().name("gktp-search".into());
    thread.spawn(run).map(drop)
}

fn search(state: &Weak<ServerState>) -> Result<(), gms::Error> {
    let mut last = None;
    while let Some(state) = state.upgrade()
        && (state.credentials().ring.certificates()).any(Certificate::is_security_gateway)
    {
        let mut groups = state.store.groups_page(last.as_ref(), STEP)?;
        state.mark_gateways(&groups)?;
        if groups.len() < STEP {
            break;
        }
        last = groups.pop();
    }
    Ok(())
}
