//! The second pass over the captures, which puts their media on the time line.

use std::collections::{BTreeMap, HashSet};
use std::ops::ControlFlow;

use gktp::Uri;
use gktp::inspect::{Inspector, Report, Transmission, Verdict};
use gktp::media::{Decryptor, Event};

use crate::error::Result;
use crate::input::Input;
use crate::terminal;

/// The most keys that are carried from one input to the others.
const MAX_KEYS: usize = 1024;
/// The most recipients that are tried as talkers.
const MAX_NAMES: usize = 10_000;

/// What the first pass has learnt for the second.
#[derive(Default)]
pub(super) struct Calls {
    /// The inputs that are no captures.
    texts: HashSet<String>,
    /// By key ID: a message that did not fail, and its input.
    messages: BTreeMap<u32, (String, Vec<u8>)>,
    names: HashSet<Uri>,
    has_packets: bool,
}

impl Calls {
    pub(super) fn note(&mut self, report: &Report) {
        let source = &report.source;
        self.has_packets |= source.frame.is_some();
        if source.line.is_some() || source.frame.is_none() {
            self.texts.insert(source.file.clone());
        }
        if self.names.len() < MAX_NAMES {
            self.names.extend(report.responder.uri.clone());
        }
        if let Some(id) = report.key.as_ref().and_then(|key| key.id)
            && report.verdict != Verdict::Failed
            && self.messages.len() < MAX_KEYS
        {
            let message = || (source.file.clone(), report.octets().into());
            self.messages.entry(id.into()).or_insert_with(message);
        }
    }

    /// Hands on each stream of media in the captures among `inputs`, with its input's name.
    pub(super) fn find(
        self,
        inputs: &[&Input],
        inspector: Inspector,
        mut take: impl FnMut(&str, &Transmission),
    ) -> Result<()> {
        let decryptor = Decryptor::new(inspector.with_identities(self.names));
        for input in inputs {
            let name = input.to_string();
            if self.texts.contains(&name) {
                continue;
            } else if input.is_stream() {
                if self.has_packets {
                    terminal::note(format_args!(
                        "{name} can be read only once, so the time line lacks its media"
                    ));
                }
                continue;
            }
            let mut decryption = decryptor.start(|event| {
                if let Event::Stream(stream) = event {
                    (stream.transmission(&name).iter()).for_each(|it| take(&name, it));
                }
                ControlFlow::Continue(())
            });
            let unreadable = |cause| input.unreadable(cause);
            for (file, message) in self.messages.values().filter(|(file, _)| *file != name) {
                decryption.learn(file, &message[..]).map_err(unreadable)?;
            }
            (decryption.decrypt(&name, input.open()?)).map_err(unreadable)?;
        }
        Ok(())
    }
}
