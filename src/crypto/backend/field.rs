//! What the mathematics asks of a back end.

use std::hint::black_box;
use std::{array, ptr};

use zeroize::{DefaultIsZeroes, Zeroize, Zeroizing};

use crate::crypto::params::Integer;

/// The most lanes that a back end has.
pub(in crate::crypto) const MAX_LANES: usize = 8;

/// Entries in a [`Field::SlicedRow`].
pub(in crate::crypto) const SLICED_ENTRIES: usize = 16;

/// One value for each lane. A narrower back end ignores the rest.
pub(in crate::crypto) type Lanes<T> = [T; MAX_LANES];

/// [`Self::LANES`] elements of the field, worked on together in constant time.
///
/// Values are not kept below p, which saves a comparison in every operation. In return formulas
/// must keep to these bounds; a test runs them all on a field that tracks the worst case.
///
/// | Operation | Needs | Gives |
/// |---|---|---|
/// | `a.add(b)` | | a + b |
/// | `a.sub(b)` | b ≤ 8p | at most a + 8p |
/// | `a.sub_large(b)` | b ≤ 32p | at most a + 32p |
/// | `a.mul(b)` | a, b ≤ 8192p | at most p + ab/8192p, rounded up to a multiple of p |
/// | `dot` of n terms | the same | at most (3n + 1)p + Σ ab/8192p |
pub(in crate::crypto) trait Field:
    DefaultIsZeroes + Send + Sync + 'static
{
    /// A power of two, at most [`MAX_LANES`].
    const LANES: usize;

    /// Entries in a [`Self::SharedRow`]: a power of two.
    const SHARED_ENTRIES: usize;

    /// The fastest field of one lane on the same CPU, for work that cannot fill more.
    type Single: Field;

    /// The field of ECCSI's curve, in the same lanes.
    type P256: Field;

    /// A value made ready for [`Self::dot`]. That pays from its second product on.
    type Factor;

    /// A row of public values in which every lane looks up its own index.
    type SharedRow: Send + Sync;

    /// A row of public values for each lane.
    type SlicedRow: Send + Sync;

    fn one() -> Self;

    /// Lane i takes `integer(i)`.
    fn from_integers(integer: impl Fn(usize) -> Integer) -> Self;

    /// Each lane's value, below p.
    fn to_integers(&self) -> Lanes<Integer>;

    /// The inverse of a number below p, or zero for zero.
    fn invert_integer(integer: &Integer) -> Integer;

    fn add(&self, other: &Self) -> Self;

    fn sub(&self, other: &Self) -> Self;

    fn sub_large(&self, other: &Self) -> Self;

    fn mul(&self, other: &Self) -> Self;

    fn square(&self) -> Self;

    fn factor(&self) -> Self::Factor;

    /// The sum of the products.
    fn dot<const TERMS: usize>(terms: [(&Self::Factor, &Self); TERMS]) -> Self;

    fn is_zero(&self) -> Mask;

    /// `other` in the lanes of `mask`, `self` in the rest.
    fn select(&self, other: &Self, mask: &Mask) -> Self;

    /// Lane i takes the value of lane `source(i)`, which is public.
    fn shuffle(&self, source: impl Fn(usize) -> usize) -> Self;

    /// The value of `lane`, which is public, in all lanes.
    fn broadcast(&self, lane: usize) -> Self;

    /// The row made of one `lane` of [`Self::SHARED_ENTRIES`] values.
    fn shared_row(entries: &[Self], lane: usize) -> Self::SharedRow;

    /// The row of [`SLICED_ENTRIES`] values.
    fn sliced_row(entries: &[Self]) -> Self::SlicedRow;

    /// Reads the whole row, whatever the indices are.
    fn lookup_shared(row: &Self::SharedRow, index: &Lanes<u64>) -> Self;

    /// Reads the whole row, whatever the indices are.
    fn lookup_sliced(row: &Self::SlicedRow, index: &Lanes<u64>) -> Self;

    fn zero() -> Self {
        Self::default()
    }

    /// `integer` in every lane.
    fn splat(integer: &Integer) -> Self {
        Self::from_integers(|_| *integer)
    }

    /// One of `items` in each lane. Spare lanes repeat the last, so that they compute no nonsense.
    fn gather<T>(items: &[T], integer: impl Fn(&T) -> Integer) -> Self {
        Self::from_integers(|lane| integer(&items[lane.min(items.len() - 1)]))
    }

    /// The values of all lanes of all `vectors`, in order.
    fn scatter(vectors: impl Iterator<Item = Self>) -> impl Iterator<Item = Integer> {
        vectors.flat_map(|vector| vector.to_integers().into_iter().take(Self::LANES))
    }

    /// The product of each pair, of which there are at most four. A field of one lane makes them at
    /// once if the CPU has lanes to spare, so a formula should give it as many as it can.
    fn products<const COUNT: usize>(pairs: [(&Self, &Self); COUNT]) -> [Self; COUNT] {
        one_by_one(pairs)
    }

    fn times(&self, factor: &Self::Factor) -> Self {
        Self::dot([(factor, self)])
    }

    fn double(&self) -> Self {
        self.add(self)
    }

    fn neg(&self) -> Self {
        Self::zero().sub(self)
    }

    /// Inverts all lanes of all `values` at the price of one inversion (Montgomery's trick).
    ///
    /// Zeros stay zero and spoil nothing else: a batch may hold a hostile message.
    fn invert_all(values: &mut [Self]) {
        let zeros = Zeroizing::new(values.iter().map(Self::is_zero).collect::<Vec<_>>());
        let mut prefixes = Zeroizing::new(Vec::with_capacity(values.len()));
        let mut product = Self::one();
        for (value, zero) in values.iter_mut().zip(&*zeros) {
            *value = value.select(&Self::one(), zero);
            prefixes.push(product);
            product = product.mul(value);
        }
        let mut inverse = invert_lanes(&product);
        for ((value, prefix), zero) in values.iter_mut().zip(prefixes.iter()).zip(&*zeros).rev() {
            let own = inverse.mul(prefix);
            inverse = inverse.mul(value);
            *value = own.select(&Self::zero(), zero);
        }
    }
}

