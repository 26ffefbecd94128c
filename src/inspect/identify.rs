//! Stage 2: who a message is from and for, and under which KMS and key period.

use super::finding::Findings;
use super::inspector::Inspector;
use super::parse::{Contents, Parsed};
use crate::Uri;
use crate::kms::{Certificate, KeyRing, KeySet, Period};
use crate::payload::lenient::Identity;

/// The most other KMSs that are tried on a message that fails.
pub(super) const MAX_OTHER_KMSS: usize = 4;

/// The most key sets of other periods that are tried on one message.
const MAX_OTHER_PERIODS: usize = 3;

/// A message whose parties have a name, a certificate and a UID, as far as the user's keys tell.
/// Nothing has been proven yet.
pub(super) struct Identified<'a> {
    pub(super) contents: Contents,
    pub(super) initiator: Identity<'a>,
    pub(super) responder: Identity<'a>,
    pub(super) findings: Findings,
}

pub(super) fn identify<'a>(parsed: Parsed, inspector: &Inspector<'a>) -> Identified<'a> {
    let contents = parsed.contents;
    let (mut initiator, mut responder): (Identity, Identity) = (parsed.initiator, parsed.responder);
    if contents.message.is_some() {
        // The text around the message suggests who is behind a hidden UID.
        let source = &contents.found.source;
        let hints = [&source.recipient, &source.group, &source.temporary_group]
            .into_iter()
            .flatten();
        let mut hints: Vec<Uri> = hints
            .filter(|_| responder.is_hidden)
            .filter_map(|hint| hint.parse().ok())
            .collect();
        hints.extend(source.parties.iter().cloned());
        let (ring, directory) = (inspector.ring, &inspector.directory);
        initiator.resolve(ring, directory, &contents.readings, &source.parties);
        responder.resolve(ring, directory, &contents.readings, &hints);
    }
    Identified {
        contents,
        initiator,
        responder,
        findings: parsed.findings,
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
    let (meant, schedule) = (
        responder.period,
        responder.certificate.map(Certificate::schedule),
    );
    let from_1970 =
        (schedule.zip(meant)).and_then(|(it, meant)| it.period_from_1970(it.start(meant)?));
    let distance = |keys: &KeySet, to: Period| keys.period().number().abs_diff(to.number());
    near.sort_by_key(|keys| {
        [meant, from_1970]
            .into_iter()
            .flatten()
            .map(|to| distance(keys, to))
            .min()
    });
    near.truncate(MAX_OTHER_PERIODS);
    foreign.truncate(MAX_OTHER_KMSS);
    near.extend(foreign);
    near
}
