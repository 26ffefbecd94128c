//! `gktp completions`: a script that teaches a shell the commands and flags.

use std::io::Write;

use clap_complete::Shell;

use crate::error::{Error, Result};
use crate::terminal::Stdout;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The shell to write the script for
    shell: Shell,
}

const EXAMPLES: &str = "\
Examples:
  source <(gktp completions bash)
  gktp completions fish > ~/.config/fish/completions/gktp.fish";

pub(crate) fn run(args: Args, mut command: clap::Command) -> Result<()> {
    // The generator panics if a write fails, as one to a closed pipe does.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "gktp", &mut script);
    let mut out = Stdout::new();
    out.write_all(&script).map_err(Error::stdout)?;
    out.finish()
}
