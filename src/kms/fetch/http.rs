//! One HTTP request on one connection. It knows no proxy and follows no redirect, so what it sends
//! reaches the named host and no other.

use std::error::Error;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Body, Bytes};
use hyper::header::{self, HeaderValue};
use hyper::{Method, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio_rustls::TlsConnector;
use zeroize::Zeroizing;

use super::error::{FetchError, Result};
use super::url::{Url, is_loopback};
use crate::base::tls;
use crate::base::xml::signature::MAX_SIGNED;

/// The largest reply, in octets: a cache of some 10,000 certificates.
const MAX_REPLY: usize = MAX_SIGNED;
/// How much of a refusal's text a message quotes.
const MAX_QUOTE: usize = 200;

type Failure = Box<dyn Error + Send + Sync>;

pub(super) struct Http<'a> {
    pub(super) roots: Option<&'a Path>,
    /// For all of a request, from finding the host to the last octet of the reply.
    pub(super) timeout: Duration,
}

pub(super) struct Post<'a> {
    pub(super) scheme: &'a str,
    pub(super) credential: &'a str,
    pub(super) media_type: &'static str,
    pub(super) body: &'a str,
}

pub(super) struct Reply {
    pub(super) status: StatusCode,
    pub(super) body: Zeroizing<Vec<u8>>,
    location: Option<HeaderValue>,
}

#[derive(Debug, thiserror::Error)]
#[error("the reply is larger than the limit of {} MiB", MAX_REPLY >> 20)]
struct TooLarge;

impl Http<'_> {
    /// A GET, unless there is something to `post`.
    pub(super) fn send(&self, url: &Url, accept: &str, post: Option<Post<'_>>) -> Result<Reply> {
        let tls = url.is_https.then(|| tls::client(self.roots)).transpose();
        let tls = tls
            .map_err(FetchError::Setup)?
            .map(|it| Arc::new(it).into());
        let exchange = || -> Result<Reply, Failure> {
            let request = request(url, accept, post)?;
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()?;
            let timed =
                async { tokio::time::timeout(self.timeout, connect(url, tls, request)).await };
            let late = |_| format!("timed out: no whole reply came in {:?}", self.timeout);
            runtime.block_on(timed).map_err(late)?
        };
        // A runtime cannot be started within another, in which our caller may be.
        let reply = thread::scope(|scope| {
            let thread = thread::Builder::new().name("gktp-kms".into());
            let joined = thread.spawn_scoped(scope, exchange)?.join();
            joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        });
        reply.map_err(|failure| {
            let causes = std::iter::successors(Some::<&dyn Error>(&*failure), |&it| it.source());
            let cause = Vec::from_iter(causes.map(ToString::to_string)).join(": ");
            let url = url.to_string();
            match failure.is::<TooLarge>() {
                true => FetchError::Reply { url, cause },
                false => FetchError::Unavailable { url, cause },
            }
        })
    }
}

impl Reply {
    /// Fails unless it is a success with a body. The error quotes none of `secrets`.
    pub(super) fn check(&self, url: &Url, secrets: &[&str]) -> Result<()> {
        let (url, status) = (url.to_string(), self.status);
        let quote = |octets: &[u8]| {
            let text = redact(&String::from_utf8_lossy(octets), secrets);
            let words = text.split(|c: char| c.is_whitespace() || c.is_control());
            let words = words.filter(|word| !word.is_empty()).take(MAX_QUOTE);
            String::from_iter(Vec::from_iter(words).join(" ").chars().take(MAX_QUOTE))
        };
        let said = || match quote(&self.body) {
            text if text.is_empty() => format!("HTTP {status}"),
            text => format!("HTTP {status}: {text}"),
        };
        Err(if status.is_redirection() {
            let target = self.location.as_ref().map(|it| quote(it.as_bytes()));
            let cause = format!(
                "HTTP {status}: the redirect to {} is not followed, as credentials go only to the \
                 host that was named",
                target.as_deref().unwrap_or("nowhere")
            );
            FetchError::Reply { url, cause }
        } else if status.is_client_error() {
            let (status, cause) = (status.as_u16(), format!("refused with {}", said()));
            FetchError::Refused { url, status, cause }
        } else if !status.is_success() {
            let cause = format!("failed with {}", said());
            FetchError::Unavailable { url, cause }
        } else if self.body.trim_ascii().is_empty() {
            let cause = format!("the reply is empty (HTTP {status})");
            FetchError::Reply { url, cause }
        } else {
            return Ok(());
        })
    }
}

