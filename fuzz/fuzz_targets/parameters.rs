//! Key parameters, against a second reading of TS 33.180 E.6.1.
//!
//! The first octet is the top of the CSB ID, and so names the key's purpose. If it is even, the rest
//! is plaintext that is protected here. If it is odd, the rest goes into the message as it is.

#![no_main]

use gktp::fuzzing::{protect_parameters, rewrite_parameters};
use gktp::inspect::{Parameters, Report};
use gktp_fuzz::{Findings, KEY, NO_KEYS, inspector};
use jiff::Timestamp;

/// Key type, status, activation and expiry.
const FIXED_LEN: usize = 15;

libfuzzer_sys::fuzz_target!(init: gktp_fuzz::init(), |data: &[u8]| {
    let Some((&first, rest)) = data.split_first().filter(|_| data.len() < 0xff00) else {
        return;
    };
    // There are seven purposes.
    let csb_id = u32::from_be_bytes([first % 0x70, 0xea, 0xa7, 0x51]);
    match first % 2 {
        0 => check_plaintext(rest, csb_id),
        _ => check_extension(rest, csb_id),
    }
});

fn check_plaintext(plaintext: &[u8], csb_id: u32) {
    let protected = protect_parameters(plaintext, csb_id, &hex::decode(KEY).unwrap());
    let report = inspect(&protected.unwrap(), csb_id);
    let found = report.key.as_ref().unwrap().parameters.as_ref();
    let expected = Reading::of(plaintext, csb_id);
    assert_eq!(found.map(Reading::from), expected);
    assert_eq!(has(&report, "bad-parameters"), expected.is_none());

    let rewritten = rewrite_parameters(plaintext, csb_id);
    assert_eq!(rewritten.is_some(), expected.is_some());
    // Writing drops padding from the group IDs and supplies their count, and changes nothing else.
    if let Some(rewritten) = rewritten.filter(|rewritten| rewritten != plaintext) {
        assert!(has_groups(csb_id) && rewritten.len() != plaintext.len());
        if is_wrapped(&rewritten) == is_wrapped(plaintext) {
            assert_eq!(Reading::of(&rewritten, csb_id), expected);
        }
    }
}

/// The fuzzer cannot forge a tag, so parameters come only from a ciphertext that was made here.
fn check_extension(data: &[u8], csb_id: u32) {
    let report = inspect(data, csb_id);
    if let Some(parameters) = report.key.and_then(|key| key.parameters) {
        assert_eq!(parameters.text, "");
        assert!(
            parameters
                .group_ids
                .iter()
                .all(|id| id == "sip:fire@mcx.example.org")
        );
    }
}

/// Inspects a message of HDR, T and an extension with `data`.
fn inspect(data: &[u8], csb_id: u32) -> Report {
    let message = [
        &[1, 26, 5, 1][..],
        &csb_id.to_be_bytes(),
        &[0, 1],
        // A counter, so that no timestamp stands in for an activation time of 0.
        &[21, 2, 0, 0, 0, 0],
        &[0, 7],
        &(data.len() as u16).to_be_bytes(),
        data,
    ];
    let mut found = Findings::of(&inspector(&NO_KEYS), &message.concat()[..]);
    assert_eq!(found.reports.len(), 1);
    found.reports.remove(0)
}

fn has(report: &Report, code: &str) -> bool {
    report.findings.iter().any(|finding| finding.code == code)
}

/// A GMK, an MKFC or a MuSiK.
fn has_groups(csb_id: u32) -> bool {
    matches!(csb_id >> 28, 0 | 4 | 6)
}

/// Whether an IEI and the length of the rest come first.
fn is_wrapped(plaintext: &[u8]) -> bool {
    plaintext.len() >= 3 && number(&plaintext[1..3]) == plaintext.len() as i64 - 3
}

#[derive(Debug, PartialEq)]
struct Reading {
    revoked: bool,
    security_gateway: bool,
    times: [i64; 2],
    text: String,
    groups: Vec<String>,
}

impl Reading {
    fn of(plaintext: &[u8], csb_id: u32) -> Option<Self> {
        let mut rest = &plaintext[if is_wrapped(plaintext) { 3 } else { 0 }..];
        let fixed = rest.split_off(..FIXED_LEN)?;
        let text = if rest.is_empty() {
            rest
        } else {
            sized(&mut rest)?
        };
        let mut groups = Vec::new();
        if has_groups(csb_id) && !rest.is_empty() {
            let mut list = sized(&mut rest)?;
            for _ in 0..list.split_off_first().copied().unwrap_or(0) {
                list.split_off_first()?;
                groups.push(String::from_utf8_lossy(sized(&mut list)?).into());
            }
        }
        let time = |octets| number(octets).min(Timestamp::MAX.as_second());
        Some(Self {
            revoked: fixed[4] & 1 == 0,
            security_gateway: fixed[4] & 2 != 0,
            times: [&fixed[5..10], &fixed[10..]].map(time),
            text: String::from_utf8_lossy(text).into(),
            groups,
        })
    }
}

impl From<&Parameters> for Reading {
    fn from(found: &Parameters) -> Self {
        Self {
            revoked: found.revoked,
            security_gateway: found.security_gateway,
            times: [found.activation, found.expiry].map(|at| at.map_or(0, Timestamp::as_second)),
            text: found.text.clone(),
            groups: found.group_ids.clone(),
        }
    }
}

fn number(octets: &[u8]) -> i64 {
    (octets.iter()).fold(0, |number, &octet| number << 8 | i64::from(octet))
}

/// Takes a length of two octets, and then so many.
fn sized<'a>(octets: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = number(octets.split_off(..2)?);
    octets.split_off(..len as usize)
}
