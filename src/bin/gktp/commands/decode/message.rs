//! One message, for people.

use std::fmt::Display;

use anstyle::Style;
use gktp::inspect::{
    Finding, KeyReport, Means, Party, Report, Severity, SignatureStatus, SipResponse, Verdict,
};
use gktp::mikey::Field;

use crate::error::Result;
use crate::terminal::{BAD, BOLD, COLUMNS, DIM, GOOD, Stdout, WARN, paint};

/// Longer hex in the tree is cut to its line. `--json` has it whole.
const MAX_HEX: usize = 64;

/// Labelled lists, one below the other.
struct Facts<'a> {
    out: &'a mut Stdout,
    width: usize,
}

impl Facts<'_> {
    fn add(&mut self, label: &str, items: impl IntoIterator<Item = Option<String>>) -> Result<()> {
        (self.out).list(&format!("  {label:<0$} ", self.width), items)
    }
}

/// All but the findings.
pub(super) fn short(out: &mut Stdout, report: &Report) -> Result<()> {
    let mut facts = context(out, report, 5)?;
    let Some(csb_id) = report.csb_id else {
        return Ok(());
    };
    let parties = [
        labelled("from", &name(&report.initiator)),
        labelled("to", &name(&report.responder)),
        Some(format!("signature {}", signature(report))),
    ];
    facts.add("MIKEY", parties)?;
    let status = report.key.as_ref().map(|key| key.status);
    let key = [
        key_name(report),
        Some(format!("CSB ID {csb_id}")),
        labelled("opened,", &status).or(Some("not opened".into())),
    ];
    facts.add("Key", key)?;
    (report.key.iter()).try_for_each(|key| secrets(&mut facts, key))
}

pub(super) fn full(out: &mut Stdout, report: &Report) -> Result<()> {
    let mut facts = context(out, report, 10)?;
    facts.add("From", party(&report.initiator))?;
    facts.add("To", party(&report.responder))?;
    facts.add("Made", [report.timestamp.map(|time| time.to_string())])?;
    facts.add("Signature", [Some(signature(report).into())])?;
    let how = match report.key.as_ref().map(|key| key.opened_with) {
        None => "not opened",
        Some(Means::ResponderKeys) => "opened with the responder's keys",
        Some(Means::InitiatorKeys) => "opened with the initiator's keys, from SAKKE-to-self",
        Some(_) => "shown to be the key that was given",
    };
    let csb_id = labelled("CSB ID", &report.csb_id);
    facts.add("Key", [key_name(report), csb_id, Some(how.into())])?;
    if let Some(key) = &report.key {
        facts.add("Status", [Some(key.status.to_string())])?;
        if let Some(parameters) = &key.parameters {
            let terms = [
                parameters.revoked.then(|| "revoked".into()),
                labelled("from", &parameters.activation),
                labelled("until", &parameters.expiry),
                (parameters.security_gateway).then(|| "shared with a security gateway".into()),
            ];
            facts.add("It states", terms)?;
            let text = Some(parameters.text.clone());
            facts.add("Name", [text.filter(|text| !text.is_empty())])?;
            facts.add("Groups", parameters.group_ids.iter().cloned().map(Some))?;
        }
        secrets(&mut facts, key)?;
    }
    if !report.findings.is_empty() {
        writeln!(out)?;
    }
    report.findings.iter().try_for_each(|it| finding(out, it))?;
    writeln!(out, "\n{}", paint(DIM, "  Offset Size"))?;
    report.tree().iter().try_for_each(|it| field(out, it, 0))?;
    writeln!(out)
}

pub(super) fn finding(out: &mut Stdout, finding: &Finding) -> Result<()> {
    let (code, severity) = (finding.code, finding.severity);
    let reference = match &*finding.clause {
        "-" => format!("[{code}]"),
        clause => format!("[{code}, {clause}]"),
    };
    let (label, parts) = (format!("  {severity}: "), [&finding.message, &reference]);
    out.hang((style(severity), &label), 4, parts, "")
}

pub(super) fn answer(response: &SipResponse) -> String {
    let place = labelled(" in frame", &response.frame).or(labelled(" on line", &response.line));
    let (status, reason) = (response.status, &response.reason);
    format!("answered {status} {reason}{}", place.unwrap_or_default())
}

pub(super) fn style(severity: Severity) -> Style {
    match severity {
        Severity::Error => BAD,
        Severity::Deviation => WARN,
        _ => BOLD,
    }
}

