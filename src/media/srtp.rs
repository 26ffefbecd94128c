//! SRTP and SRTCP with AES-GCM (RFC 7714), as far as a receiver needs them.
//!
//! ```text
//! SRTP    header | ciphertext | tag | MKI | roll-over counter, perhaps
//! SRTCP   header | ciphertext | tag | E, index | MKI
//! ```
//!
//! The nonce is the session salt XOR (SSRC, packet index). Neither the MKI nor the counter on the
//! wire is authenticated, but a wrong one gives a wrong key or nonce.

use aes_gcm::aead::{AeadInOut, KeyInit};
use aes_gcm::aes::cipher::BlockCipherEncrypt;
use aes_gcm::aes::cipher::consts::U16;
use aes_gcm::aes::{Aes128, Aes256};
use aes_gcm::{Aes128Gcm, Aes256Gcm};
use zeroize::Zeroizing;

use super::control;
use super::rtp::{INDEX_LEN, Rtp, TAG_LEN, word};

const SALT_LEN: usize = 12;
/// The flag in the index of SRTCP that says that the packet is encrypted.
const E: u32 = 1 << 31;

/// Which session keys are derived from a master key (RFC 3711 4.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Labels {
    Rtp,
    Rtcp,
    /// As RFC 3711 4.3.2 is printed, with an index of 32 bits. Its erratum 3712 corrects that.
    RtcpAsPrinted,
}

/// How much of an SRTCP packet was sent in clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum InClear {
    Header,
    /// The name of an APP packet too, as TS 24.380 8.1.2 can be read.
    Name,
    All,
}

/// The keys of one direction.
pub(super) struct Session {
    cipher: Cipher,
    salt: Zeroizing<[u8; SALT_LEN]>,
}

enum Cipher {
    Aes128(Box<Aes128Gcm>),
    Aes256(Box<Aes256Gcm>),
}

impl Session {
    /// `master_key` has 16 or 32 octets, and `master_salt` 12.
    pub(super) fn derive(master_key: &[u8], master_salt: &[u8], labels: Labels) -> Self {
        let derived = match master_key.len() {
            16 => expand::<Aes128>(master_key, master_salt, labels),
            _ => expand::<Aes256>(master_key, master_salt, labels),
        };
        let (key, salt) = derived.as_flattened().split_at(32);
        Self::new(&key[..master_key.len()], &salt[..SALT_LEN])
    }

    fn new(key: &[u8], salt: &[u8]) -> Self {
        let cipher = match key.len() {
            16 => Cipher::Aes128(Box::new(keyed(key))),
            _ => Cipher::Aes256(Box::new(keyed(key))),
        };
        let salt = Zeroizing::new(salt.try_into().expect("a salt has 12 octets"));
        Self { cipher, salt }
    }

    /// Appends the packet to `clear` if it is authentic. Its tag ends `trailer_len` before its end.
    pub(super) fn open_rtp(
        &self,
        packet: Rtp<'_>,
        trailer_len: usize,
        roc: u32,
        clear: &mut Vec<u8>,
    ) -> Option<()> {
        let protected = &packet.octets[..packet.octets.len() - trailer_len];
        let (header, sealed) = protected.split_at_checked(packet.header_len()?)?;
        let index = u64::from(roc) << 16 | u64::from(packet.sequence());
        self.open(packet.ssrc(), index, header, header, sealed, clear)
    }

    /// Appends the packet to `clear` if it is authentic.
    pub(super) fn open_rtcp(
        &self,
        packet: Rtp<'_>,
        mki_len: usize,
        clear: &mut Vec<u8>,
    ) -> Option<InClear> {
        let end = packet.octets.len().checked_sub(mki_len)?;
        let (protected, index) = packet.octets[..end].split_last_chunk::<INDEX_LEN>()?;
        let body = &protected[..protected.len().checked_sub(TAG_LEN)?];
        let (in_clear, len) = match word(index) & E {
            0 => (InClear::All, body.len()),
            _ if control::is_message(body) => (InClear::Name, 12),
            _ => (InClear::Header, 8),
        };
        let (header, sealed) = protected.split_at(len);
        let (aad, index) = ([header, index].concat(), word(index) & !E);
        self.open(packet.ssrc(), index.into(), &aad, header, sealed, clear)?;
        Some(in_clear)
    }

    fn open(
        &self,
        ssrc: u32,
        index: u64,
        aad: &[u8],
        header: &[u8],
        sealed: &[u8],
        clear: &mut Vec<u8>,
    ) -> Option<()> {
        let (ciphertext, tag) = sealed.split_last_chunk::<TAG_LEN>()?;
        let counter = (u128::from(ssrc) << 48 | u128::from(index)).to_be_bytes();
        let nonce: [u8; SALT_LEN] = std::array::from_fn(|at| self.salt[at] ^ counter[at + 4]);
        let start = clear.len();
        clear.extend(header);
        clear.extend(ciphertext);
        let text = (&mut clear[start + header.len()..]).into();
        let (nonce, tag) = (&nonce.into(), tag.into());
        let opened = match &self.cipher {
            Cipher::Aes128(cipher) => cipher.decrypt_inout_detached(nonce, aad, text, tag),
            Cipher::Aes256(cipher) => cipher.decrypt_inout_detached(nonce, aad, text, tag),
        };
        opened.inspect_err(|_| clear.truncate(start)).ok()
    }
}

