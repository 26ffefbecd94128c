//! The tables, and the steps from one format to the next.

use std::path::Path;

use super::engine::{Access, Engine, Transaction};
use super::tables::Tables;
use super::vault::Vault;
use crate::gms::{Error, Result};

/// Step `n` turns format `n` into format `n + 1`. A released step never changes.
/// Times are Unix seconds, durations seconds, and flags 0 or 1.
const MIGRATIONS: &[&[&str]] = &[FORMAT_1, FORMAT_2];

const FORMAT_1: &[&str] = &[
    "CREATE TABLE gktp_store (
        key_token BYTEA NOT NULL,
        revision BIGINT NOT NULL,
        rekey_on_leave BIGINT NOT NULL,
        lifetime BIGINT,
        notice BIGINT NOT NULL,
        overlap BIGINT NOT NULL)",
    "CREATE TABLE gktp_groups (
        id TEXT NOT NULL PRIMARY KEY,
        number BIGINT NOT NULL UNIQUE,
        is_temporary BIGINT NOT NULL,
        needs_gmk BIGINT NOT NULL,
        gateway BIGINT NOT NULL,
        members BIGINT NOT NULL,
        owner TEXT,
        owner_sent BIGINT,
        due BIGINT)",
    "CREATE INDEX gktp_groups_due ON gktp_groups (due) WHERE due IS NOT NULL",
    "CREATE TABLE gktp_members (
        group_number BIGINT NOT NULL,
        member TEXT NOT NULL,
        is_group BIGINT NOT NULL,
        joined_revision BIGINT NOT NULL,
        joined_time BIGINT NOT NULL,
        PRIMARY KEY (group_number, member))",
    "CREATE INDEX gktp_constituents ON gktp_members (member) WHERE is_group = 1",
    "CREATE TABLE gktp_regroupings (
        group_number BIGINT NOT NULL,
        temporary_group TEXT NOT NULL,
        PRIMARY KEY (group_number, temporary_group))",
    "CREATE INDEX gktp_regroupings_into ON gktp_regroupings (temporary_group)",
    "CREATE TABLE gktp_keys (
        id BIGINT NOT NULL PRIMARY KEY,
        group_id TEXT NOT NULL,
        rand BYTEA NOT NULL,
        activation BIGINT NOT NULL,
        expiry BIGINT,
        announced BIGINT NOT NULL,
        status TEXT NOT NULL,
        gateway BIGINT NOT NULL,
        made BIGINT NOT NULL,
        ended_revision BIGINT,
        ended_time BIGINT,
        retires BIGINT NOT NULL,
        sealed BYTEA)",
    "CREATE INDEX gktp_keys_of_group ON gktp_keys (group_id, retires)",
    "CREATE TABLE gktp_history (
        revision BIGINT NOT NULL,
        step BIGINT NOT NULL,
        happened BIGINT NOT NULL,
        action TEXT NOT NULL,
        group_id TEXT,
        key_id BIGINT,
        members BIGINT,
        PRIMARY KEY (revision, step))",
    "CREATE INDEX gktp_history_of_group ON gktp_history (group_id)",
];

const FORMAT_2: &[&str] = &[
    // One adopted key may serve several groups, and a key may rank later than its activation.
    "CREATE TABLE gktp_keys_2 (
        id BIGINT NOT NULL,
        group_id TEXT NOT NULL,
        rand BYTEA NOT NULL,
        activation BIGINT NOT NULL,
        expiry BIGINT,
        announced BIGINT NOT NULL,
        status TEXT NOT NULL,
        gateway BIGINT NOT NULL,
        made BIGINT NOT NULL,
        ended_revision BIGINT,
        ended_time BIGINT,
        retires BIGINT NOT NULL,
        sealed BYTEA,
        PRIMARY KEY (id, group_id))",
    "INSERT INTO gktp_keys_2 SELECT * FROM gktp_keys",
    "DROP TABLE gktp_keys",
    "ALTER TABLE gktp_keys_2 RENAME TO gktp_keys",
    "ALTER TABLE gktp_keys ADD COLUMN ranked BIGINT",
    "ALTER TABLE gktp_keys ADD COLUMN audience TEXT",
    "CREATE INDEX gktp_keys_of_group ON gktp_keys (group_id, retires)",
    "CREATE TABLE gktp_orders (
        group_id TEXT NOT NULL PRIMARY KEY,
        settled BIGINT NOT NULL,
        highest BIGINT NOT NULL)",
    // A key that was not announced took over when it was made. The others are settled at first use.
    "INSERT INTO gktp_orders SELECT group_id,
        MAX(CASE WHEN status = 'usable' AND announced = 0 AND retires <> 0 THEN activation ELSE 0 END),
        MAX(activation) FROM gktp_keys GROUP BY group_id",
    "ALTER TABLE gktp_groups ADD COLUMN since BIGINT",
    "UPDATE gktp_groups SET since = (SELECT settled FROM gktp_orders WHERE group_id = gktp_groups.id)",
    "CREATE INDEX gktp_groups_since ON gktp_groups (since)",
    "ALTER TABLE gktp_history ADD COLUMN identities TEXT",
    // A group's last event is looked up for each change to it.
    "DROP INDEX gktp_history_of_group",
    "CREATE INDEX gktp_history_of_group ON gktp_history (group_id, revision)",
    "ALTER TABLE gktp_store ADD COLUMN gms TEXT",
    // Counts the changes to `gms` and `gktp_domains`, so that a reader can keep a copy of them.
    "ALTER TABLE gktp_store ADD COLUMN remembered BIGINT NOT NULL DEFAULT 0",
    "CREATE TABLE gktp_domains (host TEXT NOT NULL PRIMARY KEY, kms TEXT)",
    "CREATE TABLE gktp_periods (kms TEXT NOT NULL PRIMARY KEY, began BIGINT NOT NULL)",
];

const FORMAT: i64 = MIGRATIONS.len() as i64;

/// Brings the database to the present format, and returns its key. Fails before it changes anything.
pub(super) fn prepare(engine: &dyn Engine, key_file: &Path, create: bool) -> Result<Vault> {
    let mut transaction = engine.begin(Access::Read)?;
    let mut format = known_format(&mut *transaction)?;
    if format < FORMAT {
        // Another process may be doing the same, so look again under the lock.
        drop(transaction);
        transaction = engine.begin(Access::Write)?;
        format = known_format(&mut *transaction)?;
    }
    let vault = match format {
        0 if create => Vault::read_or_create(key_file)?,
        0 => return Err(Error::NoStore),
        _ => Vault::read(key_file)?,
    };
    if format < FORMAT {
        for statement in MIGRATIONS[format as usize..].iter().copied().flatten() {
            transaction.query(statement, &[])?;
        }
        transaction.set_format(FORMAT)?;
    }
    let tables = Tables::new(transaction, &vault);
    if format == 0 {
        tables.initialise()?;
    }
    tables.check_key()?;
    if format == 1 {
        tables.note_members_domains()?;
    }
    tables.commit()?;
    Ok(vault)
}

/// Checked by every transaction: a newer gktp may have migrated the store since it was opened.
pub(super) fn known_format(transaction: &mut dyn Transaction) -> Result<i64> {
    match transaction.format()? {
        found @ 0..=FORMAT => Ok(found),
        ..0 => Err(Error::Damaged("its format version is negative".into())),
        found => Err(Error::NewerFormat {
            found,
            known: FORMAT,
        }),
    }
}