/// A server may repeat what it was sent, perhaps with the punctuation escaped.
pub(super) fn redact(text: &str, secrets: &[&str]) -> String {
    // Shorter ones would be found in ordinary words.
    let whole = secrets.iter().copied().filter(|secret| secret.len() > 3);
    let runs =
        (secrets.iter()).flat_map(|secret| secret.split(|c: char| !c.is_ascii_alphanumeric()));
    let all = whole.chain(runs.filter(|run| run.len() > 7));
    all.fold(text.into(), |text, secret| text.replace(secret, "[secret]"))
}

fn request(
    url: &Url,
    accept: &str,
    post: Option<Post<'_>>,
) -> Result<hyper::Request<Full<Bytes>>, Failure> {
    let mut request = hyper::Request::get(&url.path)
        .header(header::HOST, &url.authority)
        .header(header::ACCEPT, accept)
        .header(
            header::USER_AGENT,
            concat!("gktp/", env!("CARGO_PKG_VERSION")),
        );
    let Some(post) = post else {
        return Ok(request.body(Full::default())?);
    };
    let authorization = Zeroizing::new([post.scheme, " ", post.credential].concat());
    let mut authorization = HeaderValue::from_maybe_shared(Bytes::from_owner(authorization))?;
    authorization.set_sensitive(true);
    if !post.body.is_empty() {
        request = request.header(header::CONTENT_TYPE, post.media_type);
    }
    let request = (request.method(Method::POST))
        .header(header::AUTHORIZATION, authorization)
        .header(header::CONTENT_LENGTH, post.body.len());
    Ok(request.body(post.body.to_owned().into())?)
}

async fn connect(
    url: &Url,
    tls: Option<TlsConnector>,
    request: hyper::Request<Full<Bytes>>,
) -> Result<Reply, Failure> {
    let found = resolve(url).await;
    let mut addresses = found.map_err(|cause| format!("cannot find {}: {cause}", url.host))?;
    // Whoever controls the names might make another host of "localhost".
    addresses.retain(|address| url.is_https || is_loopback(address.ip()));
    let socket = TcpStream::connect(&addresses[..]).await;
    let socket = socket.map_err(|cause| format!("cannot connect: {cause}"))?;
    socket.set_nodelay(true)?;
    let Some(tls) = tls else {
        return exchange(socket, request).await;
    };
    let stream = tls.connect(url.host.clone().try_into()?, socket).await;
    exchange(
        stream.map_err(|cause| format!("TLS failed: {cause}"))?,
        request,
    )
    .await
}

/// On a thread that is left behind at a time-out, since the system's lookup cannot be stopped.
async fn resolve(url: &Url) -> io::Result<Vec<SocketAddr>> {
    let (name, (sender, found)) = ((url.host.clone(), url.port), oneshot::channel());
    thread::Builder::new().spawn(move || sender.send(name.to_socket_addrs()))?;
    Ok(found.await.map_err(io::Error::other)??.collect())
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: hyper::Request<Full<Bytes>>,
) -> Result<Reply, Failure> {
    let (mut sender, connection) = hyper::client::conn::http1::Builder::new()
        // Names of headers have no case, but small servers often expect this one.
        .title_case_headers(true)
        .handshake(TokioIo::new(stream))
        .await?;
    tokio::spawn(connection);
    let (mut head, body) = sender.send_request(request).await?.into_parts();
    if body.size_hint().lower() > MAX_REPLY as u64 {
        return Err(TooLarge.into());
    }
    let body = Limited::new(body, MAX_REPLY).collect().await;
    let body = body.map_err(|cause| match cause.is::<hyper::Error>() {
        true => cause,
        false => TooLarge.into(),
    })?;
    Ok(Reply {
        status: head.status,
        body: Zeroizing::new(body.to_bytes().into()),
        location: head.headers.remove(header::LOCATION),
    })
}
