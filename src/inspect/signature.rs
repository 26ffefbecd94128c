//! Stage 3: checking the ECCSI signature, and finding out what was signed in its stead.
//!
//! Whatever is tried, a signature is called valid only if it verifies under the named KMS for a
//! UID of the named initiator.

use super::dialect::note_form;
use super::finding::{Code, Findings};
use super::identify::{Identified, MAX_OTHER_KMSS, other_key_sets};
use super::inspector::Inspector;
use super::parse::Contents;
use super::report::SignatureStatus;
use crate::crypto::eccsi::Signature;
use crate::kms::{Certificate, KeyError, KeyRing, KeySet, Period, Uid, UidForm};
use crate::mikey::IdScheme;
use crate::payload::lenient::{Identity, Readings, SignatureStyle};

/// How far from the timestamp's key period an otherwise conforming signature is sought.
const FAR_PERIODS: u64 = 6;

const ALTERED: &str = "the message was changed after it was signed";

/// A message whose signature has been checked. If that is valid, the initiator's key period is the
/// one that it was made in.
pub(super) struct Verified<'a> {
    pub(super) contents: Contents,
    pub(super) initiator: Identity<'a>,
    pub(super) responder: Identity<'a>,
    pub(super) signature: Verdict,
    pub(super) findings: Findings,
}

/// What came of checking a signature.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Valid(SignatureStyle),
    /// It is invalid, and a finding gives the cause.
    Invalid,
    /// It is invalid, and the likely cause depends on whether the key opens: see [`explain`].
    Unexplained,
    Unchecked,
}

impl Verdict {
    pub(super) fn status(self) -> SignatureStatus {
        match self {
            Self::Valid(_) => SignatureStatus::Valid,
            Self::Invalid | Self::Unexplained => SignatureStatus::Invalid,
            Self::Unchecked => SignatureStatus::Unchecked,
        }
    }

    /// How a valid signature was made.
    pub(super) fn style(self) -> Option<SignatureStyle> {
        match self {
            Self::Valid(style) => Some(style),
            _ => None,
        }
    }
}

pub(super) fn verify<'a>(identified: Identified<'a>, inspector: &Inspector<'a>) -> Verified<'a> {
    let Identified {
        contents,
        mut initiator,
        mut responder,
        mut findings,
    } = identified;
    let eccsi = contents
        .eccsi()
        .map(|(value, octets)| (Signature::from_bytes(value), octets));
    let signature = match eccsi {
        Some((Ok(signature), octets)) => Search {
            signed: Signed { signature, octets },
            readings: &contents.readings,
            has_tel_uris: contents
                .parts()
                .sakke
                .is_some_and(|sakke| sakke.id_scheme == IdScheme::TEL_URI),
            initiator: &mut initiator,
            responder: &responder,
            inspector,
            findings: &mut findings,
        }
        .verdict(),
        Some((Err(error), _)) => {
            findings.add(Code::BadSignature, error);
            Verdict::Invalid
        }
        None => Verdict::Unchecked,
    };
    // A KMS that counts the signer's periods from 1970 counts the responder's so too.
    if let (Some(kms), Some(period)) = (initiator.certificate, initiator.period)
        && contents.readings.period_from_1970(kms) == Some(period)
        && responder.certificate.is_some_and(|it| it.has_keys_of(kms))
        && responder.stated_uid.is_none()
    {
        responder.move_to(period);
    }
    Verified {
        contents,
        initiator,
        responder,
        signature,
        findings,
    }
}

/// Reports a [`Verdict::Unexplained`] signature. `is_encapsulated` says that the SAKKE data was
/// shown to hold the key, which proves the certificate of the responder's KMS right.
pub(super) fn explain(
    initiator: &Identity,
    responder: &Identity,
    is_encapsulated: bool,
    ring: &KeyRing,
    findings: &mut Findings,
) {
    let Some(kms) = initiator.certificate else {
        return;
    };
    let (signer, name, fingerprint) = (initiator.name(), kms.kms(), kms.fingerprint());
    let is_shared = responder
        .certificate
        .is_some_and(|other| other.kms() == name);
    let odd_uid = (responder
        .key_set(ring)
        .filter(|_| is_shared && is_encapsulated))
    .and_then(|keys| keys.uid_form(kms).err())
    .filter(|error| matches!(error, KeyError::WrongUid { .. }));
    let cause = match (odd_uid, is_shared && is_encapsulated) {
        (Some(error), _) => format!("its UID may be made as the responder's is, and {error}"),
        (None, true) => format!(
            "the key was encapsulated under the same KMS, so its certificate is right: {ALTERED}, or the signer's keys are another's"
        ),
        (None, false) => format!(
            "{ALTERED}, it was signed for a distant key period, or this is the wrong KMS certificate for {name} (fingerprint {fingerprint})"
        ),
    };
    findings.add(
        Code::BadSignature,
        format_args!("the signature does not verify for {signer}: {cause}"),
    );
}

