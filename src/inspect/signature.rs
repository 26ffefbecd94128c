//! Checking a signature, and finding out what was signed in its stead.
//!
//! Whatever is tried, a signature is called valid only if it verifies under the named KMS for a
//! UID of the named initiator.

use super::case::Case;
use super::finding::Code;
use super::{Inspector, SignatureStatus};
use crate::crypto::Identifier;
use crate::crypto::eccsi::Signature;
use crate::kms::{Certificate, KeySet, Period, Uid, UidForm};
use crate::mikey::Sign;

/// The most other KMSs that are tried on a message that fails.
pub(super) const MAX_OTHER_KMSS: usize = 4;

/// How far from the timestamp's key period an otherwise conforming signature is sought.
const FAR_PERIODS: u64 = 6;

/// The departures with which a signature can be made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Style {
    pub(super) form: UidForm,
    pub(super) omits_header: bool,
}

impl Style {
    /// What is signed of all that comes before the signature's value.
    pub(super) fn signed(self, before_value: &[u8]) -> &[u8] {
        &before_value[..before_value.len()
            - if self.omits_header {
                Sign::HEADER_LEN
            } else {
                0
            }]
    }
}

/// A signature and what should have been signed.
pub(super) struct Signed<'m> {
    pub(super) signature: Signature,
    pub(super) octets: &'m [u8],
}

impl Signed<'_> {
    fn style(&self, kms: &Certificate, uid: Uid) -> Option<Style> {
        let forms = [UidForm::Octets, UidForm::Base64];
        let mut styles = forms
            .into_iter()
            .flat_map(|form| [false, true].map(|omits_header| Style { form, omits_header }));
        styles.find(|&style| self.verifies(kms, &uid.identifier(style.form), style))
    }

    fn verifies(&self, kms: &Certificate, identifier: &Identifier, style: Style) -> bool {
        kms.kpak()
            .verify(identifier, style.signed(self.octets), &self.signature)
            .is_ok()
    }

    fn verifies_for_text(&self, kms: &Certificate, text: &str) -> bool {
        Identifier::new(text.as_bytes())
            .is_ok_and(|identifier| self.verifies(kms, &identifier, Style::default()))
    }
}

impl<'a> Case<'a> {
    /// Sets the signature's status and style.
    pub(super) fn verify(&mut self, signed: &Signed, inspector: &'a Inspector) {
        let holder = || inspector.holder_of(&signed.signature);
        let (Some(kms), true) = (
            self.initiator.certificate,
            self.initiator.uri.is_some() || self.initiator.uid.is_some(),
        ) else {
            return self.verify_without_certificate(signed, holder(), inspector);
        };
        let style = self.initiator.uid.and_then(|uid| signed.style(kms, uid));
        let style = style
            .or_else(|| self.verify_in_other_periods(signed, kms, holder().map(KeySet::period)));
        if let Some(style) = style.or_else(|| self.verify_tel_uri(signed, kms)) {
            (self.signature, self.style) = (SignatureStatus::Valid, style);
            if style.omits_header {
                let message = "signed without the two octets of the SIGN header, so conforming peers will refuse it";
                self.findings.add(Code::UnsignedHeader, message);
            }
            return self.note_form(style.form);
        }
        self.signature = SignatureStatus::Invalid;
        if !self.blame_other_kms(signed, inspector) {
            match self.cause_of_failure(signed, kms, holder(), inspector) {
                Some(cause) => self.findings.add(
                    Code::BadSignature,
                    format_args!("the signature does not verify: {cause}"),
                ),
                None => self.has_unexplained_signature = true,
            }
        }
    }

    pub(super) fn note_form(&mut self, form: UidForm) {
        if form == UidForm::Base64 {
            let message = "the identity in the cryptography is the UID's 44 base64 characters, not its 32 octets, as in openMCX";
            self.findings.add(Code::Base64Identity, message);
        }
    }

    fn verify_in_other_periods(
        &mut self,
        signed: &Signed,
        kms: &Certificate,
        likely: Option<Period>,
    ) -> Option<Style> {
        let uri = self
            .initiator
            .uri
            .as_ref()
            .filter(|_| !self.initiator.is_hidden)?;
        let mut periods = self.clock.periods(kms);
        for other in [likely, self.responder.period]
            .into_iter()
            .flatten()
            .chain(self.responder_periods.iter().copied())
        {
            if !periods.contains(&other) {
                periods.push(other);
            }
        }
        let mut others = periods
            .into_iter()
            .filter(|&period| Some(period) != self.initiator.period);
        let likely =
            others.find_map(|period| Some((period, signed.style(kms, kms.uid(uri, period))?)));
        let (period, style) = likely.or_else(|| {
            let (meant, style) = (self.initiator.period?.number(), Style::default());
            let around = meant.saturating_sub(FAR_PERIODS)..=meant.saturating_add(FAR_PERIODS);
            let verifies = |&period: &Period| {
                signed.verifies(kms, &kms.uid(uri, period).identifier(style.form), style)
            };
            Some((around.map(Period::from).find(verifies)?, style))
        })?;
        self.initiator.move_to(period);
        Some(style)
    }

    /// ID scheme 1, which systems outside 3GPP use (RFC 6509 3.2).
    fn verify_tel_uri(&mut self, signed: &Signed, kms: &Certificate) -> Option<Style> {
        let uri = self.initiator.uri.as_ref().filter(|_| self.has_tel_uris)?;
        let month = self.clock.times().next()?.strftime("%Y-%m");
        signed
            .verifies_for_text(kms, &format!("{month}\0{uri}\0"))
            .then(|| {
                (self.initiator.uid, self.initiator.period) = (None, None);
                Style::default()
            })
    }

