//! The key store: groups, members and keys that outlive the process.

mod adopt;
mod change;
mod engine;
#[cfg(feature = "postgres")]
mod postgres;
mod schema;
mod sqlite;
mod tables;
#[cfg(test)]
mod tests;
mod update;
mod vault;
mod view;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::{fmt, fs, io};

use jiff::Timestamp;
use rand::CryptoRng;

pub use adopt::Adoption;
pub use change::Changes;
#[cfg(feature = "postgres")]
pub use postgres::PostgresUrl;
pub use tables::Event;
pub use view::{GroupStatus, KeyStatus};

use self::change::Change;
use self::engine::{Access, Engine};
use self::sqlite::Sqlite;
use self::tables::Tables;
use self::vault::Vault;
use self::view::View;

use super::{Distribution, Error, Issuer, Policy, Result};
use crate::Uri;
use crate::document::{GktpDocument, Group};
use crate::payload::KeyId;

/// Keeps a GMS's groups and keys, and runs the life cycle of the keys.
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
    /// Whoever waits for the changes, if they may give up.
    caller: Option<Weak<()>>,
    /// The source of new keys. Only tests have another.
    rng: fn() -> Box<dyn CryptoRng>,
}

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
            caller: None,
            rng: || Box::new(vault::system_rng()),
        })
    }

    /// The same store, but a change is not made if `caller` has been dropped when its turn comes.
    /// So one that was given up cannot undo what its caller has done since, here or on another node.
    #[cfg(feature = "server")]
    pub(crate) fn for_caller(&self, caller: &Arc<()>) -> Self {
        Self {
            engine: self.engine.clone(),
            vault: self.vault.clone(),
            caller: Some(Arc::downgrade(caller)),
            rng: self.rng,
        }
    }

    /// Stores group documents, all or none, at the time of `issuer`. Storing the same again changes
    /// nothing.
    ///
    /// A new group gets a key. When a member leaves, the keys of the group and of the temporary
    /// groups that it is part of change as the [`Policy`] says. A group with a member that `issuer`
    /// could not seal for is refused.
    pub fn update(&self, groups: &[Group], issuer: &Issuer<'_>) -> Result<Changes> {
        let groups = issuer.survey_groups(groups)?;
        self.change(issuer.at, |change| change.update(&groups))
    }

    /// Looks again for security gateways among the members of `groups`, and marks their keys. Call it
    /// when certificates have changed; it reads nothing unless one is a gateway's.
    pub fn find_gateways(&self, groups: &[Uri], issuer: &Issuer<'_>) -> Result<Changes> {
        if !issuer
            .ring
            .certificates()
            .any(|kms| kms.is_security_gateway())
        {
            return Ok(Changes::default());
        }
        self.change(issuer.at, |change| {
            groups
                .iter()
                .try_for_each(|id| change.find_gateway(id, issuer))
        })
    }

    /// Announces a group's next key, for `activation` or else after the policy's notice. An
    /// activation that has come makes it the current key at once.
    pub fn rotate(
        &self,
        group: &Uri,
        activation: Option<Timestamp>,
        now: Timestamp,
    ) -> Result<Changes> {
        self.change(now, |change| change.rotate(group, activation))
    }

    /// Revokes a key. It goes out again with its status bit cleared to those who had it, and if it
    /// was the current key, a new one takes over at once.
    pub fn revoke(&self, group: &Uri, key: KeyId, now: Timestamp) -> Result<Changes> {
        self.change(now, |change| change.revoke(group, key))
    }

    /// Announces successors for the keys that will soon expire. With a key lifetime, call it several
    /// times within the policy's notice; it is one indexed read when there is nothing to do.
    pub fn renew(&self, now: Timestamp) -> Result<Changes> {
        if self.begin(Access::Read)?.groups_due(now)?.is_empty() {
            return Ok(Changes::default());
        }
        self.change(now, |change| {
            change
                .tables
                .groups_due(now)?
                .iter()
                .try_for_each(|id| change.renew(id))
        })
    }

    /// Takes in the document of a temporary group that another GMS owns, keeping each GMK, GMK-ID and
    /// RAND, for the groups here that are regrouped into it.
    ///
    /// Pass each later document too, to follow rotations and revocations. An old one brings nothing
    /// back.
    pub fn adopt(
        &self,
        document: &GktpDocument,
        adoption: Adoption<'_>,
        now: Timestamp,
    ) -> Result<Changes> {
        self.change(now, |change| change.adopt(document, adoption))
    }

    /// Deletes a group and erases its keys; their IDs and its history stay. For a temporary group
    /// this is the tear-down (TS 24.481 6.3.15), which must come before a constituent is deleted.
    pub fn delete(&self, group: &Uri, now: Timestamp) -> Result<Changes> {
        self.change(now, |change| {
            let group = change.tables.group(group)?;
            change.delete(&group)
        })
    }

    /// As [`delete`](Self::delete), but refuses a group that is not temporary.
    pub fn tear_down(&self, group: &Uri, now: Timestamp) -> Result<Changes> {
        self.change(now, |change| match change.tables.group(group)? {
            group if group.temporary => change.delete(&group),
            group => Err(Error::NotTemporary(group.id)),
        })
    }

    /// Who gets which keys in each of `groups`, from one snapshot.
    ///
    /// A group whose last key expired before [`renew`](Self::renew) was called gets a new one first.
    pub fn distributions<'a>(
        &self,
        groups: impl IntoIterator<Item = &'a Uri>,
        now: Timestamp,
    ) -> Result<Vec<Distribution>> {
        let groups = Vec::from_iter(groups);
        self.view_with_keys(now, |view| {
            groups
                .iter()
                .map(|group| view.distribution(group, None))
                .collect()
        })
    }

    /// As [`distributions`](Self::distributions), for one member or constituent. The time it takes
    /// does not grow with the group.
    pub fn distribution_for(
        &self,
        group: &Uri,
        recipient: &Uri,
        now: Timestamp,
    ) -> Result<Distribution> {
        self.view_with_keys(now, |view| view.distribution(group, Some(recipient)))
    }

    /// The IDs of all groups, sorted.
    pub fn groups(&self) -> Result<Vec<Uri>> {
        self.begin(Access::Read)?.group_ids()
    }

    /// How a group and its keys stand.
    pub fn status(&self, group: &Uri, now: Timestamp) -> Result<GroupStatus> {
        View::new(&mut self.begin(Access::Read)?, now).status(group)
    }

    /// The changes after a revision (0 for all), oldest first, to one group or to any.
    pub fn history(&self, group: Option<&Uri>, after: i64) -> Result<Vec<Event>> {
        self.history_page(group, after, i64::MAX)
    }

    /// The start of the [history](Self::history): `length` events, and the rest of the last revision.
    pub(crate) fn history_page(
        &self,
        group: Option<&Uri>,
        after: i64,
        length: i64,
    ) -> Result<Vec<Event>> {
        self.begin(Access::Read)?.events(group, after, length)
    }

    /// The policy, which is kept in the store so that every process follows the same.
    pub fn policy(&self) -> Result<Policy> {
        let (_, policy) = self.begin(Access::Read)?.settings()?;
        Ok(policy)
    }

    /// Changes the policy.
    pub fn edit_policy(&self, now: Timestamp, edit: impl FnOnce(&mut Policy)) -> Result<()> {
        self.change(now, |change| change.set_policy(edit)).map(drop)
    }

    /// Reads the whole store and opens every key, to find damage before it matters.
    pub fn check(&self) -> Result<()> {
        self.engine.check()?;
        let mut tables = self.begin(Access::Read)?;
        for id in tables.group_ids()? {
            let group = tables.group(&id)?;
            tables.members(&group)?;
            tables.keys(&id, Timestamp::MIN)?;
        }
        Ok(())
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

    fn change(
        &self,
        now: Timestamp,
        apply: impl FnOnce(&mut Change<'_>) -> Result<()>,
    ) -> Result<Changes> {
        let tables = self.begin(Access::Write)?;
        if self.caller.as_ref().map(Weak::strong_count) == Some(0) {
            return Err(Error::Unavailable("the change was given up".into()));
        }
        let mut change = Change::new(tables, now, (self.rng)())?;
        apply(&mut change)?;
        change.commit()
    }

    fn view_with_keys<T>(
        &self,
        now: Timestamp,
        read: impl Fn(&mut View<'_, '_>) -> Result<T>,
    ) -> Result<T> {
        let mut tables = self.begin(Access::Read)?;
        let mut view = View::new(&mut tables, now);
        let (result, lapsed) = (read(&mut view)?, view.lapsed);
        drop(tables);
        if lapsed.is_empty() {
            return Ok(result);
        }
        self.change(now, |change| {
            lapsed.iter().try_for_each(|id| change.renew(id))
        })?;
        read(&mut View::new(&mut self.begin(Access::Read)?, now))
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}
