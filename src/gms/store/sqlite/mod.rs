//! The embedded engine: one SQLite file in write-ahead mode.

mod files;

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use rusqlite::types::{Assign, FromSql, ValueRef};
use rusqlite::{CachedStatement, Connection, ErrorCode, OpenFlags, ToSql};

use self::files::{Files, Stamp};
use super::engine::{Access, Engine, Transaction, Value, lock, unavailable};
use crate::gms::{Error, Result};

/// How long a writer waits for another process. Storing a million members takes a few seconds.
const PATIENCE: Duration = Duration::from_secs(60);
/// How long an erasure waits for readers to leave the write-ahead log, so that it can be emptied.
const LOG_PATIENCE: Duration = Duration::from_millis(100);
/// The least time between two tries by readers to empty the log.
const LOG_RETRY: Duration = Duration::from_millis(500);
/// "gktp", in the file's header.
const APPLICATION_ID: i32 = 0x676b_7470;

pub(super) struct Sqlite {
    path: PathBuf,
    files: Files,
    /// Connections that are not in use, each with the file's stamp when it last read.
    idle: Mutex<Vec<(Connection, Stamp)>>,
    /// The connection that empties the log. It stays open, so the side files stay too.
    checkpointer: Mutex<Connection>,
    /// When a reader last tried to empty the log.
    last_try: Mutex<Option<Instant>>,
    /// The highest revision that has been seen committed.
    revision: AtomicI64,
    /// This process's writers wait here in turn. SQLite's own lock would make them poll.
    writer: Mutex<()>,
}

impl Sqlite {
    pub(super) fn open(path: &Path, create: bool) -> Result<Self> {
        // An absolute path cannot be taken for `:memory:` or a `file:` URI.
        let path = std::path::absolute(path).map_err(unavailable)?;
        if create {
            create_private(&path).map_err(unavailable)?;
        }
        match fs::metadata(&path) {
            Ok(file) if file.is_file() => {}
            Ok(_) => return Err(unavailable("it is not a file")),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Err(Error::NoStore),
            Err(cause) => return Err(unavailable(cause)),
        }
        let connection = connect(&path)?;
        let is_foreign = "SELECT application_id <> ?1 AND EXISTS (SELECT 1 FROM sqlite_schema)
            FROM pragma_application_id";
        let is_foreign = connection.query_one(is_foreign, [APPLICATION_ID], |row| row.get(0));
        if is_foreign.map_err(classify)? {
            return Err(unavailable("it is the database of another program"));
        }
        if create && pragma::<i64>(&connection, "user_version")? == 0 {
            use_write_ahead_log(&connection)?;
        }
        // The first read in write-ahead mode makes the side files.
        pragma::<i64>(&connection, "user_version")?;
        Ok(Self {
            files: Files::note(&path).map_err(unavailable)?,
            path,
            idle: Mutex::default(),
            checkpointer: Mutex::new(connection),
            last_try: Mutex::default(),
            revision: AtomicI64::new(0),
            writer: Mutex::new(()),
        })
    }

    /// A connection to the files that were opened, with no page in its cache that may be out of date.
    fn connection(&self) -> Result<(Connection, Stamp)> {
        let stamp = self.files.check()?;
        let idle = lock(&self.idle).pop();
        let (connection, last_stamp) = match idle {
            Some(idle) => idle,
            None => (connect(&self.path)?, stamp),
        };
        if last_stamp != stamp {
            // SQLite keeps its cache if another program has written over the file.
            (connection.execute_batch("PRAGMA shrink_memory")).map_err(classify)?;
        }
        Ok((connection, stamp))
    }

    /// Moves the write-ahead log into the database and cuts it to nothing, because it holds earlier
    /// versions of pages, with the sealed values of deleted keys. A log with content would also hide
    /// the revision of a backup that is copied over the database. The caller holds `writer`.
    ///
    /// A failure loses nothing: the log stays valid, and a later transaction tries again.
    fn empty_log(&self, patience: Duration) {
        let connection = lock(&self.checkpointer);
        let checkpoint = || connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
        let _ = (connection.busy_timeout(patience)).and_then(|()| checkpoint());
    }

