//! `gktp remove`: takes members out of a group by name.

use gktp::Uri;
use gktp::gms::Warning;

use crate::change::ChangeArgs;
use crate::error::{Error, Exit, Result};
use crate::terminal;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The group
    #[arg(value_name = "GROUP-ID")]
    group: Uri,
    /// Its members, or a temporary group's constituents, as `gktp members` lists them
    #[arg(value_name = "MEMBER", required = true)]
    members: Vec<Uri>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut is_partial = false;
    args.change.apply(|store, now| {
        let changes = store.remove(&args.group, &args.members, now)?;
        is_partial = (changes.warnings.iter()).any(|it| matches!(it, Warning::NotRemoved { .. }));
        Ok(changes)
    })?;
    terminal::hint("edit the group document too: issuing one that lists them lets them back in");
    match is_partial {
        // A script must not take a misspelt name for a removal.
        true => Err(Error::reported(Exit::Failed)),
        false => Ok(()),
    }
}
