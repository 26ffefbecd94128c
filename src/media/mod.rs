//! Decrypts the calls in a capture, and says why a radio could not hear one.
//!
//! This is `gktp decrypt` as a library. The keys come from the MIKEY messages that [`inspect`]
//! opens. Like that module it is lenient in order to diagnose: it tries the known dialects and
//! mistakes, and keeps no list against replay. It is no SRTP stack for a client.
//!
//! The capture is read once, and memory does not grow with it. Media waits some megabytes behind the
//! signalling, so a key or a floor message that comes a little late still serves.
//!
//! ```
//! use std::ops::ControlFlow;
//! use gktp::inspect::Inspector;
//! use gktp::kms::KeyRing;
//! use gktp::media::{Decryptor, Event};
//!
//! let (ring, _) = KeyRing::load(&["examples/call/keys"], &[])?;
//! let decryptor = Decryptor::new(Inspector::new(&ring));
//! let mut talkers = Vec::new();
//! let decryption = decryptor.start(|event| {
//!     if let Event::Stream(stream) = event {
//!         talkers.extend(stream.talker);
//!     }
//!     ControlFlow::Continue(())
//! });
//! let summary = decryption.decrypt("call.pcap", std::fs::File::open("examples/call/call.pcap")?)?;
//! assert_eq!(summary.decrypted, 282);
//! assert_eq!(talkers[1].as_str(), "sip:bob@mcx.example.org");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Formats.
mod amr;
mod control;
mod rtp;
mod sdp;
mod srtp;

// What the signalling tells.
mod keys;
mod knowledge;
mod mark;
mod recent;
mod talkers;

// From the capture down to one packet.
mod run;

mod backlog;

mod flows;

mod flow;

mod part;

mod search;
mod sequence;

// What the caller gets.
mod clear_capture;
mod code;
mod diagnosis;
mod outlet;
mod recording;
mod stream;

use std::cell::RefCell;
use std::fmt;
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::rc::Rc;

pub use self::rtp::Kind;
pub use self::stream::{Event, Stream, Summary};

use self::keys::Candidate;
use self::knowledge::Knowledge;
use self::outlet::Outlet;
use self::run::Run;
use crate::crypto::kdf::Prf;
use crate::inspect::{self, Inspection, Inspector};
use crate::payload::Key;

/// The keys with which captures are decrypted, and what is to be made of them.
#[derive(Debug)]
pub struct Decryptor<'a> {
    inspector: Inspector<'a>,
    keys: Vec<Key>,
    wants_audio: bool,
    wants_capture: bool,
}

impl<'a> Decryptor<'a> {
    /// Takes the keys of the messages that `inspector` opens. Its identities may be talkers.
    pub fn new(inspector: Inspector<'a>) -> Self {
        Self {
            inspector: inspector.with_keys_shown(Vec::new()),
            keys: Vec::new(),
            wants_audio: false,
            wants_capture: false,
        }
    }

    /// Adds keys that no message carries, such as an SPK.
    #[must_use]
    pub fn with_keys(mut self, keys: impl IntoIterator<Item = Key>) -> Self {
        self.keys.extend(keys);
        self
    }

    /// Sets whether the speech is handed on, as [`Event::Audio`].
    #[must_use]
    pub fn with_audio(self, wants_audio: bool) -> Self {
        Self {
            wants_audio,
            ..self
        }
    }

    /// Sets whether the capture is handed on in clear, as [`Event::Capture`].
    #[must_use]
    pub fn with_clear_capture(self, wants_capture: bool) -> Self {
        Self {
            wants_capture,
            ..self
        }
    }

    /// Begins a run over one capture. `handle` gets all that comes of it, until it breaks.
    pub fn start<'d>(
        &'d self,
        handle: impl FnMut(Event<'_>) -> ControlFlow<()> + 'd,
    ) -> Decryption<'d> {
        let mut knowledge = Knowledge::new(&self.inspector);
        for key in &self.keys {
            knowledge.keys.add(Candidate {
                key: key.clone(),
                prf: Prf::HmacSha256,
                refused: None,
            });
        }
        let outlet = Outlet::new(Box::new(handle));
        let run = Run::new(knowledge, outlet, self.wants_audio, self.wants_capture);
        let run = Rc::new(RefCell::new(run));
        let shared = Rc::clone(&run);
        let inspected: Box<dyn FnMut(_) -> _> = Box::new(move |event| {
            let mut run = shared.borrow_mut();
            run.inspected(event);
            match run.outlet.is_stopped {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        });
        let inspection = self.inspector.start(inspected);
        Decryption { inspection, run }
    }
}

type Signalling<'d> = Inspection<'d, Box<dyn FnMut(inspect::Event) -> ControlFlow<()> + 'd>>;

/// A run of a [`Decryptor`].
#[must_use = "nothing is decrypted before `decrypt`"]
pub struct Decryption<'d> {
    inspection: Signalling<'d>,
    /// The inspection calls it with each message, and with all the traffic between them.
    run: Rc<RefCell<Run<'d>>>,
}

impl Decryption<'_> {
    /// Takes the keys from signalling that the capture lacks, in any form that
    /// [`Inspection::scan`] reads. Says how many messages it holds.
    pub fn learn(&mut self, name: &str, input: impl Read) -> io::Result<usize> {
        self.inspection.scan(name, input)
    }

    /// Reads a pcap or pcapng file, gzipped or not, as a stream. Only failing to read it is an error.
    pub fn decrypt(self, name: &str, capture: impl Read) -> io::Result<Summary> {
        let Self {
            mut inspection,
            run,
        } = self;
        let look_ahead = |inspection: &mut Signalling| {
            inspection.settle();
            let hidden = run.borrow_mut().look_ahead();
            (hidden.into_iter()).for_each(|found| inspection.add_message(found));
            inspection.settle();
        };
        inspection.settle();
        run.borrow_mut().is_capture = true;
        inspection.scan_tapped(name, capture, &mut |inspection, traffic| {
            if run.borrow_mut().hold(traffic) {
                look_ahead(inspection);
                run.borrow_mut().advance();
                if run.borrow().outlet.is_stopped {
                    inspection.stop();
                }
            }
        })?;
        look_ahead(&mut inspection);
        let messages = inspection.finish();
        let mut run = run.borrow_mut();
        run.finish(name);
        Ok(Summary {
            messages,
            ..run.outlet.summary.clone()
        })
    }
}

impl fmt::Debug for Decryption<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decryption").finish_non_exhaustive()
    }
}
