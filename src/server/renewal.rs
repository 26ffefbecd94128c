//! The work that no request asks for: giving expiring keys their successors.
//!
//! The pauses run on the monotonic clock, and each round reads the time of day afresh. Nothing is
//! kept from one round to the next, so a wrong time of day affects only the rounds in which it lasts.

use std::sync::Arc;
use std::time::Duration;

use super::state::{ServerState, log_keys, now};
use crate::gms::Store;

/// The pause after a round that succeeded.
const INTERVAL: Duration = Duration::from_secs(1);
/// The pause after a round that failed.
const RETRY: Duration = Duration::from_secs(10);

/// Renews keys, and repeats a search for security gateways that failed. Every node does this: the
/// first to reach the store makes the change, and the others find nothing to do.
pub(super) async fn run(state: Arc<ServerState>) {
    loop {
        let renew = |state: &ServerState, store: &Store| {
            log_keys(&store.renew(now())?);
            Ok(state.find_gateways_if_due()?)
        };
        let pause = match state.change(renew).await {
            Ok(()) => INTERVAL,
            Err(problem) => {
                log::error!("cannot keep the groups' keys up to date: {problem}");
                RETRY
            }
        };
        tokio::time::sleep(pause).await;
    }
}
