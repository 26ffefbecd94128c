//! Accepts connections, speaks TLS and HTTP on them, and closes them when the server stops.

use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use futures_util::future::{Either, select};
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::{GracefulShutdown, Watcher};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use super::routes;
use super::slots::{Slot, Slots};
use super::state::ServerState;
use super::write_timeout::WriteTimeout;

/// The largest head of a request: room for several identities of the greatest length, all escaped.
const MAX_HEAD: usize = 64 << 10;
/// The wait after a failure to accept, which means that the process is out of files or memory.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// The shorter wait when a connection has been evicted to free a file.
const EVICTION: Duration = Duration::from_millis(1);

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// Deals connections out to `threads` until `stop` is sent or dropped. Then waits for the requests
/// under way that have shown a token.
pub(super) async fn serve(
    listener: TcpListener,
    state: Arc<ServerState>,
    threads: Vec<Handle>,
    mut stop: oneshot::Receiver<()>,
) {
    let limits = state.config.limits;
    let router = routes::router(state.clone());
    let (slots, open) = (Slots::new(limits.connections), GracefulShutdown::new());
    let mut turn = 0;
    while let Either::Right((accepted, _)) = select(&mut stop, pin!(listener.accept())).await {
        let (socket, peer) = match accepted.and_then(|(new, peer)| Ok((new.into_std()?, peer))) {
            Ok(accepted) => accepted,
            Err(cause) => {
                log::error!("cannot accept a connection: {cause}");
                let has_evicted = slots.evict_one();
                sleep(if has_evicted { EVICTION } else { ACCEPT_RETRY }).await;
                continue;
            }
        };
        if slots.are_all_taken() && slots.evict_one() {
            state.metrics.count_refused_connection();
        }
        let slot = Arc::new(slots.take(peer.ip()).await);
        let (state, router, watcher) = (state.clone(), router.clone(), open.watcher());
        turn = (turn + 1) % threads.len();
        threads[turn].spawn(async move {
            let serving = serve_connection(socket, &state, router, &slot, watcher);
            match select(pin!(serving), pin!(slot.evicted())).await {
                Either::Left((Ok(()), _)) => {}
                Either::Left((Err(cause), _)) => log::debug!("connection from {peer}: {cause}"),
                Either::Right(_) => log::debug!("connection from {peer}: no token, so closed"),
            }
        });
    }
    drop(listener);
    slots.evict_all();
    if timeout(limits.timeout, open.shutdown()).await.is_err() {
        log::warn!("some requests did not end in time, and were cut off");
    }
}

async fn serve_connection(
    socket: std::net::TcpStream,
    state: &ServerState,
    router: Router,
    slot: &Arc<Slot>,
    watcher: Watcher,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let patience = state.config.limits.timeout;
    socket.set_nodelay(true)?;
    let socket = WriteTimeout::new(TcpStream::from_std(socket)?, patience);
    let tls = state.credentials().tls.clone();
    let stream: Box<dyn Stream> = match tls {
        Some(tls) => Box::new(timeout(patience, tls.0.accept(socket)).await??),
        None => Box::new(socket),
    };
    let (router, slot) = (TowerToHyperService::new(router), slot.clone());
    let service = service_fn(move |mut request: Request<Incoming>| {
        // The guard reserves the slot when it sees a valid token.
        request.extensions_mut().insert(slot.clone());
        router.call(request)
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_header_size(MAX_HEAD)
        .max_buf_size(MAX_HEAD)
        .writev(false)
        .serve_connection(TokioIo::new(stream), service);
    Ok(watcher.watch(connection).await?)
}
