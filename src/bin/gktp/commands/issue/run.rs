//! The steps of one run, in their order, with fresh keys or with a store.

use std::collections::HashSet;
use std::path::PathBuf;

use gktp::Uri;
use gktp::document::Group;
use gktp::gms::{Changes, Distribution, Issuer, fresh_keys};
use jiff::Timestamp;

use super::prune::{Pruning, leftovers};
use super::read::Documents;
use super::stored::{Prepared, Stored};
use super::unserved::Unserved;
use super::write::Destination;
use crate::change::DryRun;
use crate::error::{Error, Result};
use crate::interrupt;
use crate::store::json_line;
use crate::terminal::{self, Safe, Stdout, count, some_of};

pub(super) struct Run<'a> {
    pub(super) files: &'a [PathBuf],
    pub(super) destination: Destination<'a>,
    pub(super) is_json: bool,
    pub(super) seal_to: &'a [(Uri, Uri)],
    pub(super) at: Timestamp,
    pub(super) dry_run: DryRun,
}

impl Run<'_> {
    pub(super) fn with_fresh_keys(&self, issuer: &Issuer<'_>) -> Result<()> {
        let (documents, read) = Documents::read(self.files);
        read.and_then(|()| documents.check(issuer))?;
        let distributions = fresh_keys(&{ documents }.groups, self.at, &mut rand::rng())?;
        self.watch("run the same command again")?;
        let (groups, mut unserved) = (distributions.len(), Unserved::default());
        let stale = self.leftovers(&distributions);
        let issued = self.issue(issuer, distributions, &mut unserved, |_| {});
        if issued.is_ok() && !self.dry_run.is_on() {
            terminal::note("These keys are fresh, and gktp keeps none of them; --store would");
        }
        self.warn_of(
            stale,
            &unserved,
            "with a store, `gktp issue --prune` removes them",
        );
        let done = issued.and_then(|total| self.conclude(total, groups, None));
        graver(done, unserved.report())
    }

    /// `issuer` may have failed: the documents are read all the same, for their leavers.
    pub(super) fn with_store(&self, stored: &Stored<'_>, issuer: Result<Issuer<'_>>) -> Result<()> {
        let (documents, read) = Documents::read(self.files);
        let prepared = match issuer {
            Err(error) => Err(graver(read, Err(error)).expect_err("one has failed")),
            Ok(issuer) => (read.and_then(|()| documents.check(&issuer)))
                .and_then(|()| {
                    self.watch(&format!("run the same command again, or {}", self.sync()))
                })
                .and_then(|()| Ok((stored.prepare(&documents.groups, &issuer)?, issuer))),
        };
        match prepared {
            Ok((prepared, issuer)) => self.deliver(stored, &prepared, documents.groups, &issuer),
            Err(error) => {
                match stored.remove_leavers(documents) {
                    Err(second) if second.message() != error.message() => second.report(),
                    _ => {}
                }
                Err(error)
            }
        }
    }

    fn deliver(
        &self,
        stored: &Stored<'_>,
        prepared: &Prepared,
        groups: Vec<Group>,
        issuer: &Issuer<'_>,
    ) -> Result<()> {
        let (Prepared { changes, ids, .. }, selection) = (prepared, stored.selection);
        let (mut unserved, mut pruned) = (Unserved::default(), Ok(()));
        let distributions = self.distributions(stored, prepared, groups, &mut unserved);
        let is_for_all = selection.recipient.is_none();
        let stale = distributions
            .iter()
            .filter(|_| is_for_all && !selection.prune);
        let stale = stale.flat_map(|all| self.leftovers(all)).collect();
        let prune = |unserved: &Unserved| {
            let folder = self.destination.folder.filter(|_| selection.prune);
            if let (Some(store), Some(folder)) = (&prepared.store, folder) {
                let pruning = Pruning {
                    store,
                    flags: stored.flags,
                    only: &selection.group,
                    unserved,
                    dry_run: self.dry_run,
                    changes,
                };
                pruned = pruning.run(folder);
            }
        };
        let issued = distributions.and_then(|all| self.issue(issuer, all, &mut unserved, prune));
        if issued.is_err() && !changes.groups.is_empty() && !self.dry_run.is_on() {
            terminal::warn(format_args!(
                "the change is stored, but the documents of {} must be issued again",
                some_of(&changes.groups)
            ));
        }
        if !selection.prune {
            self.warn_of(stale, &unserved, &format!("{} removes them", self.sync()));
        }
        let done = issued.and_then(|total| self.conclude(total, ids.len(), Some(changes)));
        graver(graver(done, pruned), unserved.report())
    }

    fn distributions(
        &self,
        stored: &Stored<'_>,
        prepared: &Prepared,
        mut groups: Vec<Group>,
        unserved: &mut Unserved,
    ) -> Result<Vec<Distribution>> {
        let chosen: HashSet<_> = prepared.ids.iter().collect();
        let Some(store) = &prepared.store else {
            groups.retain(|group| chosen.contains(group.id()));
            return Ok(fresh_keys(&groups, self.at, &mut rand::rng())?);
        };
        let mut ids = prepared.ids.clone();
        // A dry run has not stored the documents, so only its warnings tell of their members.
        if self.dry_run.is_on() {
            let given: HashSet<_> = groups.iter().map(Group::id).collect();
            ids.retain(|id| !given.contains(id));
            let only = stored.selection.recipient.as_ref();
            for warning in &prepared.changes.warnings {
                unserved.add_warning(warning, |group, member| {
                    chosen.contains(group) && only.is_none_or(|only| only == member)
                });
            }
        }
        drop(groups);
        stored.distributions(store, &ids)
    }

    /// Writes the documents of all who can be served, and counts them. `first` runs before that.
    fn issue(
        &self,
        issuer: &Issuer<'_>,
        distributions: Vec<Distribution>,
        unserved: &mut Unserved,
        first: impl FnOnce(&Unserved),
    ) -> Result<usize> {
        for (constituent, _) in self.seal_to.iter().filter(|_| !self.dry_run.is_on()) {
            let lists_it = |group: &Distribution| group.recipients().any(|uri| uri == constituent);
            if !distributions.iter().any(lists_it) {
                terminal::warn(format_args!(
                    "--seal-to has no effect: no document of this run is for {constituent}"
                ));
            }
        }
        let rng = &mut rand::rng();
        let mut issuance = issuer.issue_even_to_nobody(distributions, rng)?;
        unserved.add_refusals(issuance.take_unserved());
        first(unserved);
        let total = issuance.total();
        if !self.dry_run.is_on() {
            self.destination.write(total, &mut issuance)?;
        }
        issuance.finish().iter().for_each(terminal::warn);
        Ok(total)
    }

    fn conclude(&self, documents: usize, groups: usize, changes: Option<&Changes>) -> Result<()> {
        let (documents, groups) = (count(documents, "document"), count(groups, "group"));
        let mut out = Stdout::new();
        match (self.dry_run.is_on(), self.destination.folder) {
            (true, _) if self.is_json => {
                let none = Changes::default();
                json_line(&mut out, &self.dry_run.json(changes.unwrap_or(&none)))?;
            }
            (true, _) => writeln!(out, "Would write the documents of {groups}")?,
            (false, Some(folder)) => {
                let folder = Safe(folder.display());
                writeln!(out, "Wrote {documents} for {groups} to {folder}")?;
            }
            (false, None) => {}
        }
        out.finish()
    }

    /// The folder that this run writes to.
    fn folder(&self) -> Option<&std::path::Path> {
        self.destination.folder.filter(|_| !self.dry_run.is_on())
    }

    fn watch(&self, remedy: &str) -> Result<()> {
        let Some(folder) = self.folder().map(|folder| folder.display()) else {
            return Ok(());
        };
        let message = format!("stopped by a signal, so {folder} may be only partly rekeyed");
        interrupt::watch(Error::usage(message).with_hint(format_args!("to finish, {remedy}")))
    }

    /// The command that brings the folder up to date. A store's URL may hold a password.
    fn sync(&self) -> String {
        let folder = self.destination.folder.unwrap_or("DIR".as_ref()).display();
        format!("`gktp issue --out {folder} --prune` with the same --store, --keys and --gms")
    }

    fn leftovers(&self, distributions: &[Distribution]) -> Vec<PathBuf> {
        let folder = self.folder();
        let of = |it: &Distribution| {
            Some(Vec::from_iter(leftovers(
                folder?,
                it.group(),
                it.recipients(),
            )))
        };
        distributions.iter().filter_map(of).flatten().collect()
    }

    /// Names the documents of leavers, and of members who get no new one.
    fn warn_of(&self, mut stale: Vec<PathBuf>, unserved: &Unserved, remedy: &str) {
        let Some(folder) = self.folder() else { return };
        let path = |(group, member)| super::folder::document_path(folder, group, member);
        stale.extend(unserved.iter().map(path).filter(|path| path.exists()));
        if let Some(first) = stale.first().map(|path| path.display()) {
            let files = count(stale.len(), "stale file");
            terminal::warn(format_args!(
                "{files} will stay in place, first {first}; {remedy}"
            ));
        }
    }
}

/// Reports both failures, and keeps the graver exit status.
fn graver(first: Result<()>, second: Result<()>) -> Result<()> {
    match (first, second) {
        (Err(first), Err(second)) => {
            [&first, &second].into_iter().for_each(Error::report);
            Err(Error::reported(first.exit().max(second.exit())))
        }
        (first, second) => first.and(second),
    }
}
