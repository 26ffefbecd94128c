//! The life cycle of keys, second by second.

mod adopt;
mod builder;

use std::collections::BTreeSet;

use jiff::SignedDuration;
use proptest::prelude::*;

use super::KeyState::{Coming, Current, Expired, Revoked, Superseded, Withdrawn};
use super::distribution::Offer;
use super::record::{Moment, Order, Status};
use super::timeline::{MAX_COMING, MAX_REVOKED, MAX_SUPERSEDED, SECOND, Timeline};
use super::*;
use crate::error::{Error, Result};
use crate::gms::testing::{DAY, HOUR, at, uri};
use crate::payload::{Key, KeyId, Purpose};

fn mint() -> Result<Key> {
    Ok(Key::generate(Purpose::Gmk, &mut rand::rng()))
}

/// A group that got its first key at time 0.
fn started(policy: Policy) -> Timeline {
    let now = Moment {
        revision: 1,
        time: at(0),
    };
    let mut timeline = Timeline::new(uri("fire"), Vec::new(), Order::default(), policy, now);
    timeline.maintain(&mut mint).unwrap();
    timeline
}

impl Timeline {
    /// The next change, at `seconds`, which starts from what the last one saved.
    fn at(&mut self, seconds: i64) -> &mut Self {
        let (revision, time) = (self.revision + 1, at(seconds));
        let (records, now) = (self.records.clone(), Moment { revision, time });
        *self = Self::new(uri("fire"), records, self.order, self.policy, now);
        self
    }

    /// The keys in the documents: when each is activated, and how it stands.
    fn listed(&self) -> Vec<(i64, KeyState)> {
        let entry = |offer: Offer| {
            let record = self.records.iter().find(|r| r.key == offer.key).unwrap();
            assert_eq!(
                offer.parameters.is_revoked(),
                record.status != Status::Usable
            );
            let activation = at(0).duration_until(offer.parameters.activation().unwrap());
            (activation.as_secs(), record.state(self.now))
        };
        self.offers().into_iter().map(entry).collect()
    }

    fn announce(&mut self, seconds: i64) -> KeyId {
        self.rotate(Some(at(seconds)), &mut mint).unwrap()
    }
}

fn lifetime(seconds: i64) -> Policy {
    Policy {
        lifetime: Some(SignedDuration::from_secs(seconds)),
        ..Policy::default()
    }
}

#[test]
fn a_rotation_is_announced_then_takes_over_and_overlaps() {
    let mut keys = started(Policy::default());
    keys.at(10).rotate(None, &mut mint).unwrap();
    assert_eq!(
        keys.at(HOUR + 9).listed(),
        [(0, Current), (HOUR + 10, Coming)]
    );
    assert_eq!(
        keys.at(HOUR + 10).listed(),
        [(0, Superseded), (HOUR + 10, Current)]
    );
    assert_eq!(keys.at(2 * HOUR + 10).listed(), [(HOUR + 10, Current)]);
    let late = keys.rotate(Some(at(101 * 365 * DAY)), &mut mint);
    assert!(matches!(late, Err(Error::LateActivation(_))));
    let early = keys.rotate(Some(at(HOUR)), &mut mint);
    assert!(matches!(early, Err(Error::EarlyActivation { .. })));
}

#[test]
fn changes_within_one_second_get_distinct_times() {
    let mut keys = started(Policy::default());
    for seconds in [0, 0, 50, 50] {
        keys.at(0).announce(seconds);
    }
    let expected = [
        (0, Superseded),
        (1, Superseded),
        (2, Current),
        (50, Coming),
        (51, Coming),
    ];
    assert_eq!(keys.listed(), expected);
}

#[test]
fn a_leaver_costs_the_current_key_and_the_announced_ones() {
    let mut keys = started(Policy::default());
    keys.at(5).announce(DAY);
    keys.at(9).member_left(&mut mint).unwrap();
    assert_eq!(
        keys.listed(),
        [(0, Superseded), (9, Current), (DAY, Withdrawn)]
    );
    assert_eq!(
        keys.at(31 * DAY - 1).listed(),
        [(9, Current), (DAY, Withdrawn)]
    );
    assert_eq!(keys.at(31 * DAY).listed(), [(9, Current)]);
}

#[test]
fn a_stream_of_leavers_does_not_push_the_new_key_into_the_future() {
    let mut keys = started(Policy::default());
    for _ in 0..50 {
        keys.at(0).member_left(&mut mint).unwrap();
    }
    let listed = keys.listed();
    assert_eq!(listed.last(), Some(&(1, Current)));
    assert_eq!(listed.len(), 1 + MAX_SUPERSEDED);
    assert!(
        listed.contains(&(0, Superseded)),
        "a key for this second: {listed:?}"
    );
}

