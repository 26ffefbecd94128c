//! The fields on AVX2: four lanes of 32 × 32-bit multiplications.
//!
//! With 29-bit limbs a column of the product and its reduction fits in 64 bits, so nothing is
//! carried until the end. Sixteen registers cannot hold an operand, so the work goes in bands of
//! six rows, which keep six factors and six columns in registers.
//!
//! In Montgomery's reduction each limb of m waits for the one before, and the multipliers idle. So
//! most of the division by R is done by folding: with W for the weight of a band, the lowest band x
//! is replaced by x·(1/W modulo p). That is as many products, and none waits.

#![expect(unsafe_code, reason = "vector intrinsics")]

mod single;

use std::arch::x86_64::*;
use std::hint::black_box;

use super::element::Element;
use super::field::Lanes;
use super::kernel::{Column, Kernel, Radix, Vector, indices, plain_factors, to_limbs, unroll};
use super::limb::Limb;
use super::portable;
use super::x86::x86_vector;
use crate::crypto::params::{Integer, ModP, P256Prime, SakkePrime};

const LIMBS: usize = 36;
const P256_LIMBS: usize = 10;
const HALF: usize = LIMBS / 2;
const BAND: usize = 6;
const ENTRIES: usize = 128;

/// A fold adds up to W·p, which the two bands that are left bring down to nothing.
const FOLDS: usize = LIMBS / BAND - 2;

pub(super) type Avx2 = Element<Ymm, LIMBS>;

x86_vector! {
    Ymm(__m256i): 4 lanes, "avx2",
    _mm256_add_epi64, _mm256_sub_epi64, _mm256_and_si256, _mm256_xor_si256, _mm256_srlv_epi64
}

/// 1/W modulo p.
const OVER_BAND: [u64; LIMBS] = {
    let (mut value, mut i) = (ModP::new(&Integer::ONE), 0);
    while i < BAND * Ymm::BITS {
        (value, i) = (value.div_by_2(), i + 1);
    }
    to_limbs(&value.retrieve(), Ymm::BITS)
};

// The fullest column: the product's terms, the folds', the other bands', and a carry for each band.
const _: () = {
    let (mask, mut i) = (Ymm::MASK as u128, 0);
    let sum =
        mask * mask * (2 * LIMBS - FOLDS * BAND) as u128 + ((LIMBS as u128) << 64 >> Ymm::BITS);
    while i < LIMBS {
        // The folds meet a column with that many limbs in a row, at most.
        let (mut folds, mut j) = (0, i);
        while j < LIMBS && j < i + FOLDS * BAND {
            (folds, j) = (folds + mask * OVER_BAND[j] as u128, j + 1);
        }
        assert!(sum + folds < 1 << 64);
        i += 1;
    }
};

static PRIME: [Ymm; LIMBS] = in_all_lanes(<Ymm as Kernel<LIMBS>>::PRIME);
static FOLD: [Ymm; LIMBS] = in_all_lanes(OVER_BAND);

const fn in_all_lanes(limbs: [u64; LIMBS]) -> [Ymm; LIMBS] {
    let (mut lanes, mut i) = ([[0; 4]; LIMBS], 0);
    while i < LIMBS {
        lanes[i] = [limbs[i]; 4];
        i += 1;
    }
    // SAFETY: the sizes are equal, and any bits are valid for a register.
    unsafe { std::mem::transmute::<[[u64; 4]; LIMBS], [Ymm; LIMBS]>(lanes) }
}

impl Radix for Ymm {
    const BITS: usize = 29;
    const SHARED_ENTRIES: usize = ENTRIES;

    type P256 = Element<Ymm, P256_LIMBS>;
    type Column = Column<ENTRIES>;

    /// A byte shuffle for each four words, which yields zero in lanes that want none of them.
    type Selector = [Ymm; ENTRIES / 4];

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

impl Kernel<LIMBS> for Ymm {
    type Modulus = SakkePrime;
    type Single = Element<Limb<Ymm>, { portable::LIMBS }>;
    type Factor = [Ymm; LIMBS];

    #[inline(always)]
    fn mul(a: &[Ymm; LIMBS], b: &[Ymm; LIMBS]) -> [Ymm; LIMBS] {
        let mut t = zeros();
        multiply(&mut t, a, b);
        reduce(&mut t)
    }

    #[inline(always)]
    fn factor(a: &[Ymm; LIMBS]) -> [Ymm; LIMBS] {
        *a
    }

    /// One reduction serves all terms. A column has room for one product, so the others carry once.
    #[inline(always)]
    fn dot<const TERMS: usize>(terms: [(&[Ymm; LIMBS], &[Ymm; LIMBS]); TERMS]) -> [Ymm; LIMBS] {
        if TERMS == 1 {
            return Avx2::product(terms[0].0, terms[0].1).0;
        }
        let mut sum: [Ymm; 2 * LIMBS] = zeros();
        for (a, b) in terms {
            let (mut t, mut carry) = (zeros(), Ymm::splat(0));
            multiply(&mut t, a, b);
            for k in indices(0..2 * LIMBS) {
                sum[k] = sum[k].add(t[k].and(Ymm::splat(Ymm::MASK))).add(carry);
                carry = t[k].shr(Ymm::BITS);
            }
        }
        reduce(&mut sum)
    }
}

impl Kernel<P256_LIMBS> for Ymm {
    type Modulus = P256Prime;
    type Single = <u64 as Radix>::P256;

