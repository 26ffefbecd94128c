//! The folder of `--audio`, in which thousands of files may be growing at a time.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::error::{Error, Result};
use crate::interrupt;
use crate::output::{self, DRAFT_PREFIX};

/// Some systems let a process have only 256 open files.
const MAX_OPEN: usize = 200;

pub(super) struct AudioFolder<'a> {
    folder: &'a Path,
    open: HashMap<u64, BufWriter<File>>,
    /// The files lie here until they are whole.
    drafts: TempDir,
}

impl<'a> AudioFolder<'a> {
    pub(super) fn create(folder: &'a Path) -> Result<Self> {
        output::create_dir(folder)?;
        let drafts = interrupt::deferred(|| {
            let drafts = tempfile::Builder::new()
                .prefix(DRAFT_PREFIX)
                .tempdir_in(folder);
            drafts.inspect(|drafts| interrupt::remove_on_signal(drafts.path().into()))
        });
        Ok(Self {
            folder,
            open: HashMap::new(),
            drafts: drafts.map_err(|cause| Error::file("write in", folder, cause))?,
        })
    }

    pub(super) fn append(&mut self, number: u64, octets: &[u8]) -> Result<()> {
        let appended = match self.open.get_mut(&number) {
            Some(file) => file.write_all(octets),
            None => interrupt::deferred(|| self.open_and_append(number, octets)),
        };
        appended.map_err(|cause| Error::file("write in", self.folder, cause))
    }

    /// Puts the file in place under `name`, or removes it.
    pub(super) fn end(&mut self, number: u64, name: Option<&str>) -> Result<()> {
        let (draft, path) = (
            self.draft(number),
            self.folder.join(name.unwrap_or_default()),
        );
        let closed = self
            .open
            .remove(&number)
            .map_or(Ok(()), |mut it| it.flush());
        let ended = closed.and_then(|()| match name {
            Some(_) => interrupt::deferred(|| fs::rename(draft, &path)),
            None => fs::remove_file(draft),
        });
        ended.map_err(|cause| Error::file("write", path, cause))
    }

    fn open_and_append(&mut self, number: u64, octets: &[u8]) -> io::Result<()> {
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.append(true).create(true).open(self.draft(number))?;
        file.write_all(octets)?;
        if self.open.len() < MAX_OPEN {
            self.open.insert(number, BufWriter::new(file));
        }
        Ok(())
    }

    fn draft(&self, number: u64) -> PathBuf {
        self.drafts.path().join(number.to_string())
    }
}
