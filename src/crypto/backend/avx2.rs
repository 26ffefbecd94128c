//! The field on AVX2: four lanes of 32 × 32-bit multiplications.
//!
//! With 29-bit limbs a column of the product and its reduction fits in 64 bits, so nothing is
//! carried until the end. Sixteen registers cannot hold an operand, so the work goes in bands of
//! six rows, which keep six factors and six columns in registers.

#![expect(unsafe_code, reason = "vector intrinsics")]

use std::arch::x86_64::*;
use std::hint::black_box;

use super::element::Element;
use super::field::Lanes;
use super::kernel::{Column, Kernel, Vector, indices, plain_factors};
use super::portable::Portable;
use super::x86::x86_vector;

const LIMBS: usize = 36;
const HALF: usize = LIMBS / 2;
const BAND: usize = 6;
const ENTRIES: usize = 64;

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
    const SHARED_ENTRIES: usize = ENTRIES;

    type Single = Portable;
    type Column = Column<ENTRIES>;

    /// A byte shuffle for each four words, which yields zero in lanes that want none of them.
    type Selector = [Ymm; ENTRIES / 4];

    plain_factors!(LIMBS);

    /// One level of Karatsuba. Columns may wrap on the way, as they are right modulo 2^64.
    #[inline(always)]
    fn mul(a: &[Ymm; LIMBS], b: &[Ymm; LIMBS]) -> [Ymm; LIMBS] {
        let a_sum: [Ymm; HALF] = Ymm::array(|i| a[i].add(a[HALF + i]));
        let b_sum: [Ymm; HALF] = Ymm::array(|i| b[i].add(b[HALF + i]));
        // A visible zero would become a call to `memset`, which is slower than the stores.
        let zero = black_box(Ymm::splat(0));
        let (mut t, mut middle) = ([zero; 2 * LIMBS], [zero; LIMBS]);
        half_product(&mut t[..LIMBS], &a[..HALF], &b[..HALF]);
        half_product(&mut t[LIMBS..], &a[HALF..], &b[HALF..]);
        half_product(&mut middle, &a_sum, &b_sum);
        for i in indices(0..HALF) {
            let overlap = t[HALF + i].sub(t[LIMBS + i]);
            t[HALF + i] = middle[i].sub(t[i]).add(overlap);
            t[LIMBS + i] = middle[HALF + i].sub(t[LIMBS + HALF + i]).sub(overlap);
        }
        reduce(&mut t)
    }

    /// Shuffles that cross the middle of a register are slow. So each four words are stored as
    /// their four low halves and then their four high halves, to be shuffled side by side.
    fn column(word: impl Fn(usize) -> u64) -> Self::Column {
        let words: [u64; ENTRIES] = std::array::from_fn(word);
        Column(std::array::from_fn(|i| {
            let half =
                |k: usize| words[i / 4 * 4 + i % 2 * 2 + k] >> (i / 2 % 2 * 32) & 0xffff_ffff;
            half(0) | half(1) << 32
        }))
    }

    #[inline(always)]
    fn selector(index: &Lanes<u64>) -> Self::Selector {
        let mut controls = [Ymm::splat(0); _];
        // SAFETY: the CPU has AVX2.
        unsafe {
            let twice = _mm256_setr_epi32(0, 2, 4, 6, 0, 2, 4, 6);
            let index = _mm256_permutevar8x32_epi32(Ymm::from_lanes(index).0, twice);
            let within = _mm256_and_si256(index, _mm256_set1_epi32(3));
            let first_octets = _mm256_mullo_epi32(within, _mm256_set1_epi32(0x0404_0404));
            let octets = _mm256_add_epi32(first_octets, _mm256_set1_epi32(0x0302_0100));
            for (four, control) in (0..).zip(&mut controls) {
                let here = _mm256_cmpeq_epi32(_mm256_srli_epi32(index, 2), _mm256_set1_epi32(four));
                // A control octet with its top bit set yields zero.
                control.0 = _mm256_blendv_epi8(_mm256_set1_epi8(-1), octets, here);
            }
        }
        controls
    }

    #[inline(always)]
    fn pick(column: &Self::Column, controls: &Self::Selector) -> Ymm {
        let mut halves = Ymm::splat(0);
        // SAFETY: the CPU has AVX2, and `four` is as wide as the load.
        unsafe {
            for (four, control) in column.0.as_chunks::<4>().0.iter().zip(controls) {
                let four = _mm256_loadu_si256(four.as_ptr().cast());
                halves = halves.xor(Ymm(_mm256_shuffle_epi8(four, control.0)));
            }
            Ymm(_mm256_permutevar8x32_epi32(
                halves.0,
                _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7),
            ))
        }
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
        let m = clear_band(&mut t[at..]);
        add_band(&mut t[at + BAND..], &m, &PRIME[BAND..]);
    }
    Ymm::carry(|i| t[LIMBS + i])
}

/// Finds the limbs of m that clear the first columns of `t`, and adds them times the first of p.
#[inline(always)]
fn clear_band(t: &mut [Ymm]) -> [Ymm; BAND] {
    // Each limb depends on the one before, so the columns stay in registers meanwhile.
    let mut window: [Ymm; BAND] = Ymm::array(|i| t[i]);
    let m = Ymm::array(
        #[inline(always)]
        |row| {
            let m = window[0]
                .times(Ymm::splat(Ymm::MINUS_INVERSE))
                .and(Ymm::splat(Ymm::MASK));
            let carry = window[0].add(m.times(PRIME[0])).shr(Ymm::BITS);
            for j in indices(1..BAND) {
                window[j - 1] = window[j].add(m.times(PRIME[j]));
            }
            window[0] = window[0].add(carry);
            window[BAND - 1] = t[BAND + row];
            m
        },
    );
    t[BAND..2 * BAND].copy_from_slice(&window);
    m
}

/// Adds the product of `band` and `y` to the columns `t`, with a window that slides along them.
#[inline(always)]
fn add_band(t: &mut [Ymm], band: &[Ymm; BAND], y: &[Ymm]) {
    let t = &mut t[..y.len() + BAND];
    let mut window = [t[0], t[1], t[2], t[3], t[4], t[5]];
    for (j, &limb) in y.iter().enumerate() {
        t[j] = window[0].add(band[0].times(limb));
        for row in indices(1..BAND) {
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
