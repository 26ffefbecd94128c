//! A GMS that makes and keeps its own GMKs puts them into documents.
//!
//! `cargo run --no-default-features --example own_keys`

use std::error::Error;

use gktp::Uri;
use gktp::document::Group;
use gktp::gms::{Distribution, Issuer};
use gktp::kms::{LabKms, Schedule};
use gktp::payload::{Key, KeyParameters, Options, Purpose};
use jiff::{SignedDuration, Timestamp};

fn main() -> Result<(), Box<dyn Error>> {
    let (now, rng) = (Timestamp::now(), &mut rand::rng());
    let gms: Uri = "sip:gms@example.org".parse()?;
    let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
    let ring = kms.key_ring(std::slice::from_ref(&gms), now, rng)?;

    // `Key::new` makes a key from the GMK-ID, the value and the RAND in your database.
    let [current, next] = [(); 2].map(|()| Key::generate(Purpose::Gmk, rng));
    let from = |time| KeyParameters::default().with_activation(time);
    let members = ["sip:alice@example.org".parse()?];
    let distribution = Distribution::builder(&Group::new("sip:fire@example.org".parse()?, members))
        .key(current, from(now))
        .key(next, from(now + SignedDuration::from_hours(24)))
        .build()?;

    let issuer = Issuer::new(&ring, &gms, now, Options::default())?;
    let mut issuance = issuer.issue(vec![distribution], rng)?;
    for issued in &mut issuance {
        println!("{}", issued?.document().to_xml());
    }
    for warning in issuance.finish() {
        eprintln!("warning: {warning}");
    }
    Ok(())
}
