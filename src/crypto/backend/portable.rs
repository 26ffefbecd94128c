//! The field in plain 64-bit arithmetic.
//!
//! With 61-bit limbs a whole column of products fits in 128 bits, so each costs a multiplication
//! and a double-word addition, and the compiler has no carry flag to lose track of.

use super::element::Element;
use super::field::Lanes;
use super::kernel::{Kernel, Vector, indices, plain_factors, scanned_columns};

const LIMBS: usize = 17;
const LIMB_BITS: usize = 61;

/// One element.
pub(in crate::crypto) type Portable = Element<u64, LIMBS>;

impl Kernel<LIMBS> for u64 {
    const BITS: usize = LIMB_BITS;

    type Single = Portable;

    plain_factors!(LIMBS);
    scanned_columns!();

    #[inline(always)]
    fn mul(a: &[u64; LIMBS], b: &[u64; LIMBS]) -> [u64; LIMBS] {
        reduce(
            #[inline(always)]
            |sum, k| convolve(sum, a, b, k, if k < LIMBS { k + 1 } else { LIMBS }),
        )
    }

    #[inline(always)]
    fn square(a: &[u64; LIMBS]) -> [u64; LIMBS] {
        let doubled = a.map(|limb| limb << 1);
        reduce(
            #[inline(always)]
            |sum, k| {
                let sum = convolve(sum, a, &doubled, k, k.div_ceil(2));
                if k % 2 == 0 {
                    multiply_add(sum, a[k / 2], a[k / 2])
                } else {
                    sum
                }
            },
        )
    }
}

/// Montgomery reduction, a column at a time, of the product whose column k `add_column` adds.
#[inline(always)]
fn reduce(add_column: impl Fn(u128, usize) -> u128) -> [u64; LIMBS] {
    let (mut m, mut result, mut sum) = ([0; LIMBS], [0; LIMBS], 0u128);
    // The compiler unrolls the inner loops only if their bounds are literals.
    macro_rules! columns {
        ($($k:literal)*) => {
            $(
                sum = convolve(add_column(sum, $k), &m, &u64::PRIME, $k, $k);
                m[$k] = (sum as u64).wrapping_mul(u64::MINUS_INVERSE) & u64::MASK;
                sum = multiply_add(sum, m[$k], u64::PRIME[0]) >> LIMB_BITS;
            )*
            $(
                if $k < LIMBS - 1 {
                    sum = convolve(add_column(sum, LIMBS + $k), &m, &u64::PRIME, LIMBS + $k, LIMBS);
                }
                result[$k] = sum as u64 & u64::MASK;
                sum >>= LIMB_BITS;
            )*
        };
    }
    columns!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16);
    debug_assert_eq!(sum, 0);
    result
}

/// `sum` plus the products aᵢbⱼ with i + j = `k` and i below `end`, which is at most `LIMBS`.
#[inline(always)]
fn convolve(mut sum: u128, a: &[u64; LIMBS], b: &[u64; LIMBS], k: usize, end: usize) -> u128 {
    for i in indices(k.saturating_sub(LIMBS - 1)..end) {
        sum = multiply_add(sum, a[i], b[k - i]);
    }
    sum
}

/// `sum` + ab.
#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn multiply_add(sum: u128, a: u64, b: u64) -> u128 {
    sum.wrapping_add(u128::from(a) * u128::from(b))
}

/// `sum` + ab. Left to itself, the compiler puts a column's products on the stack before it adds
/// any, because `mul` has fixed registers. That takes half as long again.
#[cfg(target_arch = "x86_64")]
#[expect(unsafe_code, reason = "three instructions of the base set")]
#[inline(always)]
fn multiply_add(sum: u128, a: u64, b: u64) -> u128 {
    let (mut low, mut high) = (sum as u64, (sum >> 64) as u64);
    // SAFETY: touches only the registers that it names, and the flags.
    unsafe {
        std::arch::asm!(
            "mul rdx",
            "add {low}, rax",
            "adc {high}, rdx",
            low = inout(reg) low,
            high = inout(reg) high,
            inout("rax") a => _,
            inout("rdx") b => _,
            options(pure, nomem, nostack),
        );
    }
    u128::from(high) << 64 | u128::from(low)
}

impl Vector for u64 {
    const LANES: usize = 1;

    /// Not inlined: one copy of each operation stays in the instruction cache.
    #[inline(never)]
    fn vectorized<R>(body: impl FnOnce() -> R) -> R {
        body()
    }

    #[inline(always)]
    fn from_lanes(lanes: &Lanes<u64>) -> Self {
        lanes[0]
    }

    #[inline(always)]
    fn lane(&self, _: usize) -> u64 {
        *self
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.wrapping_add(other)
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self.wrapping_sub(other)
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        self & other
    }

    #[inline(always)]
    fn xor(self, other: Self) -> Self {
        self ^ other
    }

    #[inline(always)]
    fn shr(self, bits: usize) -> Self {
        self >> bits
    }
}
