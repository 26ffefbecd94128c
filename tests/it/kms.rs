//! UIDs and the key ring.

use std::fs;

use gktp::Uri;
use gktp::kms::{KeyError, KeyRing, LabKms, Response, Schedule, Uid, UidForm};
use jiff::Timestamp;
use serde_json::Value;

use crate::support::{read_json, rng, shared, vectors};

/// In period 1542 of the default schedule, which runs from 28 August to 27 September.
pub(crate) const NOW: Timestamp = Timestamp::constant(1_790_000_000, 0);

pub(crate) fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

pub(crate) fn lab(name: &str, seed: u64, domains: &[&str]) -> LabKms {
    LabKms::generate(uri(name), Schedule::default(), &mut rng(seed))
        .with_domains(domains.iter().map(|domain| domain.parse().unwrap()))
}

/// The response that gives `user` its keys for `period`.
pub(crate) fn keys_xml(kms: &LabKms, user: &str, period: u64) -> String {
    let key_sets = kms.provision(&[uri(user)], period.into(), &mut rng(0));
    kms.key_response(&key_sets.unwrap()[0], NOW, None)
        .to_string()
}

fn ring_of(responses: &[&str]) -> KeyRing {
    let mut ring = KeyRing::default();
    for xml in responses {
        let response = Response::parse(xml.as_bytes(), &[]).unwrap();
        ring.add_response(response).unwrap();
    }
    ring
}

fn revoked(xml: &str) -> String {
    xml.replace("<UserKeyPeriod>", "<Revoked>true</Revoked><UserKeyPeriod>")
        .replace("<UserID>", "<Revoked>1</Revoked><UserID>")
}

fn uid_of(example: &Value, [user, kms, length, offset, period]: [&str; 5]) -> Uid {
    let uri = |name| uri(example[name].as_str().unwrap());
    let number = |name| example[name].as_u64().unwrap();
    let schedule = Schedule::new(number(length), number(offset)).unwrap();
    Uid::new(&uri(user), &uri(kms), schedule, number(period).into())
}

#[test]
fn the_uid_example_of_the_specification() {
    let example = read_json(vectors("uid.json"));
    let text = |name| example[name].as_str().unwrap();
    let uid = uid_of(
        &example,
        ["user", "kms", "period_length", "period_offset", "period"],
    );
    assert_eq!(uid.to_string(), text("uid"));
    assert_eq!(
        uid.identifier(UidForm::Base64).as_bytes(),
        text("uid_base64").as_bytes()
    );

    let period = Schedule::default().period_at(text("time").parse().unwrap());
    assert_eq!(period.map(u64::from), example["period"].as_u64());
}

