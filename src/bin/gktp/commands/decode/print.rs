//! What a run prints, for people or for programs, and in which order.

use std::cmp::Reverse;
use std::collections::{HashSet, VecDeque};

use gktp::inspect::{Event, Filter, Finding, Report, Severity, SipResponse, Summary, Timeline};
use indicatif::HumanCount;
use zeroize::Zeroizing;

use super::{message, radio};
use crate::error::{Error, Result};
use crate::terminal::{self, BOLD, DIM, Stdout, count, paint};

/// The most findings that are remembered as having been spelt out, and messages as shown.
const MAX_REMEMBERED: usize = 4096;

pub(super) struct Printer<'a> {
    out: Stdout,
    json: bool,
    tree: bool,
    filter: &'a Filter,
    /// If it takes the place of the messages.
    pub(super) timeline: Option<Timeline>,
    shown: usize,
    /// The numbers of the latest that were shown, whose responses may still come.
    numbers: VecDeque<u64>,
    /// The first message waits, because it is shown in full if it stays the only one.
    first: Option<Box<Report>>,
    /// A vendor's quirk is in all its messages, and is spelt out once.
    told: HashSet<Finding>,
}

impl<'a> Printer<'a> {
    pub(super) fn new(json: bool, tree: bool, timeline: bool, filter: &'a Filter) -> Self {
        Self {
            out: Stdout::new(),
            json,
            tree,
            filter,
            timeline: timeline.then(Timeline::default),
            shown: 0,
            numbers: VecDeque::new(),
            first: None,
            told: HashSet::new(),
        }
    }

    pub(super) fn event(&mut self, event: Event) -> Result<()> {
        match (event, &mut self.timeline) {
            (Event::Message(report), Some(timeline)) => timeline.add(&report),
            (Event::Message(report), _) if self.filter.admits(&report) => self.message(report)?,
            (Event::Notice(source, finding), _) => {
                let say = match finding.severity {
                    Severity::Error => terminal::error,
                    _ => terminal::warn,
                };
                say(format!("{source}: {} [{}]", finding.message, finding.code));
            }
            (Event::Response(numbers, response), _) if !self.json => {
                self.late(numbers, *response)?;
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        std::io::Write::flush(&mut self.out).map_err(Error::stdout)
    }

    pub(super) fn finish(mut self, summary: &Summary) -> Result<()> {
        if let Some(only) = self.first.take() {
            message::full(&mut self.out, &only)?;
        } else if self.shown > 0 && !self.tree && !self.json {
            writeln!(self.out)?;
        }
        if let Some(timeline) = self.timeline.take() {
            self.radios(&timeline)?;
        } else if self.shown < summary.messages && !self.json {
            let shown = count(self.shown, "message");
            writeln!(self.out, "The filter shows {shown}. The whole input has:")?;
        }
        if !self.json && summary.messages > 0 {
            self.summary(summary)?;
        }
        self.out.finish()?;
        if self.shown == 0 && summary.messages > 0 && *self.filter != Filter::default() {
            terminal::note("nothing matches the filter; a URI must be whole, with its sip:");
        }
        Ok(())
    }

    fn message(&mut self, report: Box<Report>) -> Result<()> {
        self.shown += 1;
        if self.numbers.len() == MAX_REMEMBERED {
            self.numbers.pop_front();
        }
        self.numbers.push_back(report.number);
        if self.json {
            writeln!(self.out, "{}", *Zeroizing::new(report.to_json()))
        } else if self.tree {
            message::full(&mut self.out, &report)
        } else if self.shown == 1 {
            self.first = Some(report);
            Ok(())
        } else {
            let mut reports = self.first.take().into_iter().chain([report]);
            reports.try_for_each(|report| self.short(&report))
        }
    }

    fn short(&mut self, report: &Report) -> Result<()> {
        message::short(&mut self.out, report)?;
        let is_new = |finding: &&Finding| {
            finding.severity == Severity::Error || !self.told.contains(*finding)
        };
        let (new, old): (Vec<_>, Vec<_>) = report.findings.iter().partition(is_new);
        for finding in new {
            message::finding(&mut self.out, finding)?;
            if self.told.len() < MAX_REMEMBERED {
                self.told.insert(finding.clone());
            }
        }
        let mut codes = Vec::from_iter(old.iter().map(|finding| finding.code));
        codes.dedup();
        self.out.hang((DIM, "  as above: "), 4, codes, ",")
    }

    /// A response that came after the messages that it answers.
    fn late(&mut self, mut numbers: Vec<u64>, response: SipResponse) -> Result<()> {
        numbers.retain(|number| self.numbers.binary_search(number).is_ok());
        if numbers.is_empty() {
            return Ok(());
        }
        if let Some(first) = &mut self.first {
            (first.source.sip.iter_mut()).for_each(|sip| sip.response = Some(response.clone()));
            return Ok(());
        }
        let numbers = terminal::some_of(numbers.iter().map(|number| format!("#{number}")));
        (self.out).list("", [Some(numbers), Some(message::answer(&response))])
    }

    fn radios(&mut self, timeline: &Timeline) -> Result<()> {
        for it in timeline.radios(self.filter) {
            self.shown += 1;
            match self.json {
                true => writeln!(self.out, "{}", it.to_json())?,
                false => radio::print(&mut self.out, &it)?,
            }
        }
        if timeline.omitted() > 0 {
            terminal::warn(format_args!(
                "the time line is full, and lacks the last {} messages and streams",
                HumanCount(timeline.omitted() as u64)
            ));
        }
        Ok(())
    }

    fn summary(&mut self, summary: &Summary) -> Result<()> {
        let counts = [
            (summary.verified, "validly signed"),
            (summary.opened, "opened"),
            (summary.deviating, "deviating"),
            (summary.failed, "failed"),
        ];
        let incomplete = (summary.incomplete > 0).then_some((summary.incomplete, "incomplete"));
        let counts = (counts.into_iter().chain(incomplete))
            .map(|(n, what)| format!("{} {what}", HumanCount(n as u64)));
        let total = format!("{}: ", count(summary.messages, "message"));
        self.out.hang((BOLD, &total), 2, counts, ",")?;

        let mut findings = Vec::from_iter(summary.findings.iter().filter(|_| summary.messages > 1));
        findings.sort_by_key(|&(_, &rank)| Reverse(rank));
        findings.into_iter().try_for_each(|(code, &(severity, n))| {
            let n = HumanCount(n as u64).to_string();
            let severity = paint(message::style(severity), severity);
            writeln!(self.out, "{n:>8}  {severity:<9}  {code}")
        })
    }
}
