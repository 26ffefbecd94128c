//! `gktp store`: what concerns a store as a whole.

use std::path::PathBuf;
use std::str::FromStr;

use gktp::gms::{Policy, Store};
use jiff::{SignedDuration, Span, SpanRelativeTo};
use serde_json::json;

use crate::error::{Error, Result};
use crate::store::{ChangeArgs, StoreArgs, json_line};
use crate::terminal::{Safe, Stdout};
use crate::{output, time};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show or set the rules for the life of keys
    Policy(PolicyArgs),
    /// Announce successors for the keys that will soon expire
    Renew(ChangeArgs),
    /// Read the whole store and open every key, to find damage
    Check(StoreArgs),
    /// Copy the store, even while it is in use; its key is not copied
    Backup {
        /// A new file for the copy
        file: PathBuf,
        #[command(flatten)]
        store: StoreArgs,
    },
}

#[derive(clap::Args)]
struct PolicyArgs {
    #[command(flatten)]
    store: StoreArgs,
    /// Whether a group gets a new key at once when a member leaves
    #[arg(long, value_name = "BOOL")]
    rekey_on_leave: Option<bool>,
    /// How long keys made from now on live, such as 30d, or unlimited; `rotate` replaces older ones
    #[arg(long, value_name = "DURATION")]
    lifetime: Option<Lifetime>,
    /// How long before its activation the next key is announced, such as 1h
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    notice: Option<SignedDuration>,
    /// How long a superseded key is still sent to those who had it, such as 1d
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    overlap: Option<SignedDuration>,
    /// Write the policy as JSON, with durations in seconds
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut out = Stdout::new();
    match args.command {
        Command::Policy(args) => show(&mut out, &policy(&args)?, args.json)?,
        Command::Renew(change) => change.apply(Store::renew)?,
        Command::Check(store) => {
            store.check(store.open()?.check())?;
            writeln!(out, "The store is sound, and every key opens")?;
        }
        Command::Backup { file, .. } if file.exists() => {
            return Err(Error::usage(format_args!(
                "{} exists; a backup replaces nothing",
                file.display()
            )));
        }
        Command::Backup { file, store } => {
            let folder = output::folder_of(&file);
            (folder.metadata()).map_err(|cause| Error::file("write to", folder, cause))?;
            store.check(store.open()?.back_up(&file))?;
            writeln!(out, "Copied the store to {}", Safe(file.display()))?;
        }
    }
    out.finish()
}

/// Setting a policy makes the store if need be, so that its first keys can follow it.
fn policy(args: &PolicyArgs) -> Result<Policy> {
    let PolicyArgs {
        rekey_on_leave,
        lifetime,
        notice,
        overlap,
        ..
    } = *args;
    if rekey_on_leave.is_none() && lifetime.is_none() && notice.or(overlap).is_none() {
        return args.store.check(args.store.open()?.policy());
    }
    let store = args.store.open_or_create()?;
    args.store.check(store.edit_policy(time::now(), |policy| {
        policy.rekey_on_leave = rekey_on_leave.unwrap_or(policy.rekey_on_leave);
        policy.lifetime = lifetime.map_or(policy.lifetime, |Lifetime(limit)| limit);
        policy.notice = notice.unwrap_or(policy.notice);
        policy.overlap = overlap.unwrap_or(policy.overlap);
    }))?;
    args.store.check(store.policy())
}

fn show(out: &mut Stdout, policy: &Policy, json: bool) -> Result<()> {
    if json {
        let policy = json!({
            "rekey_on_leave": policy.rekey_on_leave,
            "lifetime": policy.lifetime.map(|lifetime| lifetime.as_secs()),
            "notice": policy.notice.as_secs(),
            "overlap": policy.overlap.as_secs(),
        });
        return json_line(out, &policy);
    }
    let lifetime = policy.lifetime.map_or(UNLIMITED.into(), spell);
    writeln!(out, "rekey-on-leave  {}", policy.rekey_on_leave)?;
    writeln!(out, "lifetime        {lifetime}")?;
    writeln!(out, "notice          {}", spell(policy.notice))?;
    writeln!(out, "overlap         {}", spell(policy.overlap))
}

/// As it would be typed: `30d`, not `720h`.
fn spell(duration: SignedDuration) -> String {
    match duration.as_hours() / 24 {
        days @ 1.. if duration == SignedDuration::from_hours(24 * days) => format!("{days}d"),
        _ => format!("{duration:#}"),
    }
}

const UNLIMITED: &str = "unlimited";

#[derive(Clone, Copy)]
struct Lifetime(Option<SignedDuration>);

impl FromStr for Lifetime {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let limit = (text != UNLIMITED).then(|| duration(text));
        limit.transpose().map(Self)
    }
}

fn duration(text: &str) -> Result<SignedDuration, &'static str> {
    let span = text.trim().parse::<Span>();
    span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()))
        .map_err(|_| "expected weeks, days, hours, minutes or seconds, such as 30d or 1h30m")
}
