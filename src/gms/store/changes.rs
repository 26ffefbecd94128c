//! What changes a store. Each method is one transaction around a change of the life cycle.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;

use super::Store;
use super::engine::Access;
use super::review::News;
use crate::Uri;
use crate::document::{GktpDocument, Group};
use crate::gms::issuer::check_gms;
use crate::gms::{Adoption, Changes, Error, Issuer, Policy, Result, Warning};
use crate::kms::{Certificate, Domain, KmsWarning};
use crate::lifecycle::{Change, Ledger};
use crate::payload::KeyId;

impl Store {
    /// All that comes before issuing, in its order. It [stores](Self::update) `documents`, or
    /// without any [renews](Self::renew) the keys that are due. It [reviews](Self::review) the
    /// certificates, and [looks for gateways](Self::find_gateways) in the other `groups` to be issued.
    pub fn prepare(
        &self,
        documents: &[Group],
        groups: &[Uri],
        issuer: &Issuer<'_>,
    ) -> Result<Changes> {
        let mut changes = match documents {
            [] => self.review(issuer)?.and(self.renew(issuer.at)?),
            // A dry run would find again what the update has just noted.
            _ if self.is_dry => self.update(documents, issuer)?,
            _ => self.update(documents, issuer)?.and(self.review(issuer)?),
        };
        // Issuing gives this warning itself.
        let is_repeated =
            |it: &Warning| matches!(it, Warning::Kms(KmsWarning::ForeignDomain { .. }));
        changes
            .warnings
            .retain(|it| self.is_dry || !is_repeated(it));
        let given: HashSet<_> = documents.iter().map(Group::id).collect();
        let others = Vec::from_iter(groups.iter().filter(|id| !given.contains(id)).cloned());
        Ok(changes.and(self.find_gateways(&others, issuer)?))
    }

    /// Stores group documents, all or none, at the time of `issuer`. Storing the same again changes
    /// nothing.
    ///
    /// A new group gets a key. When a member leaves, the keys of the group and of the temporary
    /// groups that it is part of change as the [`Policy`] says. A document with a list that cannot
    /// be read, such as an `<external>` one, removes nobody.
    ///
    /// A member that `issuer` cannot seal for is stored too, and draws a [`Warning::Unserved`]. If
    /// the documents are refused, or there is no issuer to be had, call
    /// [`remove_leavers`](Self::remove_leavers).
    pub fn update(&self, groups: &[Group], issuer: &Issuer<'_>) -> Result<Changes> {
        let known = self.remembered_in(&self.begin(Access::Read)?, Access::Read)?;
        let (mut gateways, mut warnings) = (HashMap::new(), Vec::new());
        for group in groups {
            let survey = issuer.survey(group.id(), group.is_temporary(), group.members(), &known);
            // A member who cannot be served today may still be behind a gateway.
            if survey.has_gateway || survey.unserved.is_empty() {
                gateways.insert(group.id(), survey.has_gateway);
            }
            if let Some((_, first)) = survey.unserved.first().filter(|_| group.needs_gmk()) {
                let recipient = |(index, _): &(usize, _)| group.members()[*index].clone();
                warnings.push(Warning::Unserved {
                    group: group.id().clone(),
                    recipients: survey.unserved.iter().map(recipient).collect(),
                    cause: match first {
                        Error::RecipientKms { cause, .. } => cause.to_string(),
                        other => other.to_string(),
                    },
                });
            }
        }
        let domains = Domain::all_of(groups.iter().flat_map(Group::members));
        self.write(|tables| {
            let known = self.remembered_in(tables, Access::Write)?;
            let news = News::of(tables, &known, issuer, domains)?;
            let noted = self.note(news, tables, issuer.at)?;
            let changes = Change::run(tables, issuer.at, &mut (self.rng)(), |change| {
                change.changes.warnings = warnings;
                change.update(groups, &|id| gateways.get(id).copied())
            });
            Ok(noted.and(changes?))
        })
    }

    /// Does only that part of an [`update`](Self::update) which takes access away: it removes the
    /// members and constituents that the documents no longer list, and changes the keys.
    ///
    /// It needs no certificate and no key of the GMS, and nothing in the documents makes it fail.
    pub fn remove_leavers(&self, groups: &[Group], now: Timestamp) -> Result<Changes> {
        self.change(now, |change| change.remove_leavers(groups))
    }

    /// Removes members or constituents by name. A later document that lists them lets them back in.
    pub fn remove(&self, group: &Uri, members: &[Uri], now: Timestamp) -> Result<Changes> {
        self.change(now, |change| change.remove(group, members))
    }

