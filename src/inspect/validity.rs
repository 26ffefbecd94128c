//! Stage 7: when a message was made, and whether both parties' keys fit that time.

use jiff::Timestamp;

use super::decapsulation::RecoveredKey;
use super::finding::{Code, Findings};
use super::key_parameters::Opened;
use super::parse::Contents;
use super::signature::Verdict;
use crate::kms::{Certificate, KeyRing, Period};
use crate::payload::lenient::{INITIATOR, Identity, Parameters, RESPONDER, Side};
use crate::payload::{Content, KeyId};

/// A message after every check that concerns it alone.
pub(super) struct Examined<'a> {
    pub(super) contents: Contents,
    pub(super) initiator: Identity<'a>,
    pub(super) responder: Identity<'a>,
    pub(super) signature: Verdict,
    pub(super) key: Option<RecoveredKey>,
    pub(super) key_id: Option<KeyId>,
    /// The key parameters in clear.
    pub(super) plaintext: Option<Content>,
    /// The reading of the timestamp that best fits the rest of the message.
    pub(super) timestamp: Option<Timestamp>,
    pub(super) findings: Findings,
}

impl Examined<'_> {
    pub(super) fn parameters(&self) -> Option<Parameters> {
        Some(Parameters::of(self.plaintext.as_ref()?, self.timestamp))
    }
}

pub(super) fn date<'a>(opened: Opened<'a>, ring: &KeyRing) -> Examined<'a> {
    let Opened {
        contents,
        initiator,
        responder,
        signature,
        key,
        key_id,
        plaintext,
        mut findings,
    } = opened;
    let signer = proven_period(&initiator, matches!(signature, Verdict::Valid(_)));
    let recipient = proven_period(
        &responder,
        key.as_ref().is_some_and(|key| key.masking.is_some()),
    );
    let activation = plaintext.as_ref().and_then(Content::activation);
    let reading = contents.readings.settle(signer.or(recipient), activation);
    if let Some(reading) = reading {
        let at = reading.time;
        if let Some(fault) = reading.fault {
            let message = format_args!("the timestamp is {fault} for {at}, not NTP time");
            findings.add(Code::UnixTimestamp, message);
        }
        for (side, party, proven) in [
            (&INITIATOR, &initiator, signer),
            (&RESPONDER, &responder, recipient),
        ] {
            if let Some(proven) = proven {
                check_keys(side, party, proven, at, ring, &mut findings);
            }
        }
    }
    check_uid(&INITIATOR, &initiator, &mut findings);
    check_uid(&RESPONDER, &responder, &mut findings);
    let timestamp = reading.map(|reading| reading.time);
    Examined {
        contents,
        initiator,
        responder,
        signature,
        key,
        key_id,
        plaintext,
        timestamp,
        findings,
    }
}

/// A party's KMS and key period, if the cryptography or the hash in a hidden UID bears them out.
fn proven_period<'a>(party: &Identity<'a>, is_proven: bool) -> Option<(&'a Certificate, Period)> {
    party
        .certificate
        .zip(party.period)
        .filter(|_| is_proven || party.is_hidden)
}

/// Holds a party's key period, certificate and key set against the time of the message.
fn check_keys(
    side: &Side,
    party: &Identity,
    (kms, period): (&Certificate, Period),
    at: Timestamp,
    ring: &KeyRing,
    findings: &mut Findings,
) {
    if let Some(due) = kms.period_at(at).ok().filter(|&due| due != period) {
        let cause = match kms.schedule().period_from_1970(at) == Some(period) {
            true => ": its KMS counts periods from 1970, not from 1900",
            false => "",
        };
        let message = format_args!(
            "the {}'s UID is that of key period {period}, but the timestamp lies in period {due}{cause}",
            side.name
        );
        findings.add(Code::KeyPeriod, message);
    }
    // Only a key set's revocation is checked, because its times are those of its period.
    let keys = party.key_set(ring);
    let revoked = keys
        .filter(|keys| keys.validity().is_revoked())
        .map_or(Ok(()), |keys| keys.check_valid(at));
    // Of two valid certificates of one KMS, only a key set shows which is the real one.
    let overlap = ring.certificate_at(kms.kms(), at).err();
    let overlap = overlap.filter(|_| !ring.has_keys_under(kms));
    if let Some(error) = kms.check_valid(at).and(revoked).err().or(overlap) {
        findings.add(Code::KeysNotValid, error);
    }
}

/// For a message that states both a URI and a UID (TS 33.180 E.7).
fn check_uid(side: &Side, party: &Identity, findings: &mut Findings) {
    if let (Some(uri), Some(uid), Some(stated)) = (&party.uri, party.uid, party.stated_uid)
        && uid != stated
    {
        findings.add(
            Code::UidMismatch,
            format_args!(
                "{} holds {stated}, which is not the UID of {uri}",
                side.hidden.0
            ),
        );
    }
}
