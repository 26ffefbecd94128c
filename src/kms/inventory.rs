//! What files of keys hold, and whether it is sound and current.

use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::sync::OnceLock;

use jiff::{SignedDuration, Timestamp};
use serde::{Serialize, Serializer};
use serde_json::json;

use super::files::{KeyFile, KeyFiles};
use super::period::EPOCH_SHIFT;
use super::{
    Certificate, KeyError, KeySet, Subject, UidForm, Validity, WrapForm, Wrapping, XmlSignature,
};

impl KeyFiles {
    /// Each certificate, then each key set, as it stands at the time `at`.
    pub fn inventory<'a>(&'a self, at: Timestamp) -> Vec<Entry<'a>> {
        let mut origins = HashMap::new();
        for file in self.files.iter().rev() {
            let certificates = file.response.certificates().iter().map(Item::Certificate);
            let key_sets = file.response.key_sets().iter();
            let items = certificates.chain(key_sets.map(|keys| Item::KeySet(keys, None)));
            origins.extend(items.map(|item| (item.name(), file)));
        }
        let ring = self.ring();
        let key_sets = (ring.key_sets())
            .map(|keys| Item::KeySet(keys, ring.certificate_of(keys, Some(at)).ok()));
        let items = ring.certificates().map(Item::Certificate).chain(key_sets);
        let entry = |item: Item<'a>| Entry {
            item,
            file: origins[&item.name()],
            at,
            check: OnceLock::new(),
        };
        items.map(entry).collect()
    }
}

/// A certificate or key set in an [inventory](KeyFiles::inventory). It serializes to a line of
/// `gktp keys --json`, which has no secret.
#[derive(Debug)]
pub struct Entry<'a> {
    item: Item<'a>,
    file: &'a KeyFile,
    at: Timestamp,
    check: OnceLock<Option<Result<UidForm, KeyError>>>,
}

#[derive(Clone, Copy, Debug)]
enum Item<'a> {
    Certificate(&'a Certificate),
    KeySet(&'a KeySet, Option<&'a Certificate>),
}

impl Item<'_> {
    /// What its copies in several files share.
    fn name(&self) -> (Subject, Option<String>) {
        match self {
            Self::Certificate(kms) => (kms.subject(), Some(kms.label())),
            Self::KeySet(keys, _) => (keys.subject(), keys.cert_uri().map(ToString::to_string)),
        }
    }
}

/// How a certificate or key set stands at some time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// It may be used.
    Current,
    /// Its time has not yet come.
    Future,
    /// Its time is over.
    Expired,
    /// Its KMS has revoked it.
    Revoked,
    /// Only its KMS's certificate, which is missing, could tell when its key period is.
    Unknown,
}

