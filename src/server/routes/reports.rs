//! The routes that report on groups, the history or the server itself.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::Uri;
use crate::kms::fetch::Renewal;
use crate::server::media_type::json;
use crate::server::precondition::entity_tag;
use crate::server::problem::{Problem, Result};
use crate::server::request::Parameters;
use crate::server::state::{ServerState, Shared, now};

/// The events in one answer. The history is never trimmed, so it is handed out in pages.
const EVENTS: usize = 1000;
/// The most members that the events in one answer name.
const NAMES: usize = 100_000;
/// The most groups or members in one answer.
const IDENTITIES: usize = 10_000;

pub(super) async fn status(State(state): Shared, parameters: Parameters) -> Result<Response> {
    let group = parameters.into_group()?;
    let work = move |state: &ServerState| {
        let (status, revision) = state.store.status_at_revision(&group, now())?;
        tagged(revision, json(&status)?)
    };
    state.run(&state.reads, work).await
}

pub(super) async fn groups(State(state): Shared, mut parameters: Parameters) -> Result<Response> {
    let page = Page::asked(&mut parameters)?;
    parameters.finish()?;
    let work = move |state: &ServerState| {
        let groups = state
            .store
            .groups_page(page.after.as_ref(), page.limit + 1)?;
        page.answer("groups", groups)
    };
    state.run(&state.reads, work).await
}

pub(super) async fn members(State(state): Shared, mut parameters: Parameters) -> Result<Response> {
    let page = Page::asked(&mut parameters)?;
    let group = parameters.into_group()?;
    let work = move |state: &ServerState| {
        let (members, revision) =
            state
                .store
                .members_page(&group, page.after.as_ref(), page.limit + 1)?;
        tagged(revision, page.answer("members", members)?)
    };
    state.run(&state.reads, work).await
}

/// The tag is for changes, and not for caches: the states of keys also move with the time.
fn tagged(revision: Option<i64>, answer: Response) -> Result<Response> {
    let caching = [(header::CACHE_CONTROL, "no-store")];
    Ok((entity_tag(revision), caching, answer).into_response())
}

/// A part of a list of identities.
struct Page {
    after: Option<Uri>,
    limit: usize,
}

impl Page {
    fn asked(parameters: &mut Parameters) -> Result<Self> {
        let after = parameters.optional("after")?;
        match parameters.optional("limit")?.unwrap_or(IDENTITIES) {
            limit @ 1..=IDENTITIES => Ok(Self { after, limit }),
            _ => Err(Problem::malformed(format_args!(
                "limit must be from 1 to {IDENTITIES}"
            ))),
        }
    }

    /// `found` has one more than the limit if the list goes on.
    fn answer(&self, name: &str, mut found: Vec<Uri>) -> Result<Response> {
        let goes_on = found.len() > self.limit;
        found.truncate(self.limit);
        json(&json!({name: found, "next": found.last().filter(|_| goes_on)}))
    }
}

pub(super) async fn history(State(state): Shared, mut parameters: Parameters) -> Result<Response> {
    let after = parameters.optional("after")?.unwrap_or(0);
    let group = parameters.optional("group")?;
    parameters.finish()?;
    let work = move |state: &ServerState| {
        json(
            &state
                .store
                .history_page(group.as_ref(), after, EVENTS, NAMES)?,
        )
    };
    state.run(&state.reads, work).await
}

/// Whether this node could serve a document now.
pub(super) async fn health(State(state): Shared) -> Result<Response> {
    let work = |state: &ServerState| {
        state.store.policy()?;
        state.store.check_gms(&state.config.gms)?;
        state.with_issuer(|issuer, now| {
            let end = state.keys_last_until(now);
            let (kms, mut warnings) = (state.kms().clone(), Vec::new());
            warnings.extend(issuer.expiry_warning().map(|it| it.to_string()));
            if let Some(failures @ 1..) = kms.as_ref().map(Renewal::failures_in_a_row) {
                warnings.push(format!(
                    "renewal from the KMS fails, {failures} in a row; the log says why"
                ));
            }
            json(&json!({
                "status": "ok",
                "keys_last_until": end,
                "keys_seconds_left": now.duration_until(end).as_secs(),
                "kms": kms,
                "warnings": warnings,
            }))
        })
    };
    // This route needs no token, so the cause goes only to the log.
    state.run(&state.probes, work).await.map_err(|problem| {
        log::error!("unhealthy: {problem}");
        let kms = state.kms().as_ref().map(|it| ("kms".into(), json!(it)));
        Problem::new(problem.kind(), "this node cannot serve; its log says why")
            .with_extensions(kms.into_iter().collect())
    })
}

pub(super) async fn metrics(State(state): Shared) -> impl IntoResponse {
    let now = now();
    let keys_left = now.duration_until(state.keys_last_until(now));
    let media_type = "text/plain; version=0.0.4; charset=utf-8";
    let kms = state.kms().clone();
    let text = (state
        .metrics
        .exposition(keys_left, kms, state.cache.counts()))
    .to_string();
    ([(header::CONTENT_TYPE, media_type)], text)
}
