//! `gktp keys`: what KMS responses hold, and whether it is sound.

use std::collections::HashMap;
use std::path::PathBuf;

use anstyle::Style;
use gktp::kms::{
    Certificate, Domain, KeyError, KeyRing, KeySet, Subject, UidForm, Validity, Wrapping,
    XmlSignature,
};
use jiff::Timestamp;
use rayon::prelude::*;
use serde_json::{Value, json};

use crate::error::{Error, Exit, Result};
use crate::keyring::{self, KeyFile, TransportArgs};
use crate::terminal::{self, BAD, BOLD, DIM, GOOD, Safe, Stdout, WARN, count, paint};
use crate::time::{self, Time};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// KMS responses, or folders of them; - for standard input
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,

    #[command(flatten)]
    transport: TransportArgs,

    /// The time for which to say what is current: RFC 3339, a date, or +1h [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<Time>,

    /// Write JSON Lines, one for each certificate and key set
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let files = args.transport.read_responses(&args.paths)?;
    let ring = keyring::gather(&files)?;
    let entries = examine(&ring, &files, time::at(args.at));

    let mut out = Stdout::new();
    for entry in &entries {
        match args.json {
            true => writeln!(out, "{}", entry.to_json())?,
            false => entry.print(&mut out)?,
        }
    }
    if !args.json {
        summarise(&mut out, &ring, &files, &entries)?;
    }
    out.finish()?;

    let mut outcome = Ok(());
    for entry in &entries {
        if let Check::Invalid(cause) = &entry.check {
            terminal::error(format_args!("{}: {cause}", entry.file.input));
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

/// A certificate or key set, with all that is said of it.
struct Entry<'a> {
    item: Item<'a>,
    file: &'a KeyFile,
    check: Check,
    state: &'static str,
    /// When it is for: what the KMS states, within the key period.
    from: Option<Timestamp>,
    to: Option<Timestamp>,
}

#[derive(Clone, Copy)]
enum Item<'a> {
    Certificate(&'a Certificate),
    KeySet(&'a KeySet),
}

enum Check {
    Valid(UidForm),
    Invalid(KeyError),
    NoCertificate,
}

fn examine<'a>(ring: &'a KeyRing, files: &'a [KeyFile], at: Timestamp) -> Vec<Entry<'a>> {
    let mut origins = HashMap::<Subject, &KeyFile>::new();
    for file in files.iter().rev() {
        origins.extend(file.subjects().map(|subject| (subject, file)));
    }
    let certificates = ring.certificates().map(Item::Certificate);
    let items: Vec<_> = certificates
        .chain(ring.key_sets().map(Item::KeySet))
        .collect();
    let progress = terminal::progress(items.len() as u64, "keys checked");

    let entry = |&item: &Item<'a>| {
        let (subject, validity, check, period) = match item {
            Item::Certificate(kms) => {
                let checked = kms.public_key().map(|_| UidForm::Octets);
                (kms.subject(), kms.validity(), Some(checked), None)
            }
            Item::KeySet(key_set) => {
                let (kms, period) = (ring.certificate(key_set.kms()).ok(), key_set.period());
                let checked = kms.map(|kms| key_set.validate(kms));
                let span =
                    kms.map(|kms| (kms.schedule().start(period), kms.schedule().end(period)));
                (key_set.subject(), key_set.validity(), checked, span)
            }
        };
        progress.inc(1);
        let (start, end) = period.unwrap_or_default();
        let from = validity.valid_from().max(start);
        let last_second = end.map(|end| end - jiff::SignedDuration::from_secs(1));
        let to = validity.valid_to().into_iter().chain(last_second).min();
        Entry {
            item,
            file: origins[&subject],
            state: state(validity, from, to, at, check.is_some()),
            check: check.map_or(Check::NoCertificate, |c| {
                c.map_or_else(Check::Invalid, Check::Valid)
            }),
            from,
            to,
        }
    };
    items.par_iter().map(entry).collect()
}

fn state(
    validity: Validity,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    at: Timestamp,
    has_certificate: bool,
) -> &'static str {
    match () {
        () if validity.is_revoked() => "revoked",
        () if from.is_some_and(|from| at < from) => "future",
        () if to.is_some_and(|to| at > to) => "expired",
        () if has_certificate || from.and(to).is_some() => "current",
        () => "unknown",
    }
}

