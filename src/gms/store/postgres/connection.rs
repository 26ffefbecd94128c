//! One blocking connection, on which no call waits for ever.

use std::collections::HashMap;
use std::error::Error as _;
use std::time::Duration;

use tokio::runtime::{self, Runtime};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Config, Row, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::gms::store::engine::{Value, unavailable};
use crate::gms::{Error, Result};

/// The wait for a statement. It outlasts the server's `lock_timeout`, whose error says more.
const PATIENCE: Duration = Duration::from_secs(70);
/// The most prepared statements kept. An insert is a new statement for each number of rows.
const MAX_STATEMENTS: usize = 128;

/// The server ends the session of a node that froze or vanished in the middle of a change, before
/// those who wait for its lock give up. Commits are durable whatever the database's default is.
const SETTINGS: &str = "
    SET idle_in_transaction_session_timeout = '20s';
    SET lock_timeout = '60s';
    SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') = 'off'";

pub(super) struct Connection {
    client: Client,
    statements: HashMap<String, Statement>,
    driver: Driver,
}

impl Connection {
    /// `patience` is for the whole of connecting, with TLS and authentication.
    pub(super) fn open(
        config: &Config,
        tls: MakeRustlsConnect,
        patience: Duration,
    ) -> Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build();
        let mut driver = Driver(Some(runtime.map_err(unavailable)?));
        let client = driver.run(patience, async {
            let (client, socket) = config.connect(tls).await?;
            let encoding = socket.parameter("server_encoding");
            let holds_any_text = matches!(encoding, Some("UTF8" | "SQL_ASCII"));
            tokio::spawn(socket);
            client.batch_execute(SETTINGS).await?;
            Ok(holds_any_text.then_some(client))
        })?;
        Ok(Self {
            client: client.ok_or_else(|| unavailable("the database's encoding is not UTF8"))?,
            statements: HashMap::new(),
            driver,
        })
    }

    /// Runs a `BEGIN`. That waits for no lock, so a host that outlasts `patience` has gone silent.
    pub(super) fn begin(&mut self, sql: &str, patience: Duration) -> Result<()> {
        self.driver.run(patience, self.client.batch_execute(sql))
    }

    /// Runs statements that have no parameters, in one round trip.
    pub(super) fn batch(&mut self, sql: &str) -> Result<()> {
        self.driver.run(PATIENCE, self.client.batch_execute(sql))
    }

    pub(super) fn query(&mut self, sql: &str, values: &[Value]) -> Result<Vec<Vec<Value>>> {
        let statement = self.prepare(sql)?;
        let parameters = Vec::from_iter(values.iter().zip(statement.params()).map(parameter));
        self.driver.run(PATIENCE, async {
            let rows = self.client.query(&statement, &parameters).await?;
            rows.iter().map(columns).collect()
        })
    }

    fn prepare(&mut self, sql: &str) -> Result<Statement> {
        if let Some(statement) = self.statements.get(sql) {
            return Ok(statement.clone());
        }
        if self.statements.len() == MAX_STATEMENTS {
            self.statements.clear();
        }
        let statement = self.driver.run(PATIENCE, self.client.prepare(sql))?;
        self.statements.insert(sql.to_owned(), statement.clone());
        Ok(statement)
    }
}

/// Drives the socket on the calling thread. Empty once the connection has been given up.
struct Driver(Option<Runtime>);

impl Driver {
    fn run<T>(
        &mut self,
        patience: Duration,
        call: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        let silent = || unavailable("the database does not answer");
        let runtime = self.0.as_ref().ok_or_else(silent)?;
        match runtime.block_on(async { tokio::time::timeout(patience, call).await }) {
            Ok(result) => result.map_err(classify),
            Err(_) => {
                self.close();
                Err(silent())
            }
        }
    }

    /// Closes the socket. Simply dropping the runtime would panic on a thread that runs async tasks.
    fn close(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.close();
    }
}

fn parameter<'a>((value, kind): (&'a Value, &Type)) -> &'a (dyn ToSql + Sync) {
    match (value, kind) {
        (Value::Integer(number), _) => number,
        (Value::Text(text), _) => text,
        (Value::Blob(octets), _) => octets,
        (Value::Null, &Type::TEXT) => &None::<&str>,
        (Value::Null, &Type::BYTEA) => &None::<&[u8]>,
        (Value::Null, _) => &None::<i64>,
    }
}

fn columns(row: &Row) -> Result<Vec<Value>, tokio_postgres::Error> {
    let column = |index: usize| {
        let value = match *row.columns()[index].type_() {
            Type::TEXT => row.try_get::<_, Option<_>>(index)?.map(Value::Text),
            Type::BYTEA => row.try_get::<_, Option<_>>(index)?.map(Value::Blob),
            _ => row.try_get::<_, Option<_>>(index)?.map(Value::Integer),
        };
        Ok(value.unwrap_or(Value::Null))
    };
    (0..row.len()).map(column).collect()
}

fn classify(error: tokio_postgres::Error) -> Error {
    // The SQL is fixed, so these mean that the tables are not as they were left.
    const DAMAGE: [SqlState; 6] = [
        SqlState::UNDEFINED_TABLE,
        SqlState::UNDEFINED_COLUMN,
        SqlState::UNIQUE_VIOLATION,
        SqlState::NOT_NULL_VIOLATION,
        SqlState::DATA_CORRUPTED,
        SqlState::INDEX_CORRUPTED,
    ];
    // Only the message is kept: the server's detail may quote a row.
    match error.as_db_error() {
        Some(refusal) if DAMAGE.contains(refusal.code()) => {
            Error::Damaged(refusal.message().into())
        }
        Some(refusal) => unavailable(refusal.message()),
        None => explain(&error),
    }
}

/// The driver's errors name their cause only as their source.
pub(super) fn explain(error: &tokio_postgres::Error) -> Error {
    match error.source() {
        Some(cause) => unavailable(format_args!("{error}: {cause}")),
        None => unavailable(error),
    }
}
