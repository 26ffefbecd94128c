//! The rows of the store as types. This module holds every query, and no policy.

mod groups;
mod history;
mod keys;

pub(super) use groups::GroupRow;
pub use history::Event;

use super::engine::{Column, Row, Transaction, Value, values};
use super::vault::Vault;
use crate::gms::{Error, Policy, Result};

/// Rows to a statement where there are many: a server is a round trip away.
const ROWS_AT_ONCE: usize = 200;

pub(super) struct Tables<'a> {
    transaction: Box<dyn Transaction + 'a>,
    vault: &'a Vault,
}

impl<'a> Tables<'a> {
    pub(super) fn new(transaction: Box<dyn Transaction + 'a>, vault: &'a Vault) -> Self {
        Self { transaction, vault }
    }

    pub(super) fn commit(self) -> Result<()> {
        self.transaction.commit()
    }

    pub(super) fn initialise(&mut self) -> Result<()> {
        let sql = "INSERT INTO gktp_store VALUES ($1, 0, 0, NULL, 0, 0)";
        self.execute(sql, &values![self.vault.token()])?;
        self.set_policy(&Policy::default())
    }

    pub(super) fn check_key(&mut self) -> Result<()> {
        let token: Vec<u8> = self.only_row("SELECT key_token FROM gktp_store")?.take()?;
        self.vault.check(&token)
    }

    /// The revision of the last change, and the policy.
    pub(super) fn settings(&mut self) -> Result<(i64, Policy)> {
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

    pub(super) fn set_policy(&mut self, policy: &Policy) -> Result<()> {
        self.execute(
            "UPDATE gktp_store SET rekey_on_leave = $1, lifetime = $2, notice = $3, overlap = $4",
            &values![
                policy.rekey_on_leave,
                policy.lifetime,
                policy.notice,
                policy.overlap
            ],
        )
    }

    pub(super) fn set_revision(&mut self, revision: i64) -> Result<()> {
        self.execute("UPDATE gktp_store SET revision = $1", &values![revision])
    }

    fn only_row(&mut self, sql: &str) -> Result<Row> {
        let row = self.transaction.query(sql, &[])?.pop().map(Row::new);
        row.ok_or_else(|| Error::Damaged("its settings are gone".into()))
    }

    fn execute(&mut self, sql: &str, parameters: &[Value]) -> Result<()> {
        self.transaction.query(sql, parameters).map(drop)
    }

    fn select<T>(
        &mut self,
        sql: &str,
        parameters: &[Value],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let rows = self.transaction.query(sql, parameters)?.into_iter();
        rows.map(|row| read(&mut Row::new(row))).collect()
    }

    /// One column, sorted here because engines collate differently.
    fn sorted<T: Column + Ord>(&mut self, sql: &str, parameters: &[Value]) -> Result<Vec<T>> {
        let mut column = self.select(sql, parameters, Row::take)?;
        column.sort_unstable();
        Ok(column)
    }

    /// Runs `head` with as many rows after `VALUES` as fit, until all are in. Each row is `shared`
    /// followed by its own values.
    fn insert_rows<const N: usize>(
        &mut self,
        head: &str,
        shared: &[Value],
        rows: impl IntoIterator<Item = [Value; N]>,
    ) -> Result<()> {
        let mut rows = rows.into_iter().peekable();
        while rows.peek().is_some() {
            let mut parameters = shared.to_vec();
            parameters.extend(rows.by_ref().take(ROWS_AT_ONCE).flatten());
            let lead: String = (1..=shared.len()).map(|n| format!("${n}, ")).collect();
            let firsts = (shared.len() + 1..=parameters.len()).step_by(N);
            let tuples = firsts.map(|first| format!("({lead}{})", places(first, N)));
            let tuples = tuples.collect::<Vec<_>>().join(", ");
            self.execute(&format!("{head} VALUES {tuples}"), &parameters)?;
        }
        Ok(())
    }
}

/// `$first, …` for `count` parameters.
fn places(first: usize, count: usize) -> String {
    let places: Vec<_> = (first..first + count).map(|n| format!("${n}")).collect();
    places.join(", ")
}
