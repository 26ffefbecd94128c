//! Whether a group key comes from the GMS that the user expects (TS 33.180 5.7.2).

use super::finding::{Code, Findings};
use crate::Uri;
use crate::kms::{Certificate, KeyRing};
use crate::payload::lenient::Identity;

/// Compares the stated signer and its KMS with `gms`. Whether it did sign is not checked here.
pub(super) fn check(
    gms: &Uri,
    initiator: &Identity,
    responder: &Identity,
    ring: &KeyRing,
    findings: &mut Findings,
) {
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
    let own = ring
        .key_sets_of(gms)
        .find(|keys| keys.kms() == named)
        .or_else(|| ring.key_sets_of(gms).next());
    let own = own.or_else(|| ring.key_set_by_uid(&responder.uid?));
    let home = own
        .and_then(|keys| ring.certificate(keys.kms()).ok())
        .or(initiator.certificate);
    if let Some(due) = home
        .and_then(|home| ring.kms_for(gms, home).ok())
        .filter(|due| due.kms() != named)
    {
        let message = format_args!(
            "it is signed under {named}, but by the keys given the KMS of {gms} is {}",
            due.kms()
        );
        findings.add(Code::WrongKms, message);
    }
}