/// A signature and what should have been signed.
struct Signed<'m> {
    signature: Signature,
    octets: &'m [u8],
}

impl Signed<'_> {
    fn style(&self, kms: &Certificate, uid: Uid) -> Option<SignatureStyle> {
        let mut styles = UidForm::ALL.into_iter().flat_map(|form| {
            [false, true].map(|omits_header| SignatureStyle { form, omits_header })
        });
        styles.find(|&style| self.verifies(kms, uid, style))
    }

    fn verifies(&self, kms: &Certificate, uid: Uid, style: SignatureStyle) -> bool {
        let (identifier, octets) = (uid.identifier(style.form), style.signed(self.octets));
        (kms.kpak().verify(&identifier, octets, &self.signature)).is_ok()
    }

    fn verifies_for_text(&self, kms: &Certificate, text: &str) -> bool {
        (kms.kpak()
            .verify_by_name(text.as_bytes(), self.octets, &self.signature))
        .is_ok()
    }
}

/// The search for an identity, a key period and a style under which one signature verifies.
struct Search<'s, 'a> {
    signed: Signed<'s>,
    readings: &'s Readings,
    /// Whether the identities follow RFC 6509's scheme, not 3GPP's.
    has_tel_uris: bool,
    initiator: &'s mut Identity<'a>,
    responder: &'s Identity<'a>,
    inspector: &'s Inspector<'a>,
    findings: &'s mut Findings,
}

