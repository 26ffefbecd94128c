//! One element, its limbs side by side in the lanes, for work that has no eight things to do.
//!
//! A multiplication takes about half as long as the portable one.

use super::{LIMB_BITS, LIMBS, Madd52};
use crate::crypto::backend::element::Element;
use crate::crypto::backend::field::Lanes;
use crate::crypto::backend::kernel::{
    Kernel, Pairs, Radix, Vector, indices, plain_factors, scanned_columns, unroll,
};
use crate::crypto::backend::limb::Limb;
use crate::crypto::params::SakkePrime;

/// The limbs of a number in the lanes of three vectors.
type Spread<V> = [V; 3];

impl<V: Madd52> Radix for Limb<V> {
    const BITS: usize = LIMB_BITS;

    type P256 = <u64 as Radix>::P256;

    scanned_columns!();
}

impl<V: Madd52> Kernel<LIMBS> for Limb<V> {
    type Modulus = SakkePrime;
    type Single = Element<Self, LIMBS>;

    const AT_ONCE_FROM: usize = 2;

    plain_factors!(LIMBS);

    #[inline(always)]
    fn mul(a: &[Self; LIMBS], b: &[Self; LIMBS]) -> [Self; LIMBS] {
        Self::products([(a, b)])[0]
    }

    /// A product mostly waits for its own results, so the others' rows go in between.
    #[inline(always)]
    fn products<const COUNT: usize>(pairs: Pairs<Self, LIMBS, COUNT>) -> [[Self; LIMBS]; COUNT] {
        let mut sums = [Sum::<V>::new(&[Self::splat(0); LIMBS]); COUNT];
        unroll!(for at in 0..COUNT {
            sums[at] = Sum::new(pairs[at].1)
        });
        for i in indices(0..LIMBS) {
            unroll!(for at in 0..COUNT {
                sums[at].add_row(V::splat(pairs[at].0[i].0))
            });
        }
        let mut products = [[Self::splat(0); LIMBS]; COUNT];
        unroll!(for at in 0..COUNT {
            products[at] = sums[at].limbs()
        });
        products
    }
}

/// A product with the factor b, so far.
#[derive(Clone, Copy)]
struct Sum<V> {
    b: Spread<V>,
    b_slid: Spread<V>,
    b_lowest: V,
    columns: Spread<V>,
    carry: V,
}

impl<V: Madd52> Sum<V> {
    #[inline(always)]
    fn new(limbs: &[Limb<V>; LIMBS]) -> Self {
        let (b, zero) = (spread(|i| limbs[i].0), V::splat(0));
        Self {
            b,
            b_slid: slide(b),
            b_lowest: V::splat(limbs[0].0),
            columns: [zero; 3],
            carry: zero,
        }
    }

    /// Adds ab + mp and drops the lowest column. Each m depends on the one before, so all else is
    /// kept off that path: the columns slide down while m is being found, and take their low halves
    /// from copies of b and p that have slid already.
    #[inline(always)]
    fn add_row(&mut self, a: V) {
        let (zero, prime) = (V::splat(0), &Limb::<V>::PRIME);
        let p: Spread<V> = spread(|i| prime[i]);
        let p_slid: Spread<V> = spread(|i| if i + 1 < LIMBS { prime[i + 1] } else { 0 });
        let lowest = V::splat(self.columns[0].lane(0)).add(self.carry.add_low(a, self.b_lowest));
        let m = zero.add_low(lowest, V::splat(Limb::<V>::MINUS_INVERSE));
        self.carry = lowest.add(V::splat(V::MASK)).shr(LIMB_BITS);
        let slid = slide(self.columns);
        unroll!(for j in 0..3 {
            let row = zero.add_low(a, self.b_slid[j]).add_high(a, self.b[j]);
            self.columns[j] = slid[j].add_high(m, p[j]).add(row.add_low(m, p_slid[j]));
        });
    }

    #[inline(always)]
    fn limbs(&self) -> [Limb<V>; LIMBS] {
        let carry = |i| if i == 0 { self.carry.lane(0) } else { 0 };
        Limb::carry(|i| Limb::splat(self.columns[i / 8].lane(i % 8) + carry(i)))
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
