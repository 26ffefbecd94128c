//! The routes that change the store. Each answers once its change is durable, and names the groups
//! whose members must be notified.

use std::slice;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::HeaderMap;
use axum::response::Response;
use jiff::Timestamp;
use serde::Deserialize;

use super::order::{Order, Outcome};
use crate::Uri;
use crate::base::text;
use crate::document::{GktpDocument, Group};
use crate::gms::{self, Adoption, Changes, Store};
use crate::server::media_type::{GROUP_DOCUMENT, XCAP_DIFF};
use crate::server::problem::{Kind, Problem, Result};
use crate::server::request::{Parameters, Upload};
use crate::server::state::{ServerState, Shared, now};

pub(super) async fn update(
    State(state): Shared,
    parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let (id, order) = Order::creating(parameters, request.headers())?;
    let body = Upload::xml(&state, request, GROUP_DOCUMENT).await?;
    let is_dry = order.is_dry;
    let work = move |state: &ServerState, store: &Store| {
        let groups = Group::parse_all(&body).map_err(Problem::malformed)?;
        let warnings = groups.iter().flat_map(Group::warnings);
        let warnings = warnings.map(ToString::to_string).collect();
        let outcome = match store_groups(state, store, &id, &groups, is_dry) {
            Ok(changes) => changes.into(),
            Err(refusal) if is_dry => return Err(refusal),
            Err(refusal) => remove_leavers(state, store, &id, groups, refusal)?,
        };
        Ok(Outcome {
            warnings,
            ..outcome
        })
    };
    order.carry_out(&state, work).await
}

fn store_groups(
    state: &ServerState,
    store: &Store,
    id: &Uri,
    groups: &[Group],
    is_dry: bool,
) -> Result<Changes> {
    (groups.iter()).try_for_each(|group| is_about(id, group.id()))?;
    let credentials = state.credentials();
    let changes = store.update(groups, &state.config.issuer(&credentials.ring, now())?)?;
    if is_dry || Arc::ptr_eq(&credentials, &state.credentials()) {
        return Ok(changes);
    }
    // A reload came in between, and its search for gateways may have passed this group already.
    let marks = state.mark_gateways(slice::from_ref(id));
    Ok(changes.and(
        marks
            .inspect_err(|_| state.request_search())
            .unwrap_or_default(),
    ))
}

/// Takes away the access that a refused document no longer gives, unless it was not meant for this
/// store as it stands.
fn remove_leavers(
    state: &ServerState,
    store: &Store,
    id: &Uri,
    mut groups: Vec<Group>,
    refusal: Problem,
) -> Result<Outcome> {
    groups.retain(|group| group.id() == id);
    if groups.is_empty() || matches!(refusal.kind(), Kind::OtherGms | Kind::PreconditionFailed) {
        return Err(refusal);
    }
    // The refusal may have come before either of those was looked at.
    let removed =
        (store.check_gms(&state.config.gms)).and_then(|()| store.remove_leavers(&groups, now()));
    let changes = removed.map_err(|cause| match Problem::from(cause) {
        again if again.kind() == refusal.kind() => again,
        other => other.and(format_args!("besides, {refusal}")),
    })?;
    let refusal = match changes.left.is_empty() {
        true => refusal,
        false => refusal.and("those whom the document no longer lists were removed all the same"),
    };
    Ok(Outcome {
        refusal: Some(refusal),
        ..changes.into()
    })
}

pub(super) async fn delete(
    State(state): Shared,
    parameters: Parameters,
    headers: HeaderMap,
) -> Result<Response> {
    let (group, order) = Order::existing(parameters, &headers)?;
    let work = move |_: &ServerState, store: &Store| Ok(store.delete(&group, now())?);
    order.carry_out(&state, work).await
}

pub(super) async fn remove(
    State(state): Shared,
    parameters: Parameters,
    headers: HeaderMap,
) -> Result<Response> {
    let member = parameters.in_path("member")?;
    let (group, order) = Order::existing(parameters, &headers)?;
    let work = move |_: &ServerState, store: &Store| match store.remove(&group, &[member], now()) {
        // Here the member is what the path names, and nobody is denied anything.
        Err(cause @ gms::Error::NotMember { .. }) => Err(Problem::new(Kind::NotFound, cause)),
        removed => Ok(removed?),
    };
    order.carry_out(&state, work).await
}

pub(super) async fn rotate(
    State(state): Shared,
    parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let (group, order) = Order::existing(parameters, request.headers())?;
    let body = Upload::read(&state, request).await?;
    let work = move |_: &ServerState, store: &Store| {
        Ok(store.rotate(&group, activation(&body)?, now())?)
    };
    order.carry_out(&state, work).await
}

pub(super) async fn rotate_all(
    State(state): Shared,
    parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let order = Order::all(parameters, request.headers())?;
    let body = Upload::read(&state, request).await?;
    let work =
        move |_: &ServerState, store: &Store| Ok(store.rotate_all(activation(&body)?, now())?);
    order.carry_out(&state, work).await
}

/// The time that the body of a rotation names, if any.
fn activation(body: &[u8]) -> Result<Option<Timestamp>> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = "an object")]
    struct Rotation {
        activation: Option<Timestamp>,
    }
    match text::decode(body).map_err(Problem::malformed)?.trim() {
        "" => Ok(None),
        text => {
            let rotation: Rotation = serde_json::from_str(text).map_err(Problem::malformed)?;
            Ok(rotation.activation)
        }
    }
}

pub(super) async fn revoke(
    State(state): Shared,
    parameters: Parameters,
    headers: HeaderMap,
) -> Result<Response> {
    let key = match &*parameters.in_path::<String>("key-id")? {
        "current" => None,
        _ => Some(parameters.in_path("key-id")?),
    };
    let (group, order) = Order::existing(parameters, &headers)?;
    let work = move |_: &ServerState, store: &Store| match key {
        Some(key) => Ok(store.revoke(&group, key, now())?),
        None => Ok(store.revoke_current(&group, now())?),
    };
    order.carry_out(&state, work).await
}

pub(super) async fn adopt(
    State(state): Shared,
    mut parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let owner: Uri = parameters.required("from")?;
    let constituents = parameters.all("group")?;
    let dialect = parameters.optional("dialect")?;
    let (id, order) = Order::creating(parameters, request.headers())?;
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
    order.carry_out(&state, work).await
}

fn is_about(path: &Uri, document: &Uri) -> Result<()> {
    if path == document {
        return Ok(());
    }
    let detail = format_args!("the path names {path}, but the document is about {document}");
    Err(Problem::new(Kind::Refused, detail))
}
