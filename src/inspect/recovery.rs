//! Stage 5: the keys that the user already knows, and whether all copies of a key agree.
//!
//! These checks need no RSK. SAKKE is deterministic, so whoever knows the key can encapsulate it
//! again and compare the result with the message.

use super::decapsulation::{Copies, Decapsulated, RecoveredKey};
use super::dialect::{MASKINGS, note_form, note_masking};
use super::finding::{Code, Findings};
use super::inspector::Inspector;
use super::parse::Contents;
use super::report::Means;
use super::signature::{self, Verdict};
use crate::crypto::only;
use crate::crypto::sakke::{EncapsulatedData, Encapsulation, Masking, Ssv};
use crate::kms::{Certificate, KeyRing, KeySet, UidForm};
use crate::mikey::Sakke;
use crate::payload::lenient::Identity;

/// With up to so many known keys, a failed tag is not taken as proof that a key is the wrong one.
/// Encapsulating takes a hundred times as long as checking a tag.
const FEW_KEYS: usize = 16;

/// A message with its key, or with a finding that says why there is none.
pub(super) struct Recovered<'a> {
    pub(super) contents: Contents,
    pub(super) initiator: Identity<'a>,
    pub(super) responder: Identity<'a>,
    pub(super) signature: Verdict,
    pub(super) key: Option<RecoveredKey>,
    pub(super) findings: Findings,
}

pub(super) fn recover<'a>(decapsulated: Decapsulated<'a>, inspector: &Inspector) -> Recovered<'a> {
    let Decapsulated {
        contents,
        initiator,
        responder,
        signature,
        copies,
        key,
        mut findings,
    } = decapsulated;
    // The signer's form of the UID is the likelier one.
    let likeliest = signature.style().unwrap_or_default().form;
    let mut forms = UidForm::ALL;
    forms.sort_by_key(|&form| form != likeliest);
    let key = key
        .or_else(|| {
            find_among(
                &inspector.known_keys,
                &contents,
                &copies,
                &responder,
                &forms,
            )
        })
        .map(|key| check_copies(key, &copies, &initiator, &responder, &forms, &mut findings));
    if signature == Verdict::Unexplained {
        let is_encapsulated = key.as_ref().is_some_and(|key| key.masking.is_some());
        signature::explain(
            &initiator,
            &responder,
            is_encapsulated,
            inspector.ring,
            &mut findings,
        );
    }
    if key.is_none() && copies.sakke.is_some() {
        explain_missing_key(&responder, inspector.ring, &mut findings);
    }
    Recovered {
        contents,
        initiator,
        responder,
        signature,
        key,
        findings,
    }
}

/// The first of `keys` that the key parameters or the SAKKE data show to be this message's.
fn find_among(
    keys: &[Ssv],
    contents: &Contents,
    copies: &Copies,
    responder: &Identity,
    forms: &[UidForm],
) -> Option<RecoveredKey> {
    if keys.is_empty() || contents.purpose.is_none() {
        return None;
    }
    let protected = contents.protected();
    let by_tag = keys.iter().find(|key| {
        protected.as_ref().is_some_and(|it| {
            it.unprotect(key)
                .or_else(|| it.unprotect_halved(key))
                .is_some()
        })
    });
    let by_point = || {
        let is_worth_it = protected.is_none() || keys.len() <= FEW_KEYS;
        let data = copies.sakke.as_ref().filter(|_| is_worth_it)?;
        let comparison = |key| compare(data, key, responder, forms);
        keys.iter()
            .find(|key| comparison(key).is_some_and(|it| !matches!(it, Comparison::Different)))
    };
    Some(RecoveredKey {
        value: by_tag.or_else(by_point)?.clone(),
        means: Means::KnownKey,
        masking: None,
        form: forms[0],
    })
}

/// Checks that the copies which did not give `key` hold the same one, and learns from the
/// responder's copy how it was masked.
fn check_copies(
    mut key: RecoveredKey,
    copies: &Copies,
    initiator: &Identity,
    responder: &Identity,
    forms: &[UidForm],
    findings: &mut Findings,
) -> RecoveredKey {
    for (means, party, code, name) in [
        (
            Means::ResponderKeys,
            responder,
            Code::BadSakke,
            "the SAKKE payload",
        ),
        (
            Means::InitiatorKeys,
            initiator,
            Code::BadToSelf,
            "SAKKE-to-self",
        ),
    ] {
        let data = copies
            .opened_by(means)
            .filter(|_| means != key.means && !findings.has(code));
        match data.and_then(|data| compare(data, &key.value, party, forms)) {
            Some(Comparison::Equal {
                form,
                masking,
                has_leading_zero,
            }) => {
                note_form(form, findings);
                note_masking(
                    masking,
                    has_leading_zero,
                    means == Means::ResponderKeys,
                    findings,
                );
                if means == Means::ResponderKeys {
                    (key.masking, key.form) = (Some(masking), form);
                }
            }
            Some(Comparison::WrongHint) => {
                findings.add(
                    code,
                    format_args!(
                        "in {name}, R is right for this key but H is not: the sender masks wrongly"
                    ),
                );
            }
            Some(Comparison::Different) => {
                findings.add(
                    code,
                    format_args!("{name} does not carry this key to {}", party.name()),
                );
            }
            None => {}
        }
    }
    key
}

/// How SAKKE data compares with a key.
enum Comparison {
    Equal {
        form: UidForm,
        masking: Masking,
        has_leading_zero: bool,
    },
    /// R is that of this key and this recipient, but H is not.
    WrongHint,
    Different,
}

/// `None` if the recipient's UID or certificate is unknown.
fn compare(
    data: &EncapsulatedData,
    key: &Ssv,
    recipient: &Identity,
    forms: &[UidForm],
) -> Option<Comparison> {
    let (uid, kms) = (recipient.uid?, recipient.certificate?.public_key().ok()?);
    for &form in forms {
        let identifier = uid.identifier(form);
        let encapsulate =
            |masking| only(kms.encapsulate_batch(&[(&identifier, key)], masking)).ok();
        let has_point = |it: &Encapsulation| {
            it.data().as_bytes()[..Sakke::POINT_LEN] == data.as_bytes()[..Sakke::POINT_LEN]
        };
        let standard = encapsulate(Masking::Standard)?;
        if !has_point(&standard) && !has_point(&encapsulate(Masking::StrippedKey)?) {
            continue;
        }
        let equal = |masking| {
            let again = match masking {
                Masking::Standard => standard.clone(),
                _ => encapsulate(masking)?,
            };
            (again.data() == data).then(|| Comparison::Equal {
                form,
                masking,
                has_leading_zero: again.has_leading_zero(),
            })
        };
        return (MASKINGS.into_iter().find_map(equal)).or(Some(Comparison::WrongHint));
    }
    Some(Comparison::Different)
}

/// Says which keys are lacking, unless the responder's key set is there and failed.
fn explain_missing_key(responder: &Identity, ring: &KeyRing, findings: &mut Findings) {
    let own = responder.key_set(ring);
    let kms = responder
        .certificate
        .map(Certificate::kms)
        .or(responder.kms.as_ref());
    let (code, cause) = match (own, &responder.uri, kms, responder.period) {
        (Some(own), ..) => match ring.certificate_of(own, None) {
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
    findings.add(code, format_args!("the key was not opened: {cause}"));
}
