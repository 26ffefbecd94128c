//! A [`Field`] made from any [`Kernel`].

use std::array;

use crypto_bigint::{CtLt, CtSelect};
use zeroize::DefaultIsZeroes;

use super::field::{Field, Lanes, Mask, SLICED_ENTRIES, one_by_one};
use super::kernel::{Kernel, from_limbs, to_limbs};
use crate::crypto::params::{Integer, Modulus};

/// The elements x of all lanes, held as numbers congruent to xR. Vector i holds their limbs i.
#[derive(Clone, Copy)]
pub(in crate::crypto) struct Element<K, const N: usize>(pub(super) [K; N]);

/// The element whose limb `$i` is `$limb`, computed with the instructions of `K`.
macro_rules! limbwise {
    (|$i:ident| $limb:expr) => {
        vectorized!(Self(K::array(
            #[inline(always)]
            |$i| $limb
        )))
    };
}

/// Compiles `$body` for the instructions of `K`.
macro_rules! vectorized {
    ($body:expr) => {
        K::vectorized(
            #[inline(always)]
            || $body,
        )
    };
}

impl<K: Kernel<N>, const N: usize> Element<K, N> {
    /// Tables put two short limbs in a word, which halves what a lookup reads.
    const LIMBS_PER_WORD: usize = 64 / K::BITS;

    const WORDS: usize = N / Self::LIMBS_PER_WORD;

    /// 2^`shift`·p, each limb lending to the one below, so that subtracting a limb cannot borrow.
    const fn multiple_of_p(shift: usize) -> [u64; N] {
        let mut limbs = [0; N];
        let mut i = 0;
        while i < N {
            limbs[i] = (K::PRIME[i] << shift) & K::MASK;
            if i > 0 {
                limbs[i] += K::PRIME[i - 1] >> (K::BITS - shift);
                limbs[i] = limbs[i].wrapping_sub(1);
                limbs[i - 1] = limbs[i - 1].wrapping_add(1 << K::BITS);
            }
            i += 1;
        }
        limbs
    }

    pub(super) fn product(a: &[K; N], b: &[K; N]) -> Self {
        vectorized!(Self(K::mul(a, b)))
    }

    fn sub_from_raised(&self, other: &Self, multiple_of_p: &[u64; N]) -> Self {
        vectorized!(Self(K::carry(|i| {
            self.0[i].add(K::splat(multiple_of_p[i])).sub(other.0[i])
        })))
    }

    fn from_constant(limbs: &[u64; N]) -> Self {
        limbwise!(|i| K::splat(limbs[i]))
    }

    /// Out of Montgomery form: the limbs of x or, if x is very small, perhaps of x + p.
    fn divide_by_r(&self) -> Self {
        self.mul(&Self::from_constant(
            &const { to_limbs(&Integer::ONE, K::BITS) },
        ))
    }

    /// Word `word` of one lane, as tables hold it.
    fn pack(&self, word: usize, lane: usize) -> u64 {
        let limbs = &self.0[word * Self::LIMBS_PER_WORD..][..Self::LIMBS_PER_WORD];
        let high_first = limbs.iter().rev();
        high_first.fold(0, |packed, limb| packed << K::BITS | limb.lane(lane))
    }

    #[inline(always)]
    fn unpack(word: impl Fn(usize) -> K) -> Self {
        let mut packed = K::splat(0);
        Self(K::array(
            #[inline(always)]
            |i| {
                let starts_word = i % Self::LIMBS_PER_WORD == 0;
                packed = if starts_word {
                    word(i / Self::LIMBS_PER_WORD)
                } else {
                    packed.shr(K::BITS)
                };
                packed.and(K::splat(K::MASK))
            },
        ))
    }
}

impl<K: Kernel<N>, const N: usize> Field for Element<K, N> {
    const LANES: usize = K::LANES;

    const SHARED_ENTRIES: usize = K::SHARED_ENTRIES;

    type Single = K::Single;

    type P256 = K::P256;

    type Factor = K::Factor;

    type SharedRow = Box<[K::Column]>;

    type SlicedRow = Box<[[K; SLICED_ENTRIES]]>;

    fn one() -> Self {
        Self::from_constant(&K::R)
    }

    fn from_integers(integer: impl Fn(usize) -> Integer) -> Self {
        let mut limbs: Lanes<[u64; N]> = [[0; N]; _];
        for (lane, limbs) in limbs.iter_mut().enumerate().take(K::LANES) {
            *limbs = to_limbs(&integer(lane), K::BITS);
        }
        let plain = Self(array::from_fn(|i| {
            K::from_lanes(&array::from_fn(|lane| limbs[lane][i]))
        }));
        plain.mul(&Self::from_constant(&K::R_SQUARED))
    }

