//! What the user knows and expects.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, OnceLock, PoisonError};

use jiff::Timestamp;

use crate::Uri;
use crate::client::Expected;
use crate::crypto::eccsi::Signature;
use crate::crypto::sakke::Ssv;
use crate::document::UserProfile;
use crate::find;
use crate::kms::{Certificate, KeyError, KeyRing, KeySet, Subject, UidForm};
use crate::payload::lenient::{Directory, KnownKey};

/// The keys and expectations with which messages are inspected. All of them are optional.
#[derive(Debug)]
pub struct Inspector<'a> {
    pub(super) ring: &'a KeyRing,
    pub(super) gms: Option<Uri>,
    /// If there is a user profile: the signer of each group for which it names one.
    pub(super) profile: Option<HashMap<Uri, Expected>>,
    pub(super) directory: Directory,
    pub(super) known_keys: Vec<Ssv>,
    pub(super) esp_keys: find::Keys,
    pub(super) at: Option<Timestamp>,
    pub(super) now: Option<Timestamp>,
    pub(super) show_keys: bool,
    pub(super) talkers: Vec<Uri>,
    /// These two caches are filled only when a message fails and the cause is sought.
    by_pvt: OnceLock<HashMap<[u8; 65], KeySet>>,
    validations: Mutex<HashMap<KeysUnder, Result<UidForm, KeyError>>>,
}

impl<'a> Inspector<'a> {
    /// Uses the certificates in `ring` for signatures, and its key sets to open messages: the
    /// responder's, or the initiator's where there is a SAKKE-to-self extension.
    pub fn new(ring: &'a KeyRing) -> Self {
        Self {
            ring,
            gms: None,
            profile: None,
            directory: Directory::of(ring),
            known_keys: Vec::new(),
            esp_keys: find::Keys::default(),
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

    /// Makes it an error for a GMK to be signed by another GMS, or under another KMS, than `profile`
    /// names for its group. Where it names none, the finding `signer-not-checked` says so, and only
    /// there does [`Self::with_gms`] still count for a GMK.
    #[must_use]
    pub fn with_profile(self, profile: &UserProfile) -> Self {
        let record =
            |(group, _): (&Uri, _)| Some((group.clone(), Expected::of(profile, group, self.ring)?));
        let records: HashMap<_, _> = profile.groups().filter_map(record).collect();
        let signers = BTreeSet::from_iter(records.values().flat_map(|it| it.signers.clone()));
        Self {
            profile: Some(records),
            ..self.with_identities([profile.user().clone()].into_iter().chain(signers))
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

    /// Sets the [keys](super::EspKeys) with which ESP in a capture is decrypted.
    #[must_use]
    pub fn with_esp_keys(self, esp_keys: find::Keys) -> Self {
        Self { esp_keys, ..self }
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

    pub(crate) fn known_keys(&self) -> &[Ssv] {
        &self.known_keys
    }

    /// The identities that were given, and the users in the ring.
    pub(crate) fn names(&self) -> &[Uri] {
        self.directory.names()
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
        let name = (keys.subject(), kms.address());
        let known = validations().get(&name).cloned();
        known.unwrap_or_else(|| {
            let result = keys.validate(kms);
            validations().insert(name, result.clone());
            result
        })
    }
}

/// A key set, and the address of a certificate.
type KeysUnder = (Subject, usize);
