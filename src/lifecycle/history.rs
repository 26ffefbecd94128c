//! The record of changes.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Uri;
use crate::payload::KeyId;

/// One entry in a store's history. It never holds a key's value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Event {
    /// Counts the store's changes from 1. The events of one change share it.
    pub revision: i64,
    /// When it happened, by the clock of whoever made the change.
    pub time: Timestamp,
    /// What happened.
    pub action: Action,
    /// The group, unless it concerns the whole store.
    pub group: Option<Uri>,
    /// The key, if it concerns one.
    pub key: Option<KeyId>,
    /// How many members joined or left.
    pub members: Option<usize>,
    /// Who joined or left; the KMS whose key period began; the old and the new GMS; or a domain
    /// with its old and its new KMS.
    pub identities: Vec<Uri>,
}

/// A kind of change in a store's history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Action {
    /// A group was stored for the first time.
    GroupCreated,
    /// A group was deleted, or a temporary group torn down.
    GroupDeleted,
    /// Members or constituents joined.
    MembersJoined,
    /// Members or constituents left.
    MembersLeft,
    /// A key was made, and took over at once.
    KeyCreated,
    /// A key was made for a later activation.
    KeyAnnounced,
    /// A partner's key was taken in.
    KeyAdopted,
    /// A key was taken back before its activation.
    KeyWithdrawn,
    /// A key was revoked.
    KeyRevoked,
    /// A key was taken out of the documents, because its group needs none.
    KeyDropped,
    /// A key got its security gateway bit, or another activation or expiry.
    KeyAmended,
    /// The policy was changed.
    PolicyChanged,
    /// A key period of a KMS began, which changes every document that is sealed or signed under it.
    PeriodBegan,
    /// The operator gave the store another GMS.
    GmsChanged,
    /// The operator gave a domain another KMS.
    KmsChanged,
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
