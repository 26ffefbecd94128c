//! Who in a group gets which keys.

use jiff::Timestamp;

use super::Warning;
use crate::Uri;
use crate::payload::{Key, KeyParameters};

/// Who in one group gets which keys: all that an [`Issuer`](super::Issuer) needs to know of it.
#[derive(Clone, Debug)]
pub struct Distribution {
    pub(super) group: Uri,
    pub(super) temporary: bool,
    pub(super) recipients: Vec<Member>,
    /// The group's own keys, then those of each temporary group that it is part of.
    pub(super) lists: Vec<OfferList>,
    pub(super) warnings: Vec<Warning>,
}

impl Distribution {
    /// The group ID.
    pub fn group(&self) -> &Uri {
        &self.group
    }

    /// Those who get a document.
    pub fn recipients(&self) -> impl ExactSizeIterator<Item = &Uri> {
        self.recipients.iter().map(|member| &member.uri)
    }

    pub(super) fn offers(&self) -> impl Iterator<Item = &Offer> {
        self.lists.iter().flat_map(|list| &list.offers)
    }
}

/// A member of a group, or a constituent of a temporary group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Member {
    pub(super) uri: Uri,
    pub(super) joined: Moment,
}

/// The keys for one parent element of a document, by rising activation time.
#[derive(Clone, Debug)]
pub(super) struct OfferList {
    pub(super) temporary_group: Option<Uri>,
    /// When the group became a constituent of the temporary group.
    pub(super) joined: Moment,
    pub(super) offers: Vec<Offer>,
}

impl OfferList {
    /// A key that is past goes only to those who had it, so a newcomer cannot open old traffic.
    pub(super) fn offers_to(&self, member: &Member) -> impl Iterator<Item = &Offer> {
        let joined = [self.joined, member.joined];
        let missed = move |ended: Moment| joined.iter().any(|&joined| ended.is_by(joined));
        (self.offers.iter()).filter(move |offer| !offer.ended.is_some_and(missed))
    }
}

/// A key as it goes into documents.
#[derive(Clone, Debug)]
pub(super) struct Offer {
    pub(super) key: Key,
    pub(super) parameters: KeyParameters,
    /// When it was superseded or revoked, if it has been.
    pub(super) ended: Option<Moment>,
}

/// A point in a store's history.
///
/// Changes are ordered by revision, which holds within one second and between nodes whose clocks
/// differ. Time matters only for an announced activation, which comes about with no change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Moment {
    pub(super) revision: i64,
    pub(super) time: Timestamp,
}

impl Moment {
    fn is_by(self, other: Self) -> bool {
        self.revision <= other.revision && self.time <= other.time
    }
}
