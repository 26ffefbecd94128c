//! What a partner's documents do to the keys that are held, by how old they are.

use super::*;

/// A key that is active from `seconds`.
fn key(seconds: i64) -> Received {
    Received {
        key: mint().unwrap(),
        sent: at(0),
        activation: at(seconds),
        expiry: None,
        revoked: false,
        gateway: false,
    }
}

/// The keys of a group that has taken in one document, at time 0.
fn adopted(document: &[&Received]) -> Timeline {
    let mut keys = Timeline::new(uri("t"), Vec::new(), Policy::default(), Moment::default());
    keys.at(0).follow(document, NEWER);
    keys
}

/// When the newest document before was sent, if this one was at time 0.
const NEWER: i64 = -1;
const AS_OLD: i64 = 0;
const OLDER: i64 = 1;

impl Timeline {
    /// Adopts a document, and tells what that did.
    fn follow(&mut self, document: &[&Received], newest: i64) -> Vec<Action> {
        let document = Vec::from_iter(document.iter().copied().cloned());
        self.adopt(&document, Some(at(newest))).unwrap();
        self.actions.drain(..).map(|(action, _)| action).collect()
    }
}

#[test]
fn the_owners_clock_may_be_five_minutes_ahead() {
    let adopt = |sent| adopted(&[]).adopt(&[Received { sent, ..key(0) }], None);
    assert!(adopt(at(300)).is_ok());
    assert!(matches!(adopt(at(301)), Err(Error::FromTheFuture(_))));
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
    revoked.revoked = true;
    assert_eq!(keys.follow(&[&revoked], OLDER), [Action::KeyRevoked]);
    assert_eq!(keys.follow(&[&usable], NEWER), []);
    assert_eq!(keys.listed(), []);
}

#[test]
fn any_document_sets_the_gateway_bit_and_none_clears_it() {
    let plain = key(0);
    let (mut keys, mut marked) = (adopted(&[&plain]), plain.clone());
    marked.gateway = true;
    assert_eq!(keys.follow(&[&marked], OLDER), [Action::KeyAmended]);
    keys.follow(&[&plain], NEWER);
    assert!(keys.records[0].gateway);
}

#[test]
fn only_a_newer_document_changes_an_expiry() {
    let mut key = key(0);
    let mut keys = adopted(&[&key]);
    key.expiry = Some(at(9));
    for (age, listed) in [(OLDER, 1), (AS_OLD, 1), (NEWER, 0)] {
        keys.at(9).follow(&[&key], age);
        assert_eq!(keys.listed().len(), listed);
    }
}

#[test]
fn a_key_that_is_sent_again_returns_only_if_it_would_be_used() {
    let all = [&key(0), &key(DAY), &key(2 * DAY)];
    let mut keys = adopted(&all);
    for seconds in [0, DAY + HOUR] {
        assert_eq!(keys.at(seconds).follow(&all, NEWER), []);
    }

    let (first, twin) = (key(0), key(0));
    let mut keys = adopted(&[&first]);
    keys.at(0).follow(&[&twin], NEWER);
    assert_eq!(keys.at(DAY).follow(&[&first], AS_OLD), []);

    let mut expiring = key(0);
    expiring.expiry = Some(at(9));
    let mut keys = adopted(&[&expiring]);
    keys.at(0).follow(&[&key(DAY)], NEWER);
    assert_eq!(keys.at(9).follow(&[&expiring], AS_OLD), []);
    assert_eq!(
        keys.at(8).follow(&[&expiring], AS_OLD),
        [Action::KeyAmended]
    );
}
