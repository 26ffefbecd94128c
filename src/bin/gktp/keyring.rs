//! From `--keys` to a key ring.

use std::path::{Path, PathBuf};
use std::str::FromStr;

use gktp::Uri;
use gktp::kms::{
    Certificate, Conflict, Domain, KeyRing, KeySet, Response, ResponseError, Subject, TransportKey,
    XmlSignature,
};
use rayon::prelude::*;

use crate::error::{Context, Error, Result};
use crate::input::{self, Input};
use crate::terminal::{self, count};

/// The largest KMS response, in octets: some 200,000 key sets.
const MAX_RESPONSE: usize = 256 << 20;
/// The largest file in a folder that is tried as a response although it is not named `.xml`.
const MAX_STRAY: usize = 1 << 20;
/// The largest file of transport keys.
const MAX_TRANSPORT_KEYS: usize = 1 << 20;

/// The flags of every command that needs KMS keys.
#[derive(Clone, Debug, Default, clap::Args)]
pub(crate) struct KeyArgs {
    /// A KMS response with a certificate or private keys, or a folder of them; repeats
    #[arg(long, value_name = "PATH")]
    pub(crate) keys: Vec<PathBuf>,

    #[command(flatten)]
    transport: TransportArgs,

    /// The KMS of a domain or of one URI, whatever the certificates list; repeats
    #[arg(long, value_name = "DOMAIN=KMS")]
    kms_for: Vec<Assignment>,
}

#[derive(Clone, Debug, Default, clap::Args)]
pub(crate) struct TransportArgs {
    /// A file with the transport key that unwraps the keys in KMS responses; repeats
    #[arg(long, value_name = "FILE")]
    transport_key: Vec<PathBuf>,
}

/// A KMS response and the file that it came from.
pub(crate) struct KeyFile {
    pub(crate) input: Input,
    pub(crate) response: Response,
}

impl KeyFile {
    /// The certificates and key sets in it.
    pub(crate) fn subjects(&self) -> impl Iterator<Item = Subject> {
        let certificates = self.response.certificates().iter();
        let key_sets = self.response.key_sets().iter();
        (certificates.map(Certificate::subject)).chain(key_sets.map(KeySet::subject))
    }
}

impl KeyArgs {
    /// As if only `--keys path` were given.
    pub(crate) fn of(path: PathBuf) -> Self {
        Self {
            keys: vec![path],
            ..Self::default()
        }
    }

    /// The files and folders that the ring comes from.
    #[cfg(feature = "server")]
    pub(crate) fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.keys.iter().chain(&self.transport.transport_key)
    }

    /// The ring, which is empty without `--keys`.
    pub(crate) fn load(&self) -> Result<KeyRing> {
        let files = self.transport.read_responses(&self.keys)?;
        unchecked_signatures(&files).iter().for_each(terminal::note);
        let mut ring = gather(&files)?;
        for Assignment { served, kms } in self.kms_for.iter().cloned() {
            let unknown = |error| Error::usage(format_args!("--kms-for: {error}"));
            ring.certificate(&kms).map_err(unknown)?;
            match served {
                Served::Domain(domain) => ring.assign_domain(domain, kms),
                Served::User(user) => ring.assign_user(user, kms),
            }
        }
        Ok(ring)
    }
}

impl TransportArgs {
    /// The responses in `paths`, each of which must hold at least one.
    pub(crate) fn read_responses(&self, paths: &[PathBuf]) -> Result<Vec<KeyFile>> {
        let mut transport_keys = Vec::new();
        for path in &self.transport_key {
            transport_keys.extend(read_transport_keys(path)?);
        }
        let mut files = Vec::new();
        let mut wrapped = Vec::new();
        for path in paths {
            let before = files.len() + wrapped.len();
            let inputs = input::list(std::slice::from_ref(path))?;
            read_all(inputs, &transport_keys, &mut files, &mut wrapped)?;
            if files.len() + wrapped.len() == before {
                let path = path.display();
                return Err(Error::input(format_args!("{path} holds no KMS response")));
            }
        }
        // One response may deliver the transport key for another.
        let mut harvested = 0;
        while let Some((input, cause)) = wrapped.first() {
            let known = transport_keys.len();
            let delivered = files[harvested..]
                .iter()
                .map(|f| f.response.transport_keys());
            transport_keys.extend(delivered.flatten().cloned());
            harvested = files.len();
            if transport_keys.len() == known || input.is_stdin() {
                let error = Error::input(format_args!("{input}: {cause}"));
                return Err(error.with_hint("give the key in hex with --transport-key FILE"));
            }
            let inputs = wrapped.drain(..).map(|(input, _)| input).collect();
            read_all(inputs, &transport_keys, &mut files, &mut wrapped)?;
        }
        Ok(files)
    }
}

