//! The life cycle of one group's keys (TS 33.180 5.7, 7.3). It knows no store and no clock.

mod adopt;
mod policy;
mod record;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};

pub(super) use adopt::Received;
pub use policy::Policy;
pub use record::{Action, KeyState};
pub(super) use record::{RETIRED, Record, Status};

use super::distribution::{Moment, Offer};
use super::{Error, Result};
use crate::Uri;
use crate::payload::{Key, KeyId, KeyParameters};

const SECOND: SignedDuration = SignedDuration::from_secs(1);
/// How far the clocks of two servers may differ.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);
/// How long a revocation is repeated, for radios that were switched off.
const REVOCATION_REPEATED: SignedDuration = SignedDuration::from_hours(30 * 24);
/// The most superseded keys in a document, however fast members come and go.
const MAX_SUPERSEDED: usize = 4;
/// The most revoked keys in a document.
const MAX_REVOKED: usize = 100;
/// The most keys that may wait for their activation.
const MAX_COMING: usize = 100;

/// A source of GMKs whose IDs are not in use.
pub(super) type Mint<'a> = &'a mut dyn FnMut() -> Result<Key>;

/// The keys of one group at one moment, and the changes that can be made to them.
pub(super) struct Timeline {
    group: Uri,
    /// By rising activation time.
    records: Vec<Record>,
    policy: Policy,
    now: Timestamp,
    revision: i64,
    actions: Vec<(Action, KeyId)>,
}

impl Timeline {
    /// `records` must include every key that is not retired.
    pub(super) fn new(group: Uri, records: Vec<Record>, policy: Policy, now: Moment) -> Self {
        let mut timeline = Self {
            group,
            records,
            policy,
            now: now.time,
            revision: now.revision,
            actions: Vec::new(),
        };
        timeline.sort();
        timeline
    }

    pub(super) fn records(&self) -> &[Record] {
        &self.records
    }

    /// What has been done since [`new`](Self::new).
    pub(super) fn actions(&self) -> &[(Action, KeyId)] {
        &self.actions
    }

    pub(super) fn current(&self) -> Option<&Record> {
        self.in_state(KeyState::Current).next_back()
    }

    /// Whether there is no current key, other than because the group has yet to begin.
    pub(super) fn lacks_key(&self) -> bool {
        let begins_later = self.records.first().is_some_and(|first| {
            first.state(self.now) == KeyState::Coming && !first.announced && first.expiry.is_none()
        });
        self.current().is_none() && !begins_later
    }

    /// Sees to it that there is a current key, and in good time a successor for one that expires.
    pub(super) fn maintain(&mut self, mint: Mint<'_>) -> Result<()> {
        if self.lacks_key() {
            self.add(mint()?, None);
        }
        if let Some((due, activation)) = self.renewal()
            && due <= self.now
        {
            self.add(mint()?, Some(activation).filter(|&time| time > self.now));
        }
        Ok(())
    }

    /// When [`maintain`](Self::maintain) will next have work to do.
    pub(super) fn due(&self) -> Option<Timestamp> {
        self.renewal().map(|(due, _)| due)
    }

    /// Adds the next key: by default after the policy's notice, at once if `activation` has come.
    pub(super) fn rotate(
        &mut self,
        activation: Option<Timestamp>,
        mint: Mint<'_>,
    ) -> Result<KeyId> {
        let count = self.in_state(KeyState::Coming).count();
        if count >= MAX_COMING {
            let group = self.group.clone();
            return Err(Error::TooManyComing { group, count });
        }
        let activation = activation.unwrap_or(after(self.now, self.policy.notice));
        let announced = match self.current().map(|current| current.activation) {
            // "Now" by the caller's clock, which was read a little earlier.
            _ if (0..=60).contains(&activation.duration_until(self.now).as_secs()) => None,
            Some(current) if activation <= current && activation < self.now => {
                return Err(Error::EarlyActivation { current });
            }
            Some(current) if activation <= current => None,
            _ => Some(activation),
        };
        let id = self.add(mint()?, announced);
        self.maintain(mint)?;
        Ok(id)
    }

