//! The work that no request asks for: giving expiring keys their successors, noting a new key
//! period, and warning of certificates.
//!
//! The pauses run on the monotonic clock, and each round reads the time of day afresh, so a wrong time
//! of day affects only the rounds in which it lasts.

use std::sync::Arc;
use std::time::Duration;

use log::Level;

use super::journal::names;
use super::state::{ServerState, now};
use crate::gms::{self, Store, Warning};

/// The pause after a round that succeeded.
const INTERVAL: Duration = Duration::from_secs(1);
/// The pause after a round that failed.
const RETRY: Duration = Duration::from_secs(10);

/// Every node does this: the first to reach the store makes a change, and the others find nothing
/// to do. The log has had the events up to the revision `seen`.
pub(super) async fn run(state: Arc<ServerState>, mut seen: i64) {
    loop {
        let work = move |state: &ServerState, store: &Store| Ok(round(state, store, seen)?);
        let pause = match state.change(work).await {
            Ok(revision) => {
                seen = revision;
                INTERVAL
            }
            Err(problem) => {
                log::error!("cannot keep the groups' keys up to date: {problem}");
                RETRY
            }
        };
        // A reload cuts the pause short.
        let _ = tokio::time::timeout(pause, state.reloaded.notified()).await;
    }
}

/// Holds the GMS's identity and certificates against the store.
pub(super) fn review(state: &ServerState, store: &Store) -> Result<(), gms::Error> {
    for warning in state.credentials().ring.warnings(now()) {
        state.journal.warn(&Warning::Kms(warning));
    }
    store.check_gms(&state.config.gms)?;
    state.with_issuer(|issuer, _| {
        (issuer.expiry_warning()).inspect(|warning| state.journal.warn(warning));
        store.review(issuer).map(drop)
    })
}

/// Returns the store's revision.
fn round(state: &ServerState, store: &Store, seen: i64) -> Result<i64, gms::Error> {
    let renewed = store.renew(now()).map(|it| state.journal.change(&it));
    match review(state, store) {
        // Renewal needs no key of the GMS, so these do not slow the rounds.
        Err(cause @ gms::Error::OwnKeys(_)) => state.journal.trouble(Level::Error, "keys", cause),
        Err(cause @ gms::Error::OtherGms { .. }) => {
            state.journal.trouble(Level::Error, &cause, &cause)
        }
        reviewed => reviewed?,
    }
    renewed?;
    // These are read back, because a PUT, a command or another node may have been first to note them.
    let (events, revision) = store.history_of_whole(seen)?;
    for event in events {
        let line = format!("{} {}", event.action, names(&event.identities));
        log::info!("revision {}: {}", event.revision, line.trim_end());
    }
    Ok(revision)
}
