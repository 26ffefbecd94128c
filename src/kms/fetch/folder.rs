//! The folder of a KMS's responses. Each is kept as it was sent, so keys stay wrapped and signed.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::error::{FetchError, Result};
use super::link::Arrival;
use crate::Uri;
use crate::base::input::Input;
use crate::kms::files::{KeyFile, Loader};
use crate::kms::request::Request;
use crate::kms::{KeyFiles, KeyRing, LinkKeys, Response};

pub(super) struct Folder<'a> {
    path: &'a Path,
    /// What it holds, and then what has been accepted for it.
    files: KeyFiles,
    /// What the files that it holds speak of.
    held: BTreeSet<Topic>,
    accepted: Vec<(PathBuf, Zeroizing<Vec<u8>>)>,
    is_urgent: bool,
}

/// A certificate or key set, and those marks on it that a later response cannot lift.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Topic {
    name: String,
    is_key_set: bool,
    is_revoked: bool,
}

impl<'a> Folder<'a> {
    /// With `given`, and before them the keys that its responses have delivered.
    pub(super) fn open(path: &'a Path, given: &LinkKeys) -> Result<(Self, LinkKeys)> {
        let mut loader = Loader::new(given);
        if path.is_dir() {
            loader.read_path(path)?;
            loader.read_waiting()?;
        } else if path.exists() {
            return Err(cannot_write(path)(io::Error::other("it is not a folder")));
        }
        let folder = Self {
            path,
            held: (loader.files.iter().flat_map(|file| topics(&file.response))).collect(),
            files: KeyFiles::of(loader.files, Vec::new())?,
            accepted: Vec::new(),
            is_urgent: false,
        };
        Ok((folder, loader.keys))
    }

    pub(super) fn ring(&self) -> &KeyRing {
        self.files.ring()
    }

    /// The KMS that `user` has keys from, if there is just one.
    pub(super) fn kms_of(&self, user: &Uri) -> Option<Uri> {
        let mut all = BTreeSet::from_iter(self.ring().key_sets_of(user).map(|it| it.kms()));
        all.pop_first().filter(|_| all.is_empty()).cloned()
    }

    /// The files as they would be with `arrival`. Fails if they could then not be loaded.
    pub(super) fn with(&self, arrival: &Arrival) -> Result<KeyFiles> {
        let new = KeyFile {
            input: Input::new(arrival.url.to_string()),
            response: arrival.response.clone(),
        };
        let all = self.files.files.iter().cloned().chain([new]);
        Ok(KeyFiles::of(all.collect(), Vec::new())?)
    }

    /// `files` are those from [`Self::with`]. Nothing is written yet.
    pub(super) fn accept(&mut self, arrival: Arrival, files: KeyFiles, brings_link_keys: bool) {
        let topics = topics(&arrival.response);
        let is_news = |it: &Topic| (it.is_key_set || it.is_revoked) && !self.held.contains(it);
        self.is_urgent |= brings_link_keys || !self.held.is_empty() && topics.iter().any(is_news);
        self.files = files;
        if brings_link_keys || !topics.is_empty() {
            let name = file_name(&arrival, &topics, brings_link_keys);
            self.accepted.push((self.path.join(name), arrival.xml));
        }
    }

    /// After a failure: adds files, and replaces none, if something was accepted that must not wait.
    /// That is a new key for the link, or a revocation or further key set for a folder that is in use.
    pub(super) fn save_if_urgent(&mut self) -> Result<()> {
        self.accepted.retain(|(path, _)| !path.exists());
        match self.is_urgent {
            true => self.save(),
            false => Ok(()),
        }
    }

    /// Writes in the order of arrival, so that the folder can be loaded at every moment.
    pub(super) fn save(&self) -> Result<()> {
        fs::create_dir_all(self.path).map_err(cannot_write(self.path))?;
        for (path, xml) in &self.accepted {
            let write = || -> io::Result<()> {
                // It is hidden from loaders, and only its owner can read it.
                let mut draft = tempfile::Builder::new()
                    .prefix(".gktp-")
                    .tempfile_in(self.path)?;
                draft.write_all(xml)?;
                draft.as_file().sync_all()?;
                draft.persist(path)?;
                #[cfg(unix)]
                fs::File::open(self.path)?.sync_all()?;
                Ok(())
            };
            write().map_err(cannot_write(path))?;
        }
        Ok(())
    }
}

fn topics(response: &Response) -> BTreeSet<Topic> {
    let label = |uri: Option<&Uri>| uri.map_or(String::new(), Uri::to_string);
    let topic = |parts: &[&dyn ToString], is_key_set, is_revoked| Topic {
        name: Vec::from_iter(parts.iter().map(|it| it.to_string())).join("\n"),
        is_key_set,
        is_revoked,
    };
    let certificates = response.certificates.iter().map(|it| {
        let (name, gateway) = (label(it.cert_uri()), it.is_security_gateway());
        topic(
            &[it.kms(), &name, &it.fingerprint(), &gateway],
            false,
            it.validity().is_revoked(),
        )
    });
    let unreadable = response.unreadable.iter().map(|it| {
        topic(
            &[&label(it.kms.as_ref()), &label(it.cert_uri.as_ref())],
            false,
            it.revoked,
        )
    });
    let key_sets = response.key_sets.iter().map(|it| {
        // The RSK tells apart those of one period under two certificates that have no names.
        let rsk = hex::encode(Sha256::digest(it.rsk().expose().as_slice()));
        topic(
            &[it.user(), it.kms(), &it.period(), &rsk],
            true,
            it.validity().is_revoked(),
        )
    });
    certificates.chain(unreadable).chain(key_sets).collect()
}

/// A response replaces only one with the very same topics. So a certificate that a later cache leaves
/// out is not lost, nor a revocation. One that brings keys for the link is never replaced, as later
/// responses can be read only through it.
fn file_name(arrival: &Arrival, topics: &BTreeSet<Topic>, brings_link_keys: bool) -> String {
    let (kms, mut hash) = (arrival.kms.file_stem(), Sha256::new());
    for topic in topics {
        hash.update(&topic.name);
        hash.update([0, topic.is_revoked.into()]);
    }
    let stem = match (&arrival.request, arrival.response.key_sets.first()) {
        _ if brings_link_keys => {
            hash.update(&arrival.xml);
            format!("{kms}.link-keys")
        }
        (_, Some(first)) => format!("{}.{}", first.user().file_stem(), first.period()),
        (Request::Init, _) => format!("{kms}.init"),
        _ => format!("{kms}.cache"),
    };
    format!("{stem}.{}.xml", hex::encode(&hash.finalize()[..6]))
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> FetchError {
    |cause| FetchError::Write {
        path: path.into(),
        cause,
    }
}
