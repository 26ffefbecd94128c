//! A client opens its GKTP document, and finds the keys to transmit with.
//!
//! After `gktp demo`: `cargo run --example open -- gktp-demo/documents/fire*/alice* gktp-demo/keys/*.xml`

use std::{env, error::Error, fs};

use gktp::client::Keychain;
use gktp::document::GktpDocument;
use gktp::kms::{KeyRing, Response};

fn main() -> Result<(), Box<dyn Error>> {
    let mut files = env::args_os().skip(1);
    let document = files
        .next()
        .ok_or("usage: open DOCUMENT.xml KMS-RESPONSE...")?;
    let document = GktpDocument::parse(&fs::read(document)?)?;
    let mut ring = KeyRing::default();
    for file in files {
        ring.add_response(Response::parse(&fs::read(file)?, &[])?)?;
    }

    // Both identities come from the user profile, never from the document.
    let mut keychain = Keychain::new("sip:alice@mcx.example.org".parse()?);
    let receipt = keychain.receive(&document, &"sip:gms@mcx.example.org".parse()?, &ring)?;
    for refusal in receipt.refused {
        eprintln!("passed over: {refusal}");
    }

    let (group, now) = (document.group(), jiff::Timestamp::now());
    for group in [group].into_iter().chain(keychain.temporary_groups(group)) {
        let gmk = keychain
            .transmit_key(group, now)
            .ok_or("no key is active")?;
        println!("{group}: transmit with the GMK {}", gmk.key().id());
    }
    Ok(())
}
