//! Stage 8: whether a group key comes from the GMS that the user expects, under that GMS's KMS
//! (TS 33.180 5.7.2, 5.2.7.3).

use std::collections::HashMap;

use jiff::Timestamp;

use super::finding::{Code, Findings};
use super::inspector::Inspector;
use super::report::SignatureStatus;
use super::validity::Examined;
use crate::Uri;
use crate::client::Expected;
use crate::kms::{Certificate, Ground, KeyRing};
use crate::payload::Purpose;
use crate::payload::lenient::Identity;

/// What a user profile has settled about a signer, for or against.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Settled {
    Nothing,
    Gms,
    GmsAndKms,
}

pub(super) fn vet<'a>(mut examined: Examined<'a>, inspector: &Inspector) -> Examined<'a> {
    let purpose = examined.contents.purpose;
    let settled = match &inspector.profile {
        Some(records) if purpose == Some(Purpose::Gmk) => by_profile(&mut examined, records),
        _ => Settled::Nothing,
    };
    let gms = (inspector.gms.as_ref()).filter(|_| settled == Settled::Nothing);
    // Without an expected GMS, whoever signed a group key must still be under the right KMS.
    let is_due = gms.is_some() || examined.signature.status() == SignatureStatus::Valid;
    if is_due && settled != Settled::GmsAndKms && purpose.is_some_and(Purpose::is_group_key) {
        check(
            gms,
            &examined.initiator,
            &examined.responder,
            inspector.ring,
            examined.contents.readings.times().next(),
            &mut examined.findings,
        );
    }
    examined
}

/// A document goes by the record of its own group, whose GMS also signs the keys of the temporary
/// groups in it. A message outside a document goes by each group in its key parameters.
fn by_profile(examined: &mut Examined, records: &HashMap<Uri, Expected>) -> Settled {
    let named = || Some(examined.parameters()?.group_ids);
    let of_document = examined.contents.found.source.group.clone();
    let groups = of_document.map(|group| vec![group]).or_else(named);
    let findings = &mut examined.findings;
    let cause = match groups.as_deref() {
        None => "no document names the key's group, and its parameters were not read",
        Some([]) => "neither a document nor the key's parameters name its group",
        Some(groups) => {
            let each = groups.iter().map(|group| {
                let record = group.parse().ok().and_then(|id: Uri| records.get(&id));
                by_record(group, record, &examined.initiator, findings)
            });
            return each.fold(Settled::Nothing, Settled::max);
        }
    };
    not_checked(findings, cause);
    Settled::Nothing
}

fn by_record(
    group: &str,
    record: Option<&Expected>,
    initiator: &Identity,
    findings: &mut Findings,
) -> Settled {
    let Some(expected) = record else {
        not_checked(findings, &format!("the profile names no GMS for {group}"));
        return Settled::Nothing;
    };
    let kms = kms_of(initiator);
    let is_gms = is_one_of(initiator, &expected.signers);
    let is_kms = kms
        .filter(|_| !expected.kmss.is_empty())
        .map(|kms| expected.kmss.contains(kms));
    let (signer, kms) = (initiator.name(), kms.map_or("an unnamed KMS", Uri::as_str));
    let both = format_args!(
        "the signer is {signer} under {kms}, but for {group} the user profile names {expected}"
    );
    match (is_gms, is_kms) {
        (Some(true), Some(true)) => {}
        (Some(false), _) => findings.add(Code::UnexpectedSigner, both),
        (_, Some(false)) => findings.add(Code::WrongKms, both),
        (None, _) => not_checked(
            findings,
            "it is hidden, and its KMS's certificate is not given",
        ),
        (_, None) if expected.kmss.is_empty() => not_checked(
            findings,
            &format!(
                "the KMS of {group} is the user's own, and no key set of the user shows which that is"
            ),
        ),
        (_, None) => not_checked(findings, "the message does not name its KMS"),
    }
    is_kms.map_or(Settled::Gms, |_| Settled::GmsAndKms)
}

fn not_checked(findings: &mut Findings, cause: &str) {
    let message = format_args!("the signer was not checked against the user profile: {cause}");
    findings.add(Code::SignerNotChecked, message);
}

/// Whether the initiator is one of `names`, if that can be told. Given the certificate, a hidden UID
/// of one of them would have got its name.
fn is_one_of(initiator: &Identity, names: &[Uri]) -> Option<bool> {
    let named = initiator.uri.as_ref().map(|uri| names.contains(uri));
    named.or(initiator.certificate.map(|_| false))
}

fn kms_of<'a>(initiator: &'a Identity) -> Option<&'a Uri> {
    (initiator.kms.as_ref()).or(initiator.certificate.map(Certificate::kms))
}

/// Compares the stated signer with the `expected` GMS, and its KMS with the one that speaks for it.
/// Whether it did sign is not checked here.
fn check(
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
    if is_one_of(initiator, std::slice::from_ref(gms)) == Some(false) {
        let message = format_args!(
            "the signer is {}, not the expected GMS {gms}",
            initiator.name()
        );
        return findings.add(Code::UnexpectedSigner, message);
    }
    // Any KMS can make keys for any URI, so the user's own key sets say which is the GMS's.
    let Some(named) = kms_of(initiator) else {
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
