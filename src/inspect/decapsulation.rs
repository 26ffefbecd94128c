//! Stage 4: SAKKE decapsulation with the key sets at hand, for a whole batch at once.

use std::collections::VecDeque;

use rayon::prelude::*;

use super::dialect::{MASKINGS, note_form, note_masking};
use super::finding::{Code, Finding, Findings};
use super::form;
use super::identify::other_key_sets;
use super::inspector::Inspector;
use super::parse::Contents;
use super::report::Means;
use super::signature::{Verdict, Verified};
use crate::crypto;
use crate::crypto::sakke::{
    Decapsulation, EncapsulatedData, Masking, Receiver, Ssv, decapsulate_in_detail,
};
use crate::kms::{Certificate, KeyRing, KeySet, UidForm};
use crate::mikey::{IdScheme, Reader, Sakke};
use crate::payload::lenient::Identity;
use crate::payload::{Parts, encapsulated_data};

/// A message on which every fitting key set has been tried. If one of the responder's opened it,
/// the responder's key period is that of this key set.
pub(super) struct Decapsulated<'a> {
    pub(super) contents: Contents,
    pub(super) initiator: Identity<'a>,
    pub(super) responder: Identity<'a>,
    pub(super) signature: Verdict,
    pub(super) copies: Copies,
    pub(super) key: Option<RecoveredKey>,
    pub(super) findings: Findings,
}

/// The well-formed encapsulations of the key in a message.
pub(super) struct Copies {
    /// For the responder.
    pub(super) sakke: Option<EncapsulatedData>,
    /// For the initiator (TS 33.180 E.5).
    pub(super) to_self: Option<EncapsulatedData>,
}

/// A key, and how it was got out of its message.
pub(super) struct RecoveredKey {
    pub(super) value: Ssv,
    pub(super) means: Means,
    /// `None` if no SAKKE data could be shown to hold the key.
    pub(super) masking: Option<Masking>,
    pub(super) form: UidForm,
}

/// Tries each message's key sets in turn. Every round is one batch of pairings, which fills the
/// vector lanes, and nearly all messages are done after the first.
pub(super) fn decapsulate<'a>(
    batch: Vec<Verified<'a>>,
    inspector: &Inspector<'a>,
) -> Vec<Decapsulated<'a>> {
    let mut searches: Vec<_> = batch
        .into_par_iter()
        .map(|verified| Search::new(verified, inspector.ring))
        .collect();
    loop {
        let mut pending: Vec<_> = searches
            .iter_mut()
            .filter(|search| !search.attempts.is_empty())
            .collect();
        if pending.is_empty() {
            break;
        }
        let next: Vec<_> = pending
            .par_iter_mut()
            .map(|search| search.next_attempt())
            .collect();
        let jobs = pending.iter().zip(&next).filter_map(|(search, next)| {
            let (attempt, receiver) = next.as_ref()?;
            Some((receiver, search.outcome.copies.opened_by(attempt.means)?))
        });
        let results = decapsulate_in_detail(&jobs.collect::<Vec<_>>(), &MASKINGS);
        let tried = pending
            .into_iter()
            .zip(next)
            .filter_map(|(search, next)| Some((search, next?.0)));
        let tried: Vec<_> = tried.zip(results).collect();
        tried
            .into_par_iter()
            .for_each(|((search, attempt), result)| match result {
                Ok(decapsulation) => search.opened(&attempt, decapsulation),
                Err(error) => search.failed(attempt, error, inspector),
            });
    }
    searches.into_iter().map(Search::finish).collect()
}

