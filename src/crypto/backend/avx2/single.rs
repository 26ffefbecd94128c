//! One element in the limbs of the portable back end, for work that has no four things to do.
//!
//! A lone product is made as it is there. Three or four are recut into short limbs, one to a lane.

use super::{Avx2, Ymm};
use crate::crypto::backend::element::Element;
use crate::crypto::backend::field::Field;
use crate::crypto::backend::field::Lanes;
use crate::crypto::backend::kernel::{
    Kernel, Pairs, Radix, Vector, plain_factors, scanned_columns, unroll,
};
use crate::crypto::backend::limb::Limb;
use crate::crypto::backend::portable::{LIMB_BITS, LIMBS, Portable};
use crate::crypto::params::SakkePrime;

type Word = Limb<Ymm>;

impl Radix for Word {
    const BITS: usize = LIMB_BITS;

    type P256 = <u64 as Radix>::P256;

    scanned_columns!();
}

impl Kernel<LIMBS> for Word {
    type Modulus = SakkePrime;
    type Single = Element<Word, LIMBS>;

    const AT_ONCE_FROM: usize = 3;

    plain_factors!(LIMBS);

    #[inline(always)]
    fn mul(a: &[Self; LIMBS], b: &[Self; LIMBS]) -> [Self; LIMBS] {
        words(&portable(a).mul(&portable(b)))
    }

    #[inline(always)]
    fn square(a: &[Self; LIMBS]) -> [Self; LIMBS] {
        words(&portable(a).square())
    }

    #[inline(always)]
    fn products<const COUNT: usize>(pairs: Pairs<Self, LIMBS, COUNT>) -> [[Self; LIMBS]; COUNT] {
        // The wide kernel divides by a larger R, so one factor is raised to match.
        let raise = super::LIMBS * Ymm::BITS - LIMBS * LIMB_BITS;
        let a = recut(
            &gather(|lane| pairs[lane % COUNT].0),
            LIMB_BITS,
            Ymm::BITS,
            raise,
        );
        let b = recut(
            &gather(|lane| pairs[lane % COUNT].1),
            LIMB_BITS,
            Ymm::BITS,
            0,
        );
        let limbs: [Ymm; LIMBS] = recut(&Avx2::product(&a, &b).0, Ymm::BITS, LIMB_BITS, 0);
        let mut products = [[Self::splat(0); LIMBS]; COUNT];
        unroll!(for lane in 0..COUNT {
            products[lane] = Self::array(|i| Self::splat(limbs[i].lane(lane)))
        });
        products
    }
}

#[inline(always)]
fn portable(words: &[Word; LIMBS]) -> Portable {
    Element(u64::array(|i| words[i].0))
}

#[inline(always)]
fn words(element: &Portable) -> [Word; LIMBS] {
    Word::array(|i| Word::splat(element.0[i]))
}

#[inline(always)]
fn gather<'a>(number: impl Fn(usize) -> &'a [Word; LIMBS]) -> [Ymm; LIMBS] {
    let [a, b, c, d] = [number(0), number(1), number(2), number(3)];
    Ymm::array(
        #[inline(always)]
        |i| Ymm::from_lanes(&[a[i].0, b[i].0, c[i].0, d[i].0, 0, 0, 0, 0]),
    )
}

/// The number whose `limbs` have `from` bits, times 2^`raise`, in limbs of `to` bits.
#[inline(always)]
fn recut<const FROM: usize, const TO: usize>(
    limbs: &[Ymm; FROM],
    from: usize,
    to: usize,
    raise: usize,
) -> [Ymm; TO] {
    Ymm::array(
        #[inline(always)]
        |i| {
            let (start, mut limb) = (i * to, Ymm::splat(0));
            // No limb is made of more than four.
            unroll!(for part in 0..4 {
                let j = start.saturating_sub(raise) / from + part;
                let at = j * from + raise;
                if j < FROM && at < start + to {
                    limb = limb.xor(match at < start {
                        true => limbs[j].shr(start - at),
                        false => limbs[j].shl(at - start),
                    });
                }
            });
            limb.and(Ymm::splat((1 << to) - 1))
        },
    )
}
