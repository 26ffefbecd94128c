//! Fetches the GMS's keys and the certificate cache from the KMS, again and again.

use std::path::PathBuf;
use std::time::Duration;
use std::{io, thread};

use gktp::Uri;
use gktp::kms::fetch::{Fetched, Renewal, Url};
use jiff::Timestamp;

use super::reloader::Reloader;
use crate::error::Result;
use crate::keyring::{KeyArgs, LinkArgs};
use crate::kms_client::{KmsArgs, UrlParser};

#[derive(clap::Args)]
#[command(next_help_heading = "Renewal from the KMS")]
pub(super) struct RenewalArgs {
    /// Keep the first --keys, a folder, supplied from the KMS at this root URL
    #[arg(long, value_name = "URL", value_parser = UrlParser, requires = "access")]
    kms_url: Option<Url>,
    #[command(flatten)]
    kms: KmsArgs,
}

pub(super) struct Renewer {
    url: Url,
    kms: KmsArgs,
    link: LinkArgs,
    gms: Uri,
    folder: PathBuf,
    renewal: Renewal,
    wait: Duration,
    /// Those of the last fetch, which need not be logged again.
    warnings: Vec<String>,
}

impl Renewer {
    /// `None` without `--kms-url`.
    pub(super) fn new(args: &RenewalArgs, keys: &KeyArgs, gms: &Uri) -> Option<Self> {
        Some(Self {
            url: args.kms_url.clone()?,
            kms: args.kms.clone(),
            link: keys.link.clone(),
            gms: gms.clone(),
            folder: keys.keys.first()?.clone(),
            renewal: Renewal::default(),
            wait: Duration::ZERO,
            warnings: Vec::new(),
        })
    }

    /// One fetch, with the files of token and keys as they are now.
    pub(super) fn attempt(&mut self) -> Result<()> {
        let fetched = self.fetch();
        let now = Timestamp::now();
        let fetched = fetched.inspect_err(|_| self.wait = self.renewal.failed(now))?;
        self.wait = self.renewal.succeeded(&fetched, now);
        log::info!(
            "renewed from the KMS; the keys last until {}",
            fetched.last_until()
        );
        let new = fetched
            .warnings()
            .iter()
            .filter(|it| !self.warnings.contains(it));
        new.for_each(|warning| log::warn!("{warning}"));
        self.warnings = fetched.warnings().into();
        Ok(())
    }

    /// Goes on for as long as the process does, on a thread of its own: a KMS that hangs must keep
    /// neither a reload nor the end waiting.
    pub(super) fn start(mut self, reloader: Reloader) -> io::Result<()> {
        reloader.show_renewal(&self.renewal);
        let renew = move || loop {
            thread::sleep(self.wait);
            match self.attempt() {
                Ok(()) => reloader.reload_now(),
                Err(error) => {
                    let wait = self.wait;
                    log::error!("cannot renew from the KMS; the next try is in {wait:.0?}");
                    error.report();
                }
            }
            reloader.show_renewal(&self.renewal);
        };
        (thread::Builder::new()
            .name("gktp-renew".into())
            .spawn(renew))
        .map(drop)
    }

    fn fetch(&self) -> Result<Fetched> {
        let client = self.kms.client(&self.url, &self.gms, self.link.read()?);
        Ok(client.fetch(&self.folder)?)
    }
}
