//! Inputs are built around two real messages, and what is found must be those very octets.

mod blame;
mod capture;
mod carriers;
mod document;
mod frames;
mod hostile;
mod logs;
mod text;
mod wrappers;

use std::io::Write;
use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use flate2::Compression;
use flate2::write::GzEncoder;

use super::*;
use crate::Uri;
use crate::payload::gcm_decrypt;

fn vector(hex: &str) -> Vec<u8> {
    hex::decode(hex.trim()).unwrap()
}

static ONE: LazyLock<Vec<u8>> =
    LazyLock::new(|| vector(include_str!("../../../test-vectors/edge/plain.hex")));
static TWO: LazyLock<Vec<u8>> =
    LazyLock::new(|| vector(include_str!("../../../test-vectors/edge/iana-hidden.hex")));

#[derive(Default)]
struct Results {
    found: Vec<Found>,
    notices: Vec<Notice>,
    /// The key for protected bodies.
    key: Option<[u8; 16]>,
    /// The key ID and the parties of each protected part.
    protected: Vec<(Option<u32>, Vec<Uri>)>,
}

impl Sink for Results {
    fn message(&mut self, found: Found) {
        self.found.push(found);
    }

    fn notice(&mut self, notice: Notice) {
        self.notices.push(notice);
    }

    fn decrypt(&mut self, sealed: &Sealed, parties: &[Uri]) -> Result<Vec<u8>, Undecrypted> {
        self.protected.push((sealed.key_id, parties.into()));
        let key = self.key.ok_or(Undecrypted::NoKey)?;
        gcm_decrypt(&key, &sealed.iv, &[], &sealed.ciphertext).ok_or(Undecrypted::WrongKeys)
    }

    fn is_done(&self) -> bool {
        false
    }
}

fn scan(input: impl Read, results: &mut Results) -> io::Result<()> {
    Search::default().file("input", input, true, results)
}

impl Results {
    fn of(input: impl AsRef<[u8]>) -> Self {
        let mut results = Self::default();
        scan(input.as_ref(), &mut results).unwrap();
        results
    }

    /// The notices, then the flaws, as sentences.
    fn remarks(&self) -> Vec<String> {
        let notices = self.notices.iter().map(|notice| &notice.kind);
        let flaws = self.found.iter().flat_map(|found| &found.flaws);
        notices.chain(flaws).map(ToString::to_string).collect()
    }

    #[track_caller]
    fn are(&self, expected: &[&[u8]]) -> &Self {
        let found: Vec<_> = self
            .found
            .iter()
            .map(|found| hex::encode(&found.octets))
            .collect();
        let expected: Vec<_> = expected.iter().map(hex::encode).collect();
        assert_eq!(found, expected, "{:?}", self.remarks());
        self
    }

    /// Checks that there is one remark for each of `parts`, and that it holds that part.
    #[track_caller]
    fn remark(&self, parts: &[&str]) -> &Self {
        let remarks = self.remarks();
        let agree = remarks
            .iter()
            .zip(parts)
            .all(|(remark, part)| remark.contains(part));
        assert!(agree && remarks.len() == parts.len(), "{remarks:#?}");
        self
    }

    fn each<T>(&self, field: impl Fn(&Source) -> T) -> Vec<T> {
        self.found
            .iter()
            .map(|found| field(&found.source))
            .collect()
    }
}

fn base64(octets: &[u8]) -> String {
    BASE64_STANDARD.encode(octets)
}

fn gzip(octets: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(octets).unwrap();
    encoder.finish().unwrap()
}

/// A NOTIFY body with [`ONE`] for the group and [`TWO`] for a temporary group.
fn xcap_diff() -> String {
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<d:xcap-diff xmlns:d="urn:ietf:params:xml:ns:xcap-diff" xmlns:k="urn:3gpp:ns:mcpttGKTP:1.0">
<d:element sel="org.3gpp.MCPTT-GKTP/global/byGroupID/sip%3Afire@x/~~/group/list-service/k:GKTPs">
<k:GKTPs><k:GMK-GKTPs>
<k:GKTP id="1">{}</k:GKTP>
<k:on-network-regrouped-GKTPs temporary-MCPTT-group-ID="sip:storm@x">
<k:GKTP id="a&amp;b">{}</k:GKTP>
</k:on-network-regrouped-GKTPs>
</k:GMK-GKTPs></k:GKTPs>
</d:element>
</d:xcap-diff>"#,
        hex::encode(&*ONE),
        hex::encode_upper(&*TWO),
    )
}

fn notify(fields: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let head = format!(
        "NOTIFY sip:alice@192.0.2.2 SIP/2.0\r\nFrom: \"GMS\" <sip:gms@x>;tag=1\r\nt: sip:alice@x;tag=2\r\n\
         {fields}Content-Length: {}\r\n\r\n",
        body.as_ref().len()
    );
    [head.as_bytes(), body.as_ref()].concat()
}
