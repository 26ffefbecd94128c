//! The life cycle for a GMS that has a database of its own.

use jiff::Timestamp;
use rand::CryptoRng;
use zeroize::Zeroizing;

use super::adopt::Adoption;
use super::change::{Change, Changes};
use super::distribution::Distribution;
use super::ledger::Ledger;
use super::memory::Memory;
use super::policy::Policy;
use super::status::GroupStatus;
use super::view::View;
use crate::Uri;
use crate::base::saved::Format;
use crate::document::{GktpDocument, Group};
use crate::error::{Error, Result};
use crate::payload::KeyId;

const FORMAT: Format<'_> = Format {
    format: "gktp life cycle",
    version: 1,
};

/// A GMS's groups and keys in memory, for a caller that keeps them itself.
///
/// A method that takes `&mut self` may change the state, and leaves it as it was when it fails.
/// **[`save`](Self::save) it durably before a document leaves**, or radios may hold a key that the
/// GMS has lost. `examples/own_database.rs` shows the whole round.
///
/// ```
/// use gktp::document::Group;
/// use gktp::lifecycle::Lifecycle;
/// # let (rng, now) = (&mut rand::rng(), jiff::Timestamp::now());
/// # let uri = |name| format!("sip:{name}@example.org").parse::<gktp::Uri>().unwrap();
/// # let [fire, alice, bob] = ["fire", "alice", "bob"].map(uri);
///
/// let mut keys = Lifecycle::default();
/// keys.update(&[Group::new(fire.clone(), [alice.clone(), bob.clone()])], now, rng)?;
/// let saved = keys.save();
///
/// // Bob leaves, so the group gets a new key.
/// let mut keys = Lifecycle::restore(&saved)?;
/// let changes = keys.update(&[Group::new(fire.clone(), [alice])], now, rng)?;
/// assert_eq!((&changes.left[&fire], changes.keys.len()), (&vec![bob], 1));
/// # Ok::<(), gktp::gms::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Lifecycle(Memory);

impl Lifecycle {
    /// The life cycle that was [saved](Self::save).
    pub fn restore(saved: &[u8]) -> Result<Self> {
        let mut memory: Memory = FORMAT.read(saved).map_err(Error::Saved)?;
        memory.settings()?.1.check()?;
        memory.index();
        Ok(Self(memory))
    }

    /// The whole state, in a form that every later version restores. **The keys are in the clear.**
    pub fn save(&self) -> Zeroizing<Vec<u8>> {
        FORMAT.write(&self.0)
    }

    /// Takes in group documents, all or none. Giving the same again changes nothing.
    ///
    /// A new group gets a key. When a member leaves, the keys of the group and of the temporary
    /// groups that it is part of change as the [`Policy`] says. A document with a list that cannot
    /// be read, such as an `<external>` one, removes nobody.
    pub fn update(
        &mut self,
        groups: &[Group],
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.update(groups, &|_| None))
    }

    /// Does only that part of an [`update`](Self::update) which takes access away. Nothing in the
    /// documents makes it fail, so call it when they are refused.
    pub fn remove_leavers(
        &mut self,
        groups: &[Group],
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.remove_leavers(groups))
    }

    /// Removes members or constituents by name.
    pub fn remove(
        &mut self,
        group: &Uri,
        members: &[Uri],
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.remove(group, members))
    }

    /// Announces a group's next key, for `activation` or else after the policy's notice. An
    /// activation that has come makes it the current key at once.
    pub fn rotate(
        &mut self,
        group: &Uri,
        activation: Option<Timestamp>,
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.rotate(group, activation))
    }

    /// [Rotates](Self::rotate) every group whose keys are made here, all or none.
    pub fn rotate_all(
        &mut self,
        activation: Option<Timestamp>,
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.rotate_all(activation))
    }

    /// Revokes a key. It goes out again with its status bit cleared to those who had it, and if it
    /// was the current key, a new one takes over at once.
    pub fn revoke(
        &mut self,
        group: &Uri,
        key: KeyId,
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.revoke(group, key))
    }

    /// [Revokes](Self::revoke) the current key.
    pub fn revoke_current(
        &mut self,
        group: &Uri,
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.revoke_current(group))
    }

    /// Announces successors for the keys that will soon expire, and mends what a clock that has gone
    /// back left behind. Call it several times within the policy's notice.
    pub fn renew(&mut self, now: Timestamp, rng: &mut impl CryptoRng) -> Result<Changes> {
        self.change(now, rng, |change| change.renew_due())
    }

    /// Takes in the document of a temporary group that another GMS owns, keeping each GMK, GMK-ID
    /// and RAND, for the groups here that are regrouped into it. Pass each later document too.
    pub fn adopt(
        &mut self,
        document: &GktpDocument,
        adoption: Adoption<'_>,
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.adopt(document, adoption))
    }

    /// Deletes a group and erases its keys. For a temporary group this is the tear-down
    /// (TS 24.481 6.3.15), which must come before a constituent is deleted.
    pub fn delete(
        &mut self,
        group: &Uri,
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.delete(group))
    }

    /// Says whether a member of `group` is behind a
    /// [security gateway](crate::kms::Certificate::is_security_gateway). Its keys then carry the
    /// gateway bit for everyone, even in documents that are issued one by one (TS 33.180 5.7.2).
    pub fn set_gateway(
        &mut self,
        group: &Uri,
        gateway: bool,
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.set_gateway(group, gateway))
    }

    /// Changes the policy.
    pub fn change_policy(
        &mut self,
        edit: impl FnOnce(&mut Policy),
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Changes> {
        self.change(now, rng, |change| change.set_policy(edit))
    }

    /// Who gets which keys in each of `groups`. It renews those that are overdue first.
    pub fn distributions<'a>(
        &mut self,
        groups: impl IntoIterator<Item = &'a Uri>,
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<Distribution>> {
        let groups = Vec::from_iter(groups);
        self.view_with_keys(now, rng, &|view| view.distributions(&groups))
    }

    /// As [`distributions`](Self::distributions), for one member or constituent.
    pub fn distribution_for(
        &mut self,
        group: &Uri,
        recipient: &Uri,
        now: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<Distribution> {
        self.view_with_keys(now, rng, &|view| view.distribution(group, Some(recipient)))
    }

    /// The IDs of all groups, sorted.
    pub fn groups(&self) -> Vec<Uri> {
        self.0.group_ids().unwrap_or_default()
    }

    /// The members of a group, or the constituents of a temporary one, sorted.
    pub fn members(&self, group: &Uri) -> Result<Vec<Uri>> {
        View::new(&self.0, Timestamp::MIN).members(group)
    }

    /// How a group and its keys stand.
    pub fn status(&self, group: &Uri, now: Timestamp) -> Result<GroupStatus> {
        View::new(&self.0, now).status(group)
    }

    fn change(
        &mut self,
        now: Timestamp,
        rng: &mut dyn CryptoRng,
        apply: impl FnOnce(&mut Change<'_>) -> Result<()>,
    ) -> Result<Changes> {
        (self.0).transact(|memory| Change::run(memory, now, rng, |change| apply(change)))
    }

    fn view_with_keys<T>(
        &mut self,
        now: Timestamp,
        rng: &mut dyn CryptoRng,
        read: &dyn Fn(&mut View<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut view = View::new(&self.0, now);
        let (result, due) = (read(&mut view)?, view.due);
        if due.is_empty() {
            return Ok(result);
        }
        self.change(now, rng, |change| change.renew(&due))?;
        read(&mut View::new(&self.0, now))
    }
}
