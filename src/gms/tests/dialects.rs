//! Which keys reach the radios of each vendor, and what the operator is told.

use super::*;
use crate::kms::{LabKms, Schedule, UidForm};
use crate::lifecycle::Lifecycle;
use crate::payload::{Dialect, KeyId, ValueTable};

const TAKE_ONE: [Dialect; 2] = [Dialect::OpenMcx, Dialect::VectorCore];

/// The IDs of the keys in Alice's first document, and all warnings as one text.
fn issue(issuer: &Issuer<'_>, distributions: Vec<Distribution>) -> (Vec<KeyId>, String) {
    let (rng, alice) = (&mut rand::rng(), uri("alice"));
    let mut issuance = issuer.issue(distributions, rng).unwrap();
    let issued = issuance
        .by_ref()
        .flatten()
        .find(|it| *it.recipient() == alice);
    let opener =
        Opener::new(issuer.ring, &alice, &issuer.gms).with_dialect(Some(Dialect::VectorCore));
    let issued = issued.unwrap();
    let gktps = issued.document().lists().iter().flat_map(GktpList::gktps);
    let ids = gktps.map(|gktp| opener.open(gktp.octets()).unwrap().key().id());
    (
        ids.collect(),
        issuance
            .finish()
            .iter()
            .map(|it| format!("{it}\n"))
            .collect(),
    )
}

fn fire(life: &mut Lifecycle, seconds: i64) -> Vec<Distribution> {
    life.distributions([&uri("fire")], at(seconds), &mut rand::rng())
        .unwrap()
}

fn current(life: &Lifecycle, seconds: i64) -> KeyId {
    let keys = life.status(&uri("fire"), at(seconds)).unwrap().keys;
    keys.iter()
        .find(|key| key.state == KeyState::Current)
        .unwrap()
        .id
}

#[test]
fn a_coming_key_is_withheld_to_the_second_and_a_revoked_one_for_good() {
    for dialect in TAKE_ONE {
        let (mut life, rng) = (Lifecycle::default(), &mut rand::rng());
        let issuer = |seconds| issuer_in(Some(dialect), "gms", seconds);
        life.update(&[group("fire", "alice")], at(0), rng).unwrap();
        life.rotate(&uri("fire"), Some(at(HOUR)), at(10), rng)
            .unwrap();
        let (first, before) = (current(&life, 10), fire(&mut life, HOUR - 1));
        let tag = issuer(HOUR - 1).fingerprint(&before[0]).unwrap();
        let (ids, warnings) = issue(&issuer(HOUR - 1), before);
        assert_eq!(ids, [first]);
        assert!(warnings.contains(&format!("issue their documents again at {}", at(HOUR))));

        let (after, second) = (fire(&mut life, HOUR), current(&life, HOUR));
        assert_ne!(issuer(HOUR).fingerprint(&after[0]).unwrap(), tag);
        assert_eq!(issue(&issuer(HOUR), after).0, [second]);

        life.revoke_current(&uri("fire"), at(HOUR + 9), rng)
            .unwrap();
        let (ids, warnings) = issue(&issuer(HOUR + 9), fire(&mut life, HOUR + 9));
        assert!(ids == [current(&life, HOUR + 9)] && ids != [first] && ids != [second]);
        assert!(warnings.contains(&format!("{second} of {}: it is revoked", uri("fire"))));
    }
}

#[test]
fn after_leavers_in_one_second_only_the_last_key_goes_out() {
    let (mut life, rng) = (Lifecycle::default(), &mut rand::rng());
    for members in ["alice b c d", "alice b c", "alice b", "alice"] {
        life.update(&[group("fire", members)], at(0), rng).unwrap();
    }
    for dialect in TAKE_ONE {
        let (ids, _) = issue(&issuer_in(Some(dialect), "gms", 0), fire(&mut life, 0));
        assert_eq!(ids, [current(&life, 0)]);
    }
}

#[test]
fn no_earlier_key_stands_in_for_one_that_has_ended() {
    let key = || Key::generate(Purpose::Gmk, &mut rand::rng());
    let from = |seconds| KeyParameters::default().with_activation(at(seconds));
    let private_use = Options::default()
        .with_dialect(Some(Dialect::Streamwide))
        .with_values(ValueTable::PrivateUse);
    let options = TAKE_ONE.map(|it| Options::default().with_dialect(Some(it)));
    for options in options.into_iter().chain([private_use]) {
        let issuer = Issuer::new(&RING, &uri("gms"), at(9), options).unwrap();
        for ended in [from(5).with_revoked(true), from(5).with_expiry(Some(at(9)))] {
            let keys = Distribution::builder(&group("fire", "alice")).key(key(), from(0));
            let keys = keys.key(key(), ended).key(key(), from(10));
            let (ids, warnings) = issue(&issuer, vec![keys.build().unwrap()]);
            assert!(ids.is_empty() && warnings.matches("do not get the key").count() == 3);
        }
    }
}

