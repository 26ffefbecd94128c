//! The route that hands out one recipient's GKTP document. Requests are answered in batches.

use std::io;
use std::str::FromStr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use jiff::Timestamp;
use log::Level;

use super::form::Form;
use crate::Uri;
use crate::gms::{self, Dialects, Distribution, Issuer};
use crate::kms::Domain;
use crate::payload::{Dialect, UnknownName};
use crate::server::batcher::Batcher;
use crate::server::cache::Occasion;
use crate::server::problem::{Problem, Result};
use crate::server::request::{Parameters, items};
use crate::server::state::ServerState;

/// The seconds for which one tag stands for a document that openMCX takes for only 300.
const OPENMCX_TAG_LIFE: i64 = 120;

/// Starts the route's threads.
pub(super) fn route(state: &Arc<ServerState>) -> io::Result<MethodRouter<Arc<ServerState>>> {
    // The threads must not keep the store open when the server has stopped.
    let weak = Arc::downgrade(state);
    let work =
        move |batch: &[Asked]| (weak.upgrade()).map_or_else(Vec::new, |it| answer(&it, batch));
    let batcher = Batcher::new(state.readers, state.config.limits, work)?;
    Ok(get(ask).with_state(Arc::new(batcher)))
}

async fn ask(
    State(batcher): State<Arc<Batcher<Asked, Answer>>>,
    mut parameters: Parameters,
    request: Request,
) -> Result<Response> {
    let asked = Asked {
        recipient: parameters.required("recipient")?,
        dialect: parameters.optional("dialect")?,
        group: parameters.into_group()?,
        form: Form::accepted(request.headers())?,
        known: items(request.headers(), header::IF_NONE_MATCH)
            .map(Into::into)
            .collect(),
    };
    let media_type = [(
        header::CONTENT_TYPE,
        HeaderValue::from_static(asked.form.media_type()),
    )];
    let Answer { tag, document } = batcher.ask(asked).await?;
    // The tag is weak, because sealing the same keys again gives different octets.
    let tag = [(header::ETAG, format!("W/{tag}"))];
    let caching = [
        (header::VARY, HeaderValue::from_static("Accept")),
        (
            header::CACHE_CONTROL,
            HeaderValue::from_static("private, no-cache"),
        ),
    ];
    Ok(match document {
        Some(document) => (tag, caching, media_type, document).into_response(),
        None => (StatusCode::NOT_MODIFIED, tag, caching).into_response(),
    })
}

struct Asked {
    group: Uri,
    recipient: Uri,
    dialect: Option<DialectName>,
    form: Form,
    /// The tags in `If-None-Match`.
    known: Vec<String>,
}

struct Answer {
    tag: String,
    /// None if the client has it.
    document: Option<String>,
}

/// A dialect in a query, or `standard`.
#[derive(Clone, Copy, PartialEq, Eq)]
struct DialectName(Option<Dialect>);

impl FromStr for DialectName {
    type Err = UnknownName;

    fn from_str(name: &str) -> Result<Self, UnknownName> {
        Dialect::or_standard(name).map(Self)
    }
}

/// Requests that name the same dialect share an issuer.
fn answer(state: &ServerState, batch: &[Asked]) -> Vec<Result<Answer>> {
    state.metrics.count_batch();
    let mut answers = Vec::from_iter(batch.iter().map(|_| None));
    while let Some(first) = answers.iter().position(Option::is_none) {
        let alike = batch.iter().zip(&mut answers);
        let alike = alike.filter(|(asked, _)| asked.dialect == batch[first].dialect);
        let (alike, places): (Vec<_>, Vec<_>) = alike.unzip();
        let work = |issuer: &Issuer<'_>, now| answer_alike(state, issuer, now, &alike);
        let made = state.with_issuer_for(Occasion::Single, work);
        let made = made.unwrap_or_else(|it| alike.iter().map(|_| Err(it.clone())).collect());
        for (place, answer) in places.into_iter().zip(made) {
            *place = Some(answer);
        }
    }
    answers.into_iter().flatten().collect()
}

/// The store is read after the last of the requests has arrived, so each sees every change that was
/// acknowledged before it. Membership is checked first, so a 304 too is only for members.
fn answer_alike(
    state: &ServerState,
    issuer: &Issuer<'_>,
    now: Timestamp,
    batch: &[&Asked],
) -> Result<Vec<Result<Answer>>> {
    let for_these_radios = batch[0].dialect.map(|DialectName(dialect)| {
        let mut dialects = Dialects::default();
        for asked in batch {
            dialects.assign_user(asked.recipient.clone(), dialect);
        }
        issuer.clone().with_dialects(dialects)
    });
    let issuer = for_these_radios.as_ref().unwrap_or(issuer);
    let pairs = Vec::from_iter(batch.iter().map(|it| (&it.group, &it.recipient)));
    let found = state.store.distribution_for_each(&pairs, now)?;

    let mut wanted = Vec::new();
    let tags: Vec<Result<_, gms::Error>> =
        Vec::from_iter(batch.iter().zip(found).map(|(asked, found)| {
            let mut distribution = found?;
            (distribution.warnings.drain(..)).for_each(|warning| state.journal.warn(&warning));
            state.mark_if_for_gateway(issuer, &distribution)?;
            let tag = asked.tag(issuer, &distribution, now)?;
            let is_wanted = !asked.knows(&tag);
            wanted.extend(is_wanted.then_some(distribution));
            Ok((tag, is_wanted))
        }));
    let (documents, warnings) = issuer.issue_each(wanted, &mut rand::rng());
    warnings.iter().for_each(|it| state.journal.warn(it));
    (state.metrics).count_documents(documents.iter().flatten().count());

    let mut documents = documents.into_iter();
    let finish = |(asked, tag): (&&Asked, Result<(String, bool), gms::Error>)| {
        let refuse = |cause| asked.refuse(state, cause);
        let (tag, is_wanted) = tag.map_err(refuse)?;
        let issued = is_wanted.then(|| documents.next().expect("a result for each distribution"));
        let issued = issued.transpose().map_err(refuse)?;
        let document = issued.map(|it| it.to_text(asked.form.xcap_root(state)));
        Ok(Answer { tag, document })
    };
    Ok(batch.iter().zip(tags).map(finish).collect())
}

impl Asked {
    fn tag(
        &self,
        issuer: &Issuer<'_>,
        of: &Distribution,
        now: Timestamp,
    ) -> Result<String, gms::Error> {
        let fingerprint = u128::from_be_bytes(issuer.fingerprint(of)?);
        let age = match issuer.options_for(of, &self.recipient).dialect {
            Some(Dialect::OpenMcx) => format!("-{}", now.as_second() / OPENMCX_TAG_LIFE),
            _ => String::new(),
        };
        Ok(format!("\"{fingerprint:032x}-{}{age}\"", self.form as u8))
    }

    fn knows(&self, tag: &str) -> bool {
        (self.known.iter()).any(|known| known == "*" || known.trim_start_matches("W/") == tag)
    }

    fn refuse(&self, state: &ServerState, cause: gms::Error) -> Problem {
        if let gms::Error::RecipientKms { .. } = cause {
            state.metrics.count_unserved(1);
            // A whole agency's radios may be asking.
            let topic = format_args!("unserved at {}", Domain::of(&self.recipient));
            state.journal.trouble(Level::Warn, topic, &cause);
        }
        cause.into()
    }
}
