//! One read transaction: who gets which keys, and how groups stand.

use jiff::Timestamp;
use serde::Serialize;

use super::tables::{GroupRow, Tables};
use crate::Uri;
use crate::gms::distribution::{Moment, OfferList};
use crate::gms::lifecycle::{Record, Timeline};
use crate::gms::{Distribution, Error, KeyState, Policy, Result, Warning};
use crate::payload::KeyId;

/// How a group stands in the store. It holds no key's value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct GroupStatus {
    /// The group ID.
    pub group: Uri,
    /// Whether it is a temporary group.
    pub temporary: bool,
    /// The GMS that its keys are adopted from, if they are not made here.
    pub owner: Option<Uri>,
    /// How many identities get its document.
    pub members: usize,
    /// The constituents of a temporary group; of an adopted one, only those in this store.
    pub constituents: Vec<Uri>,
    /// The temporary groups that it is a constituent of.
    pub regrouped_into: Vec<Uri>,
    /// Every key that it has had, by rising activation time.
    pub keys: Vec<KeyStatus>,
}

/// How a key stands in the store, without its value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct KeyStatus {
    /// The group that it belongs to.
    pub group: Uri,
    /// The GMK-ID.
    pub id: KeyId,
    /// Where it stands in its life.
    pub state: KeyState,
    /// When members begin to transmit with it.
    pub activation: Timestamp,
    /// When it expires, if ever.
    pub expiry: Option<Timestamp>,
    /// Whether it has been shared with a security gateway.
    pub security_gateway: bool,
}

impl KeyStatus {
    pub(super) fn new(group: &Uri, record: &Record, now: Timestamp) -> Self {
        Self {
            group: group.clone(),
            id: record.key.id(),
            state: record.state(now),
            activation: record.activation,
            expiry: record.expiry,
            security_gateway: record.gateway,
        }
    }
}

pub(super) struct View<'a, 'b> {
    tables: &'a mut Tables<'b>,
    now: Timestamp,
    /// The groups met so far whose last key has expired.
    pub(super) lapsed: Vec<Uri>,
}

impl<'a, 'b> View<'a, 'b> {
    pub(super) fn new(tables: &'a mut Tables<'b>, now: Timestamp) -> Self {
        let lapsed = Vec::new();
        Self {
            tables,
            now,
            lapsed,
        }
    }

    /// For all members, or for `only` one, whose row is then the only one read.
    pub(super) fn distribution(&mut self, id: &Uri, only: Option<&Uri>) -> Result<Distribution> {
        let group = self.tables.group(id)?;
        let not_member = |recipient: &Uri| Error::NotMember {
            group: id.clone(),
            recipient: recipient.clone(),
        };
        let recipients = match only {
            Some(uri) => vec![
                self.tables
                    .member(&group, uri)?
                    .ok_or_else(|| not_member(uri))?,
            ],
            None => self.tables.members(&group)?,
        };
        let temporary = group.temporary;
        let mut declared = self.tables.regroupings(&group)?;
        let mut lists = vec![self.offers(group, None)?];
        for (temporary, joined) in self.tables.temporary_groups_of(id)? {
            declared.retain(|declared| *declared != temporary.id);
            lists.push(self.offers(temporary, Some(joined))?);
        }
        let warnings = declared
            .into_iter()
            .map(|temporary| self.keyless(id, temporary));
        Ok(Distribution {
            group: id.clone(),
            temporary,
            recipients,
            lists,
            warnings: warnings.collect::<Result<_>>()?,
        })
    }

    pub(super) fn status(&mut self, id: &Uri) -> Result<GroupStatus> {
        let group = self.tables.group(id)?;
        let constituents = if group.temporary {
            self.tables.members(&group)?
        } else {
            Vec::new()
        };
        let temporaries = self.tables.temporary_groups_of(id)?;
        let mut keys = self.tables.keys(id, Timestamp::MIN)?;
        keys.sort_by_key(|record| (record.activation, record.made));
        Ok(GroupStatus {
            group: group.id,
            temporary: group.temporary,
            owner: group.owner,
            members: group.members,
            constituents: constituents.into_iter().map(|member| member.uri).collect(),
            regrouped_into: temporaries.into_iter().map(|(group, _)| group.id).collect(),
            keys: keys
                .iter()
                .map(|key| KeyStatus::new(id, key, self.now))
                .collect(),
        })
    }

    /// The keys of `group`, for its own members, or for those of a constituent that `joined` it.
    fn offers(&mut self, group: GroupRow, joined: Option<Moment>) -> Result<OfferList> {
        let records = self.tables.keys(&group.id, self.now)?;
        let now = Moment {
            revision: 0,
            time: self.now,
        };
        // Policy and revision bear only on changes.
        let timeline = Timeline::new(group.id.clone(), records, Policy::default(), now);
        let list = OfferList {
            temporary_group: joined.map(|_| group.id.clone()),
            joined: joined.unwrap_or_default(),
            offers: timeline.offers(),
        };
        if group.needs_gmk && group.owner.is_none() && timeline.lacks_key() {
            self.lapsed.push(group.id);
        }
        Ok(list)
    }

    /// Why a regrouping that a group's document declares brings it no key.
    fn keyless(&mut self, group: &Uri, temporary: Uri) -> Result<Warning> {
        let group = group.clone();
        Ok(match self.tables.find_group(&temporary)? {
            Some(row) if row.owner.is_none() => Warning::NotConstituent { group, temporary },
            _ => Warning::AwaitsKey { group, temporary },
        })
    }
}
