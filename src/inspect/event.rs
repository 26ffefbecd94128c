//! A run over many inputs: it gathers what is found into batches, and reports in order.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, Read};
use std::mem;
use std::ops::ControlFlow;
use std::sync::Arc;

use serde::Serialize;

use super::case::Case;
use super::find::{self, Csk, Found, Notice, NoticeKind, Sink};
use super::finding::Code;
use super::history::History;
use super::{Finding, Inspector, Report, Severity, SignatureStatus, Source, rebuild};
use crate::crypto::sakke::Ssv;
use crate::mikey::{CsbId, Message, Octets};
use crate::payload::Purpose;

/// Enough messages to fill the vector lanes of many cores.
const MAX_BATCH: usize = 1024;

/// Ends a batch early if its messages are huge.
const MAX_BATCH_OCTETS: usize = 4 << 20;

/// One thing that an [`Inspection`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A message, whole or damaged.
    Message(Box<Report>),
    /// Something that kept messages from being found, such as a gap in a capture.
    Notice(Box<Source>, Finding),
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
    /// For each code, its severity and the number of messages and notices that have it.
    pub findings: BTreeMap<&'static str, (Severity, usize)>,
}

impl Summary {
    /// That of the gravest finding.
    pub fn severity(&self) -> Option<Severity> {
        self.findings.values().map(|&(severity, _)| severity).max()
    }

    fn count(&mut self, event: &Event) {
        let findings = match event {
            Event::Notice(_, finding) => std::slice::from_ref(finding),
            Event::Message(report) => {
                self.messages += 1;
                self.verified += usize::from(report.signature == SignatureStatus::Valid);
                self.opened += usize::from(report.key.is_some());
                self.failed += usize::from(report.severity() == Some(Severity::Error));
                self.deviating += usize::from(report.severity() == Some(Severity::Deviation));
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

/// A run of an [`Inspector`]. Messages are checked in batches that span inputs, so their events
/// come some time after they are scanned, and the last ones in [`Self::finish`].
#[must_use = "the last messages are reported by `finish`"]
pub struct Inspection<'a, F> {
    inspector: &'a Inspector<'a>,
    handle: F,
    is_stopped: bool,
    input: Input,
    batch: Batch,
    history: History,
    summary: Summary,
}

impl<F> fmt::Debug for Inspection<'_, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inspection")
            .field("summary", &self.summary)
            .finish_non_exhaustive()
    }
}

#[derive(Clone, Default)]
struct Input {
    number: usize,
    name: Arc<str>,
    messages: usize,
}

#[derive(Default)]
struct Batch {
    messages: Vec<Found>,
    /// The input of each message and notice, in order.
    queue: Vec<(Input, Option<Notice>)>,
    octets: usize,
    has_csk: bool,
}

impl<'a, F: FnMut(Event) -> ControlFlow<()>> Inspection<'a, F> {
    pub(super) fn new(inspector: &'a Inspector<'a>, handle: F) -> Self {
        Self {
            inspector,
            handle,
            is_stopped: false,
            input: Input::default(),
            batch: Batch::default(),
            history: History::default(),
            summary: Summary::default(),
        }
    }

    /// Searches one input as a stream, and says how many messages it holds.
    ///
    /// It may be a capture, gzipped or not, SIP, XML, a log, hex, base64 or a bare message. Only
    /// failing to read it is an error.
    pub fn scan(&mut self, name: &str, input: impl Read) -> io::Result<usize> {
        self.input = Input {
            number: self.input.number + 1,
            name: name.into(),
            messages: 0,
        };
        if !self.is_stopped {
            find::scan(input, &mut Collector(self))?;
        }
        Ok(self.input.messages)
    }

    /// Reports what is still waiting.
    pub fn finish(mut self) -> Summary {
        self.flush();
        self.summary
    }

