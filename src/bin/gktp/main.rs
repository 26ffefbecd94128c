//! The `gktp` command: arguments in, a library call, output.

mod change;
mod commands;
mod error;
mod interrupt;
mod keyring;
mod kms_client;
mod known;
mod layout;
mod named_values;
mod output;
#[cfg(feature = "server")]
mod service;
mod settings;
mod spelling;
mod store;
mod terminal;
mod threads;
mod time;
mod wildcard;
mod wrap;

use std::process::ExitCode;

use clap::{Arg, ArgAction, CommandFactory, Parser};
use gktp::crypto::Backend;
use gktp::input;

use crate::commands::Command;
use crate::error::{Error, Result};

/// Issue, decode and measure the group keys of 3GPP mission-critical radio.
#[derive(Parser)]
#[command(name = "gktp", version, max_term_width = 80, after_help = AFTER_HELP)]
#[command(arg = Arg::new(settings::NO_CONFIG)
    .long(settings::NO_CONFIG)
    .action(ArgAction::SetTrue)
    .global(true)
    .help("Take no flag from GKTP_* variables or gktp.toml"))]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
Start with `gktp demo`. `gktp COMMAND --help` lists a command's flags.

Settings:
  --keys, --transport-key, --integrity-key, --kms-for, --dialect-for, --gms, --store and --store-key
  need not be typed. They come from GKTP_KEYS, GKTP_TRANSPORT_KEY and so on, or else from gktp.toml
  in the current folder.

Environment:
  GKTP_CONFIG   the file of settings, in place of gktp.toml
  GKTP_BACKEND  portable, avx2 or ifma, in place of the fastest that this CPU has
  NO_COLOR      no colour, even on a terminal

Exit status:
  0  all is well
  1  the input is malformed, fails a check or holds no message; or a member cannot be served
  2  wrong usage, or a file that cannot be read or written";

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            error.report();
            error.exit().into()
        }
    }
}

fn run() -> Result<()> {
    let mut words: Vec<_> = std::env::args_os().collect();
    wildcard::repeat_keys_flag(&mut words);
    settings::add_to(&mut words, &Cli::command())?;
    let cli = Cli::parse_from(words);
    Backend::requested().map_err(Error::usage)?;
    match cli.command {
        // A service does its arithmetic on other threads than this one.
        #[cfg(feature = "server")]
        Command::Serve(_) => threads::start_pool()?,
        #[cfg(feature = "server")]
        Command::Kms(ref args) if args.is_service() => threads::start_pool()?,
        _ => threads::start_pool_or_work_alone()?,
    }
    cli.command.run(Cli::command)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_arguments_are_consistent() {
        super::Cli::command().debug_assert();
    }
}
