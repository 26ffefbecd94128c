//! The key store: groups, members and keys that outlive the process.

mod changes;
mod condition;
mod engine;
#[cfg(feature = "postgres")]
mod postgres;
mod reads;
mod review;
mod schema;
#[cfg(feature = "server")]
mod service;
mod sqlite;
mod tables;
#[cfg(test)]
mod tests;
mod vault;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, Weak};
use std::{fmt, fs, io};

use jiff::Timestamp;
use rand::CryptoRng;

#[cfg(feature = "postgres")]
pub use postgres::PostgresUrl;

pub(crate) use self::condition::Condition;
use self::engine::{Access, Engine};
use self::sqlite::Sqlite;
use self::tables::Tables;
use self::vault::Vault;

use super::{Changes, Error, Result};
use crate::kms::Remembered;
use crate::lifecycle::Change;

/// Keeps a GMS's groups and keys, and runs [their life cycle](crate::lifecycle) on them.
///
/// Each change is one transaction, and is durable when its method returns. Keys are handed out only
/// from what has been committed, so no document can carry a key that the store might lose. Threads
/// may share one `Store`, and processes one file. The methods block.
///
/// Nothing else in the process may open the store's files, not even to read them: on Unix, closing
/// a file drops SQLite's locks on it. [`back_up`](Self::back_up) makes a copy safely.
///
/// ```
/// # use gktp::{document::Group, kms::{LabKms, Schedule}, payload::Options};
/// use gktp::gms::{Issuer, Store};
/// # let (rng, now) = (&mut rand::rng(), "2026-09-21T14:00:00Z".parse()?);
/// # let uri = |name| format!("sip:{name}@example.org").parse::<gktp::Uri>().unwrap();
/// # let [gms, fire, alice, bob] = ["gms", "fire", "alice", "bob"].map(uri);
/// # let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
/// # let ring = kms.key_ring(&[gms.clone()], now, rng)?;
/// # let folder = tempfile::tempdir()?;
///
/// let store = Store::open_or_create(&folder.path().join("gms.db"), None)?;
/// let issuer = Issuer::new(&ring, &gms, now, Options::default())?;
/// store.update(&[Group::new(fire.clone(), [alice.clone(), bob])], &issuer)?;
///
/// // Bob leaves, so the group gets a new key.
/// let changes = store.update(&[Group::new(fire.clone(), [alice])], &issuer)?;
/// assert_eq!(changes.keys.len(), 1);
/// for issued in issuer.issue(store.distributions(&changes.groups, now)?, rng)? {
///     println!("{}", issued?.document().to_xml());
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Store {
    engine: Arc<dyn Engine>,
    vault: Arc<Vault>,
    remembered: Arc<Mutex<Option<Versioned<Remembered>>>>,
    /// Whoever waits for the changes, if they may give up.
    caller: Option<Weak<()>>,
    /// What must hold when a change has its turn.
    condition: Option<Arc<Condition>>,
    /// Whether each change is undone once its result is known.
    is_dry: bool,
    /// The source of new keys. Only tests have another.
    rng: fn() -> Box<dyn CryptoRng>,
}

/// A copy of something in the database, with the version that it had.
type Versioned<T> = (i64, Arc<T>);

impl Store {
    /// Opens the store in the file `path`, and migrates it if it has an older format.
    ///
    /// The store key is in `key_file`, by default [`default_key_file`](Self::default_key_file).
    pub fn open(path: &Path, key_file: Option<&Path>) -> Result<Self> {
        Self::open_file(path, key_file, false)
    }

    /// As [`open`](Self::open), but makes the store if there is none, and then its key likewise.
    ///
    /// Without a `key_file`, a key in the default place whose store is missing gives
    /// [`Error::StoreKey`]. The store has then been lost, and starting afresh would give every group a
    /// new GMK and forget every revocation. A `key_file` that is named may be one made beforehand.
    pub fn open_or_create(path: &Path, key_file: Option<&Path>) -> Result<Self> {
        Self::open_file(path, key_file, true)
    }

