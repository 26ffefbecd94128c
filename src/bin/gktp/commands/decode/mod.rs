//! `gktp decode`: find messages in any input, open them, and say what is wrong.

mod calls;
mod filter;
mod message;
mod print;
mod radio;

use std::io::{BufWriter, IsTerminal};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use gktp::Uri;
use gktp::document::{self, UserProfile};
use gktp::inspect::{self, Event, Inspector, Page, Severity, Summary};
use gktp::kms::KeyRing;

use self::calls::Calls;
use self::filter::FilterArgs;
use self::print::Printer;
use crate::error::{Context, Error, Exit, Result};
use crate::input::{self, Input};
use crate::keyring::KeyArgs;
use crate::known::KnownArgs;
use crate::output::{Access, AtomicFile};
use crate::terminal;
use crate::time::{self, Time};

const EXAMPLES: &str = "\
Keys are optional. A KMS certificate checks signatures, and a recipient's key
set opens messages.

Examples:
  gktp decode notify.pcap
  gktp decode call.pcap --keys keys/ --timeline
  gktp decode documents/ --keys keys/ --html report.html";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// Captures, SIP logs, GKTP documents, hex, base64 or binary, or folders of them; - or
    /// nothing for standard input
    #[arg(value_name = "FILE")]
    paths: Vec<PathBuf>,

    #[command(flatten)]
    keys: KeyArgs,

    #[command(flatten)]
    known: KnownArgs,

    /// The GMS that must have signed every group key
    #[arg(long, value_name = "URI")]
    gms: Option<Uri>,

    /// An MCPTT, MCVideo or MCData user profile, which names the GMS and the KMS that must have
    /// signed each group's keys; --gms then counts only for the other groups
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,

    /// When the keys should be active: RFC 3339, a date, or +1h [default: when each message was
    /// captured, or else made]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<Time>,

    /// Show the values of keys
    #[arg(long)]
    show_keys: bool,

    /// Also show this talker's SRTP master key, salt and MKI; repeats
    #[arg(long, value_name = "URI", requires = "show_keys")]
    talker: Vec<Uri>,

    /// Exit with 1 also for deviations from the specifications, and for what cannot be read whole
    #[arg(long)]
    strict: bool,

    /// Show every message in full, as is done when there is only one
    #[arg(long, conflicts_with = "json")]
    tree: bool,

    /// Show each radio's keys and transmissions over time, in place of the messages
    #[arg(long, conflicts_with = "tree")]
    timeline: bool,

    /// Write JSON Lines, one for each message or radio
    #[arg(long)]
    json: bool,

    /// Also write the report as one self-contained HTML page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    #[command(flatten)]
    filter: FilterArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let filter = args.filter.filter()?;
    let ring = args.keys.load()?;
    let inspector = args.inspector(&ring)?;
    let inputs = match args.paths.is_empty() {
        true => vec![Input::new("-")],
        false => input::list(&args.paths)?,
    };
    if args.paths.is_empty() && std::io::stdin().is_terminal() {
        terminal::note("reading standard input: paste a message, then end with Ctrl-D");
    }
    let access = if args.show_keys {
        Access::Secret
    } else {
        Access::Public
    };
    let page_file = args
        .html
        .as_deref()
        .map(|path| args.page_file(path, access))
        .transpose()?;

    let mut page = page_file
        .as_ref()
        .map(|_| Page::with_filter(filter.clone()));
    let mut printer = Printer::new(args.json, args.tree, args.timeline, &filter);
    let mut calls = (args.timeline || page.is_some()).then(Calls::default);
    let mut printed = Ok(());
    let is_live = inputs.iter().any(Input::is_stream);
    let mut inspection = inspector.start(|event: Event| {
        page.iter_mut().for_each(|page| page.add(&event));
        if let (Event::Message(report), Some(calls)) = (&event, &mut calls) {
            calls.note(report);
        }
        if printed.is_ok() {
            printed = printer.event(event);
        }
        if printed.is_ok() && is_live {
            printed = printer.flush();
        }
        // The page is wanted even if nobody reads on.
        if printed.is_err() && page.is_none() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
    let (mut problems, mut empty, mut scanned) = (Vec::new(), Vec::new(), Vec::new());
    for parts in inspect::rotated(&inputs) {
        let (mut messages, mut read) = (0, Vec::new());
        for (number, input) in (1..).zip(&parts) {
            let scan = |reader| {
                let found = match number == parts.len() {
                    true => inspection.scan(&input.to_string(), reader),
                    false => inspection.scan_part(&input.to_string(), reader),
                };
                found.map_err(|cause| input.unreadable(cause))
            };
            match input.open().and_then(scan) {
                Ok(count) => {
                    messages += count;
                    scanned.push(*input);
                    read.extend(input.is_named().then(|| input.to_string()));
                }
                Err(error) => problems.push(error.into()),
            }
        }
        empty.extend(read.into_iter().filter(|_| messages == 0));
    }
    let summary = inspection.finish();
    if let Some(calls) = calls {
        let found = calls.find(&scanned, inspector, |name, stream| {
            // A capture of media alone has its place on the time line.
            empty.retain(|it: &String| !args.timeline || it != name);
            let timelines = page
                .iter_mut()
                .map(Page::timeline)
                .chain(&mut printer.timeline);
            timelines.for_each(|timeline| timeline.add_transmission(stream));
        });
        problems.extend(found.err());
    }

    if let Some(((page, mut file), path)) = page.zip(page_file).zip(args.html.as_deref()) {
        page.write(&summary, BufWriter::new(&mut file))
            .map_err(|cause| Error::file("write", path, cause))?;
        file.commit()?;
    }
    printed?;
    printer.finish(&summary)?;
    if summary.messages == 0 && empty.is_empty() && problems.is_empty() {
        empty.extend(args.paths.iter().map(|path| path.display().to_string()));
    }
    // What could not be searched may well hold messages.
    let unsearched = [
        "protected-body",
        "encrypted-traffic",
        "unread-format",
        "not-whole",
    ];
    let readable = match unsearched
        .iter()
        .any(|it| summary.findings.contains_key(it))
    {
        true => " that can be read",
        false => "",
    };
    let no_message = |name| Error::input(format_args!("{name} holds no MIKEY message{readable}"));
    problems.extend(empty.iter().map(no_message));
    if summary.messages > 0 && summary.incomplete == summary.messages {
        problems.push(Error::input("no message could be read whole"));
    }
    args.conclude(&summary, &problems)
}

impl Args {
    fn inspector<'a>(&self, ring: &'a KeyRing) -> Result<Inspector<'a>> {
        let mut inspector = Inspector::new(ring);
        if let Some(input) = self.profile.as_ref().map(Input::new) {
            let profile = UserProfile::parse(&input.read(document::MAX_SIZE)?).in_file(&input)?;
            inspector = inspector.with_profile(&profile);
        }
        inspector = inspector
            .with_identities(self.talker.clone())
            .with_gms(self.gms.clone())
            .with_time(self.at.map(Time::timestamp))
            .with_present(time::now());
        inspector = self.known.give_to(inspector)?;
        Ok(if self.show_keys {
            inspector.with_keys_shown(self.talker.clone())
        } else {
            inspector
        })
    }

    /// Made before the work, so that a bad path fails at once.
    fn page_file(&self, path: &Path, access: Access) -> Result<AtomicFile> {
        // `--html capture.pcap` is an easy slip, and would destroy the capture.
        let is_page = path
            .extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("html") || it.eq_ignore_ascii_case("htm"));
        if !is_page && path.metadata().is_ok_and(|existing| existing.len() > 0) {
            let error = Error::usage(format_args!(
                "--html would overwrite {}, which is not named as a page",
                path.display()
            ));
            return Err(error.with_hint("give the page's name after --html, such as report.html"));
        }
        AtomicFile::create(path, access)
    }

    fn conclude(&self, summary: &Summary, problems: &[Error]) -> Result<()> {
        problems.iter().for_each(Error::report);
        let threshold = if self.strict {
            Severity::Deviation
        } else {
            Severity::Error
        };
        let failing = summary.findings.iter().filter(|&(&code, &(severity, _))| {
            severity >= threshold || (self.strict && code == "not-whole")
        });
        let codes: Vec<_> = failing.map(|(code, _)| *code).collect();
        if !codes.is_empty() {
            terminal::error(format_args!(
                "the input fails these checks: {}",
                codes.join(", ")
            ));
        }
        let exit = problems
            .iter()
            .map(Error::exit)
            .chain(codes.first().map(|_| Exit::Failed))
            .max();
        exit.map_or(Ok(()), |exit| Err(Error::reported(exit)))
    }
}
