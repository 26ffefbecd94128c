//! One write transaction: applies the life cycle to stored groups, and keeps the books.

use std::collections::{BTreeSet, HashSet};

use jiff::Timestamp;
use rand::CryptoRng;
use serde::Serialize;

use super::KeyStatus;
use super::tables::{Event, GroupRow, Tables};
use crate::Uri;
use crate::base::time::whole_second;
use crate::gms::distribution::Moment;
use crate::gms::fresh::unique_gmk;
use crate::gms::lifecycle::{Mint, Record, Timeline};
use crate::gms::{Action, Error, Policy, Result, Warning};
use crate::payload::KeyId;

/// What a change to the store brought about. It was durable before this was returned.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Changes {
    /// The groups whose documents changed or ceased to be. Their subscribers are to be notified.
    #[serde(rename = "changed")]
    pub groups: BTreeSet<Uri>,
    /// The keys that were made, adopted, withdrawn, revoked or dropped, as they now stand.
    pub keys: Vec<KeyStatus>,
    /// What the operator should know. They are serialised as sentences.
    pub warnings: Vec<Warning>,
}

pub(super) struct Change<'a> {
    pub(super) tables: Tables<'a>,
    pub(super) now: Moment,
    pub(super) changes: Changes,
    policy: Policy,
    rng: Box<dyn CryptoRng>,
    minted: HashSet<KeyId>,
    events: Vec<Event>,
}

impl<'a> Change<'a> {
    pub(super) fn new(
        mut tables: Tables<'a>,
        time: Timestamp,
        rng: Box<dyn CryptoRng>,
    ) -> Result<Self> {
        let (last, policy) = tables.settings()?;
        Ok(Self {
            tables,
            now: Moment {
                revision: last + 1,
                time: whole_second(time),
            },
            changes: Changes::default(),
            policy,
            rng,
            minted: HashSet::new(),
            events: Vec::new(),
        })
    }

    pub(super) fn commit(mut self) -> Result<Changes> {
        if !self.events.is_empty() {
            self.tables.add_events(&self.events)?;
            self.tables.set_revision(self.now.revision)?;
        }
        self.tables.commit()?;
        Ok(self.changes)
    }

    pub(super) fn set_policy(&mut self, edit: impl FnOnce(&mut Policy)) -> Result<()> {
        let before = self.policy;
        edit(&mut self.policy);
        self.policy.check()?;
        if self.policy != before {
            self.tables.set_policy(&self.policy)?;
            self.record(Action::PolicyChanged, None, None, None);
        }
        Ok(())
    }

    pub(super) fn rotate(&mut self, id: &Uri, activation: Option<Timestamp>) -> Result<()> {
        let mut group = self.own_group(id)?;
        if !group.needs_gmk {
            return Err(Error::NeedsNoKey(id.clone()));
        }
        self.edit_keys(&mut group, Vec::new(), |keys, mint| {
            keys.rotate(activation.map(whole_second), mint).map(drop)
        })
    }

    pub(super) fn revoke(&mut self, id: &Uri, key: KeyId) -> Result<()> {
        let mut group = self.own_group(id)?;
        let row = self.tables.key(key)?.filter(|row| row.group == *id);
        let Some(record) = row.and_then(|row| row.record) else {
            return Err(Error::NoKey {
                group: id.clone(),
                key,
            });
        };
        self.edit_keys(&mut group, vec![record], |keys, _| {
            keys.revoke(key);
            Ok(())
        })
    }

    pub(super) fn renew(&mut self, id: &Uri) -> Result<()> {
        let mut group = self.tables.group(id)?;
        self.maintain(&mut group, false)
    }

    /// Does what time or a new document calls for; `left` says that a holder of the keys has gone.
    pub(super) fn maintain(&mut self, group: &mut GroupRow, left: bool) -> Result<()> {
        if let Some(owner) = group.owner.clone().filter(|_| left) {
            let temporary = group.id.clone();
            self.changes
                .warnings
                .push(Warning::OwnerMustRekey { temporary, owner });
        }
        let (needs_gmk, is_own) = (group.needs_gmk, group.owner.is_none());
        self.edit_keys(group, Vec::new(), |keys, mint| {
            if !needs_gmk {
                keys.drop_all();
            } else if left && is_own {
                keys.member_left(mint)?;
            }
            Ok(())
        })
    }

    /// A group with an `<on-network-regrouped>` may not be deleted (TS 24.481 7.2.12).
    pub(super) fn delete(&mut self, group: &GroupRow) -> Result<()> {
        if let Some((temporary, _)) = self.tables.temporary_groups_of(&group.id)?.pop() {
            let (group, temporary) = (group.id.clone(), temporary.id);
            return Err(Error::StillRegrouped { group, temporary });
        }
        self.touch(group)?;
        self.record(Action::GroupDeleted, Some(&group.id), None, None);
        self.tables.erase_keys(&group.id)?;
        self.tables.remove_group(group)
    }

