//! Reports for people, and for programs.

use std::collections::HashSet;
use std::fmt::Display;

use anstyle::Style;
use gktp::inspect::{
    Event, Finding, KeyReport, Means, Party, Report, Severity, SignatureStatus, SipResponse,
    Summary,
};
use gktp::mikey::Field;
use indicatif::HumanCount;
use zeroize::Zeroizing;

use crate::error::{Error, Result};
use crate::terminal::{self, BAD, BOLD, DIM, GOOD, Safe, Stdout, WARN, count, paint};

/// Longer values in the tree are cut. `--json` has them whole.
const MAX_VALUE: usize = 64;

/// The most findings that are remembered as having been spelt out.
const MAX_TOLD: usize = 4096;

pub(super) struct Printer {
    out: Stdout,
    json: bool,
    tree: bool,
    /// The first message waits, because it is shown in full if it stays the only one.
    first: Option<Box<Report>>,
    /// A vendor's quirk is in all its messages, and is spelt out once.
    told: HashSet<Finding>,
}

impl Printer {
    pub(super) fn new(json: bool, tree: bool) -> Self {
        Self {
            out: Stdout::new(),
            json,
            tree,
            first: None,
            told: HashSet::new(),
        }
    }

    pub(super) fn event(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Message(report) if self.json => {
                writeln!(self.out, "{}", *Zeroizing::new(report.to_json()))?
            }
            Event::Message(report) if self.tree => self.full(&report)?,
            Event::Message(report) if report.number == 1 => self.first = Some(report),
            Event::Message(report) => {
                self.first
                    .take()
                    .map(|first| self.short(&first))
                    .transpose()?;
                self.short(&report)?;
            }
            Event::Notice(
                source,
                Finding {
                    severity,
                    message,
                    code,
                    ..
                },
            ) => match severity {
                Severity::Error => terminal::error(format_args!("{source}: {message} [{code}]")),
                _ => terminal::warn(format_args!("{source}: {message} [{code}]")),
            },
            Event::Response(numbers, response) if !self.json => self.late(&numbers, *response)?,
            _ => {}
        }
        Ok(())
    }

    /// A response that came after the messages that it answers.
    fn late(&mut self, numbers: &[u64], response: SipResponse) -> Result<()> {
        if let Some(first) = &mut self.first {
            (first.source.sip.iter_mut()).for_each(|sip| sip.response = Some(response.clone()));
            return Ok(());
        }
        let numbers = terminal::some_of(numbers.iter().map(|number| format!("#{number}")));
        self.wrapped("", [numbers, answer(&response)])
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        std::io::Write::flush(&mut self.out).map_err(Error::stdout)
    }

    pub(super) fn finish(mut self, summary: &Summary) -> Result<()> {
        self.first.take().map(|only| self.full(&only)).transpose()?;
        if !self.json && summary.messages > 0 {
            self.summary(summary)?;
        }
        self.out.finish()
    }

    fn heading(&mut self, report: &Report) -> Result<()> {
        let (style, word) = match report.severity() {
            Some(Severity::Error) => (BAD, "FAILED"),
            Some(Severity::Deviation) => (WARN, "DEVIATES"),
            _ if !report.is_whole() => (WARN, "INCOMPLETE"),
            _ if report.is_checked() => (GOOD, "OK"),
            _ => (BOLD, "UNCHECKED"),
        };
        let source = &report.source;
        let place = known([
            Some(source.to_string()),
            source.time.map(|time| time.to_string()),
            source
                .from
                .zip(source.to)
                .map(|(from, to)| format!("{from} to {to}")),
            source.protected.then(|| "decrypted with a CSK".into()),
            labelled("group", &source.group),
            labelled("regrouped into", &source.temporary_group),
            labelled("id", &source.id),
        ]);
        writeln!(
            self.out,
            "#{} {} {}",
            report.number,
            paint(style, word),
            paint(DIM, Safe(place))
        )
    }

    fn short(&mut self, report: &Report) -> Result<()> {
        self.heading(report)?;
        self.sip(report, "  SIP ")?;
        if let Some(csb_id) = report.csb_id {
            let verdict = known([
                Some(format!("{} (CSB ID {csb_id})", key_name(report))),
                labelled("from", &name(&report.initiator)),
                labelled("to", &name(&report.responder)),
                Some(format!("signature {}", signature(report))),
                Some(
                    if report.key.is_some() {
                        "opened"
                    } else {
                        "not opened"
                    }
                    .into(),
                ),
            ]);
            writeln!(self.out, "  {}", Safe(verdict))?;
        }
        report.key.iter().try_for_each(|key| self.secrets(key))?;
        let is_new = |finding: &&Finding| {
            finding.severity == Severity::Error || !self.told.contains(*finding)
        };
        let (new, old): (Vec<_>, Vec<_>) = report.findings.iter().partition(is_new);
        for finding in new {
            self.finding(finding)?;
            if self.told.len() < MAX_TOLD {
                self.told.insert(finding.clone());
            }
        }
        let mut codes: Vec<_> = old.iter().map(|finding| finding.code).collect();
        codes.dedup();
        if !codes.is_empty() {
            writeln!(
                self.out,
                "  {}",
                paint(DIM, format_args!("as above: {}", codes.join(", ")))
            )?;
        }
        Ok(())
    }

    fn full(&mut self, report: &Report) -> Result<()> {
        self.heading(report)?;
        self.sip(report, "  SIP        ")?;
        self.fact("From", party(&report.initiator))?;
        self.fact("To", party(&report.responder))?;
        self.fact(
            "Made",
            known([report.timestamp.map(|time| time.to_string())]),
        )?;
        self.fact("Signature", signature(report).into())?;
        let how = match report.key.as_ref().map(|key| key.opened_with) {
            None => "not opened",
            Some(Means::ResponderKeys) => "opened with the responder's keys",
            Some(Means::InitiatorKeys) => "opened with the initiator's keys, from SAKKE-to-self",
            Some(_) => "shown to be the key that was given",
        };
        self.fact(
            "Key",
            known([
                report.purpose.map(|_| key_name(report)),
                labelled("CSB ID", &report.csb_id),
                Some(how.into()),
            ]),
        )?;
        if let Some(parameters) = report.key.as_ref().and_then(|key| key.parameters.as_ref()) {
            let status = known([
                Some(
                    if parameters.revoked {
                        "revoked"
                    } else {
                        "usable"
                    }
                    .into(),
                ),
                labelled("from", &parameters.activation),
                labelled("until", &parameters.expiry),
                parameters
                    .security_gateway
                    .then(|| "shared with a security gateway".into()),
            ]);
            self.fact("Status", status)?;
            self.fact("Name", parameters.text.clone())?;
            self.fact("Groups", parameters.group_ids.join(", "))?;
        }
        report.key.iter().try_for_each(|key| self.secrets(key))?;
        if !report.findings.is_empty() {
            writeln!(self.out)?;
            report
                .findings
                .iter()
                .try_for_each(|finding| self.finding(finding))?;
        }
        writeln!(self.out, "\n{}", paint(DIM, "  Offset Size"))?;
        report
            .tree()
            .iter()
            .try_for_each(|field| self.field(field, 0))?;
        writeln!(self.out)
    }

    fn sip(&mut self, report: &Report, label: &str) -> Result<()> {
        let Some(sip) = &report.source.sip else {
            return Ok(());
        };
        let method = sip.method.clone();
        let name = match (sip.status, sip.reason.as_deref().unwrap_or_default()) {
            (Some(status), reason) => Some(format!(
                "{status} {reason} to {}",
                method.as_deref().unwrap_or("a request")
            )),
            (None, _) => method,
        };
        let parts = [
            name,
            labelled("from", &sip.from),
            labelled("to", &sip.to),
            labelled("Call-ID", &sip.call_id),
            sip.response.as_ref().map(answer),
        ];
        self.wrapped(label, parts.into_iter().flatten())
    }

    /// Writes `parts` behind `label`, on as many lines as they need.
    fn wrapped(&mut self, label: &str, parts: impl IntoIterator<Item = String>) -> Result<()> {
        let parts = parts.into_iter().map(|part| Safe(part).to_string());
        let (indent, mut label) = (label.len(), label);
        for line in terminal::wrap(parts, ",", terminal::COLUMNS - indent) {
            writeln!(self.out, "{:<indent$}{line}", paint(DIM, label))?;
            label = "";
        }
        Ok(())
    }

    fn fact(&mut self, label: &str, value: String) -> Result<()> {
        if value.is_empty() {
            return Ok(());
        }
        writeln!(self.out, "  {:<10} {}", paint(DIM, label), Safe(value))
    }

    fn secrets(&mut self, key: &KeyReport) -> Result<()> {
        if let Some(value) = &key.value {
            writeln!(self.out, "  {:<10} {}", paint(DIM, "Value"), value.expose())?;
        }
        for srtp in &key.srtp {
            let (talker, key, salt) = (
                Safe(&srtp.talker),
                srtp.master_key.expose(),
                srtp.master_salt.expose(),
            );
            let (label, cs_id, mki) = (paint(DIM, "SRTP"), srtp.cs_id, &srtp.mki);
            writeln!(
                self.out,
                "  {label:<10} {talker}, CS ID {cs_id}: master key {key}, salt {salt}, MKI {mki}"
            )?;
        }
        Ok(())
    }

    fn finding(&mut self, finding: &Finding) -> Result<()> {
        let Finding {
            code,
            severity,
            clause,
            message,
            ..
        } = finding;
        let reference = if clause == "-" {
            format!("[{code}]")
        } else {
            format!("[{code}, {clause}]")
        };
        let label = paint(style(*severity), format!("{severity}:"));
        writeln!(
            self.out,
            "  {label} {} {}",
            Safe(message),
            paint(DIM, reference)
        )
    }

    fn field(&mut self, field: &Field, depth: usize) -> Result<()> {
        let value = match field.value.char_indices().nth(MAX_VALUE) {
            Some((cut, _)) if field.value.bytes().all(|digit| digit.is_ascii_hexdigit()) => {
                format!("{}...", &field.value[..cut])
            }
            _ => field.value.clone(),
        };
        let place = format!("{:>8} {:>4}", field.range.start, field.range.len());
        let name = paint(if depth == 0 { BOLD } else { Style::new() }, field.name);
        let (indent, colon) = ("  ".repeat(depth), if value.is_empty() { "" } else { ": " });
        writeln!(
            self.out,
            "{}  {indent}{name}{colon}{}",
            paint(DIM, place),
            Safe(value)
        )?;
        field
            .children
            .iter()
            .try_for_each(|child| self.field(child, depth + 1))
    }

    fn summary(&mut self, summary: &Summary) -> Result<()> {
        let messages = summary.messages;
        let counts = [
            summary.verified,
            summary.opened,
            summary.deviating,
            summary.failed,
        ];
        let [verified, opened, deviating, failed] = counts.map(|n| HumanCount(n as u64));
        let incomplete = match summary.incomplete {
            0 => String::new(),
            n => format!(", {} incomplete", HumanCount(n as u64)),
        };
        let gap = if messages == 1 || self.tree { "" } else { "\n" };
        let total = paint(BOLD, count(messages, "message"));
        writeln!(
            self.out,
            "{gap}{total}: {verified} validly signed, {opened} opened, {deviating} deviating, {failed} failed{incomplete}"
        )?;
        let mut findings: Vec<_> = summary.findings.iter().filter(|_| messages > 1).collect();
        findings.sort_by_key(|&(_, &rank)| std::cmp::Reverse(rank));
        findings.into_iter().try_for_each(|(code, &(severity, n))| {
            let n = HumanCount(n as u64).to_string();
            writeln!(
                self.out,
                "{n:>8}  {:<9}  {code}",
                paint(style(severity), severity)
            )
        })
    }
}

