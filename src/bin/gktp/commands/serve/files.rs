//! The files that a server reads at its start, and again when they change.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};

use gktp::kms::KeyRing;
use gktp::server::{CredentialError, Credentials, Tls, Token};
use walkdir::WalkDir;
use zeroize::Zeroizing;

use crate::error::{Context, Result};
use crate::input::Input;
use crate::keyring::KeyArgs;

/// The largest file of tokens or of PEM.
const MAX_FILE: usize = 1 << 20;

#[derive(clap::Args)]
pub(super) struct FileArgs {
    #[command(flatten)]
    pub(super) keys: KeyArgs,
    /// A file with the bearer token that callers must send; or with several, one a line
    #[arg(long, value_name = "FILE")]
    token_file: PathBuf,
    /// Serve HTTPS with this certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl FileArgs {
    pub(super) fn has_tls(&self) -> bool {
        self.tls_cert.is_some()
    }

    pub(super) fn credentials(&self, ring: KeyRing) -> Result<Credentials> {
        let file = Input::new(&self.token_file);
        let tokens: Vec<Token> = file.read_lines(MAX_FILE, "token")?;
        if tokens.iter().any(Token::is_short) {
            log::warn!("{file} has a token short enough to guess; use `openssl rand -hex 32`");
        }
        let credentials = Credentials::new(ring, tokens);
        let (Some(chain), Some(key)) = (&self.tls_cert, &self.tls_key) else {
            return Ok(credentials);
        };
        let tls = match Tls::from_pem(&read_text(chain)?, &read_text(key)?) {
            result @ Err(CredentialError::NoCertificate) => result.in_file(chain.display()),
            result => result.in_file(key.display()),
        };
        Ok(credentials.with_tls(tls?))
    }

    /// A number that changes when one of the files does, or one appears or goes.
    pub(super) fn stamp(&self) -> u64 {
        let paths = (self.keys.paths().chain([&self.token_file]))
            .chain(&self.tls_cert)
            .chain(&self.tls_key);
        let walk = |path| WalkDir::new(path).follow_links(true).sort_by_file_name();
        let mut stamp = DefaultHasher::new();
        for entry in paths.flat_map(walk).flatten() {
            // In a folder only KMS responses count, because a log or the store may lie there too.
            if entry.depth() == 0 || Input::new(entry.path()).has_extension("xml") {
                let file = fs::metadata(entry.path())
                    .ok()
                    .filter(fs::Metadata::is_file);
                let state = file.map(|file| (file.len(), file.modified().ok()));
                (entry.path(), state).hash(&mut stamp);
            }
        }
        stamp.finish()
    }
}

fn read_text(path: &Path) -> Result<Zeroizing<String>> {
    let octets = Input::new(path).read(MAX_FILE)?;
    let text = gktp::text::decode(&octets).in_file(path.display())?;
    Ok(Zeroizing::new(text.into_owned()))
}
