//! Taking in the keys of a temporary group that a partner owns (TS 24.481 A.2.3).

use std::collections::BTreeSet;

use jiff::Timestamp;

use super::change::{CLOCK_SKEW, Change};
use super::follow::Received;
use super::ledger::{GroupRow, KeyRow};
use super::record::{Audience, Record, Status, after};
use super::warning::Warning;
use crate::Uri;
use crate::client::open_list;
use crate::client::placement::clashes;
use crate::document::{GktpDocument, KeyKind};
use crate::error::{Error, Result};
use crate::kms::KeyRing;
use crate::payload::{Dialect, Opened, Opener};

/// Who takes in a partner's document, and from whom.
#[derive(Clone, Copy, Debug)]
pub struct Adoption<'a> {
    pub(crate) ring: &'a KeyRing,
    pub(crate) owner: &'a Uri,
    /// The owner's KMS, where a store remembers it.
    pub(crate) owner_kms: Option<&'a Uri>,
    pub(crate) gms: Option<&'a Uri>,
    constituents: &'a [Uri],
    dialect: Option<Dialect>,
}

impl<'a> Adoption<'a> {
    /// Accepts only keys signed by `owner`. `ring` has the certificate of its KMS, and the key set
    /// of the constituent group that the keys are sealed to.
    pub fn new(ring: &'a KeyRing, owner: &'a Uri) -> Self {
        Self {
            ring,
            owner,
            owner_kms: None,
            gms: None,
            constituents: &[],
            dialect: None,
        }
    }

    /// Also accepts keys that are sealed to this GMS itself. They serve all its constituents.
    #[must_use]
    pub fn with_gms(self, gms: Option<&'a Uri>) -> Self {
        Self { gms, ..self }
    }

    /// Names constituents whose own documents have no `<on-network-regrouped>` to say so.
    #[must_use]
    pub fn with_constituents(self, constituents: &'a [Uri]) -> Self {
        Self {
            constituents,
            ..self
        }
    }

    /// Expects payloads in a vendor's dialect.
    #[must_use]
    pub fn with_dialect(self, dialect: Option<Dialect>) -> Self {
        Self { dialect, ..self }
    }

    /// Opens each GKTP as the GMS or as one of the `constituents`, and says which of them it serves.
    fn open(&self, document: &GktpDocument, constituents: &[Uri]) -> Result<Vec<Result<Received>>> {
        let temporary = document.group();
        let mut lists = document.lists().iter();
        let list = lists.find(|l| l.kind() == KeyKind::Gmk && l.temporary_group().is_none());
        let list = list.ok_or_else(|| Error::NothingToAdopt(temporary.clone()))?;
        if constituents.is_empty() {
            return Err(Error::NoConstituent(temporary.clone()));
        }
        let opener = |to| {
            let opener = Opener::new(self.ring, to, self.owner).with_dialect(self.dialect);
            self.owner_kms
                .map_or(opener, |kms| opener.with_signer_kms(kms))
        };
        let openers: Vec<_> = constituents.iter().chain(self.gms).map(opener).collect();
        let arrival = |(opened, index): (Opened, usize)| Received {
            key: opened.key().clone(),
            standing: (&opened).into(),
            audience: Audience(constituents.get(index).map(|only| [only.clone()].into())),
        };
        let results = open_list(&openers, temporary, list, None).into_iter();
        Ok(results.map(|result| result.map(arrival)).collect())
    }
}