    /// Runs `edit` on the keys in a group's documents, and on `others` of its keys. Then it leaves
    /// the group with the keys that it needs, and saves what changed.
    pub(super) fn edit_keys(
        &mut self,
        group: &mut GroupRow,
        mut others: Vec<Record>,
        edit: impl FnOnce(&mut Timeline, Mint<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut before = self.tables.keys(&group.id, self.now.time)?;
        others.retain(|other| other.retires <= self.now.time);
        before.append(&mut others);
        let mut timeline = Timeline::new(group.id.clone(), before.clone(), self.policy, self.now);

        let mut claim = |id| Ok(self.tables.key(id)?.is_none() && self.minted.insert(id));
        let mut mint = || unique_gmk(&mut self.rng, &mut claim);
        edit(&mut timeline, &mut mint)?;
        let is_maintained = group.needs_gmk && group.owner.is_none();
        if is_maintained {
            timeline.maintain(&mut mint)?;
        }
        if group.gateway || self.constituents(group)?.iter().any(|group| group.gateway) {
            timeline.share_with_gateway();
        }

        for record in timeline.records().iter().filter(|&r| !before.contains(r)) {
            self.tables.save_key(&group.id, record)?;
        }
        let due = timeline.due().filter(|_| is_maintained);
        if group.due != due {
            group.due = due;
            self.tables.save_group(group)?;
        }
        self.report(group, &timeline)
    }

    fn report(&mut self, group: &GroupRow, timeline: &Timeline) -> Result<()> {
        let actions = timeline.actions();
        for &(action, key) in actions {
            self.record(action, Some(&group.id), Some(key), None);
        }
        let was_acted_on = |record: &&Record| actions.iter().any(|(_, id)| *id == record.key.id());
        let records = timeline.records().iter().filter(was_acted_on);
        let status = |record| KeyStatus::new(&group.id, record, self.now.time);
        self.changes.keys.extend(records.map(status));
        if actions.is_empty() {
            Ok(())
        } else {
            self.touch(group)
        }
    }

    /// Notes that a group's keys changed, and with them the documents of its constituents.
    fn touch(&mut self, group: &GroupRow) -> Result<()> {
        let constituents = self.constituents(group)?;
        self.changes
            .groups
            .extend(constituents.into_iter().map(|group| group.id));
        self.changes.groups.insert(group.id.clone());
        Ok(())
    }

    fn constituents(&mut self, group: &GroupRow) -> Result<Vec<GroupRow>> {
        match group.temporary {
            true => self.tables.own_constituents(group),
            false => Ok(Vec::new()),
        }
    }

    fn own_group(&mut self, id: &Uri) -> Result<GroupRow> {
        let group = self.tables.group(id)?;
        group.check_own()?;
        Ok(group)
    }

    pub(super) fn add_group(&mut self, id: &Uri, temporary: bool) -> Result<GroupRow> {
        if temporary && let Some((outer, _)) = self.tables.temporary_groups_of(id)?.pop() {
            let (outer, inner) = (outer.id, id.clone());
            return Err(Error::NestedTemporary { outer, inner });
        }
        self.record(Action::GroupCreated, Some(id), None, None);
        self.changes.groups.insert(id.clone());
        self.tables.add_group(id, temporary)
    }

    /// Adds and removes members or constituents. It leaves the keys alone.
    pub(super) fn edit_members(
        &mut self,
        group: &mut GroupRow,
        joined: &[&Uri],
        left: &[&Uri],
    ) -> Result<()> {
        for &constituent in joined.iter().chain(left).filter(|_| group.temporary) {
            match self.tables.find_group(constituent)? {
                Some(inner) if inner.temporary => {
                    let (outer, inner) = (group.id.clone(), inner.id);
                    return Err(Error::NestedTemporary { outer, inner });
                }
                found => self.changes.groups.extend(found.map(|group| group.id)),
            }
        }
        self.tables.remove_members(group, left)?;
        self.tables.add_members(group, joined, self.now)?;
        for (action, members) in [(Action::MembersLeft, left), (Action::MembersJoined, joined)] {
            if !members.is_empty() {
                self.record(action, Some(&group.id), None, Some(members.len()));
                self.changes.groups.insert(group.id.clone());
            }
        }
        group.members = (group.members + joined.len()).saturating_sub(left.len());
        Ok(())
    }

    fn record(
        &mut self,
        action: Action,
        group: Option<&Uri>,
        key: Option<KeyId>,
        members: Option<usize>,
    ) {
        self.events.push(Event {
            revision: self.now.revision,
            time: self.now.time,
            action,
            group: group.cloned(),
            key,
            members,
        });
    }
}

impl GroupRow {
    pub(super) fn check_own(&self) -> Result<()> {
        match self.owner.clone() {
            Some(owner) => Err(Error::Adopted {
                group: self.id.clone(),
                owner,
            }),
            None => Ok(()),
        }
    }
}
