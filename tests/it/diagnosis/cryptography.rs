//! Why an encapsulation fails, and the other ways to a key.

use gktp::crypto::Identifier;
use gktp::crypto::eccsi::{Ksak, Signer};
use gktp::crypto::sakke::{Masking, Ssv};
use gktp::inspect::Inspector;
use gktp::kms::{KeyRing, LabKms, Schedule, UidForm};
use gktp::payload::{Dialect, Job, Key, KeyParameters, Options, Purpose, Sealer};
use serde_json::{Value, json};

use super::{assert_finds, keys_of, one, signed};
use crate::edge::{
    ALICE, GMK, GMS, RING, edge, report, revoked_rings, ring_of, ring_with, tampered, uri,
};
use crate::support::rng;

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
