//! Files and folders of KMS responses: the only part of this module that reads the disk.

use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::{
    Certificate, Conflict, IntegrityKey, KeyRing, KeySet, LinkKeys, Response, ResponseError,
    Subject, TransportKey, XmlSignature,
};
use crate::base::input::{self, FileError, Input};
use crate::{Uri, XmlError};

/// The largest KMS response, in octets: some 200,000 key sets.
const MAX_RESPONSE: usize = 256 << 20;
/// The largest file in a folder that is tried as a response although it is not named `.xml`.
const MAX_STRAY: usize = 1 << 20;
/// The largest file of transport keys or integrity keys.
const MAX_LINK_KEYS: usize = 1 << 20;

impl KeyRing {
    /// The keys in files and folders of KMS responses, which [`KeyFiles::read`] describes, and what
    /// their owner should be told.
    ///
    /// ```
    /// let (ring, warnings) = gktp::kms::KeyRing::load(&["test-vectors/edge/keys"], &[])?;
    /// assert_eq!((ring.certificates().count(), warnings.len()), (2, 0));
    /// # Ok::<(), gktp::kms::LoadError>(())
    /// ```
    pub fn load(
        paths: &[impl AsRef<Path>],
        transport_keys: &[TransportKey],
    ) -> Result<(Self, Vec<LoadWarning>), LoadError> {
        KeyFiles::read(paths, transport_keys).map(|files| (files.ring, files.warnings))
    }

    /// As [`load`](Self::load). If `keys` has an integrity key, every response must be signed.
    pub fn load_with(
        paths: &[impl AsRef<Path>],
        keys: &LinkKeys,
    ) -> Result<(Self, Vec<LoadWarning>), LoadError> {
        KeyFiles::read_with(paths, keys).map(|files| (files.ring, files.warnings))
    }
}

impl TransportKey {
    /// The keys in a file, one a line. Blank lines and those that begin with `#` are skipped.
    pub fn read_file(path: impl AsRef<Path>) -> Result<Vec<Self>, FileError> {
        Input::new(path.as_ref()).read_lines(MAX_LINK_KEYS, "transport key")
    }
}

impl IntegrityKey {
    /// The keys in a file of the same form as [one of transport keys](TransportKey::read_file).
    pub fn read_file(path: impl AsRef<Path>) -> Result<Vec<Self>, FileError> {
        Input::new(path.as_ref()).read_lines(MAX_LINK_KEYS, "integrity key")
    }
}

/// A [`KeyRing`] that knows which file each of its keys came from.
#[derive(Debug)]
pub struct KeyFiles {
    pub(super) files: Vec<KeyFile>,
    ring: KeyRing,
    warnings: Vec<LoadWarning>,
}

/// A KMS response and the file that it came from.
#[derive(Clone, Debug)]
pub(super) struct KeyFile {
    pub(super) input: Input,
    pub(super) response: Response,
}

impl KeyFiles {
    /// Reads the responses in `paths`, each of which must hold at least one.
    ///
    /// A folder stands for the files in and below it, and `-` for standard input. In a folder,
    /// hidden files and those that are no KMS response are passed over, but a broken `.xml` file
    /// is an error. Wrapped keys are unwrapped with `transport_keys`, or with one that another
    /// response delivers.
    pub fn read(
        paths: &[impl AsRef<Path>],
        transport_keys: &[TransportKey],
    ) -> Result<Self, LoadError> {
        let keys = LinkKeys::default().with_transport_keys(transport_keys.iter().cloned());
        Self::read_with(paths, &keys)
    }

    /// As [`read`](Self::read). If `keys` has an integrity key, every response must be signed with
    /// one, or with one that such a response delivers.
    pub fn read_with(paths: &[impl AsRef<Path>], keys: &LinkKeys) -> Result<Self, LoadError> {
        let mut loader = Loader::new(keys);
        for path in paths {
            let path = path.as_ref();
            if loader.read_path(path)? == 0 {
                return Err(LoadError::NoResponse(path.into()));
            }
        }
        loader.read_waiting()?;
        Self::of(loader.files, loader.warnings)
    }

