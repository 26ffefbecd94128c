//! What a keychain has taken from the documents of each group.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::placement::clashes;
use super::saved;
use super::standing::{Standing, latest};
use crate::Uri;
use crate::error::{Error, Result};
use crate::kms::Domain;
use crate::payload::{KeyId, Opened};

/// How far the clock of a talker or of a GMS's node may differ from another's.
pub(super) const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(1);
/// The most keys that are kept for a group. It is more than one document carries.
pub(super) const MAX_KEYS: usize = 256;
/// The most keys of ended regroupings that are kept for a group.
const MAX_ENDED: usize = 1024;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct State {
    pub(super) user: Uri,
    /// By the group whose documents brought the keys.
    pub(super) subscriptions: BTreeMap<Uri, Subscription>,
    /// By the GMS that revoked them: each GMK-ID, with when that was first signed.
    pub(super) revocations: BTreeMap<Uri, BTreeMap<KeyId, Timestamp>>,
}

/// What the documents of one group have brought.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Subscription {
    pub(super) gms: Uri,
    /// Those that the latest document lists.
    pub(super) temporary_groups: Vec<Uri>,
    /// In the order of their arrival.
    keys: Vec<Held>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Held {
    /// The document's group, a temporary group that it is part of, or one that shares its key.
    group: Uri,
    /// Whether it came as the key of a temporary group.
    regrouped: bool,
    /// Whether that regrouping has ended since. The key then only keeps earlier ones from returning,
    /// because a temporary group that is formed again may have other constituents.
    has_ended: bool,
    pub(super) standing: Standing,
    #[serde(with = "saved::opened")]
    pub(super) opened: Opened,
}

impl State {
    /// The keys for `group`, but for those of a regrouping that has ended.
    pub(super) fn keys<'a>(&'a self, group: &Uri) -> impl Iterator<Item = &'a Held> + use<'a> {
        self.held(group)
            .filter(|(_, held)| !held.has_ended)
            .filter(|(it, held)| !held.regrouped || it.temporary_groups.contains(&held.group))
            .map(|(_, held)| held)
    }

    /// All that came for `group`. Once it has a document of its own, no other GMS can give it any.
    pub(super) fn held<'a>(
        &'a self,
        group: &Uri,
    ) -> impl Iterator<Item = (&'a Subscription, &'a Held)> + use<'a> {
        let subscriptions = &self.subscriptions;
        let (owner, group) = (subscriptions.get(group).map(|it| &it.gms), group.clone());
        (subscriptions.values())
            .filter(move |it| owner.is_none_or(|gms| *gms == it.gms))
            .flat_map(|it| it.keys.iter().map(move |held| (it, held)))
            .filter(move |(_, held)| held.group == group)
    }

    pub(super) fn check_id(&self, opened: Opened) -> Result<Opened> {
        let held = self.subscriptions.values().flat_map(|it| &it.keys);
        let (mut keys, key) = (held.map(|held| held.opened.key()), opened.key());
        match keys.any(|held| clashes(held, key)) {
            true => Err(Error::KeyIdInUse(key.id())),
            false => Ok(opened),
        }
    }

    /// Takes one key from the document of `group`, or from its part for a `temporary` group.
    pub(super) fn take(
        &mut self,
        group: &Uri,
        temporary: Option<&Uri>,
        gms: &Uri,
        opened: &Opened,
    ) {
        let (id, mut standing) = (opened.key().id(), Standing::from(opened));
        if let Some(signed) = standing.revoked {
            return self.revoke(gms, id, signed);
        }
        let revocations = self.revocations.get(gms);
        standing.revoked = revocations.and_then(|revoked| revoked.get(&id)).copied();

        let named = opened.parameters().groups().iter();
        let sharing = named.filter(|&other| temporary.is_none() && self.shares(group, gms, other));
        let served: Vec<_> = [temporary.unwrap_or(group)]
            .into_iter()
            .chain(sharing)
            .collect();
        let subscription = self.subscribe(group, gms);
        for group in served {
            subscription.keep(Held {
                group: group.clone(),
                regrouped: temporary.is_some(),
                has_ended: false,
                standing,
                opened: opened.clone(),
            });
        }
    }

    /// Whether a key of `group` also serves `other`, which its parameters name (5.7.1). It does only
    /// if `gms` speaks for both, which is assumed for a group on the same host until more is known.
    fn shares(&self, group: &Uri, gms: &Uri, other: &Uri) -> bool {
        other != group
            && match self.subscriptions.get(other) {
                Some(subscription) => subscription.gms == *gms,
                None => Domain::of(group) == Domain::of(other),
            }
    }

    /// A group that has moved to another GMS starts anew.
    pub(super) fn subscribe(&mut self, group: &Uri, gms: &Uri) -> &mut Subscription {
        let new = || Subscription {
            gms: gms.clone(),
            temporary_groups: Vec::new(),
            keys: Vec::new(),
        };
        let subscription = self.subscriptions.entry(group.clone()).or_insert_with(new);
        if subscription.gms != *gms {
            *subscription = new();
        }
        subscription
    }

    /// A revocation holds for every group that the key serves, and outlasts [`Keychain::forget`].
    fn revoke(&mut self, gms: &Uri, id: KeyId, signed: Timestamp) {
        let revoked = self.revocations.entry(gms.clone()).or_default();
        let first = revoked.entry(id).or_insert(signed);
        *first = signed.min(*first);
        let of_gms = self.subscriptions.values_mut().filter(|it| it.gms == *gms);
        for held in of_gms.flat_map(|it| &mut it.keys) {
            if held.opened.key().id() == id {
                held.standing.revoke(signed);
            }
        }
    }
}

