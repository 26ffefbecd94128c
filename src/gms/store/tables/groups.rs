//! Groups, their members, and the regroupings that their documents declare.

use jiff::Timestamp;

use super::{ROWS_AT_ONCE, Tables, places};
use crate::Uri;
use crate::gms::distribution::{Member, Moment};
use crate::gms::store::engine::{Column, Row, values};
use crate::gms::{Error, Result};

const COLUMNS: &str =
    "id, number, is_temporary, needs_gmk, gateway, members, owner, owner_sent, due";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::gms) struct GroupRow {
    pub(in crate::gms) id: Uri,
    /// Stands for the ID in the rows of members.
    pub(in crate::gms) number: i64,
    pub(in crate::gms) temporary: bool,
    pub(in crate::gms) needs_gmk: bool,
    /// Whether a member's KMS is a security gateway.
    pub(in crate::gms) gateway: bool,
    pub(in crate::gms) members: usize,
    /// For an adopted group, the GMS that owns it and when that sent its newest document.
    pub(in crate::gms) owner: Option<Uri>,
    pub(in crate::gms) owner_sent: Option<Timestamp>,
    /// When a successor for an expiring key is to be announced.
    pub(in crate::gms) due: Option<Timestamp>,
}

impl GroupRow {
    fn read(row: &mut Row) -> Result<Self> {
        Ok(Self {
            id: row.take()?,
            number: row.take()?,
            temporary: row.take()?,
            needs_gmk: row.take()?,
            gateway: row.take()?,
            members: row.take()?,
            owner: row.take()?,
            owner_sent: row.take()?,
            due: row.take()?,
        })
    }
}

fn read_member(row: &mut Row) -> Result<Member> {
    Ok(Member {
        uri: row.take()?,
        joined: read_moment(row)?,
    })
}

fn read_moment(row: &mut Row) -> Result<Moment> {
    Ok(Moment {
        revision: row.take()?,
        time: row.take()?,
    })
}

