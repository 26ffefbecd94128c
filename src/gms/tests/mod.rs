//! Keys for groups without a store, from the issuer to a client.

mod dialects;
mod issuer;

use std::collections::{HashMap, HashSet};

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
fn only_a_protected_temporary_group_lends_its_key() {
    let groups = [
        group("member", "").regrouped_into(uri("t")),
        temporary("t", "member"),
        regrouped_in_clear("a", "absent"),
        group("ordinary", "a"),
        temporary("clear", "a").with_gmk(false),
    ];
    let distributions = fresh(&groups).unwrap();
    let lists = Vec::from_iter(distributions.iter().map(|d| d.lists.len()));
    assert_eq!(lists, [2, 1, 1, 1, 0]);
    assert!(distributions.iter().all(|d| d.warnings.is_empty()));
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
fn a_recipient_who_cannot_be_served_is_named_and_holds_up_nobody() {
    let groups = [group("a", "alice x@unknown bob"), group("b", "y@unknown")];
    let (issuer, rng) = (issuer("gms", 0), &mut rand::rng());
    let outcome = |result: Result<Issued>| match result {
        Ok(issued) => Ok(issued.recipient().clone()),
        Err(Error::RecipientKms { recipient, .. }) => Err(recipient),
        Err(error) => panic!("{error}"),
    };
    let [alice, bob, x, y] = ["alice", "bob", "x@unknown", "y@unknown"].map(uri);
    let issuance = issuer.issue(fresh(&groups).unwrap(), rng).unwrap();
    assert_eq!(
        Vec::from_iter(issuance.map(outcome)),
        [Ok(alice), Ok(bob), Err(x), Err(y)]
    );

    let mut issuance = issuer.issue(fresh(&groups).unwrap(), rng).unwrap();
    assert_eq!((issuance.total(), issuance.take_unserved().len()), (2, 2));
    assert!(issuance.all(|issued| issued.is_ok()));
    let nobody = issuer.issue(fresh(&groups[1..]).unwrap(), rng).err();
    assert!(matches!(nobody, Some(Error::RecipientKms { .. })));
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

fn from(seconds: i64) -> KeyParameters {
    KeyParameters::default().with_activation(at(seconds))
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
fn a_partner_never_gets_an_ordinary_groups_key() {
    let issuer = issuer("gms", 0).with_partner(uri("alice"), uri("gms@partner"));
    let documents = documents(&issuer, fresh(&[group("fire", "alice")]).unwrap());
    assert!(keychain("alice", &documents).is_ok());
}
