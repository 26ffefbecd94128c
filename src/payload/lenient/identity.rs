//! Who a message is from and for, however its sender wrote that.

use super::clock::Clock;
use super::finding::{Code, Findings};
use super::{Inspector, report};
use crate::Uri;
use crate::kms::{Certificate, KeySet, Period, Uid};
use crate::mikey::{Id, IdRole, IdType, Message, Payload, Text};
use crate::payload::{Parts, Party};

/// The names of one side's payloads, and the items of TS 24.481 7.4.2 that prescribe them.
#[derive(Debug)]
pub(super) struct Side {
    pub(super) name: &'static str,
    pub(super) party: for<'m> fn(Parts<'m>) -> Party<'m>,
    plain: (&'static str, char),
    hidden: (&'static str, char),
    kms: (&'static str, char),
}

pub(super) const INITIATOR: Side = Side {
    name: "initiator",
    party: |parts| parts.initiator,
    plain: ("IDRi", 'd'),
    hidden: ("IDRuidi", 'e'),
    kms: ("IDRkmsi", 'h'),
};
pub(super) const RESPONDER: Side = Side {
    name: "responder",
    party: |parts| parts.responder,
    plain: ("IDRr", 'f'),
    hidden: ("IDRuidr", 'g'),
    kms: ("IDRkmsr", 'i'),
};

/// The initiator or the responder.
#[derive(Clone, Debug, Default)]
pub(super) struct Identity<'a> {
    /// As stated, or the name that was found for the stated UID.
    pub(super) uri: Option<Uri>,
    /// Whether the message states a UID and no URI.
    pub(super) is_hidden: bool,
    pub(super) stated_uid: Option<Uid>,
    /// As stated.
    pub(super) kms: Option<Uri>,
    /// That of `kms`, or the only likely one where none is stated.
    pub(super) certificate: Option<&'a Certificate>,
    /// The period of `uid`: the timestamp's, until the cryptography shows otherwise.
    pub(super) period: Option<Period>,
    /// Where there is a URI, this is always a UID of that URI. A signature under it is the URI's.
    pub(super) uid: Option<Uid>,
}

/// What an identity payload holds, whatever its role and type claim.
enum Name {
    Uri(Uri),
    Uid(Uid),
}

/// The parts of `message`, with the identities that stand under a wrong role put in their places.
pub(super) fn lenient_parts<'m>(message: &'m Message, findings: &mut Findings) -> Parts<'m> {
    let mut parts = Parts::of(message);
    let (mut kmss, mut ids) = (Vec::new(), Vec::new());
    for payload in &message.payloads {
        match payload {
            Payload::Idr(idr) if idr.role == IdRole::KMS => kmss.push(&idr.inner),
            Payload::Id(id) => ids.push(id),
            _ => {}
        }
    }
    let (initiator, responder) = (&mut parts.initiator, &mut parts.responder);
    if !kmss.is_empty() && (initiator.kms.is_none() || responder.kms.is_none()) {
        findings.add_item(
            Code::IdRole,
            'h',
            "a KMS stands under role 3 (IDRkms), not under 6 (IDRkmsi) and 7 (IDRkmsr)",
        );
        initiator.kms = initiator.kms.or(kmss.first().copied());
        responder.kms = responder.kms.or(kmss.last().copied());
    }
    if !ids.is_empty() && initiator.plain.or(initiator.hidden).is_none() {
        findings.add_item(
            Code::IdRole,
            'd',
            "the identities stand in ID payloads, which have no role",
        );
        initiator.plain = ids.first().copied();
        responder.plain = responder.plain.or(ids.get(1).copied());
    }
    parts
}

impl<'a> Identity<'a> {
    /// What the payloads say, before any key is consulted.
    pub(super) fn stated(party: Party, side: &Side, findings: &mut Findings) -> Self {
        let mut identity = Self::default();
        for (id, is_hidden) in [(party.plain, false), (party.hidden, true)] {
            let (role, item) = if is_hidden { side.hidden } else { side.plain };
            let kind = if is_hidden {
                IdType::BYTE_STRING
            } else {
                IdType::URI
            };
            match id.and_then(|id| read(id, kind, (role, item), findings)) {
                // TS 24.481 7.4.2 e 4 and g 5 put a server's URI in the hidden payload.
                Some(Name::Uri(uri)) => identity.uri = identity.uri.or(Some(uri)),
                Some(Name::Uid(uid)) => {
                    if !is_hidden {
                        let message =
                            format_args!("{role} holds a UID, which belongs in {}", side.hidden.0);
                        findings.add_item(Code::IdRole, item, message);
                    }
                    identity.stated_uid = Some(uid);
                }
                None => {}
            }
        }
        match party
            .kms
            .and_then(|id| read(id, IdType::URI, side.kms, findings))
        {
            Some(Name::Uri(kms)) => identity.kms = Some(kms),
            Some(Name::Uid(_)) => {
                findings.add_item(
                    Code::BadIdentity,
                    side.kms.1,
                    format_args!("{} holds no URI", side.kms.0),
                );
            }
            None => {}
        }
        identity.is_hidden = identity.uri.is_none() && identity.stated_uid.is_some();
        identity.uid = identity.stated_uid.filter(|_| identity.is_hidden);
        identity
    }

