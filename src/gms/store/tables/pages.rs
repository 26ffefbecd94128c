//! Groups and members, a page at a time. Each page is one walk along a primary key.

use super::Tables;
use crate::Uri;
use crate::gms::Result;
use crate::gms::store::engine::{Row, Value, values};
use crate::lifecycle::GroupRow;

impl Tables<'_> {
    pub(in crate::gms) fn groups_after(
        &self,
        after: Option<&Uri>,
        length: usize,
    ) -> Result<Vec<Uri>> {
        let sql = "SELECT id FROM gktp_groups WHERE id > $1 ORDER BY id LIMIT $2";
        let [length] = values![length];
        self.select(sql, &[start(after), length], Row::take)
    }

    pub(in crate::gms) fn members_after(
        &self,
        group: &GroupRow,
        after: Option<&Uri>,
        length: usize,
    ) -> Result<Vec<Uri>> {
        let sql = "SELECT member FROM gktp_members WHERE member > $1 AND group_number = $3
            ORDER BY member LIMIT $2";
        let [length, number] = values![length, group.number];
        self.select(sql, &[start(after), length, number], Row::take)
    }
}

/// No identity is empty, so all come after the empty text.
fn start(after: Option<&Uri>) -> Value {
    Value::Text(after.map_or("", Uri::as_str).into())
}