#[test]
#[ignore = "needs ../shared"]
fn streamwides_uids() {
    let examples = &read_json(shared("vectors/streamwide/derivations.json"))["uid"];
    assert!(examples.as_array().unwrap().len() >= 5);
    for example in examples.as_array().unwrap() {
        let uid = uid_of(
            example,
            ["uri", "kms_uri", "period", "offset", "period_number"],
        );
        assert_eq!(uid.to_string(), example["uid"]);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_vendors_key_sets_validate() {
    for (vendor, key_sets, form) in [
        ("edge", 6, UidForm::Octets),
        ("streamwide", 4, UidForm::Octets),
        ("eazon", 1, UidForm::Octets),
        ("openmcx", 3, UidForm::Base64),
    ] {
        let files = fs::read_dir(shared(&format!("vectors/{vendor}/keys"))).unwrap();
        let files: Vec<_> = files
            .map(|f| fs::read_to_string(f.unwrap().path()).unwrap())
            .collect();
        let ring = ring_of(&files.iter().map(String::as_str).collect::<Vec<_>>());
        assert_eq!(ring.key_sets().count(), key_sets, "{vendor}");
        for key_set in ring.key_sets() {
            let kms = ring.certificate(key_set.kms()).unwrap();
            assert_eq!(key_set.validate(kms), Ok(form), "{key_set:?}");
        }
    }
}

#[test]
fn a_missing_key_says_whose_from_where_and_when() {
    let kms = lab("kms.example.org", 1, &[]);
    let keys = |period| keys_xml(&kms, "sip:alice@x", period);
    let ring = ring_of(&[&kms.init_response(NOW), &keys(1543), &keys(1540)]);
    let error = |user| ring.key_set_at(&uri(user), NOW).unwrap_err().to_string();
    assert_eq!(
        error("sip:alice@x"),
        "no key set for sip:alice@x from kms.example.org for period 1542; \
         there are some for periods 1540, 1543"
    );
    assert_eq!(
        error("sip:bob@x"),
        "no key set for sip:bob@x from kms.example.org for period 1542"
    );
    assert!(error("Alice@x").contains("there are keys for sip:alice@x"));
    assert_eq!(
        ring.certificate(&uri("other")).unwrap_err().to_string(),
        "no certificate of the KMS other; there are certificates of kms.example.org"
    );
}

#[test]
fn finds_a_key_set_by_stated_and_computed_uid_in_any_order() {
    let kms = lab("kms", 1, &[]);
    let (init, keys) = (kms.init_response(NOW), keys_xml(&kms, "sip:a@x", 1542));
    let computed = kms.certificate().uid(&uri("sip:a@x"), 1542.into());
    let base64 = computed.identifier(UidForm::Base64);
    let keys = keys.replace(str::from_utf8(base64.as_bytes()).unwrap(), &"07".repeat(32));
    for ring in [ring_of(&[&init, &keys]), ring_of(&[&keys, &init])] {
        for uid in [computed, Uid::from([7; 32])] {
            let key_set = ring.key_set_by_uid(&uid).unwrap();
            assert_eq!(key_set.validate(kms.certificate()), Ok(UidForm::Octets));
        }
        assert!(ring.key_set_by_uid(&Uid::from([8; 32])).is_none());
    }
}

#[test]
fn chooses_each_recipients_kms() {
    let [own, partner, branch] = [
        lab("own", 1, &[]),
        lab("partner", 2, &["partner.example"]),
        lab("branch", 3, &["north.partner.example"]),
    ];
    let inits = [&own, &partner, &branch].map(|kms| kms.init_response(NOW));
    let mut ring = ring_of(&inits.each_ref().map(String::as_str));
    let choice = |ring: &KeyRing, recipient, own: &LabKms| {
        let kms = ring.kms_for(&uri(recipient), own.certificate());
        kms.map(|kms| kms.kms().to_string())
    };
    for (recipient, expected) in [
        ("sip:a@home.example", "own"),
        ("sip:a@Partner.example:5060", "partner"),
        ("sip:a@south.partner.example", "partner"),
        ("sip:a@x.north.partner.example", "branch"),
        ("sip:partner.example@notpartner.example", "own"),
    ] {
        assert_eq!(choice(&ring, recipient, &own).unwrap(), expected);
    }
    let outside = choice(&ring, "sip:a@home.example", &partner);
    assert!(matches!(outside, Err(KeyError::NoKms { .. })));

    let rival = lab("rival", 4, &["partner.example"]);
    ring.add_certificate(rival.certificate().clone()).unwrap();
    let contested = choice(&ring, "sip:a@partner.example", &own);
    assert!(matches!(contested, Err(KeyError::Ambiguous { .. })));
    assert_eq!(
        choice(&ring, "sip:a@partner.example", &rival).unwrap(),
        "rival"
    );
    let withdrawn = Response::parse(revoked(&inits[1]).as_bytes(), &[]);
    ring.add_response(withdrawn.unwrap()).unwrap();
    assert_eq!(
        choice(&ring, "sip:a@partner.example", &own).unwrap(),
        "rival"
    );

    ring.assign_domain("example".parse().unwrap(), uri("branch"));
    ring.assign_user(uri("sip:b@partner.example"), uri("own"));
    assert_eq!(
        choice(&ring, "sip:a@partner.example", &own).unwrap(),
        "branch"
    );
    assert_eq!(choice(&ring, "sip:b@partner.example", &own).unwrap(), "own");
}

#[test]
fn no_copy_lifts_a_revocation() {
    let kms = lab("kms", 1, &[]);
    let good = kms.init_response(NOW) + &keys_xml(&kms, "sip:a@x", 1542);
    let (bad, newer) = (revoked(&good), good.replace("<Time>2026", "<Time>2027"));
    for ring in [ring_of(&[&bad, &newer]), ring_of(&[&newer, &bad])] {
        let (key_set, kms) = ring.key_set_at(&uri("sip:a@x"), NOW).unwrap();
        let by_uid = ring.key_set_by_uid(&key_set.uid()).unwrap();
        for checked in [
            kms.check_valid(NOW),
            key_set.check_valid(NOW),
            by_uid.check_valid(NOW),
        ] {
            assert!(matches!(checked, Err(KeyError::Revoked { .. })));
        }
    }
}

#[test]
fn the_newer_certificate_sets_the_dates() {
    let init = lab("kms", 1, &[]).init_response(NOW);
    let until = |date| init.replace("<UserIdF", &format!("<ValidTo>{date}</ValidTo><UserIdF"));
    let (older, newer) = (
        until("2030-01-01"),
        until("2020-01-01").replace("<Time>2026", "<Time>2027"),
    );
    for ring in [ring_of(&[&older, &newer]), ring_of(&[&newer, &older])] {
        let error = ring
            .certificate(&uri("kms"))
            .unwrap()
            .check_valid(NOW)
            .unwrap_err();
        assert_eq!(
            error.to_string(),
            "the certificate of kms expired at 2020-01-01T23:59:59Z"
        );
    }
}

#[test]
fn different_keys_for_one_name_conflict() {
    let (one, other) = (lab("kms", 1, &[]), lab("kms", 2, &[]));
    let mut ring = ring_of(&[&one.init_response(NOW), &keys_xml(&one, "sip:a@x", 7)]);
    for (xml, difference) in [
        (other.init_response(NOW), "public keys"),
        (
            one.init_response(NOW).replace("2592000", "60"),
            "key periods",
        ),
        (keys_xml(&other, "sip:a@x", 7), "RSKs"),
    ] {
        let conflict = ring.add_response(Response::parse(xml.as_bytes(), &[]).unwrap());
        assert!(conflict.unwrap_err().to_string().ends_with(difference));
    }
    // What one certificate made of a key set is not handed out for another.
    let key_set = ring.key_sets().next().unwrap();
    assert!(key_set.validate(one.certificate()).is_ok());
    assert!(key_set.validate(other.certificate()).is_err());
}

#[test]
fn keys_last_until_the_first_gap() {
    let kms = lab("kms", 1, &[]);
    let (init, keys) = (kms.init_response(NOW), |period| {
        keys_xml(&kms, "sip:gms@x", period)
    });
    let until = |ring: KeyRing| ring.keys_last_until(&uri("sip:gms@x"), NOW);
    let end = |period: u64| Schedule::default().end(period.into());
    assert_eq!(
        until(ring_of(&[&init, &keys(1542), &keys(1543), &keys(1545)])),
        end(1543)
    );
    assert_eq!(
        until(ring_of(&[&init, &keys(1542), &revoked(&keys(1543))])),
        end(1542)
    );
    assert_eq!(until(ring_of(&[&init, &keys(1543)])), None);
}

#[test]
fn a_signer_under_two_kmss_must_be_assigned_one() {
    let both = [lab("one", 1, &[]), lab("two", 2, &[])];
    let xml = both.map(|kms| kms.init_response(NOW) + &keys_xml(&kms, "sip:gms@x", 1542));
    let chosen = |ring: &KeyRing| {
        let keys = ring.key_set_at(&uri("sip:gms@x"), NOW);
        keys.map(|(key_set, _)| key_set.kms().to_string())
    };
    let mut ring = ring_of(&[&xml[0], &xml[1]]);
    assert!(matches!(chosen(&ring), Err(KeyError::Ambiguous { .. })));
    ring.assign_user(uri("sip:gms@x"), uri("two"));
    assert_eq!(chosen(&ring).unwrap(), "two");
    assert_eq!(
        chosen(&ring_of(&[&revoked(&xml[0]), &xml[1]])).unwrap(),
        "two"
    );
}
