//! The route that hands out all of a group's GKTP documents.

use axum::body::Body;
use axum::extract::State;
use axum::response::{AppendHeaders, IntoResponse, Response};
use futures_util::stream;
use log::Level;
use tokio::sync::mpsc;

use super::form::Form;
use super::unserved::Unserved;
use crate::Uri;
use crate::gms::{self, Issued};
use crate::server::cache::Occasion;
use crate::server::media_type::JSON_LINES;
use crate::server::problem::{Kind, Problem, Result};
use crate::server::request::Parameters;
use crate::server::state::{ServerState, Shared};
use crate::server::worker_pool::Reply;

/// The documents in one parcel of a stream.
const PARCEL: usize = 64;
/// The parcels that may wait for a slow client.
const PARCELS: usize = 32;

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
        let result = state.with_issuer_for(Occasion::Stream, |issuer, now| {
            let (rng, distributions) = (&mut rand::rng(), state.store.distributions([group], now)?);
            state.mark_if_for_gateway(issuer, &distributions[0])?;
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
