//! Private keys wrapped for their way from the KMS (TS 33.180 5.3.3, 9.3.3, D.3.3).

use std::fmt;
use std::str::FromStr;

use aes_kw::{KeyInit, KwAes256};
use base64ct::{Base64, Encoding};
use rand::CryptoRng;
use zeroize::Zeroizing;

use super::secret_hex;
use crate::Uri;
use crate::crypto::kdf;

/// RFC 3394 works on blocks of this many octets, and adds one.
const BLOCK: usize = 8;

/// A transport key (TrK): 256 bits that a KMS shares with one client, and their 32-bit ID.
///
/// As text it is 64 hex digits or 44 characters of base64, which may follow the ID in 8 hex digits
/// and a colon or space. The ID is needed only for a KMS that derives its wrapping key and does
/// not put the ID in `KeyName`.
#[derive(Clone)]
pub struct TransportKey {
    id: Option<u32>,
    key: Box<Zeroizing<[u8; 32]>>,
}

/// Which key wraps. TS 33.180 can be read either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Wrapping {
    /// The key derived from the transport key, the user and the key's ID (9.3.3, F.1.4).
    #[default]
    Derived,
    /// The transport key itself (annex D).
    Direct,
}

impl TransportKey {
    /// Takes the key's octets and, if known, its ID.
    pub fn new(key: &[u8; 32], id: Option<u32>) -> Self {
        let key = Box::new(Zeroizing::new(*key));
        Self { id, key }
    }

    /// A fresh key with a fresh ID.
    pub fn generate(rng: &mut impl CryptoRng) -> Self {
        let mut key = Self::new(&[0; 32], Some(rng.next_u32()));
        rng.fill_bytes(key.key.as_mut_slice());
        key
    }

    /// The ID for a response to name: zero if none is known.
    pub(super) fn id(&self) -> u32 {
        self.id.unwrap_or_default()
    }

    /// Pads as the conformance tests do, with up to seven zeros and their count plus one, and wraps.
    pub(super) fn wrap(&self, wrapping: Wrapping, user: &Uri, key: &[u8]) -> Vec<u8> {
        let padding = BLOCK - key.len() % BLOCK;
        let mut padded = Zeroizing::new(vec![0; key.len() + padding]);
        padded[..key.len()].copy_from_slice(key);
        padded[key.len() + padding - 1] = padding as u8;

        let cipher = match wrapping {
            Wrapping::Derived => self.derived(user, self.id()),
            Wrapping::Direct => self.direct(),
        };
        let mut wrapped = vec![0; padded.len() + BLOCK];
        (cipher.wrap_key(&padded, &mut wrapped)).expect("whole blocks, and room for one more");
        wrapped
    }

    /// Tries the key itself, and the key derived for each of `users` with its own ID and with
    /// `named_id`. RFC 3394's integrity check tells which is right. Padding is left in place.
    pub(super) fn unwrap(
        &self,
        wrapped: &[u8],
        users: &[&Uri],
        named_id: Option<u32>,
    ) -> Option<(Zeroizing<Vec<u8>>, Wrapping)> {
        let ids = named_id.into_iter().chain(self.id);
        let derived = ids.flat_map(|id| users.iter().map(move |user| self.derived(user, id)));
        let derived = derived.map(|cipher| (cipher, Wrapping::Derived));

        let mut key = Zeroizing::new(vec![0; wrapped.len().checked_sub(BLOCK)?]);
        let mut ciphers = derived.chain([(self.direct(), Wrapping::Direct)]);
        let (_, wrapping) = ciphers.find(|(c, _)| c.unwrap_key(wrapped, &mut key).is_ok())?;
        Some((key, wrapping))
    }

    fn direct(&self) -> KwAes256 {
        KwAes256::new((&**self.key).into())
    }

    fn derived(&self, user: &Uri, id: u32) -> KwAes256 {
        let key = kdf::xpk_confidentiality_key(self.key.as_slice(), user.as_str(), id);
        KwAes256::new_from_slice(&key).expect("as long as the transport key")
    }
}

/// The first `len` octets of an unwrapped key, if what follows is short enough to be padding.
///
/// No text prescribes the padding, so any is taken; the key itself is validated before it is used.
pub(super) fn unpad(key: &[u8], len: usize) -> &[u8] {
    match key.len().checked_sub(len) {
        Some(1..=BLOCK) => &key[..len],
        _ => key,
    }
}

impl FromStr for TransportKey {
    type Err = TransportKeyError;

    fn from_str(text: &str) -> Result<Self, TransportKeyError> {
        let read = |text: &str, id| {
            let mut key = Self::new(&[0; 32], id);
            if text.len() == 44 {
                let len = Base64::decode(text, key.key.as_mut_slice()).ok()?.len();
                return (len == 32).then_some(key);
            }
            let octets = secret_hex::decode(text)?;
            Some(Self::new(octets.as_slice().try_into().ok()?, id))
        };
        let text = text.trim();
        let with_id = || {
            let (id, key) = text.split_once([':', ' ', '\t'])?;
            let id = u32::from_str_radix(id.trim_start_matches("0x"), 16).ok()?;
            read(key.trim(), Some(id))
        };
        read(text, None).or_else(with_id).ok_or(TransportKeyError)
    }
}

impl fmt::Debug for TransportKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("TransportKey");
        shown.field("id", &self.id).finish_non_exhaustive()
    }
}

/// A text is not a [`TransportKey`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected a transport key: 32 octets in hex or base64, perhaps after \"ID:\" in hex")]
#[non_exhaustive]
pub struct TransportKeyError;

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f";

    #[test]
    fn unwraps_the_example_of_rfc_3394_4_6() {
        let wrapped =
            "28c9f404c4b810f4cbccb35cfb87f8263f5786e2d80ed326cbc7f0e71a99f43bfb988b9b7a02dd21";
        let key: TransportKey = KEY.parse().unwrap();
        let (plain, wrapping) = key
            .unwrap(&hex::decode(wrapped).unwrap(), &[], None)
            .unwrap();
        let expected = "00112233445566778899aabbccddeeff000102030405060708090a0b0c0d0e0f";
        assert_eq!(hex::encode(unpad(&plain, 32)), expected);
        assert_eq!(wrapping, Wrapping::Direct);
        assert!(key.unwrap(&[0; 7], &[], None).is_none());
    }

    #[test]
    fn reads_each_spelling_and_shows_none() {
        let base64 = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
        for (text, id) in [
            (format!(" 0x{} ", KEY.to_uppercase()), None),
            (format!("{} {}", &KEY[..8], &KEY[8..]), None),
            (base64.to_owned(), None),
            (format!("0000002a: {KEY}"), Some(42)),
            (format!("2a {base64}"), Some(42)),
        ] {
            let key: TransportKey = text.parse().unwrap();
            assert_eq!((hex::encode(**key.key), key.id), (KEY.to_owned(), id));
            assert_eq!(
                format!("{key:?}"),
                format!("TransportKey {{ id: {id:?}, .. }}")
            );
        }
        assert!(KEY[2..].parse::<TransportKey>().is_err());
    }
}
