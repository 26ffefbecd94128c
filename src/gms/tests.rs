use std::collections::{HashMap, HashSet};

use super::distribution::Offer;
use super::testing::*;
use super::*;
use crate::document::{GktpDocument, GktpList, Group};
use crate::payload::{Key, KeyParameters, Opener, Options, Purpose};

fn fresh(groups: &[Group]) -> Result<Vec<Distribution>> {
    fresh_keys(groups, at(0), &mut rand::rng())
}

fn keychain(user: &str, documents: &[GktpDocument]) -> Result<Keychain> {
    let mut keychain = Keychain::new(uri(user));
    for document in documents {
        keychain.accept(document, &uri("gms"), &RING)?;
    }
    Ok(keychain)
}

#[test]
fn a_temporary_groups_key_is_the_same_in_every_constituent() {
    let groups = [
        group("fire", "alice"),
        group("police", "bob").with_gmk(false),
        temporary("incident", "fire police medics@partner"),
    ];
    let documents = documents(&issuer("gms", 0), fresh(&groups).unwrap());
    assert_eq!(documents.len(), 5);
    let key = |user, index: usize, group| {
        let keychain = keychain(user, &documents[index..=index]).unwrap();
        keychain
            .transmit_key(&uri(group), at(0))
            .map(|gmk| gmk.key().clone())
    };
    let incident = key("alice", 0, "incident");
    assert!(incident.is_some() && key("alice", 0, "fire").is_some());
    assert_ne!(key("alice", 0, "fire"), incident);
    assert_eq!(key("bob", 1, "incident"), incident);
    assert_eq!(key("bob", 1, "police"), None);
    assert_eq!(key("medics@partner", 4, "incident"), incident);
}

#[test]
fn a_regrouping_without_its_temporary_group_is_keyed_and_reported() {
    let regrouped = |id, into| group(id, "alice").regrouped_into(uri(into));
    let groups = [
        regrouped("a", "t"),
        regrouped("b", "t"),
        regrouped("c", "u"),
        temporary("u", "x"),
    ];
    let [a, b, c, _] = &fresh(&groups).unwrap()[..] else {
        panic!()
    };
    assert_eq!(a.lists[1].offers[0].key, b.lists[1].offers[0].key);
    assert_eq!(
        (&a.warnings[..], &b.warnings[..]),
        (&[Warning::AssumedTemporary(uri("t"))][..], &[][..])
    );
    assert_eq!(c.lists.len(), 1);
    assert!(matches!(c.warnings[..], [Warning::NotConstituent { .. }]));
}

#[test]
fn refuses_groups_that_cannot_be() {
    let nested = fresh(&[temporary("t", "u"), temporary("u", "a")]);
    assert!(matches!(nested, Err(Error::NestedTemporary { .. })));
    let regrouped = fresh(&[temporary("t", "a").regrouped_into(uri("u"))]);
    assert!(matches!(regrouped, Err(Error::NestedTemporary { .. })));
    assert!(matches!(
        fresh(&[group("a", "x"), group("a", "y")]),
        Err(Error::DefinedTwice(_))
    ));
    assert_eq!(fresh(&[group("a", "x"), group("a", "x")]).unwrap().len(), 1);
}

#[test]
fn gmk_ids_are_distinct_where_random_ones_would_not_be() {
    let groups: Vec<_> = (0..60_000).map(|n| group(&n.to_string(), "")).collect();
    let distributions = fresh(&groups).unwrap();
    let ids: HashSet<_> = distributions
        .iter()
        .flat_map(|d| d.offers())
        .map(|o| o.key.id())
        .collect();
    assert_eq!(ids.len(), groups.len());
}

#[test]
fn every_recipient_is_checked_before_the_first_document() {
    let distributions = fresh(&[group("a", "alice"), group("b", "x@unknown")]).unwrap();
    let error = issuer("gms", 0)
        .issue(distributions, &mut rand::rng())
        .err();
    assert!(
        matches!(error, Some(Error::RecipientKms { recipient, .. }) if recipient == uri("x@unknown"))
    );
}

#[test]
fn a_gateway_in_one_constituent_marks_the_temporary_key_for_all() {
    let groups = [
        group("a", "alice"),
        group("b", "radio@gateway"),
        temporary("t", "a b"),
    ];
    let documents = documents(&issuer("gms", 0), fresh(&groups).unwrap());
    let keychain = keychain("alice", &documents[..1]).unwrap();
    let is_marked = |id| {
        keychain
            .transmit_key(&uri(id), at(0))
            .unwrap()
            .parameters()
            .has_security_gateway()
    };
    assert_eq!((is_marked("a"), is_marked("t")), (false, true));
}

