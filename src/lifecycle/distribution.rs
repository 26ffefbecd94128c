//! Who in a group gets which keys.

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::record::{Audience, Moment};
use super::warning::Warning;
use crate::Uri;
use crate::client::Standing;
use crate::document::Group;
use crate::error::{Error, Result};
use crate::kms::Remembered;
use crate::payload::{Key, KeyParameters, LEEWAY, Purpose};

/// Who in one group gets which keys: all that an [`Issuer`](crate::gms::Issuer) needs to know of it.
#[derive(Clone, Debug)]
pub struct Distribution {
    pub(crate) group: Uri,
    pub(crate) temporary: bool,
    pub(crate) recipients: Vec<Member>,
    /// The group's own keys, then those of each temporary group that it is part of.
    pub(crate) lists: Vec<OfferList>,
    pub(crate) warnings: Vec<Warning>,
    /// Who may sign it, and under which KMSs, if it comes from a store.
    pub(crate) remembered: Arc<Remembered>,
}

impl Distribution {
    /// Starts a distribution to the members of `group`, for a GMS that has keys of its own.
    ///
    /// Every member gets every key. The life cycle is then the caller's, and so is the duty to
    /// replace the keys that a leaver holds.
    pub fn builder(group: &Group) -> DistributionBuilder {
        let joined = Moment::default();
        let members = group.members().iter().cloned();
        DistributionBuilder(Self {
            group: group.id().clone(),
            temporary: group.is_temporary(),
            recipients: members.map(|uri| Member { uri, joined }).collect(),
            lists: Vec::new(),
            warnings: Vec::new(),
            remembered: Arc::default(),
        })
    }

    /// The group ID.
    pub fn group(&self) -> &Uri {
        &self.group
    }

    /// Those who get a document.
    pub fn recipients(&self) -> impl ExactSizeIterator<Item = &Uri> {
        self.recipients.iter().map(|member| &member.uri)
    }

    pub(crate) fn offers(&self) -> impl Iterator<Item = &Offer> {
        self.lists.iter().flat_map(|list| &list.offers)
    }
}

/// Puts a GMS's own keys into a [`Distribution`].
///
/// The parameters of each key must give its activation time. If they name no group, they get the
/// one that the key is added for, so that nobody on the way can pass it off as another group's.
#[derive(Clone, Debug)]
#[must_use]
pub struct DistributionBuilder(Distribution);

impl DistributionBuilder {
    /// Adds a key of the group itself.
    pub fn key(self, key: Key, parameters: KeyParameters) -> Self {
        self.add(None, key, parameters)
    }

    /// Adds a key of a temporary group that the group is regrouped into.
    pub fn regrouped_key(self, temporary: Uri, key: Key, parameters: KeyParameters) -> Self {
        self.add(Some(temporary), key, parameters)
    }

    /// Refuses keys that a receiver would, or that it could not choose between (TS 24.481 7.7.8).
    pub fn build(self) -> Result<Distribution> {
        let mut distribution = self.0;
        (distribution.lists).sort_by(|a, b| a.temporary_group.cmp(&b.temporary_group));
        for list in &mut distribution.lists {
            let group = list.temporary_group.as_ref().unwrap_or(&distribution.group);
            if distribution.temporary && list.temporary_group.is_some() {
                let (outer, inner) = (group.clone(), distribution.group);
                return Err(Error::NestedTemporary { outer, inner });
            }
            let (mut ids, mut activations) = (HashSet::new(), HashSet::new());
            for Offer {
                key, parameters, ..
            } in &mut list.offers
            {
                if parameters.groups().is_empty() {
                    *parameters = parameters.clone().with_groups([group.clone()]);
                }
                parameters.check()?;
                let cause = if key.id().purpose() != Purpose::Gmk {
                    "is not a GMK"
                } else if !parameters.groups().contains(group) {
                    "names only other groups"
                } else if !ids.insert(key.id()) {
                    "is given twice"
                } else if parameters.activation().is_none() {
                    "has no activation time, which would then move with each new document"
                } else if !activations.insert(parameters.activation()) {
                    "has the activation time of another"
                } else {
                    continue;
                };
                let (group, key) = (group.clone(), key.id());
                return Err(Error::UnfitKey { group, key, cause });
            }
            (list.offers).sort_by_key(|offer| offer.parameters.activation());
        }
        Ok(distribution)
    }

    fn add(mut self, temporary_group: Option<Uri>, key: Key, parameters: KeyParameters) -> Self {
        let offer = Offer {
            key,
            parameters,
            ended: None,
            is_current: false,
            audience: Audience::default(),
        };
        let lists = &mut self.0.lists;
        match lists
            .iter_mut()
            .find(|it| it.temporary_group == temporary_group)
        {
            Some(list) => list.offers.push(offer),
            None => lists.push(OfferList {
                temporary_group,
                joined: Moment::default(),
                is_adopted: false,
                offers: vec![offer],
            }),
        }
        self
    }
}

/// A member of a group, or a constituent of a temporary group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) uri: Uri,
    pub(crate) joined: Moment,
}

/// The keys for one parent element of a document, by rising activation time.
#[derive(Clone, Debug)]
pub(crate) struct OfferList {
    pub(crate) temporary_group: Option<Uri>,
    /// When the group became a constituent of the temporary group.
    pub(crate) joined: Moment,
    /// Whether a partner made the keys.
    pub(crate) is_adopted: bool,
    pub(crate) offers: Vec<Offer>,
}

impl OfferList {
    /// The one key to transmit with at the time `at`. If that is revoked or has expired there is
    /// none, because someone who has left may hold an earlier one.
    pub(crate) fn in_use(&self, at: Timestamp) -> Option<&Offer> {
        let offers = self.offers.iter().filter(|offer| offer.ended.is_none());
        let begun = offers.filter_map(|offer| {
            let standing = Standing::new(&offer.parameters, at);
            let is_due = offer.is_current && at.duration_until(standing.activation) <= LEEWAY;
            (is_due || standing.is_active(at)).then_some((offer, standing))
        });
        let (latest, standing) = begun.max_by_key(|(_, standing)| standing.rank())?;
        standing.is_usable(at).then_some(latest)
    }

    /// A key that is past goes only to those who had it, so a newcomer cannot open old traffic.
    pub(crate) fn offers_to(&self, member: &Member) -> impl Iterator<Item = &Offer> {
        let joined = [self.joined, member.joined];
        let missed = move |ended: Moment| {
            let is_later = |it: &Moment| ended.revision <= it.revision && ended.time <= it.time;
            joined.iter().any(is_later)
        };
        // In a temporary group's own list the members are its constituents.
        let is_meant =
            |offer: &Offer| self.temporary_group.is_some() || offer.audience.has(&member.uri);
        (self.offers.iter())
            .filter(move |offer| is_meant(offer) && !offer.ended.is_some_and(missed))
    }
}

/// A key as it goes into documents.
#[derive(Clone, Debug)]
pub(crate) struct Offer {
    pub(crate) key: Key,
    pub(crate) parameters: KeyParameters,
    /// When it was superseded or revoked, if it has been.
    pub(crate) ended: Option<Moment>,
    /// Whether the life cycle has it as the current key, which may be dated a little ahead.
    pub(crate) is_current: bool,
    pub(crate) audience: Audience,
}
