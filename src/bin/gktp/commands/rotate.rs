//! `gktp rotate`: announces a group's next key.

use gktp::Uri;

use crate::change::ChangeArgs;
use crate::error::{Error, Result};
use crate::time::Time;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The group
    #[arg(value_name = "GROUP-ID", required_unless_present = "all")]
    group: Option<Uri>,
    /// Every group whose keys are made here, all or none
    #[arg(long, conflicts_with = "group")]
    all: bool,
    /// When the key takes over: RFC 3339, a date, or now or +1h, which count from --at
    /// [default: after the policy's notice]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    activate: Option<Time>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let now = args.change.time();
    let activation = args.activate.map(|time| time.seen_from(now)).transpose();
    let activation =
        activation.map_err(|cause| Error::usage(format_args!("--activate: {cause}")))?;
    args.change.apply(|store, _| match &args.group {
        Some(group) => store.rotate(group, activation, now),
        None => store.rotate_all(activation, now),
    })
}
