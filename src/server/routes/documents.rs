//! The routes that hand out GKTP documents.

use std::str::FromStr;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use tokio::sync::mpsc;

use crate::Uri;
use crate::gms::Issued;
use crate::server::media_type::{GROUP_DOCUMENT, JSON_LINES, XCAP_DIFF, essence};
use crate::server::problem::{Kind, Problem, Result};
use crate::server::request::{Parameters, items};
use crate::server::state::{ServerState, Shared};
use crate::server::worker_pool::Reply;

/// The documents in one parcel of a stream.
const PARCEL: usize = 64;
/// The parcels that may wait for a slow client.
const PARCELS: usize = 32;

/// The two ways to write a document.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Form {
    Document,
    XcapDiff,
}

impl Form {
    /// The form that `Accept` prefers (RFC 9110 12.5.1); the document itself if it has no preference.
    fn accepted(headers: &HeaderMap) -> Result<Self> {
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

    fn media_type(self) -> &'static str {
        match self {
            Self::Document => GROUP_DOCUMENT,
            Self::XcapDiff => XCAP_DIFF,
        }
    }

    fn xcap_root(self, state: &ServerState) -> Option<&Uri> {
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

/// One recipient's document. Membership is checked first, so a 304 too is only for members.
pub(super) async fn one(
    State(state): Shared,
    mut parameters: Parameters,
    headers: HeaderMap,
) -> Result<Response> {
    let recipient = parameters.required("recipient")?;
    let group = parameters.into_group()?;
    let form = Form::accepted(&headers)?;
    let work = move |state: &ServerState| {
        state.with_issuer(|issuer, now| {
            let distribution = state.store.distribution_for(&group, &recipient, now)?;
            let fingerprint = hex::encode(issuer.fingerprint(&distribution)?);
            let tag = format!("\"{fingerprint}-{}\"", form as u8);
            let is_known = items(&headers, header::IF_NONE_MATCH)
                .any(|known| known == "*" || known.trim_start_matches("W/") == tag);
            // The tag is weak, because sealing the same keys again gives different octets.
            let caching = [
                (header::ETAG, &*format!("W/{tag}")),
                (header::VARY, "Accept"),
                (header::CACHE_CONTROL, "private, no-cache"),
            ];
            if is_known {
                return Ok((StatusCode::NOT_MODIFIED, caching).into_response());
            }
            let issued = issuer.issue(vec![distribution], &mut rand::rng())?.next();
            let issued = issued.expect("a recipient has a document")?;
            state.metrics.count_documents(1);
            let media_type = [(header::CONTENT_TYPE, form.media_type())];
            Ok((caching, media_type, issued.to_text(form.xcap_root(state))).into_response())
        })
    };
    state.run(&state.reads, work).await
}

/// Every recipient's document, made as fast as the client reads.
pub(super) async fn all(State(state): Shared, mut parameters: Parameters) -> Result<Response> {
    let form = parameters.optional("form")?.unwrap_or(Form::Document);
    let group = parameters.into_group()?;
    let (sender, mut parcels) = mpsc::channel(PARCELS);
    let worker = state.clone();
    let work = move |reply| produce(&worker, &group, form, reply, &sender);
    let total = state.streams.start(work).await?;

    // The body fails if a parcel is missing, so that a client cannot take a part for the whole.
    let mut left = total.div_ceil(PARCEL);
    let body = stream::poll_fn(move |context| {
        parcels.poll_recv(context).map(|parcel| match parcel {
            Some(parcel) => {
                left -= 1;
                Some(Ok(parcel))
            }
            None => (left > 0).then_some(Err("the stream was cut short")),
        })
    });
    let headers = [("content-type", JSON_LINES), ("cache-control", "no-store")];
    let count = [("gktp-documents", total)];
    Ok((headers, count, Body::from_stream(body)).into_response())
}

/// Replies with the number of documents once it is clear that all can be made, and then makes them.
fn produce(
    state: &ServerState,
    group: &Uri,
    form: Form,
    reply: Reply<usize>,
    to: &mpsc::Sender<Vec<u8>>,
) {
    let mut reply = Some(reply);
    let result = state.with_issuer(|issuer, now| {
        let rng = &mut rand::rng();
        let mut issuance = issuer.issue(state.store.distributions([group], now)?, rng)?;
        reply.take().map(|reply| reply.send(Ok(issuance.total())));
        loop {
            let parcel: Vec<Issued> = issuance.by_ref().take(PARCEL).collect::<Result<_, _>>()?;
            let mut lines = Vec::new();
            for issued in &parcel {
                let written = issued.write_json_line(&mut lines, form.xcap_root(state));
                written.map_err(|cause| Problem::new(Kind::Internal, cause))?;
            }
            state.metrics.count_documents(parcel.len());
            if parcel.is_empty() || to.blocking_send(lines).is_err() {
                return Ok(issuance.finish());
            }
        }
    });
    match (result, reply) {
        (Ok(warnings), _) => (warnings.iter()).for_each(|warning| log::warn!("{group}: {warning}")),
        (Err(problem), Some(reply)) => drop(reply.send(Err(problem))),
        (Err(problem), None) => log::error!("the stream of {group} failed: {problem}"),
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
