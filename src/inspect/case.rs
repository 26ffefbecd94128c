//! One message on its way through the checks. Other files add the steps that need keys.

use std::collections::VecDeque;

use jiff::Timestamp;

use super::clock::Clock;
use super::find::Found;
use super::finding::{Code, Findings};
use super::identity::{INITIATOR, Identity, RESPONDER, lenient_parts};
use super::recovery::{Attempt, other_key_sets};
use super::signature::{Signed, Style};
use super::{Finding, Inspector, Means, SignatureStatus, rules};
use crate::Uri;
use crate::crypto::eccsi::Signature;
use crate::crypto::sakke::{EncapsulatedData, Masking, Ssv};
use crate::kms::{KeySet, Period, UidForm};
use crate::mikey::{CsbId, IdScheme, Message, Reader, Sakke, Sessions, SignatureType};
use crate::payload::{Content, KeyId, Purpose, encapsulated_data};

#[derive(Debug, Default)]
pub(super) struct Case<'a> {
    pub(super) message: Option<Message>,
    pub(super) findings: Findings,
    pub(super) purpose: Option<Purpose>,
    pub(super) clock: Clock,
    pub(super) timestamp: Option<Timestamp>,
    pub(super) initiator: Identity<'a>,
    pub(super) responder: Identity<'a>,
    /// Whether the identities follow RFC 6509's scheme, not 3GPP's.
    pub(super) has_tel_uris: bool,
    /// Periods for which the responder has keys, and in which the sender may therefore have been.
    pub(super) responder_periods: Vec<Period>,

    pub(super) signature: SignatureStatus,
    pub(super) style: Style,
    /// The signature is invalid, and the cause must wait for what becomes of the key.
    pub(super) has_unexplained_signature: bool,

    pub(super) sakke: Option<EncapsulatedData>,
    pub(super) to_self: Option<EncapsulatedData>,
    pub(super) attempts: VecDeque<Attempt<'a>>,
    /// Why the responder's key set failed, unless another opens the message.
    pub(super) failure: Option<Finding>,
    pub(super) key: Option<Recovered>,
    pub(super) key_id: Option<KeyId>,
    pub(super) content: Option<Content>,
}

#[derive(Clone, Debug)]
pub(super) struct Recovered {
    pub(super) value: Ssv,
    pub(super) means: Means,
    /// `None` if no SAKKE data could be shown to hold the key.
    pub(super) masking: Option<Masking>,
    pub(super) form: UidForm,
}

impl<'a> Case<'a> {
    /// All that comes before decapsulation.
    pub(super) fn begin(found: &Found, inspector: &'a Inspector) -> Self {
        let mut case = Self::default();
        let (message, damage) = Message::salvage(&found.octets);
        if let Some(error) = &damage {
            case.findings.add(Code::Malformed, error);
        }
        if let Some(message) = &message {
            case.read(message, found, damage.is_none(), inspector);
        }
        Self { message, ..case }
    }

    fn read(&mut self, message: &Message, found: &Found, is_whole: bool, inspector: &'a Inspector) {
        let is_sakke = rules::is_sakke(message);
        // The rules of MIKEY-SAKKE say nothing about other modes.
        let mut form = Findings::default();
        let parts = lenient_parts(message, &mut form);
        self.clock = Clock::of(parts.time);
        self.initiator = Identity::stated(parts.initiator, &INITIATOR, &mut form);
        self.responder = Identity::stated(parts.responder, &RESPONDER, &mut form);
        if is_sakke {
            self.purpose = Purpose::of(message.csb_id());
            rules::check(message, &parts, is_whole, &mut self.findings);
            self.findings.0.append(&mut form.0);
        } else {
            rules::describe_other(message, &mut self.findings);
        }

        let source = &found.source;
        let hints = [&source.recipient, &source.group, &source.temporary_group]
            .into_iter()
            .flatten();
        let mut hints: Vec<Uri> = hints
            .filter(|_| self.responder.is_hidden)
            .filter_map(|hint| hint.parse().ok())
            .collect();
        hints.extend(source.parties.iter().cloned());
        self.initiator
            .resolve(inspector, &self.clock, &source.parties);
        self.responder.resolve(inspector, &self.clock, &hints);
        self.has_tel_uris = parts
            .sakke
            .is_some_and(|sakke| sakke.id_scheme == IdScheme::TEL_URI);
        self.responder_periods = other_key_sets(&self.responder, inspector.ring, None)
            .into_iter()
            .map(KeySet::period)
            .collect();

        if let Some(sign) = parts.sign.filter(|sign| sign.kind == SignatureType::ECCSI) {
            match Signature::from_bytes(&sign.value) {
                Ok(signature) => self.verify(
                    &Signed {
                        signature,
                        octets: parts.signed(message, &found.octets),
                    },
                    inspector,
                ),
                Err(error) => {
                    self.signature = SignatureStatus::Invalid;
                    self.findings.add(Code::BadSignature, error);
                }
            }
        }
        self.check_signer(inspector);

        self.sakke = parts
            .sakke
            .and_then(|sakke| self.read_sakke(sakke, Code::BadSakke));
        self.to_self = parts.to_self.and_then(|extension| {
            let sakke = Sakke::read_nested(&mut Reader::new(&extension.data));
            let malformed = |error| {
                self.findings.add(
                    Code::BadToSelf,
                    format_args!("counting from the start of SAKKE-to-self: {error}"),
                )
            };
            let sakke = sakke.map_err(malformed).ok()?;
            rules::check_sakke(&sakke, IdScheme::PRIVATE_TO_SELF, 'n', &mut self.findings);
            self.read_sakke(&sakke, Code::BadToSelf)
        });
        self.attempts = self.plan_attempts(inspector.ring);
    }

