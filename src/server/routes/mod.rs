//! The table of routes, what every request passes through, and the routes that only report.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderMap, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use log::Level;
use serde::Serialize;
use serde_json::json;

use super::node::{Node, now};
use super::problem::{Kind, Problem, Result};
use super::request::Parameters;
use super::{changes, documents};

pub(super) type Shared = State<Arc<Node>>;

const JSON: [(header::HeaderName, &str); 1] = [(header::CONTENT_TYPE, "application/json")];
/// The events in one answer: the history is never trimmed.
const PAGE: i64 = 1000;

pub(super) fn router(node: Arc<Node>) -> Router {
    // Not async closures: with any in the crate, rustc 1.95 meets a query cycle in release builds.
    let no_route = || async { Problem::new(Kind::NoRoute, "/openapi.json lists the routes") };
    let wrong_method = || async { Problem::new(Kind::WrongMethod, "Allow lists the methods") };
    let group = get(status).put(changes::update).delete(changes::delete);
    let revoke = post(changes::revoke);
    Router::new()
        .route("/v1/groups/{group-id}", group)
        .route("/v1/groups/{group-id}/gktp", get(documents::one))
        .route("/v1/groups/{group-id}/gktps", get(documents::all))
        .route("/v1/groups/{group-id}/keys", post(changes::rotate))
        .route("/v1/groups/{group-id}/keys/{key-id}/revoke", revoke)
        .route("/v1/groups/{group-id}/adopt", post(changes::adopt))
        .route("/v1/history", get(history))
        .route("/healthz", get(health))
        .route("/metrics", get(metrics))
        .route("/openapi.json", get((JSON, include_str!("openapi.json"))))
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .layer(middleware::from_fn_with_state(node.clone(), guard))
        .with_state(node)
}

/// Authenticates, counts and logs.
async fn guard(State(node): Shared, request: Request, next: Next) -> Response {
    let start = Instant::now();
    let (method, target) = (request.method().clone(), request.uri().clone());
    let route = request.extensions().get::<MatchedPath>().cloned();
    let response = match target.path().starts_with("/v1") && !is_admitted(&node, request.headers())
    {
        true => Problem::new(Kind::Unauthorized, "this needs a valid bearer token").into_response(),
        false => next.run(request).await,
    };
    let (status, took) = (response.status(), start.elapsed());
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    node.metrics.count_request(route, &method, status, took);

    let problem = response.extensions().get::<Problem>();
    let level = match problem.map(Problem::kind) {
        // A line for each would add to the load.
        Some(Kind::Overloaded) => Level::Debug,
        _ if status.is_server_error() => Level::Error,
        _ if status.is_success() && !method.is_safe() => Level::Info,
        _ => Level::Debug,
    };
    // Without the query, where a careless client might put its token.
    let (path, status) = (target.path(), status.as_u16());
    match problem {
        Some(problem) => log::log!(level, "{method} {path} {status} {took:.1?}: {problem}"),
        None => log::log!(level, "{method} {path} {status} {took:.1?}"),
    }
    response
}

fn is_admitted(node: &Node, headers: &HeaderMap) -> bool {
    const SCHEME: &[u8] = b"Bearer ";
    let value = headers.get(header::AUTHORIZATION);
    let parts = value.and_then(|value| value.as_bytes().split_at_checked(SCHEME.len()));
    parts.is_some_and(|(scheme, token)| {
        scheme.eq_ignore_ascii_case(SCHEME) && node.credentials().admit(token.trim_ascii())
    })
}

pub(super) fn json(value: &impl Serialize) -> Result<Response> {
    let body = serde_json::to_string(value).map_err(|e| Problem::new(Kind::Internal, e))?;
    Ok((JSON, body + "\n").into_response())
}

async fn status(State(node): Shared, parameters: Parameters) -> Result<Response> {
    let group = parameters.into_group()?;
    let work = move |node: &Node| json(&node.store.status(&group, now())?);
    node.run(&node.reads, work).await
}

async fn history(State(node): Shared, mut parameters: Parameters) -> Result<Response> {
    let after = parameters.optional("after")?.unwrap_or(0);
    let group = parameters.optional("group")?;
    parameters.finish()?;
    let work = move |node: &Node| json(&node.store.history_page(group.as_ref(), after, PAGE)?);
    node.run(&node.reads, work).await
}

/// Whether this node could serve a document now.
async fn health(State(node): Shared) -> Result<Response> {
    let work = |node: &Node| {
        node.store.policy()?;
        node.with_issuer(|issuer, now| {
            let end = node.keys_last_until(now);
            json(&json!({
                "status": "ok",
                "keys_last_until": end,
                "keys_seconds_left": now.duration_until(end).as_secs(),
                "warnings": issuer.expiry_warning().as_slice(),
            }))
        })
    };
    // Anyone may ask, so the cause goes only to the log.
    node.run(&node.probes, work).await.map_err(|problem| {
        log::error!("unhealthy: {problem}");
        Problem::new(problem.kind(), "this node cannot serve; its log says why")
    })
}

async fn metrics(State(node): Shared) -> impl IntoResponse {
    let now = now();
    let keys_left = now.duration_until(node.keys_last_until(now));
    let media_type = "text/plain; version=0.0.4; charset=utf-8";
    let text = node.metrics.exposition(keys_left).to_string();
    ([(header::CONTENT_TYPE, media_type)], text)
}
