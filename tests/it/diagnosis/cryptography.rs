//! Why a signature or an encapsulation fails, and the other ways to a key.

use gktp::crypto::Identifier;
use gktp::crypto::eccsi::{Ksak, Signer};
use gktp::crypto::sakke::{Masking, Ssv};
use gktp::inspect::Inspector;
use gktp::kms::{KeyRing, LabKms, Schedule, UidForm};
use gktp::payload::{Dialect, Job, Key, KeyParameters, Options, Purpose, Sealer};
use serde_json::{Value, json};

use super::{assert_finds, keys_of, signed, signed_by};
use crate::edge::{
    ALICE, GMK, GMS, RING, edge, report, reports, revoked_rings, ring_of, ring_with, tampered, uri,
};
use crate::support::rng;

fn one(inspector: Inspector, gktp: &[u8]) -> Value {
    reports(&inspector.with_keys_shown(Vec::new()), &[gktp]).remove(0)
}

/// Another KMS under the same name, with the certificate only or with Alice's keys too.
fn impostor(users: &[&str]) -> KeyRing {
    let kms = LabKms::generate(uri("kms.example.org"), Schedule::default(), &mut rng(1));
    let users: Vec<_> = users.iter().map(|user| uri(user)).collect();
    kms.key_ring(&users, "2026-09-21T00:00:00Z".parse().unwrap(), &mut rng(2))
        .unwrap()
}

#[test]
fn missing_keys_are_named_and_are_no_error() {
    let (plain, hidden) = (edge("plain.hex"), edge("private-use.hex"));
    let nothing = report(&KeyRing::default(), &plain);
    assert_finds(
        &nothing,
        "no-certificate no-key",
        "no certificate of the KMS kms.example.org",
    );
    assert_eq!(
        (&nothing["signature"], &nothing["key"]),
        (&json!("unchecked"), &Value::Null)
    );
    assert_finds(
        &report(&ring_of(&[]), &plain),
        "no-key",
        "sip:alice@mcx.example.org from kms.example.org for period 1542",
    );
    assert_finds(
        &report(&ring_of(&[]), &hidden),
        "no-key",
        "no key set for the UID 3c9942b4",
    );
    for gktp in [plain, hidden] {
        let report = report(&ring_of(&["alice 1670"]), &gktp);
        assert_finds(
            &report,
            "keys-for-other-period",
            "keys for period 1670, but the message is for period 1542",
        );
    }
}

#[test]
fn a_wrong_kms_certificate_is_suspected() {
    let plain = edge("plain.hex");
    assert_finds(
        &report(&impostor(&[]), &plain),
        "bad-signature no-key",
        "wrong KMS certificate",
    );
    assert_finds(
        &report(&impostor(&[ALICE]), &plain),
        "bad-sakke bad-signature",
        "another certificate for kms.example.org",
    );

    let mut mixed = impostor(&[]);
    mixed.add_key_set(keys_of(ALICE, 1542).clone()).unwrap();
    assert_finds(
        &report(&mixed, &plain),
        "bad-keys bad-signature",
        "wrong KMS certificate for it",
    );
}

#[test]
fn a_forgery_is_never_valid_and_its_cause_is_named() {
    let altered = edge("bad-rand-bit-flipped.hex");
    let alice_as_gms = signed_by(edge("plain.hex"), keys_of(ALICE, 1542), 0);
    let under_partner = signed("plain.hex", |p| {
        p[4]["data"]["text"] = json!("kms.partner.example")
    });
    let under_nobody = tampered(&edge("plain.hex"), |p| {
        p[4]["data"]["text"] = json!("kms.example.orh")
    });
    // Alice's UID, rightly signed, beside the GMS's name.
    let both = tampered(&edge("plain.hex"), |p| {
        let uid = keys_of(ALICE, 1542).uid().to_string();
        p.insert(
            3,
            json!({"payload": "IDR", "role": "IDRuidi", "type": 2, "data": {"hex": uid}}),
        );
    });
    for (gktp, ring, expected, cause) in [
        (
            &altered,
            &*RING,
            "bad-signature",
            "changed after it was signed",
        ),
        (
            &altered,
            &ring_of(&["alice 1542"]),
            "bad-signature",
            "so its certificate is right",
        ),
        (
            &alice_as_gms,
            &RING,
            "bad-signature",
            "made with the key set of sip:alice",
        ),
        (
            &under_partner,
            &RING,
            "wrong-kms",
            "verifies under the certificate of kms.example.org",
        ),
        (
            &under_nobody,
            &RING,
            "bad-signature",
            "carries the PVT of sip:gms",
        ),
        (
            &signed_by(both, keys_of(ALICE, 1542), 0),
            &RING,
            "bad-signature uid-mismatch",
            "not the UID of sip:gms",
        ),
    ] {
        let report = report(ring, gktp);
        assert_finds(&report, expected, cause);
        assert_eq!(report["signature"], "invalid");
    }
}

