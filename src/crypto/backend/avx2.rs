//! The field on AVX2: four lanes of 32 × 32-bit multiplications.
//!
//! With 29-bit limbs a column of the product and its reduction fits in 64 bits, so nothing is
//! carried until the end. Sixteen registers cannot hold an operand, so the work goes in bands of
//! six rows, which keep six factors and six columns in registers.

#![expect(unsafe_code, reason = "vector intrinsics")]

use std::arch::x86_64::*;

use super::element::Element;
use super::field::{Lanes, SHARED_ENTRIES};
use super::kernel::{Column, Kernel, Vector};
use super::x86::x86_vector;

const LIMBS: usize = 36;
const HALF: usize = LIMBS / 2;
const BAND: usize = 6;

pub(super) type Avx2 = Element<Ymm, LIMBS>;

x86_vector! {
    Ymm(__m256i): 4 lanes, "avx2",
    _mm256_add_epi64, _mm256_sub_epi64, _mm256_and_si256, _mm256_xor_si256, _mm256_srlv_epi64
}

// The fullest column: the product's terms, the reduction's, and a carry.
const _: () = {
    let (mut sum, mut i) = (1u128 << 64 >> Ymm::BITS, 0);
    while i < LIMBS {
        sum += Ymm::MASK as u128 * (Ymm::MASK + Ymm::PRIME[i]) as u128;
        i += 1;
    }
    assert!(sum < 1 << 64);
};

/// The limbs of p, in all lanes.
static PRIME: [Ymm; LIMBS] = {
    let (mut limbs, mut i) = ([[0; 4]; LIMBS], 0);
    while i < LIMBS {
        limbs[i] = [Ymm::PRIME[i]; 4];
        i += 1;
    }
    // SAFETY: the sizes are equal, and any bits are valid for a register.
    unsafe { std::mem::transmute::<[[u64; 4]; LIMBS], [Ymm; LIMBS]>(limbs) }
};

impl Kernel<LIMBS> for Ymm {
    const BITS: usize = 29;

    /// Where a lane's word is among four neighbours, and masks for which four those are.
    type Selector = (Ymm, [Ymm; SHARED_ENTRIES / 4]);

    /// One level of Karatsuba. Columns may wrap on the way, as they are right modulo 2^64.
    #[inline(always)]
    fn mul(a: &[Ymm; LIMBS], b: &[Ymm; LIMBS]) -> [Ymm; LIMBS] {
        let zero = Ymm::splat(0);
        let (mut a_sum, mut b_sum) = ([zero; HALF], [zero; HALF]);
        for i in 0..HALF {
            a_sum[i] = a[i].add(a[HALF + i]);
            b_sum[i] = b[i].add(b[HALF + i]);
        }
        let (mut t, mut middle) = ([zero; 2 * LIMBS], [zero; LIMBS]);
        half_product(&mut t[..LIMBS], &a[..HALF], &b[..HALF]);
        half_product(&mut t[LIMBS..], &a[HALF..], &b[HALF..]);
        half_product(&mut middle, &a_sum, &b_sum);
        for i in 0..HALF {
            let overlap = t[HALF + i].sub(t[LIMBS + i]);
            t[HALF + i] = middle[i].sub(t[i]).add(overlap);
            t[LIMBS + i] = middle[HALF + i].sub(t[LIMBS + HALF + i]).sub(overlap);
        }
        reduce(&mut t)
    }

    #[inline(always)]
    fn selector(index: &Lanes<u64>) -> Self::Selector {
        let halves = index.map(|index| (index & 3) << 1 | (index & 3) << 33 | 1 << 32);
        (
            Ymm::from_lanes(&halves),
            Ymm::from_lanes(index).shr(2).one_hot(),
        )
    }

    #[inline(always)]
    fn pick(column: &Column, (within, masks): &Self::Selector) -> Ymm {
        let mut chosen = Ymm::splat(0);
        for (four, mask) in column.0.as_chunks::<4>().0.iter().zip(masks) {
            // SAFETY: the CPU has AVX2, and `four` is as wide as the load.
            let candidate = unsafe {
                _mm256_permutevar8x32_epi32(_mm256_loadu_si256(four.as_ptr().cast()), within.0)
            };
            chosen = chosen.xor(Ymm(candidate).and(*mask));
        }
        chosen
    }
}

#[inline(always)]
fn half_product(t: &mut [Ymm], a: &[Ymm], b: &[Ymm]) {
    for (i, band) in a.as_chunks().0.iter().enumerate() {
        add_band(&mut t[i * BAND..], band, b);
    }
}

/// Montgomery reduction of the columns `t`.
#[inline(always)]
fn reduce(t: &mut [Ymm; 2 * LIMBS]) -> [Ymm; LIMBS] {
    for at in (0..LIMBS).step_by(BAND) {
        let t = &mut t[at..];
        let mut m = [Ymm::splat(0); BAND];
        // Each m depends on those before it, through the lowest limbs of p.
        for row in 0..BAND {
            m[row] = t[row]
                .times(Ymm::splat(Ymm::MINUS_INVERSE))
                .and(Ymm::splat(Ymm::MASK));
            for j in 0..BAND {
                t[row + j] = t[row + j].add(m[row].times(PRIME[j]));
            }
            t[row + 1] = t[row + 1].add(t[row].shr(Ymm::BITS));
        }
        add_band(&mut t[BAND..], &m, &PRIME[BAND..]);
    }
    Ymm::carry(|i| t[LIMBS + i])
}

/// Adds the product of `band` and `y` to the columns `t`, with a window that slides along them.
#[inline(always)]
fn add_band(t: &mut [Ymm], band: &[Ymm; BAND], y: &[Ymm]) {
    let t = &mut t[..y.len() + BAND];
    let mut window = [t[0], t[1], t[2], t[3], t[4], t[5]];
    for (j, &limb) in y.iter().enumerate() {
        t[j] = window[0].add(band[0].times(limb));
        for row in 1..BAND {
            window[row - 1] = window[row].add(band[row].times(limb));
        }
        window[BAND - 1] = t[j + BAND];
    }
    t[y.len()..].copy_from_slice(&window);
}

impl Ymm {
    /// The product of the low 32 bits.
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        // SAFETY: the CPU has AVX2.
        Self(unsafe { _mm256_mul_epu32(self.0, other.0) })
    }
}
