//! The operations that SAKKE needs, with the choice of field hidden behind trait objects.
//!
//! The sender's R = [r]([b]P + Z) looks like a multiplication with a new base for every recipient.
//! But it equals [rb]P + [r]Z, and g^r has a fixed base too. So three tables serve all the
//! recipients of a KMS, and nothing is kept for any one of them.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use zeroize::Zeroizing;

use super::edwards::Edwards;
use super::pairing::{self, PreparedPairing, Steps};
use super::torus::Torus;
use super::{PairingValue, Point, Scalar, order};
use crate::crypto::Backend;
use crate::crypto::backend::{Field, WithField};
use crate::crypto::comb::{FixedBase, Group, OddScalar, sum_of_products};
use crate::crypto::params::PAIRING_OF_GENERATOR;

/// So many points of a KMS are made without tables, in about the time that building those takes.
pub(super) const TABLES_AFTER: usize = 6;

/// What depends on the public parameters alone. Each call runs on one thread.
pub(in crate::crypto::sakke) trait Engine: Send + Sync {
    /// [k]P for each k.
    fn multiply_generator(&self, scalars: &[Scalar]) -> Zeroizing<Vec<Point>>;

    fn has_order_q(&self, point: &Point) -> bool;

    /// <K, R> for each (K, R).
    fn pair(&self, pairs: &[(&Point, &Point)]) -> Vec<PairingValue>;

    /// Precomputes <`key`, ·>.
    fn prepare(&self, key: &Point) -> Box<dyn PreparedPairing>;

    /// Room for the tables of `z`, which must have order q.
    fn kms(&self, z: &Point) -> Box<dyn KmsTables>;

    /// Room for the tables of a point of order q that has many products ahead of it.
    fn multiples(&self, point: &Point) -> Box<dyn Multiples>;
}

/// What depends on one point B. Each call runs on one thread.
pub(in crate::crypto::sakke) trait Multiples: Send + Sync {
    /// [k]B for each k.
    fn multiply(&self, scalars: &[Scalar]) -> Zeroizing<Vec<Point>>;
}

impl<F: Field> Multiples for FixedBase<F, Edwards<F>, 3> {
    fn multiply(&self, scalars: &[Scalar]) -> Zeroizing<Vec<Point>> {
        normalize(&self.multiply(&odd(scalars)), &[], scalars.len()).0
    }
}

/// What depends on a KMS public key Z too. Each call runs on one thread.
pub(in crate::crypto::sakke) trait KmsTables: Send + Sync {
    /// [r]([b]P + Z) for each r and b.
    fn points(&self, r: &[Scalar], b: &[Scalar]) -> Zeroizing<Vec<Point>>;

    /// The same points, each with its g^r.
    fn points_and_powers(&self, r: &[Scalar], b: &[Scalar]) -> Vec<(Point, PairingValue)>;
}

/// The engine of the active back end. It has no tables until they are needed.
pub(in crate::crypto::sakke) fn engine() -> &'static dyn Engine {
    static ENGINE: OnceLock<Box<dyn Engine>> = OnceLock::new();
    ENGINE
        .get_or_init(|| Backend::active().with_field(NewEngine))
        .as_ref()
}

pub(super) struct NewEngine;

impl WithField for NewEngine {
    type Output = Box<dyn Engine>;

    fn run<F: Field>(self) -> Box<dyn Engine> {
        Box::new(Arc::new(Generators::<F> {
            p: FixedBase::new(Edwards::from_point(&Point::GENERATOR)),
            g: FixedBase::new(Torus::from_representative(&PAIRING_OF_GENERATOR)),
        }))
    }
}

struct Generators<F: Field> {
    p: FixedBase<F, Edwards<F>, 3>,
    g: FixedBase<F, Torus<F>, 1>,
}

impl<F: Field> Engine for Arc<Generators<F>> {
    fn multiply_generator(&self, scalars: &[Scalar]) -> Zeroizing<Vec<Point>> {
        Multiples::multiply(&self.p, scalars)
    }

    fn has_order_q(&self, point: &Point) -> bool {
        order::has_order_q::<F::Single>(point)
    }

