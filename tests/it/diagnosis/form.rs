//! Departures in how a message is laid out.

use aes_gcm::aead::consts::{U12, U16};
use aes_gcm::aead::{Aead, KeyInit, Payload};
use aes_gcm::{AesGcm, aes::Aes128};
use base64::prelude::{BASE64_STANDARD, Engine};
use gktp::crypto::kdf;
use serde_json::{Value, json};

use super::{assert_finds, signed};
use crate::edge::{ALICE, GMK, RING, codes, edge, edited, report};

/// The message must still be called validly signed, and give up its key and the key's ID.
#[track_caller]
fn assert_opens(gktp: &[u8], expected: &str) -> Value {
    let report = report(&RING, gktp);
    assert_finds(&report, expected, "");
    let (key, signature) = (&report["key"], &report["signature"]);
    assert_eq!(
        (&key["value"], &key["id"], signature),
        (&json!(GMK), &json!("0bc53530"), &json!("valid")),
        "{expected}"
    );
    report
}

#[test]
fn conforming_messages_have_no_findings() {
    for name in [
        "plain.hex",
        "private-use.hex",
        "iana-hidden.hex",
        "other-kms.hex",
        "after-2036.hex",
    ] {
        assert_opens(&edge(name), "");
    }
}

#[test]
fn a_departure_in_one_field_is_named_and_the_message_opens() {
    let generic = |spi| {
        json!({"map": "GENERIC-ID", "entries": [
        {"cs_id": 4, "protocol": "SRTP", "s": false, "policies": [], "data": "", "spi": spi}]})
    };
    for (pointer, value, expected) in [
        ("/header/data_type", json!(0), "data-type"),
        ("/header/verify", json!(true), "v-flag"),
        ("/header/prf", json!(0), "prf"),
        (
            "/header/sessions",
            json!({"map": "GENERIC-ID", "entries": []}),
            "session-map",
        ),
        (
            "/header/sessions",
            json!({"map": "SRTP-ID", "entries": [{"policy": 0, "ssrc": 1, "roc": 0}]}),
            "session-map",
        ),
        (
            "/header/sessions",
            json!({"map": "empty", "count": 1}),
            "session-map",
        ),
        ("/header/sessions", generic("0bc5353009eaa751"), ""),
        ("/header/sessions", generic("0bc5353109eaa751"), "spi"),
        ("/payloads/0/type", json!("NTP"), "timestamp-type"),
        (
            "/payloads/0/value",
            json!("803bb16a00000000"),
            "unix-timestamp",
        ),
        ("/payloads/1/value", json!("00"), "short-rand"),
        ("/payloads/2/type", json!("NAI"), "id-type"),
        (
            "/payloads/3/data",
            json!({"text": format!("{ALICE}\0")}),
            "id-data",
        ),
        ("/payloads/4/role", json!("IDRkms"), "id-role"),
        (
            "/payloads/5/role",
            json!(77),
            "missing-kms unexpected-payload",
        ),
        ("/payloads/6/id_scheme", json!(241), "id-scheme"),
        (
            "/payloads/7/type",
            json!("vendor ID"),
            "missing-parameters other-extension",
        ),
    ] {
        let gktp = edited("plain.hex", |report| {
            *report["message"].pointer_mut(pointer).unwrap() = value
        });
        assert_opens(&gktp, expected);
    }
    assert_opens(
        &[&edge("plain.hex")[..], &[0; 3]].concat(),
        "trailing-octets",
    );
}

#[test]
fn payloads_in_other_places_and_roles_are_understood() {
    type Edit = fn(&mut Vec<Value>);
    let cases: [(&str, Edit, &str); 8] = [
        ("plain.hex", |p| p.swap(0, 1), "payload-order"),
        ("plain.hex", |p| p.swap(6, 7), "extension-before-sakke"),
        (
            "plain.hex",
            |p| p.insert(1, p[1].clone()),
            "repeated-payload",
        ),
        (
            "plain.hex",
            |p| {
                p.insert(
                    6,
                    json!({"payload": "SP", "number": 0, "protocol": 0, "parameters": []}),
                )
            },
            "policy-without-map",
        ),
        (
            "plain.hex",
            |p| {
                (2..4).for_each(|at| {
                    p[at] = json!({"payload": "ID", "type": 1, "data": p[at]["data"]})
                })
            },
            "id-role",
        ),
        (
            "private-use.hex",
            |p| (p[2]["role"], p[2]["type"]) = (json!(1), json!(1)),
            "id-role",
        ),
        (
            "private-use.hex",
            |p| p[3]["data"] = json!({"text": ALICE}),
            "",
        ),
        (
            "private-use.hex",
            |p| {
                let uid = hex::decode(p[3]["data"]["hex"].as_str().unwrap()).unwrap();
                p[3]["data"] = json!({"text": BASE64_STANDARD.encode(uid)});
            },
            "id-data",
        ),
    ];
    for (name, edit, expected) in cases {
        assert_opens(&signed(name, edit), expected);
    }
}

