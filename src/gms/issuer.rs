//! The GMS as the signer of documents.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};

use super::{Dialects, Distribution, Error, Result, Warning};
use crate::Uri;
use crate::document::Group;
use crate::kms::{Certificate, Domain, KeyError, KeyRing, Remembered, Speaker, Trust};
use crate::lifecycle::distinct;
use crate::payload::{Options, SealError, Sealer};

/// How long before its keys run out a GMS is warned, unless that is over a quarter of a key period.
const NOTICE: SignedDuration = SignedDuration::from_hours(7 * 24);

/// Seals and signs documents as one GMS, at one time.
///
/// It is cheap to make: the tables that make sealing fast live in the [`KeyRing`].
#[derive(Clone, Debug)]
pub struct Issuer<'a> {
    pub(super) ring: &'a KeyRing,
    pub(super) gms: Uri,
    pub(super) at: Timestamp,
    pub(super) options: Options,
    pub(super) sealer: Sealer,
    pub(super) own_kms: &'a Certificate,
    pub(super) trust: Trust<'a>,
    pub(super) partners: HashMap<Uri, Uri>,
    dialects: Arc<Dialects>,
}

impl<'a> Issuer<'a> {
    /// Refuses keys of `gms` that are missing, revoked or out of date at the time `at`.
    pub fn new(ring: &'a KeyRing, gms: &Uri, at: Timestamp, options: Options) -> Result<Self> {
        let own_keys = || {
            let (key_set, kms) = ring.key_set_at(gms, at)?;
            kms.check_valid(at)?;
            key_set.check_valid(at)?;
            Ok((key_set, kms))
        };
        let (key_set, own_kms) = own_keys().map_err(|e: KeyError| Error::OwnKeys(e.into()))?;
        let sealer = Sealer::new(key_set, own_kms, at, options).map_err(|error| match error {
            SealError::Keys(cause) => Error::OwnKeys(cause.into()),
            other => other.into(),
        })?;
        Ok(Self {
            ring,
            gms: gms.clone(),
            at,
            options,
            sealer,
            own_kms,
            trust: ring.trust(own_kms, gms, at),
            partners: HashMap::new(),
            dialects: Arc::default(),
        })
    }

    /// Seals the documents for a constituent group to the GMS that owns it (TS 33.180 7.3.3.3),
    /// not to its group ID (TS 24.481 7.4.2 f 3).
    #[must_use]
    pub fn with_partner(mut self, constituent: Uri, partner_gms: Uri) -> Self {
        self.partners.insert(constituent, partner_gms);
        self
    }

    /// Writes for some recipients in another dialect than that of the options.
    ///
    /// A radio that could not tell a revoked or coming key from the one in use gets only the latter.
    /// Its document must then be issued again whenever another key takes over.
    #[must_use]
    pub fn with_dialects(mut self, dialects: impl Into<Arc<Dialects>>) -> Self {
        self.dialects = dialects.into();
        self
    }

    /// Takes its encapsulations from `encapsulator`.
    #[cfg(feature = "server")]
    pub(crate) fn with_encapsulator(
        mut self,
        encapsulator: impl crate::payload::encapsulator::Encapsulator + 'static,
    ) -> Self {
        self.sealer.encapsulator = Some(Arc::new(encapsulator));
        self
    }

    /// The options, with the dialect of `recipient`.
    pub(crate) fn options_for(&self, distribution: &Distribution, recipient: &Uri) -> Options {
        let addressee = self.addressee(distribution.temporary, recipient);
        let entry = self.dialects.entry(recipient, addressee);
        entry.map_or(self.options, |dialect| self.options.with_dialect(dialect))
    }

