//! Taking in the key of a temporary group that a partner owns (TS 24.481 A.2.3).

use super::change::Change;
use super::tables::GroupRow;
use crate::Uri;
use crate::document::{GktpDocument, KeyKind};
use crate::gms::lifecycle::{Received, Record, Status};
use crate::gms::receive::open_list;
use crate::gms::{Error, Result, Warning};
use crate::kms::KeyRing;
use crate::payload::{Dialect, OpenError, Opener};

/// Who takes in a partner's document, and from whom.
#[derive(Clone, Copy, Debug)]
pub struct Adoption<'a> {
    ring: &'a KeyRing,
    owner: &'a Uri,
    gms: Option<&'a Uri>,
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

    /// Opens the document as the GMS or as one of the `candidates`, and says whom it serves.
    pub(super) fn open(
        &self,
        document: &GktpDocument,
        mut candidates: Vec<Uri>,
    ) -> Result<(Vec<Received>, Vec<Uri>)> {
        let temporary = document.group();
        let mut lists = document.lists().iter();
        let list = lists.find(|l| l.kind() == KeyKind::Gmk && l.temporary_group().is_none());
        let list = list.ok_or_else(|| Error::NothingToAdopt(temporary.clone()))?;
        candidates.extend_from_slice(self.constituents);
        candidates.sort_unstable();
        candidates.dedup();

        let mut failure = Error::NoConstituent(temporary.clone());
        for addressee in candidates
            .iter()
            .chain(self.gms.filter(|_| !candidates.is_empty()))
        {
            let opener = Opener::new(self.ring, addressee, self.owner).with_dialect(self.dialect);
            match open_list(&opener, temporary, list) {
                Ok(keys) => {
                    let serves = |group: &&Uri| self.gms == Some(addressee) || *group == addressee;
                    let served = candidates.iter().filter(serves).cloned().collect();
                    return Ok((keys.iter().map(Received::from).collect(), served));
                }
                Err(error) if is_for_another(&error) => failure = error,
                Err(error) => return Err(error),
            }
        }
        Err(failure)
    }
}

fn is_for_another(error: &Error) -> bool {
    matches!(error, Error::Open { cause, .. } if matches!(**cause, OpenError::Recipient(_)))
}

impl Change<'_> {
    pub(super) fn adopt(&mut self, document: &GktpDocument, adoption: Adoption<'_>) -> Result<()> {
        let id = document.group();
        let mut group = self.adopted_group(id, adoption.owner)?;
        let members = self.tables.members(&group)?;
        let mut candidates = self.tables.regrouped_into(id)?;
        candidates.extend(members.iter().map(|member| member.uri.clone()));
        let (received, served) = adoption.open(document, candidates)?;

        for constituent in &served {
            self.tables.group(constituent)?;
        }
        let is_new = |uri: &&Uri| members.iter().all(|member| member.uri != **uri);
        self.edit_members(
            &mut group,
            &Vec::from_iter(served.iter().filter(is_new)),
            &[],
        )?;

        let (newest, sent) = (group.owner_sent, received.iter().map(|key| key.sent).max());
        let (received, known) = self.compare(id, received)?;
        let mut has_current = false;
        self.edit_keys(&mut group, known, |keys, _| {
            keys.adopt(&received, newest)?;
            has_current = keys.current().is_some();
            Ok(())
        })?;
        if !has_current {
            self.changes
                .warnings
                .push(Warning::NoCurrentKey(id.clone()));
        }
        if sent < newest {
            self.changes.warnings.push(Warning::OldDocument(id.clone()));
        }
        group.owner_sent = sent.max(newest);
        self.tables.save_group(&group)
    }

    /// The first adoption fixes the owner, until the group is torn down.
    fn adopted_group(&mut self, id: &Uri, signer: &Uri) -> Result<GroupRow> {
        match self.tables.find_group(id)? {
            None => Ok(GroupRow {
                owner: Some(signer.clone()),
                ..self.add_group(id, true)?
            }),
            Some(group) if group.owner.as_ref() == Some(signer) => Ok(group),
            Some(group) => group.check_own().and(Err(Error::Owned(group.id))),
        }
    }

    /// The received keys that count, and what the store has under their GMK-IDs. A key that was
    /// revoked or superseded stays so even across a tear-down.
    fn compare(
        &mut self,
        group: &Uri,
        received: Vec<Received>,
    ) -> Result<(Vec<Received>, Vec<Record>)> {
        let (mut counted, mut known) = (Vec::new(), Vec::new());
        for mut received in received {
            if let Some(row) = self.tables.key(received.key.id())? {
                if row.group != *group {
                    return Err(Error::KeyIdInUse(received.key.id()));
                }
                received.revoked |= row.status != Status::Usable;
                let has_ended = row.ended.is_some_and(|ended| ended.time <= self.now.time);
                if row.record.is_none() && has_ended && !received.revoked {
                    continue;
                }
                known.extend(row.record);
            }
            counted.push(received);
        }
        Ok((counted, known))
    }
}