#[test]
fn a_missing_payload_is_an_error_with_its_clause() {
    for (at, item) in [(0, 'b'), (1, 'c'), (2, 'd'), (3, 'f'), (6, 'j'), (8, 'k')] {
        let gktp = edited("plain.hex", |report| {
            drop(
                report["message"]["payloads"]
                    .as_array_mut()
                    .unwrap()
                    .remove(at),
            )
        });
        let first = &report(&RING, &gktp)["findings"][0];
        assert_eq!(
            (&first["code"], &first["clause"]),
            (
                &json!("missing-payload"),
                &json!(format!("TS 24.481 7.4.2 {item}"))
            )
        );
    }
}

#[test]
fn values_outside_the_profile_are_named() {
    for (pointer, value, expected) in [
        ("/payloads/8/type", json!("RSA/PSS"), "unsupported"),
        ("/payloads/6/parameters", json!(2), "unsupported"),
        (
            "/payloads/3/data",
            json!({"hex": "ff"}),
            "bad-identity no-key",
        ),
        ("/header/csb_id", json!("f9eaa751"), "purpose-tag"),
    ] {
        let gktp = edited("plain.hex", |report| {
            *report["message"].pointer_mut(pointer).unwrap() = value
        });
        assert_finds(&report(&RING, &gktp), expected, "");
    }
}

#[test]
fn a_damaged_message_shows_what_parsed() {
    let report = report(&RING, &edge("bad-truncated.hex"));
    assert_finds(
        &report,
        "malformed",
        "SAKKE payload, SAKKE data at offset 141",
    );
    assert_eq!(
        (
            &report["responder"]["uri"],
            &report["message"]["payloads"][6]["payload"]
        ),
        (&json!(ALICE), &json!("unparsed"))
    );
}

#[test]
fn other_modes_are_described_and_not_judged() {
    let head = "06a12aea0001";
    let psk = format!(
        "01000500{head}0b00ec898da8000000000110{}00010002abcd01{}",
        "11".repeat(16),
        "22".repeat(20)
    );
    assert_finds(
        &report(&RING, psk.as_bytes()),
        "not-sakke",
        "0 (pre-shared)",
    );
    let error = format!("01060501{head}0c00ec898da80000000000070000");
    assert_finds(
        &report(&RING, error.as_bytes()),
        "error-message",
        "7 (ID not supported)",
    );
}

fn with_parameters(data: &str) -> Vec<u8> {
    signed("plain.hex", |payloads| payloads[7]["data"] = json!(data))
}

#[test]
fn clear_parameters_are_read_at_each_known_length() {
    let fixed = "00000003 006ab13b80 0000000000";
    for (key_type, rest) in [
        ("00", ""),
        ("01", "0000"),
        ("01", "0000 0002 0000"),
        ("00", "0000 00000000"),
        ("01", "0000 ffffffff"),
    ] {
        let report = assert_opens(
            &with_parameters(&format!("{key_type}{fixed}{rest}")),
            "clear-parameters",
        );
        let parameters = &report["key"]["parameters"];
        assert_eq!(
            (&parameters["revoked"], &parameters["security_gateway"]),
            (&json!(false), &json!(true))
        );
        assert_eq!(parameters["activation"], "2026-09-21T14:13:20Z");
    }
}

/// A protected payload with this header, from the message type to the DPPK-ID.
fn protected<C: Aead + KeyInit>(
    header: &str,
    key: &[u8],
    aad_len: usize,
    plaintext: &str,
) -> Vec<u8> {
    let (header, msg) = (
        hex::decode(header.replace(' ', "")).unwrap(),
        hex::decode(plaintext.replace(' ', "")).unwrap(),
    );
    let input = Payload {
        msg: &msg,
        aad: &header[..aad_len],
    };
    let ciphertext = C::new_from_slice(key)
        .unwrap()
        .encrypt(&Default::default(), input)
        .unwrap();
    with_parameters(&format!(
        "{}00{:04x}{}",
        hex::encode(header),
        ciphertext.len(),
        hex::encode(ciphertext)
    ))
}

