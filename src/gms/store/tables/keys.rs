//! Keys. Each is sealed together with its whole row, so none can be moved, revived or retimed.

use super::{Tables, places};
use crate::Uri;
use crate::crypto::sakke::Ssv;
use crate::gms::store::engine::{Column, Row, Value, stored_as, values};
use crate::gms::store::vault::Vault;
use crate::gms::{Error, Result};
use crate::lifecycle::{Audience, KeyRow, Moment, Record, Remains, Status};
use crate::mikey::Rand;
use crate::payload::{Key, KeyId};

const COLUMNS: &str = "id, group_id, rand, activation, expiry, announced, status, gateway, made,
    ended_revision, ended_time, retires, ranked, audience, sealed";

const STATUSES: [(Status, &str); 3] = [
    (Status::Usable, "usable"),
    (Status::Withdrawn, "withdrawn"),
    (Status::Revoked, "revoked"),
];

stored_as!(
    Status,
    Text,
    |&status| STATUSES[status as usize].1.into(),
    |text: String| {
        STATUSES
            .into_iter()
            .find_map(|(status, name)| (name == text).then_some(status))
    }
);
stored_as!(Rand, Blob, |rand| rand.as_bytes().into(), |octets: Vec<
    u8,
>| {
    Rand::from_bytes(&octets).ok()
});

/// The columns that a key is sealed with. Format 1 had no rank and no audience, so where both are
/// empty they are left out.
fn bound(columns: &[Value]) -> &[Value] {
    let empty = [Value::Null, Value::Null];
    columns.strip_suffix(&empty).unwrap_or(columns)
}

fn read_key(mut columns: Vec<Value>, vault: &Vault) -> Result<(Uri, KeyRow)> {
    let sealed: Option<Vec<u8>> = Row::new(Vec::from_iter(columns.pop())).take()?;
    let secret = sealed.map(|sealed| vault.open(&sealed, bound(&columns)));
    let mut row = Row::new(columns);
    let (id, group, rand): (KeyId, Uri, _) = (row.take()?, row.take()?, row.take()?);
    let (activation, expiry, announced) = (row.take()?, row.take()?, row.take()?);
    let (status, gateway, made) = (row.take()?, row.take()?, row.take()?);
    let ended = (row.take::<Option<_>>()?.zip(row.take()?))
        .map(|(revision, time)| Moment { revision, time });
    let (retires, rank): (_, Option<_>) = (row.take()?, row.take()?);
    let audience = Audience(row.take::<Option<Vec<Uri>>>()?.map(FromIterator::from_iter));
    let Some(secret) = secret else {
        return Ok((group, KeyRow::Erased(Remains { id, rand, status })));
    };
    let value = secret.and_then(|secret| Ssv::from_bytes(&secret).ok());
    let altered = || Error::Damaged(format!("the key {id} of {group} has been altered"));
    let record = Record {
        key: Key::new(id, value.ok_or_else(altered)?, rand),
        activation,
        rank: rank.unwrap_or(activation),
        expiry,
        announced,
        status,
        gateway,
        made,
        ended,
        retires,
        audience,
    };
    Ok((group, KeyRow::Kept(record)))
}

impl Tables<'_> {
    pub(super) fn write_key(&self, group: &Uri, record: &Record) -> Result<()> {
        let (key, ended) = (&record.key, record.ended);
        let (ended_revision, ended_time) = ended.map(|end| (end.revision, end.time)).unzip();
        let mut row = Vec::from(values![
            key.id(),
            group,
            key.rand(),
            record.activation,
            record.expiry,
            record.announced,
            record.status,
            record.gateway,
            record.made,
            ended_revision,
            ended_time,
            record.retires,
            Some(record.rank).filter(|&rank| rank != record.activation),
            record.audience.0.clone().map(Vec::from_iter),
        ]);
        row.push(
            self.vault
                .seal(key.value().expose(), bound(&row))
                .to_value(),
        );
        self.execute(
            "DELETE FROM gktp_keys WHERE id = $1 AND group_id = $2",
            &row[..2],
        )?;
        let places = places(1, row.len());
        self.execute(
            &format!("INSERT INTO gktp_keys ({COLUMNS}) VALUES ({places})"),
            &row,
        )
    }

    pub(super) fn erase_keys(&self, group: &Uri) -> Result<()> {
        self.transaction.borrow_mut().note_erasure();
        let sql = "UPDATE gktp_keys SET sealed = NULL, retires = 0 WHERE group_id = $1";
        self.execute(sql, &values![group])
    }

    /// No key is opened, so nothing vouches for these rows. They must decide nobody's access.
    #[cfg(feature = "server")]
    pub(in crate::gms) fn usable_keys(
        &self,
        now: jiff::Timestamp,
    ) -> Result<Vec<(KeyId, Option<Uri>)>> {
        let sql = "SELECT id, CASE WHEN announced = 1 AND activation > $1 THEN group_id END
            FROM gktp_keys WHERE retires > $1 AND status = $2 AND sealed IS NOT NULL";
        let read = |row: &mut Row| Ok((row.take()?, row.take()?));
        self.select(sql, &values![now, Status::Usable], read)
    }

    pub(super) fn key_rows(
        &self,
        condition: &str,
        parameters: &[Value],
    ) -> Result<Vec<(Uri, KeyRow)>> {
        let sql = format!("SELECT {COLUMNS} FROM gktp_keys WHERE {condition}");
        let rows = self.query(&sql, parameters)?.into_iter();
        rows.map(|row| read_key(row, self.vault)).collect()
    }
}
