//! The shared engine: a PostgreSQL database that several nodes use at once.
//!
//! Writers take turns under one advisory lock, and readers see a snapshot, just as on SQLite. No node
//! keeps anything of the store in memory, so what one has committed the next read on any other sees.

mod connection;
mod hosts;
mod url;

use std::sync::Mutex;
use std::sync::MutexGuard;
use std::sync::atomic::{AtomicBool, Ordering};

pub use self::url::PostgresUrl;

use self::connection::Connection;
use self::hosts::Hosts;
use super::engine::{Access, Engine, Row, Transaction, Value, lock};
use crate::gms::Result;

/// Takes the writers' lock, whose number spells "gktp".
/// The lock ends with the transaction, and so with a node that dies.
const TAKE_TURN: &str = "SELECT pg_advisory_xact_lock(1735095408)";

pub(super) struct Postgres {
    hosts: Hosts,
    idle: Mutex<Vec<Connection>>,
    /// This process's writers wait here in turn, so that they hold no connection meanwhile.
    writer: Mutex<()>,
    /// Whether the tables have been seen, which saves each transaction a look into the catalogue.
    has_tables: AtomicBool,
}

impl Postgres {
    pub(super) fn new(url: &PostgresUrl) -> Result<Self> {
        Ok(Self {
            hosts: Hosts::new(url)?,
            idle: Mutex::default(),
            writer: Mutex::default(),
            has_tables: AtomicBool::new(false),
        })
    }

    /// A connection on which `begin` has succeeded.
    fn connection(&self, begin: &str) -> Result<Connection> {
        let idle = lock(&self.idle).pop();
        if let Some(mut connection) = idle {
            if connection.begin(begin, self.hosts.patience()).is_ok() {
                return Ok(connection);
            }
            // The server has restarted, moved or gone silent, so the others are dead too.
            lock(&self.idle).clear();
        }
        let mut connection = self.hosts.connect()?;
        connection.begin(begin, self.hosts.patience())?;
        Ok(connection)
    }
}

impl Engine for Postgres {
    fn begin(&self, access: Access) -> Result<Box<dyn Transaction + '_>> {
        let writer = (access == Access::Write).then(|| lock(&self.writer));
        let connection = self.connection(match access {
            Access::Read => "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
            // A snapshot would date from before the wait for the lock, and miss the last writer.
            Access::Write => "BEGIN ISOLATION LEVEL READ COMMITTED",
        })?;
        let mut transaction = PostgresTransaction {
            engine: self,
            connection: Some(connection),
            is_open: true,
            _writer: writer,
        };
        if access == Access::Write {
            transaction.connection().batch(TAKE_TURN)?;
        }
        Ok(Box::new(transaction))
    }
}

struct PostgresTransaction<'a> {
    engine: &'a Postgres,
    /// Taken only when the transaction is dropped.
    connection: Option<Connection>,
    is_open: bool,
    _writer: Option<MutexGuard<'a, ()>>,
}

impl PostgresTransaction<'_> {
    fn connection(&mut self) -> &mut Connection {
        self.connection
            .as_mut()
            .expect("it is there until the drop")
    }

    /// The one number that `sql` selects, or 0 if it selects no row.
    fn number(&mut self, sql: &str) -> Result<i64> {
        let row = self.query(sql, &[])?.pop();
        row.map_or(Ok(0), |row| Row::new(row).take())
    }

    fn has_tables(&mut self) -> Result<bool> {
        let sql = "SELECT count(*) FROM pg_catalog.pg_tables
            WHERE tablename = 'gktp_format' AND schemaname = ANY (current_schemas(false))";
        if !self.engine.has_tables.load(Ordering::Relaxed) && self.number(sql)? == 0 {
            return Ok(false);
        }
        self.engine.has_tables.store(true, Ordering::Relaxed);
        Ok(true)
    }
}

impl Transaction for PostgresTransaction<'_> {
    fn query(&mut self, sql: &str, parameters: &[Value]) -> Result<Vec<Vec<Value>>> {
        self.connection().query(sql, parameters)
    }

    fn format(&mut self) -> Result<i64> {
        match self.has_tables()? {
            true => self.number("SELECT version FROM gktp_format"),
            false => Ok(0),
        }
    }

    fn set_format(&mut self, version: i64) -> Result<()> {
        self.connection().batch(&format!(
            "CREATE TABLE IF NOT EXISTS gktp_format (version BIGINT NOT NULL);
             DELETE FROM gktp_format; INSERT INTO gktp_format VALUES ({version})"
        ))
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        // After a failed statement, COMMIT alone would roll back and report success.
        self.connection().batch("SELECT; COMMIT")?;
        self.is_open = false;
        Ok(())
    }
}

impl Drop for PostgresTransaction<'_> {
    fn drop(&mut self) {
        // If the rollback fails the connection is closed, and closing rolls back too.
        if !self.is_open || self.connection().batch("ROLLBACK").is_ok() {
            lock(&self.engine.idle).extend(self.connection.take());
        }
    }
}
