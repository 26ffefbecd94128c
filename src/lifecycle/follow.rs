//! Following the keys of a temporary group that another GMS owns (TS 33.180 7.3.3.3).

use std::cmp::Ordering;

use jiff::Timestamp;

use super::{Action, CLOCK_SKEW, RETIRED, Record, SECOND, Status, Timeline, after, at_once};
use crate::gms::{Error, Result};
use crate::payload::{Key, Opened};

/// A key as its owner sent it.
#[derive(Clone, Debug)]
pub(in crate::gms) struct Received {
    pub(in crate::gms) key: Key,
    pub(in crate::gms) sent: Timestamp,
    pub(in crate::gms) activation: Timestamp,
    pub(in crate::gms) expiry: Option<Timestamp>,
    pub(in crate::gms) revoked: bool,
    pub(in crate::gms) gateway: bool,
}

impl From<&Opened> for Received {
    fn from(opened: &Opened) -> Self {
        let parameters = opened.parameters();
        Self {
            key: opened.key().clone(),
            sent: opened.timestamp(),
            activation: opened.activation(),
            expiry: parameters.expiry(),
            revoked: parameters.is_revoked(),
            gateway: parameters.has_security_gateway(),
        }
    }
}

impl Timeline {
    /// Takes in one of the owner's documents. `newest` is when the newest before it was sent.
    ///
    /// A revocation counts from any document and is final. An older payload does nothing else, so a
    /// replay cannot bring back a key. Only a newer document can drop one by leaving it out.
    pub(in crate::gms) fn adopt(
        &mut self,
        document: &[Received],
        newest: Option<Timestamp>,
    ) -> Result<()> {
        // Adopting it would make every true document until then look old.
        let latest = after(self.now, CLOCK_SKEW);
        if let Some(received) = document.iter().find(|received| received.sent > latest) {
            return Err(Error::FromTheFuture(received.sent));
        }
        let age = |received: &Received| {
            Some(received.sent.as_second()).cmp(&newest.map(Timestamp::as_second))
        };
        for received in document {
            let id = received.key.id();
            match self.records.iter().position(|record| record.key.id() == id) {
                Some(known) if self.records[known].key != received.key => {
                    return Err(Error::KeyIdInUse(id));
                }
                Some(_) if received.revoked => self.revoke(id),
                Some(known) => self.amend(known, received, age(received)),
                None if received.revoked || age(received).is_ge() => self.take_in(received),
                None => {}
            }
        }
        self.settle();
        if document.iter().any(|received| age(received).is_gt()) {
            let now = self.now;
            let is_sent = |r: &Record| document.iter().any(|sent| sent.key.id() == r.key.id());
            self.drop_where(|record| record.is_live(now) && !is_sent(record));
        }
        Ok(())
    }

    /// A key that arrives revoked is only noted: none of our members had it.
    fn take_in(&mut self, received: &Received) {
        let (action, status, retires) = match received.revoked {
            true => (Action::KeyRevoked, Status::Revoked, RETIRED),
            false => (Action::KeyAdopted, Status::Usable, Timestamp::MAX),
        };
        self.actions.push((action, received.key.id()));
        self.records.push(Record {
            key: received.key.clone(),
            activation: received.activation,
            expiry: received.expiry,
            announced: self.now.duration_until(received.activation) > SECOND,
            status,
            gateway: received.gateway,
            made: self.revision,
            ended: received.revoked.then_some(at_once(self.revision)),
            retires,
        });
    }

    fn amend(&mut self, index: usize, received: &Received, age: Ordering) {
        let in_use_from = self.current().map(|current| current.activation);
        let record = &mut self.records[index];
        let before = record.clone();
        record.gateway |= received.gateway;
        if age.is_ge() && record.status == Status::Usable {
            if age.is_gt() {
                record.expiry = received.expiry;
                record.retires = record.retires.min(record.latest_end());
            }
            // It was dropped or had expired, and its owner means it to be used after all.
            let is_wanted = in_use_from < Some(record.activation) && self.now < record.latest_end();
            if is_wanted && record.retires <= self.now {
                (record.ended, record.retires) = (None, record.latest_end());
            }
        }
        if *record != before {
            self.actions.push((Action::KeyAmended, record.key.id()));
        }
    }
}
