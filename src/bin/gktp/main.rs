//! The `gktp` command: arguments in, a library call, output.

mod commands;
mod error;
mod input;
mod keyring;
mod output;
mod store;
mod terminal;
mod time;

use std::process::ExitCode;

use clap::Parser;
use gktp::crypto::Backend;

use crate::commands::Command;
use crate::error::{Error, Result};

/// Issue, decode and measure the group keys of 3GPP mission-critical radio.
#[derive(Parser)]
#[command(name = "gktp", version, max_term_width = 100, after_help = EXIT_STATUS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXIT_STATUS: &str = "\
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
    cli.command.run()
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_arguments_are_consistent() {
        super::Cli::command().debug_assert();
    }
}
