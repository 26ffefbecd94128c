//! `gktp keys`: what KMS responses hold, and whether it is sound.

use std::path::PathBuf;

use anstyle::Style;
use gktp::kms::{
    Certificate, Domain, Entry, KeyFiles, KeySet, LoadWarning, State, UidForm, WrapForm, Wrapping,
    XmlSignature,
};
use rayon::prelude::*;

use crate::error::{Error, Exit, Result};
use crate::input::Input;
use crate::keyring::{self, LinkArgs};
use crate::store::json_line;
use crate::terminal::{self, BAD, BOLD, DIM, GOOD, Safe, Stdout, WARN, count, paint};
use crate::time::{self, Time};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// KMS responses, or folders of them; - for standard input
    #[arg(value_name = "PATH", required_unless_present = "keys")]
    paths: Vec<PathBuf>,

    /// The same as PATH, as the other commands take it; repeats
    #[arg(long, value_name = "PATH")]
    keys: Vec<PathBuf>,

    #[command(flatten)]
    link: LinkArgs,

    /// The time for which to say what is current: RFC 3339, a date, or +1h [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<Time>,

    /// Write JSON Lines, one for each certificate and key set
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let paths = [args.keys, args.paths].concat();
    let files = KeyFiles::read_with(&paths, &args.link.read()?)?;
    let is_of_signatures = |it: &&_| matches!(it, LoadWarning::UncheckedSignatures { .. });
    let (unchecked, others): (Vec<_>, Vec<_>) = files.warnings().iter().partition(is_of_signatures);
    others.into_iter().for_each(keyring::report);
    let at = time::at(args.at);
    files.ring().warnings(at).iter().for_each(terminal::warn);
    let entries = files.inventory(at);
    check_all(&entries);

    let mut out = Stdout::new();
    for entry in &entries {
        match args.json {
            true => json_line(&mut out, entry)?,
            false => print(&mut out, entry)?,
        }
    }
    if !args.json {
        summarise(&mut out, &entries)?;
        let is_verified = |entry: &Entry| entry.xml_signature() == XmlSignature::Verified;
        match unchecked.first() {
            Some(notice) => writeln!(out, "{notice}.")?,
            None if entries.iter().any(is_verified) => {
                writeln!(out, "Every XML signature was verified.")?;
            }
            None => writeln!(out, "No response has an XML signature.")?,
        }
    }
    out.finish()?;

    let mut outcome = Ok(());
    for entry in &entries {
        if let Some(Err(cause)) = entry.check() {
            terminal::error(format_args!("{}: {cause}", Input::new(entry.file())));
            outcome = Err(Error::reported(Exit::Failed));
        }
    }
    match entries.is_empty() {
        true => Err(Error::input(
            "the responses hold no certificate and no key set",
        )),
        false => outcome,
    }
}

/// Checks on all cores. Each entry keeps its result.
fn check_all(entries: &[Entry]) {
    let progress = terminal::progress(entries.len() as u64, "keys checked");
    entries.par_iter().for_each(|entry| {
        entry.check();
        progress.inc(1);
    });
}