/// The same trick across the lanes of one value, none of them zero.
fn invert_lanes<F: Field>(value: &F) -> F {
    let (mut all, mut others) = (*value, F::one());
    for round in 0..F::LANES.ilog2() {
        let partner = all.shuffle(|lane| lane ^ (1 << round));
        others = others.mul(&partner);
        all = all.mul(&partner);
    }
    F::splat(&F::invert_integer(&all.to_integers()[0])).mul(&others)
}

/// [`Field::products`] without help.
#[inline(always)]
pub(super) fn one_by_one<F: Field, const COUNT: usize>(pairs: [(&F, &F); COUNT]) -> [F; COUNT] {
    array::from_fn(
        #[inline(always)]
        |i| match pairs[i] {
            (a, b) if ptr::eq(a, b) => a.square(),
            (a, b) => a.mul(b),
        },
    )
}

/// A secret choice of lanes: all ones or all zeros in each.
pub(in crate::crypto) struct Mask(pub(super) Lanes<u64>);

impl Zeroize for Mask {
    fn zeroize(&mut self) {
        self.0.zeroize();
    }
}

impl Mask {
    /// The lanes for which `bit` gives 1 and not 0.
    pub(in crate::crypto) fn from_bits(bit: impl Fn(usize) -> u64) -> Self {
        // Hidden from the optimiser, which would turn masks back into branches.
        Self(black_box(array::from_fn(|lane| bit(lane).wrapping_neg())))
    }

    pub(in crate::crypto) fn only(lane: usize) -> Self {
        Self::from_bits(|other| u64::from(other == lane))
    }
}