impl Entry<'_> {
    fn print(&self, out: &mut Stdout) -> Result<()> {
        let (verdict, when) = (self.verdict(), time::span(self.from, self.to));
        let style = if self.state == "current" {
            Style::new()
        } else {
            WARN
        };
        let state = paint(style, self.state);
        match self.item {
            Item::Certificate(kms) => {
                let (length, offset) = (kms.schedule().length(), kms.schedule().offset());
                writeln!(
                    out,
                    "{}  certificate {}",
                    paint(BOLD, kms.kms()),
                    kms.fingerprint()
                )?;
                writeln!(out, "  {verdict}, {state}: {when}")?;
                writeln!(out, "  key periods of {length} s, offset {offset} s")?;
                if !kms.domains().is_empty() {
                    writeln!(out, "  serves {}", domains(kms).join(", "))?;
                }
                if kms.is_security_gateway() {
                    writeln!(out, "  {}", paint(WARN, "security gateway"))?;
                }
            }
            Item::KeySet(key_set) => {
                let (user, period) = (paint(BOLD, key_set.user()), key_set.period());
                writeln!(
                    out,
                    "{user}  key set for period {period} from {}",
                    key_set.kms()
                )?;
                writeln!(out, "  {verdict}, {state}: {when}")?;
                writeln!(out, "  UID {}", key_set.uid())?;
            }
        }
        let wrapped = match self.wrapping() {
            Some(Wrapping::Direct) => ", wrapped under the transport key itself",
            Some(_) => ", wrapped under a key derived from the transport key",
            None => "",
        };
        let signed = match self.file.response.signature() {
            XmlSignature::Unchecked => ", XML signature not checked",
            _ => "",
        };
        let origin = format!("in {}{wrapped}{signed}", self.file.input);
        writeln!(out, "  {}", paint(DIM, Safe(origin)))
    }

    fn verdict(&self) -> impl std::fmt::Display {
        match self.check {
            Check::Valid(UidForm::Base64) => paint(WARN, "valid for the base64 UID only (openMCX)"),
            Check::Valid(_) => paint(GOOD, "valid"),
            Check::Invalid(_) => paint(BAD, "INVALID"),
            Check::NoCertificate => paint(WARN, "not checked without its KMS's certificate"),
        }
    }

    fn wrapping(&self) -> Option<Wrapping> {
        let is_secret = matches!(self.item, Item::KeySet(_));
        self.file.response.wrapping().filter(|_| is_secret)
    }

    fn to_json(&self) -> Value {
        let (check, form, error) = match &self.check {
            Check::Valid(UidForm::Base64) => ("valid", Some("base64"), None),
            Check::Valid(_) => ("valid", Some("octets"), None),
            Check::Invalid(cause) => ("invalid", None, Some(cause.to_string())),
            Check::NoCertificate => ("unchecked", None, None),
        };
        let mut line = match self.item {
            Item::Certificate(kms) => json!({
                "type": "certificate",
                "kms": kms.kms(),
                "fingerprint": kms.fingerprint(),
                "period_length": kms.schedule().length(),
                "period_offset": kms.schedule().offset(),
                "domains": domains(kms),
                "security_gateway": kms.is_security_gateway(),
            }),
            Item::KeySet(key_set) => json!({
                "type": "key_set",
                "kms": key_set.kms(),
                "user": key_set.user(),
                "period": key_set.period().number(),
                "uid": key_set.uid().to_string(),
                "uid_form": form,
                "wrapping": self.wrapping().map(|w| if w == Wrapping::Direct { "direct" } else { "derived" }),
            }),
        };
        line["check"] = json!(check);
        line["error"] = json!(error);
        line["state"] = json!(self.state);
        line["valid_from"] = json!(self.from);
        line["valid_to"] = json!(self.to);
        line["file"] = json!(self.file.input.to_string());
        line["xml_signature"] = json!(self.file.response.signature().to_string());
        line
    }
}

fn domains(kms: &Certificate) -> Vec<&str> {
    kms.domains().iter().map(Domain::as_str).collect()
}

fn summarise(out: &mut Stdout, ring: &KeyRing, files: &[KeyFile], entries: &[Entry]) -> Result<()> {
    let tally = |is: fn(&Check) -> bool| entries.iter().filter(|entry| is(&entry.check)).count();
    writeln!(
        out,
        "\n{} and {}: {} valid, {} invalid, {} not checked.",
        count(ring.certificates().count(), "certificate"),
        count(ring.key_sets().count(), "key set"),
        tally(|check| matches!(check, Check::Valid(_))),
        tally(|check| matches!(check, Check::Invalid(_))),
        tally(|check| matches!(check, Check::NoCertificate)),
    )?;
    let unusable = ["revoked", "expired"].into_iter().filter_map(|state| {
        let many = entries.iter().filter(|entry| entry.state == state).count();
        (many > 0).then(|| format!("{many} {state}"))
    });
    let unusable = unusable.collect::<Vec<_>>().join(", ");
    if !unusable.is_empty() {
        writeln!(
            out,
            "{} for sending: {unusable}.",
            paint(WARN, "Not usable")
        )?;
    }
    match keyring::unchecked_signatures(files) {
        Some(notice) => writeln!(out, "{notice}."),
        None => writeln!(out, "No response has an XML signature."),
    }
}