    fn pair(&self, pairs: &[(&Point, &Point)]) -> Vec<PairingValue> {
        match pairs {
            [_] => pairing::pair::<F::Single>(pairs),
            _ => pairing::pair::<F>(pairs),
        }
    }

    fn prepare(&self, key: &Point) -> Box<dyn PreparedPairing> {
        Box::new(Steps::<F>::new(key))
    }

    fn kms(&self, z: &Point) -> Box<dyn KmsTables> {
        Box::new(Kms {
            generators: Arc::clone(self),
            point: *z,
            z: FixedBase::new(Edwards::from_point(z)),
            points: AtomicUsize::new(0),
        })
    }

    fn multiples(&self, point: &Point) -> Box<dyn Multiples> {
        Box::new(FixedBase::<F, _, 3>::busy(Edwards::from_point(point)))
    }
}

struct Kms<F: Field> {
    generators: Arc<Generators<F>>,
    point: Point,
    z: FixedBase<F, Edwards<F>, 3>,
    /// How many have been asked for.
    points: AtomicUsize,
}

impl<F: Field> Kms<F> {
    /// The points, and their powers if they are wanted.
    fn make(&self, r: &[Scalar], b: &[Scalar], wants_powers: bool) -> Normalized {
        let rb = Vec::from_iter(r.iter().zip(b).map(|(r, b)| r.mul(b)));
        let (r, rb, count) = (odd(r), odd(&rb), r.len());
        let for_powers = if wants_powers { &r[..] } else { &[] };
        if (self.points.fetch_add(count, Ordering::Relaxed)).saturating_add(count) <= TABLES_AFTER {
            return self.make_without_tables::<F::Single>(&r, &rb, for_powers);
        }
        let mut sums = self.generators.p.multiply(&rb);
        for (sum, rz) in sums.iter_mut().zip(self.z.multiply(&r).iter()) {
            *sum = sum.add(rz);
        }
        normalize(&sums, &self.generators.g.multiply(for_powers), count)
    }

    fn make_without_tables<S: Field>(
        &self,
        r: &[OddScalar],
        rb: &[OddScalar],
        for_powers: &[OddScalar],
    ) -> Normalized {
        let [p, z] = [&Point::GENERATOR, &self.point].map(Edwards::<S>::from_point);
        let g = Torus::<S>::from_representative(&PAIRING_OF_GENERATOR);
        let sums = (rb.iter().zip(r)).map(|(rb, r)| sum_of_products(&[(p, rb), (z, r)]));
        let powers = for_powers.iter().map(|r| sum_of_products(&[(g, r)]));
        let (sums, powers) = (
            Zeroizing::new(Vec::from_iter(sums)),
            Zeroizing::new(Vec::from_iter(powers)),
        );
        normalize(&sums, &powers, r.len())
    }
}

impl<F: Field> KmsTables for Kms<F> {
    fn points(&self, r: &[Scalar], b: &[Scalar]) -> Zeroizing<Vec<Point>> {
        self.make(r, b, false).0
    }

    fn points_and_powers(&self, r: &[Scalar], b: &[Scalar]) -> Vec<(Point, PairingValue)> {
        let (points, powers) = self.make(r, b, true);
        points.iter().copied().zip(powers).collect()
    }
}

fn odd(scalars: &[Scalar]) -> Zeroizing<Vec<OddScalar>> {
    Zeroizing::new(scalars.iter().map(Scalar::odd).collect())
}

type Normalized = (Zeroizing<Vec<Point>>, Vec<PairingValue>);

/// The first `count` lanes of `points` and of `powers` as they are sent, with one inversion.
fn normalize<F: Field>(points: &[Edwards<F>], powers: &[Torus<F>], count: usize) -> Normalized {
    let denominators = points
        .iter()
        .map(Edwards::denominator)
        .chain(powers.iter().map(|v| v.real));
    let mut inverses = Zeroizing::new(denominators.collect::<Vec<F>>());
    F::invert_all(&mut inverses);
    let (for_points, for_powers) = inverses.split_at(points.len());
    let mut affine = Zeroizing::new(Vec::with_capacity(count));
    affine.extend(Edwards::to_points(points, for_points).take(count));
    (
        affine,
        Torus::to_values(powers, for_powers).take(count).collect(),
    )
}
