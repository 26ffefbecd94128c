//! Finds MIKEY messages in any input, opens every vendor's, and says what is wrong with them.
//!
//! This is `gktp decode` and `gktp encode` as a library. It is lenient in order to diagnose, so it
//! recovers keys from messages that a client must refuse: clients use [`crate::payload::Opener`].
//!
//! A message goes through a line of stages. Each is a function from one type to the next, and adds
//! its findings to those so far. No stage stops the line: a bad signature does not keep the key
//! from being opened, because the two results together tell who is at fault.
//!
//! | Stage | Question | Needs |
//! |---|---|---|
//! | parse | Is it well formed? | nothing |
//! | identify | Whose UIDs, under which KMS and key period? | certificates, names |
//! | verify | Does the ECCSI signature hold? | the KPAK |
//! | decapsulate | Which key does SAKKE give? | an RSK |
//! | recover | Does encapsulating the key again give each copy of it? | the KMS's public key |
//! | open | What are the key's ID and parameters? | the key |
//! | date | When was it made, and were the parties' keys valid then? | the proven key periods |
//! | vet | Is the signer of a group key the expected GMS, under the right KMS? | the GMS, or a user profile |
//! | judge | What would a receiver make of it? | the messages before it |
//! | report | What does the caller get? | |
//!
//! ```
//! use std::ops::ControlFlow;
//! use gktp::inspect::{Event, Inspector};
//!
//! let log = "a=key-mgmt:mikey AQYFAQahKuoAAQwA7ImNqAAAAAAAAAAA";
//! let ring = gktp::kms::KeyRing::default();
//! let inspector = Inspector::new(&ring);
//! let mut inspection = inspector.start(|event| {
//!     if let Event::Message(report) = event {
//!         assert_eq!(report.findings[0].code, "error-message");
//!     }
//!     ControlFlow::Continue(())
//! });
//! inspection.scan("call.log", log.as_bytes())?;
//! assert_eq!(inspection.finish().messages, 1);
//! # Ok::<(), std::io::Error>(())
//! ```

// The stages, in their order.
mod parse;

mod identify;

mod signature;

mod decapsulation;

mod recovery;

mod key_parameters;

mod validity;

mod signer;

mod receiver_rules;

mod reporting;

// What the stages use.
mod addressee;
mod batch;
mod csks;
mod dialect;
mod form;
mod inspector;
mod nonces;
mod responses;
mod srtp;

// What the caller gets.
mod event;
mod field_tree;
mod filter;
mod finding;
mod page;
mod report;
#[cfg(test)]
mod tests;
mod timeline;
mod verdict;

use std::io::{self, Read};
use std::ops::ControlFlow;
use std::{fmt, mem};

use rand::CryptoRng;
use rayon::prelude::*;

pub use self::event::{Event, Summary};
pub use self::finding::{Finding, Severity};
pub use self::inspector::Inspector;
pub use self::page::Page;
pub use self::report::{
    KeyReport, Means, Party, Report, SignatureStatus, Sip, SipResponse, Source, Srtp,
};
pub use self::verdict::{KeyStatus, Verdict};
// For the command; no stable API.
#[doc(hidden)]
pub use self::{
    filter::Filter,
    timeline::{End, Entry, Kind, Radio, Timeline, Transmission},
};
pub use crate::capture::{EspKeys, EspKeysError};
#[doc(hidden)]
pub use crate::find::rotated;
pub use crate::forge::{RebuildError, Rebuilt};
pub use crate::payload::lenient::{KnownKey, KnownKeyError, Parameters, SecretHex};

pub(crate) use self::receiver_rules::standing;
pub(crate) use self::report::harmless_json;
pub(crate) use self::srtp::prf;

use self::addressee::Addressees;
use self::batch::{Batch, Input, Item};
use self::csks::Csks;
use self::nonces::Nonces;
use self::receiver_rules::ReceiverRules;
use self::reporting::Judged;
use self::responses::Responses;
use self::validity::Examined;
use crate::Uri;
use crate::crypto::only;
use crate::crypto::sakke::{Masking, Ssv};
use crate::find::{self, Found, Notice, Sealed, Traffic, Undecrypted};
use crate::forge;
use crate::kms::KeyRing;

/// The stages that concern each message alone. They run on all cores, and the pairings of a whole
/// batch share the vector lanes.
fn examine<'a>(batch: Vec<Found>, inspector: &Inspector<'a>) -> Vec<Examined<'a>> {
    let verified = batch
        .into_par_iter()
        .map(parse::parse)
        .map(|parsed| identify::identify(parsed, inspector))
        .map(|identified| signature::verify(identified, inspector))
        .collect();
    decapsulation::decapsulate(verified, inspector)
        .into_par_iter()
        .map(|decapsulated| recovery::recover(decapsulated, inspector))
        .map(key_parameters::open)
        .map(|opened| validity::date(opened, inspector.ring))
        .map(|examined| signer::vet(examined, inspector))
        .collect()
}

