//! The field on AVX-512 IFMA, which makes eight 52 × 52-bit multiplications at once.
//!
//! The kernels are written over [`Madd52`], so that tests can run them on a model of the
//! instructions where the CPU lacks them.

mod eight;
#[cfg(test)]
pub(super) mod model;
mod single;
#[cfg(target_arch = "x86_64")]
mod zmm;

use super::kernel::Vector;

const LIMBS: usize = 20;
const LIMB_BITS: usize = 52;

#[cfg(target_arch = "x86_64")]
pub(super) type Ifma = super::element::Element<zmm::Zmm, LIMBS>;

/// The instructions that the kernels need beyond [`Vector`].
pub(in crate::crypto) trait Madd52: Vector {
    /// `vpmadd52luq`: adds bits 0 to 51 of the product of the low 52 bits of `a` and `b`.
    fn add_low(self, a: Self, b: Self) -> Self;

    /// `vpmadd52huq`: adds bits 52 to 103 of the same product.
    fn add_high(self, a: Self, b: Self) -> Self;

    /// `vpermi2q`: each lane where `mask` is not zero takes the word that its low four bits name.
    fn permute(self, words: &[u64; 16], mask: Self) -> Self;

    /// `valignq`: lanes 1 to 7, and then lane 0 of `next`.
    fn slide(self, next: Self) -> Self;
}
