//! `gktp encode`: from the JSON of `gktp decode` to messages, edited or not.

use std::io::Write;
use std::path::PathBuf;

use base64::prelude::{BASE64_STANDARD, Engine};
use gktp::inspect::rebuild;
use zeroize::Zeroizing;

use crate::error::{Context, Error, Result};
use crate::input::Input;
use crate::keyring::KeyArgs;
use crate::terminal::{self, Stdout};

/// The largest input, in octets: some 50,000 messages.
const MAX_JSON: usize = 256 << 20;

#[derive(clap::Args)]
#[command(after_help = EDITING)]
pub(crate) struct Args {
    /// What `gktp decode --json` wrote; - for standard input
    #[arg(value_name = "FILE", default_value = "-")]
    path: PathBuf,

    #[command(flatten)]
    keys: KeyArgs,

    /// How to write the messages; hex and base64 take a line each
    #[arg(long, value_enum, default_value_t = Format::Hex)]
    format: Format,
}

const EDITING: &str = "\
Edit anything in `message`, or csb_id, timestamp, initiator, responder or key. With --keys, what
depends on the edit is encapsulated, protected and signed anew; a field that you edited yourself
stays as it is. Without --keys, `message` is written as it stands.";

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Hex,
    Base64,
    Binary,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (ring, input) = (args.keys.load()?, Input::new(args.path));
    let json = Zeroizing::new(
        gktp::text::decode(&input.read(MAX_JSON)?)
            .in_file(&input)?
            .into_owned(),
    );
    let messages = rebuild(&json, &ring, &mut rand::rng()).in_file(&input)?;
    if messages.is_empty() {
        return Err(Error::input(format_args!("{input} holds no message")));
    }

    let mut out = Stdout::new();
    for (message, number) in messages.iter().zip(1..) {
        let (octets, renewed) = (&message.octets, message.renewed.join(", "));
        if let Some(warning) = message.warning {
            terminal::warn(format_args!("record {number}: {warning}"));
        } else if !renewed.is_empty() {
            terminal::note(format_args!("record {number}: made anew: {renewed}"));
        }
        match args.format {
            Format::Hex => writeln!(out, "{}", hex::encode(octets))?,
            Format::Base64 => writeln!(out, "{}", BASE64_STANDARD.encode(octets))?,
            Format::Binary => out.write_all(octets).map_err(Error::stdout)?,
        }
    }
    out.finish()
}
