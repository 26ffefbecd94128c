//! A GMS issues a GKTP document to each member of a group.
//!
//! After `gktp demo`: `cargo run --example issue -- gktp-demo/groups/fire.xml gktp-demo/keys/*.xml`

use std::{env, error::Error, fs};

use gktp::document::Group;
use gktp::gms::{Issuer, fresh_keys};
use gktp::kms::{KeyRing, Response};
use gktp::payload::Options;

fn main() -> Result<(), Box<dyn Error>> {
    let mut files = env::args_os().skip(1);
    let group_document = files
        .next()
        .ok_or("usage: issue GROUP.xml KMS-RESPONSE...")?;
    let groups = Group::parse_all(&fs::read(group_document)?)?;
    for warning in groups.iter().flat_map(Group::warnings) {
        eprintln!("warning: {warning}");
    }
    let mut ring = KeyRing::default();
    for file in files {
        ring.add_response(Response::parse(&fs::read(file)?, &[])?)?;
    }

    let (now, rng) = (jiff::Timestamp::now(), &mut rand::rng());
    let gms = "sip:gms@mcx.example.org".parse()?;
    let issuer = Issuer::new(&ring, &gms, now, Options::default())?;
    // These keys are forgotten when the program ends. A `gms::Store` would keep them.
    let distributions = fresh_keys(&groups, now, rng)?;
    let mut issuance = issuer.issue(distributions, rng)?;
    for refusal in issuance.take_unserved() {
        eprintln!("not served: {refusal}");
    }
    for issued in &mut issuance {
        let issued = issued?;
        println!(
            "For {}:\n{}",
            issued.recipient(),
            issued.document().to_xml()
        );
    }
    for warning in issuance.finish() {
        eprintln!("warning: {warning}");
    }
    Ok(())
}
