//! What callers saved in each format is restored whole. The samples never change.

use gktp::Uri;
use gktp::client::Keychain;
use gktp::gms::KeyState::{Coming, Current, Superseded, Withdrawn};
use gktp::lifecycle::Lifecycle;
use jiff::{SignedDuration, Timestamp};

const KEYCHAIN_1: &[u8] = include_bytes!("../../test-vectors/saved/keychain-1.json");
const LIFE_CYCLE_1: &[u8] = include_bytes!("../../test-vectors/saved/life-cycle-1.json");

fn uri(name: &str) -> Uri {
    format!("sip:{name}@example.org").parse().unwrap()
}

fn at(hours: i64) -> Timestamp {
    "2026-12-01T00:00:00Z".parse::<Timestamp>().unwrap() + SignedDuration::from_hours(hours)
}

/// Fire was regrouped, and had a key announced for hour 24. Bob left at hour 1, and another was
/// announced for hour 12. Alice took her document before and after.
#[test]
fn format_1_of_a_life_cycle_and_of_a_keychain_is_restored() {
    let keys = Lifecycle::restore(LIFE_CYCLE_1).unwrap();
    let keychain = Keychain::restore(KEYCHAIN_1).unwrap();
    let (fire, incident) = (uri("fire"), uri("incident"));
    assert_eq!(keys.members(&fire).unwrap(), [uri("alice")]);
    assert_eq!(keychain.temporary_groups(&fire), [&incident]);

    let status = keys.status(&fire, at(1)).unwrap().keys;
    let states = Vec::from_iter(status.iter().map(|key| key.state));
    assert_eq!(states, [Superseded, Current, Coming, Withdrawn]);
    let used = [1, 12, 24].map(|hours| keychain.transmit_key(&fire, at(hours)).unwrap());
    assert_eq!(
        used.map(|gmk| gmk.key().id()),
        [1, 2, 2].map(|index| status[index].id)
    );

    let value = hex::encode(used[0].key().value().expose());
    assert!(str::from_utf8(&keys.save()).unwrap().contains(&value));
}
