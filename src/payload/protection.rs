//! The protected payload that hides the key parameters (TS 33.180 8.5.4 and E.6.1).

use aes_gcm::AesGcm;
use aes_gcm::aead::consts::{U12, U16};
use aes_gcm::aead::{Aead, KeyInit, Payload};
use aes_gcm::aes::{Aes128, Aes256};

use crate::crypto::kdf;
use crate::crypto::sakke::Ssv;
use crate::mikey::{CsbId, DecodeError, EncodeError, Octets, Reader, Writer};

/// Neither number is assigned, but all known peers use these.
const AES_128_GCM: u8 = 1;
const AES_256_GCM: u8 = 2;

const TAG_LEN: usize = 16;

/// Where the DPPK-ID lies when there is no signalling algorithm.
const DPPK_ID_AT: usize = 28;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Protected {
    pub(crate) message_type: u8,
    /// Seconds since 1970.
    pub(crate) date: u64,
    payload_id: u32,
    sequence: u8,
    algorithm: u8,
    pub(crate) signalling_algorithm: Option<u8>,
    pub(crate) iv: [u8; 16],
    pub(crate) dppk_id: u32,
    pub(crate) payload_iei: u8,
    /// With the tag at its end.
    pub(crate) ciphertext: Octets,
    /// An I_MESSAGE may follow, off network.
    pub(crate) rest: Octets,
}

impl Protected {
    /// The bit of the message type that says "protected" (TS 33.180 8.5.1).
    pub(crate) const PROTECTED: u8 = 0x40;

    /// Still without its ciphertext.
    pub(crate) fn new(csb_id: CsbId, date: u64, iv: [u8; 16]) -> Self {
        Self {
            message_type: Self::PROTECTED,
            date,
            payload_id: 0,
            sequence: 0,
            algorithm: AES_128_GCM,
            signalling_algorithm: None,
            iv,
            dppk_id: csb_id.0,
            payload_iei: 0,
            ciphertext: Octets::default(),
            rest: Octets::default(),
        }
    }

    pub(crate) fn read(reader: &mut Reader, csb_id: CsbId) -> Result<Self, DecodeError> {
        // No flag announces the signalling algorithm: it shows in where the later fields fit.
        let data = reader.remaining();
        let fit = |at: usize| match data.get(at..).and_then(<[u8]>::split_first_chunk) {
            Some((&[a, b, c, d, _, high, low], rest)) => (
                u32::from_be_bytes([a, b, c, d]) == csb_id.0,
                usize::from(u16::from_be_bytes([high, low])) == rest.len(),
            ),
            None => (false, false),
        };
        let has_signalling = fit(DPPK_ID_AT + 1) > fit(DPPK_ID_AT);
        reader.payload("protected", |reader| {
            Ok(Self {
                message_type: reader.number("message type", 1, |kind| format!("{kind:#04x}"))?
                    as u8,
                date: reader.number("date and time", 5, |seconds| seconds)?,
                payload_id: reader.u32("payload ID")?,
                sequence: reader.u8("sequence number")?,
                algorithm: reader.u8("algorithm")?,
                signalling_algorithm: has_signalling
                    .then(|| reader.u8("signalling algorithm"))
                    .transpose()?,
                iv: reader.octets("IV", 16)?.0.try_into().unwrap_or_default(),
                dppk_id: reader.u32("DPPK-ID")?,
                payload_iei: reader.u8("payload IEI")?,
                ciphertext: reader.sized("ciphertext and tag", 2)?,
                rest: reader.rest("I_MESSAGE"),
            })
        })
    }

    /// Encrypts `plaintext` under the DPCK of `key`, and gives the octets of the whole payload.
    /// Unless the algorithm is AES-256, a 256-bit key is [halved](Self::unprotect_halved).
    pub(crate) fn protect(&self, key: &Ssv, plaintext: &[u8]) -> Result<Octets, EncodeError> {
        let is_long = self.algorithm == AES_256_GCM;
        let dppk = if is_long {
            key.expose()
        } else {
            &key.expose()[..16]
        };
        let dpck = kdf::dpck(dppk, self.dppk_id);
        let header = self.header();
        let input = Payload {
            msg: plaintext,
            aad: &header,
        };
        let ciphertext = match is_long {
            false => encrypt::<AesGcm<Aes128, U16>>(&dpck[16..], &self.iv, input),
            true => encrypt::<AesGcm<Aes256, U16>>(&dpck[..], &self.iv, input),
        };
        let mut writer = Writer::with_capacity(header.len() + 3 + ciphertext.len());
        writer.octets(&header);
        writer.u8(self.payload_iei);
        writer.sized("length of the protected payload", 2, &ciphertext);
        writer.octets(&self.rest);
        writer.finish().map(Octets)
    }

