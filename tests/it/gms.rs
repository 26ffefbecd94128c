//! A GMS in a sandbox, for the tests of `issue` and of the store's commands.

use std::fs;

use gktp::Uri;
use gktp::document::GktpDocument;
use gktp::kms::{KeyRing, Response};
use gktp::payload::{Opened, Opener};
use serde_json::Value;

use crate::support::Sandbox;

/// The flags that make `issue` sign as the sandbox's GMS.
pub(crate) const AS_GMS: &str = "--keys keys --gms sip:gms@x";

/// A sandbox with a KMS, and in `keys` the key sets of the GMS, Alice and Bob for two periods.
pub(crate) fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox
        .run("kms init kms --kms-uri kms.x --domain x")
        .success();
    let users = "sip:gms@x sip:alice@x sip:bob@x";
    sandbox
        .run(&format!("kms provision kms {users} --periods 2 --out keys"))
        .success();
    sandbox
}

/// A group document. `members` are URIs less their `sip:`, and `more` is further content.
pub(crate) fn group(id: &str, members: &str, more: &str) -> String {
    let entry = |member| format!("<entry uri=\"sip:{member}\"/>\n");
    let entries: String = members.split_whitespace().map(entry).collect();
    format!(
        "<group xmlns=\"urn:oma:xml:poc:list-service\" xmlns:i=\"urn:3gpp:ns:mcpttGroupInfo:1.0\">
         <list-service uri=\"sip:{id}\"><list>{entries}</list>{more}</list-service></group>"
    )
}

/// A temporary group, whose entries are its constituents (TS 24.481 7.2.8).
pub(crate) fn temporary(id: &str, constituents: &str) -> String {
    group(id, constituents, "<i:on-network-temporary/>")
}

pub(crate) fn ring(sandbox: &Sandbox, folder: &str) -> KeyRing {
    let mut ring = KeyRing::default();
    for file in fs::read_dir(sandbox.path(folder)).unwrap() {
        let octets = fs::read(file.unwrap().path()).unwrap();
        ring.add_response(Response::parse(&octets, &[]).unwrap())
            .unwrap();
    }
    ring
}

/// Every key in one line of `issue --json`, opened as its recipient.
pub(crate) fn open(line: &Value, signer: &str, ring: &KeyRing) -> Vec<Opened> {
    let recipient: Uri = line["recipient"].as_str().unwrap().parse().unwrap();
    let document = GktpDocument::parse(line["document"].as_str().unwrap().as_bytes()).unwrap();
    assert_eq!(line["group"], document.group().as_str());
    let signer = signer.parse().unwrap();
    let opener = Opener::new(ring, &recipient, &signer);
    let gktps = document.lists().iter().flat_map(|list| list.gktps());
    gktps
        .map(|gktp| opener.open(gktp.octets()).unwrap())
        .collect()
}
