//! The settings, and what one source gives for them.

use std::collections::BTreeMap;
use std::env;
use std::ffi::{OsStr, OsString};
use std::path::Path;

use gktp::Uri;

use crate::error::{Error, Result};
use crate::keyring::{Assignment, dialect_for};
use crate::store::as_url;

/// A flag that need not be typed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Setting {
    Keys,
    TransportKey,
    IntegrityKey,
    KmsFor,
    Gms,
    Store,
    StoreKey,
    DialectFor,
}

impl Setting {
    /// Each comes after the one that it depends on.
    pub(super) const ALL: [Self; 8] = [
        Self::Keys,
        Self::TransportKey,
        Self::IntegrityKey,
        Self::KmsFor,
        Self::Gms,
        Self::Store,
        Self::StoreKey,
        Self::DialectFor,
    ];

    /// Its name as a flag, and in the file.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Keys => "keys",
            Self::TransportKey => "transport-key",
            Self::IntegrityKey => "integrity-key",
            Self::KmsFor => "kms-for",
            Self::Gms => "gms",
            Self::Store => "store",
            Self::StoreKey => "store-key",
            Self::DialectFor => "dialect-for",
        }
    }

    pub(super) fn variable(self) -> String {
        format!("GKTP_{}", self.name().to_uppercase().replace('-', "_"))
    }

    pub(super) fn repeats(self) -> bool {
        matches!(self, Self::Keys | Self::KmsFor | Self::DialectFor) || self.is_link_key()
    }

    pub(super) fn is_link_key(self) -> bool {
        matches!(self, Self::TransportKey | Self::IntegrityKey)
    }

    /// The flag's value for `text`, with a path counted from `folder`. The error never quotes the
    /// text, which may hold a password.
    pub(super) fn value(self, text: &OsStr, folder: &Path) -> Result<OsString, String> {
        let as_text = || text.to_str().ok_or("it is not Unicode");
        match self {
            _ if text.is_empty() => return Err("it is empty".into()),
            Self::Gms => drop(as_text()?.parse::<Uri>().map_err(|e| e.to_string())?),
            Self::KmsFor => drop(
                as_text()?
                    .parse::<Assignment>()
                    .map_err(|e| e.to_string())?,
            ),
            Self::DialectFor => drop(dialect_for(as_text()?).map_err(|e| e.to_string())?),
            Self::Store if as_url(text.as_ref()).is_some() => {}
            _ => {
                // No shell has been here to expand it.
                let in_home = Path::new(text).strip_prefix("~").ok();
                let in_home = in_home.and_then(|rest| Some(env::home_dir()?.join(rest)));
                return Ok(in_home.unwrap_or_else(|| folder.join(text)).into());
            }
        }
        Ok(text.into())
    }

    /// The values in its variable.
    fn split(self, text: OsString) -> Vec<OsString> {
        match (self, text.to_str()) {
            (Self::KmsFor | Self::DialectFor, Some(text)) => {
                text.split_whitespace().map(Into::into).collect()
            }
            _ if self.repeats() => env::split_paths(&text).map(Into::into).collect(),
            _ => vec![text],
        }
    }
}

/// The values that one source gives. No list in it is empty.
pub(super) type Values = BTreeMap<Setting, Vec<OsString>>;

/// What the variables give. An empty one counts as unset.
pub(super) fn from_variables() -> Result<Values> {
    let mut values = Values::new();
    for setting in Setting::ALL {
        let name = setting.variable();
        let text = env::var_os(&name).unwrap_or_default();
        // A file of variables that was saved on Windows leaves a carriage return on each.
        let trimmed = text.to_str().map(|text| text.trim().into());
        let texts = setting.split(trimmed.unwrap_or(text));
        for text in texts.iter().filter(|text| !text.is_empty()) {
            let value = setting.value(text, Path::new(""));
            let value = value.map_err(|cause| Error::usage(format_args!("{name}: {cause}")))?;
            values.entry(setting).or_default().push(value);
        }
    }
    Ok(values)
}
