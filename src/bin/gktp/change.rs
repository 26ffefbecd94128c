//! The flags of a change to a store, and the report of what it brought about.

use gktp::Uri;
use gktp::gms::{self, Changes, Store};
use jiff::Timestamp;
use serde::Serialize;

use crate::error::Result;
use crate::store::{StoreArgs, describe, json_line};
use crate::terminal::{self, Stdout, count};
use crate::time::{self, Time};

#[derive(Clone, Copy, Serialize, clap::Args)]
pub(crate) struct DryRun {
    /// Only tell what would happen: change nothing, and write no file
    #[arg(long)]
    dry_run: bool,
}

impl DryRun {
    pub(crate) fn is_on(self) -> bool {
        self.dry_run
    }

    /// The store to make the change in.
    pub(crate) fn guard(self, store: Store) -> Store {
        if self.dry_run { store.dry_run() } else { store }
    }

    /// The words for what was done, or for what would be.
    pub(crate) fn tense<'a>(self, done: &'a str, tried: &'a str) -> &'a str {
        if self.dry_run { tried } else { done }
    }

    pub(crate) fn remind(self) {
        if self.dry_run {
            terminal::note(
                "This is a dry run: nothing is changed, and new keys will get other IDs",
            );
        }
    }

    /// The JSON of a change.
    pub(crate) fn json(self, changes: &Changes) -> impl Serialize {
        Both {
            first: changes,
            second: self,
        }
    }
}

/// The fields of two objects in one.
#[derive(Serialize)]
pub(crate) struct Both<A, B> {
    #[serde(flatten)]
    pub(crate) first: A,
    #[serde(flatten)]
    pub(crate) second: B,
}

/// The flags of every command that makes one change to a store and reports it.
#[derive(clap::Args)]
pub(crate) struct ChangeArgs {
    #[command(flatten)]
    pub(crate) store: StoreArgs,
    /// The time of the change: RFC 3339, a date, or +1h [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<Time>,
    #[command(flatten)]
    pub(crate) dry_run: DryRun,
    /// Write the result as JSON
    #[arg(long)]
    pub(crate) json: bool,
}

impl ChangeArgs {
    /// When the change is made.
    pub(crate) fn time(&self) -> Timestamp {
        time::at(self.at)
    }

    pub(crate) fn apply(
        &self,
        change: impl FnOnce(&Store, Timestamp) -> Result<Changes, gms::Error>,
    ) -> Result<()> {
        let store = self.dry_run.guard(self.store.open()?);
        let changes = self.store.check(change(&store, self.time()))?;
        self.report(&changes)
    }

    pub(crate) fn report(&self, changes: &Changes) -> Result<()> {
        self.dry_run.remind();
        name_members(changes, |_| false, self.dry_run);
        changes.warnings.iter().for_each(terminal::warn);
        let mut out = Stdout::new();
        if self.json {
            json_line(&mut out, &self.dry_run.json(changes))?;
        } else if changes.groups.is_empty() && changes.keys.is_empty() {
            let words = self.dry_run.tense("changed", "would change");
            writeln!(out, "Nothing {words}")?;
        } else {
            list(&mut out, changes, self.dry_run)?;
        }
        out.finish()
    }
}

/// Lists the keys and the groups that changed, if any did.
pub(crate) fn list(out: &mut Stdout, changes: &Changes, dry_run: DryRun) -> Result<()> {
    for key in &changes.keys {
        writeln!(out, "{}  {}", key.group, describe(key))?;
    }
    if !changes.groups.is_empty() {
        let words = dry_run.tense("changed", "would change");
        writeln!(out, "The documents of these groups {words}:")?;
    }
    (changes.groups.iter()).try_for_each(|group| writeln!(out, "  {group}"))
}

/// Says who left and who joined. The list is never cut short, or an old copy of a group document
/// could let a leaver back in unnoticed. Only the members of a group that `is_new` are counted.
pub(crate) fn name_members(changes: &Changes, is_new: impl Fn(&Uri) -> bool, dry_run: DryRun) {
    let name = |members: &[Uri], verb, group| {
        for member in members {
            terminal::note(format_args!("{member} {verb} {group}"));
        }
    };
    for (group, members) in &changes.left {
        name(members, dry_run.tense("left", "would leave"), group);
    }
    let joined = dry_run.tense("joined", "would join");
    let (new, old): (Vec<_>, Vec<_>) = changes.joined.iter().partition(|(id, _)| is_new(id));
    for (group, members) in old {
        name(members, joined, group);
    }
    if new.len() > terminal::MAX_NAMED {
        let members = count(new.iter().map(|(_, all)| all.len()).sum(), "member");
        let groups = count(new.len(), "new group");
        return terminal::note(format_args!("{members} {joined} {groups}"));
    }
    for (group, members) in new {
        let members = count(members.len(), "member");
        terminal::note(format_args!("{members} {joined} the new group {group}"));
    }
}
