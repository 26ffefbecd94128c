//! From reports back to messages. The strict `open` judges what was sealed anew.

use std::fs;

use gktp::inspect::{Inspector, Rebuilt, rebuild};
use gktp::kms::KeyRing;
use gktp::payload::{Dialect, Opened, Opener};
use serde_json::{Value, json};

use crate::edge::{
    ALICE, GMK, GMS, RING, codes, edge, edited, report, reports, ring, ring_of, uri,
};
use crate::support::{read_json, rng, shared, vectors};

const OTHER_KEY: &str = "000102030405060708090a0b0c0d0e0f";

fn encode(report: &Value, ring: &KeyRing) -> Result<Rebuilt, String> {
    let rebuilt = rebuild(&report.to_string(), ring, &mut rng(1));
    Ok(rebuilt.map_err(|error| error.to_string())?.remove(0))
}

fn open(gktp: &[u8], recipient: &str) -> Opened {
    Opener::new(&RING, &uri(recipient), &uri(GMS))
        .with_signer_kms(&uri("kms.example.org"))
        .open(gktp)
        .unwrap()
}

#[test]
fn an_unedited_report_gives_the_same_octets_whatever_the_keys() {
    let none = KeyRing::default();
    for name in read_json(vectors("edge/expected.json"))
        .as_object()
        .unwrap()
        .keys()
    {
        let octets = edge(name);
        let (opened, unopened) = (report(&RING, &octets), report(&none, &octets));
        for (report, ring) in [
            (&opened, &*RING),
            (&opened, &none),
            (&unopened, &RING),
            (&opened["message"], &none),
        ] {
            let rebuilt = encode(report, ring).unwrap();
            assert_eq!(
                (&rebuilt.octets, rebuilt.warning),
                (&octets, None),
                "{name}"
            );
        }
    }
}

#[test]
fn edited_parameters_are_protected_and_signed_anew() {
    let gktp = edited("plain.hex", |report| {
        let parameters = &mut report["key"]["parameters"];
        parameters["revoked"] = json!(true);
        parameters["expiry"] = json!("2030-01-01T00:00:00Z");
        parameters["text"] = json!("Süd");
        parameters["group_ids"] = json!(["sip:a@x", "sip:b@x"]);
    });
    let opened = open(&gktp, ALICE);
    let expected = gktp::payload::KeyParameters::default()
        .with_revoked(true)
        .with_expiry("2030-01-01T00:00:00Z".parse().ok())
        .with_text("Süd")
        .with_groups([uri("sip:a@x"), uri("sip:b@x")]);
    assert_eq!(opened.parameters(), &expected);
}

#[test]
fn a_new_key_id_or_recipient_is_encapsulated_and_salted_anew() {
    for name in ["plain.hex", "private-use.hex"] {
        let gktp = edited(name, |report| {
            report["key"]["value"] = json!(OTHER_KEY);
            report["key"]["id"] = json!("01234567");
        });
        let key = open(&gktp, ALICE).key().clone();
        assert_eq!(
            (hex::encode(key.value().expose()), key.id().to_string()),
            (OTHER_KEY.into(), "01234567".into())
        );
        assert_eq!(codes(&report(&RING, &gktp)), "", "{name}");

        let gktp = edited(name, |report| {
            report["responder"]["uri"] = json!("sip:bob@partner.example");
            report["responder"]["kms"] = json!("kms.partner.example");
        });
        assert_eq!(
            open(&gktp, "sip:bob@partner.example")
                .key()
                .id()
                .to_string(),
            "0bc53530"
        );
        let (ours, theirs) = (report(&RING, &gktp), report(&RING, &edge("other-kms.hex")));
        assert_eq!(ours["csb_id"], theirs["csb_id"]);
        assert_eq!(
            ours["message"]["payloads"][6]["data"],
            theirs["message"]["payloads"][6]["data"]
        );
    }
}

#[test]
fn the_senders_keys_suffice_where_the_report_shows_the_key() {
    let mut report = report(&RING, &edge("plain.hex"));
    report["message"]["payloads"][3]["data"]["text"] = json!("sip:u291@mcx.example.org");
    let rebuilt = encode(&report, &ring_of(&["gms 1542"])).unwrap();
    assert_eq!(
        rebuilt.renewed,
        ["CSB ID", "SAKKE data", "key parameters", "signature"]
    );
    assert_eq!(
        hex::encode(
            open(&rebuilt.octets, "sip:u291@mcx.example.org")
                .key()
                .value()
                .expose()
        ),
        GMK
    );
}

#[test]
fn a_field_that_was_itself_edited_stays_so() {
    for (at, field, expected) in [
        (6, "data", "bad-sakke"),
        (7, "data", "bad-parameters"),
        (8, "value", "bad-signature"),
    ] {
        let gktp = edited("plain.hex", |report| {
            let field = &mut report["message"]["payloads"][at][field];
            let mut octets = hex::decode(field.as_str().unwrap()).unwrap();
            *octets.last_mut().unwrap() ^= 1;
            *field = json!(hex::encode(octets));
        });
        assert_eq!(codes(&report(&RING, &gktp)), expected);
    }
}

