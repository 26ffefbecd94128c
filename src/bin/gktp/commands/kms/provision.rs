//! `gktp kms provision`: writes users' key sets.

use std::collections::HashSet;
use std::num::NonZeroU16;
use std::path::PathBuf;

use gktp::Uri;
use gktp::kms::{Period, TransportKey, Wrapping};

use super::folder::{open, write_key_sets};
use crate::error::{Context, Result};
use crate::input::Input;
use crate::terminal::{self, Safe, Stdout, count};
use crate::time::{self, Time};

/// The largest list of users, in octets: several million.
const MAX_USERS: usize = 256 << 20;

#[derive(clap::Args)]
pub(super) struct Args {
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

pub(super) fn run(args: Args) -> Result<()> {
    let kms = open(&args.dir)?;
    let mut users = args.uris;
    if let Some(path) = args.users {
        let file = Input::new(path);
        let listed: Vec<Uri> = file.read_lines(MAX_USERS, "URI")?;
        for warning in crate::spelling::warnings(&listed) {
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

    let transport_keys = args.transport_key.as_deref().map(TransportKey::read_file);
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