    /// A digest of what the documents of a distribution say, to make an entity tag from.
    ///
    /// Two issues of a document never have the same octets, but they have the same fingerprint
    /// until its keys, their parameters, the options, a KMS or a key period change. It costs only hashing.
    pub fn fingerprint(&self, distribution: &Distribution) -> Result<[u8; 16]> {
        self.check_gms(&distribution.remembered)?;
        // A KMS that is set up anew under its old URI gives the same UIDs, but other keys.
        let uid = |kms: &Certificate, user| {
            let uid = kms.uid(user, kms.period_at(self.at)?);
            Ok(format!("{uid} {}", kms.fingerprint()))
        };
        let mut hash = Sha256::new();
        let mut note = |line: std::fmt::Arguments<'_>| hash.update(format!("{line}\n"));
        let own = uid(self.own_kms, &self.gms).map_err(|e: KeyError| Error::OwnKeys(e.into()))?;
        note(format_args!(
            "{} {own} {:?}",
            distribution.group, self.options
        ));
        for member in &distribution.recipients {
            note(format_args!("{}", member.uri));
            let options = self.options_for(distribution, &member.uri);
            if options != self.options {
                note(format_args!("{:?}", options.dialect));
            }
            for list in &distribution.lists {
                for offer in self.offers(list, member, options) {
                    let (addressee, kms) = self.address(distribution, &member.uri)?;
                    let uid = uid(kms, addressee);
                    let uid = uid.map_err(|e| unsealable(&distribution.group, &member.uri, e))?;
                    let (id, gateway) = (offer.key.id(), kms.is_security_gateway());
                    note(format_args!("{uid} {gateway} {id} {:?}", offer.parameters));
                }
            }
        }
        let mut fingerprint = [0; 16];
        fingerprint.copy_from_slice(&hash.finalize()[..16]);
        Ok(fingerprint)
    }

    /// A warning, if the GMS's own keys will soon run out.
    pub fn expiry_warning(&self) -> Option<Warning> {
        let end = self.ring.keys_last_until(&self.gms, self.at)?;
        let quarter = i64::try_from(self.own_kms.schedule().length() / 4).ok()?;
        let notice = NOTICE.min(SignedDuration::from_secs(quarter));
        (self.at.duration_until(end) <= notice).then(|| Warning::KeysRunOut {
            gms: self.gms.clone(),
            at: end,
        })
    }

    /// What is in doubt about the certificates, and about the KMS of each domain.
    pub(super) fn kms_warnings(&self, distributions: &[Distribution]) -> Vec<Warning> {
        let (mut warnings, mut seen) = (self.trust.warnings(), HashSet::new());
        for distribution in distributions.iter().filter(|d| d.offers().next().is_some()) {
            for recipient in distribution.recipients() {
                let addressee = self.addressee(distribution.temporary, recipient);
                let speaker = self.trust.kms_of(addressee, &distribution.remembered).ok();
                let warning = speaker.and_then(|speaker| speaker.warning(addressee));
                warnings.extend(warning.filter(|_| seen.insert(Domain::of(addressee))));
            }
        }
        warnings.into_iter().map(Warning::Kms).collect()
    }

    /// A partner's certificate that lists no domain, or the wrong one, is passed over, and its users
    /// get documents that they cannot open.
    pub(super) fn unused_certificate(&self, distributions: &[Distribution]) -> Option<Warning> {
        let own = self.own_kms.kms();
        let others = self.ring.certificates().filter(|kms| kms.kms() != own);
        let mut unused: BTreeSet<_> = others.map(Certificate::kms).collect();
        if unused.is_empty() || !self.own_kms.domains().is_empty() {
            return None;
        }
        let mut stranger = None;
        for distribution in distributions.iter().filter(|d| d.offers().next().is_some()) {
            let homes = [&self.gms, &distribution.group].map(|uri| uri.as_str().parse::<Domain>());
            for recipient in distribution.recipients() {
                let (addressee, kms) = self.address(distribution, recipient).ok()?;
                if kms.kms() != own {
                    unused.remove(kms.kms());
                } else if stranger.is_none()
                    && self.ring.assigned(addressee).is_none()
                    && !homes.iter().flatten().any(|home| home.covers(addressee))
                {
                    stranger = Some(addressee);
                }
            }
        }
        Some(Warning::UnusedCertificate {
            kms: unused.pop_first()?.clone(),
            recipient: stranger?.clone(),
        })
    }

