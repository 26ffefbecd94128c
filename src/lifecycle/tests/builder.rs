//! A GMS's own keys in a distribution.

use super::*;
use crate::client::Keychain;
use crate::gms::testing::{RING, documents, group, issuer, temporary};
use crate::payload::KeyParameters;

fn from(seconds: i64) -> KeyParameters {
    KeyParameters::default().with_activation(at(seconds))
}

#[test]
fn the_given_keys_reach_a_radio_and_name_their_groups() {
    let [first, next, regrouped] = [(); 3].map(|()| mint().unwrap());
    let distribution = Distribution::builder(&group("fire", "alice"))
        .regrouped_key(uri("t"), regrouped.clone(), from(0))
        .key(next.clone(), from(HOUR))
        .key(first.clone(), from(0));
    let document = &documents(&issuer("gms", 0), vec![distribution.build().unwrap()])[0];
    let mut keychain = Keychain::new(uri("alice"));
    let receipt = keychain.receive(document, &uri("gms"), &RING).unwrap();
    assert_eq!(receipt.taken, [&first, &next, &regrouped].map(Key::id));
    for (id, seconds, key) in [
        ("fire", 0, first),
        ("fire", HOUR, next),
        ("t", 0, regrouped),
    ] {
        let gmk = keychain.transmit_key(&uri(id), at(seconds)).unwrap();
        assert_eq!(
            (gmk.key(), gmk.parameters().groups()),
            (&key, &[uri(id)][..])
        );
    }
}

#[test]
fn keys_that_a_radio_could_not_use_are_refused() {
    let [key, other] = [(); 2].map(|()| mint().unwrap());
    let musik = Key::generate(Purpose::Musik, &mut rand::rng());
    for (second, parameters, cause) in [
        (&musik, from(1), "not a GMK"),
        (
            &other,
            from(1).with_groups([uri("police")]),
            "only other groups",
        ),
        (&key, from(1), "given twice"),
        (&other, KeyParameters::default(), "no activation time"),
        (&other, from(0), "activation time of another"),
    ] {
        let builder = Distribution::builder(&group("fire", "alice")).key(key.clone(), from(0));
        let error = builder.key(second.clone(), parameters).build().unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    let nested =
        Distribution::builder(&temporary("t", "fire")).regrouped_key(uri("u"), key, from(0));
    assert!(matches!(nested.build(), Err(Error::NestedTemporary { .. })));
}