impl Subscription {
    fn keep(&mut self, new: Held) {
        let is_beside = |held: &Held| (&held.group, held.regrouped) == (&new.group, new.regrouped);
        let is_same = |held: &&mut Held| is_beside(held) && held.opened.key() == new.opened.key();
        if let Some(held) = self.keys.iter_mut().find(is_same) {
            held.has_ended = false;
            let gets_gateway = new.standing.gateway && !held.standing.gateway;
            let loses_gateway = held.standing.gateway && !new.standing.gateway;
            if held.standing.absorb(&new.standing) && !loses_gateway || gets_gateway {
                held.opened = new.opened;
            }
            return;
        }
        self.keys.push(new);
        let new = &self.keys[self.keys.len() - 1];
        let beside = (self.keys.iter().enumerate())
            .filter(|(_, held)| (&held.group, held.regrouped) == (&new.group, new.regrouped))
            .map(|(index, held)| (held.standing, index));
        if beside.clone().count() <= MAX_KEYS {
            return;
        }
        // First to go are keys that were never used, then the oldest, and never the one in use.
        let in_force = beside.clone().filter(|(standing, _)| standing.in_force);
        let in_use = in_force.map(|(standing, _)| standing.rank()).max();
        let worth = |(standing, _): &(Standing, usize)| {
            let is_of_use = standing.in_force || standing.revoked.is_none();
            (Some(standing.rank()) == in_use, is_of_use, standing.rank())
        };
        if let Some((_, index)) = beside.min_by_key(worth) {
            self.keys.remove(index);
        }
    }

    /// Notes the temporary groups that the latest document lists.
    pub(super) fn regroup(&mut self, temporary_groups: Vec<Uri>) {
        for held in self.keys.iter_mut().filter(|held| held.regrouped) {
            held.has_ended |= !temporary_groups.contains(&held.group);
        }
        self.temporary_groups = temporary_groups;
        let ended = self.keys.iter().filter(|held| held.has_ended).count();
        let oldest = self.keys.extract_if(.., |held| held.has_ended);
        oldest.take(ended.saturating_sub(MAX_ENDED)).for_each(drop);
    }

    /// Whether a document with these keys of `group` is from well before the group's latest key.
    pub(super) fn has_outlived(&self, group: &Uri, keys: &[Opened]) -> bool {
        let Some(signed) = keys.iter().map(Opened::timestamp).max() else {
            return false;
        };
        let own = (self.keys.iter()).filter(|held| held.group == *group && !held.regrouped);
        latest(own, |held| &held.standing, signed).is_some_and(|latest| {
            signed.duration_until(latest.standing.signed) > CLOCK_SKEW
                && keys.iter().all(|key| key.key() != latest.opened.key())
        })
    }
}
