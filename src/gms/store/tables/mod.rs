//! The rows of the store as types. This module holds every query, and no policy.

mod history;
mod keys;
mod ledger;
#[cfg(feature = "server")]
mod pages;
mod remembered;

use std::cell::RefCell;

use super::engine::{Column, Row, Transaction, Value, values};
use super::vault::Vault;
use crate::gms::{Error, Policy, Result};

/// Rows to a statement where there are many: a server is a round trip away.
const ROWS_AT_ONCE: usize = 200;

pub(super) struct Tables<'a> {
    transaction: RefCell<Box<dyn Transaction + 'a>>,
    vault: &'a Vault,
}

impl<'a> Tables<'a> {
    pub(super) fn new(transaction: Box<dyn Transaction + 'a>, vault: &'a Vault) -> Self {
        let transaction = RefCell::new(transaction);
        Self { transaction, vault }
    }

    pub(super) fn commit(self) -> Result<()> {
        self.transaction.into_inner().commit()
    }

    pub(super) fn initialise(&self) -> Result<()> {
        let sql = "INSERT INTO gktp_store VALUES ($1, 0, 0, NULL, 0, 0, NULL, 0)";
        self.execute(sql, &values![self.vault.token()])?;
        self.write_policy(&Policy::default())
    }

    pub(super) fn check_key(&self) -> Result<()> {
        let token: Vec<u8> = self.only_row("SELECT key_token FROM gktp_store")?.take()?;
        self.vault.check(&token)
    }

    fn write_policy(&self, policy: &Policy) -> Result<()> {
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

    fn query(&self, sql: &str, parameters: &[Value]) -> Result<Vec<Vec<Value>>> {
        self.transaction.borrow_mut().query(sql, parameters)
    }

    fn only_row(&self, sql: &str) -> Result<Row> {
        let row = self.query(sql, &[])?.pop().map(Row::new);
        row.ok_or_else(|| Error::Damaged("its settings are gone".into()))
    }

    fn execute(&self, sql: &str, parameters: &[Value]) -> Result<()> {
        self.query(sql, parameters).map(drop)
    }

    fn select<T>(
        &self,
        sql: &str,
        parameters: &[Value],
        read: impl Fn(&mut Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let rows = self.query(sql, parameters)?.into_iter();
        rows.map(|row| read(&mut Row::new(row))).collect()
    }

    /// One column, sorted here because engines collate differently.
    fn sorted<T: Column + Ord>(&self, sql: &str, parameters: &[Value]) -> Result<Vec<T>> {
        let mut column = self.select(sql, parameters, Row::take)?;
        column.sort_unstable();
        Ok(column)
    }

    /// Runs `head` with as many rows after `VALUES` as fit, until all are in. Each row is `shared`
    /// followed by its own values.
    fn insert_rows<const N: usize>(
        &self,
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
