//! Whether a document goes out as itself or as the body of a NOTIFY.

use std::str::FromStr;

use axum::http::{HeaderMap, header};

use crate::Uri;
use crate::server::media_type::{GROUP_DOCUMENT, XCAP_DIFF, essence};
use crate::server::problem::{Kind, Problem, Result};
use crate::server::request::items;
use crate::server::state::ServerState;

/// The two ways to write a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Document,
    XcapDiff,
}

impl Form {
    /// The form that `Accept` prefers (RFC 9110 12.5.1); the document itself if it has no preference.
    pub(super) fn accepted(headers: &HeaderMap) -> Result<Self> {
        let ranges = Vec::from_iter(items(headers, header::ACCEPT).map(|range| {
            let mut parameters = range.split(';').map(str::trim);
            let weight = parameters.find_map(|p| p.strip_prefix("q=")?.parse().ok());
            (essence(range), weight.unwrap_or(1.0_f32))
        }));
        // The weight of the most specific range that matches, and how specific that is.
        let rank = |form: Self| {
            let names = [
                form.media_type(),
                "application/xml",
                "text/xml",
                "application/*",
                "*/*",
            ];
            let weight = |name| Some(ranges.iter().find(|(range, _)| range == name)?.1);
            let mut matches = names.into_iter().zip((0..names.len()).rev());
            let best = matches.find_map(|(name, specificity)| Some((weight(name)?, specificity)));
            best.filter(|&(weight, _)| weight > 0.0)
        };
        match (rank(Self::Document), rank(Self::XcapDiff)) {
            (None, None) if !ranges.is_empty() => Err(Problem::new(
                Kind::NotAcceptable,
                format_args!("Accept must allow {GROUP_DOCUMENT} or {XCAP_DIFF}"),
            )),
            (document, diff) if diff > document => Ok(Self::XcapDiff),
            _ => Ok(Self::Document),
        }
    }

    pub(super) fn media_type(self) -> &'static str {
        match self {
            Self::Document => GROUP_DOCUMENT,
            Self::XcapDiff => XCAP_DIFF,
        }
    }

    pub(super) fn xcap_root(self, state: &ServerState) -> Option<&Uri> {
        (self == Self::XcapDiff).then_some(&state.config.xcap_root)
    }
}

impl FromStr for Form {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name {
            "document" => Ok(Self::Document),
            "xcap-diff" => Ok(Self::XcapDiff),
            _ => Err("expected document or xcap-diff"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accept_chooses_the_form() {
        for (accept, form) in [
            ("", Some(Form::Document)),
            ("*/*", Some(Form::Document)),
            ("application/xml", Some(Form::Document)),
            // Java's HttpURLConnection.
            (
                "text/html, image/gif, *; q=.2, */*; q=.2",
                Some(Form::Document),
            ),
            (
                "Application/XCAP-Diff+XML; charset=utf-8",
                Some(Form::XcapDiff),
            ),
            ("*/*, application/xcap-diff+xml", Some(Form::XcapDiff)),
            ("application/xcap-diff+xml;q=0.5, */*", Some(Form::Document)),
            (
                "application/vnd.oma.poc.groups+xml;q=0, */*",
                Some(Form::XcapDiff),
            ),
            ("application/json", None),
        ] {
            let headers = HeaderMap::from_iter([(header::ACCEPT, accept.parse().unwrap())]);
            assert_eq!(Form::accepted(&headers).ok(), form, "{accept}");
        }
    }
}