impl Tables<'_> {
    pub(in crate::gms) fn find_group(&mut self, id: &Uri) -> Result<Option<GroupRow>> {
        let sql = format!("SELECT {COLUMNS} FROM gktp_groups WHERE id = $1");
        Ok(self.select(&sql, &values![id], GroupRow::read)?.pop())
    }

    pub(in crate::gms) fn group(&mut self, id: &Uri) -> Result<GroupRow> {
        self.find_group(id)?
            .ok_or_else(|| Error::NoGroup(id.clone()))
    }

    pub(in crate::gms) fn group_ids(&mut self) -> Result<Vec<Uri>> {
        self.sorted("SELECT id FROM gktp_groups", &[])
    }

    pub(in crate::gms) fn groups_due(&mut self, now: Timestamp) -> Result<Vec<Uri>> {
        self.sorted("SELECT id FROM gktp_groups WHERE due <= $1", &values![now])
    }

    pub(in crate::gms) fn add_group(&mut self, id: &Uri, temporary: bool) -> Result<GroupRow> {
        let sql = format!(
            "INSERT INTO gktp_groups ({COLUMNS}) VALUES
             ($1, (SELECT COALESCE(MAX(number), 0) + 1 FROM gktp_groups), $2, 1, 0, 0, NULL, NULL, NULL)"
        );
        self.execute(&sql, &values![id, temporary])?;
        self.group(id)
    }

    pub(in crate::gms) fn save_group(&mut self, group: &GroupRow) -> Result<()> {
        let GroupRow {
            id,
            needs_gmk,
            gateway,
            members,
            owner,
            owner_sent,
            due,
            ..
        } = group;
        self.execute(
            "UPDATE gktp_groups SET needs_gmk = $2, gateway = $3, members = $4, owner = $5,
                owner_sent = $6, due = $7 WHERE id = $1",
            &values![id, needs_gmk, gateway, members, owner, owner_sent, due],
        )
    }

    /// Removes the group, its members, and every declared regrouping of it or into it.
    pub(in crate::gms) fn remove_group(&mut self, group: &GroupRow) -> Result<()> {
        let number = &values![group.number];
        self.execute("DELETE FROM gktp_members WHERE group_number = $1", number)?;
        self.execute("DELETE FROM gktp_groups WHERE number = $1", number)?;
        self.execute(
            "DELETE FROM gktp_regroupings WHERE group_number = $1 OR temporary_group = $2",
            &values![group.number, group.id],
        )
    }

    /// All members, sorted.
    pub(in crate::gms) fn members(&mut self, group: &GroupRow) -> Result<Vec<Member>> {
        let sql = "SELECT member, joined_revision, joined_time FROM gktp_members
            WHERE group_number = $1";
        let mut members = self.select(sql, &values![group.number], read_member)?;
        if members.len() != group.members {
            return Err(Error::Damaged(format!(
                "{} has lost or gained members",
                group.id
            )));
        }
        members.sort_by(|a, b| a.uri.cmp(&b.uri));
        Ok(members)
    }

    pub(in crate::gms) fn member(&mut self, group: &GroupRow, uri: &Uri) -> Result<Option<Member>> {
        let sql = "SELECT member, joined_revision, joined_time FROM gktp_members
            WHERE group_number = $1 AND member = $2";
        Ok(self
            .select(sql, &values![group.number, uri], read_member)?
            .pop())
    }

    pub(in crate::gms) fn add_members(
        &mut self,
        group: &GroupRow,
        members: &[&Uri],
        joined: Moment,
    ) -> Result<()> {
        self.insert_rows(
            "INSERT INTO gktp_members (group_number, is_group, joined_revision, joined_time, member)",
            &values![group.number, group.temporary, joined.revision, joined.time],
            members.iter().map(|member| values![member]),
        )
    }

    pub(in crate::gms) fn remove_members(
        &mut self,
        group: &GroupRow,
        members: &[&Uri],
    ) -> Result<()> {
        members.chunks(ROWS_AT_ONCE).try_for_each(|members| {
            let places = places(2, members.len());
            let sql = format!(
                "DELETE FROM gktp_members WHERE group_number = $1 AND member IN ({places})"
            );
            let mut parameters = values![group.number].to_vec();
            parameters.extend(members.iter().map(|member| member.to_value()));
            self.execute(&sql, &parameters)
        })
    }

    /// The temporary groups that have `constituent`, sorted, each with the moment that it joined.
    pub(in crate::gms) fn temporary_groups_of(
        &mut self,
        constituent: &Uri,
    ) -> Result<Vec<(GroupRow, Moment)>> {
        let sql = format!(
            "SELECT {COLUMNS}, joined_revision, joined_time
             FROM gktp_members JOIN gktp_groups ON number = group_number
             WHERE is_group = 1 AND member = $1"
        );
        let read = |row: &mut Row| Ok((GroupRow::read(row)?, read_moment(row)?));
        let mut groups = self.select(&sql, &values![constituent], read)?;
        groups.sort_by(|(a, _), (b, _)| a.id.cmp(&b.id));
        Ok(groups)
    }

    /// Those constituents of a temporary group that are in this store.
    pub(in crate::gms) fn own_constituents(&mut self, group: &GroupRow) -> Result<Vec<GroupRow>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM gktp_members JOIN gktp_groups ON id = member WHERE group_number = $1"
        );
        self.select(&sql, &values![group.number], GroupRow::read)
    }

    /// The temporary groups that the document of `group` says it is regrouped into, sorted.
    pub(in crate::gms) fn regroupings(&mut self, group: &GroupRow) -> Result<Vec<Uri>> {
        let sql = "SELECT temporary_group FROM gktp_regroupings WHERE group_number = $1";
        self.sorted(sql, &values![group.number])
    }

    pub(in crate::gms) fn set_regroupings(&mut self, group: &GroupRow, into: &[Uri]) -> Result<()> {
        let number = &values![group.number];
        self.execute(
            "DELETE FROM gktp_regroupings WHERE group_number = $1",
            number,
        )?;
        let rows = into.iter().map(|temporary| values![temporary]);
        self.insert_rows("INSERT INTO gktp_regroupings", number, rows)
    }

    /// The groups whose documents say that they are regrouped into `temporary`, sorted.
    pub(in crate::gms) fn regrouped_into(&mut self, temporary: &Uri) -> Result<Vec<Uri>> {
        let sql = "SELECT id FROM gktp_regroupings JOIN gktp_groups ON number = group_number
            WHERE temporary_group = $1";
        self.sorted(sql, &values![temporary])
    }
}