#[test]
fn of_many_withheld_keys_only_some_are_named() {
    let coming = |keys: crate::lifecycle::DistributionBuilder, seconds| {
        let key = Key::generate(Purpose::Gmk, &mut rand::rng());
        keys.key(key, KeyParameters::default().with_activation(at(seconds)))
    };
    let keys = (0..24).fold(Distribution::builder(&group("fire", "alice")), coming);
    let issuer = issuer_in(Some(Dialect::VectorCore), "gms", 0);
    let (ids, warnings) = issue(&issuer, vec![keys.build().unwrap()]);
    assert_eq!((ids.len(), warnings.matches("do not get").count()), (1, 20));
    assert!(warnings.contains("3 more key(s)"));
}

#[test]
fn openmcx_gets_no_temporary_groups_key() {
    let distributions = fresh(&[group("fire", "alice"), temporary("t", "fire")]).unwrap();
    let [own, regrouped] = [0, 1].map(|list| distributions[0].lists[list].offers[0].key.id());
    let issue_in = |dialect| issue(&issuer_in(Some(dialect), "gms", 0), distributions.clone());
    let (ids, warnings) = issue_in(Dialect::OpenMcx);
    assert!(ids == [own] && warnings.contains(&format!("{regrouped} of {}", uri("t"))));
    assert_eq!(issue_in(Dialect::VectorCore).0, [own, regrouped]);
}

#[test]
fn a_user_goes_before_the_nearest_domain_and_that_before_the_options() {
    let mut dialects = Dialects::default();
    dialects.assign_domain("example".parse().unwrap(), Some(Dialect::VectorCore));
    dialects.assign_domain("Home.example".parse().unwrap(), Some(Dialect::OpenMcx));
    dialects.assign_user(uri("bob"), None);
    let plain = issuer_in(Some(Dialect::Streamwide), "gms", 0);
    let issuer = plain.clone().with_dialects(dialects);
    let fire = &fresh(&[group("fire", "alice")]).unwrap()[0];
    let stranger = "sip:a@other.test".parse().unwrap();
    assert_eq!(
        [uri("alice"), uri("bob"), uri("erin@partner"), stranger]
            .map(|it| issuer.options_for(fire, &it).dialect),
        [
            Some(Dialect::OpenMcx),
            None,
            Some(Dialect::VectorCore),
            Some(Dialect::Streamwide)
        ]
    );
    assert_ne!(
        issuer.fingerprint(fire).unwrap(),
        plain.fingerprint(fire).unwrap()
    );
}

#[test]
fn warns_of_what_streamwide_would_misread_and_of_text_identities() {
    let rng = &mut rand::rng();
    let kms = LabKms::generate(
        "kms".parse().unwrap(),
        Schedule::new(DAY as u64, 60).unwrap(),
        rng,
    );
    let kms = kms.with_uid_form(UidForm::UpperHex);
    let ring = kms
        .key_ring(&[uri("gms"), uri("alice")], at(HOUR), rng)
        .unwrap();
    let streamwide = Options::default().with_dialect(Some(Dialect::Streamwide));
    let hidden = streamwide.with_hidden_identities(true);
    for (options, expected) in [
        (Options::default(), [false, false, false, true]),
        (streamwide, [true, false, false, true]),
        (hidden, [false, false, false, true]),
        (
            hidden.with_values(ValueTable::PrivateUse),
            [false, true, true, true],
        ),
    ] {
        let issuer = Issuer::new(&ring, &uri("gms"), at(HOUR), options).unwrap();
        let issuance = issuer.issue(fresh(&[group("fire", "alice")]).unwrap(), rng);
        let warnings: String = issuance
            .unwrap()
            .finish()
            .iter()
            .map(Warning::to_string)
            .collect();
        let said = ["offset of kms", "ignores key", "crashes", "upper case"]
            .map(|it| warnings.contains(it));
        assert_eq!(said, expected, "{warnings}");
    }
}