    /// Fails if the files do not go together.
    pub(super) fn of(
        files: Vec<KeyFile>,
        mut warnings: Vec<LoadWarning>,
    ) -> Result<Self, LoadError> {
        let is_unchecked = |file: &&KeyFile| file.response.signature() == XmlSignature::Unchecked;
        if let count @ 1.. = files.iter().filter(is_unchecked).count() {
            warnings.push(LoadWarning::UncheckedSignatures { count });
        }
        let ring = gather(&files)?;
        warnings.extend(passed_over(&files, &ring)?);
        Ok(Self {
            ring,
            files,
            warnings,
        })
    }

    /// All the keys.
    pub fn ring(&self) -> &KeyRing {
        &self.ring
    }

    /// What the owner of the files should be told.
    pub fn warnings(&self) -> &[LoadWarning] {
        &self.warnings
    }
}

impl KeyFile {
    /// The certificates and key sets in it.
    fn subjects(&self) -> impl Iterator<Item = Subject> {
        let certificates = self.response.certificates().iter();
        let key_sets = self.response.key_sets().iter();
        (certificates.map(Certificate::subject)).chain(key_sets.map(KeySet::subject))
    }
}

#[derive(Default)]
pub(super) struct Loader {
    /// Those that were given, and before them those that the files deliver, newest first.
    pub(super) keys: LinkKeys,
    pub(super) files: Vec<KeyFile>,
    /// The files that wait for a transport key or an integrity key.
    waiting: Vec<(Input, ResponseError)>,
    warnings: Vec<LoadWarning>,
}

impl Loader {
    pub(super) fn new(keys: &LinkKeys) -> Self {
        Self {
            keys: keys.clone(),
            ..Self::default()
        }
    }

    /// Returns how many files in `path` are responses.
    pub(super) fn read_path(&mut self, path: &Path) -> Result<usize, LoadError> {
        let before = self.files.len() + self.waiting.len();
        self.read(input::list(&[path.into()])?)?;
        Ok(self.files.len() + self.waiting.len() - before)
    }

    /// Tries the waiting files again for as long as the others deliver new keys.
    pub(super) fn read_waiting(&mut self) -> Result<(), LoadError> {
        let mut harvested = 0;
        loop {
            let new = self.files[harvested..].iter().map(|file| &file.response);
            let mut new = Vec::from_iter(new.filter(|it| !it.delivered.is_empty()));
            new.sort_by_key(|it| it.envelopes.last().and_then(|it| it.time));
            let has_learnt =
                (new.iter()).fold(false, |any, it| self.keys.follow(&it.delivered) | any);
            harvested = self.files.len();
            match self.waiting.first() {
                None => return Ok(()),
                Some((input, cause)) if !has_learnt || input.is_stdin() => {
                    return Err(refused(input, cause.clone()));
                }
                Some(_) => {}
            }
            let inputs = self.waiting.drain(..).map(|(input, _)| input).collect();
            self.read(inputs)?;
        }
    }

    fn read(&mut self, inputs: Vec<Input>) -> Result<(), LoadError> {
        // A folder of keys may hold notes, captures or a transport key too.
        let is_stray = |input: &Input| !input.is_named() && !input.has_extension("xml");
        let parse = |input: &Input| {
            let limit = match is_stray(input) {
                true => MAX_STRAY,
                false => MAX_RESPONSE,
            };
            let xml = input.read(limit)?;
            Ok(Response::parse_among_others(&xml, &self.keys))
        };
        let results: Vec<Result<_, FileError>> = inputs.par_iter().map(parse).collect();
        let mut others = Vec::new();
        for (input, result) in inputs.into_iter().zip(results) {
            match result {
                Ok(Ok(response)) => self.files.push(KeyFile { input, response }),
                Ok(Err(cause @ (ResponseError::Wrapped(_) | ResponseError::Signature(_)))) => {
                    self.waiting.push((input, cause))
                }
                // A signed response could be put out of sight inside another element.
                Ok(Err(ResponseError::NotKms(_)))
                    if !input.is_named() && !self.keys.demands_signature =>
                {
                    others.push(input)
                }
                Ok(Err(ResponseError::NotXml(_))) | Err(_) if is_stray(&input) => {}
                Ok(Err(cause)) => return Err(refused(&input, cause)),
                Err(error) => return Err(error.into()),
            }
        }
        if let Some(first) = others.first() {
            let (first, count) = (first.path().into(), others.len());
            self.warnings.push(LoadWarning::OtherXml { first, count });
        }
        Ok(())
    }
}

