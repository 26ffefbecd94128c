//! The XML readers: group documents, GKTP documents, xcap-diff bodies and KMS responses.

#![no_main]

use std::collections::HashSet;
use std::fmt::{Debug, Display};

use gktp::document::{GktpDocument, Group};
use gktp::kms::{KeyRing, LinkKeys, Response, TransportKey};
use gktp::mikey::Message;
use gktp_fuzz::Findings;

/// That of `test-vectors/wrapped-keys.json`.
const TRANSPORT_KEY: &str = "9b8b9f50f6084fe66ed36f31b04e6abea360b4a729e96d818020a3d0b031b34e";
/// That of `test-vectors/signed`.
const INTEGRITY_KEY: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f";

libfuzzer_sys::fuzz_target!(init: gktp_fuzz::init(), |data: &[u8]| {
    for group in read(data, Group::parse_all).unwrap_or_default() {
        let distinct: HashSet<_> = group.members().iter().collect();
        assert_eq!(distinct.len(), group.members().len());
    }
    if let Some(documents) = read(data, GktpDocument::parse_all) {
        documents.iter().for_each(check_writing);
        check_finding(data, &documents);
    }
    // The costly check of a KMS's Z waits until the key is used, which it is not here.
    let key = hex::decode(TRANSPORT_KEY).unwrap().try_into().unwrap();
    let keys = [TransportKey::new(&key, None)];
    if let Some(response) = read(data, |xml| Response::parse(xml, &keys)) {
        let mut ring = KeyRing::default();
        if ring.add_response(response.clone()).is_ok() {
            ring.add_response(response).expect("a file given twice");
        }
    }
    // No change to a signed seed may give other keys than it has.
    let keys = LinkKeys::default().with_integrity_keys(INTEGRITY_KEY.parse());
    if let Ok(response) = Response::parse_with(data, &keys) {
        assert!(response.key_sets().is_empty());
        assert!((response.certificates().iter()).all(|it| it.fingerprint() == "f28a7d93b77dd409"));
    }
});

/// An error is one printable line. A document means the same in UTF-16 and with other line ends.
fn read<T: Debug, E: Display>(data: &[u8], parse: impl Fn(&[u8]) -> Result<T, E>) -> Option<T> {
    let printable = |error: &E| assert!(!error.to_string().contains(char::is_control));
    let value = parse(data).inspect_err(printable).ok()?;
    if let Ok(text) = gktp::text::decode(data) {
        let text = text.replace("\r\n", "\n").replace(['\r', '\n'], "\r\n");
        let units = [0xfeff].into_iter().chain(text.encode_utf16());
        let saved: Vec<u8> = units.flat_map(u16::to_be_bytes).collect();
        let again = parse(&saved).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(format!("{again:?}"), format!("{value:?}"));
    }
    Some(value)
}

/// Both written forms read back with the same payloads in the same places.
fn check_writing(document: &GktpDocument) {
    // What was wrong with a `<GKTP>` is not written back.
    let mut gktps = document.lists().iter().flat_map(|list| list.gktps());
    if gktps.any(|gktp| gktp.octets().is_empty()) {
        return;
    }
    let root = "https://xcap.example.org/".parse().unwrap();
    for xml in [document.to_xml(), document.to_xcap_diff(&root)] {
        let again = GktpDocument::parse(xml.as_bytes()).unwrap();
        assert_eq!(again.group(), document.group());
        assert_eq!(again.lists().len(), document.lists().len());
        assert!((document.lists().iter()).all(|list| again.lists().contains(list)));
    }
}

/// `gktp decode` has a lenient reader of its own. It misses no message that a client would get.
fn check_finding(data: &[u8], documents: &[GktpDocument]) {
    let found = Findings::of_file(data).messages().concat();
    let lists = documents.iter().flat_map(GktpDocument::lists);
    for gktp in lists.flat_map(|list| list.gktps()) {
        let octets = gktp.octets();
        if Message::decode(octets).is_ok() {
            assert!(found.windows(octets.len()).any(|part| part == octets));
        }
    }
}