impl Copies {
    fn read(parts: Parts, findings: &mut Findings) -> Self {
        let sakke = parts
            .sakke
            .and_then(|sakke| read_sakke(sakke, Code::BadSakke, findings));
        let to_self = parts.to_self.and_then(|extension| {
            let sakke = Sakke::read_nested(&mut Reader::new(&extension.data));
            let malformed = |error| {
                findings.add(
                    Code::BadToSelf,
                    format_args!("counting from the start of SAKKE-to-self: {error}"),
                )
            };
            let sakke = sakke.map_err(malformed).ok()?;
            form::check_sakke(&sakke, IdScheme::PRIVATE_TO_SELF, 'n', findings);
            read_sakke(&sakke, Code::BadToSelf, findings)
        });
        Self { sakke, to_self }
    }

    /// The SAKKE data that one side's keys open.
    pub(super) fn opened_by(&self, means: Means) -> Option<&EncapsulatedData> {
        match means {
            Means::InitiatorKeys => self.to_self.as_ref(),
            _ => self.sakke.as_ref(),
        }
    }
}

fn read_sakke(sakke: &Sakke, code: Code, findings: &mut Findings) -> Option<EncapsulatedData> {
    let data = encapsulated_data(sakke)
        .map_err(|error| findings.add(code, error))
        .ok()?;
    let (sent, full) = (sakke.hint_len(), data.as_bytes().len() - Sakke::POINT_LEN);
    if sent < full {
        findings.add(
            Code::ShortHint,
            format_args!("H has {sent} octets, not {full}: the sender drops its leading zeros"),
        );
    }
    if full > Sakke::HINT_LEN {
        findings.add(
            Code::LongKey,
            "the key has 256 bits, but parameter set 1 carries 128",
        );
    }
    Some(data)
}

/// One key set to try on a message.
#[derive(Clone, Debug)]
struct Attempt<'a> {
    keys: &'a KeySet,
    kms: &'a Certificate,
    /// Unknown until the signature shows it, or the key set is validated.
    form: Option<UidForm>,
    means: Means,
    /// Whether it is the very key set that the message calls for, and so must open it.
    is_due: bool,
}

/// The search for a key set that opens one message.
struct Search<'a> {
    outcome: Decapsulated<'a>,
    /// What is still to be tried.
    attempts: VecDeque<Attempt<'a>>,
    /// Why the responder's key set failed. It is dropped if another of the responder's succeeds.
    failure: Option<Finding>,
}

impl<'a> Decapsulated<'a> {
    /// The responder's key set; else its others, in case the sender took a wrong period or KMS;
    /// and then the initiator's, for SAKKE-to-self.
    fn plan_attempts(&self, ring: &'a KeyRing) -> VecDeque<Attempt<'a>> {
        let form = self.signature.style().map(|style| style.form);
        let attempt = |keys: &'a KeySet, means, is_due| {
            Some(Attempt {
                keys,
                kms: ring.certificate_of(keys, None).ok()?,
                form,
                means,
                is_due,
            })
        };
        let due = |party: &Identity| party.key_set(ring);
        let mut attempts = VecDeque::new();
        if self.copies.sakke.is_some() {
            let due = due(&self.responder);
            attempts.extend(due.and_then(|keys| attempt(keys, Means::ResponderKeys, true)));
            let others = other_key_sets(&self.responder, ring, due).into_iter();
            attempts.extend(others.filter_map(|keys| attempt(keys, Means::ResponderKeys, false)));
        }
        if self.copies.to_self.is_some() {
            attempts.extend(
                due(&self.initiator).and_then(|keys| attempt(keys, Means::InitiatorKeys, true)),
            );
        }
        attempts
    }
}

impl<'a> Search<'a> {
    fn new(verified: Verified<'a>, ring: &'a KeyRing) -> Self {
        let Verified {
            contents,
            initiator,
            responder,
            signature,
            mut findings,
        } = verified;
        let copies = Copies::read(contents.parts(), &mut findings);
        let outcome = Decapsulated {
            contents,
            initiator,
            responder,
            signature,
            copies,
            key: None,
            findings,
        };
        Self {
            attempts: outcome.plan_attempts(ring),
            outcome,
            failure: None,
        }
    }

