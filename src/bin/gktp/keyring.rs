//! From `--keys` to a key ring.

use std::path::PathBuf;
use std::str::FromStr;

use gktp::Uri;
use gktp::kms::{
    Domain, IntegrityKey, KeyRing, LinkKeys, LoadError, LoadWarning, ResponseError, TransportKey,
};
use gktp::payload::Dialect;

use crate::error::{Error, Result};
use crate::terminal;

/// The flags of every command that needs KMS keys.
#[derive(Clone, Debug, Default, clap::Args)]
pub(crate) struct KeyArgs {
    /// A KMS response with a certificate or private keys, or a folder of them; repeats
    #[arg(long, value_name = "PATH")]
    pub(crate) keys: Vec<PathBuf>,

    #[command(flatten)]
    pub(crate) link: LinkArgs,

    /// The KMS of a domain or of one URI, whatever the certificates list; repeats
    #[arg(long, value_name = "DOMAIN=KMS")]
    kms_for: Vec<Assignment>,
}

#[derive(Clone, Debug, Default, clap::Args)]
pub(crate) struct LinkArgs {
    /// A file with the transport key that unwraps the keys in KMS responses; repeats
    #[arg(long, value_name = "FILE")]
    transport_key: Vec<PathBuf>,

    /// A file with the integrity key, with which every KMS response must then be signed; repeats
    #[arg(long, value_name = "FILE")]
    integrity_key: Vec<PathBuf>,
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
        (self.keys.iter().chain(&self.link.transport_key)).chain(&self.link.integrity_key)
    }

    /// The ring, which is empty without `--keys`.
    pub(crate) fn load(&self) -> Result<KeyRing> {
        self.load_with(|unknown| Err(Error::usage(unknown)))
    }

    /// As [`load`](Self::load), but a partner's lost certificate holds up only that partner's users.
    pub(crate) fn load_for_issuing(&self) -> Result<KeyRing> {
        self.load_with(|unknown| {
            terminal::warn(unknown);
            Ok(())
        })
    }

    /// `on_unknown` hears of each `--kms-for` that names a KMS without a certificate.
    fn load_with(&self, on_unknown: impl Fn(String) -> Result<()>) -> Result<KeyRing> {
        let (mut ring, warnings) = KeyRing::load_with(&self.keys, &self.link.read()?)?;
        warnings.iter().for_each(report);
        for Assignment { served, kms } in self.kms_for.iter().cloned() {
            if let Err(error) = ring.certificate(&kms) {
                on_unknown(format!("--kms-for: {error}"))?;
            }
            match served {
                Served::Domain(domain) => ring.assign_domain(domain, kms),
                Served::User(user) => ring.assign_user(user, kms),
            }
        }
        Ok(ring)
    }
}

impl LinkArgs {
    pub(crate) fn has_transport_key(&self) -> bool {
        !self.transport_key.is_empty()
    }

    pub(crate) fn read(&self) -> Result<LinkKeys> {
        let mut keys = LinkKeys::default();
        for path in &self.transport_key {
            keys = keys.with_transport_keys(TransportKey::read_file(path)?);
        }
        for path in &self.integrity_key {
            keys = keys.with_integrity_keys(IntegrityKey::read_file(path)?);
        }
        Ok(keys)
    }
}

pub(crate) fn report(warning: &LoadWarning) {
    match warning {
        LoadWarning::UnusableCertificate { .. } => terminal::warn(warning),
        _ => terminal::note(warning),
    }
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        let hint = match error {
            LoadError::File(cause) => return cause.into(),
            LoadError::Response {
                cause: ResponseError::Wrapped(_),
                ..
            } => "give the key in hex with --transport-key FILE",
            LoadError::Response {
                cause: ResponseError::Signature(_),
                ..
            } => {
                "every response must be signed with a key of --integrity-key; keep old keys there too"
            }
            LoadError::Conflict { .. } => {
                "leave out the one that is not wanted; a certificate with new keys takes a new CertUri"
            }
            _ => return Self::input(error),
        };
        Self::input(error).with_hint(hint)
    }
}

/// A value of `--kms-for`.
#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    served: Served,
    kms: Uri,
}

/// Whom a flag assigns something to.
#[derive(Clone, Debug)]
pub(crate) enum Served {
    Domain(Domain),
    User(Uri),
}

impl FromStr for Assignment {
    type Err = Box<dyn std::error::Error + Send + Sync>;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (served, kms) = text
            .rsplit_once('=')
            .ok_or("expected DOMAIN=KMS or URI=KMS")?;
        let (served, kms) = (served.parse()?, kms.parse()?);
        Ok(Self { served, kms })
    }
}

impl FromStr for Served {
    type Err = Box<dyn std::error::Error + Send + Sync>;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(match text.contains([':', '@']) {
            true => Self::User(text.parse()?),
            false => Self::Domain(text.parse()?),
        })
    }
}

/// Reads a value of `--dialect-for`.
pub(crate) fn dialect_for(
    text: &str,
) -> Result<(Served, Option<Dialect>), Box<dyn std::error::Error + Send + Sync>> {
    let (served, name) = text
        .rsplit_once('=')
        .ok_or("expected DOMAIN=NAME or URI=NAME")?;
    Ok((served.parse()?, Dialect::or_standard(name)?))
}
