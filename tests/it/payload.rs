//! The library's `seal` and `open` against messages that others made.

use std::fs;

use base64::prelude::{BASE64_STANDARD, Engine};
use gktp::crypto::sakke::Ssv;
use gktp::kms::KeyRing;
use gktp::mikey::{Message, Rand};
use gktp::payload::{Dialect, Job, Key, OpenError, Opened, Opener, Options, Sealer, ValueTable};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::edge::{ALICE, GMS, edge, revoked_rings, ring, ring_with, uri};
use crate::support::{read_json, rng, shared, vectors};

fn open_edge(
    ring: &KeyRing,
    gktp: &[u8],
    recipient: &str,
    dialect: Option<Dialect>,
) -> Result<Opened, OpenError> {
    let (recipient, gms, kms) = (uri(recipient), uri(GMS), uri("kms.example.org"));
    Opener::new(ring, &recipient, &gms)
        .with_signer_kms(&kms)
        .with_dialect(dialect)
        .open(gktp)
}

#[track_caller]
fn assert_expected(opened: &Opened, expected: &Value) {
    let parameters = opened.parameters();
    let unix = |time: Option<Timestamp>| time.map_or(0, Timestamp::as_second);
    let found = json!({
        "key": hex::encode(opened.key().value().expose()),
        "key_id": opened.key().id(),
        "revoked": parameters.is_revoked(),
        "security_gateway": parameters.has_security_gateway(),
        "activation_unix": unix(parameters.activation()),
        "expiry_unix": unix(parameters.expiry()),
        "text": parameters.text(),
        "group_ids": parameters.groups(),
    });
    for (name, value) in found.as_object().unwrap() {
        assert_eq!(value, expected.get(name).unwrap_or(value), "{name}");
    }
    assert!(expected.get("key").is_some());
}

#[test]
fn the_edge_cases_open_as_expected_and_dialects_only_when_named() {
    let ring = ring(&vectors("edge"));
    for (name, expected) in read_json(vectors("edge/expected.json"))
        .as_object()
        .unwrap()
    {
        let recipient = expected["responder"].as_str().unwrap_or(ALICE);
        let strict = open_edge(&ring, &edge(name), recipient, None);
        let lenient = open_edge(&ring, &edge(name), recipient, Some(Dialect::Streamwide));
        if expected["opens"] == false {
            assert!(strict.is_err() && lenient.is_err(), "{name}");
            continue;
        }
        assert_expected(&lenient.unwrap(), expected);
        match name.starts_with("dialect-") {
            true => assert!(strict.is_err(), "{name}"),
            false => assert_expected(&strict.unwrap(), expected),
        }
    }
}

#[test]
fn nothing_opens_under_revoked_keys() {
    for ring in revoked_rings() {
        let error = open_edge(&ring, &edge("plain.hex"), ALICE, None).unwrap_err();
        assert!(error.to_string().ends_with("is revoked"), "{error}");
    }
}

#[test]
fn a_certificate_must_be_valid_at_the_messages_time() {
    let open = |valid_to| {
        let ring = ring_with(
            "kms.example",
            "<UserIdFormat>",
            &format!("<ValidTo>{valid_to}</ValidTo><UserIdFormat>"),
        );
        open_edge(&ring, &edge("plain.hex"), ALICE, None)
    };
    assert!(open("2026-09-22T00:00:00Z").is_ok());
    assert!(
        open("2026-09-21T00:00:00Z")
            .unwrap_err()
            .to_string()
            .contains("expired")
    );
}

