//! `gktp history`: the changes to a store.

use gktp::Uri;

use crate::error::Result;
use crate::store::{StoreArgs, json_line};
use crate::terminal::Stdout;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only the changes to this group
    #[arg(value_name = "GROUP-ID")]
    group: Option<Uri>,
    #[command(flatten)]
    store: StoreArgs,
    /// Only the changes after this revision
    #[arg(long, value_name = "REVISION", default_value_t = 0)]
    after: i64,
    /// Write JSON Lines, one for each event
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let events = args.store.open()?.history(args.group.as_ref(), args.after);
    let mut out = Stdout::new();
    for event in args.store.check(events)? {
        if args.json {
            json_line(&mut out, &event)?;
            continue;
        }
        let key = event.key.map(|key| key.to_string());
        let detail = key
            .or(event.members.map(|n| n.to_string()))
            .unwrap_or_default();
        let group = event.group.as_ref().map_or("", Uri::as_str);
        let (revision, time, action) = (event.revision, event.time, event.action);
        let line = format!("{revision:>4}  {time}  {action:14}  {detail:8}  {group}");
        writeln!(out, "{}", line.trim_end())?;
    }
    out.finish()
}
