//! `gktp members`: who gets a group's documents.

use gktp::Uri;
use serde_json::json;

use crate::error::Result;
use crate::store::{StoreArgs, json_line};
use crate::terminal::{Safe, Stdout};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The group
    #[arg(value_name = "GROUP-ID")]
    group: Uri,
    #[command(flatten)]
    store: StoreArgs,
    /// Write JSON Lines, one for each member
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let members = args.store.open()?.members(&args.group);
    let mut out = Stdout::new();
    for member in args.store.check(members)? {
        match args.json {
            true => json_line(&mut out, &json!({"group": args.group, "member": member}))?,
            false => writeln!(out, "{}", Safe(member))?,
        }
    }
    out.finish()
}
