//! What a back end supplies: a vector, and a multiplication on `N` limbs of it.

use std::hint::black_box;
use std::ops::Range;

use crypto_bigint::NonZero;

use crate::crypto::params::{Integer, Modulus};
use crate::crypto::window::{bits, words};

use super::field::{Field, Lanes};

/// A loop that is unrolled in every profile. Left rolled, columns live in memory and not in
/// registers, and a debug build takes ten times as long.
macro_rules! unroll {
    (for $i:ident in 0..$count:tt $body:block) => {
        $crate::crypto::backend::kernel::each::<$count>(
            #[inline(always)]
            |$i| $body,
        )
    };
}

#[inline(always)]
pub(super) fn each<const COUNT: usize>(mut body: impl FnMut(usize)) {
    const { assert!(COUNT <= 36) };
    macro_rules! steps {
        ($($i:literal)*) => {$(
            if const { COUNT > $i } {
                body($i);
            }
        )*};
    }
    steps!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17);
    steps!(18 19 20 21 22 23 24 25 26 27 28 29 30 31 32 33 34 35);
}

/// `range`, for a hot loop. A debug build would borrow the methods of `Range<usize>` from a
/// dependency, where they are not optimised, and spend most of its time in them.
#[inline(always)]
pub(super) fn indices(range: Range<usize>) -> impl Iterator<Item = usize> {
    struct Indices(Range<usize>);

    impl Iterator for Indices {
        type Item = usize;

        #[inline(always)]
        fn next(&mut self) -> Option<usize> {
            let index = self.0.start;
            if index >= self.0.end {
                return None;
            }
            self.0.start += 1;
            Some(index)
        }
    }

    Indices(range)
}

/// 64-bit lanes with wrapping arithmetic.
pub(in crate::crypto) trait Vector: Copy + Send + Sync + 'static {
    const LANES: usize;

    /// Calls `body` in a function that is compiled for this vector's instructions. Whatever is
    /// inlined into it gets them too, which is why all that it calls is `#[inline(always)]`.
    fn vectorized<R>(body: impl FnOnce() -> R) -> R;

    fn from_lanes(lanes: &Lanes<u64>) -> Self;

    fn lane(&self, index: usize) -> u64;

    fn add(self, other: Self) -> Self;

    fn sub(self, other: Self) -> Self;

    fn and(self, other: Self) -> Self;

    fn xor(self, other: Self) -> Self;

    fn shr(self, bits: usize) -> Self;

    #[inline(always)]
    fn splat(value: u64) -> Self {
        Self::from_lanes(&[value; _])
    }

    /// Like `array::from_fn` but sure to be inlined and unrolled. A loop would
    /// clear a temporary, fill it and copy it, which costs a sixth of the time on AVX2.
    #[inline(always)]
    fn array<const COUNT: usize>(mut item: impl FnMut(usize) -> Self) -> [Self; COUNT] {
        let mut items = [Self::splat(0); COUNT];
        unroll!(for i in 0..COUNT {
            items[i] = item(i)
        });
        items
    }

    /// Mask i is all ones in the lanes that hold i, which are below 2^63, and zero elsewhere.
    #[inline(always)]
    fn one_hot<const COUNT: usize>(self) -> [Self; COUNT] {
        let mut masks = [self; COUNT];
        for (i, mask) in masks.iter_mut().enumerate() {
            let is_equal = self.xor(Self::splat(i as u64)).sub(Self::splat(1)).shr(63);
            *mask = Self::splat(0).sub(is_equal);
        }
        // Hidden from the optimiser, which would turn masks back into branches.
        black_box(masks)
    }

    /// In each lane, the one of `values` whose mask is set there.
    #[inline(always)]
    fn blend<const COUNT: usize>(values: &[Self; COUNT], masks: &[Self; COUNT]) -> Self {
        let mut chosen = Self::splat(0);
        for i in indices(0..COUNT) {
            chosen = chosen.xor(values[i].and(masks[i]));
        }
        chosen
    }
}

/// One word of each entry of a shared row, aligned for vector loads.
#[repr(align(64))]
pub(in crate::crypto) struct Column<const ENTRIES: usize>(pub(super) [u64; ENTRIES]);

/// How a vector holds the limbs of a number, and finds them in tables.
pub(in crate::crypto) trait Radix: Vector {
    /// Bits in a limb. The rest of its lane is room for carries.
    const BITS: usize;

    const MASK: u64 = (1 << Self::BITS) - 1;

    /// See [`Field::SHARED_ENTRIES`].
    const SHARED_ENTRIES: usize;

    /// See [`Field::P256`].
    type P256: Field;

    /// A [`Column`] of [`Self::SHARED_ENTRIES`] words.
    type Column: Send + Sync;

    /// What [`Self::pick`] needs to know of the lanes' indices.
    type Selector;

    /// `word(entry)` for each entry, in the order that suits [`Self::pick`].
    fn column(word: impl Fn(usize) -> u64) -> Self::Column;

    fn selector(index: &Lanes<u64>) -> Self::Selector;

    /// Each lane's word of `column`, chosen in registers and not by address.
    fn pick(column: &Self::Column, selector: &Self::Selector) -> Self;

    /// The number Σ `column(i)`·2^(i·BITS) modulo R, with every limb cut to size.
    #[inline(always)]
    fn carry<const N: usize>(column: impl Fn(usize) -> Self) -> [Self; N] {
        let mut carry = Self::splat(0);
        Self::array(
            #[inline(always)]
            |i| {
                let sum = column(i).add(carry);
                carry = sum.shr(Self::BITS);
                sum.and(Self::splat(Self::MASK))
            },
        )
    }
}

