//! `gktp adopt`: takes in the keys of a partner's temporary group.

use std::path::PathBuf;

use gktp::Uri;
use gktp::document::{self, GktpDocument};
use gktp::gms::Adoption;
use gktp::payload::Dialect;

use crate::change::ChangeArgs;
use crate::error::{Context, Result};
use crate::input::Input;
use crate::keyring::KeyArgs;
use crate::named_values::one_of;

#[derive(clap::Args)]
#[command(mut_arg("keys", |keys| keys.required(true)))]
pub(crate) struct Args {
    /// The partner's xcap-diff body or GKTP document; - for standard input
    #[arg(value_name = "FILE")]
    body: PathBuf,
    /// The partner's GMS, which must have signed every key
    #[arg(long, value_name = "URI")]
    from: Uri,
    /// This GMS's identity, if the keys are sealed to it and not to the constituent group
    #[arg(long, value_name = "URI")]
    gms: Option<Uri>,
    /// A constituent whose own document does not say that it is regrouped; repeats
    #[arg(long, value_name = "GROUP-ID")]
    group: Vec<Uri>,
    /// The partner's dialect, if it departs from the standard
    #[arg(long, value_name = "NAME", ignore_case = true)]
    #[arg(value_parser = one_of::<Dialect>(Dialect::NAMES))]
    dialect: Option<Dialect>,
    #[command(flatten)]
    keys: KeyArgs,
    #[command(flatten)]
    change: ChangeArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let ring = args.keys.load()?;
    let input = Input::new(args.body);
    let document = GktpDocument::parse(&input.read(document::MAX_SIZE)?).in_file(&input)?;
    let adoption = Adoption::new(&ring, &args.from)
        .with_gms(args.gms.as_ref())
        .with_constituents(&args.group)
        .with_dialect(args.dialect);
    args.change
        .apply(|store, now| store.adopt(&document, adoption, now))
}