    /// Opens the store in a PostgreSQL database, which any number of nodes may share. Each needs a
    /// copy of the store key in `key_file`. Connections that are lost are made again as needed.
    #[cfg(feature = "postgres")]
    pub fn connect(url: &PostgresUrl, key_file: &Path) -> Result<Self> {
        Self::on_engine(Box::new(postgres::Postgres::new(url)?), key_file, false)
    }

    /// As [`open_or_create`](Self::open_or_create), in a PostgreSQL database.
    #[cfg(feature = "postgres")]
    pub fn connect_or_create(url: &PostgresUrl, key_file: &Path) -> Result<Self> {
        Self::on_engine(Box::new(postgres::Postgres::new(url)?), key_file, true)
    }

    /// `path` with `.key` appended.
    pub fn default_key_file(path: &Path) -> PathBuf {
        path.with_added_extension("key")
    }

    fn open_file(path: &Path, key_file: Option<&Path>, create: bool) -> Result<Self> {
        let beside = Self::default_key_file(path);
        // A store's file has content before its key is made. So the key is looked for first, and a
        // store that another process is making is taken neither for lost nor for emptied.
        if create && key_file.is_none() && beside.exists() && !path.exists() {
            return Err(Error::StoreKey {
                file: beside.display().to_string(),
                cause:
                    "is there, but its store is not; has the store been lost? Restore a backup, \
                    or remove the key to start with no groups and new GMKs"
                        .into(),
            });
        }
        if beside.exists() && fs::metadata(path).is_ok_and(|file| file.len() < 100) {
            return Err(Error::Damaged("the file has been emptied".into()));
        }
        let engine = Box::new(Sqlite::open(path, create)?);
        Self::on_engine(engine, key_file.unwrap_or(&beside), create)
    }

    fn on_engine(engine: Box<dyn Engine>, key_file: &Path, create: bool) -> Result<Self> {
        Ok(Self {
            vault: schema::prepare(&*engine, key_file, create)?.into(),
            engine: engine.into(),
            remembered: Arc::default(),
            caller: None,
            condition: None,
            is_dry: false,
            rng: || Box::new(vault::system_rng()),
        })
    }

    /// The same store, but each change is only tried: it tells what it would bring about, and leaves
    /// nothing behind. The keys that it names are never used.
    pub fn dry_run(&self) -> Self {
        Self {
            is_dry: true,
            ..self.handle()
        }
    }

    fn handle(&self) -> Self {
        Self {
            engine: self.engine.clone(),
            vault: self.vault.clone(),
            remembered: self.remembered.clone(),
            caller: self.caller.clone(),
            condition: self.condition.clone(),
            ..*self
        }
    }

    /// Writes a consistent copy to a new file, even while others use the store. The copy is a store
    /// under the same key.
    pub fn back_up(&self, to: &Path) -> Result<()> {
        let copy =
            |_: &fs::File, draft: &Path| self.engine.back_up(draft).map_err(io::Error::other);
        vault::create_durably(to, copy).map_err(|cause| {
            let failed = |cause| format!("cannot create {}: {cause}", to.display());
            cause
                .downcast()
                .unwrap_or_else(|cause| Error::Unavailable(failed(cause)))
        })
    }

    fn begin(&self, access: Access) -> Result<Tables<'_>> {
        let mut transaction = self.engine.begin(access)?;
        schema::known_format(&mut *transaction)?;
        Ok(Tables::new(transaction, &self.vault))
    }

    /// Runs `work` in a transaction of its own, and commits that if it succeeds.
    fn write<T>(&self, work: impl FnOnce(&mut Tables<'_>) -> Result<T>) -> Result<T> {
        let mut tables = self.begin(Access::Write)?;
        if self.caller.as_ref().map(Weak::strong_count) == Some(0) {
            return Err(Error::Unavailable("the change was given up".into()));
        }
        if let Some(condition) = &self.condition {
            condition.check(&tables)?;
        }
        let result = work(&mut tables)?;
        if !self.is_dry {
            if let Some(condition) = &self.condition {
                condition.note(&tables)?;
            }
            tables.commit()?;
        }
        Ok(result)
    }

    fn change(
        &self,
        now: Timestamp,
        apply: impl FnOnce(&mut Change<'_>) -> Result<()>,
    ) -> Result<Changes> {
        self.write(|tables| Change::run(tables, now, &mut (self.rng)(), |change| apply(change)))
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}
