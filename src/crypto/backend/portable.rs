//! The field in plain 64-bit arithmetic.
//!
//! With 61-bit limbs a whole column of products fits in 128 bits, so each costs a multiplication
//! and a double-word addition, and the compiler has no carry flag to lose track of.

use super::element::Element;
use super::field::Lanes;
use super::kernel::{Kernel, Radix, Vector, indices, plain_factors, scanned_columns};
use crate::crypto::params::{P256Prime, SakkePrime};

pub(super) const LIMBS: usize = 17;
const P256_LIMBS: usize = 5;
pub(super) const LIMB_BITS: usize = 61;

/// One element.
pub(in crate::crypto) type Portable = Element<u64, LIMBS>;

impl Radix for u64 {
    const BITS: usize = LIMB_BITS;

    type P256 = Element<u64, P256_LIMBS>;

    scanned_columns!();
}

macro_rules! kernel {
    ($limbs:ident, $modulus:ty) => {
        impl Kernel<$limbs> for u64 {
            type Modulus = $modulus;
            type Single = Element<u64, $limbs>;

            plain_factors!($limbs);

            #[inline(always)]
            fn mul(a: &[u64; $limbs], b: &[u64; $limbs]) -> [u64; $limbs] {
                mul(a, b)
            }

            #[inline(always)]
            fn square(a: &[u64; $limbs]) -> [u64; $limbs] {
                square(a)
            }
        }
    };
}
kernel!(LIMBS, SakkePrime);
kernel!(P256_LIMBS, P256Prime);

#[inline(always)]
fn mul<const N: usize>(a: &[u64; N], b: &[u64; N]) -> [u64; N]
where
    u64: Kernel<N>,
{
    reduce(
        #[inline(always)]
        |sum, k| convolve(sum, a, b, k, if k < N { k + 1 } else { N }),
    )
}

#[inline(always)]
fn square<const N: usize>(a: &[u64; N]) -> [u64; N]
where
    u64: Kernel<N>,
{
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

/// Montgomery reduction, a column at a time, of the product whose column k `add_column` adds.
#[inline(always)]
fn reduce<const N: usize>(add_column: impl Fn(u128, usize) -> u128) -> [u64; N]
where
    u64: Kernel<N>,
{
    let (mut m, mut result, mut sum) = ([0; N], [0; N], 0u128);
    let (prime, minus_inverse) = (
        &<u64 as Kernel<N>>::PRIME,
        <u64 as Kernel<N>>::MINUS_INVERSE,
    );
    // The compiler unrolls the inner loops only if their bounds are literals.
    macro_rules! columns {
        ($($k:literal)*) => {
            $(if const { $k < N } {
                sum = convolve(add_column(sum, $k), &m, prime, $k, $k);
                m[$k % N] = (sum as u64).wrapping_mul(minus_inverse) & u64::MASK;
                sum = multiply_add(sum, m[$k % N], prime[0]) >> LIMB_BITS;
            })*
            $(if const { $k < N } {
                if $k < N - 1 {
                    sum = convolve(add_column(sum, N + $k), &m, prime, N + $k, N);
                }
                result[$k % N] = sum as u64 & u64::MASK;
                sum >>= LIMB_BITS;
            })*
        };
    }
    columns!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16);
    debug_assert_eq!(sum, 0);
    result
}

/// `sum` plus the products aᵢbⱼ with i + j = `k` and i below `end`, which is at most `N`.
#[inline(always)]
fn convolve<const N: usize>(
    mut sum: u128,
    a: &[u64; N],
    b: &[u64; N],
    k: usize,
    end: usize,
) -> u128 {
    for i in indices(k.saturating_sub(N - 1)..end) {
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