/// Two blocks of the session key and one of the salt. The master salt is padded on the right.
fn expand<Aes: BlockCipherEncrypt<BlockSize = U16> + KeyInit>(
    master_key: &[u8],
    master_salt: &[u8],
    labels: Labels,
) -> Zeroizing<[[u8; 16]; 3]> {
    let (key, salt, place) = match labels {
        Labels::Rtp => (0, 2, 7),
        Labels::Rtcp => (3, 5, 7),
        Labels::RtcpAsPrinted => (3, 5, 9),
    };
    let aes: Aes = keyed(master_key);
    let mut blocks = Zeroizing::new([[0; 16]; 3]);
    for (block, (label, counter)) in blocks.iter_mut().zip([(key, 0), (key, 1), (salt, 0)]) {
        block[..SALT_LEN].copy_from_slice(master_salt);
        block[place] ^= label;
        block[15] = counter;
        aes.encrypt_block(block.into());
    }
    blocks
}

fn keyed<C: KeyInit>(key: &[u8]) -> C {
    C::new_from_slice(key).expect("a key has 16 or 32 octets")
}

/// The index of the packet with `sequence` that lies nearest to `highest` (RFC 3711 3.3.1).
pub(super) fn nearest_index(highest: u64, sequence: u16) -> u64 {
    let step = sequence.wrapping_sub(highest as u16) as i16;
    (highest.checked_add_signed(step.into())).unwrap_or(sequence.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn opened(session: &Session, packet: &str, trailer_len: usize) -> Option<String> {
        let (octets, mut clear) = (hex::decode(packet).unwrap(), Vec::new());
        let packet = Rtp::parse(&octets).unwrap();
        let outcome = match octets[1] {
            192..=223 => session.open_rtcp(packet, trailer_len, &mut clear).map(drop),
            _ => session.open_rtp(packet, trailer_len, 0, &mut clear),
        };
        assert_eq!(outcome.is_none(), clear.is_empty());
        outcome.map(|()| hex::encode(clear))
    }

    #[test]
    fn opens_the_packets_of_rfc_7714() {
        let vectors: serde_json::Value =
            serde_json::from_str(include_str!("../../test-vectors/rfc7714.json")).unwrap();
        for vector in vectors["packets"].as_array().unwrap() {
            let text = |name: &str| vector[name].as_str().unwrap();
            let salt = hex::decode(vectors["salt"].as_str().unwrap()).unwrap();
            let session = Session::new(&hex::decode(text("key")).unwrap(), &salt);
            let protected = text("protected");
            assert_eq!(opened(&session, protected, 0).unwrap(), text("clear"));
            for at in (5..protected.len()).step_by(2) {
                let digit = if &protected[at..=at] == "0" { "1" } else { "0" };
                let changed = [&protected[..at], digit, &protected[at + 1..]].concat();
                assert_eq!(opened(&session, &changed, 0), None, "digit {at}");
            }
        }
    }

    /// libsrtp made the first two packets. The third leaves the name in clear.
    #[test]
    fn derives_the_session_keys() {
        let key = hex::decode("8b4fada102dfbb6645d15874a8ca6eab").unwrap();
        let salt = hex::decode("83585278e89d793d14b791bf").unwrap();
        let open = |labels, packet: &str| {
            let packet = packet.replace(' ', "") + "012345670e09891f";
            opened(&Session::derive(&key, &salt, labels), &packet, 8)
        };
        let rtp = "8061000100000000cafebabe 901b c3aabccb311f1755c727b1d5dae118d0";
        let clear = "8061000100000000cafebabef7c0";
        assert_eq!(open(Labels::Rtp, rtp).unwrap(), clear);
        for rtcp in [
            "80cc0003cafebabe 1325eacee8e96b37 686a4d55b23d21230b11236fc15b5761 80000001",
            "80cc0003cafebabe4d435054 5e64bf9a d018eec1313ffa536a584f499b516c25 80000001",
        ] {
            let clear = "80cc0003cafebabe4d43505400020500";
            assert_eq!(open(Labels::Rtcp, rtcp).unwrap(), clear);
            assert_eq!(open(Labels::RtcpAsPrinted, rtcp), None);
        }
    }

    #[test]
    fn the_index_follows_the_sequence_number_both_ways() {
        assert_eq!(nearest_index(0xfffe, 1), 0x1_0001);
        assert_eq!(nearest_index(0x1_0001, 0xffff), 0xffff);
        assert_eq!(nearest_index(2, 0xffff), 0xffff);
        assert_eq!(nearest_index(0x3_8000, 0x8005), 0x3_8005);
    }
}
