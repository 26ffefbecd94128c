//! A KMS's certificate (TS 33.180 D.3.2).

use std::fmt;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use sha2::{Digest, Sha256};

use super::{Conflict, Domain, KeyError, Period, Schedule, Subject, Uid, Validity};
use crate::Uri;
use crate::crypto::eccsi::Kpak;
use crate::crypto::{self, sakke};

/// The public keys of a KMS, and the rules for its users' UIDs.
///
/// Clones are cheap, and share the tables that the keys build as they are used.
#[derive(Clone)]
pub struct Certificate {
    keys: Arc<Keys>,
    pub(super) cert_uri: Option<Uri>,
    pub(super) domains: Arc<[Domain]>,
    pub(super) security_gateway: bool,
    pub(super) validity: Validity,
}

/// The part that a KMS cannot change without a new certificate.
struct Keys {
    kms: Uri,
    schedule: Schedule,
    z: Box<[u8]>,
    /// Checking Z takes milliseconds, and a certificate cache holds many that are never used.
    public_key: OnceLock<Result<sakke::PublicKey, crypto::Error>>,
    kpak: Kpak,
    /// The service needs it twice for each entity tag.
    fingerprint: OnceLock<String>,
}

impl Certificate {
    /// From the octets of a KMS's public keys, for a program that keeps them in its own form: the
    /// 257 of SAKKE's Z (`PubEncKey`) and the 65 of ECCSI's KPAK (`PubAuthKey`). Checking them takes
    /// a few milliseconds.
    pub fn from_keys(
        kms: Uri,
        schedule: Schedule,
        public_key: &[u8],
        kpak: &[u8],
    ) -> Result<Self, KeyError> {
        let invalid = |cause| KeyError::Invalid {
            subject: Subject::Certificate(kms.clone()),
            cause,
        };
        let kpak = Kpak::from_bytes(kpak).map_err(invalid)?;
        let z = sakke::PublicKey::from_bytes(public_key).map_err(invalid)?;
        Ok(Self::of_checked(kms, schedule, z, kpak))
    }

    /// Lists the domains that the KMS says it serves.
    #[must_use]
    pub fn with_domains(self, domains: impl IntoIterator<Item = Domain>) -> Self {
        let domains = domains.into_iter().collect();
        Self { domains, ..self }
    }

    /// Marks it as the certificate of a security gateway.
    #[must_use]
    pub fn with_security_gateway(self, security_gateway: bool) -> Self {
        Self {
            security_gateway,
            ..self
        }
    }

    /// Says when it may be used.
    #[must_use]
    pub fn with_validity(self, validity: Validity) -> Self {
        Self { validity, ..self }
    }

    /// The KMS's URI.
    pub fn kms(&self) -> &Uri {
        &self.keys.kms
    }

    /// Its `CertUri`, which tells it from the KMS's other certificates.
    pub fn cert_uri(&self) -> Option<&Uri> {
        self.cert_uri.as_ref()
    }

    /// How the KMS cuts time into key periods.
    pub fn schedule(&self) -> Schedule {
        self.keys.schedule
    }

    /// The key period in which `at` lies.
    pub fn period_at(&self, at: Timestamp) -> Result<Period, KeyError> {
        let period = self.schedule().period_at(at);
        period.ok_or_else(|| {
            let kms = self.kms().clone();
            KeyError::NoPeriod { kms, at }
        })
    }

    /// The UID of one of this KMS's users.
    pub fn uid(&self, user: &Uri, period: Period) -> Uid {
        Uid::new(user, self.kms(), self.schedule(), period)
    }

    /// The key for encapsulating to this KMS's users. The first call checks it.
    pub fn public_key(&self) -> Result<&sakke::PublicKey, KeyError> {
        let Keys { z, public_key, .. } = &*self.keys;
        let key = public_key.get_or_init(|| sakke::PublicKey::from_bytes(z));
        key.as_ref().map_err(|cause| KeyError::Invalid {
            subject: self.subject(),
            cause: cause.clone(),
        })
    }

    /// The key for verifying the signatures of this KMS's users.
    pub fn kpak(&self) -> &Kpak {
        &self.keys.kpak
    }

