//! What the user knows, and the checks of a batch of messages with it.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::{Mutex, OnceLock, PoisonError};

use jiff::Timestamp;
use rayon::prelude::*;

use super::case::Case;
use super::directory::Directory;
use super::find::Found;
use super::{Event, Inspection, KeyReport, KnownKey, Parameters, SecretHex, Srtp, recovery};
use crate::Uri;
use crate::crypto::eccsi::Signature;
use crate::crypto::kdf::Prf;
use crate::crypto::sakke::Ssv;
use crate::kms::{Certificate, KeyError, KeyRing, KeySet, Subject, UidForm};
use crate::mikey::PrfType;
use crate::payload::{Key, Parts, Purpose};

/// The keys and expectations with which messages are inspected. All of them are optional.
#[derive(Debug)]
pub struct Inspector<'a> {
    pub(super) ring: &'a KeyRing,
    pub(super) gms: Option<Uri>,
    pub(super) directory: Directory,
    pub(super) known_keys: Vec<Ssv>,
    pub(super) at: Option<Timestamp>,
    pub(super) now: Option<Timestamp>,
    show_keys: bool,
    talkers: Vec<Uri>,
    /// Only failures need these two.
    by_pvt: OnceLock<HashMap<[u8; 65], KeySet>>,
    validations: Mutex<HashMap<Subject, Result<UidForm, KeyError>>>,
}

impl<'a> Inspector<'a> {
    /// Uses the certificates in `ring` for signatures, and its key sets to open messages: the
    /// responder's, or the initiator's where there is a SAKKE-to-self extension.
    pub fn new(ring: &'a KeyRing) -> Self {
        let mut directory = Directory::default();
        directory.extend(ring.key_sets().map(|keys| keys.user().clone()));
        Self {
            ring,
            gms: None,
            directory,
            known_keys: Vec::new(),
            at: None,
            now: None,
            show_keys: false,
            talkers: Vec::new(),
            by_pvt: OnceLock::new(),
            validations: Mutex::default(),
        }
    }

    /// Makes it an error for a group key to be signed by anyone but `gms`.
    #[must_use]
    pub fn with_gms(self, gms: Option<Uri>) -> Self {
        Self {
            gms: gms.clone(),
            ..self.with_identities(gms)
        }
    }

    /// Adds identities that hidden UIDs may belong to, beside the users in the ring.
    #[must_use]
    pub fn with_identities(mut self, identities: impl IntoIterator<Item = Uri>) -> Self {
        self.directory.extend(identities);
        self
    }

    /// Adds keys to try where no key set opens a message, and on bodies protected with a CSK.
    #[must_use]
    pub fn with_known_keys(mut self, keys: impl IntoIterator<Item = KnownKey>) -> Self {
        self.known_keys.extend(keys.into_iter().map(|key| key.0));
        self
    }

    /// Sets the time at which keys should be active. By default that is when a message was
    /// captured, or else when it was made.
    #[must_use]
    pub fn with_time(self, at: Option<Timestamp>) -> Self {
        Self { at, ..self }
    }

    /// Sets the present, so that a key which has expired since its message was made is noted.
    #[must_use]
    pub fn with_present(self, now: Timestamp) -> Self {
        Self {
            now: Some(now),
            ..self
        }
    }

    /// Puts the values of keys into the reports, and the SRTP keys of what `talkers` send.
    #[must_use]
    pub fn with_keys_shown(self, talkers: Vec<Uri>) -> Self {
        Self {
            show_keys: true,
            talkers,
            ..self
        }
    }

    /// Begins a run over any number of inputs. `handle` gets all that is found, in order, until
    /// it breaks.
    pub fn start<F: FnMut(Event) -> ControlFlow<()>>(&self, handle: F) -> Inspection<'_, F> {
        Inspection::new(self, handle)
    }

    /// Every check that concerns one message alone.
    pub(super) fn examine(&self, batch: &[Found]) -> Vec<Case<'_>> {
        let mut cases: Vec<_> = batch
            .par_iter()
            .map(|found| Case::begin(found, self))
            .collect();
        recovery::recover(&mut cases, self);
        cases.par_iter_mut().for_each(|case| case.conclude(self));
        cases
    }

    /// The key set whose PVT is in `signature`.
    pub(super) fn holder_of(&self, signature: &Signature) -> Option<&KeySet> {
        let index = || {
            self.ring
                .key_sets()
                .map(|keys| (keys.pvt().to_bytes(), keys.clone()))
                .collect()
        };
        self.by_pvt
            .get_or_init(index)
            .get(signature.to_bytes().last_chunk::<65>()?)
    }

    /// [`KeySet::validate`], once for each key set.
    pub(super) fn validate(&self, keys: &KeySet, kms: &Certificate) -> Result<UidForm, KeyError> {
        let validations = || {
            self.validations
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        let known = validations().get(&keys.subject()).cloned();
        known.unwrap_or_else(|| {
            let result = keys.validate(kms);
            validations().insert(keys.subject(), result.clone());
            result
        })
    }

    pub(super) fn report_key(&self, case: &Case) -> Option<KeyReport> {
        let key = case.key.as_ref()?;
        Some(KeyReport {
            id: case.key_id,
            value: self.show_keys.then(|| SecretHex::new(key.value.expose())),
            opened_with: key.means,
            parameters: case.parameters(),
            srtp: self.srtp(case).unwrap_or_default(),
        })
    }

    /// For each talker and crypto session (TS 33.180 7.4). `None` if the PRF is unknown.
    fn srtp(&self, case: &Case) -> Option<Vec<Srtp>> {
        let message = case.message.as_ref().filter(|_| !self.talkers.is_empty())?;
        let prf = match message.header.prf {
            PrfType::MIKEY_1 => Prf::HmacSha1,
            PrfType::HMAC_SHA_256 => Prf::HmacSha256,
            _ => return None,
        };
        let key = Key::new(
            case.key_id?,
            case.key.as_ref()?.value.clone(),
            Parts::of(message).rand?.clone(),
        );
        // In a private call the even sessions are the initiator's (TS 33.180 E.1.3).
        let sends = |talker: &Uri, cs_id: u8| match key.id().purpose() {
            Purpose::Pck => {
                [&case.initiator, &case.responder][usize::from(cs_id % 2)]
                    .uri
                    .as_ref()
                    == Some(talker)
            }
            _ => true,
        };
        let mut all = Vec::new();
        for talker in &self.talkers {
            for &cs_id in key
                .id()
                .purpose()
                .cs_ids()
                .iter()
                .filter(|&&cs_id| sends(talker, cs_id))
            {
                let keys = key.srtp_under(prf, key.guk_id(talker).into(), cs_id);
                all.push(Srtp {
                    talker: talker.clone(),
                    cs_id,
                    master_key: SecretHex::new(keys.master_key()),
                    master_salt: SecretHex::new(keys.master_salt()),
                    mki: hex::encode(keys.mki()),
                });
            }
        }
        Some(all)
    }
}

impl Case<'_> {
    pub(super) fn parameters(&self) -> Option<Parameters> {
        let content = self.content.as_ref()?;
        Some(Parameters {
            revoked: content.is_revoked(),
            security_gateway: content.has_security_gateway(),
            activation: content.activation().or(self.timestamp),
            expiry: content.expiry(),
            text: content.text().into(),
            group_ids: content
                .group_ids()
                .map(|id| String::from_utf8_lossy(id).into())
                .collect(),
        })
    }
}