#[test]
fn without_rekeying_a_leaver_still_loses_the_announced_key() {
    let mut keys = started(Policy {
        rekey_on_leave: false,
        ..Policy::default()
    });
    keys.at(5).announce(DAY);
    keys.at(9).member_left(&mut mint).unwrap();
    assert_eq!(
        keys.listed(),
        [(0, Current), (DAY - 1, Withdrawn), (DAY, Coming)]
    );
}

#[test]
fn revoking_the_current_key_brings_a_new_one_not_the_old_one() {
    let mut keys = started(Policy::default());
    let second = keys.at(5).announce(5);
    let coming = keys.at(6).announce(DAY);
    keys.at(9).revoke(second);
    keys.maintain(&mut mint).unwrap();
    assert_eq!(
        keys.listed(),
        [(0, Superseded), (5, Revoked), (9, Current), (DAY, Coming)]
    );
    keys.at(10).revoke(coming);
    keys.maintain(&mut mint).unwrap();
    assert_eq!(
        keys.at(2 * DAY).listed(),
        [(5, Revoked), (9, Current), (DAY, Revoked)]
    );
}

#[test]
fn an_expiring_key_gets_a_successor_in_time() {
    let mut keys = started(lifetime(DAY));
    assert_eq!(keys.due(), Some(at(22 * HOUR)));
    keys.at(22 * HOUR - 1).maintain(&mut mint).unwrap();
    assert_eq!(keys.listed(), [(0, Current)]);
    keys.at(22 * HOUR).maintain(&mut mint).unwrap();
    assert_eq!(keys.listed(), [(0, Current), (23 * HOUR, Coming)]);
    assert_eq!(keys.due(), Some(at(45 * HOUR)));
    assert_eq!(keys.at(DAY).listed(), [(23 * HOUR, Current)]);
    assert_eq!(keys.records[0].state(at(DAY)), Expired);

    keys.at(9 * DAY).maintain(&mut mint).unwrap();
    assert_eq!(keys.listed(), [(9 * DAY, Current)]);
}

#[test]
fn a_clock_that_is_behind_makes_no_second_key() {
    let mut keys = started(Policy::default());
    keys.at(-5).maintain(&mut mint).unwrap();
    assert_eq!(keys.listed(), [(0, Current)]);
}

#[test]
fn only_so_many_keys_may_be_announced() {
    let mut keys = started(Policy::default());
    for _ in 0..MAX_COMING {
        keys.announce(DAY);
    }
    assert!(matches!(
        keys.rotate(None, &mut mint),
        Err(Error::TooManyComing { .. })
    ));
}

#[test]
fn an_impossible_policy_is_refused() {
    let notice = |notice| Policy {
        notice,
        ..Policy::default()
    };
    assert!(lifetime(100 * 365 * DAY).check().is_ok());
    assert!(lifetime(60).check().is_ok() && notice(SignedDuration::ZERO).check().is_ok());
    for policy in [
        lifetime(59),
        lifetime(i64::MAX),
        notice(-SECOND),
        notice(SECOND / 2),
    ] {
        assert!(policy.check().is_err(), "{policy:?}");
    }
}

proptest! {
    /// Whatever happens, and however close together: one current key, distinct times, and within a
    /// second of someone's leaving no client transmits with a key that the leaver has.
    #[test]
    fn the_rules_hold_under_any_history(
        expires: bool,
        steps in prop::collection::vec((0..4u8, prop::sample::select(&[0, 0, 0, 1, 2, 70, 4000][..]), 0..200i64), 1..40),
    ) {
        let mut keys = started(if expires { lifetime(300) } else { Policy::default() });
        let (mut now, mut leaked) = (0, BTreeSet::new());
        for (step, pause, choice) in steps {
            now += pause;
            keys.at(now);
            match step {
                0 => drop(keys.announce(now + choice % 3 * choice)),
                1 => keys.revoke(keys.records[choice as usize % keys.records.len()].key.id()),
                2 => {
                    leaked.extend(keys.records.iter().map(|record| record.key.id()));
                    keys.member_left(&mut mint).unwrap();
                    prop_assert!(keys.current().unwrap().activation <= at(now + 1));
                }
                _ => {}
            }
            keys.maintain(&mut mint).unwrap();
            let before = keys.records.clone();
            keys.maintain(&mut mint).unwrap();
            prop_assert_eq!(&keys.records, &before);

            let listed = keys.listed();
            prop_assert_eq!(keys.in_state(Current).count(), 1, "{:?}", listed);
            prop_assert!(listed.is_sorted_by(|a, b| a.0 < b.0), "{:?}", listed);
            let current = keys.current().unwrap();
            let usable = keys.offers().into_iter().filter(|offer| !offer.parameters.is_revoked());
            for offer in usable.filter(|o| o.parameters.activation() >= Some(current.activation)) {
                prop_assert!(!leaked.contains(&offer.key.id()), "{:?}", listed);
                prop_assert!(offer.ended.is_none(), "{:?}", listed);
            }
        }
    }
}