    fn enqueue(&mut self, notice: Option<Notice>) {
        self.batch.queue.push((self.input.clone(), notice));
        if self.batch.queue.len() >= MAX_BATCH || self.batch.octets >= MAX_BATCH_OCTETS {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let Batch {
            messages, queue, ..
        } = mem::take(&mut self.batch);
        if self.is_stopped {
            return;
        }
        let mut examined = self.inspector.examine(&messages).into_iter().zip(messages);
        for (input, notice) in queue {
            let event = match notice {
                Some(notice) => {
                    Event::Notice(source(&input, notice.source).into(), finding(&notice.kind))
                }
                None => {
                    let (case, found) = examined.next().expect("a case for each message");
                    Event::Message(self.report(case, found, &input).into())
                }
            };
            self.summary.count(&event);
            if (self.handle)(event).is_break() {
                self.is_stopped = true;
                return;
            }
        }
    }

    fn report(&mut self, mut case: Case, found: Found, input: &Input) -> Report {
        let number = self.summary.messages as u64 + 1;
        self.history
            .check(&mut case, &found, input.number, number, self.inspector);
        let key = self.inspector.report_key(&case);
        let mut findings = case.findings.0;
        findings.extend(found.flaws.iter().map(finding));
        findings.sort_by_key(|finding| Reverse(finding.severity));
        let mut report = Report {
            number,
            source: source(input, found.source),
            csb_id: case.message.as_ref().map(Message::csb_id),
            purpose: case.purpose,
            timestamp: case.timestamp,
            initiator: case.initiator.report(),
            responder: case.responder.report(),
            signature: case.signature,
            key,
            findings,
            message: case.message,
            octets: Octets(found.octets),
            digest: Octets::default(),
        };
        report.digest = rebuild::digest(&report);
        report
    }
}

/// Keeps the finder's trait out of the public API.
struct Collector<'i, 'a, F>(&'i mut Inspection<'a, F>);

impl<F: FnMut(Event) -> ControlFlow<()>> Sink for Collector<'_, '_, F> {
    fn message(&mut self, found: Found) {
        let Inspection { batch, input, .. } = self.0;
        let csb_id = found
            .octets
            .get(4..)
            .and_then(<[u8]>::first_chunk)
            .map(|&id| CsbId(u32::from_be_bytes(id)));
        batch.has_csk |= csb_id.and_then(Purpose::of) == Some(Purpose::Csk);
        batch.octets += found.octets.len();
        batch.messages.push(found);
        input.messages += 1;
        self.0.enqueue(None);
    }

    fn notice(&mut self, notice: Notice) {
        self.0.enqueue(Some(notice));
    }

    fn csks(&mut self, id: Option<u32>) -> Vec<Csk> {
        // The CSK for this body may be in a message that is still waiting.
        if self.0.batch.has_csk {
            self.0.flush();
        }
        let inspector = self.0.inspector;
        let given = |key: &Ssv| Csk {
            id: None,
            key: key.clone(),
            users: inspector.directory.first_names().to_vec(),
        };
        self.0
            .history
            .csks(id)
            .cloned()
            .chain(inspector.known_keys.iter().map(given))
            .collect()
    }

    fn pause(&mut self) {
        if !self.0.batch.queue.is_empty() {
            self.0.flush();
        }
    }

    fn is_done(&self) -> bool {
        self.0.is_stopped
    }
}

fn source(input: &Input, found: find::Source) -> Source {
    let packet = found.packet;
    Source {
        file: input.name.to_string(),
        line: found.line,
        frame: packet.map(|packet| packet.frame),
        time: packet.and_then(|packet| packet.time),
        from: packet.map(|packet| packet.from),
        to: packet.map(|packet| packet.to),
        transport: packet.map(|packet| packet.transport.to_string()),
        protected: found.protected,
        group: found.group,
        temporary_group: found.temporary_group,
        id: found.id,
    }
}

fn finding(notice: &NoticeKind) -> Finding {
    use NoticeKind::*;
    let code = match notice {
        CaptureCut(_) | CaptureDamaged(_) | Lost(_) => Code::CaptureLoss,
        Encrypted { .. } => Code::Encrypted,
        UnknownLink(_) | Packed(_) => Code::UnreadFormat,
        IllFormedXml(_) => Code::IllFormedXml,
        MustUnderstand(_) => Code::MustUnderstand,
        BadEncoding(_) => Code::BadEncoding,
        Protected { .. } => Code::ProtectedBody,
        Limit(_) => Code::Limit,
    };
    code.finding(notice)
}
