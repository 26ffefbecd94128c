//! Ties changes to the revision of a group, so that none undoes what its caller has not seen.

use std::sync::Mutex;

use super::engine::lock;
use super::tables::Tables;
use crate::Uri;
use crate::gms::{Error, Result};

/// What a group's revision must be when a change has its turn. That is the revision of the group's
/// last event, and none if the group does not exist.
pub(crate) struct Condition {
    group: Uri,
    admits: Box<dyn Fn(Option<i64>) -> bool + Send + Sync>,
    outcome: Mutex<Option<i64>>,
}

#[cfg(feature = "server")]
impl Condition {
    pub(crate) fn new(
        group: Uri,
        admits: impl Fn(Option<i64>) -> bool + Send + Sync + 'static,
    ) -> Self {
        Self {
            group,
            admits: Box::new(admits),
            outcome: Mutex::default(),
        }
    }

    /// The revision at which the last change that was admitted left the group.
    pub(crate) fn outcome(&self) -> Option<i64> {
        *lock(&self.outcome)
    }
}

impl Condition {
    pub(super) fn check(&self, tables: &Tables<'_>) -> Result<()> {
        match (self.admits)(self.note(tables)?) {
            true => Ok(()),
            false => Err(Error::OtherRevision(self.group.clone())),
        }
    }

    /// Reads the revision, and keeps it as the outcome.
    pub(super) fn note(&self, tables: &Tables<'_>) -> Result<Option<i64>> {
        let revision = tables.revision_of(&self.group)?;
        *lock(&self.outcome) = revision;
        Ok(revision)
    }
}
