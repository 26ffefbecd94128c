//! A ledger in memory.

use std::collections::{BTreeMap, HashMap, HashSet};

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::distribution::Member;
use super::history::Event;
use super::ledger::{GroupRow, KeyRow, Ledger};
use super::policy::Policy;
use super::record::{Moment, Order, Record};
use crate::Uri;
use crate::error::Result;
use crate::payload::KeyId;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Memory {
    revision: i64,
    #[serde(with = "SavedPolicy")]
    policy: Policy,
    entries: BTreeMap<Uri, Entry>,
    /// The groups that have had a key of each GMK-ID.
    #[serde(skip)]
    by_key: HashMap<KeyId, Vec<Uri>>,
    /// The temporary groups of each constituent, with the moment that it joined.
    #[serde(skip)]
    by_constituent: HashMap<Uri, BTreeMap<Uri, Moment>>,
    /// Each entry that the change under way has touched, as it was before.
    #[serde(skip)]
    undo: HashMap<Uri, Option<Entry>>,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Policy")]
struct SavedPolicy {
    rekey_on_leave: bool,
    lifetime: Option<SignedDuration>,
    notice: SignedDuration,
    overlap: SignedDuration,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Entry {
    /// None once the group is deleted.
    group: Option<GroupRow>,
    /// In the order of their joining.
    members: Vec<Member>,
    regroupings: Vec<Uri>,
    order: Order,
    keys: Vec<KeyRow>,
}

impl Memory {
    /// Runs `work`, and leaves everything as it was if that fails.
    pub(super) fn transact<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let settings = (self.revision, self.policy);
        let result = work(self);
        let undo = std::mem::take(&mut self.undo);
        if result.is_err() {
            (self.revision, self.policy) = settings;
            for (id, before) in undo {
                match before {
                    Some(entry) => self.entries.insert(id, entry),
                    None => self.entries.remove(&id),
                };
            }
            self.index();
        }
        result
    }

    /// Builds the indexes anew.
    pub(super) fn index(&mut self) {
        self.by_key.clear();
        self.by_constituent.clear();
        for (id, entry) in &self.entries {
            for key in &entry.keys {
                let groups = self.by_key.entry(key.remains().id).or_default();
                groups.push(id.clone());
            }
            let is_temporary = entry.group.as_ref().is_some_and(|group| group.temporary);
            for member in entry.members.iter().filter(|_| is_temporary) {
                let groups = self.by_constituent.entry(member.uri.clone()).or_default();
                groups.insert(id.clone(), member.joined);
            }
        }
    }

    fn edit(&mut self, id: &Uri) -> &mut Entry {
        let before = || self.entries.get(id).cloned();
        self.undo.entry(id.clone()).or_insert_with(before);
        self.entries.entry(id.clone()).or_default()
    }

    /// One of the lists of a group's entry.
    fn list<T>(&self, id: &Uri, of: impl FnOnce(&Entry) -> &Vec<T>) -> &[T] {
        self.entries.get(id).map_or(&[], |entry| of(entry))
    }

    fn ids(&self, which: impl Fn(&GroupRow, &Entry) -> bool) -> Vec<Uri> {
        let is_wanted = |entry: &Entry| entry.group.as_ref().is_some_and(|row| which(row, entry));
        let entries = self.entries.iter().filter(|(_, entry)| is_wanted(entry));
        entries.map(|(id, _)| id.clone()).collect()
    }
}

impl Ledger for Memory {
    fn settings(&self) -> Result<(i64, Policy)> {
        Ok((self.revision, self.policy))
    }

    fn set_policy(&mut self, policy: &Policy) -> Result<()> {
        self.policy = *policy;
        Ok(())
    }

    fn record(&mut self, revision: i64, _: &[Event]) -> Result<()> {
        self.revision = revision;
        Ok(())
    }

    fn find_group(&self, id: &Uri) -> Result<Option<GroupRow>> {
        Ok(self.entries.get(id).and_then(|entry| entry.group.clone()))
    }

    fn group_ids(&self) -> Result<Vec<Uri>> {
        Ok(self.ids(|_, _| true))
    }

    fn groups_due(&self, now: Timestamp, horizon: Timestamp) -> Result<Vec<Uri>> {
        Ok(self.ids(|row, _| row.due.is_some_and(|due| due <= now) || row.since > Some(horizon)))
    }

    fn add_group(&mut self, id: &Uri, temporary: bool) -> Result<GroupRow> {
        let group = GroupRow {
            id: id.clone(),
            number: 0,
            temporary,
            needs_gmk: true,
            gateway: false,
            members: 0,
            owner: None,
            owner_sent: None,
            due: None,
            since: None,
        };
        self.save_group(&group).and(Ok(group))
    }

    fn save_group(&mut self, group: &GroupRow) -> Result<()> {
        self.edit(&group.id).group = Some(group.clone());
        Ok(())
    }

    fn remove_group(&mut self, group: &GroupRow) -> Result<()> {
        let members = self.members(group)?.into_iter().map(|member| member.uri);
        self.remove_members(group, &Vec::from_iter(members))?;
        for id in self.regrouped_into(&group.id)? {
            self.edit(&id).regroupings.retain(|into| *into != group.id);
        }
        let entry = self.edit(&group.id);
        (entry.group, entry.regroupings) = (None, Vec::new());
        for key in &mut entry.keys {
            *key = KeyRow::Erased(key.remains());
        }
        Ok(())
    }

    fn members(&self, group: &GroupRow) -> Result<Vec<Member>> {
        Ok(self.list(&group.id, |entry| &entry.members).to_vec())
    }

    fn member(&self, group: &GroupRow, uri: &Uri) -> Result<Option<Member>> {
        let members = self.list(&group.id, |entry| &entry.members);
        Ok(members.iter().find(|member| member.uri == *uri).cloned())
    }

    fn add_members(&mut self, group: &GroupRow, members: &[Uri], joined: Moment) -> Result<()> {
        for constituent in members.iter().filter(|_| group.temporary) {
            let groups = self.by_constituent.entry(constituent.clone()).or_default();
            groups.insert(group.id.clone(), joined);
        }
        let members = members.iter().cloned().map(|uri| Member { uri, joined });
        self.edit(&group.id).members.extend(members);
        Ok(())
    }

    fn remove_members(&mut self, group: &GroupRow, members: &[Uri]) -> Result<()> {
        for constituent in members {
            if let Some(groups) = self.by_constituent.get_mut(constituent) {
                groups.remove(&group.id);
            }
        }
        let gone: HashSet<_> = members.iter().collect();
        let entry = self.edit(&group.id);
        entry.members.retain(|member| !gone.contains(&member.uri));
        Ok(())
    }

    fn temporary_groups_of(&self, constituent: &Uri) -> Result<Vec<(GroupRow, Moment)>> {
        let groups = self.by_constituent.get(constituent).into_iter().flatten();
        groups
            .map(|(id, &joined)| Ok((self.group(id)?, joined)))
            .collect()
    }

    fn own_constituents(&self, group: &GroupRow) -> Result<Vec<GroupRow>> {
        let members = self.list(&group.id, |entry| &entry.members).iter();
        members
            .filter_map(|member| self.find_group(&member.uri).transpose())
            .collect()
    }

    fn regroupings(&self, group: &GroupRow) -> Result<Vec<Uri>> {
        Ok(self.list(&group.id, |entry| &entry.regroupings).to_vec())
    }

    fn set_regroupings(&mut self, group: &GroupRow, into: &[Uri]) -> Result<()> {
        self.edit(&group.id).regroupings = into.to_vec();
        Ok(())
    }

    fn regrouped_into(&self, temporary: &Uri) -> Result<Vec<Uri>> {
        Ok(self.ids(|_, entry| entry.regroupings.contains(temporary)))
    }

    fn keys_by_id(&self, id: KeyId) -> Result<Vec<(Uri, KeyRow)>> {
        let groups = self.by_key.get(&id).into_iter().flatten();
        let row = |group: &Uri| {
            let mut keys = self.list(group, |entry| &entry.keys).iter();
            Some((
                group.clone(),
                keys.find(|key| key.remains().id == id)?.clone(),
            ))
        };
        Ok(groups.filter_map(row).collect())
    }

    fn keys(&self, group: &Uri, now: Timestamp) -> Result<Vec<Record>> {
        let listed = |key: &KeyRow| match key {
            KeyRow::Kept(record) if now < record.retires => Some(record.clone()),
            _ => None,
        };
        Ok(self
            .list(group, |entry| &entry.keys)
            .iter()
            .filter_map(listed)
            .collect())
    }

    fn save_key(&mut self, group: &Uri, record: &Record) -> Result<()> {
        let (id, row) = (record.key.id(), KeyRow::Kept(record.clone()));
        let keys = &mut self.edit(group).keys;
        match keys.iter().rposition(|key| key.remains().id == id) {
            Some(index) => keys[index] = row,
            None => {
                keys.push(row);
                self.by_key.entry(id).or_default().push(group.clone());
            }
        }
        Ok(())
    }

    fn order(&self, group: &Uri) -> Result<Order> {
        Ok(self
            .entries
            .get(group)
            .map(|entry| entry.order)
            .unwrap_or_default())
    }

    fn save_order(&mut self, group: &Uri, order: Order) -> Result<()> {
        self.edit(group).order = order;
        Ok(())
    }
}
