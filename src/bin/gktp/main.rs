//! The `gktp` command: arguments in, a library call, output.

mod commands;
mod error;
mod keyring;
mod named_values;
mod output;
mod spelling;
mod store;
mod terminal;
mod time;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use gktp::crypto::Backend;
use gktp::input;

use crate::commands::Command;
use crate::error::{Error, Result};

/// Issue, decode and measure the group keys of 3GPP mission-critical radio.
#[derive(Parser)]
#[command(name = "gktp", version, max_term_width = 100, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
Start with `gktp demo`. `gktp COMMAND --help` lists a command's flags.

Environment:
  GKTP_BACKEND  portable, avx2 or ifma, in place of the fastest that this CPU has
  NO_COLOR      no colour, even on a terminal

Exit status:
  0  all is well
  1  the input is malformed, fails a check or holds no message
  2  wrong usage, or a file that cannot be read or written";

fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            error.report();
            error.exit().into()
        }
    }
}

fn run(cli: Cli) -> Result<()> {
    Backend::requested().map_err(Error::usage)?;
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
