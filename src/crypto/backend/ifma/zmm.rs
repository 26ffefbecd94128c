//! The real AVX-512 instructions.

#![expect(unsafe_code, reason = "vector intrinsics")]

use std::arch::x86_64::*;

use super::Madd52;
use crate::crypto::backend::field::Lanes;
use crate::crypto::backend::kernel::Vector;
use crate::crypto::backend::x86::x86_vector;

x86_vector! {
    Zmm(__m512i): 8 lanes, "avx512f,avx512ifma",
    _mm512_add_epi64, _mm512_sub_epi64, _mm512_and_si512, _mm512_xor_si512, _mm512_srlv_epi64
}

impl Madd52 for Zmm {
    #[inline(always)]
    fn add_low(self, a: Self, b: Self) -> Self {
        // SAFETY: the CPU has AVX-512 IFMA.
        Self(unsafe { _mm512_madd52lo_epu64(self.0, a.0, b.0) })
    }

    #[inline(always)]
    fn add_high(self, a: Self, b: Self) -> Self {
        // SAFETY: the CPU has AVX-512 IFMA.
        Self(unsafe { _mm512_madd52hi_epu64(self.0, a.0, b.0) })
    }

    #[inline(always)]
    fn permute(self, words: &[u64; 16], mask: Self) -> Self {
        // SAFETY: the CPU has AVX-512, and any sixteen words are two valid registers.
        Self(unsafe {
            let [low, high] = std::mem::transmute::<[u64; 16], [__m512i; 2]>(*words);
            let mask = _mm512_test_epi64_mask(mask.0, mask.0);
            _mm512_mask2_permutex2var_epi64(low, self.0, mask, high)
        })
    }

    #[inline(always)]
    fn slide(self, next: Self) -> Self {
        // SAFETY: the CPU has AVX-512.
        Self(unsafe { _mm512_alignr_epi64(next.0, self.0, 1) })
    }
}
