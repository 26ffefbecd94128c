//! Errors as RFC 9457 problem documents.

use std::fmt::Display;
use std::mem;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::gms::{self, ErrorKind};

pub(super) type Result<T, E = Problem> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{detail}")]
pub(super) struct Problem {
    kind: Kind,
    detail: String,
    /// Further members of the document.
    extensions: Map<String, Value>,
}

/// The `code` of a problem, for programs to act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Kind {
    Malformed,
    Unauthorized,
    NotMember,
    NotFound,
    NoRoute,
    WrongMethod,
    NotAcceptable,
    SlowBody,
    Conflict,
    PreconditionFailed,
    TooLarge,
    WrongMediaType,
    Refused,
    Internal,
    StoreUnusable,
    Overloaded,
    Timeout,
    StoreUnavailable,
    NoKeys,
    OtherGms,
}

impl Kind {
    fn status(self) -> StatusCode {
        match self {
            Self::Malformed => StatusCode::BAD_REQUEST,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::NotMember => StatusCode::FORBIDDEN,
            Self::NotFound | Self::NoRoute => StatusCode::NOT_FOUND,
            Self::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Self::NotAcceptable => StatusCode::NOT_ACCEPTABLE,
            Self::SlowBody => StatusCode::REQUEST_TIMEOUT,
            Self::Conflict => StatusCode::CONFLICT,
            Self::PreconditionFailed => StatusCode::PRECONDITION_FAILED,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::WrongMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::Refused => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Internal | Self::StoreUnusable => StatusCode::INTERNAL_SERVER_ERROR,
            Self::Overloaded
            | Self::Timeout
            | Self::StoreUnavailable
            | Self::NoKeys
            | Self::OtherGms => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

impl Problem {
    pub(super) fn new(kind: Kind, detail: impl Display) -> Self {
        let detail = detail.to_string();
        Self {
            kind,
            detail,
            extensions: Map::new(),
        }
    }

    /// Adds a clause to the detail.
    pub(super) fn and(mut self, clause: impl Display) -> Self {
        self.detail += &format!("; {clause}");
        self
    }

    pub(super) fn with_extensions(self, extensions: Map<String, Value>) -> Self {
        Self { extensions, ..self }
    }

    pub(super) fn malformed(detail: impl Display) -> Self {
        Self::new(Kind::Malformed, detail)
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind
    }
}

impl From<gms::Error> for Problem {
    fn from(error: gms::Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::NotFound => Kind::NotFound,
            ErrorKind::NotMember => Kind::NotMember,
            ErrorKind::Conflict => match error {
                gms::Error::OtherRevision(_) => Kind::PreconditionFailed,
                // The fault is this node's, and another may serve.
                gms::Error::OtherGms { .. } => Kind::OtherGms,
                _ => Kind::Conflict,
            },
            ErrorKind::BadInput => Kind::Refused,
            ErrorKind::OwnKeys => Kind::NoKeys,
            ErrorKind::Unavailable => Kind::StoreUnavailable,
            ErrorKind::Unusable => Kind::StoreUnusable,
        };
        Self::new(kind, error)
    }
}

impl IntoResponse for Problem {
    fn into_response(mut self) -> Response {
        let status = self.kind.status();
        let mut body = json!({
            "type": "about:blank",
            "title": status.canonical_reason(),
            "status": status.as_u16(),
            "code": self.kind,
            "detail": self.detail,
        });
        for (name, value) in mem::take(&mut self.extensions) {
            body[name] = value;
        }
        let media_type = [(header::CONTENT_TYPE, "application/problem+json")];
        let mut response = (status, media_type, format!("{body}\n")).into_response();
        let advice = match status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer realm=\"gktp\"")),
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
            _ => None,
        };
        let advice = advice.map(|(name, value)| (name, HeaderValue::from_static(value)));
        response.headers_mut().extend(advice);
        // The guard reads the problem from here, to log it.
        response.extensions_mut().insert(self);
        response
    }
}
