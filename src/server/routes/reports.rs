//! The routes that report on a group, the history or the server itself.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::server::media_type::json;
use crate::server::problem::{Problem, Result};
use crate::server::request::Parameters;
use crate::server::state::{ServerState, Shared, now};

/// The events in one answer. The history is never trimmed, so it is handed out in pages.
const PAGE: i64 = 1000;

pub(super) async fn status(State(state): Shared, parameters: Parameters) -> Result<Response> {
    let group = parameters.into_group()?;
    let work = move |state: &ServerState| json(&state.store.status(&group, now())?);
    state.run(&state.reads, work).await
}

pub(super) async fn history(State(state): Shared, mut parameters: Parameters) -> Result<Response> {
    let after = parameters.optional("after")?.unwrap_or(0);
    let group = parameters.optional("group")?;
    parameters.finish()?;
    let work =
        move |state: &ServerState| json(&state.store.history_page(group.as_ref(), after, PAGE)?);
    state.run(&state.reads, work).await
}

/// Whether this node could serve a document now.
pub(super) async fn health(State(state): Shared) -> Result<Response> {
    let work = |state: &ServerState| {
        state.store.policy()?;
        state.with_issuer(|issuer, now| {
            let end = state.keys_last_until(now);
            json(&json!({
                "status": "ok",
                "keys_last_until": end,
                "keys_seconds_left": now.duration_until(end).as_secs(),
                "warnings": issuer.expiry_warning().as_slice(),
            }))
        })
    };
    // This route needs no token, so the cause goes only to the log.
    state.run(&state.probes, work).await.map_err(|problem| {
        log::error!("unhealthy: {problem}");
        Problem::new(problem.kind(), "this node cannot serve; its log says why")
    })
}

pub(super) async fn metrics(State(state): Shared) -> impl IntoResponse {
    let now = now();
    let keys_left = now.duration_until(state.keys_last_until(now));
    let media_type = "text/plain; version=0.0.4; charset=utf-8";
    let text = state.metrics.exposition(keys_left).to_string();
    ([(header::CONTENT_TYPE, media_type)], text)
}
