//! The routes that change the store. Each answers, once the change is durable, with whom to notify.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::response::Response;
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;

use super::documents::{GROUP_DOCUMENT, XCAP_DIFF};
use super::node::{Node, now};
use super::problem::{Kind, Problem, Result};
use super::request::{Parameters, Upload};
use super::routes::{Shared, json};
use crate::Uri;
use crate::base::text;
use crate::document::{GktpDocument, Group};
use crate::gms::{Adoption, Changes, Store};

/// How often keys that near the end of their lifetime are given successors.
const RENEWAL: Duration = Duration::from_secs(1);
/// How long renewal rests after a failure.
const RETRY: Duration = Duration::from_secs(10);

pub(super) async fn update(
    State(node): Shared,
    parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let id = parameters.into_group()?;
    let body = Upload::xml(&node, request, GROUP_DOCUMENT).await?;
    let work = move |node: &Node, store: &Store| {
        let groups = Group::parse_all(&body).map_err(Problem::malformed)?;
        (groups.iter()).try_for_each(|group| is_about(&id, group.id()))?;
        let changes = node.with_issuer(|issuer, _| store.update(&groups, issuer))?;
        let warnings = groups.iter().flat_map(Group::warnings);
        answer(&changes, warnings.map(ToString::to_string).collect())
    };
    node.change(work).await
}

pub(super) async fn delete(State(node): Shared, parameters: Parameters) -> Result<Response> {
    let group = parameters.into_group()?;
    change(node, move |_, store| Ok(store.delete(&group, now())?)).await
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object")]
struct Rotation {
    activation: Option<Timestamp>,
}

pub(super) async fn rotate(
    State(node): Shared,
    parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let group = parameters.into_group()?;
    let body = Upload::read(&node, request).await?;
    let work = move |_: &Node, store: &Store| {
        let Rotation { activation } = match text::decode(&body).map_err(Problem::malformed)?.trim()
        {
            "" => Rotation::default(),
            text => serde_json::from_str(text).map_err(Problem::malformed)?,
        };
        Ok(store.rotate(&group, activation, now())?)
    };
    change(node, work).await
}

pub(super) async fn revoke(State(node): Shared, parameters: Parameters) -> Result<Response> {
    let key = parameters.in_path("key-id")?;
    let group = parameters.into_group()?;
    change(node, move |_, store| {
        Ok(store.revoke(&group, key, now())?)
    })
    .await
}

pub(super) async fn adopt(
    State(node): Shared,
    mut parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let owner: Uri = parameters.required("from")?;
    let constituents = parameters.all("group")?;
    let dialect = parameters.optional("dialect")?;
    let id = parameters.into_group()?;
    let body = Upload::xml(&node, request, XCAP_DIFF).await?;
    let work = move |node: &Node, store: &Store| {
        let document = GktpDocument::parse(&body).map_err(Problem::malformed)?;
        is_about(&id, document.group())?;
        let credentials = node.credentials();
        let adoption = Adoption::new(&credentials.ring, &owner)
            .with_gms(Some(&node.config.gms))
            .with_constituents(&constituents)
            .with_dialect(dialect);
        Ok(store.adopt(&document, adoption, now())?)
    };
    change(node, work).await
}

/// Gives expiring keys their successors, and makes up for a search for gateways that failed. Every
/// node does; the store lets the first one win.
pub(super) async fn renew_for_ever(node: Arc<Node>) {
    loop {
        let renew = |node: &Node, store: &Store| {
            log_keys(&store.renew(now())?);
            Ok(node.catch_up()?)
        };
        let pause = match node.change(renew).await {
            Ok(()) => RENEWAL,
            Err(problem) => {
                log::error!("cannot keep the groups' keys up to date: {problem}");
                RETRY
            }
        };
        tokio::time::sleep(pause).await;
    }
}

async fn change(
    node: Arc<Node>,
    work: impl FnOnce(&Node, &Store) -> Result<Changes> + Send + 'static,
) -> Result<Response> {
    let work = |node: &Node, store: &Store| answer(&work(node, store)?, Vec::new());
    node.change(work).await
}

/// `warnings` are those about the request's document.
fn answer(changes: &Changes, mut warnings: Vec<String>) -> Result<Response> {
    log_keys(changes);
    warnings.extend(changes.warnings.iter().map(ToString::to_string));
    let mut body = json!(changes);
    body["warnings"] = warnings.into();
    json(&body)
}

fn log_keys(changes: &Changes) {
    for key in &changes.keys {
        log::info!("key {} of {} is {}", key.id, key.group, key.state);
    }
}

fn is_about(path: &Uri, document: &Uri) -> Result<()> {
    if path == document {
        return Ok(());
    }
    let detail = format_args!("the path names {path}, but the document is about {document}");
    Err(Problem::new(Kind::Refused, detail))
}
