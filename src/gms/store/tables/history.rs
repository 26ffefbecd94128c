//! The record of changes.

use jiff::Timestamp;
use serde::de::IntoDeserializer;
use serde::de::value::{Error as NameError, StringDeserializer};
use serde::{Deserialize, Serialize};

use super::Tables;
use crate::Uri;
use crate::gms::store::engine::{Column, Row, Value, stored_as, values};
use crate::gms::{Action, Result};
use crate::payload::KeyId;

const COLUMNS: &str = "revision, happened, action, group_id, key_id, members";

stored_as!(Action, Text, Action::to_string, |name: String| {
    let name: StringDeserializer<NameError> = name.into_deserializer();
    Action::deserialize(name).ok()
});

/// One entry in a store's history. It never holds a key's value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// Counts the store's changes from 1. The events of one change share it.
    pub revision: i64,
    /// When it happened, by the clock of whoever made the change.
    pub time: Timestamp,
    /// What happened.
    pub action: Action,
    /// The group, unless it concerns the whole store.
    pub group: Option<Uri>,
    /// The key, if it concerns one.
    pub key: Option<KeyId>,
    /// How many members joined or left.
    pub members: Option<usize>,
}

impl Tables<'_> {
    pub(in crate::gms) fn add_events(&mut self, events: &[Event]) -> Result<()> {
        let rows = events.iter().enumerate().map(|(step, event)| {
            let Event {
                revision,
                time,
                action,
                group,
                key,
                members,
            } = event;
            values![step, revision, time, action, group, key, members]
        });
        self.insert_rows(
            &format!("INSERT INTO gktp_history (step, {COLUMNS})"),
            &[],
            rows,
        )
    }

    pub(in crate::gms) fn events(
        &mut self,
        group: Option<&Uri>,
        after: i64,
        length: i64,
    ) -> Result<Vec<Event>> {
        let mut parameters = values![after, length].to_vec();
        parameters.extend(group.map(Uri::to_value));
        let of_group = group.map_or("", |_| "AND group_id = $3");
        let rows = format!("FROM gktp_history WHERE revision > $1 {of_group}");
        let sql = format!(
            "SELECT {COLUMNS} {rows} AND revision <=
                (SELECT MAX(revision) FROM (SELECT revision {rows} ORDER BY revision LIMIT $2) AS page)
             ORDER BY revision, step"
        );
        self.select(&sql, &parameters, |row: &mut Row| {
            Ok(Event {
                revision: row.take()?,
                time: row.take()?,
                action: row.take()?,
                group: row.take()?,
                key: row.take()?,
                members: row.take()?,
            })
        })
    }
}