    fn read_sakke(&mut self, sakke: &Sakke, code: Code) -> Option<EncapsulatedData> {
        let data = encapsulated_data(sakke)
            .map_err(|error| self.findings.add(code, error))
            .ok()?;
        let (sent, full) = (sakke.hint_len(), data.as_bytes().len() - Sakke::POINT_LEN);
        if sent < full {
            self.findings.add(
                Code::ShortHint,
                format_args!("H has {sent} octets, not {full}: the sender drops its leading zeros"),
            );
        }
        if full > Sakke::HINT_LEN {
            self.findings.add(
                Code::LongKey,
                "the key has 256 bits, but parameter set 1 carries 128",
            );
        }
        Some(data)
    }

    /// The SAKKE data that one side's keys open.
    pub(super) fn encapsulated(&self, means: Means) -> Option<&EncapsulatedData> {
        match means {
            Means::InitiatorKeys => self.to_self.as_ref(),
            _ => self.sakke.as_ref(),
        }
    }

    /// All that comes after decapsulation.
    pub(super) fn conclude(&mut self, inspector: &Inspector) {
        self.findings.0.extend(self.failure.take());
        if self.key.is_none() && self.purpose.is_some() && !inspector.known_keys.is_empty() {
            self.try_known_keys(&inspector.known_keys);
        }
        self.check_other_copies();
        self.explain_signature();
        if self.key.is_none() && self.sakke.is_some() {
            self.explain_missing_key(inspector.ring);
        }
        self.identify_key();
        self.read_parameters();
        self.check_times(inspector);
        self.initiator.check_uid(&INITIATOR, &mut self.findings);
        self.responder.check_uid(&RESPONDER, &mut self.findings);
    }

    /// Takes the salt off the CSB ID, and compares the result with the SPIs (TS 33.180 E.2.3).
    fn identify_key(&mut self) {
        let (Some(message), Some(key), Some(purpose)) = (&self.message, &self.key, self.purpose)
        else {
            return;
        };
        let csb_id = message.csb_id();
        self.key_id = KeyId::recover(csb_id, &key.value, self.responder.uri.as_ref());
        let Some(id) = self.key_id else {
            let message = "the GMK-ID is unknown: taking the salt off the GUK-ID needs the URI behind the responder's UID";
            return self.findings.add(Code::UnknownRecipient, message);
        };
        if let (Sessions::Generic { entries }, Purpose::Gmk) = (&message.header.sessions, purpose) {
            let mut stated = entries
                .iter()
                .filter_map(|session| Some(u32::from_be_bytes(*session.spi.first_chunk()?)));
            if let Some(other) = stated.find(|&stated| stated != u32::from(id)).map(CsbId) {
                let message = format_args!(
                    "the SPI names the GMK-ID {other}, but the CSB ID and the responder's salt give {id}"
                );
                self.findings.add(Code::Spi, message);
            }
        }
    }

    /// Settles how the timestamp is read, and holds each side's key period and keys against it.
    fn check_times(&mut self, inspector: &Inspector) {
        let proven = |party: &Identity<'a>, is_proven: bool| {
            party
                .certificate
                .zip(party.period)
                .filter(|_| is_proven || party.is_hidden)
        };
        let signer = proven(&self.initiator, self.signature == SignatureStatus::Valid);
        let recipient = proven(
            &self.responder,
            self.key.as_ref().is_some_and(|key| key.masking.is_some()),
        );
        let activation = self.content.as_ref().and_then(Content::activation);
        let Some(reading) = self.clock.settle(signer.or(recipient), activation) else {
            return;
        };
        let at = *self.timestamp.insert(reading.time);
        if let Some(fault) = reading.fault {
            self.findings.add(
                Code::UnixTimestamp,
                format_args!("the timestamp is {fault} for {at}, not NTP time"),
            );
        }
        for (side, party, proven) in [
            (&INITIATOR, &self.initiator, signer),
            (&RESPONDER, &self.responder, recipient),
        ] {
            let Some((kms, period)) = proven else {
                continue;
            };
            if let Some(due) = kms.period_at(at).ok().filter(|&due| due != period) {
                let message = format_args!(
                    "the {}'s UID is that of key period {period}, but the timestamp lies in period {due}",
                    side.name
                );
                self.findings.add(Code::KeyPeriod, message);
            }
            // A key set's own times only repeat its period.
            let keys = party
                .uid
                .and_then(|uid| inspector.ring.key_set_by_uid(&uid));
            let revoked = keys
                .filter(|keys| keys.validity().is_revoked())
                .map_or(Ok(()), |keys| keys.check_valid(at));
            if let Err(error) = kms.check_valid(at).and(revoked) {
                self.findings.add(Code::KeysNotValid, error);
            }
        }
    }
}
