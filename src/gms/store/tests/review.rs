//! What a store remembers: its GMS, each domain's KMS, and the key period.

use super::*;
use crate::gms::testing::{DAY, RING, documents, group, temporary};
use crate::gms::{Action, Adoption, Error, Issuer, Warning};
use crate::kms::{KeyError, KeyRing, KmsWarning, LabKms, Schedule};

on_every_engine!(
    another_gms_needs_the_operators_word,
    another_kms_needs_the_operators_word,
    another_kms_cannot_sign_for_a_known_partner,
    a_new_key_period_is_recorded_once,
    a_doubtful_first_kms_draws_a_warning,
);

/// The usual keys, and a KMS that claims the partner's domain; with or without the partner's own.
fn contested(with_partner: bool) -> KeyRing {
    let rng = &mut rand::rng();
    let kms = LabKms::generate("kms.rogue".parse().unwrap(), Schedule::default(), rng);
    let kms = kms.with_domains(["east.partner.example".parse().unwrap()]);
    let mut ring = kms.key_ring(&[uri(EAST_GMS)], at(0), rng).unwrap();
    let is_kept = |kms: &Uri| with_partner || kms.as_str() != "kms.partner";
    for certificate in RING.certificates().filter(|it| is_kept(it.kms())) {
        ring.add_certificate(certificate.clone()).unwrap();
    }
    for keys in RING.key_sets().filter(|it| is_kept(it.kms())) {
        ring.add_key_set(keys.clone()).unwrap();
    }
    ring
}

const EAST_GMS: &str = "gms@east.partner";
const EAST_USER: &str = "pat@east.partner";

fn issuer_with<'a>(ring: &'a KeyRing, gms: &str) -> Issuer<'a> {
    Issuer::new(ring, &uri(gms), at(0), Default::default()).unwrap()
}

fn actions(store: &Store, after: i64) -> Vec<Action> {
    store
        .history(None, after)
        .unwrap()
        .iter()
        .map(|event| event.action)
        .collect()
}

fn another_gms_needs_the_operators_word(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("fire", "alice")]);
    let other = issuer("rogue", 1);
    let attempts = || {
        let distributions = store.distributions([&uri("fire")], at(1)).unwrap();
        [
            store.update(&[group("fire", "alice")], &other).map(drop),
            store.review(&other).map(drop),
            other.fingerprint(&distributions[0]).map(drop),
            other.issue(distributions, &mut rand::rng()).map(drop),
        ]
    };
    assert!(
        attempts()
            .iter()
            .all(|it| matches!(it, Err(Error::OtherGms { .. })))
    );
    assert_eq!(
        site.open().set_gms(&uri("rogue"), at(1)).unwrap().groups,
        set("fire")
    );
    assert!(attempts().iter().all(Result::is_ok));
    assert_eq!(actions(&store, 1), [Action::GmsChanged]);
}

fn another_kms_needs_the_operators_word(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("fire", &format!("alice {EAST_USER}"))]);
    // Whether the member's document is under the claimant, with the warnings and the refusals.
    let issue = |ring: &KeyRing| {
        let (issuer, rng) = (issuer_with(ring, "gms"), &mut rand::rng());
        store.review(&issuer).unwrap();
        let distributions = store.distributions([&uri("fire")], at(0)).unwrap();
        let mut issuance = issuer.issue(distributions, rng).unwrap();
        let unserved = issuance.take_unserved();
        let xml: String = issuance
            .by_ref()
            .map(|it| it.unwrap().document().to_xml())
            .collect();
        (
            xml.to_lowercase().contains(&hex::encode("kms.rogue")),
            issuance.finish(),
            unserved,
        )
    };

    let (is_captured, warnings, unserved) = issue(&contested(true));
    assert!(!is_captured && unserved.is_empty());
    assert!(
        warnings
            .iter()
            .any(|it| matches!(it, Warning::Kms(KmsWarning::Remembered { .. })))
    );

    let mut ring = contested(false);
    let (is_captured, _, unserved) = issue(&ring);
    let [Error::RecipientKms { cause, .. }] = &unserved[..] else {
        panic!("{unserved:?}")
    };
    assert!(!is_captured && matches!(**cause, KeyError::Remembered { .. }));

    ring.assign_domain(
        "east.partner.example".parse().unwrap(),
        "kms.rogue".parse().unwrap(),
    );
    assert!(issue(&ring).0 && issue(&contested(true)).0);
    assert_eq!(actions(&store, 1), [Action::KmsChanged]);
}

fn another_kms_cannot_sign_for_a_known_partner(site: NewSite<'_>) {
    let (ring, owner) = (contested(true), uri(EAST_GMS));
    let keys = crate::gms::fresh_keys(&[temporary("t", "alice")], at(0), &mut rand::rng());
    let document = &documents(&issuer_with(&ring, EAST_GMS), keys.unwrap())[0];
    for (members, is_known) in [("bob", false), (EAST_USER, true)] {
        let site = site();
        let store = site.open();
        store.put(0, &[group("alice", members).regrouped_into(uri("t"))]);
        let adopted = store.adopt(document, Adoption::new(&ring, &owner), at(0));
        assert_eq!(matches!(adopted, Err(Error::Open { .. })), is_known);
        let kms = store
            .remembered()
            .unwrap()
            .kms_of(&owner)
            .unwrap()
            .to_string();
        assert_eq!(kms, if is_known { "kms.partner" } else { "kms.rogue" });
    }
}

fn a_new_key_period_is_recorded_once(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("fire", "alice"), group("police", "bob")]);
    for (seconds, changed) in [
        (30 * DAY - 1, ""),
        (30 * DAY, "fire police"),
        (30 * DAY - 300, ""),
        (31 * DAY, ""),
        // The clock was fast.
        (DAY, "fire police"),
    ] {
        assert_eq!(
            store.review(&issuer("gms", seconds)).unwrap().groups,
            set(changed),
            "{seconds}"
        );
    }
    assert_eq!(actions(&store, 1), [Action::PeriodBegan; 2]);
}

fn a_doubtful_first_kms_draws_a_warning(site: NewSite<'_>) {
    let warnings = |ring: &KeyRing, members: [&str; 2]| {
        let site = site();
        let store = site.open();
        let put = |member| store.update(&[group("fire", member)], &issuer_with(ring, "gms"));
        members.map(|member| put(member).unwrap().warnings).concat()
    };
    let below_a_partner = warnings(&contested(true), ["erin@partner", EAST_USER]);
    assert!(matches!(
        below_a_partner[..],
        [Warning::Kms(KmsWarning::Subdomain { .. })]
    ));

    let rng = &mut rand::rng();
    let lists_nothing = LabKms::generate("kms.home".parse().unwrap(), Schedule::default(), rng);
    let ring = lists_nothing.key_ring(&[uri("gms")], at(0), rng).unwrap();
    let foreign = warnings(&ring, ["x@far", "y@far"]);
    assert!(matches!(
        foreign[..],
        [Warning::Kms(KmsWarning::ForeignDomain { .. })]
    ));
}
