//! A KMS for tests and demonstrations.

use std::borrow::Cow;

use jiff::{SignedDuration, Timestamp};
use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::key_set::Keys;
use super::request::Request;
use super::response::write::Writer;
use super::{
    Certificate, Domain, KeyError, KeyRing, KeySet, Period, Schedule, Subject, TransportKey,
    UidForm, Validity, Wrapping, secret_hex,
};
use crate::Uri;
use crate::crypto::eccsi::Ksak;
use crate::crypto::sakke::MasterSecret;

/// The version of [`LabKms::to_json`].
const FORMAT: u64 = 1;

/// A KMS that gives anyone's keys to whoever holds it: fit for a lab, not for a network in service.
#[derive(Clone, Debug)]
pub struct LabKms {
    master_secret: MasterSecret,
    ksak: Ksak,
    certificate: Certificate,
    uid_form: UidForm,
}

impl LabKms {
    /// A KMS with fresh secrets.
    pub fn generate(kms: Uri, schedule: Schedule, rng: &mut impl CryptoRng) -> Self {
        Self::new(
            kms,
            schedule,
            MasterSecret::generate(rng),
            Ksak::generate(rng),
        )
    }

    /// Lists the domains that it serves in its certificate.
    #[must_use]
    pub fn with_domains(mut self, domains: impl IntoIterator<Item = Domain>) -> Self {
        self.certificate = self.certificate.with_domains(domains);
        self
    }

    /// Marks it as the KMS of a security gateway.
    #[must_use]
    pub fn with_security_gateway(mut self, security_gateway: bool) -> Self {
        self.certificate.security_gateway = security_gateway;
        self
    }

    /// Makes keys for this form of the UID.
    #[must_use]
    pub fn with_uid_form(mut self, form: UidForm) -> Self {
        self.uid_form = form;
        self
    }

    /// Its certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// A key set for each of `users`, in order. Large batches use all cores.
    pub fn provision(
        &self,
        users: &[Uri],
        period: Period,
        rng: &mut impl CryptoRng,
    ) -> Result<Vec<KeySet>, KeyError> {
        let (kms, schedule) = (self.certificate.kms(), self.certificate.schedule());
        let last_second = |end: Timestamp| end - SignedDuration::from_secs(1);
        let validity = Validity {
            valid_from: schedule.start(period),
            valid_to: schedule.end(period).map(last_second),
            ..Validity::default()
        };
        let uids: Vec<_> = users
            .iter()
            .map(|user| self.certificate.uid(user, period))
            .collect();
        let identifiers: Vec<_> = uids.iter().map(|id| id.identifier(self.uid_form)).collect();
        let rsks = self.master_secret.extract_batch(&identifiers);

        let mut key_sets = Vec::with_capacity(users.len());
        for (index, rsk) in rsks.into_iter().enumerate() {
            let (user, kms, uid) = (users[index].clone(), kms.clone(), uids[index]);
            let (ssk, pvt) = self.ksak.issue(&identifiers[index], rng);
            let rsk = match rsk {
                Ok(rsk) => rsk,
                Err(cause) => {
                    let subject = Subject::KeySet { user, kms, period };
                    return Err(KeyError::Invalid { subject, cause });
                }
            };
            key_sets.push(KeySet::new(
                Keys {
                    user,
                    kms,
                    period,
                    uid,
                    rsk,
                    ssk,
                    pvt,
                },
                validity,
            ));
        }
        Ok(key_sets)
    }

    /// A ring with its certificate, and the key set that each of `users` has at the time `at`.
    pub fn key_ring(
        &self,
        users: &[Uri],
        at: Timestamp,
        rng: &mut impl CryptoRng,
    ) -> Result<KeyRing, KeyError> {
        let key_sets = self.provision(users, self.certificate.period_at(at)?, rng)?;
        let mut ring = KeyRing::default();
        ring.add_certificate(self.certificate.clone())
            .and_then(|()| key_sets.into_iter().try_for_each(|k| ring.add_key_set(k)))
            .expect("the keys of one KMS do not conflict");
        Ok(ring)
    }

    /// The response to an initialisation request at the time `at`, which holds the certificate.
    pub fn init_response(&self, at: Timestamp) -> String {
        let kms = &self.certificate;
        (Writer::unasked(kms, kms.kms(), &Request::Init, at).init()).to_string()
    }

