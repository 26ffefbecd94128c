//! The record of changes.

use serde::Deserialize;
use serde::de::IntoDeserializer;
use serde::de::value::{Error as NameError, StringDeserializer};

use super::Tables;
use crate::Uri;
use crate::gms::store::engine::{Column, Row, Value, stored_as, values};
use crate::gms::{Action, Event, Result};

const COLUMNS: &str = "revision, happened, action, group_id, key_id, members, identities";

stored_as!(Action, Text, Action::to_string, |name: String| {
    let name: StringDeserializer<NameError> = name.into_deserializer();
    Action::deserialize(name).ok()
});
// A line each: no URI holds a control character.
stored_as!(
    Vec<Uri>,
    Text,
    |uris| Vec::from_iter(uris.iter().map(Uri::as_str)).join("\n"),
    |text: String| text.lines().map(|line| line.parse().ok()).collect()
);

impl Tables<'_> {
    pub(super) fn add_events(&self, events: &[Event]) -> Result<()> {
        let rows = events.iter().enumerate().map(|(step, event)| {
            let Event {
                revision,
                time,
                action,
                group,
                key,
                members,
                identities,
            } = event;
            values![
                step, revision, time, action, group, key, members, identities
            ]
        });
        self.insert_rows(
            &format!("INSERT INTO gktp_history (step, {COLUMNS})"),
            &[],
            rows,
        )
    }

    pub(in crate::gms) fn events(
        &self,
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
                identities: row.take::<Option<_>>()?.unwrap_or_default(),
            })
        })
    }
}
