//! What a store tells. Each method reads one snapshot.

use jiff::Timestamp;

use super::Store;
use super::engine::Access;
use crate::Uri;
use crate::gms::{Distribution, Event, GroupStatus, Policy, Result};
use crate::lifecycle::{Ledger, View};

impl Store {
    /// Who gets which keys in each of `groups`, from one snapshot.
    ///
    /// A group that is overdue for [`renew`](Self::renew) is renewed first.
    pub fn distributions<'a>(
        &self,
        groups: impl IntoIterator<Item = &'a Uri>,
        now: Timestamp,
    ) -> Result<Vec<Distribution>> {
        let groups = Vec::from_iter(groups);
        self.view_with_keys(now, |view| view.distributions(&groups))
    }

    /// As [`distributions`](Self::distributions), for one member or constituent. The time it takes
    /// does not grow with the group.
    pub fn distribution_for(
        &self,
        group: &Uri,
        recipient: &Uri,
        now: Timestamp,
    ) -> Result<Distribution> {
        let read = |view: &mut View<'_>| Ok(vec![view.distribution(group, Some(recipient))?]);
        Ok(self.view_with_keys(now, read)?.remove(0))
    }

    /// The IDs of all groups, sorted.
    pub fn groups(&self) -> Result<Vec<Uri>> {
        self.begin(Access::Read)?.group_ids()
    }

    /// The members of a group, or the constituents of a temporary one, sorted.
    pub fn members(&self, group: &Uri) -> Result<Vec<Uri>> {
        View::new(&self.begin(Access::Read)?, Timestamp::MIN).members(group)
    }

    /// Whether `member` gets the documents of `group`.
    pub fn is_member(&self, group: &Uri, member: &Uri) -> Result<bool> {
        let tables = self.begin(Access::Read)?;
        Ok(tables.member(&tables.group(group)?, member)?.is_some())
    }

    /// How a group and its keys stand.
    pub fn status(&self, group: &Uri, now: Timestamp) -> Result<GroupStatus> {
        View::new(&self.begin(Access::Read)?, now).status(group)
    }

    /// The changes after a revision (0 for all), oldest first, to one group or to any.
    pub fn history(&self, group: Option<&Uri>, after: i64) -> Result<Vec<Event>> {
        self.begin(Access::Read)?
            .events(group, after, i64::MAX, true)
    }

    /// The [history](Self::history), read a little at a time: it names every member there has been.
    /// It goes on into changes that are made meanwhile, and ends after an error.
    pub fn events<'a>(
        &'a self,
        group: Option<&'a Uri>,
        after: i64,
    ) -> impl Iterator<Item = Result<Event>> + 'a {
        let mut last = Some((after, i64::MAX));
        let pages = std::iter::from_fn(move || {
            let place = last.take()?;
            let page = self.begin(Access::Read);
            Some(
                match page.and_then(|tables| tables.events_after(group, place)) {
                    Ok((events, end)) => {
                        last = end;
                        events.into_iter().map(Ok).collect()
                    }
                    Err(error) => vec![Err(error)],
                },
            )
        });
        pages.flatten()
    }

    /// The policy, which is kept in the store so that every process follows the same.
    pub fn policy(&self) -> Result<Policy> {
        let (_, policy) = self.begin(Access::Read)?.settings()?;
        Ok(policy)
    }

    /// Reads the whole store and opens every key, to find damage before it matters.
    pub fn check(&self) -> Result<()> {
        self.engine.check()?;
        let tables = self.begin(Access::Read)?;
        for id in tables.group_ids()? {
            tables.members(&tables.group(&id)?)?;
            tables.keys(&id, Timestamp::MIN)?;
        }
        Ok(())
    }

    fn view_with_keys(
        &self,
        now: Timestamp,
        read: impl Fn(&mut View<'_>) -> Result<Vec<Distribution>>,
    ) -> Result<Vec<Distribution>> {
        let look = || {
            let tables = self.begin(Access::Read)?;
            let mut view = View::new(&tables, now);
            view.remembered = self.remembered_in(&tables, Access::Read)?;
            read(&mut view).map(|result| (result, view.is_urgent, view.due))
        };
        let (result, is_urgent, due) = look()?;
        if due.is_empty() {
            return Ok(result);
        }
        match self.change(now, |change| change.renew(&due)) {
            Ok(changes) => {
                // Nobody else hears of this change, so its warnings go with the documents.
                let (mut result, ..) = look()?;
                result[0].warnings.extend(changes.warnings);
                Ok(result)
            }
            // A full disk must not keep members from keys that are sound.
            Err(_) if !is_urgent => Ok(result),
            Err(error) => Err(error),
        }
    }
}
