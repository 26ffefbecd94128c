//! The keys of one group over time.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};

use super::distribution::Offer;
use super::history::Action;
use super::policy::{MAX_DURATION, Policy};
use super::record::{Audience, KeyState, Moment, Order, RETIRED, Record, Status, after};
use crate::Uri;
use crate::client::rank_text;
use crate::error::{Error, Result};
use crate::payload::{Key, KeyId, KeyParameters, LEEWAY};

pub(super) const SECOND: SignedDuration = SignedDuration::from_secs(1);
/// How long a revocation is repeated, for radios that were switched off.
const REVOCATION_REPEATED: SignedDuration = SignedDuration::from_hours(30 * 24);
/// The most superseded keys in a document, however fast members come and go.
pub(super) const MAX_SUPERSEDED: usize = 4;
/// The most revoked keys in a document.
pub(super) const MAX_REVOKED: usize = 100;
/// The most keys that may wait for their activation.
pub(super) const MAX_COMING: usize = 100;

/// A source of GMKs whose IDs are not in use.
pub(super) type Mint<'a> = &'a mut dyn FnMut() -> Result<Key>;

/// The keys of one group at one moment, and the changes that can be made to them.
pub(super) struct Timeline {
    group: Uri,
    /// By rising rank.
    pub(super) records: Vec<Record>,
    pub(super) order: Order,
    pub(super) policy: Policy,
    pub(super) now: Timestamp,
    pub(super) revision: i64,
    /// What has been done since [`new`](Self::new).
    pub(super) actions: Vec<(Action, KeyId)>,
}

impl Timeline {
    /// `records` must include every key that is not retired.
    pub(super) fn new(
        group: Uri,
        mut records: Vec<Record>,
        order: Order,
        policy: Policy,
        now: Moment,
    ) -> Self {
        // A clock that has gone back must not undo a takeover.
        let successor = records.iter().find(|record| record.rank == order.settled);
        let replaced_in = successor.map(|record| record.made);
        for record in records.iter_mut().filter(|record| record.is_held()) {
            if record.rank < order.settled && !record.has_ended(now.time) {
                let revision = record.ended.map(|ended| ended.revision).or(replaced_in);
                record.ended = Some(Moment::at_once(revision.unwrap_or(record.made + 1)));
            } else if record.rank == order.settled && now.time < record.activation {
                record.announced = false;
            }
        }
        let mut timeline = Self {
            group,
            records,
            order,
            policy,
            now: now.time,
            revision: now.revision,
            actions: Vec::new(),
        };
        timeline.sort();
        timeline.note_takeover();
        timeline
    }

    pub(super) fn current(&self) -> Option<&Record> {
        self.in_state(KeyState::Current).next_back()
    }

    /// Whether the current key is dated so far ahead that radios would stay with the one before.
    pub(super) fn is_ahead(&self) -> bool {
        (self.current()).is_some_and(|current| after(self.now, LEEWAY) < current.activation)
    }

    /// When the next announced key takes over.
    pub(super) fn next_takeover(&self) -> Option<Timestamp> {
        self.in_state(KeyState::Coming).map(|r| r.activation).min()
    }

    /// Sees to it that there is a current key, and in good time a successor for one that expires.
    pub(super) fn maintain(&mut self, mint: Mint<'_>) -> Result<()> {
        if self.current().is_none() {
            self.add(mint()?, None);
        }
        // Radios would go to a past key when its time came, so it is taken back.
        let (now, is_ahead) = (self.now, self.is_ahead());
        let horizon = if is_ahead { now } else { after(now, LEEWAY) };
        self.take_back(Status::Withdrawn, |r| {
            r.has_ended(now) && horizon < r.activation
        });
        if let Some((current, lead)) = self.bring_forward() {
            current.expiry = current.expiry.map(|expiry| after(expiry, -lead));
            self.settle();
        }
        if let Some((due, activation)) = self.renewal()
            && due <= self.now
        {
            self.add(mint()?, Some(activation).filter(|&time| time > self.now));
        }
        Ok(())
    }

    /// Dates the current key now if it [is ahead](Self::is_ahead), and tells by how much it was.
    pub(super) fn bring_forward(&mut self) -> Option<(&mut Record, SignedDuration)> {
        let id = self.current().filter(|_| self.is_ahead())?.key.id();
        let activation = self.second_after(|record| record.activation <= self.now);
        self.actions.push((Action::KeyAmended, id));
        let current = self.records.iter_mut().find(|r| r.key.id() == id)?;
        let lead = activation.duration_until(current.activation);
        current.activation = activation;
        Some((current, lead))
    }

