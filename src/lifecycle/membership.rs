//! Who belongs to which group: group documents, and what a leaver sets off.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::change::Change;
use super::history::Action;
use super::ledger::GroupRow;
use super::warning::Warning;
use crate::Uri;
use crate::document::{Group, GroupWarning};
use crate::error::{Error, Result};

/// The temporary groups that a change bears on, and for each whether a holder of its key left.
type Affected = BTreeMap<Uri, bool>;

impl Change<'_> {
    /// Brings the ledger into line with group documents. `has_gateway` tells whether one of a
    /// group's members is behind a security gateway, if it knows.
    ///
    /// The keys of temporary groups are seen to last, so that each changes once at most.
    pub(crate) fn update(
        &mut self,
        groups: &[Group],
        has_gateway: &dyn Fn(&Uri) -> Option<bool>,
    ) -> Result<()> {
        let (groups, mut affected) = (distinct(groups)?, Affected::new());
        for group in groups.iter().filter(|group| !group.is_temporary()) {
            let (mut row, left) = self.store(group, has_gateway(group.id()))?;
            self.maintain(&mut row, left)?;
            self.follow_regroupings(&row, group, left, &mut affected)?;
        }
        for group in groups.iter().filter(|group| group.is_temporary()) {
            let (_, left) = self.store(group, has_gateway(group.id()))?;
            *affected.entry(group.id().clone()).or_default() |= left;
        }
        for (id, left) in affected {
            let mut temporary = self.ledger.group(&id)?;
            if temporary.owner.is_some() && temporary.members == 0 {
                self.delete(&id)?;
            } else {
                self.maintain(&mut temporary, left)?;
            }
        }
        Ok(())
    }

    /// Does only that part of an [`update`](Self::update) which takes access away. Nothing in the
    /// documents can make it fail: where two define one group, either keeps a member.
    pub(crate) fn remove_leavers(&mut self, groups: &[Group]) -> Result<()> {
        let mut by_id: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for group in groups {
            by_id.entry(group.id()).or_default().push(group);
        }
        let mut narrowed = Vec::new();
        for (id, documents) in by_id {
            let fits = |row: &GroupRow| documents.iter().all(|d| d.is_temporary() == row.temporary);
            let row = self.ledger.find_group(id)?;
            let Some(row) = row.filter(|row| row.owner.is_none() && fits(row)) else {
                continue;
            };
            let is_open = documents.iter().any(|group| has_unread_list(group));
            let named: HashSet<_> = documents.iter().flat_map(|group| group.members()).collect();
            let declared: HashSet<_> = documents.iter().flat_map(|it| declared(it)).collect();
            let stays = |member: &Uri| is_open || named.contains(member);
            narrowed.push(self.narrow(&row, stays, |into| declared.contains(into))?);
        }
        self.update(&narrowed, &|_| None)
    }

    /// Removes members or constituents by name.
    pub(crate) fn remove(&mut self, id: &Uri, members: &[Uri]) -> Result<()> {
        let row = self.own_group(id)?;
        let gone: HashSet<_> = members.iter().collect();
        let narrowed = self.narrow(&row, |member| !gone.contains(member), |_| true)?;
        self.update(&[narrowed], &|_| None)?;
        // A slip in one name must not hold up the removal of the others, nor pass for a removal.
        let left = HashSet::<&Uri>::from_iter(self.changes.left.get(id).into_iter().flatten());
        let Some(stranger) = members.iter().find(|uri| !left.contains(uri)) else {
            return Ok(());
        };
        let (group, recipient) = (id.clone(), stranger.clone());
        if left.is_empty() {
            return Err(Error::NotMember { group, recipient });
        }
        self.warn(Warning::NotRemoved { group, recipient });
        Ok(())
    }

    /// Adds and removes members or constituents. It leaves the keys alone.
    pub(super) fn edit_members(
        &mut self,
        group: &mut GroupRow,
        joined: Vec<Uri>,
        left: Vec<Uri>,
    ) -> Result<()> {
        for constituent in joined.iter().chain(&left).filter(|_| group.temporary) {
            match self.ledger.find_group(constituent)? {
                Some(inner) if inner.temporary => {
                    let (outer, inner) = (group.id.clone(), inner.id);
                    return Err(Error::NestedTemporary { outer, inner });
                }
                found => self.changes.groups.extend(found.map(|group| group.id)),
            }
        }
        self.ledger.remove_members(group, &left)?;
        self.ledger.add_members(group, &joined, self.now)?;
        group.members = (group.members + joined.len()).saturating_sub(left.len());
        for (action, members) in [(Action::MembersLeft, left), (Action::MembersJoined, joined)] {
            if members.is_empty() {
                continue;
            }
            let event = self.record(action, Some(&group.id));
            (event.members, event.identities) = (Some(members.len()), members.clone());
            self.changes.groups.insert(group.id.clone());
            let by_group = match action {
                Action::MembersLeft => &mut self.changes.left,
                _ => &mut self.changes.joined,
            };
            by_group
                .entry(group.id.clone())
                .or_default()
                .extend(members);
        }
        Ok(())
    }

    /// The group as it is stored, with only some of its members and declared regroupings.
    fn narrow(
        &self,
        row: &GroupRow,
        stays: impl Fn(&Uri) -> bool,
        stays_regrouped: impl Fn(&Uri) -> bool,
    ) -> Result<Group> {
        let members = self
            .ledger
            .members(row)?
            .into_iter()
            .map(|member| member.uri);
        let group = match row.temporary {
            true => Group::temporary(row.id.clone(), members.filter(stays)),
            false => Group::new(row.id.clone(), members.filter(stays)),
        };
        let regroupings = self.ledger.regroupings(row)?.into_iter();
        let group = group.with_gmk(row.needs_gmk);
        Ok(regroupings
            .filter(stays_regrouped)
            .fold(group, Group::regrouped_into))
    }

    /// Stores a group and its members, and tells whether any left.
    fn store(&mut self, group: &Group, gateway: Option<bool>) -> Result<(GroupRow, bool)> {
        let before = match self.ledger.find_group(group.id())? {
            Some(row) => row,
            None => self.add_group(group.id(), group.is_temporary())?,
        };
        before.check_own()?;
        if before.temporary != group.is_temporary() {
            return Err(Error::ChangedKind(before.id));
        }
        let stored = self.ledger.members(&before)?;
        let mut unnamed: HashSet<_> = stored.iter().map(|member| &member.uri).collect();
        let joined = group.members().iter().filter(|uri| !unnamed.remove(uri));
        let joined = joined.cloned().collect();
        let mut left: Vec<_> = unnamed.into_iter().cloned().collect();
        left.sort_unstable();

        let mut row = GroupRow {
            needs_gmk: group.needs_gmk(),
            gateway: gateway.unwrap_or(before.gateway),
            ..before.clone()
        };
        if let Some(first) = left.first().filter(|_| has_unread_list(group)) {
            let (group, first, count) = (row.id.clone(), first.clone(), left.len());
            self.warn(Warning::MembersKept {
                group,
                first,
                count,
            });
            row.gateway |= before.gateway;
            left.clear();
        }
        let has_leaver = !left.is_empty();
        self.edit_members(&mut row, joined, left)?;
        if row != before {
            self.ledger.save_group(&row)?;
        }
        Ok((row, has_leaver))
    }

    /// A group is a constituent from when a temporary group lists it. It stops being one also when
    /// its own document drops the `<on-network-regrouped>` that it had (TS 24.481 6.3.15.3.2).
    fn follow_regroupings(
        &mut self,
        row: &GroupRow,
        group: &Group,
        member_left: bool,
        affected: &mut Affected,
    ) -> Result<()> {
        let declared = Vec::from_iter(declared(group).into_iter().cloned());
        let before = self.ledger.regroupings(row)?;
        if declared != before {
            self.ledger.set_regroupings(row, &declared)?;
        }
        for (mut temporary, _) in self.ledger.temporary_groups_of(&row.id)? {
            let group_left = before.contains(&temporary.id) && !declared.contains(&temporary.id);
            if group_left {
                self.edit_members(&mut temporary, Vec::new(), vec![row.id.clone()])?;
                self.ledger.save_group(&temporary)?;
            }
            *affected.entry(temporary.id).or_default() |= member_left || group_left;
        }
        Ok(())
    }
}

