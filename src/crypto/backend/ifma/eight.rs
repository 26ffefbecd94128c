//! Eight elements at once, one in each lane.
//!
//! The multiplier is the bottleneck, so what counts is the number of IFMA instructions: 800 for a
//! product and 820 for its reduction. A [`Factor`] does three quarters of a reduction ahead of
//! time, once for all the products that it takes part in.

use super::single::Limb;
use super::{LIMB_BITS, LIMBS, Madd52};
use crate::crypto::backend::element::Element;
use crate::crypto::backend::field::Lanes;
use crate::crypto::backend::kernel::{Column, Kernel, indices, unroll};

const PARTS: usize = 4;
const PART: usize = LIMBS / PARTS;

/// Permutes pick from sixteen words at once, so rows can be longer than on other back ends.
const ENTRIES: usize = 128;

/// a/W³, a/W², a/W and a modulo p, where W⁴ = R. If b = Σ bᵢWⁱ, then ab/R = (Σ bᵢ·partᵢ)/W.
type Factor<V> = [[V; LIMBS]; PARTS];

impl<V: Madd52> Kernel<LIMBS> for V {
    const BITS: usize = LIMB_BITS;
    const SHARED_ENTRIES: usize = ENTRIES;

    type Single = Element<Limb<V>, LIMBS>;
    type Factor = Factor<V>;
    type Column = Column<ENTRIES>;

    /// The indices, and masks for which sixteen words each lane picks from.
    type Selector = (V, [V; ENTRIES / 16]);

    #[inline(always)]
    fn mul(a: &[V; LIMBS], b: &[V; LIMBS]) -> [V; LIMBS] {
        let mut sum = Columns::zero();
        for &a in a {
            sum.add_row(a, b);
            sum.drop_lowest();
        }
        sum.limbs()
    }

    /// Each product of two different limbs is made once and doubled.
    #[inline(always)]
    fn square(a: &[V; LIMBS]) -> [V; LIMBS] {
        let high: [V; LIMBS] = V::array(
            #[inline(always)]
            |k| column_of_square(a, LIMBS + k),
        );
        let mut sum = Columns::new(
            #[inline(always)]
            |k| column_of_square(a, k),
        );
        for high in high {
            sum.0[LIMBS] = high;
            sum.drop_lowest();
        }
        sum.limbs()
    }

    #[inline(always)]
    fn factor(a: &[V; LIMBS]) -> Factor<V> {
        let mut sum = Columns::new(|i| a[i]);
        let (third, second, first) = (sum.next_part(), sum.next_part(), sum.next_part());
        [first, second, third, *a]
    }

    #[inline(always)]
    fn dot<const TERMS: usize>(terms: [(&Factor<V>, &[V; LIMBS]); TERMS]) -> [V; LIMBS] {
        let mut sum = Columns::zero();
        for i in indices(0..PART) {
            for (factor, b) in terms {
                for part in indices(0..PARTS) {
                    sum.add_row(b[part * PART + i], &factor[part]);
                }
            }
            sum.drop_lowest();
        }
        sum.limbs()
    }

    fn column(word: impl Fn(usize) -> u64) -> Self::Column {
        Column(std::array::from_fn(word))
    }

    #[inline(always)]
    fn selector(index: &Lanes<u64>) -> Self::Selector {
        let index = V::from_lanes(index);
        (index, index.shr(4).one_hot())
    }

    #[inline(always)]
    fn pick(column: &Self::Column, (index, masks): &Self::Selector) -> V {
        // A lane keeps its index until the sixteen words that it points into come up.
        let mut chosen = *index;
        let sixteens = column.0.as_chunks().0;
        for i in indices(0..ENTRIES / 16) {
            chosen = chosen.permute(&sixteens[i], masks[i]);
        }
        chosen
    }
}

/// A sum that stays in registers. A column has room for 4,096 terms of 52 bits.
struct Columns<V>([V; LIMBS + 1]);

impl<V: Madd52> Columns<V> {
    #[inline(always)]
    fn zero() -> Self {
        Self::new(|_| V::splat(0))
    }

    #[inline(always)]
    fn new(column: impl Fn(usize) -> V) -> Self {
        Self(V::array(
            #[inline(always)]
            |k| if k < LIMBS { column(k) } else { V::splat(0) },
        ))
    }

    #[inline(always)]
    fn add_row(&mut self, a: V, b: &[V; LIMBS]) {
        let t = &mut self.0;
        unroll!(for j in 0..LIMBS {
            t[j] = t[j].add_low(a, b[j]);
            t[j + 1] = t[j + 1].add_high(a, b[j]);
        });
    }

    /// Divides by 2^52 modulo p: adds the multiple of p that clears the lowest column.
    #[inline(always)]
    fn drop_lowest(&mut self) {
        let (t, zero) = (&mut self.0, V::splat(0));
        let m = zero.add_low(t[0], V::splat(V::MINUS_INVERSE));
        // Clearing rounds the column up, so its carry need not wait for m.
        let carry = t[0].add(V::splat(V::MASK)).shr(LIMB_BITS);
        t[1] = t[1].add(carry);
        unroll!(for j in 0..LIMBS {
            t[j] = t[j + 1].add_high(m, V::splat(V::PRIME[j]));
            if j + 1 < LIMBS {
                t[j] = t[j].add_low(m, V::splat(V::PRIME[j + 1]));
            }
        });
        t[LIMBS] = zero;
    }

    /// Divides by W modulo p.
    #[inline(always)]
    fn next_part(&mut self) -> [V; LIMBS] {
        for _ in indices(0..PART) {
            self.drop_lowest();
        }
        self.limbs()
    }

    #[inline(always)]
    fn limbs(&self) -> [V; LIMBS] {
        V::carry(|i| self.0[i])
    }
}

/// Column `k` of a²: the low halves of aᵢaⱼ with i + j = k, and the high halves of those before.
#[inline(always)]
fn column_of_square<V: Madd52>(a: &[V; LIMBS], k: usize) -> V {
    let (mut low, mut high) = (V::splat(0), V::splat(0));
    for i in indices((k + 1).saturating_sub(LIMBS)..k.div_ceil(2)) {
        low = low.add_low(a[i], a[k - i]);
    }
    for i in indices(k.saturating_sub(LIMBS)..k / 2) {
        high = high.add_high(a[i], a[k - 1 - i]);
    }
    let (half, middle) = (low.add(high), a[k / 2]);
    match k % 2 {
        0 => half.add(half).add_low(middle, middle),
        _ => half.add(half).add_high(middle, middle),
    }
}
