//! `gktp kms fetch`: gets keys from a KMS.

use std::path::PathBuf;

use gktp::Uri;
use gktp::kms::fetch::Url;

use crate::error::Result;
use crate::keyring::LinkArgs;
use crate::kms_client::{KmsArgs, UrlParser};
use crate::terminal::{self, Safe, Stdout, count};
use crate::time;

#[derive(clap::Args)]
#[command(mut_arg("kms_token_file", |it| it.long("token-file")))]
#[command(mut_arg("kms_ca", |it| it.long("ca")))]
#[command(mut_arg("kms_periods", |it| it.long("periods")))]
#[command(mut_arg("kms_timeout", |it| it.long("timeout")))]
pub(super) struct Args {
    /// The KMS's root, such as https://kms.example.org
    #[arg(value_name = "URL", value_parser = UrlParser, requires = "access")]
    kms_url: Url,
    /// The user, group or server whose keys to get
    #[arg(long, value_name = "URI")]
    user: Uri,
    /// The folder for the responses, which serves as --keys
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    kms: KmsArgs,
    #[command(flatten)]
    link: LinkArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    let client = args
        .kms
        .client(&args.kms_url, &args.user, args.link.read()?);
    let fetched = client.fetch(&args.out)?;
    fetched.warnings().iter().for_each(terminal::warn);

    let (mut out, kms) = (Stdout::new(), fetched.certificate());
    let (key_sets, folder) = (fetched.key_sets(), Safe(args.out.display()));
    writeln!(
        out,
        "Fetched {} of {} into {folder}",
        count(key_sets.len(), "key set"),
        args.user
    )?;
    writeln!(
        out,
        "  from {}, certificate {}",
        kms.kms(),
        kms.fingerprint()
    )?;
    for period in key_sets.iter().map(|it| it.period()) {
        let span = time::span(kms.schedule().start(period), kms.schedule().end(period));
        writeln!(out, "  period {period}  {span}")?;
    }
    for other in fetched.external() {
        let mark = if other.validity().is_revoked() {
            ", revoked"
        } else {
            ""
        };
        writeln!(
            out,
            "  external {}, certificate {}{mark}",
            other.kms(),
            other.fingerprint()
        )?;
    }
    if args.link.has_transport_key() {
        writeln!(
            out,
            "Give --transport-key with --keys, as wrapped keys are kept wrapped."
        )?;
    }
    out.finish()
}