/// Puts all on one ring. A conflict names both files.
fn gather(files: &[KeyFile]) -> Result<KeyRing, LoadError> {
    let mut ring = KeyRing::default();
    let responses = Vec::from_iter(files.iter().map(|file| &file.response));
    ring.add_responses(&responses)
        .map_err(|(index, conflict)| {
            let holds_it = |&other: &usize| {
                other != index && files[other].subjects().any(|it| &it == conflict.subject())
            };
            let other = (0..files.len()).find(holds_it).unwrap_or(index);
            LoadError::Conflict {
                first: files[other.min(index)].input.path().into(),
                second: files[other.max(index)].input.path().into(),
                conflict: conflict.into(),
            }
        })?;
    Ok(ring)
}

/// A warning for each certificate that cannot be used. It is an error if there is no other
/// certificate at all, or none for key sets that were given.
fn passed_over(files: &[KeyFile], ring: &KeyRing) -> Result<Vec<LoadWarning>, LoadError> {
    let is_needed =
        |kms| ring.hosts_keyed_by(kms).next().is_some() && ring.certificate(kms).is_err();
    let mut warnings = Vec::new();
    for KeyFile { input, response } in files {
        for unreadable in &response.unreadable {
            let cause = unreadable.cause.clone();
            if ring.certificates().next().is_none() || unreadable.kms.iter().any(is_needed) {
                return Err(refused(input, cause.into()));
            }
            warnings.push(LoadWarning::UnusableCertificate {
                file: input.path().into(),
                kms: unreadable.kms.clone(),
                cause,
            });
        }
    }
    Ok(warnings)
}

fn refused(input: &Input, cause: ResponseError) -> LoadError {
    let file = input.path().into();
    LoadError::Response { file, cause }
}

/// Why files of keys could not be loaded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// A file or folder cannot be read, or a file is too large.
    #[error(transparent)]
    File(#[from] FileError),
    /// A file is no sound KMS response.
    #[error("{}: {cause}", Input::new(file))]
    #[non_exhaustive]
    Response {
        /// The file.
        file: PathBuf,
        /// What is wrong with it.
        cause: ResponseError,
    },
    /// This folder holds no KMS response.
    #[error("{} holds no KMS response", .0.display())]
    NoResponse(PathBuf),
    /// Two files give different keys for the same thing.
    #[error("{conflict}: in {} and in {}", Input::new(first), Input::new(second))]
    #[non_exhaustive]
    Conflict {
        /// What they disagree on.
        conflict: Box<Conflict>,
        /// The file that was read first.
        first: PathBuf,
        /// The other.
        second: PathBuf,
    },
}

/// What the owner of files of keys should know, though they were loaded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LoadWarning {
    /// A folder holds XML of another kind, which may be a response inside an envelope.
    #[error(
        "passed over {count} XML file{} with no KMS response at the root, such as {}",
        plural(*count),
        first.display()
    )]
    #[non_exhaustive]
    OtherXml {
        /// The first such file.
        first: PathBuf,
        /// How many there are.
        count: usize,
    },
    /// Responses are signed, and must not pass for authenticated ones.
    #[error("The XML signature of {count} KMS response{} was not checked", plural(*count))]
    #[non_exhaustive]
    UncheckedSignatures {
        /// How many are signed.
        count: usize,
    },
    /// A certificate cannot be read, or is for another parameter set or form of UID.
    #[error(
        "{}: passed over a certificate of {}: {cause}",
        Input::new(file),
        kms.as_ref().map_or("an unnamed KMS", Uri::as_str)
    )]
    #[non_exhaustive]
    UnusableCertificate {
        /// The file.
        file: PathBuf,
        /// Its KMS, if that can be read.
        kms: Option<Uri>,
        /// What is wrong with it.
        cause: XmlError,
    },
}

fn plural(count: usize) -> &'static str {
    if count == 1 { "" } else { "s" }
}