fn print(out: &mut Stdout, entry: &Entry) -> Result<()> {
    let verdict = match entry.check() {
        Some(Ok(UidForm::Base64)) => paint(WARN, "valid for the base64 UID only (openMCX)"),
        Some(Ok(UidForm::LowerHex)) => paint(WARN, "valid for the UID's lower-case hex text only"),
        Some(Ok(UidForm::UpperHex)) => paint(WARN, "valid for the UID's upper-case hex text only"),
        Some(Ok(_)) => paint(GOOD, "valid"),
        Some(Err(_)) => paint(BAD, "INVALID"),
        None => paint(WARN, "not checked without its KMS's certificate"),
    };
    let style = match entry.state() {
        State::Current => Style::new(),
        _ => WARN,
    };
    let (state, (from, to)) = (paint(style, entry.state()), entry.span());
    let span = match (from, to) {
        (None, None) if entry.certificate().is_none() => "for one key period".into(),
        _ => time::span(from, to),
    };
    let standing = format!("{verdict}, {state}: {span}");
    if let Some(key_set) = entry.key_set() {
        print_key_set(out, key_set, &standing)?;
    } else if let Some(kms) = entry.certificate() {
        print_certificate(out, kms, &standing)?;
    }
    if entry.counts_from_1970() {
        let departure = "this KMS counts key periods from 1970, not from 1900 (TS 33.180 F.2.1), \
                         so only `gktp decode` uses these keys";
        writeln!(out, "  {}", paint(WARN, departure))?;
    }
    let wrapped = match entry.wrapping() {
        Some(Wrapping::Direct) => ", wrapped under the transport key itself",
        Some(_) => ", wrapped under a key derived from the transport key",
        None => "",
    };
    let signed = match entry.xml_signature() {
        XmlSignature::Unchecked => ", XML signature not checked",
        XmlSignature::Verified => ", XML signature verified",
        _ => "",
    };
    let origin = format!("in {}{wrapped}{signed}", Input::new(entry.file()));
    writeln!(out, "  {}", paint(DIM, Safe(origin)))?;
    let departure = match entry.wrap_form() {
        Some(WrapForm::Rfc5649) => "wrapped by RFC 5649, not by the RFC 3394 of TS 33.180 9.3.4.2",
        Some(WrapForm::BarePoints) => "points wrapped without their leading 04 (TS 33.180 D.3.3.2)",
        _ => return Ok(()),
    };
    writeln!(out, "  {}", paint(WARN, departure))
}

fn print_certificate(out: &mut Stdout, kms: &Certificate, standing: &str) -> Result<()> {
    let (name, schedule) = (paint(BOLD, kms.kms()), kms.schedule());
    let (length, offset) = (schedule.length(), schedule.offset());
    writeln!(out, "{name}  certificate {}", kms.fingerprint())?;
    writeln!(out, "  {standing}")?;
    if let Some(cert_uri) = kms.cert_uri() {
        writeln!(out, "  CertUri {cert_uri}")?;
    }
    writeln!(out, "  key periods of {length} s, offset {offset} s")?;
    if !kms.domains().is_empty() {
        let domains: Vec<_> = kms.domains().iter().map(Domain::as_str).collect();
        writeln!(out, "  serves {}", domains.join(", "))?;
    }
    if kms.is_security_gateway() {
        writeln!(out, "  {}", paint(WARN, "security gateway"))?;
    }
    Ok(())
}

fn print_key_set(out: &mut Stdout, key_set: &KeySet, standing: &str) -> Result<()> {
    let (user, period, kms) = (paint(BOLD, key_set.user()), key_set.period(), key_set.kms());
    writeln!(out, "{user}  key set for period {period} from {kms}")?;
    writeln!(out, "  {standing}")?;
    writeln!(out, "  UID {}", key_set.uid())
}

fn summarise(out: &mut Stdout, entries: &[Entry]) -> Result<()> {
    let tally = |is: &dyn Fn(&Entry) -> bool| entries.iter().filter(|entry| is(entry)).count();
    writeln!(
        out,
        "\n{} and {}: {} valid, {} invalid, {} not checked.",
        count(tally(&|entry| entry.key_set().is_none()), "certificate"),
        count(tally(&|entry| entry.key_set().is_some()), "key set"),
        tally(&|entry| matches!(entry.check(), Some(Ok(_)))),
        tally(&|entry| matches!(entry.check(), Some(Err(_)))),
        tally(&|entry| entry.check().is_none()),
    )?;
    let unusable = [State::Revoked, State::Expired].map(|state| {
        let many = tally(&|entry| entry.state() == state);
        (many > 0).then(|| format!("{many} {state}"))
    });
    let unusable = Vec::from_iter(unusable.into_iter().flatten()).join(", ");
    if !unusable.is_empty() {
        let label = paint(WARN, "Not usable");
        writeln!(out, "{label} for sending: {unusable}.")?;
    }
    Ok(())
}
