//! Eight elements at once, one in each lane.
//!
//! The multiplier is the bottleneck, so what counts is the number of IFMA instructions: 800 for a
//! product and 820 for its reduction. A [`Factor`] does three quarters of a reduction ahead of
//! time, once for all the products that it takes part in.

use super::{LIMB_BITS, LIMBS, Madd52};
use crate::crypto::backend::element::Element;
use crate::crypto::backend::field::Lanes;
use crate::crypto::backend::kernel::{Column, Kernel, Radix, indices, plain_factors, unroll};
use crate::crypto::backend::limb::Limb;
use crate::crypto::params::{P256Prime, SakkePrime};

const P256_LIMBS: usize = 6;
const PARTS: usize = 4;
const PART: usize = LIMBS / PARTS;

/// Permutes pick from sixteen words at once, so rows can be longer than on other back ends.
const ENTRIES: usize = 128;

/// a/W³, a/W², a/W and a modulo p, where W⁴ = R. If b = Σ bᵢWⁱ, then ab/R = (Σ bᵢ·partᵢ)/W.
type Factor<V> = [[V; LIMBS]; PARTS];

impl<V: Madd52> Radix for V {
    const BITS: usize = LIMB_BITS;
    const SHARED_ENTRIES: usize = ENTRIES;

    type P256 = Element<V, P256_LIMBS>;
    type Column = Column<ENTRIES>;

    /// The indices, and masks for which sixteen words each lane picks from.
    type Selector = (V, [V; ENTRIES / 16]);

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

impl<V: Madd52> Kernel<LIMBS> for V {
    type Modulus = SakkePrime;
    type Single = Element<Limb<V>, LIMBS>;
    type Factor = Factor<V>;

    #[inline(always)]
    fn mul(a: &[V; LIMBS], b: &[V; LIMBS]) -> [V; LIMBS] {
        Columns::product(a, b)
    }

    /// Each product of two different limbs is made once and doubled.
    #[inline(always)]
    fn square(a: &[V; LIMBS]) -> [V; LIMBS] {
        let high: [V; LIMBS] = V::array(
            #[inline(always)]
            |k| column_of_square(a, LIMBS + k),
        );
        let mut sum = Columns::<V, LIMBS>::new(
            #[inline(always)]
            |k| column_of_square(a, k),
        );
        for high in high {
            sum.top = high;
            sum.drop_lowest();
        }
        sum.limbs()
    }

    #[inline(always)]
    fn factor(a: &[V; LIMBS]) -> Factor<V> {
        let mut sum = Columns::<V, LIMBS>::new(|i| a[i]);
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
}

impl<V: Madd52> Kernel<P256_LIMBS> for V {
    type Modulus = P256Prime;
    type Single = <u64 as Radix>::P256;

    plain_factors!(P256_LIMBS);

    #[inline(always)]
    fn mul(a: &[V; P256_LIMBS], b: &[V; P256_LIMBS]) -> [V; P256_LIMBS] {
        Columns::product(a, b)
    }
}

/// A sum that stays in registers. A column has room for 4,096 terms of 52 bits.
struct Columns<V, const N: usize> {
    low: [V; N],
    top: V,
}

impl<V: Madd52 + Kernel<N>, const N: usize> Columns<V, N> {
    #[inline(always)]
    fn zero() -> Self {
        Self::new(|_| V::splat(0))
    }

    #[inline(always)]
    fn new(column: impl Fn(usize) -> V) -> Self {
        let (low, top) = (V::array(column), V::splat(0));
        Self { low, top }
    }

    #[inline(always)]
    fn product(a: &[V; N], b: &[V; N]) -> [V; N] {
        let mut sum = Self::zero();
        for &a in a {
            sum.add_row(a, b);
            sum.drop_lowest();
        }
        sum.limbs()
    }

    #[inline(always)]
    fn add_row(&mut self, a: V, b: &[V; N]) {
        unroll!(for j in 0..N {
            self.low[j] = self.low[j].add_low(a, b[j]);
            *self.above(j) = self.above(j).add_high(a, b[j]);
        });
    }

    /// Divides by 2^52 modulo p: adds the multiple of p that clears the lowest column.
    #[inline(always)]
    fn drop_lowest(&mut self) {
        let (prime, zero) = (&<V as Kernel<N>>::PRIME, V::splat(0));
        let m = match <V as Kernel<N>>::MINUS_INVERSE {
            1 => self.low[0],
            factor => zero.add_low(self.low[0], V::splat(factor)),
        };
        // Clearing rounds the column up, so its carry need not wait for m.
        let carry = self.low[0].add(V::splat(V::MASK)).shr(LIMB_BITS);
        self.low[1] = self.low[1].add(carry);
        unroll!(for j in 0..N {
            let mut column = *self.above(j);
            // P-256's prime has limbs of zero.
            if prime[j] != 0 {
                column = column.add_high(m, V::splat(prime[j]));
            }
            if j + 1 < N && prime[j + 1] != 0 {
                column = column.add_low(m, V::splat(prime[j + 1]));
            }
            self.low[j] = column;
        });
        self.top = zero;
    }

    #[inline(always)]
    fn above(&mut self, j: usize) -> &mut V {
        match j + 1 < N {
            true => &mut self.low[j + 1],
            false => &mut self.top,
        }
    }

    /// Divides by W modulo p.
    #[inline(always)]
    fn next_part(&mut self) -> [V; N] {
        for _ in indices(0..PART) {
            self.drop_lowest();
        }
        self.limbs()
    }

    #[inline(always)]
    fn limbs(&self) -> [V; N] {
        V::carry(|i| self.low[i])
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