/// Only the IV, the nonce and the fraction of the second are random. All else must equal another's.
#[test]
fn sealing_gives_the_octets_of_an_independent_implementation() {
    let ring = ring(&vectors("edge"));
    let (plain, hidden) = (
        Options::default(),
        Options::default().with_hidden_identities(true),
    );
    let streamwide = plain.with_dialect(Some(Dialect::Streamwide));
    for (name, options, has_leading_zero) in [
        ("plain.hex", plain, false),
        ("full-parameters.hex", plain, false),
        ("mkfc.hex", plain.with_values(ValueTable::PrivateUse), false),
        ("other-kms.hex", plain, false),
        (
            "private-use.hex",
            hidden
                .with_values(ValueTable::PrivateUse)
                .with_to_self(true),
            false,
        ),
        ("zero-led-w.hex", plain, true),
        ("dialect-stripped-w.hex", streamwide, true),
    ] {
        let theirs = edge(name);
        let recipient = if name == "other-kms.hex" {
            "sip:bob@partner.example"
        } else {
            ALICE
        };
        let opened = open_edge(&ring, &theirs, recipient, Some(Dialect::Streamwide)).unwrap();
        let (recipient, at) = (uri(recipient), opened.timestamp());
        let (keys, kms) = ring.key_set_at(&uri(GMS), at).unwrap();
        let job = Job::new(
            opened.key(),
            opened.parameters(),
            &recipient,
            ring.kms_for(&recipient, kms).unwrap(),
        );
        let ours = Sealer::new(keys, kms, at, options)
            .unwrap()
            .seal(job, &mut rng(1))
            .unwrap();
        assert_eq!(ours.has_leading_zero(), has_leading_zero, "{name}");

        let fixed_parts = |octets: &[u8]| {
            let mut message = serde_json::to_value(Message::decode(octets).unwrap()).unwrap();
            let payloads = message["payloads"].as_array_mut().unwrap();
            payloads.pop();
            payloads[0]["value"] = json!(payloads[0]["value"].as_str().unwrap()[..8]);
            let protected = payloads[7]["data"].as_str().unwrap();
            payloads[7]["data"] = json!([&protected[2..24], &protected[56..70]]);
            message
        };
        assert_eq!(fixed_parts(ours.as_bytes()), fixed_parts(&theirs), "{name}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn streamwides_messages_give_their_published_values() {
    let folder = shared("vectors/streamwide");
    let (ring, expected) = (ring(&folder), read_json(folder.join("expected.json")));
    let user = |name: &str| {
        let mut users = ring.key_sets().map(|keys| keys.user());
        users.find(|user| user.as_str().contains(name)).unwrap()
    };
    for (name, signer, recipient, dialect) in [
        ("gmk.txt", "gms", "alice", None),
        ("csk.txt", "alice", "gms", None),
        ("pck.txt", "alice", "bob", None),
        ("gmk-legacy.txt", "gms", "iwf", Some(Dialect::Streamwide)),
    ] {
        let text = fs::read_to_string(folder.join(name)).unwrap();
        let gktp = BASE64_STANDARD
            .decode(text.split_whitespace().last().unwrap())
            .unwrap();
        let opener = Opener::new(&ring, user(recipient), user(signer));
        assert_expected(
            &opener.with_dialect(dialect).open(&gktp).unwrap(),
            &expected[name],
        );
        assert_eq!(opener.open(&gktp).is_ok(), dialect.is_none());
    }
}

#[test]
#[ignore = "needs ../shared"]
fn srtp_keys_are_streamwides() {
    let derivations = read_json(shared("vectors/streamwide/derivations.json"));
    for case in derivations["srtp"].as_array().unwrap() {
        let text = |name: &str| case[name].as_str().unwrap();
        let octets = |name: &str| hex::decode(text(name)).unwrap();
        let key = Key::new(
            text("gmk_id").parse().unwrap(),
            Ssv::from_bytes(&octets("gmk")).unwrap(),
            Rand::from_bytes(&octets("rand")).unwrap(),
        );
        let talker = uri(text("talker"));
        let srtp = key.srtp(&talker, case["cs_id"].as_u64().unwrap() as u8);
        assert_eq!(key.guk_id(&talker).to_string(), text("guk_id"));
        assert_eq!(srtp.master_key(), octets("master_key"));
        assert_eq!(srtp.master_salt(), octets("master_salt"));
        assert_eq!(srtp.mki(), [octets("gmk_id"), octets("guk_id")].concat());
    }
}
