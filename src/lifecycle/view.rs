//! One look at a ledger: who gets which keys, and how groups stand.

use std::sync::Arc;

use jiff::Timestamp;

use super::distribution::{Distribution, Member, OfferList};
use super::ledger::{GroupRow, Ledger};
use super::policy::Policy;
use super::record::{Audience, Moment};
use super::status::{GroupStatus, KeyStatus};
use super::timeline::Timeline;
use super::warning::Warning;
use crate::Uri;
use crate::error::{Error, Result};
use crate::kms::Remembered;

pub(crate) struct View<'a> {
    ledger: &'a dyn Ledger,
    now: Timestamp,
    /// It goes with each distribution.
    pub(crate) remembered: Arc<Remembered>,
    /// The groups met so far that are to be renewed before their documents go out: a key has
    /// expired, an announced one has taken over, or the clock has gone back.
    pub(crate) due: Vec<Uri>,
    /// Whether one of them would otherwise have no key to transmit with.
    pub(crate) is_urgent: bool,
}

impl<'a> View<'a> {
    pub(crate) fn new(ledger: &'a dyn Ledger, now: Timestamp) -> Self {
        Self {
            ledger,
            now,
            remembered: Arc::default(),
            due: Vec::new(),
            is_urgent: false,
        }
    }

    pub(crate) fn distributions(&mut self, ids: &[&Uri]) -> Result<Vec<Distribution>> {
        ids.iter().map(|id| self.distribution(id, None)).collect()
    }

    /// For all members, or for `only` one, whose row is then the only one read.
    pub(crate) fn distribution(&mut self, id: &Uri, only: Option<&Uri>) -> Result<Distribution> {
        let group = self.ledger.group(id)?;
        let recipients = match only {
            Some(uri) => vec![self.recipient(&group, uri)?],
            None => self.ledger.members(&group)?,
        };
        let keys = self.distribution_to_nobody(&group)?;
        Ok(Distribution { recipients, ..keys })
    }

    /// Refuses one who is no member.
    pub(crate) fn recipient(&self, group: &GroupRow, uri: &Uri) -> Result<Member> {
        self.ledger
            .member(group, uri)?
            .ok_or_else(|| Error::NotMember {
                group: group.id.clone(),
                recipient: uri.clone(),
            })
    }

    /// All of a group's distribution but its recipients.
    pub(crate) fn distribution_to_nobody(&mut self, group: &GroupRow) -> Result<Distribution> {
        let id = &group.id;
        let mut declared = self.ledger.regroupings(group)?;
        let mut lists = vec![self.offers(group, None)?.0];
        for (temporary, joined) in self.ledger.temporary_groups_of(id)? {
            let (mut list, current) = self.offers(&temporary, Some(joined))?;
            list.offers.retain(|offer| offer.audience.has(id));
            lists.push(list);
            declared.retain(|declared| *declared != temporary.id);
            declared.extend(current.filter(|it| !it.has(id)).map(|_| temporary.id));
        }
        lists.retain(|list| !list.offers.is_empty());
        let warnings = declared.into_iter().map(|into| self.keyless(id, into));
        Ok(Distribution {
            group: id.clone(),
            temporary: group.temporary,
            recipients: Vec::new(),
            lists,
            warnings: warnings.collect::<Result<_>>()?,
            remembered: self.remembered.clone(),
        })
    }

    /// The members or constituents, sorted.
    pub(crate) fn members(&self, id: &Uri) -> Result<Vec<Uri>> {
        let members = self.ledger.members(&self.ledger.group(id)?)?;
        let mut members: Vec<_> = members.into_iter().map(|member| member.uri).collect();
        members.sort();
        Ok(members)
    }

    pub(crate) fn status(&self, id: &Uri) -> Result<GroupStatus> {
        let group = self.ledger.group(id)?;
        let constituents = group.temporary.then(|| self.members(id)).transpose()?;
        let temporaries = self.ledger.temporary_groups_of(id)?;
        let mut keys = self.timeline(id, Timestamp::MIN)?.0.records;
        keys.sort_by_key(|record| (record.activation, record.made));
        let status = |record| KeyStatus::new(id, record, self.now);
        Ok(GroupStatus {
            group: group.id,
            temporary: group.temporary,
            owner: group.owner,
            members: group.members,
            constituents: constituents.unwrap_or_default(),
            regrouped_into: temporaries.into_iter().map(|(group, _)| group.id).collect(),
            keys: keys.iter().map(status).collect(),
        })
    }

    /// The keys that retire after `from`, and whether one has taken over that the ledger has yet to note.
    fn timeline(&self, id: &Uri, from: Timestamp) -> Result<(Timeline, bool)> {
        let (records, order) = (self.ledger.keys(id, from)?, self.ledger.order(id)?);
        // Policy and revision bear only on changes.
        let (policy, time) = (Policy::default(), self.now);
        let keys = Timeline::new(
            id.clone(),
            records,
            order,
            policy,
            Moment { revision: 0, time },
        );
        let has_moved = keys.order != order;
        Ok((keys, has_moved))
    }

    /// The keys of `group`, for its own members, or for those of a constituent that `joined` it. With
    /// them comes the audience of the current key.
    fn offers(
        &mut self,
        group: &GroupRow,
        joined: Option<Moment>,
    ) -> Result<(OfferList, Option<Audience>)> {
        let (keys, has_moved) = self.timeline(&group.id, self.now)?;
        let is_urgent = keys.is_ahead() || group.makes_keys() && keys.current().is_none();
        self.is_urgent |= is_urgent;
        if is_urgent || has_moved {
            self.due.push(group.id.clone());
        }
        let list = OfferList {
            temporary_group: joined.map(|_| group.id.clone()),
            joined: joined.unwrap_or_default(),
            is_adopted: group.owner.is_some(),
            offers: keys.offers(),
        };
        Ok((list, keys.current().map(|current| current.audience.clone())))
    }

    /// Why a regrouping that a group's document declares brings it no key.
    fn keyless(&self, group: &Uri, temporary: Uri) -> Result<Warning> {
        let group = group.clone();
        Ok(match self.ledger.find_group(&temporary)? {
            Some(row) if row.owner.is_none() => Warning::NotConstituent { group, temporary },
            _ => Warning::AwaitsKey { group, temporary },
        })
    }
}
