//! One element, its limbs side by side in the lanes, for work that has no eight things to do.
//!
//! A multiplication takes about half as long as the portable one.

use std::marker::PhantomData;

use super::{LIMB_BITS, LIMBS, Madd52};
use crate::crypto::backend::element::Element;
use crate::crypto::backend::field::Lanes;
use crate::crypto::backend::kernel::{
    Kernel, Vector, indices, plain_factors, scanned_columns, unroll,
};

/// A word whose numbers are multiplied with the instructions of `V`.
#[derive(Clone, Copy)]
pub(in crate::crypto) struct Limb<V>(u64, PhantomData<V>);

/// The limbs of a number in the lanes of three vectors.
type Spread<V> = [V; 3];

impl<V: Madd52> Kernel<LIMBS> for Limb<V> {
    const BITS: usize = LIMB_BITS;

    type Single = Element<Self, LIMBS>;

    plain_factors!(LIMBS);
    scanned_columns!();

    /// Adds a row aᵢb + mp and drops the lowest column, twenty times. Each m depends on the one
    /// before, so all else is kept off that path: the columns slide down while m is being found,
    /// and take their low halves from copies of b and p that have slid already.
    #[inline(always)]
    fn mul(a: &[Self; LIMBS], b: &[Self; LIMBS]) -> [Self; LIMBS] {
        let zero = V::splat(0);
        let b_lowest = V::splat(b[0].0);
        let (b, p): (Spread<V>, Spread<V>) = (spread(|i| b[i].0), spread(|i| Self::PRIME[i]));
        let (b_slid, p_slid) = (slide(b), slide(p));
        let (mut t, mut carry) = ([zero; 3], zero);
        for a in a {
            let a = V::splat(a.0);
            let lowest = V::splat(t[0].lane(0)).add(carry.add_low(a, b_lowest));
            let m = zero.add_low(lowest, V::splat(Self::MINUS_INVERSE));
            carry = lowest.add(V::splat(Self::MASK)).shr(LIMB_BITS);
            let slid = slide(t);
            unroll!(for j in 0..3 {
                let row = zero.add_low(a, b_slid[j]).add_high(a, b[j]);
                let multiple = zero.add_high(m, p[j]);
                t[j] = slid[j].add(row.add_low(m, p_slid[j])).add(multiple);
            });
        }
        let carry = carry.lane(0);
        Self::carry(|i| Self::splat(t[i / 8].lane(i % 8) + if i == 0 { carry } else { 0 }))
    }
}

#[inline(always)]
fn spread<V: Madd52>(limb: impl Fn(usize) -> u64) -> Spread<V> {
    let mut words = [[0; 8]; 3];
    for i in indices(0..LIMBS) {
        words[i / 8][i % 8] = limb(i);
    }
    V::array(|j| V::from_lanes(&words[j]))
}

/// Drops the lowest limb.
#[inline(always)]
fn slide<V: Madd52>([low, middle, high]: Spread<V>) -> Spread<V> {
    [
        low.slide(middle),
        middle.slide(high),
        high.slide(V::splat(0)),
    ]
}

macro_rules! like_u64 {
    ($($method:ident)*) => {$(
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            Self::splat(Vector::$method(self.0, other.0))
        }
    )*};
}

impl<V: Madd52> Vector for Limb<V> {
    const LANES: usize = 1;

    #[inline(always)]
    fn vectorized<R>(body: impl FnOnce() -> R) -> R {
        V::vectorized(body)
    }

    #[inline(always)]
    fn from_lanes(lanes: &Lanes<u64>) -> Self {
        Self(lanes[0], PhantomData)
    }

    #[inline(always)]
    fn lane(&self, _: usize) -> u64 {
        self.0
    }

    like_u64!(add sub and xor);

    #[inline(always)]
    fn shr(self, bits: usize) -> Self {
        Self::splat(self.0 >> bits)
    }
}
