//! Key derivation: the 3GPP function (TS 33.220 B.2, TS 33.180 F.1) and the MIKEY PRF (RFC 3830 4.1).

use std::borrow::Cow;

use hmac::digest::Update;
use hmac::{EagerHash, Hmac, KeyInit, Mac};
use sha1::Sha1;
use sha2::Sha256;
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

/// Derived key material, wiped when dropped.
type Derived = Zeroizing<Vec<u8>>;

/// The 28 bits that turn a GMK-ID into `user`'s GUK-ID, and back (TS 33.180 F.1.3).
pub(crate) fn user_salt(gmk: &[u8], user: &str) -> u32 {
    let [.., a, b, c, d] = *derive(gmk, 0x50, &[normalized(user).as_bytes()]);
    u32::from_be_bytes([a, b, c, d]) & 0x0fff_ffff
}

/// The key that encrypts XML content. It is as long as the XPK (TS 33.180 F.1.4).
pub fn xpk_confidentiality_key(xpk: &[u8], user: &str, xpk_id: u32) -> Derived {
    xpk_key(xpk, 0x51, user, xpk_id)
}

/// The key that authenticates XML content. It is as long as the XPK (TS 33.180 F.1.4).
pub fn xpk_integrity_key(xpk: &[u8], user: &str, xpk_id: u32) -> Derived {
    xpk_key(xpk, 0x52, user, xpk_id)
}

fn xpk_key(xpk: &[u8], code: u8, user: &str, xpk_id: u32) -> Derived {
    let user = normalized(user);
    let output = derive(xpk, code, &[user.as_bytes(), &xpk_id.to_be_bytes()]);
    Zeroizing::new(output[output.len().saturating_sub(xpk.len())..].to_vec())
}

/// The cipher key of a protected payload (TS 33.180 F.1.5). AES-128 takes its last 16 octets.
pub fn dpck(dppk: &[u8], dppk_id: u32) -> Zeroizing<[u8; 32]> {
    derive(dppk, 0x53, &[&dppk_id.to_be_bytes()])
}

/// The DPCK of a peer that takes the length in the example of F.1.5 for a constant.
pub(crate) fn misprinted_dpck(dppk: &[u8], dppk_id: u32) -> Zeroizing<[u8; 32]> {
    let mut mac = keyed::<Sha256>(dppk);
    Update::update(
        &mut mac,
        &[&[0x53], &dppk_id.to_be_bytes()[..], &[0x00, 0x17]].concat(),
    );
    Zeroizing::new(mac.finalize().into_bytes().into())
}

/// Feeds FC || P0 || L0 || P1 || L1 ... to `sink`. No parameter may pass 65,535 octets.
pub(crate) fn absorb(sink: &mut impl Update, code: u8, parameters: &[&[u8]]) {
    sink.update(&[code]);
    for parameter in parameters {
        sink.update(parameter);
        sink.update(&(parameter.len() as u16).to_be_bytes());
    }
}

/// Text as a parameter: UTF-8 in normalization form KC (TS 33.220 B.2.1.2).
pub(crate) fn normalized(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        text.into()
    } else {
        text.nfkc().collect()
    }
}

fn derive(key: &[u8], code: u8, parameters: &[&[u8]]) -> Zeroizing<[u8; 32]> {
    let mut mac = keyed::<Sha256>(key);
    absorb(&mut mac, code, parameters);
    Zeroizing::new(mac.finalize().into_bytes().into())
}

fn keyed<H: EagerHash>(key: &[u8]) -> Hmac<H> {
    Hmac::new_from_slice(key).expect("HMAC takes a key of any length")
}

/// The pseudo-random function that a MIKEY header names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Prf {
    /// PRF 0, MIKEY-1 (RFC 3830 4.1.2).
    HmacSha1,
    /// PRF 1, which 3GPP systems use (RFC 6043 6.1).
    HmacSha256,
}

/// The crypto session that SRTP keys are derived for (RFC 3830 4.1.3).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Session<'a> {
    pub(crate) prf: Prf,
    pub(crate) cs_id: u8,
    pub(crate) csb_id: u32,
    pub(crate) rand: &'a [u8],
}

