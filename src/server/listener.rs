//! Accepts connections, speaks TLS and HTTP on them, and closes them when the server stops.

use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use std::{io, iter, net};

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
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::config::Limits;
use super::credentials::Tls;
use super::slots::{Slot, Slots};
use super::threads::NetworkThread;
use super::write_timeout::WriteTimeout;

/// The largest head of a request: room for several identities of the greatest length, all escaped.
const MAX_HEAD: usize = 64 << 10;
/// The wait after a failure to accept, which means that the process is out of files or memory.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);
/// The shorter wait when a connection has been evicted to free a file.
const EVICTION: Duration = Duration::from_millis(1);

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}

/// What the connections are accepted for.
pub(super) trait Host: Send + Sync + 'static {
    fn limits(&self) -> Limits;

    /// For the next connection.
    fn tls(&self) -> Option<Tls>;

    fn count_refused_connection(&self) {}
}

/// The threads that serve a socket. Dropping this cuts all connections.
pub(super) struct Listening {
    stop: oneshot::Sender<()>,
    serving: JoinHandle<()>,
    /// There is at least one. The first also accepts connections.
    network: Vec<NetworkThread>,
}

impl Listening {
    pub(super) fn start(
        listener: net::TcpListener,
        host: Arc<impl Host>,
        router: Router,
        threads: usize,
    ) -> io::Result<Self> {
        let network = iter::repeat_with(NetworkThread::start).take(threads);
        let network = network.collect::<io::Result<Vec<_>>>()?;
        let handles = Vec::from_iter(network.iter().map(|thread| thread.handle().clone()));
        let _context = handles[0].enter();
        listener.set_nonblocking(true)?;
        let listener = TcpListener::from_std(listener)?;
        let (stop, stopped) = oneshot::channel();
        let serving = tokio::spawn(serve(listener, host, router, handles.clone(), stopped));
        Ok(Self {
            stop,
            serving,
            network,
        })
    }

    /// Runs `task` for as long as the socket is served.
    pub(super) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.network[0].handle().spawn(task);
    }

    pub(super) fn stop(self) {
        drop(self.stop);
        // An error means that the task panicked, which the panic hook has reported.
        let _ = self.network[0].handle().block_on(self.serving);
    }
}

/// Deals connections out to `threads` until `stop` is sent or dropped. Then waits for the requests
/// under way that have shown a token.
async fn serve(
    listener: TcpListener,
    host: Arc<impl Host>,
    router: Router,
    threads: Vec<Handle>,
    mut stop: oneshot::Receiver<()>,
) {
    let limits = host.limits();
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
            host.count_refused_connection();
        }
        let slot = Arc::new(slots.take(peer.ip()).await);
        let (host, router, watcher) = (host.clone(), router.clone(), open.watcher());
        turn = (turn + 1) % threads.len();
        threads[turn].spawn(async move {
            let serving = serve_connection(socket, &*host, router, &slot, watcher);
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
    socket: net::TcpStream,
    host: &impl Host,
    router: Router,
    slot: &Arc<Slot>,
    watcher: Watcher,
) -> Result<(), Box<dyn Error + Send + Sync>> {
    let patience = host.limits().timeout;
    socket.set_nodelay(true)?;
    let socket = WriteTimeout::new(TcpStream::from_std(socket)?, patience);
    let tls = host.tls();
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