    /// The plaintext, if the tag is right.
    pub(crate) fn unprotect(&self, key: &Ssv) -> Option<Vec<u8>> {
        let dpck = kdf::dpck(key.expose(), self.dppk_id);
        self.decrypt(&dpck[32 - self.cipher_key_len(key)..])
    }

    /// The same for Streamwide's form, in which the first half of a 256-bit key is the DPPK.
    pub(crate) fn unprotect_halved(&self, key: &Ssv) -> Option<Vec<u8>> {
        let half = key
            .expose()
            .get(..16)
            .filter(|_| key.expose().len() == 32)?;
        self.decrypt(&kdf::dpck(half, self.dppk_id)[16..])
    }

    fn decrypt(&self, cipher_key: &[u8]) -> Option<Vec<u8>> {
        let attempt = |aad: &[u8]| gcm_decrypt(cipher_key, &self.iv, aad, &self.ciphertext);
        // The text does not say whether a signalling algorithm is authenticated.
        attempt(&self.header()).or_else(|| {
            self.signalling_algorithm?;
            attempt(
                &Self {
                    signalling_algorithm: None,
                    ..self.clone()
                }
                .header(),
            )
        })
    }

    /// The associated data: all from the message type to the DPPK-ID (TS 33.180 8.5.4.2).
    pub(crate) fn header(&self) -> Vec<u8> {
        [
            &[self.message_type][..],
            &self.date.to_be_bytes()[3..],
            &self.payload_id.to_be_bytes(),
            &[self.sequence, self.algorithm],
            self.signalling_algorithm.as_slice(),
            &self.iv,
            &self.dppk_id.to_be_bytes(),
        ]
        .concat()
    }

    /// The algorithm's number, unless it is one of the two that peers use.
    pub(crate) fn unusual_algorithm(&self) -> Option<u8> {
        Some(self.algorithm).filter(|number| ![AES_128_GCM, AES_256_GCM].contains(number))
    }

    /// Whether there is room for a tag, as there is not in what only happens to parse.
    pub(crate) fn has_tag(&self) -> bool {
        self.ciphertext.len() >= TAG_LEN
    }

    /// TS 33.180 F.1.5.
    pub(crate) fn cipher_key_len(&self, key: &Ssv) -> usize {
        if self.algorithm == AES_256_GCM {
            32
        } else {
            key.expose().len()
        }
    }
}

/// AES-GCM with a key of 16 or 32 octets and a nonce of 12 or 16. `None` if the tag is wrong.
pub(crate) fn gcm_decrypt(key: &[u8], nonce: &[u8], aad: &[u8], msg: &[u8]) -> Option<Vec<u8>> {
    fn decrypt<C: Aead + KeyInit>(key: &[u8], nonce: &[u8], input: Payload) -> Option<Vec<u8>> {
        C::new_from_slice(key)
            .ok()?
            .decrypt(nonce.try_into().ok()?, input)
            .ok()
    }
    let input = Payload { msg, aad };
    match (key.len(), nonce.len()) {
        (16, 12) => decrypt::<AesGcm<Aes128, U12>>(key, nonce, input),
        (16, _) => decrypt::<AesGcm<Aes128, U16>>(key, nonce, input),
        (_, 12) => decrypt::<AesGcm<Aes256, U12>>(key, nonce, input),
        _ => decrypt::<AesGcm<Aes256, U16>>(key, nonce, input),
    }
}

fn encrypt<C: Aead<NonceSize = U16> + KeyInit>(
    key: &[u8],
    iv: &[u8; 16],
    input: Payload,
) -> Vec<u8> {
    let cipher = C::new_from_slice(key).expect("the caller picks the cipher by the key's length");
    cipher
        .encrypt(iv.into(), input)
        .expect("key parameters are far below GCM's limit")
}
