//! The files that a server reads at its start, and again when they change.

use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use gktp::kms::KeyRing;
use gktp::server::{Credentials, Token};
use walkdir::WalkDir;

use crate::error::Result;
use crate::input::Input;
use crate::keyring::KeyArgs;
use crate::service::{self, MAX_FILE, TlsArgs};

#[derive(clap::Args)]
pub(super) struct FileArgs {
    #[command(flatten)]
    pub(super) keys: KeyArgs,
    /// A file with the bearer token that callers must send; or with several, one a line
    #[arg(long, value_name = "FILE")]
    token_file: PathBuf,
    #[command(flatten)]
    pub(super) tls: TlsArgs,
}

impl FileArgs {
    pub(super) fn credentials(&self, ring: KeyRing) -> Result<Credentials> {
        let file = Input::new(&self.token_file);
        let tokens: Vec<Token> = file.read_lines(MAX_FILE, "token")?;
        service::warn_of_short(&file, &tokens);
        let credentials = Credentials::new(ring, tokens);
        Ok((self.tls.read()?.into_iter()).fold(credentials, Credentials::with_tls))
    }

    /// A number that changes when one of the files does, or one appears or goes.
    pub(super) fn stamp(&self) -> u64 {
        let paths = (self.keys.paths().chain([&self.token_file])).chain(self.tls.paths());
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