    /// Says which of a side's payloads are not there.
    pub(super) fn check_presence(party: Party, side: &Side, findings: &mut Findings) {
        if party.plain.or(party.hidden).is_none() {
            let message = format_args!(
                "there is neither {} nor {}, so the {} is unknown",
                side.plain.0, side.hidden.0, side.name
            );
            findings.add_item(Code::MissingPayload, side.plain.1, message);
        }
        if party.kms.is_none() {
            findings.add_item(
                Code::MissingKms,
                side.kms.1,
                format_args!("there is no {} payload", side.kms.0),
            );
        }
    }

    /// Finds the certificate, and the UID of a URI or the URI of a UID. `hints` are likely names.
    pub(super) fn resolve(&mut self, inspector: &'a Inspector, clock: &Clock, hints: &[Uri]) {
        let ring = inspector.ring;
        let own = self.stated_uid.and_then(|uid| ring.key_set_by_uid(&uid));
        let kms = self.kms.as_ref().or_else(|| {
            let own = own.or_else(|| ring.key_sets_of(self.uri.as_ref()?).next());
            let only = ring
                .certificates()
                .next()
                .filter(|_| ring.certificates().nth(1).is_none());
            own.map(KeySet::kms).or(only.map(Certificate::kms))
        });
        self.certificate = kms.and_then(|kms| ring.certificate(kms).ok());

        // Any KMS can make keys for any UID, so a name counts only under the KMS in its hash.
        let own = own.filter(|own| Some(own.kms()) == kms || self.certificate.is_none());
        if let Some(own) = own.filter(|own| self.uri.as_ref().is_none_or(|uri| uri == own.user())) {
            (self.uri, self.period) = (Some(own.user().clone()), Some(own.period()));
            self.uid = self.stated_uid;
            return;
        }
        let Some(kms) = self.certificate else { return };
        let named = self.stated_uid.and_then(|uid| {
            clock.periods(kms).into_iter().find_map(|period| {
                let is_it = |name: &&Uri| kms.uid(name, period) == uid;
                let name = match &self.uri {
                    Some(uri) => Some(uri).filter(is_it),
                    None => hints
                        .iter()
                        .find(is_it)
                        .or_else(|| inspector.directory.name(uid, kms, period)),
                };
                Some((name?.clone(), period))
            })
        });
        match (named, clock.period(kms)) {
            (Some((name, period)), _) => {
                self.uri = Some(name);
                self.move_to(period);
            }
            (None, Some(period)) => self.move_to(period),
            (None, None) => {}
        }
    }

    /// Takes the UID of another period, unless the stated one is all there is.
    pub(super) fn move_to(&mut self, period: Period) {
        if let (Some(uri), Some(kms)) = (&self.uri, self.certificate) {
            (self.uid, self.period) = (Some(kms.uid(uri, period)), Some(period));
        }
    }

    /// For a message that states both a URI and a UID (TS 33.180 E.7).
    pub(super) fn check_uid(&self, side: &Side, findings: &mut Findings) {
        if let (Some(uri), Some(uid), Some(stated)) = (&self.uri, self.uid, self.stated_uid)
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

    /// The URI if it is known, else the UID.
    pub(super) fn name(&self) -> String {
        match (&self.uri, self.uid) {
            (Some(uri), _) => uri.to_string(),
            (None, Some(uid)) => format!("the UID {uid}"),
            (None, None) => "an unnamed party".into(),
        }
    }

    pub(super) fn report(&self) -> report::Party {
        report::Party {
            uri: self.uri.clone(),
            uid: self.uid.or(self.stated_uid),
            kms: self.kms.clone(),
            period: self.period.map(Period::number),
            hidden: self.is_hidden,
        }
    }
}

fn read(
    id: &Id,
    kind: IdType,
    (role, item): (&str, char),
    findings: &mut Findings,
) -> Option<Name> {
    if id.kind != kind {
        findings.add_item(
            Code::IdType,
            item,
            format_args!("{role} has ID type {}, not {kind}", id.kind),
        );
    }
    // Programs in C sometimes send their terminator.
    let padding = id
        .data
        .iter()
        .rev()
        .take_while(|&&octet| octet == 0)
        .count();
    let text = Text(id.data[..id.data.len() - padding].trim_ascii())
        .printable()
        .filter(|text| !text.is_empty());
    let (name, flaw) = match text {
        Some(text) => match text.parse() {
            Ok(uid) if matches!(text.len(), 44 | 64) => (
                Some(Name::Uid(uid)),
                Some("its UID as text, not as 32 octets"),
            ),
            _ => {
                let flaw =
                    (text.len() != id.data.len()).then_some("white space or NULs around its URI");
                (text.parse().ok().map(Name::Uri), flaw)
            }
        },
        None => (
            <[u8; 32]>::try_from(&*id.data)
                .ok()
                .map(|uid| Name::Uid(uid.into())),
            None,
        ),
    };
    match (&name, flaw) {
        (None, _) => findings.add_item(
            Code::BadIdentity,
            item,
            format_args!("{role} holds neither a URI nor a UID"),
        ),
        (_, Some(flaw)) => findings.add_item(Code::IdData, item, format_args!("{role} has {flaw}")),
        _ => {}
    }
    name
}
