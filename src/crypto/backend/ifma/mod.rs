//! The field on AVX-512 IFMA: eight lanes of 52 × 52-bit multiplications.
//!
//! The kernel is written over [`Madd52`], so that tests can run it on a model of the instructions
//! where the CPU lacks them.

#[cfg(test)]
pub(super) mod model;
#[cfg(target_arch = "x86_64")]
mod zmm;

use super::field::{Lanes, SHARED_ENTRIES};
use super::kernel::{Column, Kernel, Vector};

const LIMBS: usize = 20;

#[cfg(target_arch = "x86_64")]
pub(super) type Ifma = super::element::Element<zmm::Zmm, LIMBS>;

/// The instructions that the kernel needs beyond [`Vector`].
pub(in crate::crypto) trait Madd52: Vector {
    /// `vpmadd52luq`: adds bits 0 to 51 of the product of the low 52 bits of `a` and `b`.
    fn add_low(self, a: Self, b: Self) -> Self;

    /// `vpmadd52huq`: adds bits 52 to 103 of the same product.
    fn add_high(self, a: Self, b: Self) -> Self;

    /// `vpermi2q`: each lane takes the word that its low four bits name.
    fn permute(self, words: &[u64; 16]) -> Self;
}

impl<V: Madd52> Kernel<LIMBS> for V {
    const BITS: usize = 52;

    /// The indices, and masks for which sixteen words each lane picks from.
    type Selector = (V, [V; SHARED_ENTRIES / 16]);

    /// Adds one row aᵢb + mp at a time to twenty columns that stay in registers, and drops the
    /// lowest, which m has cleared. A column gathers at most 80 terms of 52 bits.
    #[inline(always)]
    fn mul(a: &[V; LIMBS], b: &[V; LIMBS]) -> [V; LIMBS] {
        let zero = V::splat(0);
        let mut t = [zero; LIMBS];
        for &a in a {
            let lowest = t[0].add_low(a, b[0]);
            let m = zero.add_low(lowest, V::splat(Self::MINUS_INVERSE));
            let carry = lowest.add_low(m, V::splat(Self::PRIME[0])).shr(Self::BITS);
            for j in 1..LIMBS {
                t[j - 1] = t[j]
                    .add_high(a, b[j - 1])
                    .add_low(a, b[j])
                    .add_high(m, V::splat(Self::PRIME[j - 1]))
                    .add_low(m, V::splat(Self::PRIME[j]));
            }
            t[LIMBS - 1] = zero
                .add_high(a, b[LIMBS - 1])
                .add_high(m, V::splat(Self::PRIME[LIMBS - 1]));
            t[0] = t[0].add(carry);
        }
        Self::carry(|i| t[i])
    }

    #[inline(always)]
    fn selector(index: &Lanes<u64>) -> Self::Selector {
        let index = V::from_lanes(index);
        (index, index.shr(4).one_hot())
    }

    #[inline(always)]
    fn pick(column: &Column, (index, masks): &Self::Selector) -> V {
        let mut chosen = V::splat(0);
        for (sixteen, mask) in column.0.as_chunks().0.iter().zip(masks) {
            chosen = chosen.xor(index.permute(sixteen).and(*mask));
        }
        chosen
    }
}
