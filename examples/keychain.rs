//! A radio keeps its keys across a restart, and finds the key of an SRTP packet by its MKI.
//!
//! `cargo run --no-default-features --example keychain`

use std::error::Error;

use gktp::Uri;
use gktp::client::Keychain;
use gktp::document::Group;
use gktp::gms::{Issuer, fresh_keys};
use gktp::kms::{LabKms, Schedule};
use gktp::payload::Options;
use jiff::Timestamp;

/// The crypto session of an MCPTT group call's media (TS 33.180 E.1.3).
const CS_ID: u8 = 4;

fn main() -> Result<(), Box<dyn Error>> {
    let (now, rng) = (Timestamp::now(), &mut rand::rng());
    let uri = |name| format!("sip:{name}@example.org").parse::<Uri>();
    let (gms, fire, alice, bob) = (uri("gms")?, uri("fire")?, uri("alice")?, uri("bob")?);
    let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
    let ring = kms.key_ring(&[gms.clone(), alice.clone()], now, rng)?;
    let keys = fresh_keys(&[Group::new(fire.clone(), [alice.clone()])], now, rng)?;
    let issuer = Issuer::new(&ring, &gms, now, Options::default())?;
    let issued = issuer.issue(keys, rng)?.next().ok_or("no document")??;

    let mut keychain = Keychain::new(alice);
    for refusal in keychain.receive(issued.document(), &gms, &ring)?.refused {
        eprintln!("passed over: {refusal}");
    }
    // Save it after each document, where only this radio can read it.
    let saved = keychain.save();
    let keychain = Keychain::restore(&saved)?;

    // Bob holds the same GMK, and derives from it what he transmits with.
    let gmk = keychain
        .transmit_key(&fire, now)
        .ok_or("no key is active")?;
    let bobs = gmk.key().srtp(&bob, CS_ID);

    // Alice sees only the MKI of his packets.
    let derived = keychain.srtp_by_mki(&fire, bobs.mki(), CS_ID, now);
    let derived = derived.ok_or("no key has that MKI")?;
    assert!(derived.master_key() == bobs.master_key());
    println!(
        "The MKI {} names the GMK {}",
        hex::encode(bobs.mki()),
        gmk.key().id()
    );
    Ok(())
}