#[test]
fn no_changed_octet_leaves_a_message_without_an_error() {
    let gktp = edge("plain.hex");
    let changed = |at: usize| {
        let mut changed = gktp.clone();
        changed[at] ^= 1 << (at % 8);
        format!(
            "a=key-mgmt:mikey {}\n",
            base64::Engine::encode(&base64::prelude::BASE64_STANDARD, changed)
        )
    };
    let log: String = (0..gktp.len()).map(changed).collect();
    let reports = reports(&Inspector::new(&ring_of(&["gms 1542"])), &[log.as_bytes()]);
    assert_eq!(reports.len(), gktp.len());
    for report in reports {
        assert!(
            report["signature"] != "valid" && report["findings"][0]["severity"] == "error",
            "{report}"
        );
    }
}

#[test]
fn the_signer_is_compared_with_the_expected_gms() {
    let certificates = ring_of(&[]);
    for name in ["plain.hex", "private-use.hex"] {
        let expecting = |gms| {
            one(
                Inspector::new(&certificates).with_gms(Some(uri(gms))),
                &edge(name),
            )
        };
        assert_finds(&expecting(GMS), "no-key", "");
        assert_finds(
            &expecting(ALICE),
            "unexpected-signer no-key",
            "not the expected GMS sip:alice",
        );
    }
    let mut ring = RING.clone();
    ring.assign_user(uri(GMS), uri("kms.partner.example"));
    let report = one(
        Inspector::new(&ring).with_gms(Some(uri(GMS))),
        &edge("plain.hex"),
    );
    assert_finds(
        &report,
        "wrong-kms",
        "the KMS of sip:gms@mcx.example.org is kms.partner.example",
    );
}

#[test]
fn dialects_of_signing_and_periods_are_valid_deviations() {
    let next_period = |p: &mut Vec<Value>| p[0]["value"] = json!("2026-10-21T14:13:20Z");
    let far_period = |p: &mut Vec<Value>| p[0]["value"] = json!("2020-01-01T00:00:00Z");
    let period = "UID is that of key period 1542, but the timestamp lies in period";
    for (gktp, expected, cause) in [
        (
            signed_by(edge("plain.hex"), keys_of(GMS, 1542), 2),
            "sign-header-not-signed",
            "SIGN header",
        ),
        (
            signed("plain.hex", next_period),
            "key-period key-period",
            period,
        ),
        (
            signed("plain.hex", far_period),
            "key-period key-period",
            period,
        ),
        (signed("private-use.hex", next_period), "key-period", period),
    ] {
        let report = report(&ring_of(&["alice 1542"]), &gktp);
        assert_finds(&report, expected, cause);
        assert_eq!(
            (&report["signature"], &report["key"]["value"]),
            (&json!("valid"), &json!(GMK))
        );
    }
}

#[test]
fn each_masking_of_a_long_key_is_told_apart() {
    let (keys, kms) = (
        keys_of(ALICE, 1542),
        RING.certificate(&uri("kms.example.org")).unwrap(),
    );
    let (identifier, z) = (
        keys.uid().identifier(UidForm::Octets),
        kms.public_key().unwrap(),
    );
    let candidates: Vec<_> = (0..=255)
        .map(|octet| Ssv::from_bytes(&[octet; 32]).unwrap())
        .collect();
    let jobs: Vec<_> = candidates.iter().map(|key| (&identifier, key)).collect();
    let with_zero = z
        .encapsulate_batch(&jobs, Masking::Standard)
        .iter()
        .position(|it| it.as_ref().unwrap().has_leading_zero());
    let job = jobs[with_zero.unwrap()];

    for (masking, expected) in [
        (Masking::Standard, "leading-zero"),
        (Masking::StrippedZeros, "stripped-leading-zero"),
        (Masking::SecondBlock, "second-hash-block leading-zero"),
        (
            Masking::StrippedSecondBlock,
            "stripped-leading-zero second-hash-block",
        ),
    ] {
        let data = hex::encode(
            z.encapsulate_batch(&[job], masking)
                .remove(0)
                .unwrap()
                .data()
                .as_bytes(),
        );
        let gktp = signed("plain.hex", |p| {
            p[6]["data"] = json!(data);
            p.remove(7);
        });
        let known = Inspector::new(&RING);
        let certificates = ring_of(&[]);
        let given = Inspector::new(&certificates).with_known_keys([job.1.clone().into()]);
        for report in [one(known, &gktp), one(given, &gktp)] {
            assert_finds(
                &report,
                &format!("missing-parameters 256-bit-key {expected}"),
                "",
            );
            assert_eq!(report["key"]["value"], hex::encode(job.1.expose()));
        }
    }
}

