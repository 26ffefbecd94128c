//! Multiplying a fixed point of P-256, with a table and no doublings.
//!
//! A product is the sum of one entry for each window of the scalar (see [`crate::crypto::window`]).
//! A run of windows is smaller than any entry after it, so no addition meets equal or opposite
//! points, except that the last may wrap around q. That happens for zero and at most 64 other
//! scalars; it shows in the result, and `p256` takes over.

use std::sync::LazyLock;

use crypto_bigint::{U256, Word};
use p256::elliptic_curve::point::AffineCoordinates;
use p256::elliptic_curve::{BatchNormalize, Group, PrimeField};
use p256::{AffinePoint, ProjectivePoint, Scalar};
use primefield::MontyFieldElement;
use subtle::{Choice, ConditionallySelectable};
use zeroize::Zeroizing;

use super::sum::{Coordinate, Term, sums};
use crate::crypto::backend::Vector;
use crate::crypto::parallel::only;
use crate::crypto::window::{Windows, words};

const WINDOWS: Windows = Windows {
    width: 6,
    count: 43,
};
const ENTRIES: usize = WINDOWS.entries();

/// The terms of this many products take 176 kB.
const JOBS_IN_CACHE: usize = 64;

type Row = [Entry; ENTRIES];

/// The table of the generator G.
pub(super) static GENERATOR: LazyLock<Table> =
    LazyLock::new(|| Table::new(ProjectivePoint::GENERATOR));

/// The odd multiples of 2^(wi)·B, for each window i.
pub(super) struct Table {
    base: ProjectivePoint,
    rows: Vec<Row>,
}

impl Table {
    pub(super) fn new(base: ProjectivePoint) -> Self {
        let mut multiples = Vec::with_capacity(WINDOWS.count * ENTRIES);
        let mut power = base;
        for _ in 0..WINDOWS.count {
            let (twice, mut multiple) = (power.double(), power);
            multiples.push(multiple);
            for _ in 1..ENTRIES {
                multiple += twice;
                multiples.push(multiple);
            }
            power += multiple;
        }
        let multiples = ProjectivePoint::batch_normalize(multiples.as_slice());
        let row = |row: &[AffinePoint; ENTRIES]| row.each_ref().map(Entry::new);
        let rows = multiples.as_chunks().0.iter().map(row).collect();
        Self { base, rows }
    }

    /// The base times a secret.
    pub(super) fn multiply(&self, scalar: &Scalar) -> AffinePoint {
        only(self.multiply_batch(&[scalar]))
    }

    /// The base times each secret, with one inversion for all.
    pub(super) fn multiply_batch(&self, scalars: &[&Scalar]) -> Vec<AffinePoint> {
        let scan = |row: &Row, index| {
            let mut chosen = Entry::default();
            for (entry, mask) in row.iter().zip(u64::one_hot::<ENTRIES>(index)) {
                for (chosen, word) in chosen
                    .0
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(entry.0.as_flattened())
                {
                    *chosen |= word & mask as Word;
                }
            }
            chosen
        };
        let jobs: Vec<_> = scalars.iter().map(|&scalar| (self, scalar)).collect();
        jobs.chunks(JOBS_IN_CACHE)
            .flat_map(|jobs| products(jobs, scan))
            .collect()
    }

    /// The entries that add up to the base times `scalar`.
    fn terms(
        &self,
        scalar: &Scalar,
        lookup: impl Fn(&Row, u64) -> Entry + Copy,
    ) -> impl Iterator<Item = Term> {
        // Digits need an odd number. If k is even then q - k is odd, and gives the negative.
        // They ignore bit 0, so q - k - 1 will do, and that does not wrap for k = 0.
        let is_even = scalar.is_even();
        let odd = Scalar::conditional_select(scalar, &(-scalar - Scalar::ONE), is_even);
        let odd = Zeroizing::new(words::<4>(&odd.to_bytes()));
        self.rows.iter().enumerate().map(move |(window, row)| {
            let digit = WINDOWS.digit(&*odd, window);
            let [x, y] = lookup(row, digit.index).coordinates();
            let negate = Choice::from(digit.negative as u8) ^ is_even;
            Term {
                x,
                y: Coordinate::conditional_select(&y, &-y, negate),
            }
        })
    }
}

/// Each table's base times a public number.
pub(super) fn products_vartime(jobs: &[(&Table, &Scalar)]) -> Vec<AffinePoint> {
    products(jobs, |row, index| row[index as usize])
}

fn products(
    jobs: &[(&Table, &Scalar)],
    lookup: impl Fn(&Row, u64) -> Entry + Copy,
) -> Vec<AffinePoint> {
    let mut terms = Zeroizing::new(Vec::with_capacity(jobs.len() * WINDOWS.count));
    terms.extend(
        jobs.iter()
            .flat_map(|(table, scalar)| table.terms(scalar, lookup)),
    );
    let results = sums(terms, WINDOWS.count).into_iter().zip(jobs);
    results
        .map(|(sum, &(table, scalar))| sum.unwrap_or_else(|| (table.base * scalar).to_affine()))
        .collect()
}

/// A table entry: the raw words of x and y, which can be scanned without a call for each.
#[derive(Clone, Copy, Default)]
struct Entry([[Word; U256::LIMBS]; 2]);

impl Entry {
    fn new(point: &AffinePoint) -> Self {
        Self([point.x(), point.y()].map(|octets| {
            let coordinate = Coordinate::from_repr(octets).unwrap_or(Coordinate::ZERO);
            MontyFieldElement::from(coordinate).to_montgomery_words()
        }))
    }

    fn coordinates(self) -> [Coordinate; 2] {
        self.0
            .map(|words| MontyFieldElement::from_montgomery_words(words).into())
    }
}