impl<'a> Entry<'a> {
    /// The key set; `None` if the entry is a certificate.
    pub fn key_set(&self) -> Option<&'a KeySet> {
        match self.item {
            Item::Certificate(_) => None,
            Item::KeySet(key_set, _) => Some(key_set),
        }
    }

    /// The certificate that the entry is, or that of its key set if that was given.
    pub fn certificate(&self) -> Option<&'a Certificate> {
        match self.item {
            Item::Certificate(kms) => Some(kms),
            Item::KeySet(_, kms) => kms,
        }
    }

    /// Whether the keys are sound, and for which form of the UID; `None` for want of the
    /// certificate. The first call takes a few milliseconds.
    pub fn check(&self) -> Option<&Result<UidForm, KeyError>> {
        let check = || match self.item {
            Item::Certificate(kms) => Some(kms.public_key().map(|_| UidForm::Octets)),
            Item::KeySet(key_set, kms) => kms.map(|kms| key_set.validate(kms)),
        };
        self.check.get_or_init(check).as_ref()
    }

    /// Its first and last second of use: what the KMS states, within the key period.
    pub fn span(&self) -> (Option<Timestamp>, Option<Timestamp>) {
        let period = self.key_set().zip(self.certificate()).map(|(keys, kms)| {
            let (schedule, period) = (kms.schedule(), keys.period());
            let shift = |time: Timestamp| match self.counts_from_1970() {
                true => time.checked_add(EPOCH_SHIFT).ok(),
                false => Some(time),
            };
            let (start, end) = (schedule.start(period), schedule.end(period));
            (start.and_then(shift), end.and_then(shift))
        });
        let ((start, end), stated) = (period.unwrap_or_default(), self.validity());
        let last_second = end.map(|end| end - SignedDuration::from_secs(1));
        let to = stated.valid_to().into_iter().chain(last_second).min();
        (stated.valid_from().max(start), to)
    }

    /// Whether it is a key set whose period is [counted from 1970](KeySet::counts_from_1970). Its
    /// [span](Self::span) is then the one that its KMS means.
    pub fn counts_from_1970(&self) -> bool {
        let both = self.key_set().zip(self.certificate());
        both.is_some_and(|(keys, kms)| keys.counts_from_1970(kms))
    }

    /// How it stands at the time of the inventory.
    pub fn state(&self) -> State {
        match self.span() {
            _ if self.validity().is_revoked() => State::Revoked,
            (Some(from), _) if self.at < from => State::Future,
            (_, Some(to)) if self.at > to => State::Expired,
            (None, _) | (_, None) if self.certificate().is_none() => State::Unknown,
            _ => State::Current,
        }
    }

    /// The first file that holds it.
    pub fn file(&self) -> &'a Path {
        self.file.input.path()
    }

    /// How a key set was wrapped in that file, if it was.
    pub fn wrapping(&self) -> Option<Wrapping> {
        self.key_set().and(self.file.response.wrapping())
    }

    /// In which form a key set was wrapped in that file, if it was.
    pub fn wrap_form(&self) -> Option<WrapForm> {
        self.key_set().and(self.file.response.wrap_form())
    }

    /// Whether that file is signed, and whether that was checked.
    pub fn xml_signature(&self) -> XmlSignature {
        self.file.response.signature()
    }

    fn validity(&self) -> Validity {
        match self.item {
            Item::Certificate(kms) => kms.validity(),
            Item::KeySet(key_set, _) => key_set.validity(),
        }
    }
}

impl Serialize for Entry<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (check, form, error) = match self.check() {
            Some(Ok(UidForm::Base64)) => ("valid", Some("base64"), None),
            Some(Ok(UidForm::LowerHex)) => ("valid", Some("lower-hex"), None),
            Some(Ok(UidForm::UpperHex)) => ("valid", Some("upper-hex"), None),
            Some(Ok(UidForm::Octets)) => ("valid", Some("octets"), None),
            Some(Err(cause)) => ("invalid", None, Some(cause.to_string())),
            None => ("unchecked", None, None),
        };
        let (from, to) = self.span();
        let mut line = match self.item {
            Item::Certificate(kms) => json!({
                "type": "certificate",
                "kms": kms.kms(),
                "cert_uri": kms.cert_uri(),
                "fingerprint": kms.fingerprint(),
                "period_length": kms.schedule().length(),
                "period_offset": kms.schedule().offset(),
                "domains": kms.domains(),
                "security_gateway": kms.is_security_gateway(),
            }),
            Item::KeySet(key_set, _) => json!({
                "type": "key_set",
                "kms": key_set.kms(),
                "cert_uri": key_set.cert_uri(),
                "user": key_set.user(),
                "period": key_set.period().number(),
                "uid": key_set.uid().to_string(),
                "uid_form": form,
                "counts_from_1970": self.counts_from_1970(),
                "wrapping": self.wrapping().map(|w| if w == Wrapping::Direct { "direct" } else { "derived" }),
                "wrap_form": self.wrap_form().map(|form| match form {
                    WrapForm::Rfc3394 => "rfc3394",
                    WrapForm::Rfc5649 => "rfc5649",
                    WrapForm::BarePoints => "bare-points",
                }),
            }),
        };
        line["check"] = json!(check);
        line["error"] = json!(error);
        line["state"] = json!(self.state().to_string());
        line["valid_from"] = json!(from);
        line["valid_to"] = json!(to);
        line["file"] = json!(self.file.input.to_string());
        line["xml_signature"] = json!(self.xml_signature().to_string());
        line.serialize(serializer)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Current => "current",
            Self::Future => "future",
            Self::Expired => "expired",
            Self::Revoked => "revoked",
            Self::Unknown => "unknown",
        })
    }
}
