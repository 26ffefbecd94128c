//! The two uses of HashToIntegerRange (RFC 6508 5.1): the scalar r, and the mask.

use sha2::{Digest, Sha256};
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use super::Ssv;
use super::math::{PairingValue, Scalar};
use crate::crypto::Identifier;
use crate::crypto::secret::publish;

type Block = [u8; 32];

/// How the mask over the key is hashed from g^r, and r from the key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Masking {
    /// As RFC 6508 says: from all 128 octets.
    #[default]
    Standard,
    /// Without the leading zero octets, as some peers do. It differs in one message of about 153.
    StrippedZeros,
    /// With the second block of the hash and not the first, as one peer does for 256-bit keys.
    SecondBlock,
    /// Both departures at once.
    StrippedSecondBlock,
    /// As `StrippedZeros`, and r is hashed from the key without its leading zeros too. It differs
    /// from that for one key in 256.
    StrippedKey,
    /// The same, with the second block.
    StrippedKeySecondBlock,
}

impl Masking {
    pub(crate) fn strips_power(self) -> bool {
        !matches!(self, Self::Standard | Self::SecondBlock)
    }

    pub(crate) fn strips_key(self) -> bool {
        matches!(self, Self::StrippedKey | Self::StrippedKeySecondBlock)
    }

    pub(crate) fn takes_second_block(self) -> bool {
        matches!(
            self,
            Self::SecondBlock | Self::StrippedSecondBlock | Self::StrippedKeySecondBlock
        )
    }

    /// The key as such a sender also takes it for the salt of its ID. Only a stripped key's zeros
    /// are looked at, and a diagnosis tells of those anyway.
    pub(crate) fn salting_key_vartime(self, ssv: &Ssv) -> &[u8] {
        let mut key = ssv.expose();
        while self.strips_key()
            && let [0, rest @ ..] = key
        {
            key = rest;
        }
        key
    }

    /// r = HashToIntegerRange(SSV || b, q).
    pub(super) fn ephemeral(self, ssv: &Ssv, identifier: &Identifier) -> Scalar {
        let digest = match self.strips_key() {
            true => digest_without_zeros(ssv.expose(), identifier.as_bytes()),
            false => digest(&[ssv.expose(), identifier.as_bytes()]),
        };
        Scalar::reduce(expand::<4>(&digest).as_flattened())
    }

    /// `input` XOR the mask: the hint for a key, and the key for a hint.
    pub(super) fn apply(self, power: &PairingValue, input: &[u8]) -> Ssv {
        let digest = match self.strips_power() {
            true => digest_without_zeros(&**power, &[]),
            false => digest(&[&**power]),
        };
        let mask = Zeroizing::new(match self.takes_second_block() {
            true => expand::<2>(&digest)[1],
            false => expand::<1>(&digest)[0],
        });
        let low_bits = &mask[mask.len() - input.len()..];
        Ssv::filled(input.len(), |output| {
            for ((output, input), mask) in output.iter_mut().zip(input).zip(low_bits) {
                *output = input ^ mask;
            }
        })
    }
}

/// Whether g^r begins with a zero octet, so that the maskings differ.
pub(super) fn has_leading_zero(power: &PairingValue) -> bool {
    publish(power[0].ct_eq(&0))
}

/// Step 1: A.
fn digest(parts: &[&[u8]]) -> Zeroizing<Block> {
    let hash = parts.iter().fold(Sha256::new(), Sha256::chain_update);
    Zeroizing::new(hash.finalize().into())
}

/// Steps 2 to 5: the blocks v₁ to v_L.
fn expand<const L: usize>(a: &Block) -> Zeroizing<[Block; L]> {
    let mut h = [0; 32];
    Zeroizing::new(std::array::from_fn(|_| {
        h = *digest(&[&h]);
        *digest(&[&h, a])
    }))
}

/// The number of zeros is secret, so this hashes for each count and keeps one result.
fn digest_without_zeros(octets: &[u8], suffix: &[u8]) -> Zeroizing<Block> {
    // The chance of more leading zeros than this is below 2^-64.
    const MOST_ZEROS: usize = 8;
    let mut chosen = digest(&[octets, suffix]);
    let mut all_zero = Choice::from(1);
    for stripped in 1..=MOST_ZEROS {
        all_zero &= octets[stripped - 1].ct_eq(&0);
        for (chosen, octet) in chosen
            .iter_mut()
            .zip(digest(&[&octets[stripped..], suffix]).iter())
        {
            chosen.conditional_assign(octet, all_zero);
        }
    }
    chosen
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_leading_zeros_are_stripped() {
        for zeros in 0..=8 {
            let mut octets = [0; 128];
            octets[zeros] = 7;
            let expected = Sha256::digest(&octets[zeros..]);
            assert_eq!(digest_without_zeros(&octets, &[])[..], expected[..]);
        }
    }
}
