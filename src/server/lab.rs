//! The lab KMS on the network (TS 33.180 D.2).

use std::str::FromStr;
use std::sync::Arc;
use std::{fmt, io, net};

use axum::Router;
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::{Extension, Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use tokio::time::timeout;

use super::config::Limits;
use super::credentials::{CredentialError, Tls, Token};
use super::listener::{Host, Listening};
use super::slots::Slot;
use super::state::now;
use super::worker_pool::WorkerPool;
use crate::Uri;
use crate::kms::desk::{Answer, Desk, Visit};
use crate::kms::{Certificate, LabKms, LinkKeys};

/// The largest request. One with the longest URIs takes under half of this.
const MAX_BODY: usize = 64 << 10;

/// A token that a [`LabServer`] accepts, and whose keys it opens.
///
/// As text it is the token and then, after white space, the user that it is bound to, if any.
#[derive(Clone, Debug)]
pub struct Grant {
    token: Token,
    user: Option<Uri>,
}

impl Grant {
    /// Whoever has `token` gets the keys of `user`, or else **anyone's** keys.
    pub fn new(token: Token, user: Option<Uri>) -> Self {
        Self { token, user }
    }

    /// The token.
    pub fn token(&self) -> &Token {
        &self.token
    }
}

impl FromStr for Grant {
    type Err = CredentialError;

    fn from_str(text: &str) -> Result<Self, CredentialError> {
        let text = text.trim();
        let Some((token, user)) = text.split_once(char::is_whitespace) else {
            return Ok(Self::new(text.parse()?, None));
        };
        // Were any word taken for a user, "Bearer abc" would make a token of "Bearer".
        let user = (user.trim().parse().ok()).filter(|it: &Uri| it.as_str().contains([':', '@']));
        Ok(Self::new(
            token.parse()?,
            Some(user.ok_or(CredentialError::User)?),
        ))
    }
}

/// What a [`LabServer`] hands out, to whom, and how it protects that.
#[derive(Clone, Debug)]
pub struct LabConfig {
    desk: Desk,
    grants: Vec<Grant>,
    tls: Option<Tls>,
    text_xml: bool,
}

impl LabConfig {
    /// Serves the keys of `kms` in clear and unsigned.
    pub fn new(kms: LabKms, grants: impl IntoIterator<Item = Grant>) -> Self {
        let (keys, external) = Default::default();
        Self {
            desk: Desk {
                kms,
                keys,
                external,
            },
            grants: Vec::from_iter(grants),
            tls: None,
            text_xml: false,
        }
    }

    /// Wraps private keys under a transport key, and signs with an integrity key or else with that.
    /// It uses the first of each kind, unless a request shows that the client has another.
    #[must_use]
    pub fn with_link_keys(mut self, keys: LinkKeys) -> Self {
        self.desk.keys = keys;
        self
    }

    /// Hands out the certificates of other KMSs in its certificate cache.
    #[must_use]
    pub fn with_external(mut self, certificates: impl IntoIterator<Item = Certificate>) -> Self {
        let own = self.desk.kms.certificate();
        let others = certificates.into_iter().filter(|it| !it.has_keys_of(own));
        self.desk.external.extend(others);
        self
    }

    /// Speaks HTTPS in place of HTTP.
    #[must_use]
    pub fn with_tls(self, tls: Tls) -> Self {
        let tls = Some(tls);
        Self { tls, ..self }
    }

    /// Calls its answers `text/xml` even to a client that does not ask for that.
    #[must_use]
    pub fn with_text_xml(self, text_xml: bool) -> Self {
        Self { text_xml, ..self }
    }

    /// The users that a token is bound to. One binding is enough to bar it from all others.
    fn users_of(&self, token: &Token) -> Option<Vec<Uri>> {
        let grants = Vec::from_iter(self.grants.iter().filter(|it| it.token.is(token).into()));
        let users = grants.iter().filter_map(|it| it.user.clone());
        (!grants.is_empty()).then(|| users.collect())
    }

    fn media_type(&self, headers: &HeaderMap) -> &'static str {
        let names = |name, media_type| {
            let mut values = headers.get_all(name).iter().flat_map(|it| it.to_str());
            values.any(|value| value.to_ascii_lowercase().contains(media_type))
        };
        let shows_text =
            names(header::ACCEPT, "text/xml") || names(header::CONTENT_TYPE, "text/xml");
        match self.text_xml || shows_text && !names(header::ACCEPT, "application/xml") {
            true => "text/xml",
            false => "application/xml",
        }
    }
}

/// A [`LabKms`] that answers the requests of TS 33.180 annex D, so that a lab can provision real
/// clients. It has threads of its own, and reports through the `log` crate.
pub struct LabServer(Listening);

