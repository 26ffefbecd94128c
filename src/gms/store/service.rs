//! What only the service asks of a store: changes with strings attached, reads for many requests at
//! once, and lists in pages.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use jiff::Timestamp;

use super::engine::Access;
use super::{Condition, Store};
use crate::Uri;
use crate::gms::{Distribution, Event, GroupStatus, Result};
use crate::lifecycle::{Ledger, View};
use crate::payload::KeyId;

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

    /// [`distribution_for`](Self::distribution_for) for each pair of a group and a recipient. One
    /// snapshot serves them all, and each group's keys are read once.
    pub(crate) fn distribution_for_each(
        &self,
        asked: &[(&Uri, &Uri)],
        now: Timestamp,
    ) -> Result<Vec<Result<Distribution>>> {
        let tables = self.begin(Access::Read)?;
        let mut view = View::new(&tables, now);
        view.remembered = self.remembered_in(&tables, Access::Read)?;
        let mut groups = HashMap::new();
        let look = |&(id, recipient): &(&Uri, &Uri)| {
            let (group, keys, is_due) = match groups.entry(id.clone()) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    view.due.clear();
                    let group = tables.group(id)?;
                    let keys = view.distribution_to_nobody(&group)?;
                    new.insert((group, keys, !view.due.is_empty()))
                }
            };
            let recipients = vec![view.recipient(group, recipient)?];
            Ok((!*is_due).then(|| Distribution {
                recipients,
                ..keys.clone()
            }))
        };
        let found: Vec<Result<_>> = asked.iter().map(look).collect();
        drop(view);
        drop(tables);
        let or_renewed = |(found, &(group, recipient)): (Result<Option<_>>, _)| {
            found?.map_or_else(|| self.distribution_for(group, recipient, now), Ok)
        };
        Ok(found.into_iter().zip(asked).map(or_renewed).collect())
    }

    /// The revision of the last change.
    pub(crate) fn revision(&self) -> Result<i64> {
        Ok(self.begin(Access::Read)?.settings()?.0)
    }

    /// The keys that are in documents and not taken back. With each that is announced comes its group.
    pub(crate) fn usable_keys(&self, now: Timestamp) -> Result<Vec<(KeyId, Option<Uri>)>> {
        self.begin(Access::Read)?.usable_keys(now)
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
