//! Notices when the files of an open database are removed, replaced or written to.
//!
//! SQLite goes on using a file that has lost its name, and whatever it commits there is lost. The
//! files are never opened here, because on Unix closing a file drops SQLite's locks on it.

use std::fs::{self, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::gms::store::engine::unavailable;
use crate::gms::{Error, Result};

/// The database file, its write-ahead log and the log's index, as they were when the store was opened.
pub(super) struct Files {
    database: File,
    /// These are absent if the database is not in write-ahead mode.
    log: Option<File>,
    log_index: Option<File>,
}

/// The length and the time of the database file, which change whenever it is written to.
pub(super) type Stamp = (u64, Option<SystemTime>);

impl Files {
    /// A connection that has read the database must stay open for as long as this lives. Otherwise
    /// SQLite removes the log.
    pub(super) fn note(path: &Path) -> io::Result<Self> {
        // SQLite follows symbolic links, and puts the side files beside the real file.
        let real = fs::canonicalize(path)?;
        let beside = |suffix| {
            let mut name = real.clone().into_os_string();
            name.push(suffix);
            File::note(name.into()).ok()
        };
        Ok(Self {
            database: File::note(path.into())?,
            log: beside("-wal"),
            log_index: beside("-shm"),
        })
    }

    /// Fails unless each name still leads to the file that was opened.
    pub(super) fn check(&self) -> Result<Stamp> {
        let database = self.database.check()?;
        for file in self.log.iter().chain(&self.log_index) {
            file.check()?;
        }
        Ok((database.len(), database.modified().ok()))
    }

    pub(super) fn log_has_content(&self) -> bool {
        (self.log.as_ref()).is_some_and(|log| log.check().is_ok_and(|log| log.len() > 0))
    }
}

struct File {
    path: PathBuf,
    identity: (u64, u64),
}

impl File {
    fn note(path: PathBuf) -> io::Result<Self> {
        let identity = identity(&fs::metadata(&path)?);
        Ok(Self { path, identity })
    }

    fn check(&self) -> Result<Metadata> {
        match fs::metadata(&self.path) {
            Ok(found) if identity(&found) == self.identity => Ok(found),
            Ok(_) => Err(lost(&self.path, "replaced")),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                Err(lost(&self.path, "removed"))
            }
            Err(cause) => Err(unavailable(format_args!(
                "{}: {cause}",
                self.path.display()
            ))),
        }
    }
}

/// The error for a file that was removed, replaced or overwritten, as `how` says.
pub(super) fn lost(path: &Path, how: &str) -> Error {
    let path = path.display();
    unavailable(format_args!(
        "{path} was {how} while it was in use; stop all that use the store, and start them again"
    ))
}

#[cfg(unix)]
fn identity(file: &Metadata) -> (u64, u64) {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

/// Windows lets nobody remove or rename a file that SQLite has open.
#[cfg(not(unix))]
fn identity(_: &Metadata) -> (u64, u64) {
    (0, 0)
}
