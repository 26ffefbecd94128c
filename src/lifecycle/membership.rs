//! Bringing the store into line with group documents.

use std::collections::{BTreeMap, HashSet};

use super::change::Change;
use super::tables::GroupRow;
use crate::Uri;
use crate::document::Group;
use crate::gms::distribution::Member;
use crate::gms::{Error, Issuer, Result};

/// The temporary groups that a change bears on, and for each whether a holder of its key left.
type Affected = BTreeMap<Uri, bool>;

impl Change<'_> {
    /// Each group comes with whether one of its members is behind a security gateway.
    ///
    /// The keys of temporary groups are seen to last, so that each changes once at most.
    pub(super) fn update(&mut self, groups: &[(&Group, bool)]) -> Result<()> {
        let mut affected = Affected::new();
        for &(group, gateway) in groups.iter().filter(|(group, _)| !group.is_temporary()) {
            let (mut row, left) = self.store(group, gateway)?;
            self.maintain(&mut row, left)?;
            self.follow_regroupings(&row, group, left, &mut affected)?;
        }
        for &(group, gateway) in groups.iter().filter(|(group, _)| group.is_temporary()) {
            let (_, left) = self.store(group, gateway)?;
            *affected.entry(group.id().clone()).or_default() |= left;
        }
        for (id, left) in affected {
            let mut temporary = self.tables.group(&id)?;
            if temporary.owner.is_some() && temporary.members == 0 {
                self.delete(&temporary)?;
            } else {
                self.maintain(&mut temporary, left)?;
            }
        }
        Ok(())
    }

    pub(super) fn find_gateway(&mut self, id: &Uri, issuer: &Issuer<'_>) -> Result<()> {
        let mut group = self.tables.group(id)?;
        // A member who cannot be sealed for gets no key, so exposes none.
        let is_gateway = |member: &Member| {
            issuer
                .survey(id, group.temporary, [&member.uri])
                .unwrap_or(false)
        };
        if group.gateway || !self.tables.members(&group)?.iter().any(is_gateway) {
            return Ok(());
        }
        group.gateway = true;
        self.tables.save_group(&group)?;
        self.maintain(&mut group, false)?;
        let mut temporaries = self.tables.temporary_groups_of(id)?;
        temporaries
            .iter_mut()
            .try_for_each(|(temporary, _)| self.maintain(temporary, false))
    }

    /// Stores a group and its members, and tells whether any left.
    fn store(&mut self, group: &Group, gateway: bool) -> Result<(GroupRow, bool)> {
        let before = match self.tables.find_group(group.id())? {
            Some(row) => row,
            None => self.add_group(group.id(), group.is_temporary())?,
        };
        before.check_own()?;
        if before.temporary != group.is_temporary() {
            return Err(Error::ChangedKind(before.id));
        }
        let stored = self.tables.members(&before)?;
        let mut left: HashSet<_> = stored.iter().map(|member| &member.uri).collect();
        let mut joined: Vec<_> = group
            .members()
            .iter()
            .filter(|uri| !left.remove(uri))
            .collect();
        // An index is filled fastest in its own order.
        joined.sort_unstable();

        let mut row = GroupRow {
            needs_gmk: group.needs_gmk(),
            gateway,
            ..before.clone()
        };
        self.edit_members(&mut row, &joined, &Vec::from_iter(left.iter().copied()))?;
        if row != before {
            self.tables.save_group(&row)?;
        }
        Ok((row, !left.is_empty()))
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
        let declared = group
            .regroupings()
            .iter()
            .filter(|r| r.needs_gmk())
            .map(|r| r.temporary_group().clone());
        let mut declared: Vec<_> = declared.collect();
        declared.sort_unstable();
        declared.dedup();
        let before = self.tables.regroupings(row)?;
        if declared != before {
            self.tables.set_regroupings(row, &declared)?;
        }
        for (mut temporary, _) in self.tables.temporary_groups_of(&row.id)? {
            let group_left = before.contains(&temporary.id) && !declared.contains(&temporary.id);
            if group_left {
                self.edit_members(&mut temporary, &[], &[&row.id])?;
                self.tables.save_group(&temporary)?;
            }
            *affected.entry(temporary.id).or_default() |= member_left || group_left;
        }
        Ok(())
    }
}
