//! The hidden folder that a run keeps in `--out`, and the clearing of those that killed runs left.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{io, thread};

use tempfile::TempDir;
use walkdir::WalkDir;

use crate::input::Input;
use crate::interrupt;
use crate::output::{DRAFT_PREFIX, is_draft};

pub(super) struct Drafts {
    folder: TempDir,
    /// A shared lock on `--out`, which tells other runs that this one is still going.
    _lock: Option<File>,
}

impl Drafts {
    pub(super) fn create(out: &Path) -> io::Result<Self> {
        clear_abandoned(out);
        let _lock = share(out);
        interrupt::deferred(|| {
            let folder = (tempfile::Builder::new().prefix(DRAFT_PREFIX)).tempdir_in(out)?;
            interrupt::remove_on_signal(folder.path().into());
            Ok(Self { folder, _lock })
        })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }
}

/// Another run keeps the lock to itself only for an instant. Any other holder is not waited for.
fn share(out: &Path) -> Option<File> {
    let folder = File::open(out).ok()?;
    for _ in 0..100 {
        match folder.try_lock_shared() {
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(10)),
            result => return result.ok().map(|()| folder),
        }
    }
    None
}

/// Where folders cannot be locked, nothing is cleared.
fn clear_abandoned(out: &Path) {
    let drafts_at = |depth| -> Vec<PathBuf> {
        let entries = WalkDir::new(out).min_depth(depth).max_depth(depth);
        let drafts = (entries.into_iter().flatten()).filter(|it| is_draft(it.file_name()));
        // A run has one hidden folder, and hidden files in the folders of groups.
        let fitting = drafts.filter(|it| it.file_type().is_dir() == (depth == 1));
        fitting.map(walkdir::DirEntry::into_path).collect()
    };
    let mut folders = drafts_at(1);
    folders.retain(|folder| holds_only_documents(folder, 2));
    if folders.is_empty() {
        return;
    }
    let files = drafts_at(2);
    // If no run is going now, then each that made one of these has ended.
    if !File::open(out).is_ok_and(|out| out.try_lock().is_ok()) {
        return;
    }
    for file in files.iter().filter(|file| holds_only_documents(file, 0)) {
        let _ = fs::remove_file(file);
    }
    for folder in folders {
        let _ = fs::remove_dir_all(folder);
    }
}

/// Whether `path` has nothing but the beginnings of XML files, all at `depth`. A user's
/// `.gktp-backup` has the name of a draft too.
fn holds_only_documents(path: &Path, depth: usize) -> bool {
    const START: &[u8] = b"<?xml ";
    let fits = |entry: walkdir::DirEntry| match entry.depth() < depth {
        true => entry.file_type().is_dir(),
        false => {
            let head = || Input::new(entry.path()).read_head(START.len());
            entry.file_type().is_file() && head().is_ok_and(|head| START.starts_with(&head))
        }
    };
    let mut entries = WalkDir::new(path).follow_root_links(false).into_iter();
    entries.all(|entry| entry.is_ok_and(fits))
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn only_the_drafts_of_runs_that_have_ended_are_cleared() {
        let out = tempfile::tempdir().unwrap();
        let put = |name: &str, text: &str| {
            let path = out.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(&path, text).unwrap();
            path
        };
        let going = Drafts::create(out.path()).unwrap();
        let abandoned = [
            put(".gktp-Ab12Cd/fire@x/alice@x.xml", "<?xml version"),
            put("police@x/.gktp-Ef34Gh", ""),
        ];
        let users = [
            put(".gktp-backup/notes", "<?xml version"),
            put("police@x/.gktp-readme", "mine"),
            put("police@x/.gktp-old", ""),
        ];
        drop(Drafts::create(out.path()).unwrap());
        assert!(going.path().exists() && abandoned.iter().all(|path| path.exists()));
        drop(going);
        drop(Drafts::create(out.path()).unwrap());
        assert!(!abandoned.iter().any(|path| path.exists()));
        assert!(users.iter().all(|path| path.exists()));
    }
}
