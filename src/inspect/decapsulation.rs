//! Getting the key out of a message with the key sets at hand, and saying why not.

use std::collections::VecDeque;

use rayon::prelude::*;

use super::case::{Case, Recovered};
use super::finding::Code;
use super::identity::Identity;
use super::signature::MAX_OTHER_KMSS;
use super::{Inspector, Means, SignatureStatus};
use crate::crypto;
use crate::crypto::sakke::{Decapsulation, Masking, Receiver, decapsulate_in_detail};
use crate::kms::{Certificate, KeyRing, KeySet, UidForm};

/// The ways in which peers mask a key, the right one first.
pub(super) const MASKINGS: [Masking; 4] = [
    Masking::Standard,
    Masking::StrippedZeros,
    Masking::SecondBlock,
    Masking::StrippedSecondBlock,
];

/// The most key sets of other periods that are tried on one message.
const MAX_OTHER_PERIODS: usize = 3;

/// One key set to try on a message.
#[derive(Clone, Debug)]
pub(super) struct Attempt<'a> {
    keys: &'a KeySet,
    kms: &'a Certificate,
    /// Unknown until the signature shows it, or the key set is validated.
    form: Option<UidForm>,
    means: Means,
    /// Whether it is the very key set that the message calls for, and so must open it.
    is_due: bool,
}

/// Tries each case's attempts in turn. Every round is one batch, and nearly all end in the first.
pub(super) fn recover<'a>(cases: &mut [Case<'a>], inspector: &'a Inspector) {
    loop {
        let mut pending: Vec<_> = cases
            .iter_mut()
            .filter(|case| !case.attempts.is_empty())
            .collect();
        if pending.is_empty() {
            return;
        }
        let next: Vec<_> = pending
            .par_iter_mut()
            .map(|case| case.next_attempt())
            .collect();
        let jobs = pending.iter().zip(&next).filter_map(|(case, next)| {
            let (attempt, receiver) = next.as_ref()?;
            Some((receiver, case.encapsulated(attempt.means)?))
        });
        let results = decapsulate_in_detail(&jobs.collect::<Vec<_>>(), &MASKINGS);
        let tried = pending
            .into_iter()
            .zip(next)
            .filter_map(|(case, next)| Some((case, next?.0)));
        let tried: Vec<_> = tried.zip(results).collect();
        tried
            .into_par_iter()
            .for_each(|((case, attempt), result)| match result {
                Ok(decapsulation) => case.opened(&attempt, decapsulation),
                Err(error) => case.failed(attempt, error, inspector),
            });
    }
}

impl<'a> Case<'a> {
    /// The responder's key set; else its others, in case the sender took a wrong period or KMS;
    /// and then the initiator's, for SAKKE-to-self.
    pub(super) fn plan_attempts(&self, ring: &'a KeyRing) -> VecDeque<Attempt<'a>> {
        let form = (self.signature == SignatureStatus::Valid).then_some(self.style.form);
        let attempt = |keys: &'a KeySet, means, is_due| {
            Some(Attempt {
                keys,
                kms: ring.certificate(keys.kms()).ok()?,
                form,
                means,
                is_due,
            })
        };
        let due = |party: &Identity| party.uid.and_then(|uid| ring.key_set_by_uid(&uid));
        let mut attempts = VecDeque::new();
        if self.sakke.is_some() {
            let due = due(&self.responder);
            attempts.extend(due.and_then(|keys| attempt(keys, Means::ResponderKeys, true)));
            let others = other_key_sets(&self.responder, ring, due).into_iter();
            attempts.extend(others.filter_map(|keys| attempt(keys, Means::ResponderKeys, false)));
        }
        if self.to_self.is_some() {
            attempts.extend(
                due(&self.initiator).and_then(|keys| attempt(keys, Means::InitiatorKeys, true)),
            );
        }
        attempts
    }

    fn next_attempt(&mut self) -> Option<(Attempt<'a>, Receiver)> {
        let mut attempt = self.attempts.pop_front()?;
        let Attempt { keys, kms, .. } = attempt;
        let is_base64 = || {
            keys.signer(kms, UidForm::Octets).is_err() && keys.signer(kms, UidForm::Base64).is_ok()
        };
        let form = *attempt.form.get_or_insert_with(|| {
            if is_base64() {
                UidForm::Base64
            } else {
                UidForm::Octets
            }
        });
        let receiver = keys
            .receiver(kms, form)
            .map_err(|error| self.findings.add(Code::BadKeys, error));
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
        self.key = Some(Recovered {
            value: ssv,
            means,
            masking: Some(masking),
            form,
        });
        self.note_form(form);
        if means != Means::ResponderKeys {
            return self.note_masking(masking, false);
        }
        self.failure = None;
        self.note_masking(masking, has_leading_zero);
        let responder = &mut self.responder;
        if let Some(named) = responder.kms.as_ref().filter(|&named| named != keys.kms()) {
            let message = format_args!(
                "the key is encapsulated under {}, but the message names {named}",
                keys.kms()
            );
            self.findings.add(Code::WrongKms, message);
        } else if !attempt.is_due {
            responder.move_to(keys.period());
        }
        responder.uri.get_or_insert_with(|| keys.user().clone());
    }

