//! The word of a field of one lane, on a CPU whose vectors help to multiply it.

use std::marker::PhantomData;

use super::field::Lanes;
use super::kernel::Vector;

/// A word whose numbers are multiplied with the instructions of `V`.
#[derive(Clone, Copy)]
pub(in crate::crypto) struct Limb<V>(pub(super) u64, PhantomData<V>);

macro_rules! like_u64 {
    ($($method:ident)*) => {$(
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            Self::splat(Vector::$method(self.0, other.0))
        }
    )*};
}

impl<V: Vector> Vector for Limb<V> {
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