    /// Revokes a key for good. [`maintain`](Self::maintain) then finds the successor.
    pub(super) fn revoke(&mut self, id: KeyId) {
        self.take_back(Status::Revoked, |record| record.key.id() == id);
    }

    /// Makes sure that someone who has left holds no key that is yet to be used.
    ///
    /// A key that merely vanished from the document would stay in the radios that have it, and take
    /// over there at its time. So a withdrawn key is sent again, as revoked.
    pub(super) fn member_left(&mut self, mint: Mint<'_>) -> Result<()> {
        let now = self.now;
        if self.policy.rekey_on_leave {
            self.take_back(Status::Withdrawn, |record| now < record.activation);
            self.add(mint()?, None);
        } else {
            let planned: Vec<_> = self
                .in_state(KeyState::Coming)
                .map(|r| r.activation)
                .collect();
            self.take_back(Status::Withdrawn, |r| r.state(now) == KeyState::Coming);
            for activation in planned {
                self.add(mint()?, Some(activation));
            }
        }
        Ok(())
    }

    /// Takes every key out of the documents, for a group that no longer needs any.
    pub(super) fn drop_all(&mut self) {
        let now = self.now;
        self.drop_where(|record| now < record.retires);
    }

    /// Notes that the current and coming keys go to a security gateway. That cannot be undone.
    pub(super) fn share_with_gateway(&mut self) {
        for record in &mut self.records {
            if record.is_live(self.now) && !record.gateway {
                record.gateway = true;
                self.actions.push((Action::KeyAmended, record.key.id()));
            }
        }
    }

    /// The keys that go into documents, by rising and distinct activation time (TS 24.481 7.7.8).
    ///
    /// A key may be given the second of one that it replaces. That one's time no longer means
    /// anything, so it moves to the nearest free second before.
    pub(super) fn offers(&self) -> Vec<Offer> {
        let mut listed: Vec<_> = self
            .records
            .iter()
            .filter(|r| self.now < r.retires)
            .collect();
        listed.sort_by_key(|record| (record.status != Status::Usable, Reverse(record.made)));
        let mut taken = BTreeSet::new();
        let offer = |record: &Record| {
            let mut activation = record.activation;
            while !taken.insert(activation) {
                activation = after(activation, -SECOND);
            }
            let parameters = KeyParameters::default()
                .with_activation(activation)
                .with_expiry(record.expiry)
                .with_revoked(record.status != Status::Usable)
                .with_security_gateway(record.gateway)
                .with_groups([self.group.clone()]);
            Offer {
                key: record.key.clone(),
                parameters,
                ended: record.ended.filter(|_| record.has_ended(self.now)),
            }
        };
        let mut offers: Vec<_> = listed.into_iter().map(offer).collect();
        offers.sort_by_key(|offer| offer.parameters.activation());
        offers
    }

    fn in_state(&self, state: KeyState) -> impl DoubleEndedIterator<Item = &Record> {
        self.records
            .iter()
            .filter(move |r| r.state(self.now) == state)
    }

    /// For the first key that would expire with no successor: when to announce one, and for when.
    fn renewal(&self) -> Option<(Timestamp, Timestamp)> {
        let live = || self.records.iter().filter(|r| r.is_live(self.now));
        live().find_map(|record| {
            let expiry = record.expiry?;
            if live().any(|next| record.activation < next.activation && next.activation <= expiry) {
                return None;
            }
            let quarter = record.activation.duration_until(expiry).as_secs() / 4;
            let quarter = SignedDuration::from_secs(quarter);
            let activation = after(expiry, -self.policy.overlap.min(quarter));
            Some((
                after(activation, -self.policy.notice.min(quarter)),
                activation,
            ))
        })
    }

    /// Adds a key that is announced for a time, or else takes over at once.
    fn add(&mut self, key: Key, announced: Option<Timestamp>) -> KeyId {
        let is_held =
            |record: &&Record| record.status == Status::Usable && record.retires != RETIRED;
        let mut activation = announced.unwrap_or_else(|| {
            let before = (self.records.iter()).filter(|r| {
                r.activation <= self.now || (is_held(r) && r.takes_over().time <= self.now)
            });
            before.fold(self.now, |time, r| time.max(after(r.activation, SECOND)))
        });
        for record in self.records.iter().filter(is_held) {
            if record.activation == activation {
                activation = after(activation, SECOND);
            }
        }
        let id = key.id();
        let action = announced.map_or(Action::KeyCreated, |_| Action::KeyAnnounced);
        self.actions.push((action, id));
        self.records.push(Record {
            key,
            activation,
            expiry: self
                .policy
                .lifetime
                .map(|lifetime| after(activation, lifetime)),
            announced: announced.is_some(),
            status: Status::Usable,
            gateway: false,
            made: self.revision,
            ended: None,
            retires: Timestamp::MAX,
        });
        self.settle();
        id
    }

