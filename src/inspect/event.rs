//! What a run reports: its events, and their counts at the end.

use std::collections::BTreeMap;

use serde::Serialize;

use super::finding::{Finding, Severity};
use super::report::{Report, SignatureStatus, SipResponse, Source};

/// One thing that an [`Inspection`](super::Inspection) found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A message, whole or damaged.
    Message(Box<Report>),
    /// Something that kept messages from being found, such as a gap in a capture.
    Notice(Box<Source>, Finding),
    /// The final response to the SIP request that carried the messages with these numbers, if it
    /// came too late for their reports, as it does in a live capture.
    Response(Vec<u64>, Box<SipResponse>),
}

/// The counts at the end of a run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// How many messages were found.
    pub messages: usize,
    /// How many have a valid signature.
    pub verified: usize,
    /// How many gave up their key.
    pub opened: usize,
    /// How many have an error.
    pub failed: usize,
    /// How many have no error, but a deviation.
    pub deviating: usize,
    /// How many could not be read whole, and so were not judged.
    pub incomplete: usize,
    /// For each code, its severity and the number of messages and notices that have it.
    pub findings: BTreeMap<&'static str, (Severity, usize)>,
}

impl Summary {
    /// That of the gravest finding.
    pub fn severity(&self) -> Option<Severity> {
        self.findings.values().map(|&(severity, _)| severity).max()
    }

    pub(super) fn count(&mut self, event: &Event) {
        let findings = match event {
            Event::Response(..) => return,
            Event::Notice(_, finding) => std::slice::from_ref(finding),
            Event::Message(report) => {
                self.messages += 1;
                self.verified += usize::from(report.signature == SignatureStatus::Valid);
                self.opened += usize::from(report.key.is_some());
                self.failed += usize::from(report.severity() == Some(Severity::Error));
                self.deviating += usize::from(report.severity() == Some(Severity::Deviation));
                self.incomplete += usize::from(!report.is_whole());
                &report.findings
            }
        };
        for (at, finding) in findings.iter().enumerate() {
            let is_first = findings[..at]
                .iter()
                .all(|other| other.code != finding.code);
            self.findings
                .entry(finding.code)
                .or_insert((finding.severity, 0))
                .1 += usize::from(is_first);
        }
    }
}
