//! What all changes share: their precondition, the dry run, the log and the answer.

use std::sync::Arc;

use axum::Extension;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use serde_json::{Map, Value, json};

use crate::Uri;
use crate::gms::{Changes, Condition, Store, Warning};
use crate::server::media_type::json;
use crate::server::precondition::{Precondition, entity_tag};
use crate::server::problem::{Kind, Problem, Result};
use crate::server::request::Parameters;
use crate::server::state::ServerState;

/// Marks the answer to a change that was only tried.
#[derive(Clone, Copy)]
pub(super) struct DryRun;

/// How a request wants its change to be made.
pub(super) struct Order {
    pub(super) is_dry: bool,
    condition: Option<Arc<Condition>>,
}

/// What became of a change.
#[derive(Default)]
pub(super) struct Outcome {
    pub(super) changes: Changes,
    /// These are about the request's document, and precede the store's.
    pub(super) warnings: Vec<String>,
    /// Why `changes` are only a part of what was asked for.
    pub(super) refusal: Option<Problem>,
}

impl Order {
    /// For a group that must exist. If it does not, that goes before any precondition (RFC 9110 13.2.1).
    pub(super) fn existing(parameters: Parameters, headers: &HeaderMap) -> Result<(Uri, Self)> {
        let precondition = Precondition::of(headers)?;
        Self::for_group(parameters, move |it| it.is_none() || precondition.holds(it))
    }

    /// For a group that the change may make.
    pub(super) fn creating(parameters: Parameters, headers: &HeaderMap) -> Result<(Uri, Self)> {
        let precondition = Precondition::of(headers)?;
        Self::for_group(parameters, move |it| precondition.holds(it))
    }

    /// For all groups, which together have no entity tag.
    pub(super) fn all(mut parameters: Parameters, headers: &HeaderMap) -> Result<Self> {
        let is_dry = parameters.flag("dry-run")?;
        parameters.finish()?;
        if !Precondition::of(headers)?.holds(None) {
            let detail = "only a single group has an entity tag to match";
            return Err(Problem::new(Kind::PreconditionFailed, detail));
        }
        Ok(Self {
            is_dry,
            condition: None,
        })
    }

    fn for_group(
        mut parameters: Parameters,
        admits: impl Fn(Option<i64>) -> bool + Send + Sync + 'static,
    ) -> Result<(Uri, Self)> {
        let is_dry = parameters.flag("dry-run")?;
        let group = parameters.into_group()?;
        let condition = Some(Arc::new(Condition::new(group.clone(), admits)));
        Ok((group, Self { is_dry, condition }))
    }

    /// Runs `work` on a store that keeps to this order, and answers.
    pub(super) async fn carry_out<T: Into<Outcome>>(
        self,
        state: &Arc<ServerState>,
        work: impl FnOnce(&ServerState, &Store) -> Result<T> + Send + 'static,
    ) -> Result<Response> {
        let work = move |state: &ServerState, store: &Store| {
            let dry = self.is_dry.then(|| store.dry_run());
            let store = dry.as_ref().unwrap_or(store);
            let guarded = self.condition.as_ref().map(|it| store.on_condition(it));
            self.answer(
                state,
                work(state, guarded.as_ref().unwrap_or(store))?.into(),
            )
        };
        state.change(work).await
    }

    fn answer(&self, state: &ServerState, outcome: Outcome) -> Result<Response> {
        let Outcome {
            changes,
            mut warnings,
            refusal,
        } = outcome;
        let unserved = Vec::from_iter(changes.warnings.iter().flat_map(|it| match it {
            Warning::Unserved { recipients, .. } => &recipients[..],
            _ => &[],
        }));
        if !self.is_dry {
            state.journal.change(&changes);
            state.metrics.count_unserved(unserved.len());
        }
        warnings.extend(changes.warnings.iter().map(ToString::to_string));
        let mut body: Map<String, Value> = match json!(changes) {
            Value::Object(fields) => fields,
            _ => unreachable!("a struct is an object"),
        };
        body.insert("warnings".into(), warnings.into());
        body.insert("unserved".into(), json!(unserved));
        body.insert("dry_run".into(), self.is_dry.into());
        let answer = match refusal {
            Some(problem) => problem.with_extensions(body).into_response(),
            None => json(&body)?,
        };
        let tag = entity_tag(self.condition.as_ref().and_then(|it| it.outcome()));
        Ok((tag, self.is_dry.then_some(Extension(DryRun)), answer).into_response())
    }
}

impl From<Changes> for Outcome {
    fn from(changes: Changes) -> Self {
        Self {
            changes,
            ..Self::default()
        }
    }
}
