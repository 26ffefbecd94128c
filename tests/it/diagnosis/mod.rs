//! Each finding, from a message that has that one fault.

mod cryptography;
mod form;
mod history;
mod signature;

use gktp::inspect::Inspector;
use gktp::kms::{KeySet, UidForm};
use serde_json::Value;

use crate::edge::{GMS, RING, codes, reports, uri};

/// Checks the codes of all findings, and that one of them says `cause`.
#[track_caller]
fn assert_finds(report: &Value, expected: &str, cause: &str) {
    let findings = report["findings"].to_string();
    assert_eq!(codes(report), expected, "{findings}");
    assert!(findings.contains(cause), "no {cause:?} in {findings}");
}

/// The report on one message, with its key shown.
fn one(inspector: Inspector, gktp: &[u8]) -> Value {
    reports(&inspector.with_keys_shown(Vec::new()), &[gktp]).remove(0)
}

fn keys_of(user: &str, period: u64) -> &'static KeySet {
    RING.key_set(&uri(user), &uri("kms.example.org"), period.into())
        .unwrap()
}

/// Signs with `keys`, leaving out the last `omitted` octets before the signature.
fn signed_by(mut octets: Vec<u8>, keys: &KeySet, omitted: usize) -> Vec<u8> {
    let signer = keys
        .signer(RING.certificate(keys.kms()).unwrap(), UidForm::Octets)
        .unwrap();
    let at = octets.len() - 129;
    let signature = signer.sign(&octets[..at - omitted], &mut rand::rng());
    octets[at..].copy_from_slice(&signature.to_bytes());
    octets
}

/// `name` after an edit to its payloads, with the GMS's signature.
fn signed(name: &str, edit: impl FnOnce(&mut Vec<Value>)) -> Vec<u8> {
    signed_by(
        crate::edge::tampered(&crate::edge::edge(name), edit),
        keys_of(GMS, 1542),
        0,
    )
}
