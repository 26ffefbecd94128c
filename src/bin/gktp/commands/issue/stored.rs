//! `issue --store`: stores the groups, and reads back from what is durable who gets which keys.

use std::collections::{HashMap, HashSet};

use gktp::Uri;
use gktp::document::Group;
use gktp::gms::{self, Changes, Distribution, Issuer, Store};
use jiff::Timestamp;

use crate::error::{Error, Result};
use crate::store::{StoreArgs, describe};
use crate::terminal::{self, count};

/// The most new keys, or other changed groups, that are named one by one.
const MAX_NAMED: usize = 10;

/// The flags that choose among a store's documents.
#[derive(clap::Args)]
pub(super) struct Selection {
    /// Issue this group from the store, and not those of the files; repeats
    #[arg(long, value_name = "GROUP-ID", requires = "store")]
    pub(super) group: Vec<Uri>,
    /// Issue from the store to this member or constituent only
    #[arg(long, value_name = "URI", requires = "store")]
    pub(super) recipient: Option<Uri>,
}

pub(super) fn distributions(
    args: &Selection,
    flags: &StoreArgs,
    groups: Vec<Group>,
    issuer: &Issuer<'_>,
    at: Timestamp,
) -> Result<Vec<Distribution>> {
    let given: HashMap<_, _> = groups.iter().map(|group| (group.id(), group)).collect();
    let needs_store = groups.is_empty() || args.group.iter().any(|id| !given.contains_key(id));
    let existing = needs_store.then(|| flags.open()).transpose()?;
    let mut ids = match (&args.group[..], &existing) {
        ([], Some(store)) => flags.check(store.groups())?,
        ([], None) => groups.iter().map(|group| group.id().clone()).collect(),
        (named, _) => named.to_vec(),
    };
    let mut seen = HashSet::new();
    ids.retain(|id| seen.insert(id.clone()));
    let ids = select(args, ids, |id| match (given.get(id), &existing) {
        (Some(group), _) => Ok(args
            .recipient
            .as_ref()
            .is_none_or(|uri| group.members().contains(uri))),
        (None, Some(store)) => flags.check(is_selected(store, id, args.recipient.as_ref(), at)),
        (None, None) => Ok(false),
    })?;
    let store = existing.map_or_else(|| flags.open_or_create(), Ok)?;
    let changes = flags.check(store.prepare(&groups, &ids, issuer))?;
    report(&changes, &ids.iter().cloned().collect());
    drop(groups);
    flags.check(match &args.recipient {
        Some(uri) => ids
            .iter()
            .map(|id| store.distribution_for(id, uri, at))
            .collect(),
        None => store.distributions(&ids, at),
    })
}

/// Narrows the groups to those of `--recipient`. It comes before any change, as it may fail.
fn select(
    args: &Selection,
    ids: Vec<Uri>,
    is_selected: impl Fn(&Uri) -> Result<bool>,
) -> Result<Vec<Uri>> {
    let mut selected = Vec::new();
    for id in ids {
        if is_selected(&id)? {
            selected.push(id);
        }
    }
    match &args.recipient {
        Some(uri) if selected.is_empty() => Err(Error::input(format_args!(
            "{uri} is not a member of any group to be issued"
        ))),
        _ => Ok(selected),
    }
}

/// Fails for a group that the store does not have.
fn is_selected(
    store: &Store,
    id: &Uri,
    recipient: Option<&Uri>,
    at: Timestamp,
) -> Result<bool, gms::Error> {
    match recipient {
        Some(uri) => store.is_member(id, uri),
        None => store.status(id, at).map(|_| true),
    }
}

fn report(changes: &Changes, issued: &HashSet<Uri>) {
    changes.warnings.iter().for_each(terminal::warn);
    if changes.keys.len() > MAX_NAMED {
        let keys = count(changes.keys.len(), "key");
        terminal::note(format_args!(
            "{keys} are new or changed; `gktp history` lists them"
        ));
    } else {
        for key in &changes.keys {
            terminal::note(format_args!("{}  {}", key.group, describe(key)));
        }
    }
    let others: Vec<_> = changes
        .groups
        .iter()
        .filter(|id| !issued.contains(id))
        .map(Uri::as_str)
        .collect();
    if !others.is_empty() {
        let named = others[..others.len().min(MAX_NAMED)].join(", ");
        let more = if others.len() > MAX_NAMED {
            ", …"
        } else {
            ""
        };
        let groups = count(others.len(), "other group");
        terminal::warn(format_args!(
            "the documents of {groups} changed too; issue {named}{more}"
        ));
    }
}
