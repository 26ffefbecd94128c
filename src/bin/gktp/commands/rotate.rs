//! `gktp rotate`: announces a group's next key.

use gktp::Uri;

use crate::error::Result;
use crate::store::ChangeArgs;
use crate::time::Time;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The group
    #[arg(value_name = "GROUP-ID")]
    group: Uri,
    /// When the key takes over: RFC 3339, a date, +1h or now [default: after the policy's notice]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    activate: Option<Time>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let activation = args.activate.map(Time::timestamp);
    args.change
        .apply(|store, now| store.rotate(&args.group, activation, now))
}