#[test]
fn openmcxs_identities_are_recognised() {
    let (rng, at) = (&mut rng(3), "2026-09-21T00:00:00Z".parse().unwrap());
    let kms = LabKms::generate(uri("kms"), Schedule::default(), rng).with_uid_form(UidForm::Base64);
    let (gms, alice, key) = (uri(GMS), uri(ALICE), Key::generate(Purpose::Gmk, rng));
    let ring = kms
        .key_ring(&[gms.clone(), alice.clone()], at, rng)
        .unwrap();
    let (keys, kms) = ring.key_set_at(&gms, at).unwrap();
    let sealer = Sealer::new(
        keys,
        kms,
        at,
        Options::default().with_dialect(Some(Dialect::OpenMcx)),
    )
    .unwrap();
    let gktp = sealer
        .seal(Job::new(&key, &KeyParameters::default(), &alice, kms), rng)
        .unwrap();
    let report = report(&ring, gktp.as_bytes());
    assert_finds(
        &report,
        "base64-identity not-marked-protected parameter-form",
        "44 base64 characters",
    );
    assert_eq!(report["key"]["id"], json!(key.id()));
}

#[test]
fn the_gms_opens_its_own_copy_and_names_give_the_id() {
    let (ring, gktp) = (ring_of(&["gms 1542"]), edge("private-use.hex"));
    let unnamed = report(&ring, &gktp);
    assert_finds(&unnamed, "unknown-recipient", "");
    assert_eq!(
        (&unnamed["key"]["value"], &unnamed["key"]["opened_with"]),
        (&json!(GMK), &json!("initiator-keys"))
    );

    let named = one(
        Inspector::new(&ring).with_identities([uri("sip:x@y"), uri(ALICE)]),
        &gktp,
    );
    assert_finds(&named, "", "");
    assert_eq!(
        (&named["responder"]["uri"], &named["key"]["id"]),
        (&json!(ALICE), &json!("0bc53530"))
    );
}

#[test]
fn the_two_copies_of_a_key_must_agree() {
    let other = report(&RING, &edge("zero-led-key.hex"))["message"]["payloads"][6]["data"].take();
    let other = other.as_str().unwrap();
    let wrong_copy = signed("private-use.hex", |p| {
        p[8]["data"] = json!(format!("0001f10111{other}"))
    });
    assert_finds(
        &report(&RING, &wrong_copy),
        "bad-to-self",
        "does not carry this key",
    );
    let wrong_original = signed("private-use.hex", |p| p[6]["data"] = json!(other));
    assert_finds(
        &report(&ring_of(&["gms 1542"]), &wrong_original),
        "bad-sakke unknown-recipient",
        "does not carry this key",
    );
}

#[test]
fn a_known_key_stands_in_for_the_rsk_only_where_it_fits() {
    let (none, certificates) = (KeyRing::default(), ring_of(&[]));
    let with = |ring, name| {
        let keys = ["00".repeat(16), GMK.to_uppercase()].map(|key| key.parse().unwrap());
        one(Inspector::new(ring).with_known_keys(keys), &edge(name))
    };
    let report = with(&none, "plain.hex");
    assert_eq!(
        (&report["key"]["id"], &report["key"]["opened_with"]),
        (&json!("0bc53530"), &json!("known-key"))
    );
    assert_eq!(with(&certificates, "zero-led-key.hex")["key"], Value::Null);
    assert_finds(
        &with(&certificates, "bad-sakke-h-flipped.hex"),
        "bad-sakke",
        "R is right for this key but H is not",
    );
    assert_finds(
        &with(&certificates, "bad-parameters-tag-flipped.hex"),
        "bad-parameters",
        "authentication tag",
    );
}

#[test]
fn revoked_keys_still_open_a_message_for_a_lab() {
    for ring in revoked_rings() {
        assert_finds(
            &report(&ring, &edge("plain.hex")),
            "keys-not-valid",
            "is revoked",
        );
    }
}

