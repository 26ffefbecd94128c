//! The client's side: which key to transmit with, and which to receive with.

use std::collections::{BTreeMap, HashMap, HashSet};

use jiff::{SignedDuration, Timestamp};

use super::receive::open_list;
use super::{Error, Result};
use crate::Uri;
use crate::document::{GktpDocument, KeyKind};
use crate::kms::KeyRing;
use crate::payload::{Dialect, KeyId, Opened, Opener};

/// A talker whose clock is this far ahead can still be heard across an activation.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(1);

/// The GMKs that one user holds, across all of that user's groups (TS 33.180 5.7).
///
/// A group's keys are those of the document accepted last. One that is more than a minute older than
/// that is refused as a replay. A revocation is remembered whatever comes later.
#[derive(Debug)]
pub struct Keychain {
    user: Uri,
    dialect: Option<Dialect>,
    /// By the group whose document brought them.
    documents: BTreeMap<Uri, Vec<Held>>,
    /// When the newest payload in each group's documents was signed.
    newest: HashMap<Uri, Timestamp>,
    /// Each revoked GMK-ID, with the GMS that revoked it.
    revoked: HashSet<(Uri, KeyId)>,
}

#[derive(Debug)]
struct Held {
    /// The document's group, or a temporary group that it is part of.
    group: Uri,
    gms: Uri,
    opened: Opened,
}

impl Keychain {
    /// An empty keychain.
    pub fn new(user: Uri) -> Self {
        Self {
            user,
            dialect: None,
            documents: BTreeMap::new(),
            newest: HashMap::new(),
            revoked: HashSet::new(),
        }
    }

    /// Expects payloads in a vendor's dialect.
    #[must_use]
    pub fn with_dialect(self, dialect: Option<Dialect>) -> Self {
        Self { dialect, ..self }
    }

    /// Takes the keys of a document, all or none, under the checks of TS 33.180 5.7.2: each is
    /// signed by `gms`, which the user profile names for this group; its parameters decrypt; and its
    /// GMK-ID is not in use for another key. MKFCs are passed over.
    ///
    /// If a key [has the security gateway bit](crate::payload::KeyParameters::has_security_gateway),
    /// the user is to be told.
    pub fn accept(&mut self, document: &GktpDocument, gms: &Uri, ring: &KeyRing) -> Result<()> {
        let opener = Opener::new(ring, &self.user, gms).with_dialect(self.dialect);
        let mut received = Vec::new();
        for list in document.lists().iter().filter(|l| l.kind() == KeyKind::Gmk) {
            let held = |opened| Held {
                group: list.temporary_group().unwrap_or(document.group()).clone(),
                gms: gms.clone(),
                opened,
            };
            received.extend(
                open_list(&opener, document.group(), list)?
                    .into_iter()
                    .map(held),
            );
        }
        let mut in_use = HashMap::new();
        for key in self.held().chain(&received).map(|held| held.opened.key()) {
            if *in_use.entry(key.id()).or_insert(key) != key {
                return Err(Error::KeyIdInUse(key.id()));
            }
        }
        let revoked = received
            .iter()
            .filter(|held| held.opened.parameters().is_revoked());
        self.revoked
            .extend(revoked.map(|held| (gms.clone(), held.opened.key().id())));
        if let Some(sent) = received.iter().map(|held| held.opened.timestamp()).max() {
            let newest = self.newest.entry(document.group().clone()).or_insert(sent);
            if sent.duration_until(*newest) > CLOCK_SKEW {
                return Err(Error::OldDocument(document.group().clone()));
            }
            *newest = sent.max(*newest);
        }
        self.documents.insert(document.group().clone(), received);
        Ok(())
    }

    /// Erases what came in a group's document, as a user does who has left it (5.7.3).
    pub fn forget(&mut self, group: &Uri) {
        self.documents.remove(group);
        self.newest.remove(group);
    }

    /// The temporary groups that `group` has keys for. While there is one, calls are made on it and
    /// with its key (TS 24.481 7.7.8).
    pub fn temporary_groups(&self, group: &Uri) -> Vec<&Uri> {
        let held = self.documents.get(group).into_iter().flatten();
        let mut groups: Vec<_> = held
            .map(|held| &held.group)
            .filter(|&g| g != group)
            .collect();
        groups.dedup();
        groups
    }

    /// The key to transmit with on a group or a temporary group: of those that are active, the one
    /// activated last (5.7.1).
    pub fn transmit_key(&self, group: &Uri, at: Timestamp) -> Option<&Opened> {
        let active = self.usable(group, at).filter(|key| key.activation() <= at);
        active.max_by_key(|key| key.activation())
    }

    /// The keys to receive with, latest first: all that are active, or will be within a minute.
    pub fn receive_keys(&self, group: &Uri, at: Timestamp) -> Vec<&Opened> {
        let is_near = |key: &&Opened| at.duration_until(key.activation()) <= CLOCK_SKEW;
        let mut keys: Vec<_> = self.usable(group, at).filter(is_near).collect();
        keys.sort_by_key(|key| std::cmp::Reverse((key.activation(), key.key().id())));
        keys.dedup_by_key(|key| key.key().id());
        keys
    }

    fn usable(&self, group: &Uri, at: Timestamp) -> impl Iterator<Item = &Opened> + use<'_> {
        let group = group.clone();
        self.held()
            .filter(move |held| held.group == group)
            .filter(|held| {
                !self
                    .revoked
                    .contains(&(held.gms.clone(), held.opened.key().id()))
            })
            .map(|held| &held.opened)
            .filter(move |key| key.parameters().expiry().is_none_or(|expiry| at < expiry))
    }

    fn held(&self) -> impl Iterator<Item = &Held> {
        self.documents.values().flatten()
    }
}
