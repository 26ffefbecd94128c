//! A [`Field`] that computes bounds instead of values.
//!
//! Formulas do not branch on values, so one run on this field shows that they keep to the trait's
//! bounds for every input.

use zeroize::DefaultIsZeroes;

use super::field::{Field, Lanes, Mask};
use crate::crypto::params::Integer;

/// A value that is at most this many times p.
#[derive(Clone, Copy, Default)]
pub(in crate::crypto) struct Bound<const LANES: usize>(u32);

impl<const LANES: usize> DefaultIsZeroes for Bound<LANES> {}

impl<const LANES: usize> Field for Bound<LANES> {
    const LANES: usize = LANES;

    const SHARED_ENTRIES: usize = 64;

    type Single = Bound<1>;

    type P256 = Self;

    type Factor = Self;

    type SharedRow = Self;

    type SlicedRow = Self;

    fn one() -> Self {
        Self(1)
    }

    fn from_integers(_: impl Fn(usize) -> Integer) -> Self {
        Self(2)
    }

    fn to_integers(&self) -> Lanes<Integer> {
        assert!(self.mul(&Self::one()).0 <= 2);
        [Integer::ONE; _]
    }

    fn invert_integer(integer: &Integer) -> Integer {
        *integer
    }

    fn add(&self, other: &Self) -> Self {
        Self(self.0 + other.0)
    }

    fn sub(&self, other: &Self) -> Self {
        assert!(other.0 <= 8, "subtracting up to {}p", other.0);
        Self(self.0 + 8)
    }

    fn sub_large(&self, other: &Self) -> Self {
        assert!(other.0 <= 32, "subtracting up to {}p", other.0);
        Self(self.0 + 32)
    }

    fn mul(&self, other: &Self) -> Self {
        assert!(
            self.0.max(other.0) <= 8192,
            "{}p times {}p",
            self.0,
            other.0
        );
        Self(1 + (self.0 * other.0).div_ceil(8192))
    }

    fn square(&self) -> Self {
        self.mul(self)
    }

    fn factor(&self) -> Self {
        *self
    }

    fn dot<const TERMS: usize>(terms: [(&Self, &Self); TERMS]) -> Self {
        Self(1 + terms.iter().map(|(a, b)| 2 + a.mul(b).0).sum::<u32>())
    }

    fn is_zero(&self) -> Mask {
        self.to_integers();
        Mask::only(0)
    }

    fn select(&self, other: &Self, _: &Mask) -> Self {
        Self(self.0.max(other.0))
    }

    fn shuffle(&self, _: impl Fn(usize) -> usize) -> Self {
        *self
    }

    fn broadcast(&self, _: usize) -> Self {
        *self
    }

    fn shared_row(entries: &[Self], _: usize) -> Self {
        Self::sliced_row(entries)
    }

    fn sliced_row(entries: &[Self]) -> Self {
        Self(entries.iter().fold(0, |most, entry| most.max(entry.0)))
    }

    fn lookup_shared(row: &Self, _: &Lanes<u64>) -> Self {
        *row
    }

    fn lookup_sliced(row: &Self, _: &Lanes<u64>) -> Self {
        *row
    }
}

#[test]
#[should_panic(expected = "subtracting up to 9p")]
fn a_formula_that_subtracts_a_difference_is_caught() {
    let one = Bound::<1>::one();
    one.sub(&one.sub(&one));
}
