//! `gktp kms`: the client of a KMS, and a KMS in a folder.

mod fetch;
pub(super) mod folder;
mod init;
mod provision;
#[cfg(feature = "server")]
mod serve;

use crate::error::Result;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Get a user's keys and the certificates from a KMS
    Fetch(Box<fetch::Args>),
    /// Make a KMS's master secrets and certificate
    Init(init::Args),
    /// Write users' private keys and the certificate, as KMS responses
    Provision(provision::Args),
    /// Answer clients' requests for keys over HTTP
    #[cfg(feature = "server")]
    Serve(serve::Args),
}

#[cfg(feature = "server")]
impl Args {
    pub(crate) fn is_service(&self) -> bool {
        matches!(self.command, Command::Serve(_))
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    match args.command {
        Command::Fetch(args) => fetch::run(*args),
        Command::Init(args) => init::run(args),
        Command::Provision(args) => provision::run(args),
        #[cfg(feature = "server")]
        Command::Serve(args) => serve::run(args),
    }
}
