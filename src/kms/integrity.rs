//! The key that signs what a KMS and its client send each other (TS 33.180 9.3.5, D.2.2, D.3.1).

use std::fmt;
use std::str::FromStr;

use zeroize::Zeroizing;

use super::TransportKey;
use super::shared_key::{Derivation, SharedKey};
use crate::Uri;
use crate::base::armor::key_name;
use crate::base::xml::signature;
use crate::crypto::kdf;

const DERIVATION: Derivation = kdf::xpk_integrity_key;

/// An integrity key (InK): 128 or 256 bits that a KMS shares with one client, and their 32-bit ID.
///
/// As text it has the form of a [`TransportKey`]. A KMS that has no integrity key signs with the
/// transport key, which converts to one.
#[derive(Clone, PartialEq, Eq)]
pub struct IntegrityKey(pub(super) SharedKey);

impl IntegrityKey {
    pub(super) const LENGTHS: [usize; 2] = [16, 32];

    /// Takes the key's 16 or 32 octets and, if known, its ID.
    pub fn new(key: &[u8], id: Option<u32>) -> Result<Self, IntegrityKeyError> {
        let fits = Self::LENGTHS.contains(&key.len());
        (fits.then(|| Self(SharedKey::new(key, id)))).ok_or(IntegrityKeyError)
    }

    /// The document of `message` between the root's `tags`, signed with the key derived for `user`.
    pub(super) fn sign(&self, tags: (&str, &str), message: &str, user: &Uri) -> Zeroizing<String> {
        let id = self.0.written_id();
        let key = self.0.derived(DERIVATION, user, id);
        signature::sign(tags, message, &key, &key_name(id))
    }

    /// The HMAC keys that a peer may have made of it.
    pub(super) fn readings(
        &self,
        users: &[&Uri],
        named_ids: &[u32],
    ) -> impl Iterator<Item = Zeroizing<Vec<u8>>> {
        (self.0.readings(DERIVATION, users, named_ids)).map(|(key, _)| key)
    }
}

impl From<TransportKey> for IntegrityKey {
    fn from(key: TransportKey) -> Self {
        Self(key.0)
    }
}

impl FromStr for IntegrityKey {
    type Err = IntegrityKeyError;

    fn from_str(text: &str) -> Result<Self, IntegrityKeyError> {
        (SharedKey::parse(text, &Self::LENGTHS).map(Self)).ok_or(IntegrityKeyError)
    }
}

impl fmt::Debug for IntegrityKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.debug("IntegrityKey", f)
    }
}

/// A text or some octets are not an [`IntegrityKey`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "expected an integrity key: 16 or 32 octets in hex or base64, perhaps after \"ID:\" in hex"
)]
#[non_exhaustive]
pub struct IntegrityKeyError;