/// The two factors of each of some products.
pub(in crate::crypto) type Pairs<'a, K, const N: usize, const COUNT: usize> =
    [(&'a [K; N], &'a [K; N]); COUNT];

/// Montgomery arithmetic on `N` limbs, least significant first, with R = 2^(N·BITS).
pub(in crate::crypto) trait Kernel<const N: usize>: Radix {
    type Modulus: Modulus;

    /// See [`Field::Single`].
    type Single: Field;

    /// See [`Field::Factor`].
    type Factor;

    const PRIME: [u64; N] = to_limbs(&Self::Modulus::PRIME, Self::BITS);

    /// -1/p modulo 2^BITS.
    const MINUS_INVERSE: u64 = inverse(Self::PRIME[0]).wrapping_neg() & Self::MASK;

    /// R modulo p.
    const R: [u64; N] = to_limbs(&power_of_two::<Self::Modulus>(N * Self::BITS), Self::BITS);

    /// R² modulo p.
    const R_SQUARED: [u64; N] = to_limbs(
        &power_of_two::<Self::Modulus>(2 * N * Self::BITS),
        Self::BITS,
    );

    /// From so many products on, [`Self::products`] is faster than one after the other.
    const AT_ONCE_FROM: usize = usize::MAX;

    /// ab/R modulo p, within the bound of [`Field::mul`]. Limbs in and out are below 2^BITS.
    fn mul(a: &[Self; N], b: &[Self; N]) -> [Self; N];

    #[inline(always)]
    fn square(a: &[Self; N]) -> [Self; N] {
        Self::mul(a, a)
    }

    /// At most four products.
    #[inline(always)]
    fn products<const COUNT: usize>(pairs: Pairs<Self, N, COUNT>) -> [[Self; N]; COUNT] {
        pairs.map(|(a, b)| Self::mul(a, b))
    }

    fn factor(a: &[Self; N]) -> Self::Factor;

    /// Σ ab/R modulo p, within the bound of [`Field::dot`].
    fn dot<const TERMS: usize>(terms: [(&Self::Factor, &[Self; N]); TERMS]) -> [Self; N];
}

/// The items of a [`Kernel`] that gains nothing from knowing a factor ahead of time.
macro_rules! plain_factors {
    ($limbs:expr) => {
        type Factor = [Self; $limbs];

        #[inline(always)]
        fn factor(a: &Self::Factor) -> Self::Factor {
            *a
        }

        #[inline(always)]
        fn dot<const TERMS: usize>(terms: [(&Self::Factor, &Self::Factor); TERMS]) -> Self::Factor {
            let product = |(a, b)| Element::product(a, b);
            let sum = terms[1..].iter().fold(product(terms[0]), |sum, &term| {
                $crate::crypto::backend::Field::add(&sum, &product(term))
            });
            sum.0
        }
    };
}

/// The items of a one-lane [`Radix`], which picks a word by masking every one.
macro_rules! scanned_columns {
    () => {
        const SHARED_ENTRIES: usize = 64;

        type Column = $crate::crypto::backend::kernel::Column<64>;
        type Selector = [u64; 64];

        fn column(word: impl Fn(usize) -> u64) -> Self::Column {
            $crate::crypto::backend::kernel::Column(std::array::from_fn(word))
        }

        #[inline(always)]
        fn selector(index: &Lanes<u64>) -> Self::Selector {
            index[0].one_hot()
        }

        #[inline(always)]
        fn pick(column: &Self::Column, masks: &Self::Selector) -> Self {
            Self::splat(u64::blend(&column.0, masks))
        }
    };
}

#[cfg(any(test, target_arch = "x86_64"))]
pub(super) use unroll;
pub(super) use {plain_factors, scanned_columns};

#[inline]
pub(super) const fn to_limbs<const N: usize>(integer: &Integer, width: usize) -> [u64; N] {
    let words: [u64; 16] = words(integer.to_be_bytes().as_slice());
    let mut limbs = [0; N];
    let mut i = 0;
    while i < N {
        limbs[i] = bits(&words, i * width, width);
        i += 1;
    }
    limbs
}

/// The inverse of [`to_limbs`].
#[inline]
pub(super) fn from_limbs<const N: usize>(limbs: &[u64; N], width: usize) -> Integer {
    let mut words = [0u64; 18];
    for (i, &limb) in limbs.iter().enumerate() {
        let (word, shifted) = (i * width / 64, u128::from(limb) << (i * width % 64));
        words[word] |= shifted as u64;
        words[word + 1] |= (shifted >> 64) as u64;
    }
    Integer::from_le_slice(&words.map(u64::to_le_bytes).as_flattened()[..128])
}

/// 2^`exponent` modulo p.
const fn power_of_two<M: Modulus>(exponent: usize) -> Integer {
    let prime = NonZero::<Integer>::new_unwrap(M::PRIME);
    let (mut power, mut left) = (Integer::ONE, exponent as u32);
    while left > 0 {
        let step = if left < 1000 { left } else { 1000 };
        let wide = (
            power.shl_vartime(step),
            power.shr_vartime(Integer::BITS - step),
        );
        (power, left) = (Integer::rem_wide_vartime(wide, &prime), left - step);
    }
    power
}

/// 1/`odd` modulo 2^64 by Newton's iteration, which doubles the right bits each round.
const fn inverse(odd: u64) -> u64 {
    let mut inverse = odd;
    while odd.wrapping_mul(inverse) != 1 {
        inverse = inverse.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(inverse)));
    }
    inverse
}