    /// Looks again for security gateways among the members of `groups`, and marks their keys. Call it
    /// when certificates have changed; it reads nothing unless one is a gateway's. Other changes do
    /// not wait for the search.
    pub fn find_gateways(&self, groups: &[Uri], issuer: &Issuer<'_>) -> Result<Changes> {
        let mut changes = Changes::default();
        if !issuer
            .ring
            .certificates()
            .any(Certificate::is_security_gateway)
        {
            return Ok(changes);
        }
        for id in groups {
            let tables = self.begin(Access::Read)?;
            let Some(group) = tables.find_group(id)?.filter(|group| !group.gateway) else {
                continue;
            };
            let (members, known) = (
                tables.members(&group)?,
                self.remembered_in(&tables, Access::Read)?,
            );
            drop(tables);
            let members = members.iter().map(|member| &member.uri);
            if issuer
                .survey(id, group.temporary, members, &known)
                .has_gateway
            {
                let mark = |change: &mut Change<'_>| match change.ledger.find_group(id)? {
                    Some(_) => change.set_gateway(id, true),
                    None => Ok(()),
                };
                changes = changes.and(self.change(issuer.at, mark)?);
            }
        }
        Ok(changes)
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

    /// [Rotates](Self::rotate) every group whose keys are made here, all or none.
    pub fn rotate_all(&self, activation: Option<Timestamp>, now: Timestamp) -> Result<Changes> {
        self.change(now, |change| change.rotate_all(activation))
    }

    /// Revokes a key. It goes out again with its status bit cleared to those who had it, and if it
    /// was the current key, a new one takes over at once.
    pub fn revoke(&self, group: &Uri, key: KeyId, now: Timestamp) -> Result<Changes> {
        self.change(now, |change| change.revoke(group, key))
    }

    /// [Revokes](Self::revoke) the key that is current when the change is made.
    pub fn revoke_current(&self, group: &Uri, now: Timestamp) -> Result<Changes> {
        self.change(now, |change| change.revoke_current(group))
    }

    /// Announces successors for the keys that will soon expire, and mends what a clock that has gone
    /// back left behind. With a key lifetime, call it several times within the policy's notice; it
    /// is one indexed read when there is nothing to do.
    pub fn renew(&self, now: Timestamp) -> Result<Changes> {
        if Change::due(&self.begin(Access::Read)?, now)?.is_empty() {
            return Ok(Changes::default());
        }
        self.change(now, |change| change.renew_due())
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
        let (ring, owner) = (adoption.ring, adoption.owner);
        self.write(|tables| {
            let known = self.remembered_in(tables, Access::Write)?;
            (adoption.gms.iter()).try_for_each(|gms| check_gms(gms, &known))?;
            let mut adoption: Adoption<'_> = adoption;
            adoption.owner_kms = known
                .kms_of(owner)
                .filter(|_| ring.assigned(owner).is_none());
            let changes = Change::run(tables, now, &mut (self.rng)(), |change| {
                change.adopt(document, adoption)
            })?;
            // The owner's KMS is remembered as the first recipient sees it.
            let group = tables.find_group(document.group())?;
            let members = group.map(|group| tables.members(&group)).transpose()?;
            let mut recipients = members
                .iter()
                .flatten()
                .map(|it| &it.uri)
                .chain(adoption.gms);
            let trust = recipients
                .find_map(|it| Some(ring.trust(ring.key_set_at(it, now).ok()?.1, it, now)));
            let news = trust.map(|trust| News::of_signer(&known, &trust, now, owner));
            Ok(changes.and(self.note(news.unwrap_or_default(), tables, now)?))
        })
    }

    /// Deletes a group and erases its keys; their IDs and its history stay. For a temporary group
    /// this is the tear-down (TS 24.481 6.3.15), which must come before a constituent is deleted.
    pub fn delete(&self, group: &Uri, now: Timestamp) -> Result<Changes> {
        self.change(now, |change| change.delete(group))
    }

    /// As [`delete`](Self::delete), but refuses a group that is not temporary.
    pub fn tear_down(&self, group: &Uri, now: Timestamp) -> Result<Changes> {
        self.change(now, |change| change.tear_down(group))
    }

    /// Changes the policy. A shorter lifetime also reaches the keys in use.
    pub fn change_policy(&self, now: Timestamp, edit: impl FnOnce(&mut Policy)) -> Result<Changes> {
        self.change(now, |change| change.set_policy(edit))
    }

    /// As [`change_policy`](Self::change_policy), without telling which documents changed.
    pub fn edit_policy(&self, now: Timestamp, edit: impl FnOnce(&mut Policy)) -> Result<()> {
        self.change_policy(now, edit).map(drop)
    }
}
