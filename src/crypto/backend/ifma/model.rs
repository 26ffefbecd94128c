//! The AVX-512 instructions in plain Rust, so that every machine tests the eight-lane kernel.
//!
//! The kernel is unrolled, so inlining these operations would give the compiler thousands of copies.

use super::{LIMBS, Madd52};
use crate::crypto::backend::element::Element;
use crate::crypto::backend::field::Lanes;
use crate::crypto::backend::kernel::{Vector, indices};

pub(in crate::crypto) type ModelledIfma = Element<Model, LIMBS>;

#[derive(Clone, Copy)]
pub(in crate::crypto) struct Model(Lanes<u64>);

const LOW_52: u64 = (1 << 52) - 1;

impl Model {
    #[inline(always)]
    fn zip(mut self, other: Self, operation: impl Fn(u64, u64) -> u64) -> Self {
        for lane in indices(0..8) {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }
}

#[inline(always)]
fn product(a: u64, b: u64) -> u128 {
    u128::from(a & LOW_52) * u128::from(b & LOW_52)
}

impl Madd52 for Model {
    #[inline(never)]
    fn add_low(self, a: Self, b: Self) -> Self {
        self.add(a.zip(b, |a, b| product(a, b) as u64 & LOW_52))
    }

    #[inline(never)]
    fn add_high(self, a: Self, b: Self) -> Self {
        self.add(a.zip(b, |a, b| (product(a, b) >> 52) as u64))
    }

    fn permute(self, words: &[u64; 16], mask: Self) -> Self {
        self.zip(mask, |index, mask| match mask {
            0 => index,
            _ => words[index as usize % 16],
        })
    }

    fn slide(mut self, next: Self) -> Self {
        self.0[0] = next.0[0];
        self.0.rotate_left(1);
        self
    }
}

impl Vector for Model {
    const LANES: usize = 8;

    #[inline(never)]
    fn vectorized<R>(body: impl FnOnce() -> R) -> R {
        body()
    }

    #[inline(always)]
    fn from_lanes(lanes: &Lanes<u64>) -> Self {
        Self(*lanes)
    }

    #[inline(always)]
    fn lane(&self, index: usize) -> u64 {
        self.0[index]
    }

    #[inline(never)]
    fn add(self, other: Self) -> Self {
        self.zip(other, u64::wrapping_add)
    }

    #[inline(never)]
    fn sub(self, other: Self) -> Self {
        self.zip(other, u64::wrapping_sub)
    }

    #[inline(never)]
    fn and(self, other: Self) -> Self {
        self.zip(other, |a, b| a & b)
    }

    #[inline(never)]
    fn xor(self, other: Self) -> Self {
        self.zip(other, |a, b| a ^ b)
    }

    #[inline(never)]
    fn shr(self, bits: usize) -> Self {
        Self(self.0.map(|lane| lane >> bits))
    }
}
