//! Flags that come from `GKTP_*` variables or from `gktp.toml`.
//!
//! They are put into the command line before it is parsed. So each subcommand that has such a flag
//! takes its setting, and the rules between flags hold for settings too.

mod file;
mod flags;
mod setting;

pub(crate) use flags::{NO_CONFIG, NO_STORE, add_to, exist};