/// The temporary groups that a document says its group is regrouped into, and that need a key.
pub(super) fn declared(group: &Group) -> BTreeSet<&Uri> {
    let keyed = group.regroupings().iter().filter(|it| it.needs_gmk());
    keyed.map(|it| it.temporary_group()).collect()
}

/// Anyone may stand behind a list that cannot be read, such as an `<external>` one.
fn has_unread_list(group: &Group) -> bool {
    let is_unread = |warning| matches!(warning, &GroupWarning::Unresolved { .. });
    group.warnings().iter().any(is_unread)
}

/// Each group once. Refuses two definitions of a group, and a temporary group within another
/// (TS 24.481 6.3.14.3.2).
pub(crate) fn distinct(groups: &[Group]) -> Result<Vec<&Group>> {
    let mut by_id = HashMap::with_capacity(groups.len());
    let mut distinct = Vec::with_capacity(groups.len());
    for group in groups {
        match by_id.insert(group.id(), group) {
            None => distinct.push(group),
            Some(earlier) if earlier == group => {}
            Some(_) => return Err(Error::DefinedTwice(group.id().clone())),
        }
    }
    let is_temporary = |id: &&Uri| by_id.get(id).is_some_and(|group| group.is_temporary());
    for group in distinct.iter().filter(|group| group.is_temporary()) {
        let as_inner = group
            .regroupings()
            .first()
            .map(|r| (r.temporary_group(), group.id()));
        let as_outer = group
            .members()
            .iter()
            .find(is_temporary)
            .map(|inner| (group.id(), inner));
        if let Some((outer, inner)) = as_inner.or(as_outer) {
            let (outer, inner) = (outer.clone(), inner.clone());
            return Err(Error::NestedTemporary { outer, inner });
        }
    }
    Ok(distinct)
}