    /// Empties a log that a writer had to leave, in this process or another. It waits for nobody.
    fn empty_log_if_left(&self) {
        let Ok(mut last_try) = self.last_try.try_lock() else {
            return;
        };
        if last_try.is_none_or(|last| last.elapsed() >= LOG_RETRY) {
            *last_try = Some(Instant::now());
            if self.files.log_has_content()
                && self.files.check().is_ok()
                && let Ok(_writer) = self.writer.try_lock()
            {
                self.empty_log(Duration::ZERO);
            }
        }
    }
}

impl Engine for Sqlite {
    fn begin(&self, access: Access) -> Result<Box<dyn Transaction + '_>> {
        let writer = (access == Access::Write).then(|| lock(&self.writer));
        let seen = self.revision.load(Ordering::SeqCst);
        let mut transaction = SqliteTransaction {
            connection: Some(self.connection()?),
            engine: self,
            writer,
            log_patience: Duration::ZERO,
        };
        match access {
            Access::Read => transaction.query("BEGIN", &[])?,
            Access::Write => transaction.query("BEGIN IMMEDIATE", &[])?,
        };
        // A backup that is copied over the file leaves it the same file, but at an earlier revision.
        let revision = transaction.revision().unwrap_or(seen);
        if revision < seen || seen == i64::MAX {
            // Changes have been lost, so the refusal lasts even if the revision catches up.
            self.revision.store(i64::MAX, Ordering::SeqCst);
            return Err(files::lost(&self.path, "overwritten with an earlier state"));
        }
        self.revision.fetch_max(revision, Ordering::SeqCst);
        Ok(Box::new(transaction))
    }

    fn check(&self) -> Result<()> {
        self.files.check()?;
        match pragma::<String>(&connect(&self.path)?, "integrity_check")? {
            verdict if verdict == "ok" => Ok(()),
            verdict => Err(Error::Damaged(verdict.replace('\n', " "))),
        }
    }

    fn back_up(&self, to: &Path) -> Result<()> {
        self.files.check()?;
        let to = std::path::absolute(to).map_err(unavailable)?;
        let name = to
            .to_str()
            .ok_or_else(|| unavailable("the backup's name is not UTF-8"))?;
        connect(&self.path)?
            .execute("VACUUM INTO ?1", [name])
            .map_err(classify)?;
        use_write_ahead_log(&connect(&to)?)
    }
}

struct SqliteTransaction<'a> {
    /// Taken only when the transaction is dropped.
    connection: Option<(Connection, Stamp)>,
    engine: &'a Sqlite,
    writer: Option<MutexGuard<'a, ()>>,
    /// How long the commit waits for readers to leave the log.
    log_patience: Duration,
}

impl SqliteTransaction<'_> {
    fn connection(&self) -> &Connection {
        let (connection, _) = self
            .connection
            .as_ref()
            .expect("it is there until the drop");
        connection
    }

    /// None if there is no store yet, or its tables are damaged; the layers above report both.
    fn revision(&self) -> Option<i64> {
        let mut statement = self.prepare("SELECT revision FROM gktp_store").ok()?;
        statement.query_one([], |row| row.get(0)).ok()
    }

    fn prepare(&self, sql: &str) -> Result<CachedStatement<'_>> {
        self.connection().prepare_cached(sql).map_err(classify)
    }
}

impl Transaction for SqliteTransaction<'_> {
    fn query(&mut self, sql: &str, parameters: &[Value]) -> Result<Vec<Vec<Value>>> {
        // To SQLite `$2` is a name, and `?2` the second parameter.
        let mut statement = self.prepare(&sql.replace('$', "?"))?;
        let columns = statement.column_count();
        let rows = statement.query_map(rusqlite::params_from_iter(parameters), |row| {
            (0..columns).map(|index| row.get(index)).collect()
        });
        rows.and_then(Iterator::collect).map_err(classify)
    }

    fn format(&mut self) -> Result<i64> {
        let mut statement = self.prepare("PRAGMA user_version")?;
        statement.query_one([], |row| row.get(0)).map_err(classify)
    }

    fn set_format(&mut self, version: i64) -> Result<()> {
        let set = |name, value: i64| self.connection().pragma_update(None, name, value);
        set("application_id", APPLICATION_ID.into()).map_err(classify)?;
        set("user_version", version).map_err(classify)
    }

    fn note_erasure(&mut self) {
        self.log_patience = LOG_PATIENCE;
    }

    fn commit(mut self: Box<Self>) -> Result<()> {
        let (engine, revision) = (self.engine, self.revision().unwrap_or(0));
        self.query("COMMIT", &[])?;
        // The files may have gone during the transaction, and the change with them.
        engine.files.check()?;
        engine.revision.fetch_max(revision, Ordering::SeqCst);
        if self.writer.is_some() {
            engine.empty_log(self.log_patience);
        }
        Ok(())
    }
}

