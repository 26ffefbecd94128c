//! From `--store` to a store, and from its answers to the terminal.

use std::path::{Path, PathBuf};

use gktp::gms::{self, ErrorKind, KeyStatus, Store};
use gktp::payload::OpenError;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::terminal::{self, Stdout};

pub(crate) const RECIPIENT_KMS_HINT: &str =
    "give a valid certificate of that KMS with --keys, or name it with --kms-for DOMAIN=KMS";

/// The flags of every command that works on a store.
#[derive(clap::Args)]
pub(crate) struct StoreArgs {
    /// The file that keeps the groups and their keys, or a postgres:// URL
    #[arg(long, value_name = "STORE")]
    store: PathBuf,
    /// The file with the key that the store's keys are sealed under [default: STORE.key]
    #[arg(long, value_name = "FILE", requires = "store")]
    store_key: Option<PathBuf>,
}

impl StoreArgs {
    pub(crate) fn open(&self) -> Result<Store> {
        self.check(self.try_open(false)?)
    }

    pub(crate) fn open_if_there(&self) -> Result<Option<Store>> {
        match self.try_open(false)? {
            Err(gms::Error::NoStore) => Ok(None),
            opened => self.check(opened).map(Some),
        }
    }

    /// For a dry run that finds no store. It fails, as the real run would, if the store seems lost.
    pub(crate) fn pretend_to_create(&self) -> Result<()> {
        if self.store_key.is_none() && self.key_file()?.exists() {
            return self.check(Err(gms::Error::NoStore));
        }
        terminal::note(format_args!("The store {} would be made", self.name()));
        Ok(())
    }

    pub(crate) fn open_or_create(&self) -> Result<Store> {
        let key = self.key_file()?;
        if let Some(store) = self.open_if_there()? {
            return Ok(store);
        }
        let had_key = key.exists();
        let store = self.check(self.try_open(true)?)?;
        if had_key {
            terminal::warn(format_args!(
                "the key {} was there before the store; if a store has been lost, stop and restore \
                 its backup, because this one starts with new GMKs and no revocation",
                key.display()
            ));
        }
        terminal::note(format_args!(
            "Made the store {}; back up its key {} apart from it",
            self.name(),
            key.display()
        ));
        Ok(store)
    }

    /// Names the store in those of its errors that are about the store itself.
    pub(crate) fn check<T>(&self, result: Result<T, gms::Error>) -> Result<T> {
        result.map_err(|error| {
            let message = format!("{}: {error}", self.name());
            match (error.kind(), &error) {
                (_, gms::Error::NoStore) if self.key_file().is_ok_and(|key| key.exists()) => {
                    Error::usage(message)
                        .with_hint("its key is there: check --store, or restore a backup")
                }
                (_, gms::Error::NoStore) => {
                    Error::usage(message).with_hint("`gktp issue --store` makes one")
                }
                (ErrorKind::Unavailable, _) | (_, gms::Error::StoreKey { .. }) => {
                    Error::usage(message)
                }
                (ErrorKind::Unusable, _) => Error::input(message),
                _ => error.into(),
            }
        })
    }

    /// The outer error is one of usage.
    fn try_open(&self, create: bool) -> Result<Result<Store, gms::Error>> {
        #[cfg_attr(not(feature = "postgres"), expect(unused_variables))]
        let key = &self.key_file()?;
        Ok(match (self.url(), create) {
            (None, false) => Store::open(&self.store, self.store_key.as_deref()),
            (None, true) => Store::open_or_create(&self.store, self.store_key.as_deref()),
            #[cfg(feature = "postgres")]
            (Some(url), false) => url.parse().and_then(|url| Store::connect(&url, key)),
            #[cfg(feature = "postgres")]
            (Some(url), true) => (url.parse()).and_then(|url| Store::connect_or_create(&url, key)),
            #[cfg(not(feature = "postgres"))]
            (Some(_), _) => unreachable!("there is no key file for a URL"),
        })
    }

    fn url(&self) -> Option<&str> {
        as_url(&self.store)
    }

    /// The store as messages name it, without a password.
    fn name(&self) -> String {
        #[cfg(feature = "postgres")]
        if let Some(Ok(url)) = self.url().map(str::parse::<gms::PostgresUrl>) {
            return url.to_string();
        }
        (self.url()).map_or_else(|| self.store.display().to_string(), |_| "--store".into())
    }

    fn key_file(&self) -> Result<PathBuf> {
        let scheme = self.url().and_then(|url| url.split("://").next());
        match (scheme, self.store_key.clone()) {
            (None, key) => Ok(key.unwrap_or_else(|| Store::default_key_file(&self.store))),
            (Some("postgres" | "postgresql"), _) if cfg!(not(feature = "postgres")) => {
                Err(Error::usage("this gktp was built without PostgreSQL")
                    .with_hint("build it with `--features postgres`"))
            }
            (Some("postgres" | "postgresql"), key) => key.ok_or_else(|| {
                Error::usage("a PostgreSQL store needs --store-key FILE")
                    .with_hint("the file is made with the store; give every node a copy")
            }),
            (Some(_), _) => Err(Error::usage("--store takes a file or a postgres:// URL")),
        }
    }
}

/// A mistyped URL must not become a file with a password in its name, so any scheme counts,
/// and so does libpq's form with keywords.
pub(crate) fn as_url(store: &Path) -> Option<&str> {
    const SIGNS: [&str; 6] = [
        "://",
        "postgres:",
        "postgresql:",
        "host=",
        "dbname=",
        "password=",
    ];
    let is_url = |store: &&str| SIGNS.iter().any(|sign| store.contains(sign));
    store.to_str().filter(is_url)
}

impl From<gms::Error> for Error {
    fn from(error: gms::Error) -> Self {
        let hint = match &error {
            gms::Error::Policy(_) => return Self::usage(error),
            gms::Error::RecipientKms { .. } => RECIPIENT_KMS_HINT,
            gms::Error::OtherGms { .. } => {
                "check --gms and --store; if the GMS has a new identity, say so with `gktp store gms URI`"
            }
            gms::Error::Open { cause, .. } => match **cause {
                OpenError::SignerKms { .. } => "if it is, say so with --kms-for SIGNER=KMS",
                OpenError::Recipient(_) => {
                    "if the keys are sealed to this GMS, give its URI with --gms"
                }
                _ => return Self::input(error),
            },
            gms::Error::NotMember { .. } => "`gktp members` lists them; case and scheme count",
            gms::Error::NoConstituent(_) => {
                "issue the constituent's document with its <on-network-regrouped>, or name it with --group"
            }
            _ => return Self::input(error),
        };
        Self::input(error).with_hint(hint)
    }
}

/// A key on one line, without its group.
pub(crate) fn describe(key: &KeyStatus) -> String {
    let (id, state, activation) = (key.id, key.state, key.activation);
    let expiry = key
        .expiry
        .map(|expiry| format!(" until {expiry}"))
        .unwrap_or_default();
    let gateway = if key.security_gateway {
        ", shared with a security gateway"
    } else {
        ""
    };
    format!("{id}  {state:10}  from {activation}{expiry}{gateway}")
}

pub(crate) fn json_line(out: &mut Stdout, value: &impl Serialize) -> Result<()> {
    serde_json::to_writer(&mut *out, value).map_err(|cause| Error::stdout(cause.into()))?;
    writeln!(out)
}