    /// Checks that the groups go together, and that all their members can be sealed for.
    pub fn check(&self, groups: &[Group]) -> Result<()> {
        for group in distinct(groups)?.into_iter().filter(|it| it.needs_gmk()) {
            let survey = self.survey(
                group.id(),
                group.is_temporary(),
                group.members(),
                &Remembered::default(),
            );
            if let Some((_, refusal)) = survey.unserved.into_iter().next() {
                return Err(refusal);
            }
        }
        Ok(())
    }

    pub(super) fn check_gms(&self, remembered: &Remembered) -> Result<()> {
        check_gms(&self.gms, remembered)
    }

    /// Whether one of the recipients is behind a security gateway.
    #[cfg(feature = "server")]
    pub(crate) fn reaches_gateway(&self, to: &Distribution) -> bool {
        let survey = || self.survey(&to.group, to.temporary, to.recipients(), &to.remembered);
        self.ring
            .certificates()
            .any(Certificate::is_security_gateway)
            && survey().has_gateway
    }

    /// Checks the KMS of each recipient.
    pub(super) fn survey<'b>(
        &self,
        group: &Uri,
        temporary: bool,
        recipients: impl IntoIterator<Item = &'b Uri>,
        remembered: &Remembered,
    ) -> Survey {
        let (mut survey, mut checked) = (Survey::default(), None);
        for (index, recipient) in recipients.into_iter().enumerate() {
            let speaker = (self.trust).kms_of(self.addressee(temporary, recipient), remembered);
            let fit = speaker.and_then(
                |Speaker {
                     certificate: kms, ..
                 }| {
                    if checked != Some(kms.kms()) {
                        kms.check_valid(self.at).and(kms.period_at(self.at))?;
                        kms.public_key()?;
                        checked = Some(kms.kms());
                    }
                    Ok(kms)
                },
            );
            match fit {
                Ok(kms) => survey.has_gateway |= kms.is_security_gateway(),
                Err(cause) => (survey.unserved).push((index, unsealable(group, recipient, cause))),
            }
        }
        survey
    }

    /// The identity that a recipient's keys are sealed to. A partner gets only a temporary group's.
    pub(super) fn addressee<'b>(&'b self, temporary: bool, recipient: &'b Uri) -> &'b Uri {
        self.partners
            .get(recipient)
            .filter(|_| temporary)
            .unwrap_or(recipient)
    }

    /// The [`addressee`](Self::addressee) and its KMS.
    pub(super) fn address<'b>(
        &'b self,
        distribution: &Distribution,
        recipient: &'b Uri,
    ) -> Result<(&'b Uri, &'a Certificate)> {
        let addressee = self.addressee(distribution.temporary, recipient);
        match self.trust.kms_of(addressee, &distribution.remembered) {
            Ok(speaker) => Ok((addressee, speaker.certificate)),
            Err(cause) => Err(unsealable(&distribution.group, recipient, cause)),
        }
    }
}

/// What the KMSs of some recipients mean for a group's keys.
#[derive(Default)]
pub(super) struct Survey {
    /// Whether one who can be served is behind a security gateway.
    pub(super) has_gateway: bool,
    /// The index of each who cannot be served, and why.
    pub(super) unserved: Vec<(usize, Error)>,
}

/// Refuses to sign for a store that belongs to another GMS.
pub(super) fn check_gms(gms: &Uri, remembered: &Remembered) -> Result<()> {
    match remembered.gms.clone().filter(|own| own != gms) {
        Some(own) => Err(Error::OtherGms {
            own,
            given: gms.clone(),
        }),
        None => Ok(()),
    }
}

fn unsealable(group: &Uri, recipient: &Uri, cause: KeyError) -> Error {
    Error::RecipientKms {
        group: group.clone(),
        recipient: recipient.clone(),
        cause: cause.into(),
    }
}
