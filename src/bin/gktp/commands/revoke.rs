//! `gktp revoke`: revokes a key.

use std::str::FromStr;

use gktp::Uri;
use gktp::payload::KeyId;

use crate::change::ChangeArgs;
use crate::error::Result;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The group
    #[arg(value_name = "GROUP-ID")]
    group: Uri,
    /// The GMK-ID, in 8 hex digits, as `gktp groups` lists it; or current, for the key in use
    #[arg(value_name = "KEY-ID")]
    key: Choice,
    #[command(flatten)]
    change: ChangeArgs,
}

#[derive(Clone, Copy)]
enum Choice {
    Current,
    Id(KeyId),
}

impl FromStr for Choice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(id) => Ok(Self::Id(id)),
            Err(_) if text.eq_ignore_ascii_case("current") => Ok(Self::Current),
            Err(cause) => Err(format!("{cause}; or say current")),
        }
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    args.change.apply(|store, now| match args.key {
        Choice::Current => store.revoke_current(&args.group, now),
        Choice::Id(id) => store.revoke(&args.group, id, now),
    })
}
