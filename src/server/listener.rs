//! Accepts connections, speaks TLS and HTTP on them, and closes them when the server stops.

use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::header;
use futures_util::future::{Either, select};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};

use super::problem::{Kind, Problem};
use super::routes;
use super::state::ServerState;
use super::write_timeout::WriteTimeout;

/// The largest head of a request: room for several identities of the greatest length, all escaped.
const MAX_HEAD: usize = 64 << 10;
/// The connections beyond the limit that are still told so. Further ones are just closed.
const MAX_TOLD: usize = 128;
/// The wait after a failure to accept, which means that the process is out of files or memory.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// Serves until `stop` is sent or dropped, and then until the requests under way have ended.
pub(super) async fn serve(
    listener: TcpListener,
    state: Arc<ServerState>,
    mut stop: oneshot::Receiver<()>,
) {
    let limits = state.config.limits;
    let service = routes::router(state.clone());
    let refusal = Router::new().fallback(|| async {
        let problem = Problem::new(Kind::Overloaded, "too many connections are open");
        ([(header::CONNECTION, "close")], problem)
    });
    let open = GracefulShutdown::new();
    let refused = GracefulShutdown::new();
    let (listening, closed) = watch::channel(());
    while let Either::Right((accepted, _)) = select(&mut stop, pin!(listener.accept())).await {
        let (socket, peer) = match accepted {
            Ok(accepted) => accepted,
            Err(cause) => {
                log::error!("cannot accept a connection: {cause}");
                sleep(ACCEPT_RETRY).await;
                continue;
            }
        };
        let (router, watcher) = if open.count() < limits.connections {
            (service.clone(), open.watcher())
        } else {
            state.metrics.count_refused_connection();
            if refused.count() >= MAX_TOLD {
                continue;
            }
            (refusal.clone(), refused.watcher())
        };
        let (state, closed) = (state.clone(), closed.clone());
        tokio::spawn(async move {
            if let Err(cause) = serve_connection(socket, &state, router, watcher, closed).await {
                log::debug!("connection from {peer}: {cause}");
            }
        });
    }
    drop((listener, listening));
    if timeout(limits.timeout, open.shutdown()).await.is_err() {
        log::warn!("some requests did not end in time, and were cut off");
    }
}

async fn serve_connection(
    socket: TcpStream,
    state: &ServerState,
    router: Router,
    watcher: Watcher,
    mut closed: watch::Receiver<()>,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let patience = state.config.limits.timeout;
    socket.set_nodelay(true)?;
    let socket = WriteTimeout::new(socket, patience);
    let tls = state.credentials().tls.clone();
    let stream: Box<dyn Stream> = match tls {
        Some(tls) => {
            let handshake = pin!(timeout(patience, tls.0.accept(socket)));
            match select(handshake, pin!(closed.changed())).await {
                Either::Left((stream, _)) => Box::new(stream??),
                // No request is under way yet, so the end does not wait for it.
                Either::Right(_) => return Ok(()),
            }
        }
        None => Box::new(socket),
    };
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_header_size(MAX_HEAD)
        .max_buf_size(MAX_HEAD)
        .writev(false)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    Ok(watcher.watch(connection).await?)
}