impl Change<'_> {
    pub(crate) fn adopt(&mut self, document: &GktpDocument, adoption: Adoption<'_>) -> Result<()> {
        let id = document.group();
        let stored = self.ledger.find_group(id)?;
        let mut members = BTreeSet::new();
        if let Some(group) = &stored {
            // The first adoption fixes the owner, until the group is torn down.
            if group.owner.as_ref() != Some(adoption.owner) {
                return group.check_own().and(Err(Error::Owned(id.clone())));
            }
            members.extend(self.ledger.members(group)?.into_iter().map(|it| it.uri));
        }
        let mut constituents = BTreeSet::from_iter(self.ledger.regrouped_into(id)?);
        constituents.extend(members.iter().chain(adoption.constituents).cloned());

        let constituents = Vec::from_iter(constituents);
        let (mut keys, mut refused, mut sent) = (Vec::new(), Vec::new(), None);
        for arrival in adoption.open(document, &constituents)? {
            match arrival {
                Ok(it) if self.is_id_taken(id, adoption.owner, &it, &keys)? => {
                    refused.push(Error::KeyIdInUse(it.key.id()));
                }
                Ok(it) if it.standing.signed <= after(self.now.time, CLOCK_SKEW) => {
                    sent = sent.max(Some(it.standing.signed));
                    keys.push(it);
                }
                // By its date an announced key would be in force, here and then in every radio.
                Ok(it) => {
                    refused.push(Error::FromTheFuture(it.standing.signed));
                    keys.extend(it.standing.revoked.map(|_| it));
                }
                Err(refusal) => refused.push(refusal),
            }
        }
        self.revoke_everywhere(&keys, adoption.owner)?;
        if sent.is_none() && self.changes.keys.is_empty() {
            return Err(refused.swap_remove(0));
        }
        let mut refused = Vec::from_iter(refused.iter().map(Error::to_string));
        refused.dedup();
        (self.changes.warnings).extend(refused.into_iter().map(Warning::GktpRefused));
        let Some(sent) = sent else {
            return Ok(());
        };

        let mut group = match self.ledger.find_group(id)? {
            Some(group) => group,
            None => GroupRow {
                owner: Some(adoption.owner.clone()),
                ..self.add_group(id, true)?
            },
        };
        let is_served = |constituent: &Uri| keys.iter().any(|key| key.audience.has(constituent));
        let mut joined = constituents;
        joined.retain(|constituent| is_served(constituent) && !members.contains(constituent));
        for constituent in &joined {
            self.ledger.group(constituent)?;
        }
        self.edit_members(&mut group, joined, Vec::new())?;
        self.follow(&mut group, keys, sent)
    }

    fn follow(
        &mut self,
        group: &mut GroupRow,
        mut keys: Vec<Received>,
        sent: Timestamp,
    ) -> Result<()> {
        let mut known: Vec<Record> = Vec::new();
        for received in &mut keys {
            for (holder, row) in self.ledger.keys_by_id(received.key.id())? {
                // A revocation holds for each group that the key serves, and across a tear-down.
                if row.remains().status != Status::Usable {
                    received.standing.revoke(sent);
                }
                let is_new = |record: &Record| holder == group.id && !known.contains(record);
                known.extend(row.into_record().filter(is_new));
            }
        }
        let newest = group.owner_sent;
        self.edit_keys(group, known, |timeline, _| {
            timeline.follow(&keys, newest);
            Ok(())
        })?;
        if group.since.is_none() {
            self.warn(Warning::NoCurrentKey(group.id.clone()));
        }
        if Some(sent) < newest {
            self.warn(Warning::OldDocument(group.id.clone()));
        }
        group.owner_sent = newest.max(Some(sent));
        self.ledger.save_group(group)
    }

    /// Follows the revocations among `keys` in each group that is adopted from `owner`.
    fn revoke_everywhere(&mut self, keys: &[Received], owner: &Uri) -> Result<()> {
        for received in keys.iter().filter(|key| key.standing.revoked.is_some()) {
            for (holder, row) in self.ledger.keys_by_id(received.key.id())? {
                let group = self.ledger.find_group(&holder)?;
                let group = group.filter(|group| group.owner.as_ref() == Some(owner));
                if let Some((mut group, record)) = group.zip(row.into_record()) {
                    self.edit_keys(&mut group, vec![record], |timeline, _| {
                        timeline.follow(std::slice::from_ref(received), None);
                        Ok(())
                    })?;
                }
            }
        }
        Ok(())
    }

    /// Whether a key's GMK-ID stands for another key, here or `earlier` in its document. One key may
    /// serve several groups (TS 33.180 5.7.1), but only those of one owner.
    fn is_id_taken(
        &self,
        group: &Uri,
        owner: &Uri,
        Received { key, .. }: &Received,
        earlier: &[Received],
    ) -> Result<bool> {
        let mut is_taken = earlier.iter().any(|it| clashes(&it.key, key));
        for (holder, row) in self.ledger.keys_by_id(key.id())? {
            is_taken |= match row {
                KeyRow::Kept(record) => {
                    clashes(&record.key, key)
                        || holder != *group
                            && self.ledger.group(&holder)?.owner.as_ref() != Some(owner)
                }
                KeyRow::Erased(remains) => remains.rand != *key.rand(),
            };
        }
        Ok(is_taken)
    }
}
