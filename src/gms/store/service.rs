//! What only the service asks of a store: changes with strings attached, and lists in pages.

use std::sync::Arc;

use jiff::Timestamp;

use super::engine::Access;
use super::{Condition, Store};
use crate::Uri;
use crate::gms::{Event, GroupStatus, Result};
use crate::lifecycle::{Ledger, View};

impl Store {
    /// The same store, but a change is not made if `caller` has been dropped when its turn comes.
    /// So one that was given up cannot undo what its caller has done since, here or on another node.
    pub(crate) fn for_caller(&self, caller: &Arc<()>) -> Self {
        Self {
            caller: Some(Arc::downgrade(caller)),
            ..self.handle()
        }
    }

    /// The same store, but a change is refused unless `condition` holds within its transaction.
    pub(crate) fn on_condition(&self, condition: &Arc<Condition>) -> Self {
        Self {
            condition: Some(condition.clone()),
            ..self.handle()
        }
    }

    /// A group's [status](Self::status), with the revision of its last event.
    pub(crate) fn status_at_revision(
        &self,
        group: &Uri,
        now: Timestamp,
    ) -> Result<(GroupStatus, Option<i64>)> {
        let tables = self.begin(Access::Read)?;
        let status = View::new(&tables, now).status(group)?;
        Ok((status, tables.revision_of(group)?))
    }

    /// Up to `length` group IDs that follow `after`, in the database's order.
    pub(crate) fn groups_page(&self, after: Option<&Uri>, length: usize) -> Result<Vec<Uri>> {
        self.begin(Access::Read)?.groups_after(after, length)
    }

    /// As [`groups_page`](Self::groups_page), for a group's members and with its revision.
    pub(crate) fn members_page(
        &self,
        group: &Uri,
        after: Option<&Uri>,
        length: usize,
    ) -> Result<(Vec<Uri>, Option<i64>)> {
        let tables = self.begin(Access::Read)?;
        let members = tables.members_after(&tables.group(group)?, after, length)?;
        Ok((members, tables.revision_of(group)?))
    }

    /// The start of the [history](Self::history), in whole revisions. It ends with that of event
    /// number `length`, or before the one that would bring the members named to more than `names`.
    /// If that is the first, it comes alone and names no member.
    pub(crate) fn history_page(
        &self,
        group: Option<&Uri>,
        after: i64,
        length: usize,
        names: usize,
    ) -> Result<Vec<Event>> {
        let tables = self.begin(Access::Read)?;
        let (sizes, mut named) = (tables.revision_sizes(group, after, length)?, 0);
        let fitting = sizes.iter().take_while(|(_, size)| {
            named += size;
            named <= names
        });
        match (fitting.last(), sizes.first()) {
            (Some(&(last, _)), _) => tables.events(group, after, last, true),
            (None, Some(&(first, _))) => tables.events(group, after, first, false),
            (None, None) => Ok(Vec::new()),
        }
    }

    /// The events after a revision that concern the whole store, and the present revision.
    pub(crate) fn history_of_whole(&self, after: i64) -> Result<(Vec<Event>, i64)> {
        let tables = self.begin(Access::Read)?;
        Ok((tables.events_of_whole(after)?, tables.settings()?.0))
    }
}
