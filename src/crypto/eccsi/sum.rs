//! Adding up many lists of affine points of P-256, at a third of the cost of `p256`'s own addition.
//!
//! The price is that the formulas fail for equal or opposite points. Only the last addition of a
//! list may do so, which then gives no result; callers must rule out the others.

use super::curve::invert_all;
use crate::crypto::secret::publish;
use p256::elliptic_curve::PrimeField;
use p256::elliptic_curve::hazmat::FieldArithmetic;
use p256::elliptic_curve::point::AffineCoordinates;
use p256::{AffinePoint, NistP256};
use zeroize::{DefaultIsZeroes, Zeroizing};

pub(super) type Coordinate = <NistP256 as FieldArithmetic>::FieldElement;

/// Affine additions take six multiplications and not ten, but share an inversion. This many pay
/// for it.
const WORTH_AN_INVERSION: usize = 40;

/// A finite point.
#[derive(Clone, Copy, Default)]
pub(super) struct Term {
    pub(super) x: Coordinate,
    pub(super) y: Coordinate,
}

impl DefaultIsZeroes for Term {}

/// The sum of each `len` of `terms`. Every addition joins two neighbouring runs of a list.
pub(super) fn sums(mut terms: Zeroizing<Vec<Term>>, mut len: usize) -> Vec<Option<AffinePoint>> {
    while len > 2 && terms.len() / 2 >= WORTH_AN_INVERSION {
        terms = add_neighbours(&terms, len);
        len = len.div_ceil(2);
    }
    let sum = |list: &[Term]| list[1..].iter().fold(Xyzz::new(&list[0]), Xyzz::add);
    let sums = Zeroizing::new(terms.chunks(len).map(sum).collect::<Vec<_>>());
    let inverses = invert_all(sums.iter().map(|sum| sum.zzz), sums.len());
    sums.iter()
        .zip(inverses.iter())
        .map(|(sum, inverse)| sum.to_affine(inverse))
        .collect()
}

/// Halves each list of `len` terms by adding pairs.
fn add_neighbours(terms: &[Term], len: usize) -> Zeroizing<Vec<Term>> {
    let pairs = || terms.chunks(len).flat_map(|list| list.chunks(2));
    let count = terms.len() / len * len.div_ceil(2);
    let inverses = invert_all(
        pairs().map(|pair| pair[pair.len() - 1].x - pair[0].x),
        count,
    );
    let mut halved = Zeroizing::new(Vec::with_capacity(count));
    halved.extend(
        pairs()
            .zip(inverses.iter())
            .map(|(pair, inverse)| match pair {
                [a, b] => {
                    let gradient = (b.y - a.y) * inverse;
                    let x = gradient.square() - a.x - b.x;
                    Term {
                        x,
                        y: gradient * (a.x - x) - a.y,
                    }
                }
                _ => pair[0],
            }),
    );
    halved
}

/// The point (x/zz, y/zzz), where zz³ = zzz².
#[derive(Clone, Copy, Default)]
struct Xyzz {
    x: Coordinate,
    y: Coordinate,
    zz: Coordinate,
    zzz: Coordinate,
}

impl DefaultIsZeroes for Xyzz {}

impl Xyzz {
    fn new(&Term { x, y }: &Term) -> Self {
        Self {
            x,
            y,
            zz: Coordinate::ONE,
            zzz: Coordinate::ONE,
        }
    }

    /// Adds an affine point. If it has the same x, zzz becomes zero.
    fn add(self, &Term { x, y }: &Term) -> Self {
        let (h, r) = (x * self.zz - self.x, y * self.zzz - self.y);
        let hh = h.square();
        let (hhh, v) = (hh * h, hh * self.x);
        let x = r.square() - hhh - v.double();
        Self {
            x,
            y: r * (v - x) - self.y * hhh,
            zz: self.zz * hh,
            zzz: self.zzz * hhh,
        }
    }

    /// The point, given 1/zzz. If that is zero, (0, 0) comes out and is refused as off the curve.
    fn to_affine(self, inverse: &Coordinate) -> Option<AffinePoint> {
        let (x, y) = (self.x * (self.zz * inverse).square(), self.y * inverse);
        let point = AffinePoint::from_coordinates(&x.to_repr(), &y.to_repr());
        publish(point.is_some()).then(|| point.unwrap_or(AffinePoint::IDENTITY))
    }
}
