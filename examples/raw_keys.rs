//! A GMS that keeps its KMS's keys in its own database issues a document, with no XML from the KMS.
//!
//! `cargo run --no-default-features --example raw_keys`

use std::error::Error;

use gktp::Uri;
use gktp::document::Group;
use gktp::gms::{Issuer, fresh_keys};
use gktp::kms::{Certificate, KeyRing, KeySet, LabKms, Schedule};
use gktp::payload::Options;
use jiff::Timestamp;
use zeroize::Zeroizing;

/// What the database holds of the KMS, and of the GMS's keys for one key period.
struct Row {
    kms: Uri,
    schedule: Schedule,
    public_key: [u8; 257],
    kpak: [u8; 65],
    period: u64,
    rsk: Zeroizing<[u8; 257]>,
    ssk: Zeroizing<[u8; 32]>,
    pvt: [u8; 65],
}

pub(crate) fn main() -> Result<(), Box<dyn Error>> {
    let (now, rng) = (Timestamp::now(), &mut rand::rng());
    let gms: Uri = "sip:gms@example.org".parse()?;
    let row = database(&gms, now)?;

    // Both calls check the keys, so a damaged row or another user's is refused here.
    let kms = Certificate::from_keys(row.kms, row.schedule, &row.public_key, &row.kpak)?
        .with_domains(["example.org".parse()?]);
    let period = row.period.into();
    let key_set = KeySet::from_keys(&kms, gms.clone(), period, &*row.rsk, &*row.ssk, &row.pvt)?;
    let mut ring = KeyRing::default();
    ring.add_certificate(kms)?;
    ring.add_key_set(key_set)?;

    let members = ["sip:alice@example.org".parse()?];
    let group = Group::new("sip:fire@example.org".parse()?, members);
    let issuer = Issuer::new(&ring, &gms, now, Options::default())?;
    let mut issuance = issuer.issue(fresh_keys(&[group], now, rng)?, rng)?;
    for issued in &mut issuance {
        println!("{}", issued?.document().to_xml());
    }
    for warning in issuance.finish() {
        eprintln!("warning: {warning}");
    }
    Ok(())
}

/// Stands in for the database: a lab KMS makes the keys, and only their octets are kept.
fn database(gms: &Uri, now: Timestamp) -> Result<Row, Box<dyn Error>> {
    let rng = &mut rand::rng();
    let lab = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
    let ring = lab.key_ring(std::slice::from_ref(gms), now, rng)?;
    let (key_set, kms) = ring.key_set_at(gms, now)?;
    Ok(Row {
        kms: kms.kms().clone(),
        schedule: kms.schedule(),
        public_key: kms.public_key()?.to_bytes(),
        kpak: kms.kpak().to_bytes(),
        period: key_set.period().number(),
        rsk: key_set.rsk().expose(),
        ssk: key_set.ssk().expose(),
        pvt: key_set.pvt().to_bytes(),
    })
}