#[test]
fn a_bare_message_is_signed_if_its_signature_no_longer_fits() {
    let mut message = report(&RING, &edge("plain.hex"))["message"].take();
    message["payloads"][0]["value"] = json!("2026-09-22T00:00:00Z");
    let opened = open(&encode(&message, &RING).unwrap().octets, ALICE);
    assert_eq!(opened.timestamp().to_string(), "2026-09-22T00:00:00Z");
}

#[test]
fn an_edit_that_cannot_be_carried_out_is_refused_or_warned_of() {
    let plain = reports(&Inspector::new(&RING), &[&edge("plain.hex")]).remove(0);
    let outcome = |pointer: &str, value: Value, ring: &KeyRing| {
        let mut report = plain.clone();
        *report.pointer_mut(pointer).unwrap() = value;
        encode(&report, ring).map_or_else(|error| error, |rebuilt| rebuilt.warning.unwrap().into())
    };
    let (none, gms, alice) = (
        KeyRing::default(),
        ring_of(&["gms 1542"]),
        ring_of(&["alice 1542"]),
    );
    for (pointer, value, ring, expected) in [
        (
            "/key/parameters/revoked",
            json!(true),
            &none,
            "needs --keys",
        ),
        (
            "/key/parameters/revoked",
            json!(true),
            &gms,
            "needs the message's key",
        ),
        (
            "/key/parameters/revoked",
            json!(true),
            &alice,
            "no key set for sip:gms@mcx.example.org",
        ),
        (
            "/key/parameters/revoked",
            json!("yes"),
            &RING,
            "record 1: key.parameters.revoked: invalid type",
        ),
        (
            "/key/value",
            json!("abc"),
            &RING,
            "key.value: a key has 32 or 64 hex digits",
        ),
        (
            "/purpose",
            json!("PCK"),
            &RING,
            "follows from the first digit",
        ),
        (
            "/responder/kms",
            json!("kms.unknown"),
            &RING,
            "no certificate of the KMS kms.unknown",
        ),
        (
            "/responder/uid",
            json!("00"),
            &RING,
            "the edit changes nothing",
        ),
        (
            "/message/header/verify",
            json!(true),
            &none,
            "the old signature no longer fits",
        ),
        (
            "/message/header/prf",
            json!(200),
            &none,
            "the PRF would be 200, but its field holds at most 127",
        ),
        (
            "/message/payloads/1/value",
            json!("xy"),
            &none,
            "message.payloads[1]: bad hex",
        ),
    ] {
        let outcome = outcome(pointer, value, ring);
        assert!(outcome.contains(expected), "{pointer}: {outcome}");
    }
}

#[test]
fn an_edit_keeps_the_dialect() {
    let gktp = edited("dialect-stripped-w.hex", |report| {
        report["key"]["parameters"]["text"] = json!("x")
    });
    let (alice, gms) = (uri(ALICE), uri(GMS));
    let opener = Opener::new(&RING, &alice, &gms).with_dialect(Some(Dialect::Streamwide));
    assert_eq!(opener.open(&gktp).unwrap().parameters().text(), "x");
}

#[test]
#[ignore = "needs ../shared"]
fn other_vendors_messages_keep_their_findings_through_an_edit() {
    for (vendor, name) in [
        ("streamwide", "gmk.txt"),
        ("streamwide", "gmk-legacy.txt"),
        ("openmcx", "gktp-document.xml"),
    ] {
        let folder = shared("vectors").join(vendor);
        let ring = ring(&folder);
        let mut before = report(&ring, &fs::read(folder.join(name)).unwrap());
        before["key"]["value"] = json!(OTHER_KEY);
        before["key"]["parameters"]["security_gateway"] = json!(true);
        let after = report(&ring, &encode(&before, &ring).unwrap().octets);
        assert_eq!(
            (&after["key"], &after["signature"]),
            (&before["key"], &json!("valid")),
            "{name}"
        );
        assert_eq!(codes(&after), codes(&before), "{name}");
    }
}

#[test]
fn an_edit_that_needs_only_a_signature_needs_no_key_value() {
    let mut report = reports(&Inspector::new(&RING), &[&edge("plain.hex")]).remove(0);
    report["timestamp"] = json!("2026-09-22T00:00:00Z");
    let rebuilt = encode(&report, &ring_of(&["gms 1542"])).unwrap();
    assert_eq!(rebuilt.renewed, ["signature"]);
    assert_eq!(
        open(&rebuilt.octets, ALICE).timestamp().to_string(),
        "2026-09-22T00:00:00Z"
    );
}
