//! What the store asks of a database. The queries and the logic are the same for every engine.
//!
//! The SQL keeps to what SQLite and PostgreSQL share: parameters `$1`, `$2`, …, and the column types
//! `BIGINT`, `TEXT` and `BYTEA`. Every number that a query returns is a `BIGINT`.

use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::{SignedDuration, Timestamp};

use crate::Uri;
use crate::gms::{Error, Result};
use crate::payload::KeyId;

/// A database. Its failures are [`Error::Unavailable`] or [`Error::Damaged`].
pub(super) trait Engine: Send + Sync {
    fn begin(&self, access: Access) -> Result<Box<dyn Transaction + '_>>;

    /// Looks for damage to pages and indexes. A database server sees to that itself.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    /// Writes a consistent copy into the empty file `to`.
    fn back_up(&self, _to: &Path) -> Result<()> {
        let cause = "a database server is backed up with its own tools";
        Err(Error::Unavailable(cause.into()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Access {
    /// Sees one snapshot, which holds every commit that returned before it began.
    Read,
    /// Waits until no other writer is at work, in any process or on any node, and sees all of theirs.
    Write,
}

/// Rolls back when it is dropped.
pub(super) trait Transaction {
    /// Runs one statement of any kind, and returns its rows.
    fn query(&mut self, sql: &str, parameters: &[Value]) -> Result<Vec<Vec<Value>>>;

    /// The format version; 0 if there is no store yet.
    fn format(&mut self) -> Result<i64>;

    fn set_format(&mut self, version: i64) -> Result<()>;

    /// Notes that sealed values are erased, so that the commit takes pains to leave no copy.
    fn note_erasure(&mut self) {}

    /// Returns once the changes would survive a loss of power.
    fn commit(self: Box<Self>) -> Result<()>;
}

/// Locks `mutex` even if a thread panicked with it. The engines guard nothing that a panic can spoil.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn unavailable(cause: impl ToString) -> Error {
    Error::Unavailable(cause.to_string())
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Value {
    Null,
    Integer(i64),
    Text(String),
    Blob(Vec<u8>),
}

/// A type that a column can hold.
pub(super) trait Column: Sized {
    fn to_value(&self) -> Value;
    fn from_value(value: Value) -> Option<Self>;
}

/// The parameters of a statement, from anything that is a [`Column`].
macro_rules! values {
    ($($value:expr),* $(,)?) => {
        [$({
            use $crate::gms::store::engine::Column as _;
            $value.to_value()
        }),*]
    };
}
pub(super) use values;

/// The columns of a row, taken from left to right.
pub(super) struct Row(std::vec::IntoIter<Value>);

impl Row {
    pub(super) fn new(values: Vec<Value>) -> Self {
        Self(values.into_iter())
    }

    pub(super) fn take<T: Column>(&mut self) -> Result<T> {
        let value = self.0.next().and_then(T::from_value);
        value.ok_or_else(|| Error::Damaged("a row holds a value that gktp never writes".into()))
    }
}

/// Implements [`Column`] for a type that is stored as one variant of [`Value`].
macro_rules! stored_as {
    ($type:ty, $variant:ident, $to:expr, $from:expr) => {
        impl Column for $type {
            fn to_value(&self) -> Value {
                let to: fn(&Self) -> _ = $to;
                Value::$variant(to(self))
            }

            fn from_value(value: Value) -> Option<Self> {
                let from: fn(_) -> Option<Self> = $from;
                match value {
                    Value::$variant(stored) => from(stored),
                    _ => None,
                }
            }
        }
    };
}
pub(super) use stored_as;

stored_as!(i64, Integer, |&n| n, Some);
stored_as!(bool, Integer, |&flag| flag.into(), |n: i64| Some(n != 0));
stored_as!(usize, Integer, |&n| n as i64, |n: i64| n.try_into().ok());
stored_as!(Vec<u8>, Blob, Vec::clone, Some);
stored_as!(Uri, Text, Uri::to_string, |text: String| text.parse().ok());
stored_as!(Timestamp, Integer, |time| time.as_second(), |n| {
    Timestamp::from_second(n).ok()
});
stored_as!(SignedDuration, Integer, |d| d.as_secs(), |n| Some(
    SignedDuration::from_secs(n)
));
stored_as!(KeyId, Integer, |&id| u32::from(id).into(), |n: i64| {
    u32::try_from(n).ok()?.try_into().ok()
});

impl<T: Column> Column for Option<T> {
    fn to_value(&self) -> Value {
        self.as_ref().map_or(Value::Null, T::to_value)
    }

    fn from_value(value: Value) -> Option<Self> {
        match value {
            Value::Null => Some(None),
            value => T::from_value(value).map(Some),
        }
    }
}
