//! The curve in twisted Edwards form, where adding a table entry costs seven multiplications.
//!
//! With s² = -3 and k² = 6s, the map
//!
//! ```text
//! x = kX / sY        y = (X - s) / (X + s)
//! ```
//!
//! takes Y² = X³ - 3X to -x² + y² = 1 + x²y². The formulas are those of Hisil, Wong, Carter and
//! Dawson, "Twisted Edwards Curves Revisited" (2008), for a = -1 and d = 1. As d is a square they
//! are not complete, but they have no exception among points of odd order. So only points that are
//! known to have order q may come here.

use zeroize::DefaultIsZeroes;

use super::{Point, Scalar};
use crate::crypto::backend::{Field, Mask};
use crate::crypto::comb::Group;
use crate::crypto::params::{ROOT_OF_6S, ROOT_OF_MINUS_3};

/// Extended coordinates: the point (x/z, y/z), with t = xy/z.
#[derive(Clone, Copy, Default)]
pub(super) struct Edwards<F> {
    x: F,
    y: F,
    z: F,
    t: F,
}

impl<F: Field> DefaultIsZeroes for Edwards<F> {}

impl<F: Field> Edwards<F> {
    /// `point` in all lanes.
    pub(super) fn from_point(point: &Point) -> Self {
        let [x, y, s, k] = [&point.x, &point.y, &ROOT_OF_MINUS_3, &ROOT_OF_6S].map(F::splat);
        Self::from_fractions([&k.mul(&x), &s.mul(&y)], [&x.sub(&s), &x.add(&s)])
    }

    /// What [`Self::to_points`] needs the inverse of. It is zero for the identity alone.
    pub(super) fn denominator(&self) -> F {
        self.z.sub(&self.y).mul(&self.x)
    }

    /// The points of all lanes, by X = s(1 + y)/(1 - y) and Y = kX/sx.
    pub(super) fn to_points(elements: &[Self], inverses: &[F]) -> impl Iterator<Item = Point> {
        let (s, k) = (F::splat(&ROOT_OF_MINUS_3), F::splat(&ROOT_OF_6S));
        elements
            .iter()
            .zip(inverses)
            .flat_map(move |(element, inverse)| {
                let common = element.z.add(&element.y).mul(inverse);
                let xs = common.mul(&element.x).mul(&s).to_integers();
                let ys = common.mul(&element.z).mul(&k).to_integers();
                (0..F::LANES).map(move |lane| Point {
                    x: xs[lane],
                    y: ys[lane],
                })
            })
    }

    /// The point (e/g, h/f), in which every formula here ends.
    fn from_fractions([e, g]: [&F; 2], [h, f]: [&F; 2]) -> Self {
        if F::LANES == 1 {
            let [x, y, z, t] = F::products([(f, e), (h, g), (f, g), (h, e)]);
            return Self { x, y, z, t };
        }
        let (e, g) = (e.factor(), g.factor());
        Self {
            x: f.times(&e),
            y: h.times(&g),
            z: f.times(&g),
            t: h.times(&e),
        }
    }
}

/// An entry is the affine point as ((y + x)/2, (y - x)/2, xy).
impl<F: Field> Group<F, 3> for Edwards<F> {
    const SCALAR_BITS: usize = Scalar::ODD_BITS;

    fn from_entry(entry: &[F; 3], negate: &Mask) -> Self {
        let identity = Self {
            y: F::one(),
            z: F::one(),
            ..Self::default()
        };
        identity.add_entry(entry, negate)
    }

    fn add(&self, other: &Self) -> Self {
        let a = self.y.sub(&self.x).mul(&other.y.sub(&other.x));
        let b = self.y.add(&self.x).mul(&other.y.add(&other.x));
        let c = self.t.mul(&other.t.double());
        let d = self.z.mul(&other.z.double());
        Self::from_fractions([&b.sub(&a), &d.add(&c)], [&b.add(&a), &d.sub(&c)])
    }

    fn double(&self) -> Self {
        let Self { x, y, z, .. } = self;
        let sum = x.add(y);
        let [xx, yy, zz, sum_squared] = F::products([(x, x), (y, y), (z, z), (&sum, &sum)]);
        let h = yy.add(&xx);
        let e = sum_squared.sub(&h);
        let f = zz.double().add(&xx).sub(&yy);
        Self::from_fractions([&e, &yy.sub(&xx)], [&h, &f])
    }

    fn to_entries(elements: &[Self]) -> Vec<[F; 3]> {
        let mut halves: Vec<F> = elements.iter().map(|element| element.z.double()).collect();
        F::invert_all(&mut halves);
        let entry = |(Self { x, y, t, .. }, half): (&Self, &F)| {
            let half = half.factor();
            [
                y.add(x).times(&half),
                y.sub(x).times(&half),
                t.double().times(&half),
            ]
        };
        elements.iter().zip(&halves).map(entry).collect()
    }

    /// Negating an entry swaps its first two coordinates and negates the third, which swaps f and g.
    fn add_entry(&self, [sum, difference, xy]: &[F; 3], negate: &Mask) -> Self {
        let a = self.y.sub(&self.x).mul(&difference.select(sum, negate));
        let b = self.y.add(&self.x).mul(&sum.select(difference, negate));
        let c = self.t.mul(xy);
        let (f, g) = (self.z.sub(&c), self.z.add(&c));
        Self::from_fractions(
            [&b.sub(&a), &g.select(&f, negate)],
            [&b.add(&a), &f.select(&g, negate)],
        )
    }

    fn zip(&self, other: &Self, combine: impl Fn(&F, &F) -> F) -> Self {
        Self {
            x: combine(&self.x, &other.x),
            y: combine(&self.y, &other.y),
            z: combine(&self.z, &other.z),
            t: combine(&self.t, &other.t),
        }
    }
}
