//! The files in `--out` that are no member's current document: `--prune` removes those that gktp
//! wrote, and any other run warns of them.

use std::cell::LazyCell;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, io};

use gktp::Uri;
use gktp::document::{self, GktpDocument};
use gktp::gms::{self, Changes, Store};
use gktp::mikey::Message;

use super::folder::file_name;
use super::unserved::Unserved;
use crate::change::DryRun;
use crate::error::{Error, Result};
use crate::input::Input;
use crate::output::is_draft;
use crate::store::StoreArgs;
use crate::terminal::{self, count, some_of};

pub(super) struct Pruning<'a> {
    pub(super) store: &'a Store,
    pub(super) flags: &'a StoreArgs,
    /// Only the folders of these groups, if any are named.
    pub(super) only: &'a [Uri],
    /// Their files would go on offering keys that have been replaced.
    pub(super) unserved: &'a Unserved,
    pub(super) dry_run: DryRun,
    /// In a dry run the store lacks them.
    pub(super) changes: &'a Changes,
}

#[derive(Default)]
struct Tally {
    removed: Vec<PathBuf>,
    kept: Vec<PathBuf>,
    failure: Option<Error>,
}

impl Pruning<'_> {
    /// A file that cannot be removed holds up no other.
    pub(super) fn run(&self, out: &Path) -> Result<()> {
        // Each folder is listed before the store is asked, so what another run adds is not removed.
        let entries = list(out)?;
        let mut groups = self.flags.check(self.store.groups())?;
        groups.extend(self.changes.groups.iter().cloned());
        let groups: HashMap<_, _> = groups.iter().map(|id| (folder_name(id), id)).collect();
        let only: HashSet<_> = self.only.iter().map(folder_name).collect();
        let mut tally = Tally::default();
        for (name, kind) in entries {
            if !only.is_empty() && !only.contains(&name) {
                continue;
            }
            let (path, group) = (out.join(&name), groups.get(&name).copied());
            if !kind.is_dir() {
                tally.kept.push(path);
            } else if let Err(error) = self.prune(&path, group, &mut tally) {
                tally.failure.get_or_insert(error);
            }
        }
        let names = |paths: &[PathBuf]| some_of(paths.iter().map(|path| path.display()));
        if !tally.removed.is_empty() {
            let verb = self.dry_run.tense("Removed", "Would remove");
            let documents = count(tally.removed.len(), "stale document");
            terminal::note(format_args!(
                "{verb} {documents}: {}",
                names(&tally.removed)
            ));
        }
        if !tally.kept.is_empty() {
            let kept = names(&tally.kept);
            terminal::note(format_args!(
                "Left alone, as not known to be gktp's: {kept}"
            ));
        }
        tally.failure.map_or(Ok(()), Err)
    }

    fn prune(&self, folder: &Path, group: Option<&Uri>, tally: &mut Tally) -> Result<()> {
        let entries = match list(folder) {
            // Such as `lost+found`.
            Err(_) if group.is_none() => {
                tally.kept.push(folder.into());
                return Ok(());
            }
            entries => entries?,
        };
        let current = group.map(|group| self.current(group)).transpose()?;
        let (current, before) = (current.unwrap_or_default(), tally.removed.len());
        let mut past = HashMap::new();
        for (name, kind) in entries.iter().filter(|(name, _)| !current.contains(name)) {
            let path = folder.join(name);
            let document = kind.is_file().then(|| read_own(&path)).flatten();
            let is_own = document.is_some_and(|document| {
                let group = document.group();
                // Hidden identities and empty documents name nobody, but the history does.
                let past = (past.entry(group.clone())).or_insert_with(|| {
                    let group = group.clone();
                    LazyCell::new(move || self.past(&group))
                });
                folder.file_name() == Some(&folder_name(group))
                    && (addressee(&document).is_some_and(|uri| *name == *file_name(&uri))
                        || past.contains(name))
            });
            if !is_own {
                tally.kept.push(path);
                continue;
            }
            match (!self.dry_run.is_on()).then(|| fs::remove_file(&path)) {
                Some(Err(cause)) if cause.kind() != io::ErrorKind::NotFound => {
                    (tally.failure).get_or_insert(Error::file("remove", path, cause));
                }
                _ => tally.removed.push(path),
            }
        }
        if tally.removed.len() > before && current.is_empty() && !self.dry_run.is_on() {
            // It fails unless the folder is empty.
            let _ = fs::remove_dir(folder);
        }
        Ok(())
    }

    /// The names of the files that a group's folder should hold.
    fn current(&self, group: &Uri) -> Result<HashSet<OsString>> {
        let mut members = match self.store.members(group) {
            Err(gms::Error::NoGroup(_)) => Vec::new(),
            members => self.flags.check(members)?,
        };
        if self.dry_run.is_on() {
            let left = HashSet::<_>::from_iter(self.changes.left.get(group).into_iter().flatten());
            members.retain(|member| !left.contains(member));
            members.extend(
                self.changes
                    .joined
                    .get(group)
                    .into_iter()
                    .flatten()
                    .cloned(),
            );
        }
        members.retain(|member| !self.unserved.contains(group, member));
        Ok(members.iter().map(|it| file_name(it).into()).collect())
    }

    /// The names of the files of all who are known to have been in a group.
    fn past(&self, group: &Uri) -> HashSet<OsString> {
        let events = self.store.events(Some(group), 0).flatten();
        let present = self.store.members(group).unwrap_or_default();
        let all = events.flat_map(|event| event.identities).chain(present);
        all.map(|member| file_name(&member).into()).collect()
    }
}

