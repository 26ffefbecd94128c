//! `gktp store`: what concerns a store as a whole.

mod gms;
mod policy;

use std::path::PathBuf;

use gktp::gms::Store;

use crate::change::ChangeArgs;
use crate::error::{Error, Result};
use crate::output;
use crate::store::StoreArgs;
use crate::terminal::{Safe, Stdout};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Show or set the rules for the life of keys
    Policy(policy::Args),
    /// Show the store's GMS and each domain's KMS, or give the store to another GMS
    Gms(gms::Args),
    /// Announce successors for the keys that will soon expire
    Renew(ChangeArgs),
    /// Read the whole store and open every key, to find damage
    Check(StoreArgs),
    /// Copy the store, even while it is in use; its key is not copied
    Backup {
        /// A new file for the copy
        file: PathBuf,
        #[command(flatten)]
        store: StoreArgs,
    },
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut out = Stdout::new();
    match args.command {
        Command::Policy(args) => policy::run(&args, &mut out)?,
        Command::Gms(args) => gms::run(&args, &mut out)?,
        Command::Renew(change) => change.apply(Store::renew)?,
        Command::Check(store) => {
            store.check(store.open()?.check())?;
            writeln!(out, "The store is sound, and every key opens")?;
        }
        Command::Backup { file, .. } if file.exists() => {
            return Err(Error::usage(format_args!(
                "{} exists; a backup replaces nothing",
                file.display()
            )));
        }
        Command::Backup { file, store } => {
            let folder = output::folder_of(&file);
            (folder.metadata()).map_err(|cause| Error::file("write to", folder, cause))?;
            store.check(store.open()?.back_up(&file))?;
            writeln!(out, "Copied the store to {}", Safe(file.display()))?;
        }
    }
    out.finish()
}
