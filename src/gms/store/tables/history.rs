//! The record of changes.

use serde::Deserialize;
use serde::de::IntoDeserializer;
use serde::de::value::{Error as NameError, StringDeserializer};

use super::Tables;
use crate::Uri;
use crate::gms::store::engine::{Column, Row, Value, stored_as, values};
use crate::gms::{Action, Event, Result};

/// All but `step` and `identities`.
const COLUMNS: &str = "revision, happened, action, group_id, key_id, members";
/// A page of the history ends at this many events, or once it names this many identities.
const PAGE_EVENTS: usize = 1000;
const PAGE_IDENTITIES: usize = 50_000;

/// An event's revision, and its step within that.
type Place = (i64, i64);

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
            &format!("INSERT INTO gktp_history (step, {COLUMNS}, identities)"),
            &[],
            rows,
        )
    }

    /// The events after one revision and up to another; unless `with_names`, naming no member.
    pub(in crate::gms) fn events(
        &self,
        group: Option<&Uri>,
        after: i64,
        last: i64,
        with_names: bool,
    ) -> Result<Vec<Event>> {
        let identities = match with_names {
            true => "identities",
            false => "CASE WHEN members IS NULL THEN identities END",
        };
        let (rows, parameters) = rows_after(group, values![after, last]);
        let sql = format!(
            "SELECT {COLUMNS}, {identities} {rows} AND revision <= $2 ORDER BY revision, step"
        );
        self.select(&sql, &parameters, read_event)
    }

    /// The next events after `place`, as many as fit in little memory, and the place of the last.
    pub(in crate::gms) fn events_after(
        &self,
        group: Option<&Uri>,
        (revision, step): Place,
    ) -> Result<(Vec<Event>, Option<Place>)> {
        let of_group = group.map_or("", |_| "AND group_id = $4");
        let query = |columns: &str, length: usize| {
            let sql = format!(
                "SELECT {columns} FROM gktp_history WHERE (revision, step) > ($1, $2) {of_group}
                 ORDER BY revision, step LIMIT $3"
            );
            let mut parameters = values![revision, step, length].to_vec();
            parameters.extend(group.map(Uri::to_value));
            (sql, parameters)
        };
        let (sql, parameters) = query("revision, step, members", PAGE_EVENTS);
        let mut page: Vec<(Place, Option<usize>)> =
            self.select(&sql, &parameters, |row: &mut Row| {
                Ok(((row.take()?, row.take()?), row.take()?))
            })?;
        let mut identities = 0_usize;
        page.retain(|(_, members)| {
            let has_room = identities < PAGE_IDENTITIES;
            identities = identities.saturating_add(members.unwrap_or_default());
            has_room
        });
        let (sql, parameters) = query(&format!("{COLUMNS}, identities"), page.len());
        let events = self.select(&sql, &parameters, read_event)?;
        Ok((events, page.last().map(|(place, _)| *place)))
    }

    /// The revision of a group's last event; none if the group does not exist.
    pub(in crate::gms) fn revision_of(&self, group: &Uri) -> Result<Option<i64>> {
        // With `=`, PostgreSQL might walk back through the events of all groups.
        let sql = "SELECT (SELECT revision FROM gktp_history WHERE group_id BETWEEN $1 AND $1
            ORDER BY group_id DESC, revision DESC LIMIT 1) FROM gktp_groups WHERE id = $1";
        let mut found = self.select(sql, &values![group], Row::take::<Option<_>>)?;
        Ok(found.pop().flatten())
    }
}

#[cfg(feature = "server")]
impl Tables<'_> {
    /// The revisions of the next `length` events, each with how many members it names in all.
    pub(in crate::gms) fn revision_sizes(
        &self,
        group: Option<&Uri>,
        after: i64,
        length: usize,
    ) -> Result<Vec<(i64, usize)>> {
        let (rows, parameters) = rows_after(group, values![after, length]);
        let sql = format!(
            "SELECT revision, CAST(COALESCE(SUM(members), 0) AS BIGINT) {rows} AND revision <=
                (SELECT MAX(revision) FROM (SELECT revision {rows} ORDER BY revision LIMIT $2) AS page)
             GROUP BY revision ORDER BY revision"
        );
        self.select(&sql, &parameters, |row| Ok((row.take()?, row.take()?)))
    }

    /// The events after a revision that name no group.
    pub(in crate::gms) fn events_of_whole(&self, after: i64) -> Result<Vec<Event>> {
        let sql = format!(
            "SELECT {COLUMNS}, identities FROM gktp_history
             WHERE group_id IS NULL AND revision > $1 ORDER BY revision, step"
        );
        self.select(&sql, &values![after], read_event)
    }
}

/// Selects the events after the revision `$1`, of one group or of any. `$2` is the caller's.
fn rows_after(group: Option<&Uri>, first: [Value; 2]) -> (String, Vec<Value>) {
    let of_group = group.map_or("", |_| "AND group_id = $3");
    let parameters = first.into_iter().chain(group.map(Uri::to_value));
    let rows = format!("FROM gktp_history WHERE revision > $1 {of_group}");
    (rows, parameters.collect())
}

fn read_event(row: &mut Row) -> Result<Event> {
    Ok(Event {
        revision: row.take()?,
        time: row.take()?,
        action: row.take()?,
        group: row.take()?,
        key: row.take()?,
        members: row.take()?,
        identities: row.take::<Option<_>>()?.unwrap_or_default(),
    })
}
