//! What every request passes through: the check of its token, the metrics and the log.

use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use log::Level;

use crate::server::problem::{Kind, Problem};
use crate::server::state::{ServerState, Shared};

pub(super) async fn guard(State(state): Shared, request: Request, next: Next) -> Response {
    let start = Instant::now();
    let (method, target) = (request.method().clone(), request.uri().clone());
    let route = request.extensions().get::<MatchedPath>().cloned();
    let response = match target.path().starts_with("/v1") && !is_admitted(&state, request.headers())
    {
        true => Problem::new(Kind::Unauthorized, "this needs a valid bearer token").into_response(),
        false => next.run(request).await,
    };
    let (status, took) = (response.status(), start.elapsed());
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    state.metrics.count_request(route, &method, status, took);

    let problem = response.extensions().get::<Problem>();
    let level = match problem.map(Problem::kind) {
        // Logging each refusal would add to the overload.
        Some(Kind::Overloaded) => Level::Debug,
        _ if status.is_server_error() => Level::Error,
        _ if status.is_success() && !method.is_safe() => Level::Info,
        _ => Level::Debug,
    };
    // The query is left out, because a careless client might put its token there.
    let (path, status) = (target.path(), status.as_u16());
    match problem {
        Some(problem) => log::log!(level, "{method} {path} {status} {took:.1?}: {problem}"),
        None => log::log!(level, "{method} {path} {status} {took:.1?}"),
    }
    response
}

fn is_admitted(state: &ServerState, headers: &HeaderMap) -> bool {
    const SCHEME: &[u8] = b"Bearer ";
    let value = headers.get(header::AUTHORIZATION);
    let parts = value.and_then(|value| value.as_bytes().split_at_checked(SCHEME.len()));
    parts.is_some_and(|(scheme, token)| {
        scheme.eq_ignore_ascii_case(SCHEME) && state.credentials().admit(token.trim_ascii())
    })
}
