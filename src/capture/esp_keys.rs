//! The keys of ESP, in the form of Wireshark's file `esp_sa`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use aes::cipher::array::Array;
use aes::cipher::consts::U16;
use aes::cipher::{
    BlockCipherDecrypt, BlockCipherEncrypt, BlockModeDecrypt, KeyInit, KeyIvInit, StreamCipher,
};
use aes::{Aes128, Aes192, Aes256};
use des::{TdesEde2, TdesEde3};
use zeroize::Zeroizing;

/// The most keys that are tried on one packet.
const MAX_TRIED: usize = 16;

/// The keys of the security associations in a capture.
///
/// They are parsed from the text of the file `esp_sa` in a Wireshark profile. AES in the modes
/// CBC, CTR and GCM is read, and triple DES.
///
/// ```
/// let line = r#""IPv4","*","*","0x1234","AES-CBC [RFC3602]","0x000102030405060708090a0b0c0d0e0f","NULL","""#;
/// assert!(line.parse::<gktp::inspect::EspKeys>().is_ok());
/// ```
#[derive(Clone, Default)]
pub struct EspKeys(Arc<[Association]>);

/// Why a line of an `esp_sa` file cannot be used. It quotes nothing of the line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct EspKeysError {
    line: usize,
    cause: &'static str,
}

struct Association {
    /// `None` for any. The addresses are not kept, since a wrong key shows itself.
    spi: Option<u32>,
    decrypt: Decrypt,
    key: Zeroizing<Vec<u8>>,
}

/// From a key and what follows the sequence number, to the plaintext with noise behind it.
type Decrypt = fn(&[u8], &[u8]) -> Option<Vec<u8>>;

impl FromStr for EspKeys {
    type Err = EspKeysError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let lines = (1..).zip(
            text.lines()
                .flat_map(|line| line.split('\r'))
                .map(str::trim),
        );
        let entries = lines.filter(|(_, text)| !text.is_empty() && !text.starts_with('#'));
        let parse = |(line, text)| {
            Association::parse(text)
                .map_err(|cause| EspKeysError { line, cause })
                .transpose()
        };
        let mut all: Vec<_> = entries.filter_map(parse).collect::<Result<_, _>>()?;
        all.sort_by_key(|association| association.spi);
        Ok(Self(all.into()))
    }
}

impl fmt::Debug for EspKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EspKeys").finish_non_exhaustive()
    }
}

impl EspKeys {
    /// What each key that may be meant for `spi` makes of `body`.
    pub(super) fn plaintexts(&self, spi: u32, body: &[u8]) -> impl Iterator<Item = Vec<u8>> {
        let meant = self.under(Some(spi)).chain(self.under(None));
        meant
            .take(MAX_TRIED)
            .filter_map(|it| (it.decrypt)(&it.key, body))
    }

    pub(super) fn names(&self, spi: u32) -> bool {
        self.under(Some(spi)).next().is_some()
    }

    fn under(&self, spi: Option<u32>) -> impl Iterator<Item = &Association> {
        let first = self.0.partition_point(|it| it.spi < spi);
        self.0[first..].iter().take_while(move |it| it.spi == spi)
    }
}

impl Association {
    /// `None` for null encryption, which needs no key.
    fn parse(line: &str) -> Result<Option<Self>, &'static str> {
        let fields: Vec<_> = line.split('"').skip(1).step_by(2).map(str::trim).collect();
        let [_, _, _, spi, cipher, key, ..] = fields[..] else {
            return Err(
                "this is no entry of an esp_sa file, which has eight or more quoted fields",
            );
        };
        let spi = match after_0x(spi) {
            _ if spi.contains(['*', '?']) => None,
            Some(digits) => Some(u32::from_str_radix(digits, 16)),
            None => Some(spi.parse()),
        };
        let spi = spi.transpose().map_err(|_| "the SPI is no number")?;
        let cipher = cipher.to_ascii_uppercase();
        let cipher = cipher.split(' ').next().unwrap_or_default();
        if cipher == "NULL" {
            return Ok(None);
        }
        let key = Zeroizing::new(match after_0x(key) {
            Some(digits) => {
                base16ct::mixed::decode_vec(digits).map_err(|_| "the key is not hex")?
            }
            None => key.as_bytes().to_vec(),
        });
        let decrypt: Decrypt = match (cipher, key.len()) {
            ("AES-CBC", 16) => chained::<Aes128>,
            ("AES-CBC", 24) => chained::<Aes192>,
            ("AES-CBC", 32) => chained::<Aes256>,
            ("TRIPLEDES-CBC", 16) => chained::<TdesEde2>,
            ("TRIPLEDES-CBC", 24) => chained::<TdesEde3>,
            ("AES-CTR", 20) => counted::<Aes128, 1>,
            ("AES-CTR", 28) => counted::<Aes192, 1>,
            ("AES-CTR", 36) => counted::<Aes256, 1>,
            ("AES-GCM", 20) => counted::<Aes128, 2>,
            ("AES-GCM", 28) => counted::<Aes192, 2>,
            ("AES-GCM", 36) => counted::<Aes256, 2>,
            ("AES-CBC", _) => return Err("a key for AES-CBC has 16, 24 or 32 octets"),
            ("TRIPLEDES-CBC", _) => return Err("a key for triple DES has 16 or 24 octets"),
            ("AES-CTR" | "AES-GCM", _) => {
                return Err("with its salt, this key must have 20, 28 or 36 octets");
            }
            _ => return Err("the cipher is not NULL, AES-CBC, AES-CTR, AES-GCM or TripleDES-CBC"),
        };
        Ok(Some(Self { spi, decrypt, key }))
    }
}

fn after_0x(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or(text.strip_prefix("0X"))
}

/// RFC 3602 and RFC 2451.
fn chained<C: BlockCipherDecrypt + KeyInit>(key: &[u8], body: &[u8]) -> Option<Vec<u8>> {
    let (iv, ciphertext) = body.split_at_checked(C::block_size())?;
    let mut text = ciphertext.to_vec();
    let (blocks, _) = Array::slice_as_chunks_mut(&mut text);
    cbc::Decryptor::<C>::new_from_slices(key, iv)
        .ok()?
        .decrypt_blocks(blocks);
    Some(text)
}

/// RFC 3686, whose counter starts at 1, and RFC 4106, where GCM keeps that block for its tag.
fn counted<C, const FIRST: u32>(key: &[u8], body: &[u8]) -> Option<Vec<u8>>
where
    C: BlockCipherEncrypt<BlockSize = U16> + KeyInit,
{
    let (key, salt) = key.split_last_chunk::<4>()?;
    let (iv, ciphertext) = body.split_first_chunk::<8>()?;
    let counter = Zeroizing::new([&salt[..], iv, &FIRST.to_be_bytes()].concat());
    let mut text = ciphertext.to_vec();
    ctr::Ctr32BE::<C>::new_from_slices(key, &counter)
        .ok()?
        .apply_keystream(&mut text);
    Some(text)
}