#[test]
fn protected_parameters_are_read_in_each_form_and_mistakes_are_named() {
    type Gcm = AesGcm<Aes128, U16>;
    let (gmk, iv) = (hex::decode(GMK).unwrap(), "00".repeat(16));
    let dpck = |id| kdf::dpck(&gmk, id)[16..].to_vec();
    let header =
        |algorithms: &str, id: u32| format!("40 0000000000 00000000 00 {algorithms} {iv} {id:08x}");
    let (csb_id, gmk_id, content) = (
        0x09ea_a751,
        0x0bc5_3530,
        "00 00000001 0000000000 0000000000 0000 000100",
    );
    let (usual, key) = (header("01", csb_id), dpck(csb_id));

    for (gktp, expected) in [
        (protected::<Gcm>(&usual, &key, 32, content), ""),
        (
            protected::<Gcm>(&header("0101", csb_id), &key, 33, content),
            "parameter-form",
        ),
        (
            protected::<Gcm>(&header("01", gmk_id), &dpck(gmk_id), 32, content),
            "parameter-form",
        ),
        (
            protected::<Gcm>(&header("01", 7), &dpck(7), 32, content),
            "dppk-id",
        ),
        (
            protected::<Gcm>(&usual.replacen("40", "0a", 1), &key, 32, content),
            "not-marked-protected",
        ),
        (
            protected::<Gcm>(&usual, &key, 32, &content.replacen("00", "02", 1)),
            "parameter-content",
        ),
        (
            protected::<Gcm>(&usual, &key, 32, "00 00000001 0000000000 0000000000 0000"),
            "parameter-content",
        ),
    ] {
        assert_eq!(
            assert_opens(&gktp, expected)["key"]["parameters"]["revoked"],
            false
        );
    }
    // The HMAC of 53 09eaa751 0017, from Python.
    let misprinted = hex::decode("941eaf4f9f420d1d6bb45f66c25c2bb3").unwrap();
    for (gktp, cause) in [
        (
            protected::<Gcm>(&usual, &misprinted, 32, content),
            "L0 = 0x0017",
        ),
        (
            protected::<Gcm>(&usual, &gmk, 32, content),
            "with the key itself",
        ),
        (
            protected::<Gcm>(&usual, &dpck(gmk_id), 32, content),
            "from the GMK-ID",
        ),
        (
            protected::<Gcm>(&usual, &key, 0, content),
            "no associated data",
        ),
        (
            protected::<AesGcm<Aes128, U12>>(&usual, &key, 32, content),
            "12 octets of the IV",
        ),
        (
            protected::<Gcm>(&usual, &key, 32, "00 00000001"),
            "do not parse",
        ),
        (with_parameters("40"), "no known layout"),
    ] {
        assert_finds(
            &assert_opens(&gktp, "bad-parameters"),
            "bad-parameters",
            cause,
        );
    }
    assert_eq!(
        codes(&report(&RING, &edge("wrapped-parameters.hex"))),
        "parameter-form"
    );
}

#[test]
fn faults_within_the_map_and_the_parameters_are_not_passed_over() {
    for (field, value) in [
        ("cs_id", json!(9)),
        ("protocol", json!(5)),
        ("policies", json!([7])),
        ("spi", json!("0bc535")),
    ] {
        let mut session =
            json!({"cs_id": 4, "protocol": 0, "s": false, "policies": [], "data": "", "spi": ""});
        session[field] = value;
        let map = json!({"map": "GENERIC-ID", "entries": [session]});
        assert_opens(
            &edited("plain.hex", |report| {
                report["message"]["header"]["sessions"] = map
            }),
            "session-map",
        );
    }

    let key = &kdf::dpck(&hex::decode(GMK).unwrap(), 0x09ea_a751)[16..];
    let header = |start: &str| format!("{start} {} 09eaa751", "00".repeat(16));
    let content = "00 00000001 0000000000 0000000000 0000 000100";
    for (start, rest, expected) in [
        ("40 0000000000 00000000 00 01", "7c0001aa", ""),
        ("40 0000000000 00000000 00 01", "7c00", "parameter-content"),
        ("40 0000000000 00000000 00 09", "", "parameter-form"),
        ("00 0000000001 00000000 00 01", "", "not-marked-protected"),
    ] {
        assert_opens(
            &protected::<AesGcm<Aes128, U16>>(&header(start), key, 32, &format!("{content}{rest}")),
            expected,
        );
    }
    assert_opens(&with_parameters(&"00".repeat(64)), "bad-parameters");
}
