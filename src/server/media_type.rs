//! The media types of requests and answers.

use axum::http::{HeaderName, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::problem::{Kind, Problem, Result};

pub(super) const GROUP_DOCUMENT: &str = "application/vnd.oma.poc.groups+xml";
pub(super) const XCAP_DIFF: &str = "application/xcap-diff+xml";
pub(super) const JSON_LINES: &str = "application/jsonl";
/// The header of an answer in JSON.
pub(super) const JSON: [(HeaderName, &str); 1] = [(header::CONTENT_TYPE, "application/json")];

/// An answer that holds `value` as one line of JSON.
pub(super) fn json(value: &impl Serialize) -> Result<Response> {
    let body = serde_json::to_string(value).map_err(|e| Problem::new(Kind::Internal, e))?;
    Ok((JSON, body + "\n").into_response())
}

/// A media type without its parameters, in lower case.
pub(super) fn essence(media_type: &str) -> String {
    let essence = media_type.split(';').next().unwrap_or_default();
    essence.trim().to_ascii_lowercase()
}
