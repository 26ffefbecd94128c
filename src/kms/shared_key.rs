//! What transport keys and integrity keys have in common (TS 33.180 9.3.3, F.1.4).

use std::fmt;

use base64ct::{Base64, Encoding};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::secret_hex;
use crate::Uri;

type Secret = Zeroizing<Vec<u8>>;

/// From a key, a user and the key's ID to the key that does the work.
pub(super) type Derivation = fn(&[u8], &str, u32) -> Secret;

/// A key that a KMS shares with a client, and its ID if that is known.
#[derive(Clone)]
pub(super) struct SharedKey {
    pub(super) id: Option<u32>,
    key: Secret,
}

impl SharedKey {
    pub(super) fn new(key: &[u8], id: Option<u32>) -> Self {
        let key = Zeroizing::new(key.into());
        Self { id, key }
    }

    /// Hex or base64 of one of `lengths`, which may follow the ID in hex and a colon or space.
    pub(super) fn parse(text: &str, lengths: &[usize]) -> Option<Self> {
        let read = |text: &str, id| {
            let is_base64 = lengths.iter().any(|len| text.len() == 4 * len.div_ceil(3));
            let key = match is_base64 {
                true => {
                    let mut room = Zeroizing::new(vec![0; text.len()]);
                    Zeroizing::new(Base64::decode(text, &mut room).ok()?.into())
                }
                false => secret_hex::decode(text)?,
            };
            lengths.contains(&key.len()).then_some(Self { id, key })
        };
        let text = text.trim();
        let with_id = || {
            let (id, key) = text.split_once([':', ' ', '\t'])?;
            let id = u32::from_str_radix(id.trim_start_matches("0x"), 16).ok()?;
            read(key.trim(), Some(id))
        };
        read(text, None).or_else(with_id)
    }

    /// The ID for a message to name: zero if none is known.
    pub(super) fn written_id(&self) -> u32 {
        self.id.unwrap_or_default()
    }

    pub(super) fn direct(&self) -> Secret {
        self.key.clone()
    }

    pub(super) fn derived(&self, derivation: Derivation, user: &Uri, id: u32) -> Secret {
        derivation(&self.key, user.as_str(), id)
    }

    /// The keys that a peer may have used, and whether each is derived: those for each of `users`
    /// with each of `named_ids` and the key's own, and then the key itself.
    pub(super) fn readings(
        &self,
        derivation: Derivation,
        users: &[&Uri],
        named_ids: &[u32],
    ) -> impl Iterator<Item = (Secret, bool)> {
        let ids = named_ids.iter().copied().chain(self.id);
        let pairs = ids.flat_map(move |id| users.iter().map(move |user| (user, id)));
        let derived = pairs.map(move |(user, id)| (self.derived(derivation, user, id), true));
        derived.chain([(self.direct(), false)])
    }

    pub(super) fn debug(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct(name).field("id", &self.id)).finish_non_exhaustive()
    }
}

impl PartialEq for SharedKey {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id && bool::from(self.key.ct_eq(&other.key))
    }
}

impl Eq for SharedKey {}
