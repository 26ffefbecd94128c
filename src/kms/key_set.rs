//! One user's private keys for one key period (TS 33.180 D.3.3).

use std::fmt;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use subtle::ConstantTimeEq;

use super::{Certificate, Conflict, KeyError, Period, Subject, Uid, UidForm, Validity};
use crate::Uri;
use crate::crypto::Error as CryptoError;
use crate::crypto::eccsi::{Kpak, Pvt, Signer, Ssk};
use crate::crypto::sakke::{Receiver, Rsk};

/// The keys with which one user receives and signs during one key period.
///
/// Clones are cheap, and share the receiver and signer that are made from it.
#[derive(Clone)]
pub struct KeySet {
    shared: Arc<Shared>,
    validity: Validity,
    pub(super) cert_uri: Option<Uri>,
}

pub(super) struct Keys {
    pub(super) user: Uri,
    pub(super) kms: Uri,
    pub(super) period: Period,
    pub(super) uid: Uid,
    pub(super) rsk: Rsk,
    pub(super) ssk: Ssk,
    pub(super) pvt: Pvt,
}

struct Shared {
    keys: Keys,
    receivers: Cache<Receiver>,
    signers: Cache<Signer>,
    /// The KPAK that the signing key was found to fit.
    kpak: OnceLock<Kpak>,
}

impl KeySet {
    /// From the octets of a user's keys, for a program that keeps them in its own form: the 257 of
    /// the RSK (`UserDecryptKey`), the 32 of the SSK and the 65 of the PVT.
    ///
    /// They are [validated](Self::validate) against `kms`, so keys of another user, period or KMS
    /// are refused.
    pub fn from_keys(
        kms: &Certificate,
        user: Uri,
        period: Period,
        rsk: &[u8],
        ssk: &[u8],
        pvt: &[u8],
    ) -> Result<Self, KeyError> {
        let invalid = |cause| {
            let (user, kms) = (user.clone(), kms.kms().clone());
            let subject = Subject::KeySet { user, kms, period };
            KeyError::Invalid { subject, cause }
        };
        let keys = Keys {
            rsk: Rsk::from_bytes(rsk).map_err(invalid)?,
            ssk: Ssk::from_bytes(ssk).map_err(invalid)?,
            pvt: Pvt::from_bytes(pvt).map_err(invalid)?,
            uid: kms.uid(&user, period),
            kms: kms.kms().clone(),
            user,
            period,
        };
        let key_set = Self::new(keys, Validity::default());
        key_set.validate(kms).map(|_| key_set)
    }

    /// Says when, within its key period, it may be used.
    #[must_use]
    pub fn with_validity(self, validity: Validity) -> Self {
        Self { validity, ..self }
    }

    /// Whose keys they are.
    pub fn user(&self) -> &Uri {
        &self.shared.keys.user
    }

    /// The KMS that made them.
    pub fn kms(&self) -> &Uri {
        &self.shared.keys.kms
    }

    /// The `CertUri` of the certificate that they were made under, if the KMS gave it.
    pub fn cert_uri(&self) -> Option<&Uri> {
        self.cert_uri.as_ref()
    }

    /// The key period that they are for.
    pub fn period(&self) -> Period {
        self.shared.keys.period
    }

    /// The UID, as the KMS stated it.
    pub fn uid(&self) -> Uid {
        self.shared.keys.uid
    }

    /// The receiver secret key.
    pub fn rsk(&self) -> &Rsk {
        &self.shared.keys.rsk
    }

    /// The secret signing key.
    pub fn ssk(&self) -> &Ssk {
        &self.shared.keys.ssk
    }

    /// The public validation token.
    pub fn pvt(&self) -> &Pvt {
        &self.shared.keys.pvt
    }

    /// When it may be used.
    pub fn validity(&self) -> Validity {
        self.validity
    }

    /// Fails if it is revoked, or out of date at the time `at`.
    pub fn check_valid(&self, at: Timestamp) -> Result<(), KeyError> {
        self.validity.check(at, || self.subject())
    }

    /// What opens messages to this user. The RSK is not checked here: a wrong one opens nothing.
    pub fn receiver(&self, kms: &Certificate, form: UidForm) -> Result<Receiver, KeyError> {
        self.shared.receivers.get(kms, form, || {
            // Where the two UIDs differ, the signing key shows which one the KMS really used.
            let computed = kms.uid(self.user(), self.period());
            let is_computed = computed == self.uid() || self.signer(kms, form).is_ok();
            let identifier = if is_computed { computed } else { self.uid() }.identifier(form);
            let z = kms.public_key()?.clone();
            Ok(Receiver::new(z, identifier, self.rsk().clone()))
        })
    }

    /// What signs as this user. Fails unless peers that hold `kms` would accept its signatures.
    pub fn signer(&self, kms: &Certificate, form: UidForm) -> Result<Signer, KeyError> {
        self.shared.signers.get(kms, form, || {
            let computed = kms.uid(self.user(), self.period());
            let identifier = computed.identifier(form);
            let signer = Signer::new(kms.kpak(), &identifier, self.ssk(), self.pvt());
            signer.map_err(|cause| match computed == self.uid() {
                true => self.invalid(cause),
                false => self.wrong_uid(kms, computed),
            })
        })
    }

