//! What shows only across messages, in a document, or at a time.

use aes_gcm::Aes128Gcm;
use aes_gcm::aead::{Aead, KeyInit};
use base64::prelude::{BASE64_STANDARD, Engine};
use gktp::crypto::kdf;
use gktp::inspect::Inspector;
use gktp::kms::KeyRing;
use serde_json::{Value, json};

use super::assert_finds;
use crate::edge::{ALICE, GMK, RING, codes, edge, edited, reports, uri};

/// The report on the last of `messages`.
fn last(ring: &KeyRing, messages: &[&[u8]]) -> Value {
    reports(&Inspector::new(ring), messages).pop().unwrap()
}

fn with_rand(rand: &str) -> Vec<u8> {
    edited("plain.hex", |report| {
        report["message"]["payloads"][1]["value"] = json!(rand.repeat(16))
    })
}

#[test]
fn a_key_id_has_one_key_and_one_rand() {
    let (plain, none) = (edge("plain.hex"), KeyRing::default());
    assert_finds(&last(&RING, &[&plain, &plain]), "", "");
    assert_finds(
        &last(&RING, &[&plain, &edge("zero-led-key.hex")]),
        "key-id-conflict",
        "message 1 gives a different key",
    );
    assert_finds(
        &last(&RING, &[&plain, &with_rand("11")]),
        "rand-conflict",
        "GMK 0bc53530 with another RAND",
    );
    assert_finds(
        &last(&none, &[&plain, &with_rand("11")]),
        "rand-conflict no-certificate no-key",
        "this CSB ID",
    );
    assert_finds(
        &last(&RING, &[&edge("bad-rand-bit-flipped.hex"), &plain]),
        "",
        "",
    );
}

#[test]
fn a_repeated_nonce_shows() {
    assert_finds(
        &last(&RING, &[&edge("plain.hex"), &edge("iana-hidden.hex")]),
        "repeated-nonce",
        "message 1",
    );
}

#[test]
fn a_revoked_key_must_stay_revoked() {
    let sent_at = |at: &str| edited("plain.hex", |report| report["timestamp"] = json!(at));
    let revoked = edge("revoked.hex");
    assert_finds(&last(&RING, &[&revoked]), "key-revoked", "");
    assert_finds(
        &last(&RING, &[&revoked, &sent_at("2026-09-21T15:00:00Z")]),
        "revoked-key-resent",
        "message 1",
    );
    assert_finds(
        &last(&RING, &[&revoked, &sent_at("2026-09-21T14:00:00Z")]),
        "key-revoked",
        "no newer",
    );
}

#[test]
fn a_keys_times_are_held_against_the_time_given() {
    for (at, expected) in [
        (None, "key-not-yet-active"),
        (Some("2026-09-21T15:13:20Z"), ""),
        (Some("2026-10-21T14:13:19Z"), ""),
        (Some("2026-10-21T14:13:20Z"), "key-expired"),
    ] {
        let inspector = Inspector::new(&RING).with_time(at.map(|at| at.parse().unwrap()));
        assert_eq!(
            codes(&reports(&inspector, &[&edge("full-parameters.hex")])[0]),
            expected
        );
    }
}

fn document(group: &str, lists: &str) -> String {
    format!(
        r#"<group xmlns="urn:oma:xml:poc:list-service"><list-service uri="sip:{group}@mcx.example.org">
        <GKTPs xmlns="urn:3gpp:ns:mcpttGKTP:1.0">{lists}</GKTPs></list-service></group>"#
    )
}

#[test]
fn a_document_is_held_to_its_rules() {
    let gktp = |id: u8, octets: &[u8]| format!(r#"<GKTP id="{id}">{}</GKTP>"#, hex::encode(octets));
    let later = edited("plain.hex", |report| {
        report["key"]["parameters"]["activation"] = json!("2026-09-21T00:00:00Z")
    });
    let (first, second, twin) = (
        gktp(1, &edge("plain.hex")),
        gktp(2, &later),
        gktp(2, &edge("plain.hex")),
    );
    let regrouped = format!(
        r#"<on-network-regrouped-GKTPs temporary-MCPTT-group-ID="sip:fire@mcx.example.org">{first}</on-network-regrouped-GKTPs>"#
    );
    for (group, list, content, expected) in [
        ("fire", "GMK", format!("{first}{second}"), ""),
        ("fire", "GMK", format!("{first}{regrouped}"), ""),
        ("police", "GMK", regrouped.clone(), ""),
        ("fire", "GMK", format!("{twin}{second}"), "gktp-id"),
        ("fire", "GMK", format!("{first}{twin}"), "same-activation"),
        ("fire", "MKFC", first.clone(), "wrong-list"),
        ("police", "GMK", first.clone(), "other-group"),
        (
            "fire",
            "GMK",
            format!(r#"{first}<x xmlns="urn:x" must-understand="true"/>"#),
            "must-understand",
        ),
        ("fire", "GMK", format!("{first}</wrong>"), "ill-formed-xml"),
    ] {
        let document = document(group, &format!("<{list}-GKTPs>{content}</{list}-GKTPs>"));
        assert_finds(&last(&RING, &[document.as_bytes()]), expected, "");
    }
}

#[test]
fn a_csk_opens_the_body_that_follows_it() {
    let csk = edited("plain.hex", |report| {
        report["key"]["id"] = json!("20000001")
    });
    let key = kdf::xpk_confidentiality_key(&hex::decode(GMK).unwrap(), ALICE, 0x2000_0001);
    let list = format!(
        r#"<GMK-GKTPs><GKTP id="1">{}</GKTP></GMK-GKTPs>"#,
        hex::encode(edge("plain.hex"))
    );
    let ciphertext = Aes128Gcm::new_from_slice(&key)
        .unwrap()
        .encrypt(&[0; 12].into(), list.as_bytes())
        .unwrap();
    let encrypted = format!(
        r#"<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"><KeyInfo><KeyName>IAAAAQ==</KeyName></KeyInfo>
        <CipherData><CipherValue>{}</CipherValue></CipherData></EncryptedData>"#,
        BASE64_STANDARD.encode([&[0; 12][..], &ciphertext].concat())
    );
    let body = document("fire", &encrypted);

    assert!(reports(&Inspector::new(&RING), &[body.as_bytes()]).is_empty());
    let given = Inspector::new(&RING)
        .with_known_keys([GMK.parse().unwrap()])
        .with_identities([uri(ALICE)]);
    let recovered = last(&RING, &[&csk, body.as_bytes()]);
    for report in [recovered, reports(&given, &[body.as_bytes()]).remove(0)] {
        assert_eq!(
            (&report["key"]["id"], &report["source"]["protected"]),
            (&json!("0bc53530"), &json!(true))
        );
    }
}