/// What a run remembers of its messages.
#[derive(Default)]
struct Memory {
    messages: u64,
    rules: ReceiverRules,
    nonces: Nonces,
    addressees: Addressees,
    csks: Csks,
}

impl Memory {
    /// The stage that compares a message with those before it. It takes the messages in order.
    fn judge<'a>(
        &mut self,
        examined: Examined<'a>,
        input: &Input,
        inspector: &Inspector,
    ) -> Judged<'a> {
        self.messages += 1;
        let number = self.messages;
        self.csks.keep(&examined);
        let is_whole = reporting::not_whole(&examined).is_none();
        Judged {
            number,
            judgement: self.rules.judge(&examined, input.number, number, inspector),
            repeated_nonce: is_whole
                .then(|| self.nonces.check(&examined, number))
                .flatten(),
            misdelivery: is_whole
                .then(|| self.addressees.check(&examined, number, inspector.ring))
                .flatten(),
            examined,
        }
    }
}

impl Inspector<'_> {
    /// Begins a run over any number of inputs. `handle` gets all that is found, in order, until
    /// it breaks.
    pub fn start<F: FnMut(Event) -> ControlFlow<()>>(&self, handle: F) -> Inspection<'_, F> {
        Inspection {
            inspector: self,
            handle,
            is_stopped: false,
            input: Input::default(),
            search: find::Search::new(self.esp_keys.clone()),
            batch: Batch::default(),
            memory: Memory::default(),
            responses: Responses::default(),
            summary: Summary::default(),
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
    search: find::Search,
    batch: Batch,
    memory: Memory,
    responses: Responses,
    summary: Summary,
}

impl<F: FnMut(Event) -> ControlFlow<()>> Inspection<'_, F> {
    /// Searches one input as a stream, and says how many messages it holds.
    ///
    /// It may be a capture, gzipped or not, SIP, XML, a log, hex, base64 or a bare message. Only
    /// failing to read it is an error.
    pub fn scan(&mut self, name: &str, input: impl Read) -> io::Result<usize> {
        self.scan_tapped(name, input, &mut |_, _| {})
    }

    /// As [`Self::scan`], for a file of a rotated capture that is not its last. A message that it
    /// leaves unfinished counts for the input that finishes it.
    pub fn scan_part(&mut self, name: &str, input: impl Read) -> io::Result<usize> {
        self.search(name, input, false, &mut |_, _| {})
    }

    /// As [`Self::scan`], and `tap` sees all the traffic of a capture.
    pub(crate) fn scan_tapped(
        &mut self,
        name: &str,
        input: impl Read,
        tap: Tap<'_, Self>,
    ) -> io::Result<usize> {
        self.search(name, input, true, tap)
    }

    fn search(
        &mut self,
        name: &str,
        input: impl Read,
        is_last: bool,
        tap: Tap<'_, Self>,
    ) -> io::Result<usize> {
        self.input = Input {
            number: self.input.number + 1,
            name: name.into(),
            messages: 0,
        };
        self.memory.csks.forget_last_key();
        if !self.is_stopped {
            let mut search = mem::take(&mut self.search);
            let outcome = search.file(name, input, is_last, &mut Collector(self, tap));
            self.search = search;
            outcome?;
        }
        Ok(self.input.messages)
    }

    /// Reports what is still waiting.
    pub fn finish(mut self) -> Summary {
        mem::take(&mut self.search).finish(&mut Collector(&mut self, &mut |_, _| {}));
        self.settle();
        self.summary
    }

    /// Hands on the events of all that has been found so far.
    pub(crate) fn settle(&mut self) {
        self.flush();
        self.release(true);
    }

    /// Ends the scan of the current input, and of any later one.
    pub(crate) fn stop(&mut self) {
        self.is_stopped = true;
    }

    /// Takes a message of the current input.
    pub(crate) fn add_message(&mut self, found: Found) {
        self.input.messages += 1;
        self.batch.add_message(self.input.clone(), found);
        self.flush_if(Batch::is_full);
    }

    /// Takes the waiting messages through all stages, and hands on the events in order.
    fn flush(&mut self) {
        let batch = mem::take(&mut self.batch);
        if self.is_stopped {
            return;
        }
        let mut examined = examine(batch.messages, self.inspector).into_iter();
        for (input, item) in batch.queue {
            match item {
                Item::Notice(notice) => {
                    let source = reporting::source(&input.name, notice.source);
                    let event = Event::Notice(source.into(), reporting::finding(&notice.kind));
                    self.responses.hold(event, None);
                }
                Item::Response(response) => self.responses.answer(*response),
                Item::Message => {
                    let examined = examined.next().expect("a result for each message");
                    let awaited = find::Request::around(&examined.contents.found.source);
                    let judged = self.memory.judge(examined, &input, self.inspector);
                    let report = reporting::report(judged, &input.name, self.inspector);
                    self.responses.hold(Event::Message(report.into()), awaited);
                }
            }
            self.release(false);
        }
    }

    /// Hands on the events that wait for no response, or with `is_urgent` all.
    fn release(&mut self, is_urgent: bool) {
        while !self.is_stopped
            && let Some(event) = self.responses.release(is_urgent)
        {
            self.summary.count(&event);
            self.is_stopped = (self.handle)(event).is_break();
        }
    }

    fn add(&mut self, item: Item) {
        self.batch.queue.push((self.input.clone(), item));
        self.flush_if(Batch::is_full);
    }

    fn flush_if(&mut self, is_due: impl FnOnce(&Batch) -> bool) {
        if is_due(&self.batch) {
            self.flush();
        }
    }
}

