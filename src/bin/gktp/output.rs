//! Writing files: whole or not at all.

use std::ffi::OsStr;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, Result};

/// How the name of a file or folder begins until it is whole.
pub(crate) const DRAFT_PREFIX: &str = ".gktp-";

/// Whether `name` is the prefix with the six random characters that `tempfile` adds.
pub(crate) fn is_draft(name: &OsStr) -> bool {
    let random = name
        .as_encoded_bytes()
        .strip_prefix(DRAFT_PREFIX.as_bytes());
    random.is_some_and(|it| it.len() == 6 && it.iter().all(u8::is_ascii_alphanumeric))
}

/// Who may read a new file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    /// Whoever the umask allows.
    Public,
    /// Only its owner: mode 0600 from the moment that it exists.
    Secret,
}

/// Creates or replaces the file at `path`.
pub(crate) fn write(path: &Path, contents: &[u8], access: Access) -> Result<()> {
    AtomicFile::with_contents(path, contents, access)?.commit()
}

/// Creates a folder, with any that are missing above it.
pub(crate) fn create_dir(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(|cause| Error::file("create the folder", path, cause))
}

/// A file that appears under its name only when committed. It is not buffered.
pub(crate) struct AtomicFile {
    draft: NamedTempFile,
    path: PathBuf,
}

impl AtomicFile {
    pub(crate) fn create(path: &Path, access: Access) -> Result<Self> {
        let failed = |cause| Error::file("write", path, cause);
        // Renaming would replace the device or pipe itself.
        if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
            return Err(failed(io::Error::other("it is not a regular file")));
        }
        let mut options = fs::File::options();
        options.write(true).create_new(true);
        #[cfg(unix)]
        if access == Access::Secret {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let draft = tempfile::Builder::new()
            .prefix(DRAFT_PREFIX)
            .make_in(folder_of(path), |draft| options.open(draft))
            .map_err(failed)?;
        let path = path.to_owned();
        Ok(Self { draft, path })
    }

    pub(crate) fn with_contents(path: &Path, contents: &[u8], access: Access) -> Result<Self> {
        let mut file = Self::create(path, access)?;
        let written = file.write_all(contents);
        written.map_err(|cause| Error::file("write", path, cause))?;
        Ok(file)
    }

    /// Where it lies until then.
    pub(crate) fn draft(&self) -> &Path {
        self.draft.path()
    }

    /// Puts the file in place, over any that is there.
    pub(crate) fn commit(self) -> Result<()> {
        match self.draft.persist(&self.path) {
            Ok(_) => Ok(()),
            Err(failure) => Err(Error::file("write", self.path, failure.error)),
        }
    }

    /// For what cannot be made again: replaces nothing, and returns once the file is on disk.
    pub(crate) fn commit_new(self) -> Result<()> {
        let Self { draft, path } = self;
        let commit = || -> io::Result<()> {
            draft.as_file().sync_all()?;
            draft.persist_noclobber(&path)?;
            #[cfg(unix)]
            fs::File::open(folder_of(&path))?.sync_all()?;
            Ok(())
        };
        commit().map_err(|cause| Error::file("create", &path, cause))
    }
}

impl Write for AtomicFile {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.draft.as_file_mut().write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.draft.as_file_mut().flush()
    }
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|parent| parent != &Path::new(""));
    parent.unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_appears_whole_or_not_at_all() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        let draft = |text: &[u8]| AtomicFile::with_contents(&path, text, Access::Secret).unwrap();

        drop(draft(b"abandoned"));
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
        draft(b"first").commit_new().unwrap();
        assert!(draft(b"second").commit_new().is_err());
        assert_eq!(fs::read(&path).unwrap(), b"first");
        draft(b"third").commit().unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"third");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