    fn to_integers(&self) -> Lanes<Integer> {
        let plain = self.divide_by_r();
        let mut integers: Lanes<Integer> = Default::default();
        for (lane, integer) in integers.iter_mut().enumerate().take(K::LANES) {
            let value = from_limbs(&plain.0.each_ref().map(|limb| limb.lane(lane)), K::BITS);
            let less = value.wrapping_sub(&K::Modulus::PRIME);
            *integer = less.ct_select(&value, value.ct_lt(&K::Modulus::PRIME));
        }
        integers
    }

    fn invert_integer(integer: &Integer) -> Integer {
        K::Modulus::invert(integer)
    }

    fn add(&self, other: &Self) -> Self {
        vectorized!(Self(K::carry(|i| self.0[i].add(other.0[i]))))
    }

    fn sub(&self, other: &Self) -> Self {
        self.sub_from_raised(other, &const { Self::multiple_of_p(3) })
    }

    fn sub_large(&self, other: &Self) -> Self {
        self.sub_from_raised(other, &const { Self::multiple_of_p(5) })
    }

    fn mul(&self, other: &Self) -> Self {
        Self::product(&self.0, &other.0)
    }

    fn square(&self) -> Self {
        vectorized!(Self(K::square(&self.0)))
    }

    #[inline]
    fn products<const COUNT: usize>(pairs: [(&Self, &Self); COUNT]) -> [Self; COUNT] {
        const { assert!(COUNT <= 4) };
        if const { COUNT < K::AT_ONCE_FROM } {
            return one_by_one(pairs);
        }
        let pairs = pairs.map(|(a, b)| (&a.0, &b.0));
        vectorized!(K::products(pairs).map(Self))
    }

    fn factor(&self) -> K::Factor {
        vectorized!(K::factor(&self.0))
    }

    fn dot<const TERMS: usize>(terms: [(&K::Factor, &Self); TERMS]) -> Self {
        let terms = terms.map(|(factor, other)| (factor, &other.0));
        vectorized!(Self(K::dot(terms)))
    }

    fn is_zero(&self) -> Mask {
        let plain = self.divide_by_r();
        Mask::from_bits(|lane| {
            let differs = |from: [u64; N]| {
                let limbs = plain.0.iter().zip(from);
                let bits = limbs.fold(0, |bits, (limb, other)| {
                    bits | (limb.lane(lane % K::LANES) ^ other)
                });
                bits.wrapping_neg() >> 63
            };
            (differs([0; N]) & differs(K::PRIME)) ^ 1
        })
    }

    fn select(&self, other: &Self, mask: &Mask) -> Self {
        let mask = K::from_lanes(&mask.0);
        limbwise!(|i| self.0[i].xor(self.0[i].xor(other.0[i]).and(mask)))
    }

    fn shuffle(&self, source: impl Fn(usize) -> usize) -> Self {
        let sources: Lanes<usize> = array::from_fn(|lane| source(lane % K::LANES) % K::LANES);
        Self(
            self.0
                .each_ref()
                .map(|limb| K::from_lanes(&sources.map(|source| limb.lane(source)))),
        )
    }

    fn broadcast(&self, lane: usize) -> Self {
        limbwise!(|i| K::splat(self.0[i].lane(lane)))
    }

    fn shared_row(entries: &[Self], lane: usize) -> Self::SharedRow {
        let column = |word| K::column(|entry| entries[entry].pack(word, lane));
        (0..Self::WORDS).map(column).collect()
    }

    fn sliced_row(entries: &[Self]) -> Self::SlicedRow {
        let packed = |entry: &Self, word| {
            K::from_lanes(&array::from_fn(|lane| entry.pack(word, lane % K::LANES)))
        };
        let column = |word| array::from_fn(|entry| packed(&entries[entry], word));
        (0..Self::WORDS).map(column).collect()
    }

    fn lookup_shared(row: &Self::SharedRow, index: &Lanes<u64>) -> Self {
        vectorized!({
            let selector = K::selector(index);
            Self::unpack(
                #[inline(always)]
                |word| K::pick(&row[word], &selector),
            )
        })
    }

    fn lookup_sliced(row: &Self::SlicedRow, index: &Lanes<u64>) -> Self {
        vectorized!({
            let masks: [K; SLICED_ENTRIES] = K::from_lanes(index).one_hot();
            Self::unpack(
                #[inline(always)]
                |word| K::blend(&row[word], &masks),
            )
        })
    }
}

impl<K: Kernel<N>, const N: usize> Default for Element<K, N> {
    fn default() -> Self {
        Self([K::splat(0); N])
    }
}

impl<K: Kernel<N>, const N: usize> DefaultIsZeroes for Element<K, N> {}
