//! What a partner's payloads do to the keys that are held, by how old they are.

use super::*;
use crate::client::Standing;
use crate::lifecycle::follow::Received;
use crate::payload::KeyParameters;

/// A key that is active from `seconds`, signed at time 0.
fn key(seconds: i64) -> Received {
    let parameters = KeyParameters::default().with_activation(at(seconds));
    Received {
        key: mint().unwrap(),
        standing: Standing::new(&parameters, at(0)),
        audience: Default::default(),
    }
}

/// The keys of a group that has taken in one document, at time 0.
fn adopted(document: &[&Received]) -> Timeline {
    let (order, policy, now) = Default::default();
    let mut keys = Timeline::new(uri("t"), Vec::new(), order, policy, now);
    keys.at(0).adopt(document, NEWER);
    keys
}

/// When the newest document before was sent, if this one was at time 0.
const NEWER: i64 = -1;
const AS_OLD: i64 = 0;
const OLDER: i64 = 1;

impl Timeline {
    /// Adopts a document, and tells what that did.
    fn adopt(&mut self, document: &[&Received], newest: i64) -> Vec<Action> {
        let document = Vec::from_iter(document.iter().copied().cloned());
        self.follow(&document, Some(at(newest)));
        self.actions.drain(..).map(|(action, _)| action).collect()
    }
}

#[test]
fn a_key_for_the_next_second_takes_over_at_once() {
    let keys = adopted(&[&key(1), &key(2)]);
    assert_eq!(keys.listed(), [(1, Current), (2, Coming)]);
}

#[test]
fn a_revocation_is_final_even_if_it_is_old_and_comes_first() {
    let (mut keys, usable) = (adopted(&[]), key(0));
    let mut revoked = usable.clone();
    revoked.standing.revoke(at(0));
    assert_eq!(keys.adopt(&[&revoked], OLDER), [Action::KeyRevoked]);
    assert_eq!(keys.adopt(&[&usable], NEWER), []);
    assert_eq!(keys.listed(), []);
}

#[test]
fn any_document_sets_the_gateway_bit_and_none_clears_it() {
    let plain = key(0);
    let (mut keys, mut marked) = (adopted(&[&plain]), plain.clone());
    marked.standing.gateway = true;
    assert_eq!(keys.adopt(&[&marked], OLDER), [Action::KeyAmended]);
    keys.adopt(&[&plain], NEWER);
    assert!(keys.records[0].gateway);
}

#[test]
fn only_a_newer_document_changes_an_expiry() {
    let mut key = key(0);
    let mut keys = adopted(&[&key]);
    key.standing.expiry = Some(at(9));
    for (age, listed) in [(OLDER, 1), (AS_OLD, 1), (NEWER, 0)] {
        keys.at(9).adopt(&[&key], age);
        assert_eq!(keys.listed().len(), listed);
    }
}

#[test]
fn a_key_that_has_been_replaced_does_not_return() {
    let all = [&key(0), &key(DAY), &key(2 * DAY)];
    let mut keys = adopted(&all);
    for seconds in [0, DAY + HOUR] {
        assert_eq!(keys.at(seconds).adopt(&all, NEWER), []);
    }
    assert_eq!(keys.adopt(&[&key(5)], NEWER), []);
    assert_eq!(keys.listed(), [(DAY, Current), (2 * DAY, Coming)]);
}
