//! `gktp revoke`: revokes a key.

use gktp::Uri;
use gktp::payload::KeyId;

use crate::error::Result;
use crate::store::ChangeArgs;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The group
    #[arg(value_name = "GROUP-ID")]
    group: Uri,
    /// The GMK-ID, in 8 hex digits, as `gktp groups` lists it
    #[arg(value_name = "KEY-ID")]
    key: KeyId,
    #[command(flatten)]
    change: ChangeArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    args.change
        .apply(|store, now| store.revoke(&args.group, args.key, now))
}
