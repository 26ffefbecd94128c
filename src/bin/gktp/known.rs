//! The keys and identities that the user knows, beside the key sets.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use gktp::Uri;
use gktp::inspect::{EspKeys, Inspector, KnownKey};
use zeroize::Zeroizing;

use crate::error::{Context, Error, Result};
use crate::input::Input;

/// The largest file of identities or keys, in octets.
const MAX_LIST: usize = 64 << 20;
/// The largest esp_sa file.
const MAX_ESP_SA: usize = 1 << 20;

/// The flags of the commands that read captures.
#[derive(clap::Args)]
pub(crate) struct KnownArgs {
    /// A GMK that you know, in place of the recipient's key set: hex, or a file with one a line;
    /// repeats
    #[arg(long, value_name = "HEX|FILE")]
    gmk: Vec<String>,

    /// A client-server key that protects XML bodies and floor control: hex, or a file with one a
    /// line; repeats
    #[arg(long, value_name = "HEX|FILE")]
    csk: Vec<String>,

    /// The keys of the ESP in a capture, in the form of Wireshark's file esp_sa
    #[arg(long, value_name = "FILE")]
    esp_sa: Option<PathBuf>,

    /// An identity that a hidden UID or a GUK-ID may belong to; repeats
    #[arg(long, value_name = "URI")]
    identity: Vec<Uri>,

    /// A file of such identities, one a line; repeats
    #[arg(long, value_name = "FILE")]
    identities: Vec<PathBuf>,
}

impl KnownArgs {
    pub(crate) fn give_to<'a>(&self, inspector: Inspector<'a>) -> Result<Inspector<'a>> {
        let mut inspector = inspector.with_identities(self.identity.clone());
        if let Some(input) = self.esp_sa.as_ref().map(Input::new) {
            let octets = input.read(MAX_ESP_SA)?;
            let text = Zeroizing::new(gktp::text::decode(&octets).in_file(&input)?.into_owned());
            inspector = inspector.with_esp_keys(text.parse::<EspKeys>().in_file(&input)?);
        }
        for path in &self.identities {
            inspector =
                inspector.with_identities(Input::new(path).read_lines(MAX_LIST, "identity")?);
        }
        for (flag, values) in [("--gmk", &self.gmk), ("--csk", &self.csk)] {
            for value in values {
                inspector = inspector.with_known_keys(keys::<KnownKey>(flag, value)?);
            }
        }
        Ok(inspector)
    }
}

/// The key in `value`, or those in the file that it names. It is no value parser of clap's, whose
/// error would repeat the key.
pub(crate) fn keys<K: FromStr<Err: Display>>(flag: &str, value: &str) -> Result<Vec<K>> {
    match value.parse() {
        Ok(key) => Ok(vec![key]),
        Err(_) if value == "-" || Path::new(value).exists() => {
            Ok(Input::new(value).read_lines(MAX_LIST, "key")?)
        }
        Err(error) => Err(Error::usage(format_args!(
            "{flag} names no file, and {error}"
        ))),
    }
}