impl LabServer {
    /// Without [TLS](LabConfig::with_tls), tokens and keys travel in clear, so bind the listener to
    /// loopback. Fails if the system refuses one of the server's threads.
    pub fn start(listener: net::TcpListener, config: LabConfig) -> io::Result<Self> {
        let cores = super::threads::start_rayon()?;
        let workers = WorkerPool::new("kms", cores, Limits::default())?;
        let lab = Arc::new(Lab { config, workers });
        let router = Router::new().fallback(answer).with_state(lab.clone());
        Listening::start(listener, lab, router, 1).map(Self)
    }

    /// Takes no more connections, and lets the requests under way end.
    pub fn stop(self) {
        self.0.stop();
    }
}

impl fmt::Debug for LabServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LabServer").finish_non_exhaustive()
    }
}

struct Lab {
    config: LabConfig,
    workers: WorkerPool,
}

impl Host for Lab {
    fn limits(&self) -> Limits {
        Limits::default()
    }

    fn tls(&self) -> Option<Tls> {
        self.config.tls.clone()
    }
}

/// A refusal from before the request reached the KMS itself.
type Denial = (StatusCode, &'static str);

async fn answer(
    State(lab): State<Arc<Lab>>,
    Extension(slot): Extension<Arc<Slot>>,
    request: Request,
) -> Response {
    // The query is left out, because a careless client might put its token there.
    let line = format!("{} {}", request.method(), request.uri().path());
    let media_type = lab.config.media_type(request.headers());
    let (status, cause, mut response) = match ask(lab, &slot, request).await {
        Ok(Answer { xml, refusal }) => {
            let status = refusal.as_ref().and_then(|it| it.status.try_into().ok());
            let body = Body::from(Bytes::from_owner(xml));
            let response = ([(header::CONTENT_TYPE, media_type)], body).into_response();
            (
                status.unwrap_or(StatusCode::OK),
                refusal.map(|it| it.cause),
                response,
            )
        }
        Err((status, cause)) => {
            let advice = match status {
                StatusCode::UNAUTHORIZED => {
                    Some([(header::WWW_AUTHENTICATE, "Bearer error=\"invalid_token\"")])
                }
                StatusCode::METHOD_NOT_ALLOWED => Some([(header::ALLOW, "POST")]),
                _ => None,
            };
            (
                status,
                Some(cause.into()),
                (advice, format!("{cause}\n")).into_response(),
            )
        }
    };
    match cause {
        Some(cause) => log::warn!("{line} {}: {cause}", status.as_u16()),
        None => log::info!("{line} {}", status.as_u16()),
    }
    *response.status_mut() = status;
    ([(header::CACHE_CONTROL, "no-store")], response).into_response()
}

async fn ask(lab: Arc<Lab>, slot: &Slot, request: Request) -> Result<Answer, Denial> {
    let (head, body) = request.into_parts();
    let token = Token::presented(&head.headers);
    let Some(bound_to) = token.as_ref().and_then(|it| lab.config.users_of(it)) else {
        slot.release();
        return Err(match token {
            Some(_) => (StatusCode::UNAUTHORIZED, "the token is not valid"),
            // TS 24.482 A.2.3.
            None => (StatusCode::FORBIDDEN, "this needs a bearer token"),
        });
    };
    let busy = (StatusCode::SERVICE_UNAVAILABLE, "the KMS is too busy");
    if !slot.reserve() {
        return Err(busy);
    }
    if head.method != Method::POST {
        return Err((StatusCode::METHOD_NOT_ALLOWED, "every request is a POST"));
    }
    let body = (timeout(lab.limits().timeout, to_bytes(body, MAX_BODY)).await)
        .map_err(|_| {
            (
                StatusCode::REQUEST_TIMEOUT,
                "the body did not arrive in time",
            )
        })?
        .map_err(|_| {
            (
                StatusCode::PAYLOAD_TOO_LARGE,
                "the body is cut short or over 64 KiB",
            )
        })?;

    let scheme = if lab.config.tls.is_some() {
        "https"
    } else {
        "http"
    };
    let host = head
        .headers
        .get(header::HOST)
        .and_then(|it| it.to_str().ok());
    let url = format!("{scheme}://{}{}", host.unwrap_or_default(), head.uri.path());
    let kms = lab.clone();
    let work = move || {
        let visit = Visit {
            url: &url,
            bound_to: &bound_to,
            body: &body,
            at: now(),
        };
        Ok(kms.config.desk.answer(&visit, &mut rand::rng()))
    };
    lab.workers.run(work).await.map_err(|_| busy)
}
