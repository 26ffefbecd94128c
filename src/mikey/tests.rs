use proptest::prelude::*;
use serde_json::json;

use super::*;

/// A message with every payload, laid out from the figures of RFC 3830, 6043 and 6509.
fn every_payload() -> Vec<u8> {
    let text = [
        "01 1a 05 81 06a12aea 01 02  04 00 81 07 0002 aabb 01 cc",
        "0b 00 ec898da8 80000000",
        "06 02 1122",
        "0e 00 0003 614062",
        "0a f1 02 0002 00ff",
        "1a 00 00 0007 000106 0d020001",
        "15 01 02 0001 04",
        "0c 63 0001 aa",
        "01 0d 0000",
        &format!("02 01 0002 abcd 01 {}", "11".repeat(20)),
        "03 4002 abcd",
        &format!("07 01 {} 02 01aa 02bbcc", "22".repeat(96)),
        "08 00 0001 30",
        &format!("09 01 {}", "33".repeat(16)),
        "0d 00",
        "0f 02 03 ec898da8",
        "10 03 01 55",
        "11 0002 01 01 020000 0001 66",
        "04 0002 01 01 020000 0000 0001 77 0001 88",
        "2002 9999",
        "0000",
    ];
    hex::decode(text.concat().replace(' ', "")).unwrap()
}

fn decode(text: &str) -> Result<Message, DecodeError> {
    Message::decode(&hex::decode(text.replace(' ', "")).unwrap())
}

/// Whatever can be read of `octets` must give them back, also after a trip through JSON.
fn assert_lossless(octets: &[u8]) {
    if let Some(message) = Message::salvage(octets).0 {
        let copy: Message =
            serde_json::from_str(&serde_json::to_string(&message).unwrap()).unwrap();
        assert_eq!(copy.encode().unwrap(), octets);
    }
}

#[test]
fn reads_every_payload() {
    let message = Message::decode(&every_payload()).unwrap();
    let names: Vec<_> = message
        .payloads
        .iter()
        .flat_map(|payload| payload.kind().name())
        .collect();
    assert_eq!(
        names.join(" "),
        "T RAND ID IDR SP SAKKE EXT ERR KEMAC PKE DH CERT CHASH V TR RANDR TP TICKET SIGN"
    );
    let json = serde_json::to_value(&message).unwrap();
    assert_eq!(
        json["header"],
        json!({"version": 1, "data_type": "SAKKE", "verify": true, "prf": "PRF-HMAC-SHA-256", "csb_id": "06a12aea",
               "sessions": {"map": "GENERIC-ID", "entries": [
                   {"cs_id": 4, "protocol": "SRTP", "s": true, "policies": [7], "data": "aabb", "spi": "cc"}]}})
    );
    assert_eq!(
        json["payloads"][2],
        json!({"payload": "ID", "type": "NAI", "data": {"text": "a@b"}})
    );
    assert_eq!(
        json["payloads"][3],
        json!({"payload": "IDR", "role": "private IDRuidi", "type": "byte string", "data": {"hex": "00ff"}})
    );
    assert_eq!(
        json["payloads"][6],
        json!({"payload": "EXT", "type": 99, "data": "aa"})
    );
    assert_eq!(json["trailing"], "0000");
}

#[test]
fn reads_the_other_maps() {
    let sessions = |text| decode(text).unwrap().header.sessions;
    assert_eq!(
        serde_json::to_value(sessions("01000000 00000000 01 00 07 00000100 00000002")).unwrap(),
        json!({"map": "SRTP-ID", "entries": [{"policy": 7, "ssrc": 256, "roc": 2}]})
    );
    assert_eq!(
        sessions("01000000 00000000 02 01"),
        Sessions::Empty { count: 2 }
    );
    assert_eq!(sessions("01000000 00000000 00 09").map_type(), MapType(9));
}

#[test]
fn fields_cover_each_octet_once() {
    fn leaves(fields: &[Field], end: &mut usize) {
        for field in fields {
            assert_eq!(field.range.start, *end, "{}", field.name);
            match field.children.is_empty() {
                true => *end = field.range.end,
                false => leaves(&field.children, end),
            }
            assert_eq!(field.range.end, *end, "{}", field.name);
        }
    }
    let octets = every_payload();
    let mut end = 0;
    leaves(&Message::fields(&octets), &mut end);
    assert_eq!(end, octets.len());
}

