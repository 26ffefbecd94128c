//! `gktp teardown`: ends a temporary group.

use gktp::Uri;

use crate::change::ChangeArgs;
use crate::error::Result;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The temporary group
    #[arg(value_name = "GROUP-ID")]
    group: Uri,
    #[command(flatten)]
    change: ChangeArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    args.change
        .apply(|store, now| store.tear_down(&args.group, now))
}
