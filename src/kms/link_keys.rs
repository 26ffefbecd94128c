//! The keys that protect the way from a KMS, and what they make of a signature.

use zeroize::Zeroizing;

use super::{IntegrityKey, TransportKey};
use crate::Uri;
use crate::base::armor::key_id;
use crate::base::xml::signature::{Fault, Signed};

/// The transport keys and integrity keys that a client shares with its KMS. The default has none.
///
/// Of each kind the first is the present one, and any may have protected a response.
/// With an integrity key, every response must be signed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkKeys {
    pub(super) transport: Vec<TransportKey>,
    pub(super) integrity: Vec<IntegrityKey>,
    /// Only the caller's own keys demand one, and not those that a response delivers.
    pub(super) demands_signature: bool,
}

/// What came of a signature.
pub(super) enum Verdict {
    /// The text that it covers, and the key that signed.
    Verified(
        Zeroizing<Vec<u8>>,
        #[cfg_attr(
            not(feature = "server"),
            expect(dead_code, reason = "for the lab server")
        )]
        IntegrityKey,
    ),
    /// It is by a key that is at hand, or claims to be, and does not hold.
    Broken(Fault),
    /// It is missing, of a form that cannot be checked, or by some other key.
    Unproven(Fault),
}

impl LinkKeys {
    /// Adds keys that unwrap private keys.
    #[must_use]
    pub fn with_transport_keys(mut self, keys: impl IntoIterator<Item = TransportKey>) -> Self {
        self.transport.extend(keys);
        self
    }

    /// Adds keys that verify signatures.
    #[must_use]
    pub fn with_integrity_keys(mut self, keys: impl IntoIterator<Item = IntegrityKey>) -> Self {
        self.integrity.extend(keys);
        self.demands_signature |= !self.integrity.is_empty();
        self
    }

    pub(super) fn is_empty(&self) -> bool {
        self.transport.is_empty() && self.integrity.is_empty()
    }

    /// Makes the keys of `newer` the present ones, keeps the others, and says whether any was unknown.
    pub(super) fn follow(&mut self, newer: &Self) -> bool {
        fn prefer<K: Clone + PartialEq>(keys: &mut Vec<K>, newer: &[K]) -> bool {
            let before = keys.len();
            keys.retain(|key| !newer.contains(key));
            keys.splice(..0, newer.iter().cloned());
            keys.len() > before
        }
        prefer(&mut self.transport, &newer.transport)
            | prefer(&mut self.integrity, &newer.integrity)
    }

    /// The integrity keys, and then the transport keys, which sign where there is no other.
    pub(super) fn signing_keys(&self) -> impl Iterator<Item = IntegrityKey> {
        let transport = self.transport.iter().cloned().map(IntegrityKey::from);
        self.integrity.iter().cloned().chain(transport)
    }

    /// Judges the signature of the root element `root`. `user` and `stated_ids` come from the
    /// message before it is verified, and only help to find the key.
    pub(super) fn verify(&self, root: &str, user: Option<&Uri>, stated_ids: &[u32]) -> Verdict {
        let signed = match Signed::read(root) {
            Ok(signed) => signed,
            Err(fault) => return Verdict::Unproven(fault),
        };
        let named = signed.key_name().and_then(key_id);
        let ids = Vec::from_iter(named.into_iter().chain(stated_ids.iter().copied()));
        let usable = match self.demands_signature {
            true => self.integrity.len(),
            false => usize::MAX,
        };
        let mut is_at_hand = false;
        for key in self.signing_keys().take(usable) {
            is_at_hand |= key.0.id.is_some() && key.0.id == ids.first().copied();
            let verified = signed.verify(key.readings(user.as_slice(), &ids));
            match verified {
                Ok(Some(covered)) => return Verdict::Verified(covered, key),
                Ok(None) => {}
                Err(fault) => return Verdict::Broken(fault),
            }
        }
        match ids.first() {
            Some(id) if is_at_hand => Verdict::Broken(format!(
                "names the key {id:08x}, but was changed or made with other octets than those given"
            )),
            Some(id) => Verdict::Unproven(format!(
                "names the key {id:08x}, and none of those given made it"
            )),
            None => Verdict::Unproven("was made with none of the keys given".into()),
        }
    }
}
