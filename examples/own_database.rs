//! A GMS runs the life cycle of keys, and keeps its state in a database of its own.
//!
//! `cargo run --no-default-features --example own_database`

use std::error::Error;

use gktp::Uri;
use gktp::document::Group;
use gktp::gms::Issuer;
use gktp::kms::{LabKms, Schedule};
use gktp::lifecycle::Lifecycle;
use gktp::payload::Options;
use jiff::Timestamp;

fn main() -> Result<(), Box<dyn Error>> {
    let (now, rng) = (Timestamp::now(), &mut rand::rng());
    let uri = |name| format!("sip:{name}@example.org").parse::<Uri>();
    let (gms, fire, alice, bob) = (uri("gms")?, uri("fire")?, uri("alice")?, uri("bob")?);
    let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
    let ring = kms.key_ring(std::slice::from_ref(&gms), now, rng)?;
    let issuer = Issuer::new(&ring, &gms, now, Options::default())?;

    // This stands for one value in your database. It holds the keys in the clear, so encrypt it.
    let mut database = Lifecycle::default().save();

    // The group is made, and then Bob leaves it.
    for members in [vec![alice.clone(), bob], vec![alice]] {
        let mut keys = Lifecycle::restore(&database)?;
        let changes = keys.update(&[Group::new(fire.clone(), members)], now, rng)?;
        let distributions = keys.distributions(&changes.groups, now, rng)?;
        // Commit before a document leaves, or radios may hold a key that the GMS has lost.
        database = keys.save();

        for key in &changes.keys {
            println!("{}: the key {} is {}", key.group, key.id, key.state);
        }
        let mut issuance = issuer.issue(distributions, rng)?;
        for issued in &mut issuance {
            println!("  notify {}", issued?.recipient());
        }
        for warning in changes.warnings.into_iter().chain(issuance.finish()) {
            eprintln!("warning: {warning}");
        }
    }
    Ok(())
}