    fn finish(mut self) -> Decapsulated<'a> {
        self.outcome.findings.0.extend(self.failure);
        self.outcome
    }

    /// Takes the next key set, and prepares it for the batch.
    fn next_attempt(&mut self) -> Option<(Attempt<'a>, Receiver)> {
        let mut attempt = self.attempts.pop_front()?;
        let Attempt { keys, kms, .. } = attempt;
        let form = *(attempt.form).get_or_insert_with(|| keys.uid_form(kms).unwrap_or_default());
        let receiver = keys
            .receiver(kms, form)
            .map_err(|error| self.outcome.findings.add(Code::BadKeys, error));
        Some((attempt, receiver.ok()?))
    }

    fn opened(&mut self, attempt: &Attempt, decapsulation: Decapsulation) {
        let Decapsulation {
            ssv,
            masking,
            has_leading_zero,
        } = decapsulation;
        let Attempt { keys, means, .. } = *attempt;
        let form = attempt.form.unwrap_or_default();
        self.attempts.clear();
        self.outcome.key = Some(RecoveredKey {
            value: ssv,
            means,
            masking: Some(masking),
            form,
        });
        note_form(form, &mut self.outcome.findings);
        let is_responders = means == Means::ResponderKeys;
        note_masking(
            masking,
            has_leading_zero,
            is_responders,
            &mut self.outcome.findings,
        );
        if !is_responders {
            return;
        }
        self.failure = None;
        let responder = &mut self.outcome.responder;
        if let Some(named) = responder.kms.as_ref().filter(|&named| named != keys.kms()) {
            let message = format_args!(
                "the key is encapsulated under {}, but the message names {named}",
                keys.kms()
            );
            self.outcome.findings.add(Code::WrongKms, message);
        } else if !attempt.is_due {
            responder.move_to(keys.period());
        }
        responder.uri.get_or_insert_with(|| keys.user().clone());
    }

    fn failed(&mut self, attempt: Attempt<'a>, error: crypto::Error, inspector: &Inspector) {
        let code = if attempt.means == Means::ResponderKeys {
            Code::BadSakke
        } else {
            Code::BadToSelf
        };
        if error != crypto::Error::Decapsulation {
            self.attempts.retain(|other| other.means != attempt.means);
            return self
                .outcome
                .findings
                .add(code, format_args!("{error}, so no key can open it"));
        }
        if !attempt.is_due {
            return;
        }
        let (keys, kms) = (attempt.keys.subject(), attempt.kms);
        let is_shared = self
            .outcome
            .initiator
            .certificate
            .is_some_and(|other| other.kms() == kms.kms());
        let failure = match (inspector.validate(attempt.keys, kms), self.outcome.signature) {
            (Ok(form), _) if Some(form) != attempt.form => {
                return self.attempts.push_front(Attempt { form: Some(form), ..attempt });
            }
            (Err(error), _) => {
                Code::BadKeys.finding(format_args!("{error}; the key set is damaged, or this is the wrong KMS certificate for it"))
            }
            (Ok(_), Verdict::Unexplained) if is_shared => {
                let (name, fingerprint) = (kms.kms(), kms.fingerprint());
                code.finding(format_args!(
                    "{keys} is sound but fails the final check, as the signature does: the SAKKE data was changed \
                     after signing, or the sender has another certificate for {name} than this (fingerprint {fingerprint})"
                ))
            }
            (Ok(_), Verdict::Valid(_)) => code.finding(format_args!(
                "the SAKKE data fails its final check, though the signature is valid and {keys} is sound: \
                 the sender encapsulated wrongly, or to another UID or KMS key"
            )),
            (Ok(_), _) => code.finding(format_args!(
                "the SAKKE data fails its final check, though {keys} is sound: it is damaged, or was made for another UID or KMS key"
            )),
        };
        match attempt.means {
            // Another of the responder's key sets may yet explain it.
            Means::ResponderKeys => self.failure = Some(failure),
            _ => self.outcome.findings.0.push(failure),
        }
    }
}
