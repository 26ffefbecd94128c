//! `issue --store`: stores the groups, and reads back from what is durable who gets which keys.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use gktp::Uri;
use gktp::document::Group;
use gktp::gms::{self, Changes, Distribution, Issuer, Store, Warning};
use gktp::lifecycle::Lifecycle;
use jiff::Timestamp;

use super::read::Documents;
use crate::change::{DryRun, name_members};
use crate::error::{Error, Result};
use crate::store::{StoreArgs, describe};
use crate::terminal::{self, MAX_NAMED, count, some_of};

/// The flags that choose among a store's documents.
#[derive(clap::Args)]
pub(super) struct Selection {
    /// Issue this group from the store, and not those of the files; repeats
    #[arg(long, value_name = "GROUP-ID", requires = "store")]
    pub(super) group: Vec<Uri>,
    /// Issue from the store to this member or constituent only
    #[arg(long, value_name = "URI", requires = "store")]
    pub(super) recipient: Option<Uri>,
    /// Bring --out up to date: issue all the store's groups, and remove gktp's stale documents
    #[arg(long, requires = "store", requires = "out", conflicts_with_all = ["recipient", "json"])]
    pub(super) prune: bool,
}

/// One run's work on a store.
pub(super) struct Stored<'a> {
    pub(super) flags: &'a StoreArgs,
    pub(super) selection: &'a Selection,
    pub(super) gms: &'a Uri,
    pub(super) out: Option<&'a Path>,
    pub(super) at: Timestamp,
    pub(super) dry_run: DryRun,
}

/// A change that is made, and the groups to be issued after it.
pub(super) struct Prepared {
    /// None in a dry run that would make it.
    pub(super) store: Option<Store>,
    pub(super) changes: Changes,
    pub(super) ids: Vec<Uri>,
}

