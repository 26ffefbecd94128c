//! The [`Vector`](super::kernel::Vector) operations that AVX2 and AVX-512 have in common.

/// Declares a vector type over an x86 register, given the names of its intrinsics.
///
/// The type must be reachable only on a CPU with `$features`; see the parent module.
macro_rules! x86_vector {
    (
        $name:ident($register:ty): $lanes:literal lanes, $features:literal,
        $add:ident, $sub:ident, $and:ident, $xor:ident, $shr:ident
    ) => {
        #[derive(Clone, Copy)]
        pub(in crate::crypto) struct $name($register);

        impl Vector for $name {
            const LANES: usize = $lanes;

            #[inline(always)]
            fn vectorized<R>(body: impl FnOnce() -> R) -> R {
                #[target_feature(enable = $features)]
                fn enabled<R>(body: impl FnOnce() -> R) -> R {
                    body()
                }
                // SAFETY: `Backend::with_field` has seen that the CPU has these features.
                unsafe { enabled(body) }
            }

            #[inline(always)]
            fn from_lanes(lanes: &Lanes<u64>) -> Self {
                // SAFETY: the sizes are equal, and any bits are valid for a register.
                Self(unsafe { std::mem::transmute::<[u64; $lanes], $register>(*lanes.first_chunk().unwrap()) })
            }

            #[inline(always)]
            fn lane(&self, index: usize) -> u64 {
                // SAFETY: the array has the register's size and no stricter alignment.
                let lanes = unsafe { &*(&raw const self.0).cast::<[u64; $lanes]>() };
                lanes[index]
            }

            x86_vector!(@binary add $add, sub $sub, and $and, xor $xor);

            #[inline(always)]
            fn shr(self, bits: usize) -> Self {
                // SAFETY: as in `vectorized`.
                Self(unsafe { $shr(self.0, Self::splat(bits as u64).0) })
            }
        }
    };
    (@binary $($method:ident $intrinsic:ident),*) => {$(
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            // SAFETY: as in `vectorized`.
            Self(unsafe { $intrinsic(self.0, other.0) })
        }
    )*};
}

pub(super) use x86_vector;
