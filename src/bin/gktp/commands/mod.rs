//! The subcommands, one file each.

mod keys;
mod kms;

use crate::error::Result;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Run a KMS for the lab: make its secrets, and provision users with keys
    Kms(kms::Args),
    /// List and check the certificates and key sets in KMS responses
    Keys(keys::Args),
}

impl Command {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Kms(args) => kms::run(args),
            Self::Keys(args) => keys::run(args),
        }
    }
}