#[test]
fn a_clock_that_steps_back_does_not_revive_a_leavers_key() {
    let mut keys = started(Policy::default());
    keys.at(2 * HOUR).member_left(&mut mint).unwrap();
    let new = keys.current().unwrap().key.id();
    assert!(keys.at(5).is_ahead());
    keys.maintain(&mut mint).unwrap();
    assert_eq!(keys.listed(), [(0, Superseded), (5, Current)]);
    assert_eq!(keys.current().unwrap().key.id(), new);
    let offer = keys.offers().pop().unwrap();
    assert_eq!(
        offer.parameters.text(),
        crate::client::rank_text(at(2 * HOUR))
    );
}

#[test]
fn a_takeover_outlasts_a_clock_that_was_fast() {
    let mut keys = started(Policy::default());
    let next = keys.announce(HOUR);
    keys.at(HOUR).at(9).maintain(&mut mint).unwrap();
    assert_eq!(keys.listed(), [(0, Superseded), (9, Current)]);
    assert_eq!(keys.current().unwrap().key.id(), next);
}

#[test]
fn a_clock_that_jumps_ahead_does_not_end_renewal() {
    let mut keys = started(lifetime(DAY));
    keys.at(20 * DAY).maintain(&mut mint).unwrap();
    keys.at(2).maintain(&mut mint).unwrap();
    assert_eq!(keys.current().unwrap().expiry, Some(at(DAY + 2)));
    assert_eq!(keys.due(), Some(at(22 * HOUR + 2)));
}

#[test]
fn a_shorter_lifetime_reaches_the_keys_in_use_and_a_longer_one_does_not() {
    for (now, seconds, expiry) in [
        (9, DAY, DAY),
        (3 * DAY, DAY, 3 * DAY + 2 * HOUR),
        (9, 9 * DAY, 5 * DAY),
    ] {
        let mut keys = started(lifetime(5 * DAY));
        keys.at(now).policy = lifetime(seconds);
        keys.limit_lifetime();
        assert_eq!(keys.current().unwrap().expiry, Some(at(expiry)));
    }
}

#[test]
fn an_activation_of_the_last_minute_means_now_and_an_earlier_one_stands() {
    for (now, asked, given) in [(100, 40, 100), (100, 39, 39), (-4, -2, 1)] {
        let mut keys = started(Policy::default());
        keys.at(now).announce(asked);
        assert_eq!(keys.listed(), [(0, Superseded), (given, Current)]);
    }
}

#[test]
fn a_key_for_later_does_not_excuse_a_gap() {
    let mut keys = started(lifetime(DAY));
    keys.announce(DAY + 1);
    assert_eq!(keys.due(), Some(at(22 * HOUR)));

    let mut keys = started(lifetime(DAY));
    keys.at(2 * DAY).announce(3 * DAY);
    assert_eq!(keys.listed(), [(2 * DAY, Current), (3 * DAY, Coming)]);
}

#[test]
fn a_late_renewal_takes_over_at_once() {
    for now in [23 * HOUR, 23 * HOUR + 9] {
        let mut keys = started(lifetime(DAY));
        keys.at(now).maintain(&mut mint).unwrap();
        assert_eq!(keys.listed(), [(0, Superseded), (now, Current)]);
        assert_eq!(keys.actions[0].0, Action::KeyCreated);
    }
}

#[test]
fn a_dropped_key_stays_out_and_frees_its_second() {
    let mut keys = started(Policy::default());
    keys.announce(DAY);
    keys.at(5).drop_all();
    keys.at(9).member_left(&mut mint).unwrap();
    keys.announce(DAY);
    assert_eq!(keys.listed(), [(9, Current), (DAY, Coming)]);
}

#[test]
fn a_withdrawn_key_that_was_never_announced_only_overlaps() {
    let mut keys = started(Policy::default());
    // The keys of the first day have retired by the second, and take up no place there.
    for now in [10, 20, 30, 40, DAY, DAY, DAY] {
        keys.at(now).member_left(&mut mint).unwrap();
    }
    assert!(keys.listed().contains(&(DAY - 1, Withdrawn)));
    assert_eq!(keys.at(DAY + HOUR + 1).listed(), [(DAY + 1, Current)]);
}

#[test]
fn revocations_have_a_limit_of_their_own() {
    let mut keys = started(Policy::default());
    for revoked in 1..=MAX_REVOKED + 1 {
        let current = keys.current().unwrap().key.id();
        keys.at(0).revoke(current);
        keys.maintain(&mut mint).unwrap();
        assert_eq!(keys.offers().len(), 1 + revoked.min(MAX_REVOKED));
    }
    assert_eq!(keys.current().unwrap().activation, at(1));
}

#[test]
fn a_gateway_marks_each_live_key_once() {
    let mut keys = started(Policy::default());
    let current = keys.at(5).announce(5);
    keys.actions.clear();
    keys.share_with_gateway();
    keys.share_with_gateway();
    assert_eq!(keys.actions, [(Action::KeyAmended, current)]);
}
