//! One change to a ledger: it runs the timelines of the groups concerned, and notes what happened.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use jiff::{SignedDuration, Timestamp};
use rand::CryptoRng;
use serde::Serialize;

use super::history::{Action, Event};
use super::ledger::{GroupRow, Ledger};
use super::policy::Policy;
use super::record::{Moment, Record, after};
use super::status::KeyStatus;
use super::timeline::{Mint, Timeline};
use super::warning::Warning;
use crate::Uri;
use crate::base::time::whole_second;
use crate::error::{Error, Result};
use crate::payload::LEEWAY;
use crate::payload::{Key, KeyId, Purpose};

/// How far the clocks of two servers may differ.
pub(crate) const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);

/// What a change brought about. In a store, it was durable before this was returned.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Changes {
    /// The groups whose documents changed or ceased to be. Their subscribers are to be notified.
    #[serde(rename = "changed")]
    pub groups: BTreeSet<Uri>,
    /// The keys that were made, adopted, amended, withdrawn, revoked or dropped, as they now stand.
    pub keys: Vec<KeyStatus>,
    /// Who joined each group.
    pub joined: BTreeMap<Uri, Vec<Uri>>,
    /// Who left each group.
    pub left: BTreeMap<Uri, Vec<Uri>>,
    /// What the operator should know. They are serialised as sentences.
    pub warnings: Vec<Warning>,
}

impl Changes {
    /// This change and a later one together.
    #[must_use]
    pub fn and(mut self, later: Self) -> Self {
        self.groups.extend(later.groups);
        self.keys.extend(later.keys);
        for (all, more) in [
            (&mut self.joined, later.joined),
            (&mut self.left, later.left),
        ] {
            for (group, members) in more {
                all.entry(group).or_default().extend(members);
            }
        }
        self.warnings.extend(later.warnings);
        self
    }
}

pub(crate) struct Change<'a> {
    pub(crate) ledger: &'a mut dyn Ledger,
    pub(crate) changes: Changes,
    pub(super) now: Moment,
    policy: Policy,
    rng: &'a mut dyn CryptoRng,
    minted: HashSet<KeyId>,
    events: Vec<Event>,
}

