//! Multiplying a fixed point of P-256, with a table and no doublings.

use std::sync::LazyLock;

use p256::elliptic_curve::{BatchNormalize, Group};
use p256::{AffinePoint, ProjectivePoint, Scalar};
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use zeroize::Zeroizing;

use crate::crypto::window::{Windows, words};

const WINDOWS: Windows = Windows {
    width: 6,
    count: 43,
};

/// The table of the generator G.
pub(super) static GENERATOR: LazyLock<Table> =
    LazyLock::new(|| Table::new(ProjectivePoint::GENERATOR));

/// The odd multiples of 2^(wi)·B, for each window i.
pub(super) struct Table(Vec<AffinePoint>);

impl Table {
    pub(super) fn new(mut base: ProjectivePoint) -> Self {
        let mut multiples = Vec::with_capacity(WINDOWS.count * WINDOWS.entries());
        for _ in 0..WINDOWS.count {
            let (twice, mut multiple) = (base.double(), base);
            multiples.push(multiple);
            for _ in 1..WINDOWS.entries() {
                multiple += twice;
                multiples.push(multiple);
            }
            base += multiple;
        }
        Self(ProjectivePoint::batch_normalize(multiples.as_slice()))
    }

    /// The base times a secret.
    pub(super) fn multiply(&self, scalar: &Scalar) -> ProjectivePoint {
        self.sum(scalar, |row, index| {
            let mut chosen = row[0];
            for (entry, candidate) in row.iter().zip(0u64..).skip(1) {
                chosen.conditional_assign(entry, candidate.ct_eq(&index));
            }
            chosen
        })
    }

    /// The base times a public number.
    pub(super) fn multiply_vartime(&self, scalar: &Scalar) -> ProjectivePoint {
        self.sum(scalar, |row, index| row[index as usize])
    }

    fn sum(
        &self,
        scalar: &Scalar,
        lookup: impl Fn(&[AffinePoint], u64) -> AffinePoint,
    ) -> ProjectivePoint {
        // Digits need an odd number. If k is even then q - k is odd, and gives the negative.
        let is_even = scalar.is_even();
        let odd = Scalar::conditional_select(scalar, &-scalar, is_even);
        let odd = Zeroizing::new(words::<4>(&odd.to_bytes()));
        let mut sum = ProjectivePoint::IDENTITY;
        for (window, row) in self.0.chunks(WINDOWS.entries()).enumerate() {
            let digit = WINDOWS.digit(&*odd, window);
            let entry = lookup(row, digit.index);
            let negate = Choice::from(digit.negative as u8) ^ is_even;
            sum += AffinePoint::conditional_select(&entry, &-entry, negate);
        }
        // Zero alone is even both ways.
        ProjectivePoint::conditional_select(
            &sum,
            &ProjectivePoint::IDENTITY,
            scalar.ct_eq(&Scalar::ZERO),
        )
    }
}