    plain_factors!(P256_LIMBS);

    /// The lowest limb of this prime is all ones, so m is the lowest limb of the sum.
    #[inline(always)]
    fn mul(a: &[Ymm; P256_LIMBS], b: &[Ymm; P256_LIMBS]) -> [Ymm; P256_LIMBS] {
        let prime = &<Ymm as Kernel<P256_LIMBS>>::PRIME;
        let mut t = [Ymm::splat(0); P256_LIMBS];
        for &a in a {
            let lowest = t[0].add(a.times(b[0]));
            let m = lowest.and(Ymm::splat(Ymm::MASK));
            t[1] = t[1].add(lowest.shr(Ymm::BITS)).add(m);
            unroll!(for j in 0..9 {
                let multiple = m.times(Ymm::splat(prime[j + 1]));
                t[j] = t[j + 1].add(a.times(b[j + 1])).add(multiple);
            });
            t[P256_LIMBS - 1] = Ymm::splat(0);
        }
        Ymm::carry(|i| t[i])
    }
}

/// A visible zero would become a call to `memset`, which is slower than the stores.
#[inline(always)]
fn zeros<const COUNT: usize>() -> [Ymm; COUNT] {
    [black_box(Ymm::splat(0)); COUNT]
}

/// Turns the zeros `t` into the columns of ab, by one level of Karatsuba. They may wrap on the way,
/// as they are right modulo 2^64.
#[inline(always)]
fn multiply(t: &mut [Ymm; 2 * LIMBS], a: &[Ymm; LIMBS], b: &[Ymm; LIMBS]) {
    let a_sum: [Ymm; HALF] = Ymm::array(|i| a[i].add(a[HALF + i]));
    let b_sum: [Ymm; HALF] = Ymm::array(|i| b[i].add(b[HALF + i]));
    let mut middle: [Ymm; LIMBS] = zeros();
    half_product(&mut t[..LIMBS], &a[..HALF], &b[..HALF]);
    half_product(&mut t[LIMBS..], &a[HALF..], &b[HALF..]);
    half_product(&mut middle, &a_sum, &b_sum);
    for i in indices(0..HALF) {
        let overlap = t[HALF + i].sub(t[LIMBS + i]);
        t[HALF + i] = middle[i].sub(t[i]).add(overlap);
        t[LIMBS + i] = middle[HALF + i].sub(t[LIMBS + HALF + i]).sub(overlap);
    }
}

#[inline(always)]
fn half_product(t: &mut [Ymm], a: &[Ymm], b: &[Ymm]) {
    for (i, band) in a.as_chunks().0.iter().enumerate() {
        add_band(&mut t[i * BAND..], band, b);
    }
}

/// The columns `t` divided by R modulo p.
#[inline(always)]
fn reduce(t: &mut [Ymm; 2 * LIMBS]) -> [Ymm; LIMBS] {
    for at in indices(0..FOLDS).map(|band| band * BAND) {
        let mut carry = Ymm::splat(0);
        let lowest = Ymm::array(
            #[inline(always)]
            |i| {
                let column = t[at + i].add(carry);
                carry = column.shr(Ymm::BITS);
                column.and(Ymm::splat(Ymm::MASK))
            },
        );
        t[at + BAND] = t[at + BAND].add(carry);
        add_band(&mut t[at + BAND..], &lowest, &FOLD);
    }
    for at in indices(FOLDS..LIMBS / BAND).map(|band| band * BAND) {
        let m = clear_band(&mut t[at..]);
        add_band(&mut t[at + BAND..], &m, &PRIME[BAND..]);
    }
    Ymm::carry(|i| t[LIMBS + i])
}

/// Finds the limbs of m that clear the first columns of `t`, and adds them times the first of p.
#[inline(always)]
fn clear_band(t: &mut [Ymm]) -> [Ymm; BAND] {
    let minus_inverse = Ymm::splat(<Ymm as Kernel<LIMBS>>::MINUS_INVERSE);
    let mask = Ymm::splat(Ymm::MASK);
    // Each limb depends on the one before, so the columns stay in registers meanwhile.
    let mut window: [Ymm; BAND] = Ymm::array(|i| t[i]);
    let m = Ymm::array(
        #[inline(always)]
        |row| {
            let m = window[0].times(minus_inverse).and(mask);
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
    #[inline(always)]
    fn shl(self, bits: usize) -> Self {
        // SAFETY: the CPU has AVX2.
        Self(unsafe { _mm256_sllv_epi64(self.0, Self::splat(bits as u64).0) })
    }

    /// The product of the low 32 bits.
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        // SAFETY: the CPU has AVX2.
        Self(unsafe { _mm256_mul_epu32(self.0, other.0) })
    }
}
