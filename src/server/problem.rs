//! Errors as RFC 9457 problem documents.

use std::fmt::Display;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;

use crate::gms::{self, ErrorKind};

pub(super) type Result<T, E = Problem> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
#[error("{detail}")]
pub(super) struct Problem {
    kind: Kind,
    detail: String,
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
    TooLarge,
    WrongMediaType,
    Refused,
    Internal,
    StoreUnusable,
    Overloaded,
    Timeout,
    StoreUnavailable,
    NoKeys,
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
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::WrongMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::Refused => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Internal | Self::StoreUnusable => StatusCode::INTERNAL_SERVER_ERROR,
            Self::Overloaded | Self::Timeout | Self::StoreUnavailable | Self::NoKeys => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        }
    }
}

impl Problem {
    pub(super) fn new(kind: Kind, detail: impl Display) -> Self {
        let detail = detail.to_string();
        Self { kind, detail }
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
            ErrorKind::Conflict => Kind::Conflict,
            ErrorKind::BadInput => Kind::Refused,
            ErrorKind::OwnKeys => Kind::NoKeys,
            ErrorKind::Unavailable => Kind::StoreUnavailable,
            ErrorKind::Unusable => Kind::StoreUnusable,
        };
        Self::new(kind, error)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = self.kind.status();
        let body = json!({
            "type": "about:blank",
            "title": status.canonical_reason(),
            "status": status.as_u16(),
            "code": self.kind,
            "detail": self.detail,
        });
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