impl Stored<'_> {
    /// Stores the documents. Whatever may refuse the run comes first, so that no store is made for it.
    pub(super) fn prepare(&self, groups: &[Group], issuer: &Issuer<'_>) -> Result<Prepared> {
        let (flags, Selection { group, prune, .. }) = (self.flags, self.selection);
        let given: HashSet<_> = groups.iter().map(Group::id).collect();
        // A mistyped --store must not empty the folder of the true one.
        let may_remove = *prune && self.out.is_some_and(Path::exists);
        let existing =
            match may_remove || groups.is_empty() || group.iter().any(|id| !given.contains(id)) {
                true => Some(flags.open()?),
                false => flags.open_if_there()?,
            };
        let known = existing.as_ref().map(|store| flags.check(store.groups()));
        let known = known.transpose()?.unwrap_or_default();
        let mut ids = group.clone();
        if group.is_empty() {
            ids.extend(groups.iter().map(|group| group.id().clone()));
            ids.extend(
                known
                    .iter()
                    .filter(|_| *prune || groups.is_empty())
                    .cloned(),
            );
        }
        let mut ids = self.select(ids, groups, existing.as_ref())?;
        if existing.is_none() && self.dry_run.is_on() {
            flags.pretend_to_create()?;
            let changes = Lifecycle::default().update(groups, self.at, &mut rand::rng())?;
            self.report(&changes, &known, &ids);
            return Ok(Prepared {
                store: None,
                changes,
                ids,
            });
        }
        let store = existing.map_or_else(|| flags.open_or_create(), Ok)?;
        let store = self.dry_run.guard(store);
        let changes = flags.check(store.prepare(groups, &ids, issuer))?;
        if *prune && !self.dry_run.is_on() {
            // An adopted group ends when its last constituent leaves.
            let remaining: HashSet<_> = flags.check(store.groups())?.into_iter().collect();
            ids.retain(|id| remaining.contains(id));
        }
        self.report(&changes, &known, &ids);
        Ok(Prepared {
            store: Some(store),
            changes,
            ids,
        })
    }

    pub(super) fn distributions(&self, store: &Store, ids: &[Uri]) -> Result<Vec<Distribution>> {
        self.flags.check(match &self.selection.recipient {
            Some(uri) => (ids
                .iter()
                .map(|id| store.distribution_for(id, uri, self.at)))
            .collect(),
            None => store.distributions(ids, self.at),
        })
    }

    /// For a run that has been refused: taking access away works all the same. It makes no store,
    /// and leaves that of another GMS alone, which is probably the wrong one.
    pub(super) fn remove_leavers(&self, documents: Documents) -> Result<()> {
        let Documents {
            mut groups,
            in_doubt,
            ..
        } = documents;
        if groups.is_empty() {
            return Ok(());
        }
        let Some(store) = self.flags.open_if_there()? else {
            return Ok(());
        };
        self.flags.check(store.check_gms(self.gms))?;
        // Of two documents of a group either keeps a member, and one that cannot be read may list anyone.
        let doubtful = groups.extract_if(.., |group| in_doubt.contains(group.id().as_str()));
        let doubtful: Vec<_> = doubtful.map(|group| group.id().clone()).collect();
        if !doubtful.is_empty() {
            terminal::warn(format_args!(
                "nobody is removed from {}, which a malformed file defines too; \
                 mend that, or use `gktp remove`",
                some_of(&doubtful)
            ));
        }
        let changes = self.dry_run.guard(store).remove_leavers(&groups, self.at);
        let changes = self.flags.check(changes)?;
        self.tell(&changes, |_| false);
        if !changes.groups.is_empty() {
            let (verb, groups) = (
                self.dry_run.tense("are", "would be"),
                some_of(&changes.groups),
            );
            terminal::warn(format_args!(
                "the leavers {verb} removed although the run fails, and nothing else is stored; \
                 the documents of {groups} must be issued again"
            ));
        }
        Ok(())
    }

    /// Each group once, and only those of `--recipient`. Fails for a group that is nowhere.
    fn select(&self, ids: Vec<Uri>, groups: &[Group], store: Option<&Store>) -> Result<Vec<Uri>> {
        let given: HashMap<_, _> = groups.iter().map(|group| (group.id(), group)).collect();
        let recipient = self.selection.recipient.as_ref();
        let is_selected = |id: &Uri| -> Result<bool, gms::Error> {
            match (given.get(id), store, recipient) {
                (Some(group), ..) => Ok(recipient.is_none_or(|uri| group.members().contains(uri))),
                (None, Some(store), Some(uri)) => store.is_member(id, uri),
                (None, Some(store), None) => store.status(id, self.at).map(|_| true),
                (None, None, _) => Ok(false),
            }
        };
        let (mut seen, mut selected) = (HashSet::new(), Vec::new());
        for id in ids {
            if seen.insert(id.clone()) && self.flags.check(is_selected(&id))? {
                selected.push(id);
            }
        }
        match recipient {
            Some(uri) if selected.is_empty() => Err(Error::input(format_args!(
                "{uri} is not a member of any group to be issued"
            ))),
            _ => Ok(selected),
        }
    }

    fn report(&self, changes: &Changes, known: &[Uri], issued: &[Uri]) {
        let [known, issued] = [known, issued].map(HashSet::<_>::from_iter);
        self.tell(changes, |id| !known.contains(id));
        // Those whose documents this run would have written are named with its other failures.
        let is_for_all = self.selection.recipient.is_none();
        for warning in &changes.warnings {
            if matches!(warning, Warning::Unserved { group, .. } if !is_for_all || !issued.contains(group))
            {
                terminal::warn(warning);
            }
        }
        let others = Vec::from_iter(changes.groups.iter().filter(|id| !issued.contains(id)));
        let verb = self.dry_run.tense("changed", "would change");
        if !others.is_empty() {
            let (groups, named) = (count(others.len(), "other group"), some_of(others));
            terminal::warn(format_args!(
                "the documents of {groups} {verb} too; issue {named}"
            ));
        }
        let rekeyed = changes.left.keys().filter(|id| issued.contains(id));
        let rekeyed: Vec<_> = rekeyed.collect();
        if !is_for_all && !rekeyed.is_empty() {
            terminal::warn(format_args!(
                "the other members' documents {verb} too; issue {}",
                some_of(rekeyed)
            ));
        }
    }

    fn tell(&self, changes: &Changes, is_new: impl Fn(&Uri) -> bool) {
        name_members(changes, is_new, self.dry_run);
        let warnings = changes.warnings.iter();
        (warnings.filter(|it| !matches!(it, Warning::Unserved { .. }))).for_each(terminal::warn);
        if changes.keys.len() > MAX_NAMED {
            let keys = count(changes.keys.len(), "key");
            let rest = "are new or changed; `gktp history` lists them";
            let rest = self.dry_run.tense(rest, "would be new or changed");
            return terminal::note(format_args!("{keys} {rest}"));
        }
        for key in &changes.keys {
            terminal::note(format_args!("{}  {}", key.group, describe(key)));
        }
    }
}