fn style(severity: Severity) -> Style {
    match severity {
        Severity::Error => BAD,
        Severity::Deviation => WARN,
        _ => BOLD,
    }
}

fn known<const N: usize>(parts: [Option<String>; N]) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn labelled(label: &str, value: &Option<impl Display>) -> Option<String> {
    value.as_ref().map(|value| format!("{label} {value}"))
}

fn answer(response: &SipResponse) -> String {
    let place = labelled(" in frame", &response.frame).or(labelled(" on line", &response.line));
    let (status, reason) = (response.status, &response.reason);
    format!("answered {status} {reason}{}", place.unwrap_or_default())
}

fn key_name(report: &Report) -> String {
    let purpose = report
        .purpose
        .map_or("MIKEY".into(), |purpose| purpose.to_string());
    labelled(&purpose, &report.key.as_ref().and_then(|key| key.id)).unwrap_or(purpose)
}

fn name(party: &Party) -> Option<String> {
    party
        .uri
        .as_ref()
        .map(|uri| uri.to_string())
        .or(labelled("UID", &party.uid))
}

fn party(party: &Party) -> String {
    let hidden = (party.hidden && party.uri.is_some()).then(|| "hidden".into());
    known([
        name(party),
        hidden,
        labelled("KMS", &party.kms),
        labelled("period", &party.period),
    ])
}

fn signature(report: &Report) -> &'static str {
    match report.signature {
        SignatureStatus::Valid => "valid",
        SignatureStatus::Invalid => "invalid",
        _ => "unchecked",
    }
}
