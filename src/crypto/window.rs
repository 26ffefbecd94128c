//! Writing a scalar with signed odd digits.
//!
//! Any odd k below 2^(wn) is Σ dᵢ·2^(wi) for n digits dᵢ in {±1, ±3, …, ±(2^w - 1)}: take the
//! w-bit windows uᵢ of (k - 1)/2 + 2^(wn - 1), and let dᵢ = 2uᵢ - (2^w - 1). No digit is zero and
//! none carries into the next, so every window costs one addition from a table of 2^(w-1) odd
//! multiples, and windows can be taken in any order.

/// One digit, ±(2·`index` + 1). As secret as its scalar.
#[derive(Clone, Copy, Default)]
pub(super) struct Digit {
    pub(super) index: u64,
    /// 1 or 0.
    pub(super) negative: u64,
}

/// A way to cut scalars: `count` windows of `width` bits.
#[derive(Clone, Copy)]
pub(super) struct Windows {
    pub(super) width: usize,
    pub(super) count: usize,
}

impl Windows {
    /// How many odd multiples a window's table holds.
    pub(super) const fn entries(self) -> usize {
        1 << (self.width - 1)
    }

    /// Digit `at` of the odd number with the little-endian `words`.
    pub(super) fn digit(self, words: &[u64], at: usize) -> Digit {
        let top = self.width - 1;
        let is_last = u64::from(at + 1 == self.count);
        let window = bits(words, at * self.width + 1, self.width) | (is_last << top);
        let negative = (window >> top) ^ 1;
        Digit {
            index: (window ^ negative.wrapping_neg()) & ((1 << top) - 1),
            negative,
        }
    }
}

/// `width` (below 64) bits of little-endian `words`, from bit `at`. Past the end they are zero.
#[inline]
pub(super) const fn bits(words: &[u64], at: usize, width: usize) -> u64 {
    const fn word(words: &[u64], index: usize) -> u128 {
        if index < words.len() {
            words[index] as u128
        } else {
            0
        }
    }
    let pair = word(words, at / 64) | word(words, at / 64 + 1) << 64;
    (pair >> (at % 64)) as u64 & ((1 << width) - 1)
}

/// The little-endian words of a number given as `8 * N` big-endian octets.
#[inline]
pub(super) const fn words<const N: usize>(octets: &[u8]) -> [u64; N] {
    let chunks = octets.as_chunks().0;
    let mut words = [0; N];
    let mut i = 0;
    while i < N {
        words[i] = u64::from_be_bytes(chunks[N - 1 - i]);
        i += 1;
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_add_up_to_every_odd_number() {
        let windows = Windows { width: 3, count: 4 };
        for k in (1..1 << 12).step_by(2) {
            let term = |at| {
                let Digit { index, negative } = windows.digit(&[k], at);
                assert!(index < 4);
                ((2 * index as i64 + 1) * (1 - 2 * negative as i64)) << (3 * at)
            };
            assert_eq!((0..4).map(term).sum::<i64>(), k as i64);
        }
    }
}
