//! Which documents a keychain takes, and which of their keys it uses.

use super::*;
use crate::crypto::sakke::Ssv;
use crate::gms::distribution::Offer;
use crate::payload::Dialect;

/// Alice's document for the group `fire`, with just these keys.
fn document_with(gms: &str, keys: &[(&Key, KeyParameters)]) -> GktpDocument {
    let mut distributions = fresh(&[group("fire", "alice")]).unwrap();
    let offer = |(key, parameters): &(&Key, KeyParameters)| Offer {
        key: (*key).clone(),
        parameters: parameters.clone(),
        ended: None,
    };
    distributions[0].lists[0].offers = keys.iter().map(offer).collect();
    documents(&issuer(gms, 0), distributions).remove(0)
}

#[test]
fn a_client_transmits_with_the_latest_active_key() {
    let [old, new, revoked] = [(); 3].map(|()| Key::generate(Purpose::Gmk, &mut rand::rng()));
    let keys = [
        (&old, from(0).with_expiry(Some(at(2 * HOUR)))),
        (&new, from(HOUR)),
        (&revoked, from(HOUR + 1).with_revoked(true)),
    ];
    let keychain = keychain("alice", &[document_with("gms", &keys)]).unwrap();
    for (seconds, transmit, receive) in [
        (-61, None, &[][..]),
        (0, Some(&old), &[&old]),
        (HOUR - 1, Some(&old), &[&new, &old]),
        (HOUR + 1, Some(&new), &[&new, &old]),
        (2 * HOUR, Some(&new), &[&new]),
    ] {
        let (fire, now) = (&uri("fire"), at(seconds));
        assert_eq!(
            keychain.transmit_key(fire, now).map(|gmk| gmk.key()),
            transmit,
            "{seconds}"
        );
        let received: Vec<_> = keychain
            .receive_keys(fire, now)
            .iter()
            .map(|gmk| gmk.key())
            .collect();
        assert_eq!(received, receive, "{seconds}");
    }
}

#[test]
fn a_client_never_takes_back_a_revoked_key() {
    let key = Key::generate(Purpose::Gmk, &mut rand::rng());
    let usable = document_with("gms", &[(&key, from(0))]);
    let revoked = document_with("gms", &[(&key, from(0).with_revoked(true))]);
    let keychain = keychain("alice", &[usable.clone(), revoked, usable]).unwrap();
    assert!(keychain.receive_keys(&uri("fire"), at(0)).is_empty());
}

#[test]
fn a_client_makes_the_checks_of_5_7_2() {
    let rng = &mut rand::rng();
    let [key, other] = [(); 2].map(|()| Key::generate(Purpose::Gmk, rng));
    let impostor = Key::new(key.id(), other.value().clone(), key.rand().clone());
    let musik = Key::generate(Purpose::Musik, rng);
    let mut keychain = keychain("alice", &[document_with("gms", &[(&key, from(0))])]).unwrap();
    for (gms, keys, cause) in [
        ("rogue", vec![(&other, from(1))], "is not from"),
        ("gms", vec![(&impostor, from(1))], "already in use"),
        ("gms", vec![(&musik, from(1))], "does not carry a GMK"),
        (
            "gms",
            vec![(&other, from(1).with_groups([uri("police")]))],
            "another group",
        ),
        (
            "gms",
            vec![(&other, from(1)), (&other, from(2))],
            "GMK-ID of an earlier",
        ),
        (
            "gms",
            vec![(&other, from(1)), (&key, from(1))],
            "activation time of an earlier",
        ),
    ] {
        let error = keychain
            .accept(&document_with(gms, &keys), &uri("gms"), &RING)
            .unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!(
            keychain.transmit_key(&uri("fire"), at(9)).unwrap().key(),
            &key
        );
    }
    keychain.forget(&uri("fire"));
    assert!(keychain.transmit_key(&uri("fire"), at(9)).is_none());
}

#[test]
fn a_client_refuses_a_replayed_document() {
    let issued = |seconds| {
        documents(
            &issuer("gms", seconds),
            fresh(&[group("fire", "alice")]).unwrap(),
        )
        .remove(0)
    };
    let [old, close, new] = [0, 1, 61].map(issued);
    assert!(keychain("alice", &[new.clone(), close]).is_ok());
    assert!(matches!(
        keychain("alice", &[new, old]),
        Err(Error::OldDocument(_))
    ));
}

#[test]
fn a_client_passes_over_mkfcs_and_knows_its_temporary_groups() {
    let groups = [group("fire", "alice"), temporary("t", "fire")];
    let document = documents(&issuer("gms", 0), fresh(&groups).unwrap()).remove(0);
    let (fire, mkfcs) = (&uri("fire"), as_mkfcs(&document));
    let held = keychain("alice", &[document]).unwrap();
    assert_eq!(held.temporary_groups(fire), [&uri("t")]);
    assert_eq!(
        keychain("alice", &[mkfcs])
            .unwrap()
            .transmit_key(fire, at(0)),
        None
    );
}

#[test]
fn a_client_takes_a_dialect_only_when_it_is_named() {
    let dialect = Some(Dialect::Streamwide);
    let mut distributions = fresh(&[group("fire", "alice")]).unwrap();
    set_value(&mut distributions[0], Ssv::from_bytes(&[7; 32]).unwrap());
    let document = &documents(&issuer_in(dialect, "gms", 0), distributions)[0];
    let accepts = |dialect| {
        let mut keychain = Keychain::new(uri("alice")).with_dialect(dialect);
        keychain.accept(document, &uri("gms"), &RING).is_ok()
    };
    assert_eq!([None, dialect].map(accepts), [false, true]);
}