#[test]
fn warns_before_the_keys_of_the_gms_run_out() {
    assert_eq!(issuer("gms", 53 * DAY - 1).expiry_warning(), None);
    let expected = Warning::KeysRunOut {
        gms: uri("gms"),
        at: at(60 * DAY),
    };
    assert_eq!(issuer("gms", 53 * DAY).expiry_warning(), Some(expected));
    let late = Issuer::new(&RING, &uri("gms"), at(60 * DAY), Options::default());
    assert_eq!(
        late.err().map(|error| error.kind()),
        Some(ErrorKind::OwnKeys)
    );
}

#[test]
fn warns_of_colliding_guk_ids_but_not_of_one_user_in_two_constituents() {
    let rng = &mut rand::rng();
    let key = Key::generate(Purpose::Gmk, rng);
    let mut seen = HashMap::new();
    let mut names = (0u32..).map(|n| format!("u{n}"));
    let pair =
        names.find_map(|name| Some((seen.insert(key.guk_id(&uri(&name)), name.clone())?, name)));
    let (first, second) = pair.unwrap();

    let collisions = |a: &str, b: &str| {
        let mut distributions = fresh(&[group("a", a), group("b", b)]).unwrap();
        distributions
            .iter_mut()
            .for_each(|d| d.lists[0].offers[0].key = key.clone());
        let (issuer, rng) = (issuer("gms", 0), &mut rand::rng());
        let mut issuance = issuer.issue(distributions, rng).unwrap();
        assert_eq!(issuance.by_ref().flatten().count(), 2);
        let warnings = issuance.finish().into_iter();
        warnings
            .filter(|w| matches!(w, Warning::GukIdCollision { .. }))
            .collect::<Vec<_>>()
    };
    let expected = Warning::GukIdCollision {
        key: key.id(),
        first: uri(&first),
        second: uri(&second),
        count: 1,
    };
    assert_eq!(collisions(&first, &second), [expected]);
    assert_eq!(collisions(&first, &first), []);
}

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

fn from(seconds: i64) -> KeyParameters {
    KeyParameters::default().with_activation(at(seconds))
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
fn documents_stay_with_their_recipients_across_batches() {
    let crowd: String = (0..1100).map(|n| format!("u{n} ")).collect();
    let groups = [
        group("a", &crowd),
        group("none", ""),
        group("b", "alice bob"),
        temporary("t", "b"),
    ];
    let issuer = issuer("gms", 0);
    let distributions = fresh(&groups).unwrap();
    let one_thread = rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .build()
        .unwrap();
    let (issued, warnings) = one_thread.install(|| {
        let rng = &mut rand::rng();
        let mut issuance = issuer.issue(distributions, rng).unwrap();
        (
            issuance.by_ref().collect::<Result<Vec<_>>>().unwrap(),
            issuance.finish(),
        )
    });
    let expected = groups.iter().flat_map(Group::members);
    assert!(issued.iter().map(Issued::recipient).eq(expected));
    let (bob, gms) = (uri("bob"), uri("gms"));
    let open = |list: &GktpList| Opener::new(&RING, &bob, &gms).open(list.gktps()[0].octets());
    let opened: Vec<_> = issued[1101]
        .document()
        .lists()
        .iter()
        .flat_map(open)
        .collect();
    let named: Vec<_> = opened
        .iter()
        .flat_map(|gmk| gmk.parameters().groups())
        .collect();
    assert_eq!(named, [&uri("b"), &uri("t")]);
    let is_plausible = |warning: &Warning| match warning {
        // About one in 153.
        Warning::FailsOnStrippingPeers { count, total } => *count < 40 && *total == 1103,
        other => matches!(other, Warning::GukIdCollision { .. }),
    };
    assert!(warnings.iter().all(is_plausible), "{warnings:?}");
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
fn a_partner_never_gets_an_ordinary_groups_key() {
    let issuer = issuer("gms", 0).with_partner(uri("alice"), uri("gms@partner"));
    let documents = documents(&issuer, fresh(&[group("fire", "alice")]).unwrap());
    assert!(keychain("alice", &documents).is_ok());
}
