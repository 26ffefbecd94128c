//! What every request passes through: the check of its token, the metrics and the log.

use std::sync::Arc;
use std::time::Instant;

use axum::extract::{Extension, MatchedPath, Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use log::Level;

use super::order::DryRun;
use crate::server::credentials::Token;
use crate::server::problem::{Kind, Problem};
use crate::server::slots::Slot;
use crate::server::state::{ServerState, Shared};

/// The paths that need no token. Every other path does, whether or not it has a route.
const OPEN: [&str; 3] = ["/healthz", "/metrics", "/openapi.json"];

pub(super) async fn guard(
    State(state): Shared,
    Extension(slot): Extension<Arc<Slot>>,
    request: Request,
    next: Next,
) -> Response {
    let start = Instant::now();
    let (method, target) = (request.method().clone(), request.uri().clone());
    let route = request.extensions().get::<MatchedPath>().cloned();
    let response = match refusal(&state, &slot, &request) {
        Some(refusal) => refusal,
        None => next.run(request).await,
    };
    let (status, took) = (response.status(), start.elapsed());
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    state.metrics.count_request(route, &method, status, took);

    let problem = response.extensions().get::<Problem>();
    let is_dry = response.extensions().get::<DryRun>().is_some();
    let level = match problem.map(Problem::kind) {
        // Logging each refusal would add to the overload.
        Some(Kind::Overloaded) => Level::Debug,
        _ if status.is_server_error() => Level::Error,
        _ if status.is_success() && !method.is_safe() && !is_dry => Level::Info,
        _ => Level::Debug,
    };
    // The query is left out, because a careless client might put its token there.
    let (path, status) = (target.path(), status.as_u16());
    match problem {
        Some(problem) => log::log!(level, "{method} {path} {status} {took:.1?}: {problem}"),
        None if is_dry => log::log!(level, "{method} {path} {status} {took:.1?}: only a dry run"),
        None => log::log!(level, "{method} {path} {status} {took:.1?}"),
    }
    response
}

/// The answer to a request that may not go on to its route.
fn refusal(state: &ServerState, slot: &Slot, request: &Request) -> Option<Response> {
    let token = Token::presented(request.headers());
    if !token.is_some_and(|token| state.credentials().admit(&token)) {
        slot.release();
        let problem = || Problem::new(Kind::Unauthorized, "this needs a valid bearer token");
        return (!OPEN.contains(&request.uri().path())).then(|| problem().into_response());
    }
    if slot.reserve() {
        return None;
    }
    state.metrics.count_refused_connection();
    let problem = Problem::new(Kind::Overloaded, "too many connections are open");
    Some(([(header::CONNECTION, "close")], problem).into_response())
}