impl Session<'_> {
    /// The SRTP master key, as long as the TGK.
    pub(crate) fn master_key(&self, tgk: &[u8]) -> Derived {
        self.derive(tgk, 0x2ad0_1c64, tgk.len())
    }

    /// The SRTP master salt, of the 12 octets that AES-GCM takes (RFC 7714 12).
    pub(crate) fn master_salt(&self, tgk: &[u8]) -> Derived {
        self.derive(tgk, 0x39a2_c14b, 12)
    }

    fn derive(&self, tgk: &[u8], constant: u32, len: usize) -> Derived {
        let (constant, csb_id) = (constant.to_be_bytes(), self.csb_id.to_be_bytes());
        let label = [&constant[..], &[self.cs_id], &csb_id, self.rand].concat();
        self.prf.expand(tgk, &label, len)
    }
}

impl Prf {
    /// PRF(key, label), cut to its first `len` octets.
    fn expand(self, key: &[u8], label: &[u8], len: usize) -> Derived {
        let mut output = Zeroizing::new(vec![0; len]);
        for piece in key.chunks(32) {
            match self {
                Self::HmacSha1 => mix_stream::<Sha1>(piece, label, &mut output),
                Self::HmacSha256 => mix_stream::<Sha256>(piece, label, &mut output),
            }
        }
        output
    }
}

/// XORs P(piece, label) into `output`: A₀ = label, Aᵢ = HMAC(Aᵢ₋₁), block i = HMAC(Aᵢ || label).
fn mix_stream<H: EagerHash>(piece: &[u8], label: &[u8], output: &mut [u8]) {
    let hmac = |first: &[u8], second: &[u8]| {
        let mac = keyed::<H>(piece).chain_update(first).chain_update(second);
        Zeroizing::new(mac.finalize().as_bytes().to_vec())
    };
    let mut a = hmac(label, &[]);
    for chunk in output.chunks_mut(a.len()) {
        for (octet, mask) in chunk.iter_mut().zip(hmac(&a, label).iter()) {
            *octet ^= mask;
        }
        a = hmac(&a, &[]);
    }
}

/// The expected values were computed with Python's `hmac`, from the specifications' text.
#[cfg(test)]
mod tests {
    use super::*;

    const USER: &str = "sip:user@example.org";

    fn counting(range: std::ops::Range<u8>) -> Vec<u8> {
        range.collect()
    }

    #[test]
    fn derives_the_3gpp_keys() {
        let key = counting(0..16);
        assert_eq!(user_salt(&key, USER), 0x0f2a_cc78);
        assert_eq!(
            hex::encode(&dpck(&key, 0x0e09_891f)[16..]),
            "be78f1b330a4498a0994c4d9f78e63f6"
        );
        assert_eq!(
            hex::encode(xpk_confidentiality_key(&key, USER, 0x2000_0001)),
            "6c3d0ae75251bea6d58849aaf15c5a76"
        );
        assert_eq!(
            hex::encode(xpk_integrity_key(&counting(0..32), USER, 0x2000_0001)),
            "cd2f19248e19afe6fb7165ee4796afa160016110df1d4e9e6691ba55e1360904"
        );
    }

    #[test]
    fn text_is_normalized_before_it_is_hashed() {
        let key = counting(0..16);
        assert_eq!(user_salt(&key, "sip:\u{ff55}ser@example.org"), 0x0f2a_cc78);
    }

    #[test]
    fn derives_srtp_keys() {
        let session = Session {
            prf: Prf::HmacSha256,
            cs_id: 4,
            csb_id: 0x0e09_891f,
            rand: &counting(16..32),
        };
        let gmk = counting(0..16);
        assert_eq!(
            hex::encode(session.master_key(&gmk)),
            "8b4fada102dfbb6645d15874a8ca6eab"
        );
        assert_eq!(
            hex::encode(session.master_salt(&gmk)),
            "83585278e89d793d14b791bf"
        );
    }

    #[test]
    fn the_prf_joins_blocks_and_mixes_the_pieces_of_a_long_key() {
        let expand = |prf: Prf| hex::encode(prf.expand(&counting(0..40), b"label", 36));
        assert_eq!(
            expand(Prf::HmacSha1),
            "9200435044753241777b5f16405800e0e40a0e9bf18c28a845721bc9d2e5873ed5769307"
        );
        assert_eq!(
            expand(Prf::HmacSha256),
            "0b95259e668ddaf19ce9ebbd7f81f9d8cab3694bafb7321a5ac247e78747b13af387495e"
        );
    }
}