    /// The response that delivers `key_set`, in clear or wrapped under a transport key.
    pub fn key_response(
        &self,
        key_set: &KeySet,
        at: Timestamp,
        wrap: Option<(&TransportKey, Wrapping)>,
    ) -> Zeroizing<String> {
        let request = Request::KeyProv(Some(key_set.user().clone()), None);
        Writer::unasked(&self.certificate, key_set.user(), &request, at).key_set(key_set, wrap)
    }

    /// All of it, master secrets included, in a versioned form for [`Self::from_json`].
    pub fn to_json(&self) -> Zeroizing<Vec<u8>> {
        let certificate = &self.certificate;
        let master_secret = secret_hex::encode(&*self.master_secret.expose());
        let ksak = secret_hex::encode(&*self.ksak.expose());
        let stored = Stored {
            format: FORMAT,
            kms_uri: certificate.kms().clone(),
            period: certificate.schedule().length(),
            offset: certificate.schedule().offset(),
            domains: certificate.domains().into(),
            security_gateway: certificate.is_security_gateway(),
            base64_uids: self.uid_form == UidForm::Base64,
            upper_case_hex_uids: [(UidForm::LowerHex, false), (UidForm::UpperHex, true)]
                .into_iter()
                .find_map(|(form, is_upper)| (form == self.uid_form).then_some(is_upper)),
            master_secret: &master_secret,
            ksak: &ksak,
        };
        // With room for everything, so that growing leaves no copy of the secrets behind.
        let room = 1024 + 2 * Uri::MAX_LEN * (1 + stored.domains.len());
        let mut json = Zeroizing::new(Vec::with_capacity(room));
        serde_json::to_writer_pretty(&mut *json, &stored).expect("strings and numbers");
        json.push(b'\n');
        json
    }

    /// Reads what [`Self::to_json`] wrote.
    pub fn from_json(json: &str) -> Result<Self, LabKmsError> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        let Version { format } = serde_json::from_str(json).map_err(damaged_json)?;
        if format != FORMAT {
            return Err(LabKmsError::Format(format));
        }
        let stored: Stored<'_> = serde_json::from_str(json).map_err(damaged_json)?;
        let octets = |hex| secret_hex::decode(hex).ok_or_else(|| damaged("a secret is not hex"));
        let kms = Self::new(
            stored.kms_uri,
            Schedule::new(stored.period, stored.offset)
                .ok_or_else(|| damaged("the period is 0"))?,
            MasterSecret::from_bytes(&octets(stored.master_secret)?).map_err(damaged)?,
            Ksak::from_bytes(&octets(stored.ksak)?).map_err(damaged)?,
        );
        let form = match stored.upper_case_hex_uids {
            Some(true) => Some(UidForm::UpperHex),
            Some(false) => Some(UidForm::LowerHex),
            None => stored.base64_uids.then_some(UidForm::Base64),
        };
        Ok(kms
            .with_domains(stored.domains.into_owned())
            .with_security_gateway(stored.security_gateway)
            .with_uid_form(form.unwrap_or_default()))
    }

    fn new(kms: Uri, schedule: Schedule, master_secret: MasterSecret, ksak: Ksak) -> Self {
        let certificate =
            Certificate::of_checked(kms, schedule, master_secret.public_key(), ksak.kpak());
        Self {
            master_secret,
            ksak,
            certificate,
            uid_form: UidForm::Octets,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    format: u64,
    kms_uri: Uri,
    period: u64,
    offset: u64,
    domains: Cow<'a, [Domain]>,
    security_gateway: bool,
    base64_uids: bool,
    /// Present only if the identities are hex text.
    #[serde(skip_serializing_if = "Option::is_none")]
    upper_case_hex_uids: Option<bool>,
    master_secret: &'a str,
    ksak: &'a str,
}

/// Why a stored [`LabKms`] could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LabKmsError {
    /// It was written by a later version.
    #[error("the lab KMS is in format {0}, and this version of gktp reads format {FORMAT}")]
    Format(u64),
    /// It is not what [`LabKms::to_json`] writes.
    #[error("the lab KMS is damaged: {0}")]
    Damaged(String),
}

fn damaged(cause: impl ToString) -> LabKmsError {
    LabKmsError::Damaged(cause.to_string())
}

/// serde's own message may quote a value, and so a secret.
fn damaged_json(error: serde_json::Error) -> LabKmsError {
    let (line, column) = (error.line(), error.column());
    damaged(format_args!(
        "something is missing or wrong at line {line}, column {column}"
    ))
}
