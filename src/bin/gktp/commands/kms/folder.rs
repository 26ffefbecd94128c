//! The files of a lab KMS, and those that it writes for its users.

use std::fs;
use std::path::{Path, PathBuf};

use gktp::Uri;
use gktp::kms::{LabKms, Period, TransportKey, Wrapping};
use jiff::Timestamp;
use rayon::prelude::*;

use crate::error::{Context, Error, Result};
use crate::input::Input;
use crate::output::{self, Access, AtomicFile};
use crate::{terminal, time};

/// The file with the master secrets.
pub(crate) const SECRETS: &str = "kms.json";
const MAX_SECRETS: usize = 16 << 20;
/// How many key sets are made at once: enough to fill every core's vector lanes.
const BATCH: usize = 2048;

/// Saves a new KMS in `dir`, never over another.
pub(crate) fn create(dir: &Path, kms: &LabKms, at: Timestamp) -> Result<()> {
    let (secrets, certificate) = (dir.join(SECRETS), certificate_path(dir, kms));
    if secrets.exists() {
        let error = Error::usage(format_args!("{} already holds a KMS", dir.display()));
        return Err(error.with_hint("new secrets would void all its keys; choose another folder"));
    }
    check_replaceable(&certificate, kms)?;
    output::create_dir(dir)?;
    AtomicFile::with_contents(&secrets, &kms.to_json(), Access::Secret)?.commit_new()?;
    output::write(
        &certificate,
        kms.init_response(at).as_bytes(),
        Access::Public,
    )
}

/// Writes the certificate, and a key set for each user and period, so that `out` serves as `--keys`.
pub(crate) fn write_key_sets(
    out: &Path,
    kms: &LabKms,
    users: &[Uri],
    periods: &[Period],
    wrap: Option<(&TransportKey, Wrapping)>,
) -> Result<()> {
    let certificate = certificate_path(out, kms);
    check_replaceable(&certificate, kms)?;
    for &period in periods {
        let check = |user| check_replaceable(&key_set_path(out, user, period), kms);
        users.par_iter().try_for_each(check)?;
    }

    let now = time::now();
    output::create_dir(out)?;
    output::write(
        &certificate,
        kms.init_response(now).as_bytes(),
        Access::Public,
    )?;
    let progress = terminal::progress((users.len() * periods.len()) as u64, "key sets");
    for &period in periods {
        for users in users.chunks(BATCH) {
            let key_sets = kms.provision(users, period, &mut rand::rng()).or_fail()?;
            key_sets.par_iter().try_for_each(|key_set| {
                let path = key_set_path(out, key_set.user(), period);
                output::write(
                    &path,
                    kms.key_response(key_set, now, wrap).as_bytes(),
                    Access::Secret,
                )
            })?;
            progress.inc(users.len() as u64);
        }
    }
    Ok(())
}

fn key_set_path(dir: &Path, user: &Uri, period: Period) -> PathBuf {
    dir.join(format!("{}.{period}.xml", user.file_stem()))
}

pub(crate) fn certificate_path(dir: &Path, kms: &LabKms) -> PathBuf {
    dir.join(format!("{}.xml", kms.certificate().kms().file_stem()))
}

pub(crate) fn open(dir: &Path) -> Result<LabKms> {
    let input = Input::new(dir.join(SECRETS));
    let octets = input.read(MAX_SECRETS).map_err(|error| {
        Error::from(error)
            .with_hint("`gktp kms init` makes a KMS's folder, which comes first on the line")
    })?;
    LabKms::from_json(&gktp::text::decode(&octets).in_file(&input)?).in_file(&input)
}

/// A KMS can make its own files again, but not another's. Its own carry its fingerprint.
fn check_replaceable(path: &Path, kms: &LabKms) -> Result<()> {
    if !fs::metadata(path).is_ok_and(|file| file.is_file()) {
        return Ok(());
    }
    let existing = Input::new(path).read(MAX_SECRETS)?;
    if memchr::memmem::find(&existing, kms.certificate().fingerprint().as_bytes()).is_none() {
        let error = Error::usage(format_args!("{} is not from this KMS", path.display()));
        return Err(error.with_hint("remove it, or choose another folder"));
    }
    Ok(())
}