fn folder_name(group: &Uri) -> OsString {
    group.file_stem().into()
}

/// What a folder holds, sorted, without drafts. A link is not taken for what it leads to.
fn list(folder: &Path) -> Result<Vec<(OsString, fs::FileType)>> {
    let describe = |entry: io::Result<fs::DirEntry>| {
        entry.and_then(|entry| Ok((entry.file_name(), entry.file_type()?)))
    };
    let mut entries: Vec<_> = match fs::read_dir(folder).and_then(|it| it.map(describe).collect()) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Vec::new(),
        entries => entries.map_err(|cause| Error::file("read", folder, cause))?,
    };
    entries.retain(|(name, _)| !is_draft(name));
    entries.sort_unstable_by(|a, b| a.0.cmp(&b.0));
    Ok(entries)
}

/// The document in a file, if gktp would write it with the very same octets.
fn read_own(path: &Path) -> Option<GktpDocument> {
    let input = Some(Input::new(path)).filter(|input| input.has_extension("xml"))?;
    let octets = input.read(document::MAX_SIZE).ok()?;
    let (document, text) = (
        GktpDocument::parse(&octets).ok()?,
        str::from_utf8(&octets).ok()?,
    );
    let again = match text.split_once(" xcap-root=\"") {
        Some((_, rest)) => {
            let root = quick_xml::escape::unescape(rest.split('"').next()?).ok()?;
            document.to_xcap_diff(&root.parse().ok()?)
        }
        None => document.to_xml(),
    };
    (again == text).then_some(document)
}

fn addressee(document: &GktpDocument) -> Option<Uri> {
    let gktp = document.lists().first()?.gktps().first()?;
    Message::decode(gktp.octets()).ok()?.responder()
}

/// The documents of earlier runs in a group's folder that this one will not replace.
pub(super) fn leftovers<'a>(
    out: &Path,
    group: &Uri,
    served: impl Iterator<Item = &'a Uri>,
) -> impl Iterator<Item = PathBuf> {
    let folder = out.join(folder_name(group));
    let entries = fs::read_dir(&folder).into_iter().flatten().flatten();
    let mut names: BTreeSet<_> = entries.map(|entry| entry.file_name()).collect();
    names.retain(|name| name.as_encoded_bytes().ends_with(b".xml"));
    if !names.is_empty() {
        for member in served {
            names.remove(&OsString::from(file_name(member)));
        }
    }
    names.into_iter().map(move |name| folder.join(name))
}