impl<F> fmt::Debug for Inspection<'_, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inspection")
            .field("summary", &self.summary)
            .finish_non_exhaustive()
    }
}

/// Sees the traffic of a capture, and may act on the run that reads it.
type Tap<'t, Run> = &'t mut dyn FnMut(&mut Run, Traffic<'_>);

/// Takes what the search finds into a run. It keeps the search's trait out of the public API.
struct Collector<'i, 'a, F>(&'i mut Inspection<'a, F>, Tap<'i, Inspection<'a, F>>);

impl<F: FnMut(Event) -> ControlFlow<()>> find::Sink for Collector<'_, '_, F> {
    fn message(&mut self, found: Found) {
        self.0.add_message(found);
    }

    fn traffic(&mut self, traffic: Traffic<'_>) {
        (self.1)(self.0, traffic);
    }

    fn notice(&mut self, notice: Notice) {
        self.0.add(Item::Notice(notice.into()));
    }

    fn response(&mut self, response: find::Response) {
        self.0.add(Item::Response(response.into()));
    }

    fn decrypt(&mut self, sealed: &Sealed, parties: &[Uri]) -> Result<Vec<u8>, Undecrypted> {
        // The last key is tried first, because the search for another may end a batch early.
        if let Some(plaintext) = self.0.memory.csks.decrypt_with_last_key(sealed) {
            return Ok(plaintext);
        }
        // The CSK for this body may be in a message that is still waiting.
        self.0.flush_if(|batch| batch.has_csk);
        let csks = &mut self.0.memory.csks;
        csks.decrypt(sealed, parties, self.0.inspector)
    }

    fn pause(&mut self) {
        self.0.flush_if(|batch| !batch.queue.is_empty());
        self.0.release(true);
    }

    fn is_done(&self) -> bool {
        self.0.is_stopped
    }
}

/// The messages that `json` describes: reports as [`Report::to_json`] writes them, or just
/// their `message`, one after another or in an array.
///
/// An unedited report gives the octets that it came from. After an edit, whatever depends on it is
/// made anew with the keys in `ring`: the CSB ID, the SAKKE data, the protected key parameters and
/// the signature. Any of those that was itself edited stays as it is, which makes a negative test.
/// With an empty ring, edits to `message` are written as they stand.
///
/// ```
/// let json = r#"{
///     "header": {"version": 1, "data_type": "SAKKE", "verify": false, "prf": 1,
///                "csb_id": "06a12aea", "sessions": {"map": "empty", "count": 0}},
///     "payloads": [{"payload": "RAND", "value": "beef"}]
/// }"#;
/// let rebuilt = gktp::inspect::rebuild(json, &Default::default(), &mut rand::rng())?;
/// assert_eq!(hex::encode(&rebuilt[0].octets), "011a0b0106a12aea00010002beef");
/// # Ok::<(), gktp::inspect::RebuildError>(())
/// ```
pub fn rebuild(
    json: &str,
    ring: &KeyRing,
    rng: &mut impl CryptoRng,
) -> Result<Vec<Rebuilt>, RebuildError> {
    forge::rebuild(json, ring, original, rng)
}

/// Examines the message that an edit starts from, to learn its key and its dialect.
fn original<'a>(
    octets: &[u8],
    ring: &'a KeyRing,
    names: &[Uri],
    key: Option<Ssv>,
) -> forge::Original<'a> {
    let inspector = Inspector::new(ring)
        .with_identities(names.iter().cloned())
        .with_known_keys(key.map(Into::into));
    let found = Found {
        octets: octets.into(),
        source: find::Source::default(),
        flaws: Vec::new(),
    };
    let examined = only(examine(vec![found], &inspector));
    let (key, style) = (
        examined.key.as_ref(),
        examined.signature.style().unwrap_or_default(),
    );
    forge::Original {
        has_invalid_signature: examined.signature.status() == SignatureStatus::Invalid,
        style,
        form: key.map_or(style.form, |key| key.form),
        masking: key.and_then(|key| key.masking).unwrap_or(Masking::Standard),
        parameters: examined.parameters(),
        protected: examined.contents.protected(),
        purpose: examined.contents.purpose,
        readings: examined.contents.readings,
        initiator: examined.initiator,
        responder: examined.responder,
        key: examined.key.map(|key| key.value),
        key_id: examined.key_id,
        content: examined.plaintext,
    }
}