    /// Sixteen hex digits by which people can tell certificates apart: the start of the SHA-256
    /// of both public keys. Too short to authenticate one.
    pub fn fingerprint(&self) -> String {
        let compute = || {
            let hash = Sha256::new_with_prefix(self.z()).chain_update(self.kpak().to_bytes());
            hex::encode(&hash.finalize()[..8])
        };
        self.keys.fingerprint.get_or_init(compute).clone()
    }

    /// The domains that the KMS says it serves; often none.
    pub fn domains(&self) -> &[Domain] {
        &self.domains
    }

    /// Whether one of [`Self::domains`] covers `uri`.
    pub fn covers(&self, uri: &Uri) -> bool {
        self.domains.iter().any(|domain| domain.covers(uri))
    }

    /// Whether keys sent to this KMS's users end at a security gateway (TS 33.180 5.7.2).
    pub fn is_security_gateway(&self) -> bool {
        self.security_gateway
    }

    /// When it may be used.
    pub fn validity(&self) -> Validity {
        self.validity
    }

    /// Fails if it is revoked, or out of date at the time `at`.
    pub fn check_valid(&self, at: Timestamp) -> Result<(), KeyError> {
        self.validity.check(at, || self.subject())
    }

    pub(super) fn new(kms: Uri, schedule: Schedule, z: &[u8], kpak: Kpak) -> Self {
        let keys = Keys {
            kms,
            schedule,
            z: z.into(),
            public_key: OnceLock::new(),
            kpak,
            fingerprint: OnceLock::new(),
        };
        Self {
            keys: Arc::new(keys),
            cert_uri: None,
            domains: Arc::default(),
            security_gateway: false,
            validity: Validity::default(),
        }
    }

    /// For a Z that needs no further check.
    pub(super) fn of_checked(
        kms: Uri,
        schedule: Schedule,
        z: sakke::PublicKey,
        kpak: Kpak,
    ) -> Self {
        let certificate = Self::new(kms, schedule, &z.to_bytes(), kpak);
        certificate.keys.public_key.get_or_init(|| Ok(z));
        certificate
    }

    /// Equal for clones, which share their tables.
    pub(crate) fn address(&self) -> usize {
        Arc::as_ptr(&self.keys).addr()
    }

    pub(super) fn z(&self) -> &[u8] {
        &self.keys.z
    }

    /// What messages call it among the certificates of its KMS.
    pub(super) fn label(&self) -> String {
        (self.cert_uri()).map_or_else(|| self.fingerprint(), Uri::to_string)
    }

    /// Whether keys that are made under the one are good under the other.
    pub(crate) fn has_keys_of(&self, other: &Self) -> bool {
        self.difference(other).is_none()
    }

    /// What keeps the two from being the same KMS, if anything.
    pub(super) fn difference(&self, other: &Self) -> Option<&'static str> {
        if Arc::ptr_eq(&self.keys, &other.keys) {
            None
        } else if self.z() != other.z() || self.kpak() != other.kpak() {
            Some("public keys")
        } else if self.schedule() != other.schedule() {
            Some("key periods")
        } else {
            (self.kms() != other.kms()).then_some("URIs")
        }
    }

    /// Takes in another copy. The newer one counts, but no copy lifts a revocation or a warning.
    pub(super) fn merge(&mut self, other: Self) -> Result<(), Conflict> {
        if let Some(difference) = self.difference(&other) {
            return Err(Conflict {
                subject: self.subject(),
                difference,
            });
        }
        let revoked = self.validity.revoked | other.validity.revoked;
        self.security_gateway |= other.security_gateway;
        if other.validity.supersedes(&self.validity) {
            (self.validity, self.domains) = (other.validity, other.domains);
        } else if !self.validity.supersedes(&other.validity) {
            let mut domains = [&*self.domains, &*other.domains].concat();
            domains.sort();
            domains.dedup();
            self.domains = domains.into();
        }
        self.validity.revoked = revoked;
        Ok(())
    }

    /// What errors about it name.
    pub fn subject(&self) -> Subject {
        Subject::Certificate(self.kms().clone())
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Certificate")
            .field("kms", self.kms())
            .field("fingerprint", &self.fingerprint())
            .finish_non_exhaustive()
    }
}