/// Sorts `inputs` into those that were read and those that wait for a transport key.
fn read_all(
    inputs: Vec<Input>,
    transport_keys: &[TransportKey],
    files: &mut Vec<KeyFile>,
    wrapped: &mut Vec<(Input, ResponseError)>,
) -> Result<()> {
    // A folder of keys may hold notes, captures or a transport key too.
    let is_stray = |input: &Input| !input.is_named() && !input.has_extension("xml");
    let parse = |input: &Input| {
        let limit = if is_stray(input) {
            MAX_STRAY
        } else {
            MAX_RESPONSE
        };
        Ok(Response::parse(&input.read(limit)?, transport_keys))
    };
    let results: Vec<Result<_>> = inputs.par_iter().map(parse).collect();
    let mut others = Vec::new();
    for (input, result) in inputs.into_iter().zip(results) {
        match result {
            Ok(Ok(response)) => files.push(KeyFile { input, response }),
            Ok(Err(cause @ ResponseError::Wrapped(_))) => wrapped.push((input, cause)),
            Ok(Err(ResponseError::NotKms(_))) if !input.is_named() => others.push(input),
            Ok(Err(ResponseError::NotXml(_))) | Err(_) if is_stray(&input) => {}
            Ok(Err(cause)) => return Err(cause).in_file(input),
            Err(error) => return Err(error),
        }
    }
    if let Some(first) = others.first() {
        let files = count(others.len(), "XML file");
        terminal::note(format_args!(
            "passed over {files} with no KMS response at the root, such as {first}"
        ));
    }
    Ok(())
}

/// Puts all on one ring. A conflict names both files.
pub(crate) fn gather(files: &[KeyFile]) -> Result<KeyRing> {
    let mut ring = KeyRing::default();
    for file in files {
        let explain = |conflict: Conflict| {
            let holds_it = |other: &&KeyFile| other.subjects().any(|s| &s == conflict.subject());
            let (first, second) = (
                &files.iter().find(holds_it).unwrap_or(file).input,
                &file.input,
            );
            Error::input(format_args!("{conflict}: in {first} and in {second}")).with_hint(
                "leave out the one that is not wanted; a KMS with new keys takes a new URI",
            )
        };
        ring.add_response(file.response.clone()).map_err(explain)?;
    }
    Ok(ring)
}

/// The sentence that keeps a signed response from passing for an authenticated one.
pub(crate) fn unchecked_signatures(files: &[KeyFile]) -> Option<String> {
    let is_unchecked = |file: &&KeyFile| file.response.signature() == XmlSignature::Unchecked;
    let signed = files.iter().filter(is_unchecked).count();
    let responses = count(signed, "KMS response");
    (signed > 0).then(|| format!("The XML signature of {responses} was not checked"))
}

/// The keys in a file, one a line.
pub(crate) fn read_transport_keys(path: &Path) -> Result<Vec<TransportKey>> {
    Input::new(path).read_lines(MAX_TRANSPORT_KEYS, "transport key")
}

#[derive(Clone, Debug)]
struct Assignment {
    served: Served,
    kms: Uri,
}

#[derive(Clone, Debug)]
enum Served {
    Domain(Domain),
    User(Uri),
}

impl FromStr for Assignment {
    type Err = Box<dyn std::error::Error + Send + Sync>;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (served, kms) = text
            .rsplit_once('=')
            .ok_or("expected DOMAIN=KMS or URI=KMS")?;
        let served = match served.contains([':', '@']) {
            true => Served::User(served.parse()?),
            false => Served::Domain(served.parse()?),
        };
        let kms = kms.parse()?;
        Ok(Self { served, kms })
    }
}
