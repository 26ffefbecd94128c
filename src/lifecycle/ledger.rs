//! The state that the life cycle works on. Whoever keeps it applies no rule.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::distribution::Member;
use super::history::Event;
use super::policy::Policy;
use super::record::{Moment, Order, Record, Status};
use crate::Uri;
use crate::client::saved;
use crate::error::{Error, Result};
use crate::mikey::Rand;
use crate::payload::KeyId;

/// One consistent view of groups, members and keys. What is written to it counts whole or not at all.
pub(crate) trait Ledger {
    /// The revision of the last change, and the policy.
    fn settings(&self) -> Result<(i64, Policy)>;
    fn set_policy(&mut self, policy: &Policy) -> Result<()>;
    /// Ends the change `revision`, which had these events.
    fn record(&mut self, revision: i64, events: &[Event]) -> Result<()>;

    fn find_group(&self, id: &Uri) -> Result<Option<GroupRow>>;
    /// Sorted.
    fn group_ids(&self) -> Result<Vec<Uri>>;
    /// The groups that are due by `now`, or whose current key is dated after `horizon`; sorted.
    fn groups_due(&self, now: Timestamp, horizon: Timestamp) -> Result<Vec<Uri>>;
    fn add_group(&mut self, id: &Uri, temporary: bool) -> Result<GroupRow>;
    fn save_group(&mut self, group: &GroupRow) -> Result<()>;
    /// Removes the group, its members, and every declared regrouping of it or into it. Of its keys
    /// only the [`Remains`] stay.
    fn remove_group(&mut self, group: &GroupRow) -> Result<()>;

    fn members(&self, group: &GroupRow) -> Result<Vec<Member>>;
    fn member(&self, group: &GroupRow, uri: &Uri) -> Result<Option<Member>>;
    fn add_members(&mut self, group: &GroupRow, members: &[Uri], joined: Moment) -> Result<()>;
    fn remove_members(&mut self, group: &GroupRow, members: &[Uri]) -> Result<()>;

    /// The temporary groups that have `constituent`, sorted, each with the moment that it joined.
    fn temporary_groups_of(&self, constituent: &Uri) -> Result<Vec<(GroupRow, Moment)>>;
    /// Those constituents of a temporary group that are in this ledger.
    fn own_constituents(&self, group: &GroupRow) -> Result<Vec<GroupRow>>;
    /// The temporary groups that the document of `group` says it is regrouped into, sorted.
    fn regroupings(&self, group: &GroupRow) -> Result<Vec<Uri>>;
    fn set_regroupings(&mut self, group: &GroupRow, into: &[Uri]) -> Result<()>;
    /// The groups whose documents say that they are regrouped into `temporary`, sorted.
    fn regrouped_into(&self, temporary: &Uri) -> Result<Vec<Uri>>;

    /// What is known under a GMK-ID. A partner's key may serve several groups.
    fn keys_by_id(&self, id: KeyId) -> Result<Vec<(Uri, KeyRow)>>;
    /// The keys of a group that are in its documents at `now`; with `Timestamp::MIN`, all.
    fn keys(&self, group: &Uri, now: Timestamp) -> Result<Vec<Record>>;
    fn save_key(&mut self, group: &Uri, record: &Record) -> Result<()>;
    fn order(&self, group: &Uri) -> Result<Order>;
    fn save_order(&mut self, group: &Uri, order: Order) -> Result<()>;

    fn group(&self, id: &Uri) -> Result<GroupRow> {
        self.find_group(id)?
            .ok_or_else(|| Error::NoGroup(id.clone()))
    }
}

/// All that is kept about a group, but its members and keys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct GroupRow {
    pub(crate) id: Uri,
    /// A short stand-in for the ID, for a ledger that needs one.
    #[serde(skip)]
    pub(crate) number: i64,
    pub(crate) temporary: bool,
    pub(crate) needs_gmk: bool,
    /// Whether a member's KMS is a security gateway.
    pub(crate) gateway: bool,
    pub(crate) members: usize,
    /// For an adopted group, the GMS that owns it and when that signed its newest payload.
    pub(crate) owner: Option<Uri>,
    pub(crate) owner_sent: Option<Timestamp>,
    /// When a successor is next to be announced, or to take over.
    pub(crate) due: Option<Timestamp>,
    /// The activation time of the current key.
    pub(crate) since: Option<Timestamp>,
}

impl GroupRow {
    /// Whether its keys are made here.
    pub(super) fn makes_keys(&self) -> bool {
        self.needs_gmk && self.owner.is_none()
    }

    pub(super) fn check_own(&self) -> Result<()> {
        let group = self.id.clone();
        match self.owner.clone() {
            Some(owner) => Err(Error::Adopted { group, owner }),
            None => Ok(()),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum KeyRow {
    Kept(Record),
    Erased(Remains),
}

/// What stays of a deleted group's key, so that its ID is never given out again and a revocation holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Remains {
    pub(crate) id: KeyId,
    #[serde(with = "saved::rand")]
    pub(crate) rand: Rand,
    pub(crate) status: Status,
}

impl KeyRow {
    pub(super) fn remains(&self) -> Remains {
        match self {
            Self::Kept(record) => Remains {
                id: record.key.id(),
                rand: record.key.rand().clone(),
                status: record.status,
            },
            Self::Erased(remains) => remains.clone(),
        }
    }

    pub(crate) fn into_record(self) -> Option<Record> {
        match self {
            Self::Kept(record) => Some(record),
            Self::Erased(_) => None,
        }
    }
}