    fn take_back(&mut self, status: Status, which: impl Fn(&Record) -> bool) {
        for record in &mut self.records {
            if record.status != Status::Usable || !which(record) {
                continue;
            }
            let (action, repeated) = match status {
                Status::Withdrawn if record.retires == RETIRED => continue,
                Status::Withdrawn if record.announced => {
                    (Action::KeyWithdrawn, REVOCATION_REPEATED)
                }
                Status::Withdrawn => (Action::KeyWithdrawn, self.policy.overlap),
                _ => (Action::KeyRevoked, REVOCATION_REPEATED),
            };
            if !record.has_ended(self.now) {
                record.ended = Some(at_once(self.revision));
            }
            record.status = status;
            record.retires =
                after(record.activation.max(self.now), repeated).min(record.latest_end());
            self.actions.push((action, record.key.id()));
        }
        self.settle();
    }

    fn drop_where(&mut self, which: impl Fn(&Record) -> bool) {
        for record in self.records.iter_mut().filter(|record| which(record)) {
            record.retires = RETIRED;
            record.ended.get_or_insert(at_once(self.revision));
            self.actions.push((Action::KeyDropped, record.key.id()));
        }
        self.settle();
    }

    /// Works out when each key ends and leaves the documents. What has happened stays as it is.
    fn settle(&mut self) {
        self.sort();
        let mut successor: Option<(Moment, Timestamp)> = None;
        let is_held = |r: &&mut Record| r.status == Status::Usable && r.retires != RETIRED;
        for record in self.records.iter_mut().rev().filter(is_held) {
            if !record.has_ended(self.now) {
                record.ended = successor.map(|(takes_over, _)| takes_over);
                let overlap_ends = successor.map_or(Timestamp::MAX, |(_, time)| time);
                record.retires = overlap_ends.min(record.latest_end());
            }
            if successor.is_none_or(|(later, _)| record.takes_over().time <= later.time) {
                let overlap_ends = after(record.activation, self.policy.overlap);
                successor = Some((record.takes_over(), overlap_ends.min(record.latest_end())));
            }
        }
        let is_revocation = |r: &Record| match r.status {
            Status::Usable => false,
            Status::Withdrawn => r.announced,
            Status::Revoked => true,
        };
        self.limit(MAX_SUPERSEDED, |record| !is_revocation(record));
        self.limit(MAX_REVOKED, is_revocation);
    }

    /// Of the past keys of one sort, keeps in the documents the usable ones first, then those that
    /// would stay longest.
    fn limit(&mut self, most: usize, sort: impl Fn(&Record) -> bool) {
        let is_past = |r: &&mut Record| r.has_ended(self.now) && self.now < r.retires && sort(r);
        let mut past: Vec<_> = self.records.iter_mut().filter(is_past).collect();
        past.sort_by_key(|r| Reverse((r.status == Status::Usable, r.retires, r.made)));
        past.into_iter()
            .skip(most)
            .for_each(|record| record.retires = RETIRED);
    }

    fn sort(&mut self) {
        self.records
            .sort_by_key(|record| (record.activation, record.made));
    }
}

/// The moment of a change that takes effect with its revision, whatever any clock says.
fn at_once(revision: i64) -> Moment {
    Moment {
        revision,
        time: Timestamp::UNIX_EPOCH,
    }
}

/// `time + duration`, held within the whole seconds that a `Timestamp` can name.
fn after(time: Timestamp, duration: SignedDuration) -> Timestamp {
    let second = time.as_second().saturating_add(duration.as_secs());
    Timestamp::from_second(second).unwrap_or(Timestamp::MAX)
}