impl<'a> Change<'a> {
    /// Makes a change to `ledger`. If it fails, the ledger's keeper must undo what was written.
    pub(crate) fn run(
        ledger: &'a mut dyn Ledger,
        time: Timestamp,
        rng: &'a mut dyn CryptoRng,
        apply: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Changes> {
        let (last, policy) = ledger.settings()?;
        let (revision, time) = (last.saturating_add(1), whole_second(time));
        let mut change = Self {
            ledger,
            changes: Changes::default(),
            now: Moment { revision, time },
            policy,
            rng,
            minted: HashSet::new(),
            events: Vec::new(),
        };
        apply(&mut change)?;
        if !change.events.is_empty() {
            change.ledger.record(revision, &change.events)?;
        }
        Ok(change.changes)
    }

    /// The groups that time, or a clock that has gone back, has given work.
    pub(crate) fn due(ledger: &dyn Ledger, now: Timestamp) -> Result<Vec<Uri>> {
        ledger.groups_due(now, after(now, LEEWAY))
    }

    pub(crate) fn set_policy(&mut self, edit: impl FnOnce(&mut Policy)) -> Result<()> {
        let before = self.policy;
        edit(&mut self.policy);
        self.policy.check()?;
        if self.policy == before {
            return Ok(());
        }
        self.ledger.set_policy(&self.policy)?;
        self.record(Action::PolicyChanged, None);
        let is_lifetime_new = self.policy.lifetime != before.lifetime;
        // Notice and overlap bear on when each group is next due.
        for mut group in self.groups_that_make_keys()? {
            self.edit_keys(&mut group, Vec::new(), |keys, _| {
                if is_lifetime_new {
                    keys.limit_lifetime();
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    pub(crate) fn rotate(&mut self, id: &Uri, activation: Option<Timestamp>) -> Result<()> {
        let mut group = self.own_group(id)?;
        if !group.needs_gmk {
            return Err(Error::NeedsNoKey(id.clone()));
        }
        self.edit_keys(&mut group, Vec::new(), |keys, mint| {
            keys.rotate(activation.map(whole_second), mint).map(drop)
        })
    }

    pub(crate) fn rotate_all(&mut self, activation: Option<Timestamp>) -> Result<()> {
        let groups = self.groups_that_make_keys()?;
        groups
            .iter()
            .try_for_each(|group| self.rotate(&group.id, activation))
    }

    pub(crate) fn revoke(&mut self, id: &Uri, key: KeyId) -> Result<()> {
        let mut group = self.own_group(id)?;
        let mut rows = self.ledger.keys_by_id(key)?.into_iter();
        let row = rows.find(|(group, _)| group == id);
        let Some(record) = row.and_then(|(_, row)| row.into_record()) else {
            let group = id.clone();
            return Err(Error::NoKey { group, key });
        };
        self.edit_keys(&mut group, vec![record], |keys, _| {
            keys.revoke(key);
            Ok(())
        })
    }

    pub(crate) fn revoke_current(&mut self, id: &Uri) -> Result<()> {
        let mut group = self.own_group(id)?;
        if !group.needs_gmk {
            return Err(Error::NeedsNoKey(id.clone()));
        }
        self.edit_keys(&mut group, Vec::new(), |keys, _| {
            if let Some(current) = keys.current() {
                keys.revoke(current.key.id());
            }
            Ok(())
        })
    }

    pub(crate) fn renew(&mut self, groups: &[Uri]) -> Result<()> {
        for id in groups {
            if let Some(mut group) = self.ledger.find_group(id)? {
                self.maintain(&mut group, false)?;
            }
        }
        Ok(())
    }

    pub(crate) fn renew_due(&mut self) -> Result<()> {
        self.renew(&Self::due(self.ledger, self.now.time)?)
    }

    /// Notes whether a member is behind a security gateway, and marks the keys that then go there.
    pub(crate) fn set_gateway(&mut self, id: &Uri, gateway: bool) -> Result<()> {
        let mut group = self.ledger.group(id)?;
        group.gateway = gateway;
        self.ledger.save_group(&group)?;
        self.maintain(&mut group, false)?;
        for (mut temporary, _) in self.ledger.temporary_groups_of(id)? {
            self.maintain(&mut temporary, false)?;
        }
        Ok(())
    }

    /// A group with an `<on-network-regrouped>` may not be deleted (TS 24.481 7.2.12).
    pub(crate) fn delete(&mut self, id: &Uri) -> Result<()> {
        let group = self.ledger.group(id)?;
        if let Some((temporary, _)) = self.ledger.temporary_groups_of(id)?.pop() {
            let (group, temporary) = (group.id, temporary.id);
            return Err(Error::StillRegrouped { group, temporary });
        }
        // An announced key may have taken over since the last change, and the order outlasts the group.
        let (keys, order) = (self.ledger.keys(id, self.now.time)?, self.ledger.order(id)?);
        let keys = Timeline::new(id.clone(), keys, order, self.policy, self.now);
        self.ledger.save_order(id, keys.order)?;
        self.touch(&group)?;
        self.record(Action::GroupDeleted, Some(id));
        self.ledger.remove_group(&group)
    }

    #[cfg(feature = "store")]
    pub(crate) fn tear_down(&mut self, id: &Uri) -> Result<()> {
        match self.ledger.group(id)?.temporary {
            true => self.delete(id),
            false => Err(Error::NotTemporary(id.clone())),
        }
    }

    /// Does what time or a new document calls for; `left` says that a holder of the keys has gone.
    pub(super) fn maintain(&mut self, group: &mut GroupRow, left: bool) -> Result<()> {
        if let Some(owner) = group.owner.clone().filter(|_| left) {
            let temporary = group.id.clone();
            self.warn(Warning::OwnerMustRekey { temporary, owner });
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

    /// Runs `edit` on the keys in a group's documents, and on `others` of its keys. Then it leaves
    /// the group with the keys that it needs, and saves what changed.
    pub(super) fn edit_keys(
        &mut self,
        group: &mut GroupRow,
        mut others: Vec<Record>,
        edit: impl FnOnce(&mut Timeline, Mint<'_>) -> Result<()>,
    ) -> Result<()> {
        let (id, now) = (group.id.clone(), self.now.time);
        others.retain(|other| other.retires <= now);
        let order = self.ledger.order(&id)?;
        let before = [self.ledger.keys(&id, now)?, others].concat();
        let mut keys = Timeline::new(id.clone(), before.clone(), order, self.policy, self.now);
        if let Some(dated) = group.since.filter(|&since| after(now, CLOCK_SKEW) < since) {
            let group = id.clone();
            self.warn(Warning::ClockWentBack { group, dated, now });
        }

        // Among 20,000 random IDs, two are as likely as not to be equal.
        let mut mint = || loop {
            let key = Key::generate(Purpose::Gmk, &mut self.rng);
            if self.ledger.keys_by_id(key.id())?.is_empty() && self.minted.insert(key.id()) {
                break Ok(key);
            }
        };
        edit(&mut keys, &mut mint)?;
        if group.makes_keys() {
            keys.maintain(&mut mint)?;
        } else {
            keys.bring_forward();
        }
        if group.gateway || self.constituents(group)?.iter().any(|group| group.gateway) {
            keys.share_with_gateway();
        }

        for record in keys.records.iter().filter(|&r| !before.contains(r)) {
            self.ledger.save_key(&id, record)?;
        }
        if keys.order != order {
            self.ledger.save_order(&id, keys.order)?;
        }
        let renewal = keys.due().filter(|_| group.makes_keys());
        let due = renewal.into_iter().chain(keys.next_takeover()).min();
        let since = keys.current().map(|current| current.activation);
        if (group.due, group.since) != (due, since) {
            (group.due, group.since) = (due, since);
            self.ledger.save_group(group)?;
        }
        self.report(group, &keys)
    }

    pub(super) fn add_group(&mut self, id: &Uri, temporary: bool) -> Result<GroupRow> {
        if temporary && let Some((outer, _)) = self.ledger.temporary_groups_of(id)?.pop() {
            let (outer, inner) = (outer.id, id.clone());
            return Err(Error::NestedTemporary { outer, inner });
        }
        self.record(Action::GroupCreated, Some(id));
        self.changes.groups.insert(id.clone());
        self.ledger.add_group(id, temporary)
    }

    pub(super) fn own_group(&self, id: &Uri) -> Result<GroupRow> {
        let group = self.ledger.group(id)?;
        group.check_own().and(Ok(group))
    }

    pub(crate) fn warn(&mut self, warning: Warning) {
        self.changes.warnings.push(warning);
    }

    /// Adds an event to the history, and returns it for its details.
    pub(crate) fn record(&mut self, action: Action, group: Option<&Uri>) -> &mut Event {
        self.events.push(Event {
            revision: self.now.revision,
            time: self.now.time,
            action,
            group: group.cloned(),
            key: None,
            members: None,
            identities: Vec::new(),
        });
        self.events.last_mut().expect("it was just added")
    }

    fn report(&mut self, group: &GroupRow, keys: &Timeline) -> Result<()> {
        if keys.actions.is_empty() {
            return Ok(());
        }
        for &(action, key) in &keys.actions {
            self.record(action, Some(&group.id)).key = Some(key);
        }
        let was_acted_on = |r: &&Record| keys.actions.iter().any(|(_, id)| *id == r.key.id());
        let records = keys.records.iter().filter(was_acted_on);
        let status = |record| KeyStatus::new(&group.id, record, self.now.time);
        self.changes.keys.extend(records.map(status));
        self.touch(group)
    }

    /// Notes that a group's keys changed, and with them the documents of its constituents.
    fn touch(&mut self, group: &GroupRow) -> Result<()> {
        let constituents = self.constituents(group)?.into_iter().map(|group| group.id);
        (self.changes.groups).extend(constituents.chain([group.id.clone()]));
        Ok(())
    }

    fn constituents(&self, group: &GroupRow) -> Result<Vec<GroupRow>> {
        match group.temporary {
            true => self.ledger.own_constituents(group),
            false => Ok(Vec::new()),
        }
    }

    fn groups_that_make_keys(&self) -> Result<Vec<GroupRow>> {
        let ids = self.ledger.group_ids()?;
        let groups = ids.iter().map(|id| self.ledger.group(id));
        let mut groups = groups.collect::<Result<Vec<_>>>()?;
        groups.retain(GroupRow::makes_keys);
        Ok(groups)
    }
}
