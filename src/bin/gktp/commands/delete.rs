//! `gktp delete` and `gktp teardown`: end a group.

use gktp::Uri;

use crate::error::Result;
use crate::store::ChangeArgs;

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

pub(crate) fn tear_down(args: Args) -> Result<()> {
    args.change
        .apply(|store, now| store.tear_down(&args.group, now))
}