    fn verify_without_certificate(
        &mut self,
        signed: &Signed,
        holder: Option<&KeySet>,
        inspector: &Inspector,
    ) {
        if self.blame_other_kms(signed, inspector) {
            return;
        }
        // The PVT shows whose keys these are, and so which certificate the message should name.
        let known = holder
            .and_then(|holder| Some((holder, inspector.ring.certificate(holder.kms()).ok()?)));
        match known {
            Some((holder, kms)) if signed.style(kms, holder.uid()).is_none() => {
                self.signature = SignatureStatus::Invalid;
                let message = format_args!(
                    "the signature carries the PVT of {} but does not verify: {ALTERED}",
                    holder.user()
                );
                self.findings.add(Code::BadSignature, message);
            }
            Some((holder, _))
                if self
                    .initiator
                    .uri
                    .as_ref()
                    .is_some_and(|uri| uri != holder.user()) =>
            {
                self.signature = SignatureStatus::Invalid;
                let cause = self.made_with(holder);
                self.findings.add(
                    Code::BadSignature,
                    format_args!("the signature does not verify: {cause}"),
                );
            }
            _ => {
                let missing = self
                    .initiator
                    .kms
                    .as_ref()
                    .and_then(|kms| inspector.ring.certificate(kms).err());
                let missing = missing.map_or("its signer or its KMS is unknown".into(), |error| {
                    error.to_string()
                });
                self.findings.add(
                    Code::NoCertificate,
                    format_args!("the signature was not checked: {missing}"),
                );
            }
        }
    }

    /// Reports it if the signature verifies under a certificate that the message does not name.
    fn blame_other_kms(&mut self, signed: &Signed, inspector: &Inspector) -> bool {
        let initiator = &self.initiator;
        let is_other = |other: &&Certificate| {
            initiator
                .certificate
                .is_none_or(|kms| kms.kms() != other.kms())
        };
        let signed_under = |other: &&Certificate| {
            let period = self.clock.period(other);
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
                .any(|uid| signed.style(other, uid).is_some())
        };
        let Some(other) = inspector
            .ring
            .certificates()
            .filter(is_other)
            .take(MAX_OTHER_KMSS)
            .find(signed_under)
        else {
            return false;
        };
        let named = initiator.kms.as_ref().map_or("no KMS", |kms| kms.as_str());
        let message = format_args!(
            "the signature verifies under the certificate of {}, but the message names {named}",
            other.kms()
        );
        self.findings.add(Code::WrongKms, message);
        true
    }

    fn cause_of_failure(
        &self,
        signed: &Signed,
        kms: &Certificate,
        holder: Option<&KeySet>,
        inspector: &Inspector,
    ) -> Option<String> {
        if let Some(uri) = &self.initiator.uri
            && signed.verifies_for_text(kms, uri.as_str())
        {
            return Some(format!(
                "it was made for the identity {uri} itself, not for its UID"
            ));
        }
        if self
            .responder
            .stated_uid
            .is_some_and(|uid| signed.style(kms, uid).is_some())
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
        let own_kms = inspector.ring.certificate(holder.kms()).ok()?;
        if signed.style(own_kms, holder.uid()).is_some() {
            return Some(self.made_with(holder));
        }
        inspector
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

    /// Tells of a failed signature, now that it is known what the responder's keys made of it.
    pub(super) fn explain_signature(&mut self) {
        let Some(kms) = self
            .initiator
            .certificate
            .filter(|_| self.has_unexplained_signature)
        else {
            return;
        };
        let (signer, name, fingerprint) = (self.initiator.name(), kms.kms(), kms.fingerprint());
        let is_shared = self
            .responder
            .certificate
            .is_some_and(|other| other.kms() == name);
        let cause = match is_shared && self.key.as_ref().is_some_and(|key| key.masking.is_some()) {
            true => format!(
                "the key was encapsulated under the same KMS, so its certificate is right: {ALTERED}, or the signer's keys are another's"
            ),
            false => format!(
                "{ALTERED}, it was signed for a distant key period, or this is the wrong KMS certificate for {name} (fingerprint {fingerprint})"
            ),
        };
        self.findings.add(
            Code::BadSignature,
            format_args!("the signature does not verify for {signer}: {cause}"),
        );
    }

    /// Compares the signer of a group key with the GMS that the user expects (TS 33.180 5.7.2).
    pub(super) fn check_signer(&mut self, inspector: &Inspector) {
        let is_group_key = self.purpose.is_some_and(|purpose| purpose.is_group_key());
        let Some(gms) = inspector.gms.as_ref().filter(|_| is_group_key) else {
            return;
        };
        let (initiator, ring) = (&self.initiator, inspector.ring);
        // Given the certificate, a hidden UID of the GMS would have got its name.
        if initiator.uri.as_ref() != Some(gms)
            && (initiator.uri.is_some() || initiator.certificate.is_some())
        {
            let message = format_args!(
                "the signer is {}, not the expected GMS {gms}",
                initiator.name()
            );
            return self.findings.add(Code::UnexpectedSigner, message);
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
        let own = own.or_else(|| ring.key_set_by_uid(&self.responder.uid?));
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
            self.findings.add(Code::WrongKms, message);
        }
    }
}

const ALTERED: &str = "the message was changed after it was signed";