/// The verdict, and where the message stood.
fn context<'a>(out: &'a mut Stdout, report: &Report, width: usize) -> Result<Facts<'a>> {
    let style = match report.verdict {
        Verdict::Ok => GOOD,
        Verdict::Deviates | Verdict::Incomplete => WARN,
        Verdict::Failed => BAD,
        _ => BOLD,
    };
    let (source, verdict) = (&report.source, report.verdict.name().to_uppercase());
    let heading = format!("#{} {verdict} ", report.number);
    let place = [
        Some(source.to_string()),
        source.time.map(|it| it.to_string()),
    ];
    out.hang((style, &heading), 4, place.into_iter().flatten(), ",")?;

    let mut facts = Facts { out, width };
    let found = [
        (source.from.zip(source.to)).map(|(from, to)| format!("{from} to {to}")),
        source.protected.then(|| "decrypted with a CSK".into()),
        labelled("group", &source.group),
        labelled("regrouped into", &source.temporary_group),
        labelled("id", &source.id),
    ];
    facts.add("Found", found)?;
    if let Some(sip) = &source.sip {
        let request = sip.method.as_deref().unwrap_or("a request");
        let reason = sip.reason.as_deref().unwrap_or_default();
        let response = (sip.status).map(|status| format!("{status} {reason} to {request}"));
        let parts = [
            response.or(sip.method.clone()),
            labelled("from", &sip.from),
            labelled("to", &sip.to),
            labelled("Call-ID", &sip.call_id),
            sip.response.as_ref().map(answer),
        ];
        facts.add("SIP", parts)?;
    }
    Ok(facts)
}

fn secrets(facts: &mut Facts, key: &KeyReport) -> Result<()> {
    // Secrets are not wrapped, which would copy them. Even 256 bits fit their line.
    let width = facts.width;
    if let Some(value) = &key.value {
        let label = paint(DIM, "Value");
        writeln!(facts.out, "  {label:<width$} {}", value.expose())?;
    }
    for srtp in &key.srtp {
        let session = [
            srtp.talker.to_string(),
            format!("CS ID {}", srtp.cs_id),
            format!("MKI {}", srtp.mki),
        ];
        facts.add("SRTP", session.map(Some))?;
        for (label, secret) in [
            ("master key", &srtp.master_key),
            ("salt", &srtp.master_salt),
        ] {
            writeln!(facts.out, "    {label:<10} {}", secret.expose())?;
        }
    }
    Ok(())
}

fn field(out: &mut Stdout, it: &Field, depth: usize) -> Result<()> {
    let place = format!("{:>8} {:>4}  ", it.range.start, it.range.len());
    let colon = if it.value.is_empty() { "" } else { ": " };
    let name = format!("{}{}{colon}", "  ".repeat(depth), it.name);
    let label = format!("{place}{name}");
    let room = COLUMNS.saturating_sub(label.len());
    let is_hex = it.value.bytes().all(|digit| digit.is_ascii_hexdigit());
    let style = if depth == 0 { BOLD } else { Style::new() };
    if is_hex && it.value.len() > MAX_HEX {
        let start = &it.value[..room.saturating_sub(3) / 2 * 2];
        out.sentence((style, &label), 0, format_args!("{start}..."))?;
    } else if is_hex && it.value.len() > room {
        // A UID is to be copied, so it stays in one piece.
        let (label, value) = (paint(style, label.trim_end()), &it.value);
        writeln!(out, "{label}\n{value:>COLUMNS$}")?;
    } else {
        out.sentence((style, &label), place.len() + 2 * depth + 4, &it.value)?;
    }
    (it.children.iter()).try_for_each(|child| field(out, child, depth + 1))
}

fn labelled(label: &str, value: &Option<impl Display>) -> Option<String> {
    value.as_ref().map(|value| format!("{label} {value}"))
}

fn key_name(report: &Report) -> Option<String> {
    let purpose = report.purpose?.to_string();
    labelled(&purpose, &report.key.as_ref().and_then(|key| key.id)).or(Some(purpose))
}

fn name(party: &Party) -> Option<String> {
    (party.uri.as_ref().map(|uri| uri.to_string())).or(labelled("UID", &party.uid))
}

fn party(party: &Party) -> [Option<String>; 4] {
    [
        name(party),
        (party.hidden && party.uri.is_some()).then(|| "hidden".into()),
        labelled("KMS", &party.kms),
        labelled("period", &party.period),
    ]
}

fn signature(report: &Report) -> &'static str {
    match report.signature {
        SignatureStatus::Valid => "valid",
        SignatureStatus::Invalid => "invalid",
        _ => "unchecked",
    }
}
