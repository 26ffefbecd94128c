//! Whether a group key comes from the GMS that the user expects (TS 33.180 5.7.2).

use jiff::Timestamp;

use super::finding::{Code, Findings};
use crate::Uri;
use crate::kms::{Certificate, Ground, KeyRing};
use crate::payload::lenient::Identity;

/// Compares the stated signer with the `expected` GMS, and its KMS with the one that speaks for it.
/// Whether it did sign is not checked here.
pub(super) fn check(
    expected: Option<&Uri>,
    initiator: &Identity,
    responder: &Identity,
    ring: &KeyRing,
    at: Option<Timestamp>,
    findings: &mut Findings,
) {
    let Some(gms) = expected.or(initiator.uri.as_ref()) else {
        return;
    };
    // Given the certificate, a hidden UID of the GMS would have got its name.
    if initiator.uri.as_ref() != Some(gms)
        && (initiator.uri.is_some() || initiator.certificate.is_some())
    {
        let message = format_args!(
            "the signer is {}, not the expected GMS {gms}",
            initiator.name()
        );
        return findings.add(Code::UnexpectedSigner, message);
    }
    // Any KMS can make keys for any URI, so the user's own key sets say which is the GMS's.
    let Some(named) = initiator
        .kms
        .as_ref()
        .or(initiator.certificate.map(Certificate::kms))
    else {
        return;
    };
    // The responder's view is the one that its client takes.
    let responders = || {
        let keys = responder.key_set(ring)?;
        let trust = ring.trust(ring.certificate_of(keys, at).ok()?, keys.user(), at?);
        let (due, ground) = trust.choose(gms).ok()?;
        (ground != Ground::Fallback).then_some(due)
    };
    let gms_own = || {
        let own = ring.key_sets_of(gms).find(|keys| keys.kms() == named);
        let own = own.or_else(|| ring.key_sets_of(gms).next());
        let guess = || ring.certificate_of(responder.key_set(ring)?, at).ok();
        let home = (own.and_then(|keys| ring.certificate_of(keys, at).ok()))
            .or_else(|| expected.and(guess()))
            .or(initiator.certificate)?;
        ring.kms_for(gms, home).ok().map(Certificate::kms)
    };
    // Without keys of the GMS or its name from the user, the message alone would set the view.
    let is_known = expected.is_some() || ring.key_sets_of(gms).next().is_some();
    let due = (ring.assigned(gms))
        .or_else(responders)
        .or_else(|| is_known.then(gms_own)?);
    if let Some(due) = due.filter(|&due| due != named) {
        let message = format_args!(
            "it is signed under {named}, but by the keys given the KMS of {gms} is {due}"
        );
        findings.add(Code::WrongKms, message);
    }
}