impl Drop for SqliteTransaction<'_> {
    fn drop(&mut self) {
        // If the rollback fails the connection is closed, and closing rolls back too.
        if self.connection().is_autocommit() || self.query("ROLLBACK", &[]).is_ok() {
            lock(&self.engine.idle).extend(self.connection.take());
            if self.writer.is_none() {
                self.engine.empty_log_if_left();
            }
        }
    }
}

fn connect(path: &Path) -> Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags).map_err(classify)?;
    connection.busy_timeout(PATIENCE).map_err(classify)?;
    connection.set_prepared_statement_cache_capacity(128);
    let settings = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = ON;
        PRAGMA trusted_schema = OFF; PRAGMA journal_size_limit = 16777216";
    connection.execute_batch(settings).map_err(classify)?;
    Ok(connection)
}

/// Turns on the write-ahead log, which lets readers work beside a writer. SQLite does not wait for
/// the lock that this needs, so it is tried in a loop.
fn use_write_ahead_log(connection: &Connection) -> Result<()> {
    let start = Instant::now();
    loop {
        // `query_one` runs the pragma to its end: it gives its row before it writes, and may then fail.
        match connection.query_one("PRAGMA journal_mode = WAL", [], |row| {
            row.get::<_, String>(0)
        }) {
            Ok(mode) if mode == "wal" => return Ok(()),
            Ok(_) => return Err(unavailable("its file system cannot hold a write-ahead log")),
            Err(cause)
                if cause.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                    && start.elapsed() < PATIENCE =>
            {
                thread::sleep(Duration::from_millis(5));
            }
            Err(cause) => return Err(classify(cause)),
        }
    }
}

/// Creates an empty file of mode 0600, because the member lists are confidential and not sealed.
/// SQLite gives its side files the same mode.
fn create_private(path: &Path) -> io::Result<()> {
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    let mut options = fs::File::options();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.open(path) {
        Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => Err(cause),
        _ => Ok(()),
    }
}

fn pragma<T: FromSql>(connection: &Connection, name: &str) -> Result<T> {
    connection
        .pragma_query_value(None, name, |row| row.get(0))
        .map_err(classify)
}

/// Sorts SQLite's errors into damage and passing failures. A `From` would put rusqlite into the API.
fn classify(cause: rusqlite::Error) -> Error {
    use ErrorCode::{ConstraintViolation, DatabaseCorrupt, NotADatabase, Unknown};
    match cause.sqlite_error_code() {
        // The SQL is fixed, so if it fails the tables are not as they were left.
        Some(DatabaseCorrupt | NotADatabase | ConstraintViolation | Unknown) | None => {
            Error::Damaged(cause.to_string())
        }
        Some(_) => unavailable(cause),
    }
}

impl ToSql for Value {
    fn to_sql(&self, to: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Null => to.assign_null(),
            Self::Integer(number) => number.to_sql(to),
            Self::Text(text) => text.to_sql(to),
            Self::Blob(octets) => octets.to_sql(to),
        }
    }
}

impl FromSql for Value {
    fn column_result(value: ValueRef<'_>) -> rusqlite::types::FromSqlResult<Self> {
        match value {
            ValueRef::Null => Ok(Self::Null),
            ValueRef::Text(_) => String::column_result(value).map(Self::Text),
            ValueRef::Blob(_) => Vec::column_result(value).map(Self::Blob),
            _ => i64::column_result(value).map(Self::Integer),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_ahead_log_is_waited_for_and_insisted_on() {
        assert!(use_write_ahead_log(&Connection::open_in_memory().unwrap()).is_err());

        let file = tempfile::NamedTempFile::new().unwrap();
        let [other, own] = [(); 2].map(|()| connect(file.path()).unwrap());
        other.execute_batch("BEGIN IMMEDIATE").unwrap();
        thread::spawn(move || {
            thread::sleep(Duration::from_millis(50));
            drop(other);
        });
        use_write_ahead_log(&own).unwrap();
    }
}
