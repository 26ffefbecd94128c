//! `gktp kms init`: makes a lab KMS.

use std::num::NonZeroU64;
use std::path::PathBuf;

use gktp::Uri;
use gktp::kms::{Domain, LabKms, Schedule, UidForm};

use super::folder::{SECRETS, certificate_path, create};
use crate::error::{Error, Result};
use crate::terminal::{Safe, Stdout};
use crate::time;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder for the KMS
    dir: PathBuf,

    /// The KMS's identity, such as kms.example.org
    #[arg(long, value_name = "URI")]
    kms_uri: Uri,

    /// The length of a key period; 2592000 is 30 days
    #[arg(long, value_name = "SECONDS", default_value = "2592000")]
    period: NonZeroU64,

    /// When key periods begin, counted from 1900; less than the period
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    offset: u64,

    /// A domain for the certificate to list as served; repeats
    #[arg(long)]
    domain: Vec<Domain>,

    /// Mark the certificate as that of a security gateway
    #[arg(long)]
    security_gateway: bool,

    /// Make keys for the UID's base64 text in place of its octets, as openMCX needs
    #[arg(long)]
    base64_uids: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let schedule = Schedule::new(args.period.get(), args.offset)
        .filter(|schedule| schedule.offset() < schedule.length())
        .ok_or_else(|| Error::usage("--offset must be less than --period"))?;
    let form = args.base64_uids.then_some(UidForm::Base64);
    let kms = LabKms::generate(args.kms_uri, schedule, &mut rand::rng())
        .with_domains(args.domain)
        .with_security_gateway(args.security_gateway)
        .with_uid_form(form.unwrap_or_default());
    create(&args.dir, &kms, time::now())?;

    let mut out = Stdout::new();
    let path = |path: PathBuf| Safe(path.display().to_string());
    writeln!(out, "Made the lab KMS {}", kms.certificate().kms())?;
    writeln!(out, "  secrets      {}", path(args.dir.join(SECRETS)))?;
    writeln!(
        out,
        "  certificate  {}",
        path(certificate_path(&args.dir, &kms))
    )?;
    out.finish()
}
