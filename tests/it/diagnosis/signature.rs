//! Why a signature fails, and who really made it.

use gktp::inspect::Inspector;
use gktp::kms::{KeyRing, LabKms, Schedule};
use gktp::payload::{Job, Key, KeyParameters, Options, Purpose, Sealer};
use serde_json::{Value, json};

use super::{assert_finds, keys_of, one, signed, signed_by};
use crate::edge::{ALICE, GMK, GMS, RING, edge, report, reports, ring_of, tampered, uri};
use crate::support::rng;

/// Another KMS under the same name, with the certificate only or with Alice's keys too.
fn impostor(users: &[&str]) -> KeyRing {
    let kms = LabKms::generate(uri("kms.example.org"), Schedule::default(), &mut rng(1));
    let users: Vec<_> = users.iter().map(|user| uri(user)).collect();
    kms.key_ring(&users, "2026-09-21T00:00:00Z".parse().unwrap(), &mut rng(2))
        .unwrap()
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

/// With hidden identities and one certificate, as the search for a cause would take minutes.
#[test]
fn no_truncation_or_changed_bit_is_valid() {
    let (gktp, mut ring) = (edge("private-use.hex"), KeyRing::default());
    let certificate = RING.certificate(&uri("kms.example.org")).unwrap();
    ring.add_certificate(certificate.clone()).unwrap();
    assert_eq!(report(&ring, &gktp)["signature"], "valid");
    let mut damaged: Vec<_> = (1..gktp.len()).map(|len| gktp[..len].to_vec()).collect();
    damaged.extend((0..8 * gktp.len()).map(|bit| {
        let mut changed = gktp.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        changed
    }));
    // The element makes each count as a message, however wrong its first octets are.
    let element = |octets| format!("<GKTP>{}</GKTP>\n", hex::encode(octets));
    let input: String = damaged.iter().map(element).collect();
    let reports = reports(&Inspector::new(&ring), &[input.as_bytes()]);
    assert_eq!(reports.len(), damaged.len());
    for report in reports {
        assert_ne!(report["signature"], "valid", "{report}");
    }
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
