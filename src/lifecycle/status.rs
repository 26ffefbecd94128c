//! How groups and keys stand, without any key's value.

use jiff::Timestamp;
use serde::Serialize;

use super::record::{KeyState, Record};
use crate::Uri;
use crate::payload::KeyId;

/// How a group stands. It holds no key's value.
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
    /// The constituents of a temporary group; of an adopted one, only those of this GMS.
    pub constituents: Vec<Uri>,
    /// The temporary groups that it is a constituent of.
    pub regrouped_into: Vec<Uri>,
    /// Every key that it has had, by rising activation time.
    pub keys: Vec<KeyStatus>,
}

/// How a key stands, without its value.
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
