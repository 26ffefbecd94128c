//! `gktp kms`: a KMS in a folder.

pub(super) mod folder;
mod init;
mod provision;

use crate::error::Result;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make a KMS's master secrets and certificate
    Init(init::Args),
    /// Write users' private keys and the certificate, as KMS responses
    Provision(provision::Args),
}

pub(crate) fn run(args: Args) -> Result<()> {
    match args.command {
        Command::Init(args) => init::run(args),
        Command::Provision(args) => provision::run(args),
    }
}