    /// Holds the current and coming keys to the policy's lifetime. One that has already lived that
    /// long is left the time that it takes to announce a successor.
    pub(super) fn limit_lifetime(&mut self) {
        let Some(lifetime) = self.policy.lifetime else {
            return;
        };
        let grace = lifetime.min(self.policy.notice + self.policy.overlap);
        for record in self.records.iter_mut().filter(|r| r.is_live(self.now)) {
            let expiry = after(record.activation, lifetime).max(after(self.now, grace));
            if expiry < record.latest_end() {
                record.expiry = Some(expiry);
                self.actions.push((Action::KeyAmended, record.key.id()));
            }
        }
        self.settle();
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
        if after(self.now, MAX_DURATION) < activation {
            return Err(Error::LateActivation(activation));
        }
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
        let was_coming = self.in_state(KeyState::Coming).any(|r| r.key.id() == id);
        self.take_back(Status::Revoked, |record| record.key.id() == id);
        // A radio that hears of it too late has gone to that key, and does not go back to a lower rank.
        if was_coming {
            self.raise(|_| true);
            self.settle();
        }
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
        for record in self.records.iter_mut().filter(|r| self.now < r.retires) {
            record.retires = RETIRED;
            record.ended.get_or_insert(Moment::at_once(self.revision));
            self.actions.push((Action::KeyDropped, record.key.id()));
        }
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
        let in_use_from = self.current().map_or(self.now, |r| r.activation);
        // By its activation time, such a past key would seem to follow the current one.
        let misleads =
            |r: &Record| r.is_held() && r.has_ended(self.now) && in_use_from < r.activation;
        let is_listed = |r: &&Record| self.now < r.retires && !misleads(r);
        let mut listed: Vec<_> = self.records.iter().filter(is_listed).collect();
        listed.sort_by_key(|record| (record.status != Status::Usable, Reverse(record.rank)));
        let (mut taken, current) = (BTreeSet::new(), self.current().map(|r| r.key.id()));
        let offer = |record: &Record| {
            let mut activation = record.activation;
            while !taken.insert(activation) {
                activation = after(activation, -SECOND);
            }
            let states_rank = record.status == Status::Usable && activation < record.rank;
            let text = states_rank.then(|| rank_text(record.rank));
            let parameters = KeyParameters::default()
                .with_text(text.unwrap_or_default())
                .with_activation(activation)
                .with_expiry(record.expiry)
                .with_revoked(record.status != Status::Usable)
                .with_security_gateway(record.gateway)
                .with_groups([self.group.clone()]);
            Offer {
                key: record.key.clone(),
                parameters,
                ended: record.ended.filter(|_| record.has_ended(self.now)),
                is_current: current == Some(record.key.id()),
                audience: record.audience.clone(),
            }
        };
        let mut offers: Vec<_> = listed.into_iter().map(offer).collect();
        offers.sort_by_key(|offer| offer.parameters.activation());
        offers
    }

    pub(super) fn in_state(&self, state: KeyState) -> impl DoubleEndedIterator<Item = &Record> {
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
        let now = self.now;
        let has_begun = |r: &Record| r.activation <= now || r.is_held() && !r.announced;
        let mut activation = announced.unwrap_or_else(|| self.second_after(has_begun));
        let held = self.records.iter().filter(|record| record.is_held());
        for taken in BTreeSet::from_iter(held.map(|record| record.activation)) {
            if taken == activation {
                activation = after(activation, SECOND);
            }
        }
        let id = key.id();
        let action = announced.map_or(Action::KeyCreated, |_| Action::KeyAnnounced);
        self.actions.push((action, id));
        self.records.push(Record {
            key,
            activation,
            rank: self.order.next_rank(activation),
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
            audience: Audience::default(),
        });
        let is_later = |r: &Record| r.announced && now < r.activation;
        self.raise(|r| r.key.id() != id && is_later(r) && announced < Some(r.activation));
        self.settle();
        id
    }

    /// Now, or else the second after the last activation of some keys.
    fn second_after(&self, which: impl Fn(&Record) -> bool) -> Timestamp {
        let before = self.records.iter().filter(|record| which(record));
        before.fold(self.now, |time, r| time.max(after(r.activation, SECOND)))
    }

    /// Ranks some of the current and coming keys above all others, in their present order.
    fn raise(&mut self, which: impl Fn(&Record) -> bool) {
        for record in &mut self.records {
            if record.is_live(self.now) && which(record) {
                record.rank = self.order.next_rank(record.activation);
            }
        }
    }

    pub(super) fn take_back(&mut self, status: Status, which: impl Fn(&Record) -> bool) {
        for record in &mut self.records {
            let is_gone = status == Status::Withdrawn && record.retires == RETIRED;
            if record.status != Status::Usable || is_gone || !which(record) {
                continue;
            }
            // Radios wait for its activation time, as they do for an announced key's.
            record.announced |= after(self.now, LEEWAY) < record.activation;
            let (action, repeated) = match status {
                Status::Withdrawn if record.announced => {
                    (Action::KeyWithdrawn, REVOCATION_REPEATED)
                }
                Status::Withdrawn => (Action::KeyWithdrawn, self.policy.overlap),
                _ => (Action::KeyRevoked, REVOCATION_REPEATED),
            };
            if !record.has_ended(self.now) {
                record.ended = Some(Moment::at_once(self.revision));
            }
            record.status = status;
            record.retires =
                after(record.activation.max(self.now), repeated).min(record.latest_end());
            self.actions.push((action, record.key.id()));
        }
        self.settle();
    }

    /// Works out when each key ends and leaves the documents. What has happened stays as it is.
    pub(super) fn settle(&mut self) {
        self.sort();
        let mut successor: Option<(Moment, Timestamp)> = None;
        for record in self.records.iter_mut().rev().filter(|r| r.is_held()) {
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
        self.note_takeover();
    }

    fn note_takeover(&mut self) {
        if let Some(current) = self.current() {
            self.order.settled = self.order.settled.max(current.rank);
        }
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
            .sort_by_key(|record| (record.rank, record.made));
    }
}

impl Order {
    /// The rank for a key that is to follow all so far.
    fn next_rank(&mut self, activation: Timestamp) -> Timestamp {
        self.highest = activation.max(after(self.highest, SECOND));
        self.highest
    }
}
