//! `gktp kms`: a KMS in a folder.

use std::collections::HashSet;
use std::fs;
use std::num::{NonZeroU16, NonZeroU64};
use std::path::{Path, PathBuf};

use gktp::Uri;
use gktp::kms::{Domain, LabKms, Period, Schedule, TransportKey, UidForm, Wrapping};
use jiff::Timestamp;
use rayon::prelude::*;

use crate::error::{Context, Error, Result};
use crate::input::Input;
use crate::keyring;
use crate::output::{self, Access, AtomicFile, file_stem};
use crate::terminal::{self, Safe, Stdout, count};
use crate::time::{self, Time};

/// The file with the master secrets.
pub(super) const SECRETS: &str = "kms.json";
const MAX_SECRETS: usize = 16 << 20;
/// The largest list of users, in octets: several million.
const MAX_USERS: usize = 256 << 20;
/// How many key sets are made at once: enough to fill every core's vector lanes.
const BATCH: usize = 2048;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make a KMS's master secrets and certificate
    Init(Init),
    /// Write users' private keys and the certificate, as KMS responses
    Provision(Provision),
}

#[derive(clap::Args)]
struct Init {
    /// The folder for the KMS
    dir: PathBuf,

    /// The KMS's identity, such as kms.example.org
    #[arg(long, value_name = "URI")]
    kms_uri: Uri,

    /// The length of a key period; 2592000 is 30 days
    #[arg(long, value_name = "SECONDS", default_value = "2592000")]
    period: NonZeroU64,

    /// When key periods begin, counted from 1900; less than the period
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    offset: u64,

    /// A domain for the certificate to list as served; repeats
    #[arg(long)]
    domain: Vec<Domain>,

    /// Mark the certificate as that of a security gateway
    #[arg(long)]
    security_gateway: bool,

    /// Make keys for the UID's base64 text in place of its octets, as openMCX needs
    #[arg(long)]
    base64_uids: bool,
}

#[derive(clap::Args)]
struct Provision {
    /// The folder of the KMS
    dir: PathBuf,

    /// The users, groups or servers
    #[arg(value_name = "URI", required_unless_present = "users")]
    uris: Vec<Uri>,

    /// A file with more URIs, one a line; - for standard input
    #[arg(long, value_name = "FILE")]
    users: Option<PathBuf>,

    /// A time in the key period: RFC 3339, a date, or +1h [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<Time>,

    /// How many key periods in a row
    #[arg(long, value_name = "N", default_value = "1")]
    periods: NonZeroU16,

    /// The folder for the responses
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Wrap the private keys under the first transport key in this file
    #[arg(long, value_name = "FILE")]
    transport_key: Option<PathBuf>,

    /// Wrap with the transport key itself, not with the key derived from it
    #[arg(long, requires = "transport_key")]
    wrap_directly: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    match args.command {
        Command::Init(args) => init(args),
        Command::Provision(args) => provision(args),
    }
}

fn init(args: Init) -> Result<()> {
    let schedule = Schedule::new(args.period.get(), args.offset)
        .filter(|schedule| schedule.offset() < schedule.length())
        .ok_or_else(|| Error::usage("--offset must be less than --period"))?;
    let form = args.base64_uids.then_some(UidForm::Base64);
    let kms = LabKms::generate(args.kms_uri, schedule, &mut rand::rng())
        .with_domains(args.domain)
        .with_security_gateway(args.security_gateway)
        .with_uid_form(form.unwrap_or_default());
    create(&args.dir, &kms, time::now())?;

    let mut out = Stdout::new();
    let path = |path: PathBuf| Safe(path.display().to_string());
    writeln!(out, "Made the lab KMS {}", kms.certificate().kms())?;
    writeln!(out, "  secrets      {}", path(args.dir.join(SECRETS)))?;
    writeln!(
        out,
        "  certificate  {}",
        path(certificate_path(&args.dir, &kms))
    )?;
    out.finish()
}

fn provision(args: Provision) -> Result<()> {
    let kms = open(&args.dir)?;
    let mut users = args.uris;
    if let Some(path) = args.users {
        let file = Input::new(path);
        let listed: Vec<Uri> = file.read_lines(MAX_USERS, "URI")?;
        for warning in crate::slips::among(&listed) {
            terminal::warn(format_args!("{file}: {warning}"));
        }
        users.extend(listed);
    }
    let mut seen = HashSet::new();
    users.retain(|user| seen.insert(user.clone()));
    let certificate = kms.certificate();
    let mut outside = users.iter().filter(|user| !certificate.covers(user));
    if let Some(first) = outside.next().filter(|_| !certificate.domains().is_empty()) {
        let users = count(1 + outside.count(), "user");
        terminal::warn(format_args!(
            "the certificate's domains do not cover {users}, such as {first}"
        ));
    }

    let transport_keys = args
        .transport_key
        .as_deref()
        .map(keyring::read_transport_keys);
    let transport_keys = transport_keys.transpose()?.unwrap_or_default();
    let wrapping = args.wrap_directly.then_some(Wrapping::Direct);
    let wrap = (transport_keys.first()).map(|key| (key, wrapping.unwrap_or_default()));

    let first = kms.certificate().period_at(time::at(args.at)).or_fail()?;
    let periods = (first.number()..).take(args.periods.get().into());
    let periods: Vec<Period> = periods.map(Period::from).collect();
    write_key_sets(&args.out, &kms, &users, &periods, wrap)?;

    let mut out = Stdout::new();
    let written = count(users.len() * periods.len(), "key set");
    writeln!(
        out,
        "Wrote {written} and the certificate to {}",
        Safe(args.out.display())
    )?;
    let schedule = kms.certificate().schedule();
    for period in periods {
        writeln!(
            out,
            "  period {period}  {}",
            time::span(schedule.start(period), schedule.end(period))
        )?;
    }
    out.finish()
}

/// Saves a new KMS in `dir`, never over another.
pub(super) fn create(dir: &Path, kms: &LabKms, at: Timestamp) -> Result<()> {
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
pub(super) fn write_key_sets(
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

pub(super) fn key_set_path(dir: &Path, user: &Uri, period: Period) -> PathBuf {
    dir.join(format!("{}.{period}.xml", file_stem(user)))
}

pub(super) fn certificate_path(dir: &Path, kms: &LabKms) -> PathBuf {
    dir.join(format!("{}.xml", file_stem(kms.certificate().kms())))
}

pub(super) fn open(dir: &Path) -> Result<LabKms> {
    let input = Input::new(dir.join(SECRETS));
    let octets = input.read(MAX_SECRETS).map_err(|error| {
        error.with_hint("`gktp kms init` makes a KMS's folder, which comes first on the line")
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
