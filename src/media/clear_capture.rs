//! The capture as it is written out: packets in clear, and a verdict on each MIKEY message.

use std::collections::BTreeMap;

use crate::capture::{Frame, Replacement, Writer};
use crate::inspect::Report;

/// The most comments on one frame. Wireshark reads no block of more than a few megabytes.
const MAX_COMMENTS: usize = 256;
/// How many findings a comment spells out.
const MAX_FINDINGS: usize = 4;

pub(super) struct ClearCapture {
    pub(super) writer: Writer,
    /// By frame, for those that are yet to be written.
    comments: BTreeMap<u64, Vec<String>>,
    scratch: Vec<u8>,
}

impl ClearCapture {
    pub(super) fn new() -> Self {
        Self {
            writer: Writer::new(),
            comments: BTreeMap::new(),
            scratch: Vec::new(),
        }
    }

    pub(super) fn comment(&mut self, frame: u64, report: &Report) {
        let comments = self.comments.entry(frame).or_default();
        if comments.len() < MAX_COMMENTS {
            comments.push(comment(report));
        }
    }

    pub(super) fn write(
        &mut self,
        frame: Frame<'_>,
        ip_headers: &[usize],
        decrypted: Option<Replacement<'_>>,
    ) {
        let mut comments = Vec::new();
        // A message behind a gap in TCP may come to light after its frame has been written.
        while let Some(due) = self
            .comments
            .first_entry()
            .filter(|it| *it.key() <= frame.moment.frame)
        {
            match due.remove_entry() {
                (own, texts) if own == frame.moment.frame => comments.extend(texts),
                (own, texts) => {
                    comments.extend(texts.iter().map(|it| format!("frame {own}: {it}")))
                }
            }
        }
        let frame = decrypted.map_or(frame, |it| it.apply(frame, ip_headers, &mut self.scratch));
        self.writer.frame(frame, &comments);
    }
}

fn comment(report: &Report) -> String {
    let verdict = report.verdict.name().to_uppercase();
    let id = report.key.as_ref().and_then(|key| key.id);
    let facts = [
        report.purpose.map(|purpose| format!(": {purpose}")),
        id.map(|id| format!(" {id}")),
        (report.initiator.uri.as_ref()).map(|uri| format!(" from {uri}")),
        (report.responder.uri.as_ref()).map(|uri| format!(" to {uri}")),
    ];
    let findings = report.findings.iter().take(MAX_FINDINGS);
    let findings = findings.map(|it| format!("; {}: {} [{}]", it.severity, it.message, it.code));
    let text = String::from_iter(facts.into_iter().flatten().chain(findings));
    let text = text.replace(crate::base::uri::is_forbidden, "\u{fffd}");
    format!("gktp: {verdict}{text}")
}
