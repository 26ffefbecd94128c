//! The tables as the life cycle sees them.

use jiff::Timestamp;

use super::{ROWS_AT_ONCE, Tables, places};
use crate::Uri;
use crate::gms::store::engine::{Column, Row, values};
use crate::gms::{Error, Event, Policy, Result};
use crate::lifecycle::{GroupRow, KeyRow, Ledger, Member, Moment, Order, Record};
use crate::payload::KeyId;

const COLUMNS: &str =
    "id, number, is_temporary, needs_gmk, gateway, members, owner, owner_sent, due, since";

fn read_group(row: &mut Row) -> Result<GroupRow> {
    Ok(GroupRow {
        id: row.take()?,
        number: row.take()?,
        temporary: row.take()?,
        needs_gmk: row.take()?,
        gateway: row.take()?,
        members: row.take()?,
        owner: row.take()?,
        owner_sent: row.take()?,
        due: row.take()?,
        since: row.take()?,
    })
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

impl Ledger for Tables<'_> {
    fn settings(&self) -> Result<(i64, Policy)> {
        let sql = "SELECT revision, rekey_on_leave, lifetime, notice, overlap FROM gktp_store";
        let mut row = self.only_row(sql)?;
        let revision = row.take()?;
        let policy = Policy {
            rekey_on_leave: row.take()?,
            lifetime: row.take()?,
            notice: row.take()?,
            overlap: row.take()?,
        };
        Ok((revision, policy))
    }

    fn set_policy(&mut self, policy: &Policy) -> Result<()> {
        self.write_policy(policy)
    }

    fn record(&mut self, revision: i64, events: &[Event]) -> Result<()> {
        self.add_events(events)?;
        self.execute("UPDATE gktp_store SET revision = $1", &values![revision])
    }

    fn find_group(&self, id: &Uri) -> Result<Option<GroupRow>> {
        let sql = format!("SELECT {COLUMNS} FROM gktp_groups WHERE id = $1");
        Ok(self.select(&sql, &values![id], read_group)?.pop())
    }

    fn group_ids(&self) -> Result<Vec<Uri>> {
        self.sorted("SELECT id FROM gktp_groups", &[])
    }

    fn groups_due(&self, now: Timestamp, horizon: Timestamp) -> Result<Vec<Uri>> {
        let sql = "SELECT id FROM gktp_groups WHERE due <= $1
            UNION SELECT id FROM gktp_groups WHERE since > $2";
        self.sorted(sql, &values![now, horizon])
    }

    fn add_group(&mut self, id: &Uri, temporary: bool) -> Result<GroupRow> {
        let sql = format!(
            "INSERT INTO gktp_groups ({COLUMNS}) VALUES
             ($1, (SELECT COALESCE(MAX(number), 0) + 1 FROM gktp_groups), $2, 1, 0, 0, NULL, NULL, NULL, NULL)"
        );
        self.execute(&sql, &values![id, temporary])?;
        self.group(id)
    }

    fn save_group(&mut self, group: &GroupRow) -> Result<()> {
        let GroupRow {
            id,
            needs_gmk,
            gateway,
            members,
            owner,
            owner_sent,
            due,
            since,
            ..
        } = group;
        self.execute(
            "UPDATE gktp_groups SET needs_gmk = $2, gateway = $3, members = $4, owner = $5,
                owner_sent = $6, due = $7, since = $8 WHERE id = $1",
            &values![
                id, needs_gmk, gateway, members, owner, owner_sent, due, since
            ],
        )
    }

    fn remove_group(&mut self, group: &GroupRow) -> Result<()> {
        self.erase_keys(&group.id)?;
        let number = &values![group.number];
        self.execute("DELETE FROM gktp_members WHERE group_number = $1", number)?;
        self.execute("DELETE FROM gktp_groups WHERE number = $1", number)?;
        self.execute(
            "DELETE FROM gktp_regroupings WHERE group_number = $1 OR temporary_group = $2",
            &values![group.number, group.id],
        )
    }

    fn members(&self, group: &GroupRow) -> Result<Vec<Member>> {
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

    fn member(&self, group: &GroupRow, uri: &Uri) -> Result<Option<Member>> {
        let sql = "SELECT member, joined_revision, joined_time FROM gktp_members
            WHERE group_number = $1 AND member = $2";
        Ok(self
            .select(sql, &values![group.number, uri], read_member)?
            .pop())
    }

    fn add_members(&mut self, group: &GroupRow, members: &[Uri], joined: Moment) -> Result<()> {
        // An index grows fastest in its own order.
        let mut members = Vec::from_iter(members);
        members.sort_unstable();
        self.insert_rows(
            "INSERT INTO gktp_members (group_number, is_group, joined_revision, joined_time, member)",
            &values![group.number, group.temporary, joined.revision, joined.time],
            members.iter().map(|member| values![member]),
        )
    }

    fn remove_members(&mut self, group: &GroupRow, members: &[Uri]) -> Result<()> {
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

    fn temporary_groups_of(&self, constituent: &Uri) -> Result<Vec<(GroupRow, Moment)>> {
        let sql = format!(
            "SELECT {COLUMNS}, joined_revision, joined_time
             FROM gktp_members JOIN gktp_groups ON number = group_number
             WHERE is_group = 1 AND member = $1"
        );
        let read = |row: &mut Row| Ok((read_group(row)?, read_moment(row)?));
        let mut groups = self.select(&sql, &values![constituent], read)?;
        groups.sort_by(|(a, _), (b, _)| a.id.cmp(&b.id));
        Ok(groups)
    }

    fn own_constituents(&self, group: &GroupRow) -> Result<Vec<GroupRow>> {
        let sql = format!(
            "SELECT {COLUMNS} FROM gktp_members JOIN gktp_groups ON id = member WHERE group_number = $1"
        );
        self.select(&sql, &values![group.number], read_group)
    }

    fn regroupings(&self, group: &GroupRow) -> Result<Vec<Uri>> {
        let sql = "SELECT temporary_group FROM gktp_regroupings WHERE group_number = $1";
        self.sorted(sql, &values![group.number])
    }

    fn set_regroupings(&mut self, group: &GroupRow, into: &[Uri]) -> Result<()> {
        let number = &values![group.number];
        self.execute(
            "DELETE FROM gktp_regroupings WHERE group_number = $1",
            number,
        )?;
        let rows = into.iter().map(|temporary| values![temporary]);
        self.insert_rows("INSERT INTO gktp_regroupings", number, rows)
    }

    fn regrouped_into(&self, temporary: &Uri) -> Result<Vec<Uri>> {
        let sql = "SELECT id FROM gktp_regroupings JOIN gktp_groups ON number = group_number
            WHERE temporary_group = $1";
        self.sorted(sql, &values![temporary])
    }

    fn keys_by_id(&self, id: KeyId) -> Result<Vec<(Uri, KeyRow)>> {
        self.key_rows("id = $1", &values![id])
    }

    fn keys(&self, group: &Uri, now: Timestamp) -> Result<Vec<Record>> {
        let rows = self.key_rows("group_id = $1 AND retires > $2", &values![group, now])?;
        Ok(rows
            .into_iter()
            .filter_map(|(_, row)| row.into_record())
            .collect())
    }

    fn save_key(&mut self, group: &Uri, record: &Record) -> Result<()> {
        self.write_key(group, record)
    }

    fn order(&self, group: &Uri) -> Result<Order> {
        let sql = "SELECT settled, highest FROM gktp_orders WHERE group_id = $1";
        let read = |row: &mut Row| {
            let (settled, highest) = (row.take()?, row.take()?);
            Ok(Order { settled, highest })
        };
        Ok(self
            .select(sql, &values![group], read)?
            .pop()
            .unwrap_or_default())
    }

    fn save_order(&mut self, group: &Uri, order: Order) -> Result<()> {
        self.execute(
            "INSERT INTO gktp_orders VALUES ($1, $2, $3)
                ON CONFLICT (group_id) DO UPDATE SET settled = $2, highest = $3",
            &values![group, order.settled, order.highest],
        )
    }
}
