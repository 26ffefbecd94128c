//! The routes that change the store. Each answers once its change is durable, and names the groups
//! whose members must be notified.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::response::Response;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;

use crate::Uri;
use crate::base::text;
use crate::document::{GktpDocument, Group};
use crate::gms::{Adoption, Changes, Store};
use crate::server::media_type::{GROUP_DOCUMENT, XCAP_DIFF, json};
use crate::server::problem::{Kind, Problem, Result};
use crate::server::request::{Parameters, Upload};
use crate::server::state::{ServerState, Shared, log_keys, now};

pub(super) async fn update(
    State(state): Shared,
    parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let id = parameters.into_group()?;
    let body = Upload::xml(&state, request, GROUP_DOCUMENT).await?;
    let work = move |state: &ServerState, store: &Store| {
        let groups = Group::parse_all(&body).map_err(Problem::malformed)?;
        (groups.iter()).try_for_each(|group| is_about(&id, group.id()))?;
        let changes = state.with_issuer(|issuer, _| store.update(&groups, issuer))?;
        let warnings = groups.iter().flat_map(Group::warnings);
        answer(&changes, warnings.map(ToString::to_string).collect())
    };
    state.change(work).await
}

pub(super) async fn delete(State(state): Shared, parameters: Parameters) -> Result<Response> {
    let group = parameters.into_group()?;
    change(state, move |_, store| Ok(store.delete(&group, now())?)).await
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object")]
struct Rotation {
    activation: Option<Timestamp>,
}

pub(super) async fn rotate(
    State(state): Shared,
    parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let group = parameters.into_group()?;
    let body = Upload::read(&state, request).await?;
    let work = move |_: &ServerState, store: &Store| {
        let Rotation { activation } = match text::decode(&body).map_err(Problem::malformed)?.trim()
        {
            "" => Rotation::default(),
            text => serde_json::from_str(text).map_err(Problem::malformed)?,
        };
        Ok(store.rotate(&group, activation, now())?)
    };
    change(state, work).await
}

pub(super) async fn revoke(State(state): Shared, parameters: Parameters) -> Result<Response> {
    let key = parameters.in_path("key-id")?;
    let group = parameters.into_group()?;
    change(state, move |_, store| {
        Ok(store.revoke(&group, key, now())?)
    })
    .await
}

pub(super) async fn adopt(
    State(state): Shared,
    mut parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let owner: Uri = parameters.required("from")?;
    let constituents = parameters.all("group")?;
    let dialect = parameters.optional("dialect")?;
    let id = parameters.into_group()?;
    let body = Upload::xml(&state, request, XCAP_DIFF).await?;
    let work = move |state: &ServerState, store: &Store| {
        let document = GktpDocument::parse(&body).map_err(Problem::malformed)?;
        is_about(&id, document.group())?;
        let credentials = state.credentials();
        let adoption = Adoption::new(&credentials.ring, &owner)
            .with_gms(Some(&state.config.gms))
            .with_constituents(&constituents)
            .with_dialect(dialect);
        Ok(store.adopt(&document, adoption, now())?)
    };
    change(state, work).await
}

async fn change(
    state: Arc<ServerState>,
    work: impl FnOnce(&ServerState, &Store) -> Result<Changes> + Send + 'static,
) -> Result<Response> {
    let work = |state: &ServerState, store: &Store| answer(&work(state, store)?, Vec::new());
    state.change(work).await
}

/// The answer to a change. `warnings` are about the request's document, and precede the store's.
fn answer(changes: &Changes, mut warnings: Vec<String>) -> Result<Response> {
    log_keys(changes);
    warnings.extend(changes.warnings.iter().map(ToString::to_string));
    let mut body = json!(changes);
    body["warnings"] = warnings.into();
    json(&body)
}

fn is_about(path: &Uri, document: &Uri) -> Result<()> {
    if path == document {
        return Ok(());
    }
    let detail = format_args!("the path names {path}, but the document is about {document}");
    Err(Problem::new(Kind::Refused, detail))
}