    pub(super) fn note_masking(&mut self, masking: Masking, has_leading_zero: bool) {
        if matches!(
            masking,
            Masking::StrippedZeros | Masking::StrippedSecondBlock
        ) {
            let message = "g^r was hashed without its leading zero, so conforming peers cannot open this message; the sender is at fault";
            self.findings.add(Code::StrippedZeros, message);
        } else if has_leading_zero {
            let message = "g^r begins with a zero octet: the message is right, but peers that strip the zero before hashing cannot open it";
            self.findings.add(Code::LeadingZero, message);
        }
        if matches!(masking, Masking::SecondBlock | Masking::StrippedSecondBlock) {
            self.findings.add(
                Code::SecondBlock,
                "the key is masked with the second block of the hash, not the first",
            );
        }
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
                .findings
                .add(code, format_args!("{error}, so no key can open it"));
        }
        if !attempt.is_due {
            return;
        }
        let (keys, kms) = (attempt.keys.subject(), attempt.kms);
        let is_shared = self
            .initiator
            .certificate
            .is_some_and(|other| other.kms() == kms.kms());
        let failure = match (inspector.validate(attempt.keys, kms), self.signature) {
            (Ok(form), _) if Some(form) != attempt.form => {
                return self.attempts.push_front(Attempt { form: Some(form), ..attempt });
            }
            (Err(error), _) => {
                Code::BadKeys.finding(format_args!("{error}; the key set is damaged, or this is the wrong KMS certificate for it"))
            }
            (Ok(_), SignatureStatus::Invalid) if is_shared && self.has_unexplained_signature => {
                let (name, fingerprint) = (kms.kms(), kms.fingerprint());
                code.finding(format_args!(
                    "{keys} is sound but fails the final check, as the signature does: the SAKKE data was changed \
                     after signing, or the sender has another certificate for {name} than this (fingerprint {fingerprint})"
                ))
            }
            (Ok(_), SignatureStatus::Valid) => code.finding(format_args!(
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
            _ => self.findings.0.push(failure),
        }
    }

    /// Says which keys are lacking, for a message that none was due to open.
    pub(super) fn explain_missing_key(&mut self, ring: &KeyRing) {
        let responder = &self.responder;
        let own = responder.uid.and_then(|uid| ring.key_set_by_uid(&uid));
        let kms = responder
            .certificate
            .map(Certificate::kms)
            .or(responder.kms.as_ref());
        let (code, cause) = match (own, &responder.uri, kms, responder.period) {
            (Some(own), ..) => match ring.certificate(own.kms()) {
                Ok(_) => return,
                Err(error) => (Code::NoCertificate, error.to_string()),
            },
            (None, Some(uri), Some(kms), Some(period)) => {
                let periods: Vec<_> = ring
                    .key_sets_of(uri)
                    .filter(|keys| keys.kms() == kms)
                    .map(KeySet::period)
                    .collect();
                match periods
                    .iter()
                    .min_by_key(|other| other.number().abs_diff(period.number()))
                {
                    Some(nearest) => (
                        Code::OtherPeriod,
                        format!(
                            "{uri} has keys for period {nearest}, but the message is for period {period}"
                        ),
                    ),
                    None => {
                        let missing = ring
                            .key_set(uri, kms, period)
                            .err()
                            .map(|error| error.to_string());
                        (Code::NoKey, missing.unwrap_or_default())
                    }
                }
            }
            (None, Some(uri), Some(kms), None) if ring.key_sets_of(uri).next().is_some() => {
                let missing = ring.certificate(kms).err().map(|error| error.to_string());
                (
                    Code::NoCertificate,
                    missing.unwrap_or("the key period is unknown".into()),
                )
            }
            _ => (Code::NoKey, format!("no key set for {}", responder.name())),
        };
        self.findings
            .add(code, format_args!("the key was not opened: {cause}"));
    }
}

/// A named responder's key sets other than `due`: the nearest periods, then other KMSs.
pub(super) fn other_key_sets<'a>(
    responder: &Identity,
    ring: &'a KeyRing,
    due: Option<&KeySet>,
) -> Vec<&'a KeySet> {
    let Some(uri) = responder.uri.as_ref().filter(|_| !responder.is_hidden) else {
        return Vec::new();
    };
    let others = ring
        .key_sets_of(uri)
        .filter(|keys| due.is_none_or(|due| due.uid() != keys.uid()));
    let named = responder.certificate.map(Certificate::kms);
    let (mut near, mut foreign): (Vec<_>, Vec<_>) =
        others.partition(|keys| Some(keys.kms()) == named);
    let meant = responder.period.map_or(0, |period| period.number());
    near.sort_by_key(|keys| keys.period().number().abs_diff(meant));
    near.truncate(MAX_OTHER_PERIODS);
    foreign.truncate(MAX_OTHER_KMSS);
    near.extend(foreign);
    near
}