#[test]
fn identities_other_than_the_uid_are_recognised() {
    let ksak = Ksak::generate(&mut rng(4));
    let old = RING
        .certificate(&uri("kms.example.org"))
        .unwrap()
        .kpak()
        .to_bytes();
    let mut ring = KeyRing::default();
    for old in [hex::encode(old), hex::encode_upper(old)] {
        let edited = ring_with("kms.example", &old, &hex::encode(ksak.kpak().to_bytes()));
        for kms in edited
            .certificates()
            .filter(|kms| *kms.kpak() == ksak.kpak())
        {
            ring.add_certificate(kms.clone()).unwrap();
        }
    }
    let signed_as = |identity: &str, scheme: u8| {
        let mut gktp = tampered(&edge("plain.hex"), |p| {
            (p[2]["data"]["text"], p[6]["id_scheme"]) = (json!("tel:+447700900123"), json!(scheme));
        });
        let identifier = Identifier::new(identity.as_bytes()).unwrap();
        let (ssk, pvt) = ksak.issue(&identifier, &mut rng(5));
        let (signer, at) = (
            Signer::new(&ksak.kpak(), &identifier, &ssk, &pvt).unwrap(),
            gktp.len() - 129,
        );
        let signature = signer.sign(&gktp[..at], &mut rng(6));
        gktp[at..].copy_from_slice(&signature.to_bytes());
        report(&ring, &gktp)
    };
    let monthly = "2026-09\0tel:+447700900123\0";
    assert_eq!(signed_as(monthly, 1)["signature"], "valid");
    assert_eq!(signed_as(monthly, 2)["signature"], "invalid");
    assert_finds(
        &signed_as("tel:+447700900123", 2),
        "bad-signature no-key",
        "itself, not for its UID",
    );
}

#[test]
fn a_member_cannot_pose_as_the_gms() {
    let alice = keys_of(ALICE, 1542);
    let uid = json!({"payload": "IDR", "role": "IDRuidi", "type": 2, "data": {"hex": alice.uid().to_string()}});
    let counter = json!({"payload": "T", "type": "COUNTER", "value": "00000001"});
    let without_a_period = tampered(&edge("plain.hex"), |p| {
        p[0] = counter;
        p.insert(3, uid);
    });
    let under_no_known_kms = tampered(&edge("plain.hex"), |p| {
        p[4]["data"]["text"] = json!("kms.example.org.")
    });
    let certificates = ring_of(&[]);
    for (gktp, ring) in [
        (&without_a_period, &*RING),
        (&without_a_period, &certificates),
        (&under_no_known_kms, &RING),
    ] {
        let report = report(ring, &signed_by(gktp.clone(), alice, 0));
        assert_eq!(
            (&report["signature"], &report["findings"][0]["code"]),
            (&json!("invalid"), &json!("bad-signature"))
        );
    }
}

#[test]
fn another_kms_cannot_vouch_for_the_expected_gms() {
    let (rng, at) = (&mut rng(7), "2026-09-21T00:00:00Z".parse().unwrap());
    let rogue = LabKms::generate(uri("kms.rogue"), Schedule::default(), rng);
    let keys = rogue
        .provision(&[uri(GMS)], 1542.into(), rng)
        .unwrap()
        .remove(0);
    let (key, parameters, alice) = (
        Key::generate(Purpose::Gmk, rng),
        KeyParameters::default(),
        uri(ALICE),
    );
    let job = Job::new(
        &key,
        &parameters,
        &alice,
        RING.certificate(&uri("kms.example.org")).unwrap(),
    );
    for (hidden, is_known, own) in [
        (false, true, "alice 1542"),
        (false, false, "gms 1542"),
        (true, false, "alice 1542"),
    ] {
        let options = Options::default().with_hidden_identities(hidden);
        let gktp = Sealer::new(&keys, rogue.certificate(), at, options)
            .unwrap()
            .seal(job, rng)
            .unwrap();
        let mut ring = ring_of(&[own]);
        if is_known {
            ring.add_certificate(rogue.certificate().clone()).unwrap();
        }
        let report = one(
            Inspector::new(&ring).with_gms(Some(uri(GMS))),
            gktp.as_bytes(),
        );
        assert_eq!(report["findings"][0]["code"], "wrong-kms");
    }
}

#[test]
fn swapped_roles_and_a_nearby_period_are_recognised_with_only_a_certificate() {
    let swapped = signed("private-use.hex", |p| {
        (p[2]["role"], p[3]["role"]) = (json!(240), json!(241))
    });
    assert_finds(
        &report(&ring_of(&[]), &swapped),
        "bad-signature no-key",
        "the roles are swapped",
    );
    let late = signed("plain.hex", |p| {
        p[0]["value"] = json!("2027-01-21T00:00:00Z")
    });
    assert_finds(
        &report(&ring_of(&[]), &late),
        "key-period no-key",
        "key period 1542",
    );
}
