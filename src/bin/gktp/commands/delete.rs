//! `gktp delete`: deletes a group.

use gktp::Uri;

use crate::change::ChangeArgs;
use crate::error::Result;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The group
    #[arg(value_name = "GROUP-ID")]
    group: Uri,
    #[command(flatten)]
    change: ChangeArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    args.change
        .apply(|store, now| store.delete(&args.group, now))
}
