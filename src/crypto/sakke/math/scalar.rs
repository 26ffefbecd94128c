//! Integers modulo q.

use crypto_bigint::{CtLt, CtSelect};
use rand::CryptoRng;
use zeroize::Zeroizing;

use crate::crypto::Identifier;
use crate::crypto::comb::OddScalar;
use crate::crypto::params::{INTEGER_LEN, Integer, ModQ, ORDER};
use crate::crypto::secret::{Secret, publish};
use crate::crypto::window::words;

/// An integer modulo q, taken to be secret.
#[derive(Clone, Debug)]
pub(in crate::crypto::sakke) struct Scalar(Secret<ModQ>);

impl Scalar {
    /// The most bits in [`Self::odd`].
    pub(super) const ODD_BITS: usize = 1023;

    /// A big-endian number of at most 128 octets, modulo q.
    pub(in crate::crypto::sakke) fn reduce(octets: &[u8]) -> Self {
        let mut padded = Zeroizing::new([0; INTEGER_LEN]);
        padded[INTEGER_LEN - octets.len()..].copy_from_slice(octets);
        Self(Secret::new(ModQ::new(&Integer::from_be_slice(&*padded))))
    }

    /// The number, if it is in the range 2 to q - 1 that RFC 6508 6.1 gives a master secret.
    pub(in crate::crypto::sakke) fn in_range(octets: &[u8; INTEGER_LEN]) -> Option<Self> {
        let integer = Zeroizing::new(Integer::from_be_slice(octets));
        let in_range = Integer::ONE.ct_lt(&integer) & integer.ct_lt(&ORDER);
        publish(in_range).then(|| Self::reduce(octets))
    }

    /// Uniform in that range, by rejection.
    pub(in crate::crypto::sakke) fn random(rng: &mut impl CryptoRng) -> Self {
        let mut octets = Zeroizing::new([0; INTEGER_LEN]);
        loop {
            rng.fill_bytes(&mut *octets);
            octets[0] >>= 2;
            if let Some(scalar) = Self::in_range(&octets) {
                return scalar;
            }
        }
    }

    pub(in crate::crypto::sakke) fn to_bytes(&self) -> Zeroizing<[u8; INTEGER_LEN]> {
        Zeroizing::new(self.0.retrieve().to_be_bytes().into())
    }

    pub(in crate::crypto::sakke) fn add(&self, other: &Self) -> Self {
        Self(Secret::new(self.0.add(&other.0)))
    }

    pub(super) fn mul(&self, other: &Self) -> Self {
        Self(Secret::new(self.0.mul(&other.0)))
    }

    /// The inverse, or zero for zero.
    pub(in crate::crypto::sakke) fn invert(&self) -> Self {
        Self(Secret::new(self.0.invert().unwrap_or(ModQ::ZERO)))
    }

    /// k or k + q, whichever is odd.
    pub(super) fn odd(&self) -> OddScalar {
        let k = self.0.retrieve();
        let odd = k.wrapping_add(&ORDER).ct_select(&k, k.is_odd());
        words(odd.to_be_bytes().as_slice())
    }
}

impl From<&Identifier> for Scalar {
    fn from(identifier: &Identifier) -> Self {
        Self::reduce(identifier.as_bytes())
    }
}
