//! The timeline of a group that another GMS owns (TS 33.180 7.3.3.3). What its payloads add up to
//! is for `client` to say, as it does for a radio.

use jiff::Timestamp;

use super::history::Action;
use super::record::{Audience, Moment, RETIRED, Record, Status};
use super::timeline::Timeline;
use crate::client::Standing;
use crate::payload::Key;

/// A key as its owner sent it.
#[derive(Clone, Debug)]
pub(super) struct Received {
    pub(super) key: Key,
    pub(super) standing: Standing,
    pub(super) audience: Audience,
}

impl Timeline {
    /// Takes in the owner's payloads. `newest` is when the newest before them was signed.
    pub(super) fn follow(&mut self, payloads: &[Received], newest: Option<Timestamp>) {
        let settled = self.order.settled;
        for received @ Received { key, standing, .. } in payloads {
            let is_revoked = standing.revoked.is_some();
            match self.records.iter().position(|record| record.key == *key) {
                Some(_) if is_revoked => self.take_back(Status::Revoked, |r| r.key == *key),
                Some(known) => self.amend(known, received, newest),
                None if is_revoked || settled <= standing.rank() => self.take_in(received),
                None => {}
            }
        }
        self.settle();
    }

    /// A key that arrives revoked is only noted: none of our members had it.
    fn take_in(&mut self, received: &Received) {
        let Received {
            key,
            standing,
            audience,
        } = received;
        let (action, status, retires) = match standing.revoked {
            Some(_) => (Action::KeyRevoked, Status::Revoked, RETIRED),
            None => (Action::KeyAdopted, Status::Usable, Timestamp::MAX),
        };
        self.actions.push((action, key.id()));
        self.order.highest = self.order.highest.max(standing.rank());
        self.records.push(Record {
            key: key.clone(),
            activation: standing.activation,
            rank: standing.rank(),
            expiry: standing.expiry,
            announced: !standing.in_force,
            status,
            gateway: standing.gateway,
            made: self.revision,
            ended: standing.revoked.map(|_| Moment::at_once(self.revision)),
            retires,
            audience: audience.clone(),
        });
    }

    fn amend(&mut self, index: usize, received: &Received, newest: Option<Timestamp>) {
        let (now, settled, has_current) = (self.now, self.order.settled, self.current().is_some());
        let record = &mut self.records[index];
        if record.status != Status::Usable {
            return;
        }
        let before = record.clone();
        let mut standing = Standing {
            activation: record.activation,
            stated_rank: Some(record.rank).filter(|&rank| record.activation < rank),
            expiry: record.expiry,
            signed: newest.unwrap_or_default(),
            in_force: !record.announced || record.rank <= settled,
            revoked: None,
            gateway: record.gateway,
        };
        standing.absorb(&received.standing);
        record.audience.add(&received.audience);
        (record.activation, record.expiry) = (standing.activation, standing.expiry);
        (record.rank, record.gateway) = (standing.rank(), standing.gateway);
        if record.rank < before.rank && before.rank <= settled {
            // A key that has taken over keeps its place.
            record.rank = before.rank;
        }
        record.announced &= !(standing.in_force && now < record.activation);
        record.retires = record.retires.min(record.latest_end());
        // It had ended here, and its owner means it to be used after all.
        let is_wanted = settled < record.rank || settled == record.rank && !has_current;
        if is_wanted && !record.is_live(now) && now < record.latest_end() {
            (record.ended, record.retires) = (None, record.latest_end());
        }
        if *record != before {
            self.order.highest = self.order.highest.max(record.rank);
            self.actions.push((Action::KeyAmended, record.key.id()));
        }
    }
}
