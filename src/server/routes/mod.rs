//! The table of routes.

mod changes;
mod form;
mod guard;
mod order;
mod reports;
mod single;
mod stream;
mod unserved;

use std::io;
use std::sync::Arc;

use axum::routing::{delete, get, post};
use axum::{Router, middleware};

use self::guard::guard;
use super::media_type::JSON;
use super::problem::{Kind, Problem};
use super::state::ServerState;

pub(super) fn router(state: Arc<ServerState>) -> io::Result<Router> {
    let description = (JSON, include_str!("../openapi.json"));
    // `async ||` closures are avoided, because rustc 1.95 fails on them in release builds.
    let no_route = || async { Problem::new(Kind::NoRoute, "/openapi.json lists the routes") };
    let wrong_method = || async { Problem::new(Kind::WrongMethod, "Allow lists the methods") };
    let group = get(reports::status)
        .put(changes::update)
        .delete(changes::delete);
    let (remove, revoke) = (delete(changes::remove), post(changes::revoke));
    let router = Router::new()
        .route("/v1/groups", get(reports::groups))
        .route("/v1/groups/{group-id}", group)
        .route("/v1/groups/{group-id}/members", get(reports::members))
        .route("/v1/groups/{group-id}/members/{member}", remove)
        .route("/v1/groups/{group-id}/gktp", single::route(&state)?)
        .route("/v1/groups/{group-id}/gktps", get(stream::all))
        .route("/v1/groups/{group-id}/keys", post(changes::rotate))
        .route("/v1/groups/{group-id}/keys/{key-id}/revoke", revoke)
        .route("/v1/groups/{group-id}/adopt", post(changes::adopt))
        .route("/v1/keys", post(changes::rotate_all))
        .route("/v1/history", get(reports::history))
        .route("/healthz", get(reports::health))
        .route("/metrics", get(reports::metrics))
        .route("/openapi.json", get(description))
        .fallback(no_route)
        .method_not_allowed_fallback(wrong_method)
        .layer(middleware::from_fn_with_state(state.clone(), guard));
    Ok(router.with_state(state))
}
