//! The messages and keys in `test-vectors/edge`, and ways to inspect and alter them.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::LazyLock;

use gktp::Uri;
use gktp::inspect::{Event, Inspector, rebuild};
use gktp::kms::{KeyRing, Response};
use gktp::mikey::Message;
use serde_json::Value;

use crate::support::vectors;

pub(crate) const GMS: &str = "sip:gms@mcx.example.org";
pub(crate) const ALICE: &str = "sip:alice@mcx.example.org";

/// The key in most of the messages.
pub(crate) const GMK: &str = "d09dce120437e7c42baab6c0ba2609d9";

/// All the keys.
pub(crate) static RING: LazyLock<KeyRing> = LazyLock::new(|| ring(&vectors("edge")));

/// The keys in `folder`/keys.
pub(crate) fn ring(folder: &Path) -> KeyRing {
    ring_after(folder, |_, xml| xml)
}

/// All the keys, after replacing `old` by `new` in the file whose name begins with `file`.
pub(crate) fn ring_with(file: &str, old: &str, new: &str) -> KeyRing {
    ring_after(&vectors("edge"), |name, xml| match name.starts_with(file) {
        true => xml.replace(old, new),
        false => xml,
    })
}

fn ring_after(folder: &Path, edit: impl Fn(&str, String) -> String) -> KeyRing {
    let mut ring = KeyRing::default();
    for entry in fs::read_dir(folder.join("keys"))
        .unwrap()
        .map(Result::unwrap)
    {
        let xml = edit(
            entry.file_name().to_str().unwrap(),
            fs::read_to_string(entry.path()).unwrap(),
        );
        ring.add_response(Response::parse(xml.as_bytes(), &[]).unwrap())
            .unwrap();
    }
    ring
}

/// Rings in which the KMS's certificate, and then Alice's key set, is revoked.
pub(crate) fn revoked_rings() -> [KeyRing; 2] {
    [
        ("kms.example", "<UserIdFormat>"),
        ("alice", "<UserDecryptKey"),
    ]
    .map(|(file, tag)| ring_with(file, tag, &format!("<Revoked>true</Revoked>{tag}")))
}

/// The certificates, and the key sets that are described as "user period" in `wanted`.
pub(crate) fn ring_of(wanted: &[&str]) -> KeyRing {
    let mut ring = KeyRing::default();
    for certificate in RING.certificates() {
        ring.add_certificate(certificate.clone()).unwrap();
    }
    for keys in RING.key_sets() {
        let user = keys.user().as_str().split([':', '@']).nth(1).unwrap();
        if wanted.contains(&format!("{user} {}", keys.period()).as_str()) {
            ring.add_key_set(keys.clone()).unwrap();
        }
    }
    ring
}

pub(crate) fn edge(name: &str) -> Vec<u8> {
    hex::decode(
        fs::read_to_string(vectors("edge").join(name))
            .unwrap()
            .trim(),
    )
    .unwrap()
}

pub(crate) fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

/// The JSON of each message in `inputs`.
pub(crate) fn reports(inspector: &Inspector, inputs: &[&[u8]]) -> Vec<Value> {
    let mut reports = Vec::new();
    let mut inspection = inspector.start(|event| {
        if let Event::Message(report) = event {
            reports.push(serde_json::from_str(&report.to_json()).unwrap());
        }
        ControlFlow::Continue(())
    });
    for input in inputs {
        inspection.scan("input", *input).unwrap();
    }
    inspection.finish();
    reports
}

/// The JSON of one message, with its key shown.
pub(crate) fn report(ring: &KeyRing, octets: &[u8]) -> Value {
    let mut reports = reports(&Inspector::new(ring).with_keys_shown(Vec::new()), &[octets]);
    assert_eq!(reports.len(), 1);
    reports.remove(0)
}

/// The codes of a report's findings, separated by spaces.
pub(crate) fn codes(report: &Value) -> String {
    let findings = report["findings"].as_array().unwrap().iter();
    findings
        .map(|finding| finding["code"].as_str().unwrap())
        .collect::<Vec<_>>()
        .join(" ")
}

/// A message after an edit to its report, sealed anew. Its payloads are T, RAND, four IDR, SAKKE,
/// the key parameters and SIGN.
pub(crate) fn edited(name: &str, edit: impl FnOnce(&mut Value)) -> Vec<u8> {
    let mut report = report(&RING, &edge(name));
    edit(&mut report);
    rebuild(&report.to_string(), &RING, &mut rand::rng())
        .unwrap()
        .remove(0)
        .octets
}

/// `octets` after an edit to the array of their payloads, with nothing made anew.
pub(crate) fn tampered(octets: &[u8], edit: impl FnOnce(&mut Vec<Value>)) -> Vec<u8> {
    let mut message = serde_json::to_value(Message::decode(octets).unwrap()).unwrap();
    edit(message["payloads"].as_array_mut().unwrap());
    serde_json::from_value::<Message>(message)
        .unwrap()
        .encode()
        .unwrap()
}
