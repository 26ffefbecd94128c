//! `gktp groups`: what a store holds.

use gktp::Uri;
use gktp::gms::GroupStatus;

use crate::error::Result;
use crate::store::{StoreArgs, describe, json_line};
use crate::terminal::{BOLD, Stdout, count, paint};
use crate::time::{self, Time};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The groups [default: all]
    #[arg(value_name = "GROUP-ID")]
    groups: Vec<Uri>,
    #[command(flatten)]
    store: StoreArgs,
    /// The time to judge the keys at: RFC 3339, a date, or +1h [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<Time>,
    /// Write JSON Lines, one for each group
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (store, now) = (args.store.open()?, time::at(args.at));
    let groups = match args.groups.is_empty() {
        true => args.store.check(store.groups())?,
        false => args.groups,
    };
    let mut out = Stdout::new();
    for group in &groups {
        let status = args.store.check(store.status(group, now))?;
        match args.json {
            true => json_line(&mut out, &status)?,
            false => show(&mut out, &status)?,
        }
    }
    out.finish()
}

fn show(out: &mut Stdout, status: &GroupStatus) -> Result<()> {
    let kind = match (&status.owner, status.temporary) {
        (Some(owner), _) => format!("temporary, adopted from {owner}"),
        (None, true) => "temporary".into(),
        (None, false) => count(status.members, "member"),
    };
    writeln!(out, "{}  {kind}", paint(BOLD, &status.group))?;
    for constituent in &status.constituents {
        writeln!(out, "  constituent {constituent}")?;
    }
    for temporary in &status.regrouped_into {
        writeln!(out, "  regrouped into {temporary}")?;
    }
    status
        .keys
        .iter()
        .try_for_each(|key| writeln!(out, "  {}", describe(key)))
}
