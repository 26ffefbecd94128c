//! The parts of a request as types. Whatever is wrong with one is a [`Problem`].

use std::fmt::Display;
use std::ops::Deref;
use std::str::FromStr;

use axum::body::HttpBody;
use axum::extract::{FromRequestParts, RawPathParams, Request};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, header};
use futures_util::StreamExt;
use percent_encoding::percent_decode_str;
use tokio::sync::OwnedSemaphorePermit;

use super::media_type::essence;
use super::problem::{Kind, Problem, Result};
use super::state::ServerState;
use crate::Uri;

/// The parameters in the path and in the query, each percent-decoded once.
///
/// A `+` stays a `+`: identities hold telephone numbers far more often than spaces.
pub(super) struct Parameters {
    path: RawPathParams,
    query: Vec<(String, String)>,
}

impl<S: Send + Sync> FromRequestParts<S> for Parameters {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let decode = |text| match percent_decode_str(text).decode_utf8() {
            Ok(text) => Ok(text.into_owned()),
            Err(_) => Err(Problem::malformed("the query is not UTF-8")),
        };
        let path = RawPathParams::from_request_parts(parts, state).await;
        let path = path.map_err(|_| Problem::malformed("the path is not UTF-8"))?;
        let query = (parts.uri.query().unwrap_or_default().split('&'))
            .filter(|pair| !pair.is_empty())
            .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
            .map(|(name, value)| Ok((decode(name)?, decode(value)?)))
            .collect::<Result<_>>()?;
        Ok(Self { path, query })
    }
}

impl Parameters {
    pub(super) fn in_path<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T> {
        let found = self.path.iter().find(|&(own, _)| own == name);
        parse(name, found.map_or("", |(_, value)| value))
    }

    pub(super) fn all<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Vec<T>> {
        let named = self.query.extract_if(.., |(own, _)| own == name);
        named.map(|(_, value)| parse(name, &value)).collect()
    }

    pub(super) fn optional<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Option<T>> {
        let mut values = self.all(name)?;
        match values.len() {
            ..=1 => Ok(values.pop()),
            _ => Err(Problem::malformed(format_args!("{name} is given twice"))),
        }
    }

    pub(super) fn required<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<T> {
        let missing = || Problem::malformed(format_args!("the query lacks {name}"));
        self.optional(name)?.ok_or_else(missing)
    }

    /// A parameter that is `true` or `false`. Its name alone means `true`.
    pub(super) fn flag(&mut self, name: &str) -> Result<bool> {
        match self.optional::<String>(name)?.as_deref() {
            None => Ok(false),
            Some("") => Ok(true),
            Some(value) => parse(name, value),
        }
    }

    /// Refuses a query parameter that the route has not taken, because it is probably misspelt.
    pub(super) fn finish(self) -> Result<()> {
        self.query.first().map_or(Ok(()), |(name, _)| {
            let detail = format_args!("this route has no parameter {name:?}");
            Err(Problem::malformed(detail))
        })
    }

    /// [Finishes](Self::finish), and returns the group that the path names.
    pub(super) fn into_group(self) -> Result<Uri> {
        let group = self.in_path("group-id")?;
        self.finish().map(|()| group)
    }
}

fn parse<T: FromStr<Err: Display>>(name: &str, value: &str) -> Result<T> {
    let explain = |cause| Problem::malformed(format_args!("{name}: {cause}"));
    value.parse().map_err(explain)
}

/// The items of a header that is a list.
pub(super) fn items(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let values = headers.get_all(name).into_iter();
    let items = values.flat_map(|value| value.to_str().unwrap_or_default().split(','));
    items.map(str::trim).filter(|item| !item.is_empty())
}

/// A request's body. It counts against the memory allowed for all bodies until it is dropped.
pub(super) struct Upload {
    octets: Vec<u8>,
    room: OwnedSemaphorePermit,
}

impl Upload {
    /// Reads a body that is declared as `expected`, as any other XML, or not at all.
    pub(super) async fn xml(state: &ServerState, request: Request, expected: &str) -> Result<Self> {
        let declared = items(request.headers(), header::CONTENT_TYPE).next();
        match declared.map(essence) {
            Some(other) if !other.ends_with("+xml") && !other.ends_with("/xml") => {
                let detail = format_args!("the Content-Type must be {expected}, not {other}");
                Err(Problem::new(Kind::WrongMediaType, detail))
            }
            _ => Self::read(state, request).await,
        }
    }

    pub(super) async fn read(state: &ServerState, request: Request) -> Result<Self> {
        if items(request.headers(), header::CONTENT_ENCODING).any(|name| name != "identity") {
            let detail = "the body must not be compressed";
            return Err(Problem::new(Kind::WrongMediaType, detail));
        }
        let timeout = state.config.limits.timeout;
        let upload = tokio::time::timeout(timeout, Self::collect(state, request)).await;
        upload.map_err(|_| Problem::new(Kind::SlowBody, "the body did not arrive in time"))?
    }

    async fn collect(state: &ServerState, request: Request) -> Result<Self> {
        let limit = state.config.limits.body;
        let too_large = || {
            let detail = format_args!("the body is larger than the limit of {limit} octets");
            Problem::new(Kind::TooLarge, detail)
        };
        let room_for = |octets: usize| {
            let octets = u32::try_from(octets).map_err(|_| too_large())?;
            let room = state.body_room.clone().try_acquire_many_owned(octets);
            room.map_err(|_| Problem::new(Kind::Overloaded, "too many bodies are being read"))
        };
        if request.body().size_hint().lower() > limit as u64 {
            return Err(too_large());
        }
        let mut upload = Self {
            octets: Vec::new(),
            room: room_for(0)?,
        };
        let mut chunks = request.into_body().into_data_stream();
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|_| Problem::malformed("the body was cut short"))?;
            if upload.len() + chunk.len() > limit {
                return Err(too_large());
            }
            upload.room.merge(room_for(chunk.len())?);
            upload.octets.extend_from_slice(&chunk);
        }
        Ok(upload)
    }
}

impl Deref for Upload {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.octets
    }
}
