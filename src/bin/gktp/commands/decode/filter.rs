//! The flags that choose what is shown.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use gktp::Uri;
use gktp::inspect::{Filter, Verdict};

use crate::error::{Error, Result};
use crate::time::Time;

#[derive(clap::Args)]
#[command(next_help_heading = "Show only (all is still checked, counted and in the exit status)")]
pub(super) struct FilterArgs {
    /// What is from or to this user, in MIKEY or in SIP; repeats
    #[arg(long, value_name = "URI")]
    user: Vec<Uri>,

    /// The keys of this group; repeats
    #[arg(long, value_name = "GROUP-ID")]
    group: Vec<Uri>,

    /// The key with this ID or CSB ID; repeats
    #[arg(long, value_name = "HEX", value_parser = key_id)]
    key_id: Vec<u32>,

    /// The messages with this verdict; repeats
    #[arg(long, value_delimiter = ',', ignore_case = true, value_parser = verdict())]
    verdict: Vec<Verdict>,

    /// What was captured, or else made, at this time or later: RFC 3339, a date, or -1h
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    since: Option<Time>,

    /// What was captured, or else made, before this time
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    until: Option<Time>,
}

impl FilterArgs {
    pub(super) fn filter(&self) -> Result<Filter> {
        let [since, until] = [self.since, self.until].map(|time| time.map(Time::timestamp));
        if since
            .zip(until)
            .is_some_and(|(since, until)| since >= until)
        {
            return Err(Error::usage("--until must be later than --since"));
        }
        let mut filter = Filter::default();
        (filter.users, filter.groups) = (self.user.clone(), self.group.clone());
        (filter.key_ids, filter.verdicts) = (self.key_id.clone(), self.verdict.clone());
        (filter.since, filter.until) = (since, until);
        Ok(filter)
    }
}

/// Also as Wireshark shows it, behind `0x`.
fn key_id(text: &str) -> std::result::Result<u32, &'static str> {
    let text = text.trim().to_ascii_lowercase();
    let octets = hex::FromHex::from_hex(text.strip_prefix("0x").unwrap_or(&text));
    (octets.map(u32::from_be_bytes)).map_err(|_| "a key ID has 8 hex digits")
}

fn verdict() -> impl TypedValueParser<Value = Verdict> {
    let all = || Verdict::ALL.iter().copied();
    PossibleValuesParser::new(all().map(Verdict::name)).try_map(move |name| {
        let named = all().find(|it| it.name().eq_ignore_ascii_case(&name));
        named.ok_or("there is no such verdict")
    })
}
