//! The routes that hand out GKTP documents.

use std::slice;
use std::str::FromStr;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse, Response};
use futures_util::stream;
use log::Level;
use tokio::sync::mpsc;

use super::unserved::Unserved;
use crate::Uri;
use crate::gms::{self, Dialects, Distribution, Issued, Issuer, Warning};
use crate::kms::Domain;
use crate::payload::{Dialect, UnknownName};
use crate::server::media_type::{GROUP_DOCUMENT, JSON_LINES, XCAP_DIFF, essence};
use crate::server::problem::{Kind, Problem, Result};
use crate::server::request::{Parameters, items};
use crate::server::state::{ServerState, Shared};
use crate::server::worker_pool::Reply;

/// The documents in one parcel of a stream.
const PARCEL: usize = 64;
/// The parcels that may wait for a slow client.
const PARCELS: usize = 32;

/// The seconds for which one tag stands for a document that openMCX takes for only 300.
const OPENMCX_TAG_LIFE: i64 = 120;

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

/// A dialect in a query, or `standard`.
struct DialectName(Option<Dialect>);

impl FromStr for DialectName {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        Dialect::or_standard(name).map(Self)
    }
}

/// One recipient's document. Membership is checked first, so a 304 too is only for members.
pub(super) async fn one(
    State(state): Shared,
    mut parameters: Parameters,
    headers: HeaderMap,
) -> Result<Response> {
    let recipient: Uri = parameters.required("recipient")?;
    let dialect = parameters.optional::<DialectName>("dialect")?;
    let group = parameters.into_group()?;
    let form = Form::accepted(&headers)?;
    let work = move |state: &ServerState| {
        state.with_issuer(|issuer, now| {
            let for_this_radio = dialect.map(|DialectName(dialect)| {
                let mut dialects = Dialects::default();
                dialects.assign_user(recipient.clone(), dialect);
                issuer.clone().with_dialects(dialects)
            });
            let issuer = for_this_radio.as_ref().unwrap_or(issuer);
            let mut distribution = state.store.distribution_for(&group, &recipient, now)?;
            (distribution.warnings.drain(..)).for_each(|warning| state.journal.warn(&warning));
            mark_if_for_gateway(state, issuer, &distribution)?;
            let note = |cause: &gms::Error| {
                if let gms::Error::RecipientKms { .. } = cause {
                    state.metrics.count_unserved(1);
                    // A whole agency's radios may be asking.
                    let topic = format_args!("unserved at {}", Domain::of(&recipient));
                    state.journal.trouble(Level::Warn, topic, cause);
                }
            };
            let fingerprint = hex::encode(issuer.fingerprint(&distribution).inspect_err(note)?);
            let age = match issuer.options_for(&distribution, &recipient).dialect {
                Some(Dialect::OpenMcx) => format!("-{}", now.as_second() / OPENMCX_TAG_LIFE),
                _ => String::new(),
            };
            let tag = format!("\"{fingerprint}-{}{age}\"", form as u8);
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
            let rng = &mut rand::rng();
            let mut issuance = issuer.issue(vec![distribution], rng).inspect_err(note)?;
            let issued = issuance.next().expect("a recipient has a document")?;
            // The other warnings mean something only for a whole group.
            for warning in issuance.finish() {
                if let Warning::Kms(_)
                | Warning::Dialect { .. }
                | Warning::KeyWithheld { .. }
                | Warning::TextIdentity(_) = warning
                {
                    state.journal.warn(&warning);
                }
            }
            state.metrics.count_documents(1);
            let media_type = [(header::CONTENT_TYPE, form.media_type())];
            Ok((caching, media_type, issued.to_text(form.xcap_root(state))).into_response())
        })
    };
    state.run(&state.reads, work).await
}

/// Every recipient's document, made as fast as the client reads.
pub(super) async fn all(State(state): Shared, mut parameters: Parameters) -> Result<Response> {
    let asked = Stream {
        form: parameters.optional("form")?.unwrap_or(Form::Document),
        lists_unserved: parameters.flag("unserved")?,
        group: parameters.into_group()?,
    };
    let (sender, mut parcels) = mpsc::channel(PARCELS);
    let worker = state.clone();
    let work = move |reply| asked.produce(&worker, reply, &sender);
    let (mut left, counts) = state.streams.start(work).await?;

    // The body fails if a parcel is missing, so that a client cannot take a part for the whole.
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
    Ok((headers, AppendHeaders(counts), Body::from_stream(body)).into_response())
}

/// What a request for a stream asks for.
struct Stream {
    group: Uri,
    form: Form,
    /// Whether those who get no document get a line too.
    lists_unserved: bool,
}

/// How many parcels follow, and the headers that say what is in them.
type Head = (usize, Vec<(&'static str, String)>);

impl Stream {
    /// Replies once it is clear which documents can be made, and then makes them.
    fn produce(&self, state: &ServerState, reply: Reply<Head>, to: &mpsc::Sender<Vec<u8>>) {
        let (group, mut reply) = (&self.group, Some(reply));
        let result = state.with_issuer(|issuer, now| {
            let (rng, distributions) = (&mut rand::rng(), state.store.distributions([group], now)?);
            mark_if_for_gateway(state, issuer, &distributions[0])?;
            let members = distributions[0].recipients().len();
            let mut issuance = issuer.issue(distributions, rng).inspect_err(|cause| {
                if let gms::Error::RecipientKms { .. } = cause {
                    state.metrics.count_unserved(members);
                    let line = format!("no key of {group} for any member");
                    (state.journal).trouble(
                        Level::Warn,
                        &line,
                        format_args!("{line}; first, {cause}"),
                    );
                }
            })?;
            let unserved = Unserved::note(state, group, issuance.take_unserved());
            let listed = self.lists_unserved.then(|| unserved.parcels(PARCEL));
            let parcels =
                issuance.total().div_ceil(PARCEL) + listed.as_ref().map_or(0, |it| it.len());
            let mut headers = unserved.headers();
            headers.push(("gktp-documents", issuance.total().to_string()));
            reply.take().map(|reply| reply.send(Ok((parcels, headers))));

            let mut is_read = (listed.into_iter().flatten()).all(|it| to.blocking_send(it).is_ok());
            while is_read {
                let parcel: Vec<Issued> =
                    issuance.by_ref().take(PARCEL).collect::<Result<_, _>>()?;
                let mut lines = Vec::new();
                for issued in &parcel {
                    let written = issued.write_json_line(&mut lines, self.form.xcap_root(state));
                    written.map_err(|cause| Problem::new(Kind::Internal, cause))?;
                }
                state.metrics.count_documents(parcel.len());
                is_read = !parcel.is_empty() && to.blocking_send(lines).is_ok();
            }
            Ok(issuance.finish())
        });
        match (result, reply) {
            (Ok(warnings), _) => warnings
                .iter()
                .for_each(|it| state.journal.warn_about(group, it)),
            (Err(problem), Some(reply)) => drop(reply.send(Err(problem))),
            (Err(problem), None) => log::error!("the stream of {group} failed: {problem}"),
        }
    }
}

/// No key goes to a security gateway before its mark is stored, even if the search has yet to get here.
fn mark_if_for_gateway(state: &ServerState, issuer: &Issuer<'_>, to: &Distribution) -> Result<()> {
    if issuer.reaches_gateway(to) {
        state.mark_gateways(slice::from_ref(to.group()))?;
    }
    Ok(())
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
