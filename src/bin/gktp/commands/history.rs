//! `gktp history`: the changes to a store.

use gktp::Uri;
use gktp::gms::{Action, Event};

use crate::error::Result;
use crate::store::{StoreArgs, json_line};
use crate::terminal::{Safe, Stdout};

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
    let (store, mut out) = (args.store.open()?, Stdout::new());
    for event in store.events(args.group.as_ref(), args.after) {
        let event = args.store.check(event)?;
        match args.json {
            true => json_line(&mut out, &event)?,
            false => show(&mut out, &event)?,
        }
    }
    out.finish()
}

fn show(out: &mut Stdout, event: &Event) -> Result<()> {
    let (revision, time, action) = (event.revision, event.time, event.action);
    let key = event.key.map(|key| key.to_string());
    let detail = key.or(event.members.map(|n| n.to_string()));
    let (subject, below) = match (action, &event.identities[..]) {
        (Action::PeriodBegan, [kms]) => (kms.to_string(), &[][..]),
        (Action::GmsChanged, [old, new]) => (format!("from {old} to {new}"), &[][..]),
        (Action::KmsChanged, [domain, old, new]) => {
            let domain = domain.as_str().trim_start_matches("sip:");
            (format!("{domain} from {old} to {new}"), &[][..])
        }
        (_, all) => (event.group.as_ref().map_or("", Uri::as_str).into(), all),
    };
    let (detail, subject) = (detail.unwrap_or_default(), Safe(subject));
    let line = format!("{revision:>4}  {time}  {action:14}  {detail:8}  {subject}");
    writeln!(out, "{}", line.trim_end())?;
    (below.iter()).try_for_each(|identity| writeln!(out, "{:30}{}", "", Safe(identity)))
}
