//! The folder of `--out`, in which no half-written document is ever seen.

use std::fs;
use std::path::{Path, PathBuf};

use gktp::Uri;

use super::drafts::Drafts;
use crate::error::{Error, Result};
use crate::interrupt::deferred;
use crate::output::{self, Access};

/// Renaming a file into place costs as much as making it. So a group that is new to the folder is
/// written out of sight, and moved in whole by [`commit`](Self::commit).
pub(super) struct Folder<'a> {
    path: &'a Path,
    drafts: Drafts,
}

impl<'a> Folder<'a> {
    pub(super) fn create(path: &'a Path) -> Result<Self> {
        output::create_dir(path)?;
        let drafts = Drafts::create(path);
        let drafts = drafts.map_err(|cause| Error::file("write to", path, cause))?;
        Ok(Self { path, drafts })
    }

    pub(super) fn group(&self, group: &Uri) -> Result<GroupFolder> {
        let name = group.file_stem();
        let path = self.path.join(&name);
        let draft = (!path.exists()).then(|| self.drafts.path().join(name));
        deferred(|| output::create_dir(draft.as_ref().unwrap_or(&path)))?;
        Ok(GroupFolder { path, draft })
    }

    pub(super) fn commit(self) -> Result<()> {
        let moved = deferred(|| move_content(self.drafts.path(), self.path));
        moved.map_err(|cause| Error::file("write to", self.path, cause))
    }
}

/// Merges with a folder that another run has put there meanwhile.
fn move_content(from: &Path, to: &Path) -> std::io::Result<()> {
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        match fs::rename(&from, &to) {
            Err(_) if from.is_dir() && to.is_dir() => move_content(&from, &to)?,
            result => result?,
        }
    }
    Ok(())
}

pub(super) struct GroupFolder {
    path: PathBuf,
    draft: Option<PathBuf>,
}

impl GroupFolder {
    pub(super) fn write(&self, recipient: &Uri, document: &str) -> Result<()> {
        let name = file_name(recipient);
        deferred(|| match &self.draft {
            Some(draft) => fs::write(draft.join(&name), document)
                .map_err(|cause| Error::file("write", self.path.join(name), cause)),
            None => output::write(&self.path.join(name), document.as_bytes(), Access::Public),
        })
    }
}

pub(crate) fn document_path(folder: &Path, group: &Uri, recipient: &Uri) -> PathBuf {
    folder.join(group.file_stem()).join(file_name(recipient))
}

pub(super) fn file_name(recipient: &Uri) -> String {
    recipient.file_stem() + ".xml"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_group_appears_at_the_commit_even_if_another_run_was_faster() -> Result<()> {
        let out = tempfile::tempdir().unwrap();
        let [fire, alice, bob] =
            ["sip:fire@x", "sip:alice@x", "sip:bob@x"].map(|u| u.parse().unwrap());
        let read = |member| fs::read_to_string(document_path(out.path(), &fire, member)).ok();
        let [slow, fast, failed] = [(); 3].map(|()| Folder::create(out.path()).unwrap());
        slow.group(&fire)?.write(&alice, "slow")?;
        fast.group(&fire)?.write(&bob, "fast")?;
        failed.group(&fire)?.write(&bob, "failed")?;
        drop(failed);
        assert_eq!((read(&alice), read(&bob)), (None, None));
        fast.commit()?;
        slow.commit()?;
        assert_eq!(
            [&alice, &bob].map(|member| read(member).unwrap()),
            ["slow", "fast"]
        );
        assert_eq!(fs::read_dir(&out).unwrap().count(), 1);
        Ok(())
    }
}