    /// The form of the UID that the signing key was made for. Only the first call costs anything.
    pub fn uid_form(&self, kms: &Certificate) -> Result<UidForm, KeyError> {
        let mut forms = UidForm::ALL.into_iter();
        match forms.find(|&form| self.signer(kms, form).is_ok()) {
            Some(form) => Ok(form),
            None => self.signer(kms, UidForm::Octets).map(|_| UidForm::Octets),
        }
    }

    /// Whether its KMS evidently counts key periods from 1970, where TS 33.180 F.2.1 has 1900.
    pub fn counts_from_1970(&self, kms: &Certificate) -> bool {
        let schedule = kms.schedule();
        let dates = [self.validity.valid_from, self.validity.valid_to];
        // A lab may make keys for a day long past, and then says so in their dates.
        let is_meant = |date: &Timestamp| schedule.period_at(*date) == Some(self.period());
        schedule.suggests_1970(self.period()) && !dates.iter().flatten().any(is_meant)
    }

    /// Checks all three keys against the certificate, as RFC 6507 5.1.2 and RFC 6508 6.1.2 ask, and
    /// says for which form of the UID they were made. It takes a few milliseconds.
    pub fn validate(&self, kms: &Certificate) -> Result<UidForm, KeyError> {
        let form = self.uid_form(kms)?;
        let checked = self.receiver(kms, form)?.validate();
        checked.map(|()| form).map_err(|cause| self.invalid(cause))
    }

    /// What errors about it name.
    pub fn subject(&self) -> Subject {
        Subject::KeySet {
            user: self.user().clone(),
            kms: self.kms().clone(),
            period: self.period(),
        }
    }

    pub(super) fn new(keys: Keys, validity: Validity) -> Self {
        let shared = Arc::new(Shared {
            keys,
            receivers: Cache::new(),
            signers: Cache::new(),
            kpak: OnceLock::new(),
        });
        Self {
            shared,
            validity,
            cert_uri: None,
        }
    }

    /// Whether the signing key was made under `kms`. Once one fits, asking costs nothing.
    pub(super) fn fits(&self, kms: &Certificate) -> bool {
        if let Some(kpak) = self.shared.kpak.get() {
            return kpak == kms.kpak();
        }
        let uids = [kms.uid(self.user(), self.period()), self.uid()];
        let fits = uids.into_iter().any(|uid| self.signs_as(kms, uid));
        if fits {
            self.shared.kpak.get_or_init(|| kms.kpak().clone());
        }
        fits
    }

    pub(super) fn has_rsk_of(&self, other: &Self) -> bool {
        self.rsk().expose().ct_eq(&*other.rsk().expose()).into()
    }

    /// Takes in another copy. The newer one counts, but no copy lifts a revocation.
    ///
    /// An identity has only one RSK under a certificate, whereas each request may bring a new SSK.
    pub(super) fn merge(&mut self, other: Self) -> Result<(), Conflict> {
        if !self.has_rsk_of(&other) {
            return Err(Conflict {
                subject: self.subject(),
                difference: "RSKs",
            });
        }
        let revoked = self.validity.revoked | other.validity.revoked;
        let cert_uri = self.cert_uri.take().or(other.cert_uri.clone());
        if other.validity.supersedes(&self.validity) {
            *self = other;
        }
        (self.validity.revoked, self.cert_uri) = (revoked, cert_uri);
        Ok(())
    }

    /// Whether the signing key was made under `kms` for any form of `uid`.
    fn signs_as(&self, kms: &Certificate, uid: Uid) -> bool {
        let signer = |form| Signer::new(kms.kpak(), &uid.identifier(form), self.ssk(), self.pvt());
        UidForm::ALL.into_iter().any(|form| signer(form).is_ok())
    }

    fn wrong_uid(&self, kms: &Certificate, computed: Uid) -> KeyError {
        let of_digits = Uid::of_digits(self.user(), self.kms(), kms.schedule(), self.period());
        let cause = match self.signs_as(kms, self.uid()) {
            true if self.uid() == of_digits => {
                "the keys are sound for the stated UID, but this KMS makes UIDs otherwise than \
                 TS 33.180 F.2.1: it hashes numbers and lengths as the digits \"0\" and \"1\""
            }
            true => {
                "the signing key is sound for the stated UID, so this KMS makes UIDs otherwise than \
                 TS 33.180 F.2.1, or the user, the period or the certificate's key periods were changed"
            }
            false => "the signing key is made for neither",
        };
        KeyError::WrongUid {
            subject: self.subject(),
            stated: self.uid().into(),
            computed: computed.into(),
            cause,
        }
    }

    fn invalid(&self, cause: CryptoError) -> KeyError {
        let subject = self.subject();
        KeyError::Invalid { subject, cause }
    }
}

impl fmt::Debug for KeySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeySet")
            .field("user", self.user())
            .field("kms", self.kms())
            .field("period", &self.period())
            .finish_non_exhaustive()
    }
}

/// For each form of the UID, what was made with the first certificate that was offered.
struct Cache<T>([OnceLock<Box<Cached<T>>>; UidForm::ALL.len()]);

type Cached<T> = (Certificate, Result<T, KeyError>);

impl<T: Clone> Cache<T> {
    fn new() -> Self {
        Self(Default::default())
    }

    fn get(
        &self,
        kms: &Certificate,
        form: UidForm,
        make: impl Fn() -> Result<T, KeyError>,
    ) -> Result<T, KeyError> {
        let (first, made) = &**self.0[form as usize].get_or_init(|| (kms.clone(), make()).into());
        match first.difference(kms) {
            None => made.clone(),
            Some(_) => make(),
        }
    }
}
