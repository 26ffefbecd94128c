//! `gktp store policy`: the rules for the life of keys.

use std::str::FromStr;

use gktp::gms::{Changes, Policy};
use gktp::lifecycle::Lifecycle;
use jiff::{SignedDuration, Span, SpanRelativeTo};
use serde_json::json;

use crate::change::{self, Both, DryRun};
use crate::error::Result;
use crate::store::{StoreArgs, json_line};
use crate::terminal::{self, Stdout, count};
use crate::time;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    store: StoreArgs,
    /// Whether a group gets a new key at once when a member leaves
    #[arg(long, value_name = "BOOL")]
    rekey_on_leave: Option<bool>,
    /// How long keys live, such as 30d, or unlimited; a shorter one also reaches the keys in use
    #[arg(long, value_name = "DURATION")]
    lifetime: Option<Lifetime>,
    /// How long before its activation the next key is announced, such as 1h
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    notice: Option<SignedDuration>,
    /// How long a superseded key is still sent to those who had it, such as 1d
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    overlap: Option<SignedDuration>,
    #[command(flatten)]
    dry_run: DryRun,
    /// Write the policy as JSON, with durations in seconds
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: &Args, out: &mut Stdout) -> Result<()> {
    let times = args.notice.or(args.overlap);
    if args.rekey_on_leave.is_none() && args.lifetime.is_none() && times.is_none() {
        let policy = args.store.check(args.store.open()?.policy())?;
        return match args.json {
            true => json_line(out, &to_json(&policy)),
            false => show(out, &policy),
        };
    }
    let (before, policy, changes) = set(args)?;
    args.dry_run.remind();
    changes.warnings.iter().for_each(terminal::warn);
    if policy.lifetime != before.lifetime {
        tell_reach(before.lifetime, policy.lifetime, &changes);
    }
    if args.json {
        let (first, second) = (to_json(&policy), args.dry_run.json(&changes));
        return json_line(out, &Both { first, second });
    }
    show(out, &policy)?;
    change::list(out, &changes, args.dry_run)
}

/// Returns the old policy and the new. It makes the store if need be, so that its first keys can
/// follow the policy.
fn set(args: &Args) -> Result<(Policy, Policy, Changes)> {
    let (mut before, mut after) = (Policy::default(), Policy::default());
    let edit = |policy: &mut Policy| {
        before = *policy;
        policy.rekey_on_leave = args.rekey_on_leave.unwrap_or(policy.rekey_on_leave);
        policy.lifetime = (args.lifetime).map_or(policy.lifetime, |Lifetime(limit)| limit);
        policy.notice = args.notice.unwrap_or(policy.notice);
        policy.overlap = args.overlap.unwrap_or(policy.overlap);
        after = *policy;
    };
    let store = match args.dry_run.is_on() {
        true => args.store.open_if_there()?,
        false => Some(args.store.open_or_create()?),
    };
    let changes = args.store.check(match store {
        Some(store) => args.dry_run.guard(store).change_policy(time::now(), edit),
        None => {
            args.store.pretend_to_create()?;
            Lifecycle::default().change_policy(edit, time::now(), &mut rand::rng())
        }
    })?;
    Ok((before, after, changes))
}

/// Says what a new lifetime means for the keys that there are.
fn tell_reach(old: Option<SignedDuration>, new: Option<SignedDuration>, changes: &Changes) {
    if !changes.keys.is_empty() {
        let keys = count(changes.keys.len(), "key");
        terminal::note(format_args!(
            "The new lifetime reaches {keys} now; issue the documents that change"
        ));
    } else if new.is_none_or(|new| old.is_some_and(|old| old < new)) {
        terminal::note(
            "A longer lifetime reaches only later keys: those in use keep their expiry, \
             unless `gktp rotate --all` replaces them",
        );
    } else {
        terminal::note("No key in use outlasts the new lifetime, so it reaches only later keys");
    }
}

fn to_json(policy: &Policy) -> serde_json::Value {
    json!({
        "rekey_on_leave": policy.rekey_on_leave,
        "lifetime": policy.lifetime.map(|lifetime| lifetime.as_secs()),
        "notice": policy.notice.as_secs(),
        "overlap": policy.overlap.as_secs(),
    })
}

fn show(out: &mut Stdout, policy: &Policy) -> Result<()> {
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