#[test]
fn errors_name_the_payload_field_and_offset() {
    let unknown = "has no known layout, so nothing after it can be read";
    for (text, expected) in [
        (
            "",
            "HDR payload, version at offset 0: needs 1 octet, but 0 are left".into(),
        ),
        (
            "02",
            "HDR payload, version at offset 0: the version is 2, and MIKEY has only version 1"
                .into(),
        ),
        (
            "011a0b01 00000000 0001 00 10 aa",
            "RAND payload, value at offset 12: needs 16 octets, but 1 is left".into(),
        ),
        (
            "011a0a01 00000000 0001 00 0000 0003 0002aa bb",
            "SP payload, value at offset 17: needs 2 octets, but 1 is left".into(),
        ),
        (
            "011a0b01 00000000 0001 16 00 aa",
            format!("RAND payload, next payload at offset 10: the value 22 (IBAKE) {unknown}"),
        ),
        (
            "011a0501 00000000 0001 00 09",
            format!("T payload, timestamp type at offset 11: the value 9 (unknown) {unknown}"),
        ),
        (
            "011a0001 00000000 0109",
            format!("HDR payload, map type at offset 9: the value 9 (unknown) {unknown}"),
        ),
    ] {
        assert_eq!(decode(text).unwrap_err().to_string(), expected);
    }
}

#[test]
fn limits_are_enforced() {
    let with_rands = |count: usize| {
        decode(&format!(
            "011a0b01 00000000 0001 {} 0000",
            "0b00".repeat(count - 1)
        ))
    };
    assert!(with_rands(Message::MAX_PAYLOADS).is_ok());
    assert_eq!(
        with_rands(Message::MAX_PAYLOADS + 1).unwrap_err().problem,
        Problem::TooManyPayloads(Message::MAX_PAYLOADS)
    );
    let long = vec![1; Message::MAX_LEN + 1];
    assert_eq!(
        Message::decode(&long).unwrap_err().problem,
        Problem::TooLong {
            len: long.len(),
            max: Message::MAX_LEN
        }
    );
}

#[test]
fn refuses_to_write_what_does_not_fit() {
    assert!(Rand::from_bytes(&[0; 255]).is_ok());
    assert_eq!(
        Rand::from_bytes(&[0; 256]).unwrap_err().to_string(),
        "the RAND length would be 256, but its field holds at most 255"
    );
    let mut message = Message::decode(&every_payload()).unwrap();
    message.payloads.rotate_left(1);
    assert_eq!(message.encode(), Err(EncodeError::NotLast("SIGN")));
}

#[test]
fn ntp_time_runs_on_past_2036() {
    for (date, seconds) in [
        ("1968-01-20T03:14:08Z", "80000000"),
        ("2014-01-26T10:07:14Z", "d68f5cd2"),
        ("2036-02-07T06:28:15Z", "ffffffff"),
        ("2036-02-07T06:28:16Z", "00000000"),
        ("2104-02-26T09:42:23Z", "7fffffff"),
    ] {
        let time = Time::utc(date.parse().unwrap()).unwrap();
        assert_eq!(hex::encode(&*time.value), format!("{seconds}00000000"));
        assert_eq!(time.timestamp().unwrap().to_string(), date);
    }
    assert_eq!(Time::utc("2104-02-26T09:42:24Z".parse().unwrap()), None);
    assert_eq!(Time::utc("1968-01-20T03:14:07Z".parse().unwrap()), None);
}

#[test]
fn every_truncation_and_changed_bit_is_lossless() {
    let octets = every_payload();
    for at in 0..octets.len() {
        assert_lossless(&octets[..at]);
        for bit in 0..8 {
            let mut changed = octets.clone();
            changed[at] ^= 1 << bit;
            assert_lossless(&changed);
        }
    }
}

proptest! {
    #[test]
    fn small_random_octets_are_lossless(rest in prop::collection::vec(0..28u8, 0..200)) {
        assert_lossless(&[&[1], &rest[..]].concat());
    }
}
