//! Private keys wrapped for their way from the KMS (TS 33.180 5.3.3, 9.3.3, D.3.3).

use std::fmt;
use std::str::FromStr;

use aes_kw::{KeyInit, KwAes256, KwpAes256};
use rand::CryptoRng;
use zeroize::Zeroizing;

use super::shared_key::{Derivation, SharedKey};
use crate::Uri;
use crate::crypto::kdf;

/// RFC 3394 works on blocks of this many octets, and adds one.
const BLOCK: usize = 8;
const DERIVATION: Derivation = kdf::xpk_confidentiality_key;

/// A transport key (TrK): 256 bits that a KMS shares with one client, and their 32-bit ID.
///
/// As text it is 64 hex digits or 44 characters of base64, which may follow the ID in 8 hex digits
/// and a colon or space. The ID is needed only for a KMS that derives its wrapping key and does
/// not put the ID in `KeyName`.
#[derive(Clone, PartialEq, Eq)]
pub struct TransportKey(pub(super) SharedKey);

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

/// How a key is fitted to the blocks of AES key wrap. TS 33.180 does not say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum WrapForm {
    /// Padded, and wrapped by RFC 3394, which is what the label `kw-aes256` means.
    #[default]
    Rfc3394,
    /// Wrapped by RFC 5649, which pads by itself.
    Rfc5649,
    /// The points have lost their leading `04`, which leaves whole blocks.
    BarePoints,
}

impl TransportKey {
    /// Takes the key's octets and, if known, its ID.
    pub fn new(key: &[u8; 32], id: Option<u32>) -> Self {
        Self(SharedKey::new(key, id))
    }

    /// A fresh key with a fresh ID.
    pub fn generate(rng: &mut impl CryptoRng) -> Self {
        let (id, mut key) = (rng.next_u32(), Zeroizing::new([0; 32]));
        rng.fill_bytes(key.as_mut_slice());
        Self::new(&key, Some(id))
    }

    /// Pads as the conformance tests do, with up to seven zeros and their count plus one, and wraps.
    pub(super) fn wrap(&self, wrapping: Wrapping, user: &Uri, key: &[u8]) -> Vec<u8> {
        let padding = BLOCK - key.len() % BLOCK;
        let mut padded = Zeroizing::new(vec![0; key.len() + padding]);
        padded[..key.len()].copy_from_slice(key);
        padded[key.len() + padding - 1] = padding as u8;

        let wrapping_key = match wrapping {
            Wrapping::Derived => self.0.derived(DERIVATION, user, self.0.written_id()),
            Wrapping::Direct => self.0.direct(),
        };
        let cipher = KwAes256::new_from_slice(&wrapping_key).expect("256 bits");
        let mut wrapped = vec![0; padded.len() + BLOCK];
        (cipher.wrap_key(&padded, &mut wrapped)).expect("whole blocks, and room for one more");
        wrapped
    }

    /// Tries each [reading](SharedKey::readings) of the key with both kinds of key wrap, whose
    /// integrity checks tell which is right. The padding for RFC 3394 is left in place.
    pub(super) fn unwrap(&self, wrapped: &[u8], users: &[&Uri], ids: &[u32]) -> Option<Unwrapped> {
        let mut key = Zeroizing::new(vec![0; wrapped.len().checked_sub(BLOCK)?]);
        let mut readings = self.0.readings(DERIVATION, users, ids);
        let (len, wrapping, form) = readings.find_map(|(reading, is_derived)| {
            let wrapping = match is_derived {
                true => Wrapping::Derived,
                false => Wrapping::Direct,
            };
            let (plain, padding) = (KwAes256::new_from_slice, KwpAes256::new_from_slice);
            if plain(&reading).ok()?.unwrap_key(wrapped, &mut key).is_ok() {
                return Some((key.len(), wrapping, WrapForm::Rfc3394));
            }
            let padding = padding(&reading).ok()?;
            let len = padding.unwrap_key(wrapped, &mut key).ok()?.len();
            Some((len, wrapping, WrapForm::Rfc5649))
        })?;
        key.truncate(len);
        Some(Unwrapped {
            key,
            wrapping,
            form,
        })
    }
}

pub(super) struct Unwrapped {
    pub(super) key: Zeroizing<Vec<u8>>,
    pub(super) wrapping: Wrapping,
    pub(super) form: WrapForm,
}

impl Unwrapped {
    /// Brings the key to `len` octets, if it has padding or is a point without its `04`.
    ///
    /// No text prescribes the padding, so any is taken; the key itself is validated before it is used.
    pub(super) fn fit(&mut self, len: usize) {
        // Only points are of odd length.
        if self.key.len() + 1 == len && len % 2 == 1 {
            self.key = Zeroizing::new([&[4], &self.key[..]].concat());
            self.form = WrapForm::BarePoints;
        } else if self.key.len() <= len + BLOCK {
            self.key.truncate(len);
        }
    }
}

impl FromStr for TransportKey {
    type Err = TransportKeyError;

    fn from_str(text: &str) -> Result<Self, TransportKeyError> {
        (SharedKey::parse(text, &[32]).map(Self)).ok_or(TransportKeyError)
    }
}

impl fmt::Debug for TransportKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.debug("TransportKey", f)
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
        let found = (key.unwrap(&hex::decode(wrapped).unwrap(), &[], &[])).unwrap();
        let expected = "00112233445566778899aabbccddeeff000102030405060708090a0b0c0d0e0f";
        assert_eq!(hex::encode(&found.key), expected);
        assert_eq!(found.wrapping, Wrapping::Direct);
        assert!(key.unwrap(&[0; 7], &[], &[]).is_none());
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
            assert_eq!(
                (hex::encode(key.0.direct()), key.0.id),
                (KEY.to_owned(), id)
            );
            assert_eq!(
                format!("{key:?}"),
                format!("TransportKey {{ id: {id:?}, .. }}")
            );
        }
        assert!(KEY[2..].parse::<TransportKey>().is_err());
    }
}
