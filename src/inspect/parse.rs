//! Stage 1: from octets to payloads, and all that can be said without keys.

use super::finding::{Code, Findings};
use super::form;
use crate::find::Found;
use crate::mikey::{Message, Reader, SignatureType};
use crate::payload::lenient::{self, Fault, Flaws, INITIATOR, Identity, RESPONDER, Readings};
use crate::payload::{Content, Parts, Protected, Purpose};

/// What a message itself says. No later stage changes it.
pub(super) struct Contents {
    pub(super) found: Found,
    /// As far as it could be read. `None` if not even the header could.
    pub(super) message: Option<Message>,
    /// `None` unless the message is MIKEY-SAKKE with a known purpose tag.
    pub(super) purpose: Option<Purpose>,
    pub(super) readings: Readings,
}

/// A message whose parties are only as it states them.
pub(super) struct Parsed {
    pub(super) contents: Contents,
    pub(super) initiator: Identity<'static>,
    pub(super) responder: Identity<'static>,
    pub(super) findings: Findings,
}

pub(super) fn parse(found: Found) -> Parsed {
    let mut findings = Findings::default();
    let (message, damage) = Message::salvage(&found.octets);
    if let Some(error) = &damage {
        findings.add(Code::Malformed, error);
    }
    let mut flaws = Flaws::default();
    let parts = message
        .as_ref()
        .map_or_else(Parts::default, |it| lenient::parts(it, &mut flaws));
    let readings = Readings::of(parts.time);
    let initiator = Identity::stated(parts.initiator, &INITIATOR, &mut flaws);
    let responder = Identity::stated(parts.responder, &RESPONDER, &mut flaws);

    let mut purpose = None;
    match &message {
        Some(message) if form::is_sakke(message) => {
            purpose = Purpose::of(message.csb_id());
            form::check(message, &parts, damage.is_none(), &mut findings);
            note_flaws(flaws, &mut findings);
        }
        // The rules of MIKEY-SAKKE say nothing about other modes.
        Some(message) => form::describe_other(message, &mut findings),
        None => {}
    }
    Parsed {
        contents: Contents {
            found,
            message,
            purpose,
            readings,
        },
        initiator,
        responder,
        findings,
    }
}

fn note_flaws(flaws: Flaws, findings: &mut Findings) {
    for flaw in flaws.0 {
        let code = match flaw.fault {
            Fault::Role => Code::IdRole,
            Fault::Type => Code::IdType,
            Fault::Data => Code::IdData,
            Fault::Unreadable => Code::BadIdentity,
        };
        findings.add_item(code, flaw.item, flaw.message);
    }
}

impl Contents {
    pub(super) fn parts(&self) -> Parts<'_> {
        self.message.as_ref().map(Parts::of).unwrap_or_default()
    }

    /// The value of the ECCSI signature, and the octets that it should cover.
    pub(super) fn eccsi(&self) -> Option<(&[u8], &[u8])> {
        let (message, parts) = (self.message.as_ref()?, self.parts());
        let sign = parts
            .sign
            .filter(|sign| sign.kind == SignatureType::ECCSI)?;
        Some((&sign.value, parts.signed(message, &self.found.octets)))
    }

    /// The protected payload with the key parameters, if that is how they are sent.
    pub(super) fn protected(&self) -> Option<Protected> {
        let message = self.message.as_ref()?;
        let data = &Parts::of(message).parameters?.data;
        let protected = Protected::read(&mut Reader::new(data), message.csb_id()).ok();
        protected.filter(|protected| {
            protected.has_tag() && Content::read_clear(data, self.purpose).is_none()
        })
    }
}