impl<'s> Search<'s, '_> {
    fn verdict(mut self) -> Verdict {
        let is_named = self.initiator.uri.is_some() || self.initiator.uid.is_some();
        let Some(kms) = self.initiator.certificate.filter(|_| is_named) else {
            return self.verify_without_certificate(self.holder());
        };
        let style = (self
            .initiator
            .uid
            .and_then(|uid| self.signed.style(kms, uid)))
        .or_else(|| self.verify_in_other_periods(kms, self.holder().map(KeySet::period)))
        .or_else(|| self.verify_tel_uri(kms));
        if let Some(style) = style {
            if style.omits_header {
                let message = "signed without the two octets of the SIGN header, so conforming peers will refuse it";
                self.findings.add(Code::UnsignedHeader, message);
            }
            note_form(style.form, self.findings);
            return Verdict::Valid(style);
        }
        if self.blame_other_kms() {
            return Verdict::Invalid;
        }
        let Some(cause) = self.cause_of_failure(kms, self.holder()) else {
            return Verdict::Unexplained;
        };
        self.findings.add(
            Code::BadSignature,
            format_args!("the signature does not verify: {cause}"),
        );
        Verdict::Invalid
    }

    /// The user's key set whose PVT the signature carries.
    fn holder(&self) -> Option<&'s KeySet> {
        self.inspector.holder_of(&self.signed.signature)
    }

    /// Tries the likely key periods in every style, and then those nearby in the right style.
    fn verify_in_other_periods(
        &mut self,
        kms: &Certificate,
        likely: Option<Period>,
    ) -> Option<SignatureStyle> {
        let uri = self
            .initiator
            .uri
            .as_ref()
            .filter(|_| !self.initiator.is_hidden)?;
        // The sender may have been in any period for which the responder has keys.
        let responder_periods = other_key_sets(self.responder, self.inspector.ring, None)
            .into_iter()
            .map(KeySet::period);
        let mut periods = self.readings.periods(kms);
        for other in [likely, self.responder.period]
            .into_iter()
            .flatten()
            .chain(responder_periods)
        {
            if !periods.contains(&other) {
                periods.push(other);
            }
        }
        let mut others = periods
            .into_iter()
            .filter(|&period| Some(period) != self.initiator.period);
        let likely =
            others.find_map(|period| Some((period, self.signed.style(kms, kms.uid(uri, period))?)));
        let (period, style) = likely.or_else(|| {
            let (meant, style) = (self.initiator.period?.number(), SignatureStyle::default());
            let around = meant.saturating_sub(FAR_PERIODS)..=meant.saturating_add(FAR_PERIODS);
            let verifies =
                |&period: &Period| self.signed.verifies(kms, kms.uid(uri, period), style);
            Some((around.map(Period::from).find(verifies)?, style))
        })?;
        self.initiator.move_to(period);
        Some(style)
    }

    /// ID scheme 1, which systems outside 3GPP use (RFC 6509 3.2).
    fn verify_tel_uri(&mut self, kms: &Certificate) -> Option<SignatureStyle> {
        let uri = self.initiator.uri.as_ref().filter(|_| self.has_tel_uris)?;
        let month = self.readings.times().next()?.strftime("%Y-%m");
        self.signed
            .verifies_for_text(kms, &format!("{month}\0{uri}\0"))
            .then(|| {
                (self.initiator.uid, self.initiator.period) = (None, None);
                SignatureStyle::default()
            })
    }

    fn verify_without_certificate(&mut self, holder: Option<&KeySet>) -> Verdict {
        if self.blame_other_kms() {
            return Verdict::Unchecked;
        }
        // The PVT shows whose keys these are, and so which certificate the message should name.
        let known = holder.and_then(|holder| {
            Some((
                holder,
                self.inspector.ring.certificate_of(holder, None).ok()?,
            ))
        });
        match known {
            Some((holder, kms)) if self.signed.style(kms, holder.uid()).is_none() => {
                let message = format_args!(
                    "the signature carries the PVT of {} but does not verify: {ALTERED}",
                    holder.user()
                );
                self.findings.add(Code::BadSignature, message);
                Verdict::Invalid
            }
            Some((holder, _))
                if self
                    .initiator
                    .uri
                    .as_ref()
                    .is_some_and(|uri| uri != holder.user()) =>
            {
                let cause = self.made_with(holder);
                self.findings.add(
                    Code::BadSignature,
                    format_args!("the signature does not verify: {cause}"),
                );
                Verdict::Invalid
            }
            _ => {
                let missing = self
                    .initiator
                    .kms
                    .as_ref()
                    .and_then(|kms| self.inspector.ring.certificate(kms).err());
                let missing = missing.map_or("its signer or its KMS is unknown".into(), |error| {
                    error.to_string()
                });
                self.findings.add(
                    Code::NoCertificate,
                    format_args!("the signature was not checked: {missing}"),
                );
                Verdict::Unchecked
            }
        }
    }

    /// Reports it if the signature verifies under a certificate that the message does not name.
    fn blame_other_kms(&mut self) -> bool {
        let initiator = &self.initiator;
        let is_other = |other: &&Certificate| {
            initiator
                .certificate
                .is_none_or(|kms| !kms.has_keys_of(other))
        };
        let signed_under = |other: &&Certificate| {
            let period = self.readings.period(other);
            // The UID may hash the KMS's name as the message has it, or as the certificate does.
            let names = [initiator.kms.as_ref(), Some(other.kms())]
                .into_iter()
                .flatten();
            let computed = names.filter_map(|name| {
                Some(Uid::new(
                    initiator.uri.as_ref()?,
                    name,
                    other.schedule(),
                    period?,
                ))
            });
            computed
                .chain(initiator.stated_uid)
                .any(|uid| self.signed.style(other, uid).is_some())
        };
        let Some(other) = self
            .inspector
            .ring
            .certificates()
            .filter(is_other)
            .take(MAX_OTHER_KMSS)
            .find(signed_under)
        else {
            return false;
        };
        let named = initiator.kms.as_ref().map_or("no KMS", |kms| kms.as_str());
        if named == other.kms().as_str() {
            let message = format_args!(
                "the signature verifies under the certificate {} of {named}, which is not the one in force at the message's time",
                other.fingerprint()
            );
            self.findings.add(Code::KeysNotValid, message);
            return true;
        }
        let message = format_args!(
            "the signature verifies under the certificate of {}, but the message names {named}",
            other.kms()
        );
        self.findings.add(Code::WrongKms, message);
        true
    }

    /// `holder` is the key set whose PVT the signature carries.
    fn cause_of_failure(&self, kms: &Certificate, holder: Option<&KeySet>) -> Option<String> {
        if let Some(uri) = &self.initiator.uri
            && self.signed.verifies_for_text(kms, uri.as_str())
        {
            return Some(format!(
                "it was made for the identity {uri} itself, not for its UID"
            ));
        }
        if let (Some(uri), Some(period)) = (&self.initiator.uri, self.initiator.period)
            && let uid = Uid::of_digits(uri, kms.kms(), kms.schedule(), period)
            && self.signed.style(kms, uid).is_some()
        {
            return Some(format!(
                "{} makes UIDs otherwise than TS 33.180 F.2.1: it hashes numbers and lengths as the digits \"0\" and \"1\", and the signature is sound for that UID of {uri}",
                kms.kms()
            ));
        }
        if self
            .responder
            .stated_uid
            .is_some_and(|uid| self.signed.style(kms, uid).is_some())
        {
            let roles = "IDRuidi is 8 or 241, and IDRuidr 9 or 240";
            return Some(format!(
                "it was made by the UID that is named as the responder, so the roles are swapped: {roles}"
            ));
        }
        let Some(holder) = holder else {
            let cause = "without a time in the message there is no key period, and so no UID to check it with";
            return self.initiator.uid.is_none().then(|| cause.into());
        };
        let own_kms = self.inspector.ring.certificate_of(holder, None).ok()?;
        if self.signed.style(own_kms, holder.uid()).is_some() {
            return Some(self.made_with(holder));
        }
        self.inspector
            .validate(holder, own_kms)
            .is_ok()
            .then(|| format!("its PVT and the KMS certificate are right, so {ALTERED}"))
    }

    fn made_with(&self, holder: &KeySet) -> String {
        format!(
            "it was made with {}, not by {}",
            holder.subject(),
            self.initiator.name()
        )
    }
}
