//! Who a message is from and for, however its sender wrote that.

use std::fmt::Display;

use super::directory::Directory;
use super::timestamp::Readings;
use crate::Uri;
use crate::kms::{Certificate, KeyRing, KeySet, Period, Uid};
use crate::mikey::{Id, IdRole, IdType, Message, Payload, Text};
use crate::payload::parts::{Parts, Party};

/// The names of one side's payloads, and the items of TS 24.481 7.4.2 that prescribe them.
#[derive(Debug)]
pub(crate) struct Side {
    pub(crate) name: &'static str,
    pub(crate) party: for<'m> fn(Parts<'m>) -> Party<'m>,
    pub(crate) plain: (&'static str, char),
    pub(crate) hidden: (&'static str, char),
    pub(crate) kms: (&'static str, char),
}

pub(crate) const INITIATOR: Side = Side {
    name: "initiator",
    party: |parts| parts.initiator,
    plain: ("IDRi", 'd'),
    hidden: ("IDRuidi", 'e'),
    kms: ("IDRkmsi", 'h'),
};
pub(crate) const RESPONDER: Side = Side {
    name: "responder",
    party: |parts| parts.responder,
    plain: ("IDRr", 'f'),
    hidden: ("IDRuidr", 'g'),
    kms: ("IDRkmsr", 'i'),
};

/// The initiator or the responder.
#[derive(Clone, Debug, Default)]
pub(crate) struct Identity<'a> {
    /// As stated, or the name that was found for the stated UID.
    pub(crate) uri: Option<Uri>,
    /// Whether the message states a UID and no URI.
    pub(crate) is_hidden: bool,
    pub(crate) stated_uid: Option<Uid>,
    /// As stated.
    pub(crate) kms: Option<Uri>,
    /// That of `kms`, or the only likely one where none is stated.
    pub(crate) certificate: Option<&'a Certificate>,
    /// The period of `uid`: the timestamp's, until the cryptography shows otherwise.
    pub(crate) period: Option<Period>,
    /// Where there is a URI, this is always a UID of that URI. A signature under it is the URI's.
    pub(crate) uid: Option<Uid>,
}

/// What is wrong with the identity payloads of a message.
#[derive(Debug, Default)]
pub(crate) struct Flaws(pub(crate) Vec<Flaw>);

#[derive(Debug)]
pub(crate) struct Flaw {
    pub(crate) fault: Fault,
    /// The item of TS 24.481 7.4.2 that is broken.
    pub(crate) item: char,
    pub(crate) message: String,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    /// The identity stands under the wrong role, or under none.
    Role,
    /// The ID type does not fit the role.
    Type,
    /// The identity is spelt in a way that had to be repaired.
    Data,
    /// The payload holds no identity that can be used.
    Unreadable,
}

impl Flaws {
    fn add(&mut self, fault: Fault, item: char, message: impl Display) {
        let message = message.to_string();
        self.0.push(Flaw {
            fault,
            item,
            message,
        });
    }
}

/// What an identity payload holds, whatever its role and type claim.
enum Name {
    Uri(Uri),
    Uid(Uid),
}

/// The parts of `message`, with the identities that stand under a wrong role put in their places.
pub(crate) fn parts<'m>(message: &'m Message, flaws: &mut Flaws) -> Parts<'m> {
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
        flaws.add(
            Fault::Role,
            'h',
            "a KMS stands under role 3 (IDRkms), not under 6 (IDRkmsi) and 7 (IDRkmsr)",
        );
        initiator.kms = initiator.kms.or(kmss.first().copied());
        responder.kms = responder.kms.or(kmss.last().copied());
    }
    if !ids.is_empty() && initiator.plain.or(initiator.hidden).is_none() {
        flaws.add(
            Fault::Role,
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
    pub(crate) fn stated(party: Party, side: &Side, flaws: &mut Flaws) -> Self {
        let mut identity = Self::default();
        for (id, is_hidden) in [(party.plain, false), (party.hidden, true)] {
            let (role, item) = if is_hidden { side.hidden } else { side.plain };
            let kind = if is_hidden {
                IdType::BYTE_STRING
            } else {
                IdType::URI
            };
            match id.and_then(|id| read(id, kind, (role, item), flaws)) {
                // TS 24.481 7.4.2 e 4 and g 5 put a server's URI in the hidden payload.
                Some(Name::Uri(uri)) => identity.uri = identity.uri.or(Some(uri)),
                Some(Name::Uid(uid)) => {
                    if !is_hidden {
                        let message =
                            format_args!("{role} holds a UID, which belongs in {}", side.hidden.0);
                        flaws.add(Fault::Role, item, message);
                    }
                    identity.stated_uid = Some(uid);
                }
                None => {}
            }
        }
        match party
            .kms
            .and_then(|id| read(id, IdType::URI, side.kms, flaws))
        {
            Some(Name::Uri(kms)) => identity.kms = Some(kms),
            Some(Name::Uid(_)) => {
                flaws.add(
                    Fault::Unreadable,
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

    /// Finds the certificate, and the UID of a URI or the URI of a UID. `hints` are likely names.
    pub(crate) fn resolve(
        &mut self,
        ring: &'a KeyRing,
        directory: &Directory,
        readings: &Readings,
        hints: &[Uri],
    ) {
        let own = self.stated_uid.and_then(|uid| ring.key_set_by_uid(&uid));
        let kms = self.kms.as_ref().or_else(|| {
            let own = own.or_else(|| ring.key_sets_of(self.uri.as_ref()?).next());
            let first = ring.certificates().next().map(Certificate::kms);
            let only = first.filter(|&kms| ring.certificates().all(|it| it.kms() == kms));
            own.map(KeySet::kms).or(only)
        });
        self.certificate = kms.and_then(|kms| match readings.times().next() {
            Some(at) => ring.certificate_near(kms, at).ok(),
            None => ring.certificate(kms).ok(),
        });

        // Any KMS can make keys for any UID, so a name counts only under the KMS in its hash.
        let own = own.filter(|own| Some(own.kms()) == kms || self.certificate.is_none());
        if let Some(own) = own.filter(|own| self.uri.as_ref().is_none_or(|uri| uri == own.user())) {
            (self.uri, self.period) = (Some(own.user().clone()), Some(own.period()));
            self.uid = self.stated_uid;
            return;
        }
        let Some(kms) = self.certificate else { return };
        let named = self.stated_uid.and_then(|uid| {
            readings.periods(kms).into_iter().find_map(|period| {
                let is_it = |name: &&Uri| kms.uid(name, period) == uid;
                let name = match &self.uri {
                    Some(uri) => Some(uri).filter(is_it),
                    None => hints
                        .iter()
                        .find(is_it)
                        .or_else(|| directory.name(uid, kms, period)),
                };
                Some((name?.clone(), period))
            })
        });
        match (named, readings.period(kms)) {
            (Some((name, period)), _) => {
                self.uri = Some(name);
                self.move_to(period);
            }
            (None, Some(period)) => self.move_to(period),
            (None, None) => {}
        }
    }

    /// The key set with this party's UID, if the ring has it.
    pub(crate) fn key_set<'r>(&self, ring: &'r KeyRing) -> Option<&'r KeySet> {
        ring.key_set_under(&self.uid?, self.certificate)
    }

    /// Takes the UID of another period, unless the stated one is all there is.
    pub(crate) fn move_to(&mut self, period: Period) {
        if let (Some(uri), Some(kms)) = (&self.uri, self.certificate) {
            (self.uid, self.period) = (Some(kms.uid(uri, period)), Some(period));
        }
    }

    /// The URI if it is known, else the UID.
    pub(crate) fn name(&self) -> String {
        match (&self.uri, self.uid) {
            (Some(uri), _) => uri.to_string(),
            (None, Some(uid)) => format!("the UID {uid}"),
            (None, None) => "an unnamed party".into(),
        }
    }
}

fn read(id: &Id, kind: IdType, (role, item): (&str, char), flaws: &mut Flaws) -> Option<Name> {
    if id.kind != kind {
        flaws.add(
            Fault::Type,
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
        (None, _) => flaws.add(
            Fault::Unreadable,
            item,
            format_args!("{role} holds neither a URI nor a UID"),
        ),
        (_, Some(flaw)) => flaws.add(Fault::Data, item, format_args!("{role} has {flaw}")),
        _ => {}
    }
    name
}
