//! `gktp man`: manual pages, from the same definition as `--help`.

use std::path::{Path, PathBuf};

use clap_mangen::Man;

use crate::error::{Error, Result};
use crate::output::{self, Access};
use crate::terminal::Stdout;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// Write gktp.1 and a page for each command to this folder [default: print gktp.1]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

const EXAMPLES: &str = "\
Examples:
  gktp man | man -l -
  gktp man --out ~/.local/share/man/man1";

pub(crate) fn run(args: Args, command: clap::Command) -> Result<()> {
    let mut command = command.disable_help_subcommand(true);
    // Gives each subcommand its full name.
    command.build();
    if let Some(folder) = args.out {
        output::create_dir(&folder)?;
        return write_pages(&command, &folder);
    }
    let mut out = Stdout::new();
    page(&command).render(&mut out).map_err(Error::stdout)?;
    out.finish()
}

fn write_pages(command: &clap::Command, folder: &Path) -> Result<()> {
    let (page, mut text) = (page(command), Vec::new());
    page.render(&mut text).expect("a vector takes any text");
    output::write(&folder.join(page.get_filename()), &text, Access::Public)?;
    (command.get_subcommands()).try_for_each(|command| write_pages(command, folder))
}

fn page(command: &clap::Command) -> Man {
    Man::new(command.clone()).source(concat!("gktp ", env!("CARGO_PKG_VERSION")))
}
