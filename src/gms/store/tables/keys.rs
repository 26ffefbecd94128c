//! Keys. Each is sealed together with its whole row, so none can be moved, revived or retimed.

use jiff::Timestamp;

use super::{Tables, places};
use crate::Uri;
use crate::crypto::sakke::Ssv;
use crate::gms::distribution::Moment;
use crate::gms::lifecycle::{Record, Status};
use crate::gms::store::engine::{Column, Row, Value, stored_as, values};
use crate::gms::store::vault::Vault;
use crate::gms::{Error, Result};
use crate::mikey::Rand;
use crate::payload::{Key, KeyId};

const COLUMNS: &str = "id, group_id, rand, activation, expiry, announced, status, gateway, made,
    ended_revision, ended_time, retires, sealed";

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

/// What the store knows under a GMK-ID.
pub(in crate::gms) struct KeyRow {
    pub(in crate::gms) group: Uri,
    pub(in crate::gms) status: Status,
    pub(in crate::gms) ended: Option<Moment>,
    /// None if the group was deleted. The row stays, so that the ID is never given out again.
    pub(in crate::gms) record: Option<Record>,
}

impl KeyRow {
    fn read(mut columns: Vec<Value>, vault: &Vault) -> Result<Self> {
        let sealed: Option<Vec<u8>> = Row::new(Vec::from_iter(columns.pop())).take()?;
        let secret = sealed.map(|sealed| vault.open(&sealed, &columns));
        let mut row = Row::new(columns);
        let (id, group, rand): (KeyId, Uri, _) = (row.take()?, row.take()?, row.take()?);
        let (activation, expiry, announced) = (row.take()?, row.take()?, row.take()?);
        let (status, gateway, made) = (row.take()?, row.take()?, row.take()?);
        let ended = (row.take::<Option<_>>()?.zip(row.take()?))
            .map(|(revision, time)| Moment { revision, time });
        let retires = row.take()?;
        let record = secret.map(|secret| {
            let value = secret.and_then(|secret| Ssv::from_bytes(&secret).ok());
            let altered = || Error::Damaged(format!("the key {id} of {group} has been altered"));
            let key = Key::new(id, value.ok_or_else(altered)?, rand);
            Ok::<_, Error>(Record {
                key,
                activation,
                expiry,
                announced,
                status,
                gateway,
                made,
                ended,
                retires,
            })
        });
        let record = record.transpose()?;
        Ok(Self {
            group,
            status,
            ended,
            record,
        })
    }
}

impl Tables<'_> {
    pub(in crate::gms) fn key(&mut self, id: KeyId) -> Result<Option<KeyRow>> {
        Ok(self.key_rows("id = $1", &values![id])?.pop())
    }

    /// The keys of a group that are in its documents at `now`; with `Timestamp::MIN`, all.
    pub(in crate::gms) fn keys(&mut self, group: &Uri, now: Timestamp) -> Result<Vec<Record>> {
        let rows = self.key_rows("group_id = $1 AND retires > $2", &values![group, now])?;
        Ok(rows.into_iter().filter_map(|row| row.record).collect())
    }

    pub(in crate::gms) fn save_key(&mut self, group: &Uri, record: &Record) -> Result<()> {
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
        ]);
        row.push(self.vault.seal(key.value().expose(), &row).to_value());
        self.execute("DELETE FROM gktp_keys WHERE id = $1", &row[..1])?;
        let places = places(1, row.len());
        self.execute(
            &format!("INSERT INTO gktp_keys ({COLUMNS}) VALUES ({places})"),
            &row,
        )
    }

    pub(in crate::gms) fn erase_keys(&mut self, group: &Uri) -> Result<()> {
        let sql = "UPDATE gktp_keys SET sealed = NULL, retires = 0 WHERE group_id = $1";
        self.execute(sql, &values![group])
    }

    fn key_rows(&mut self, condition: &str, parameters: &[Value]) -> Result<Vec<KeyRow>> {
        let sql = format!("SELECT {COLUMNS} FROM gktp_keys WHERE {condition}");
        let rows = self.transaction.query(&sql, parameters)?.into_iter();
        rows.map(|row| KeyRow::read(row, self.vault)).collect()
    }
}
