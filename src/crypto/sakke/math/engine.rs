//! The operations that SAKKE needs, with the choice of field hidden behind trait objects.
//!
//! The sender's R = [r]([b]P + Z) looks like a multiplication with a new base for every recipient.
//! But it equals [rb]P + [r]Z, and g^r has a fixed base too. So three tables serve all the
//! recipients of a KMS, and nothing is kept for any one of them.

use std::sync::{Arc, OnceLock};

use zeroize::Zeroizing;

use super::comb::{FixedBase, Group};
use super::edwards::Edwards;
use super::pairing::{self, PreparedPairing, Steps};
use super::torus::Torus;
use super::{PairingValue, Point, Scalar, miller};
use crate::crypto::Backend;
use crate::crypto::backend::{Field, WithField};
use crate::crypto::params::PAIRING_OF_GENERATOR;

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
        normalize(&self.p.multiply(scalars), &[], scalars.len()).0
    }

    fn has_order_q(&self, point: &Point) -> bool {
        miller::has_order_q::<F::Single>(point)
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
            z: FixedBase::new(Edwards::from_point(z)),
        })
    }
}

struct Kms<F: Field> {
    generators: Arc<Generators<F>>,
    z: FixedBase<F, Edwards<F>, 3>,
}

impl<F: Field> Kms<F> {
    fn sums(&self, r: &[Scalar], b: &[Scalar]) -> Zeroizing<Vec<Edwards<F>>> {
        let rb: Vec<Scalar> = r.iter().zip(b).map(|(r, b)| r.mul(b)).collect();
        let mut sums = self.generators.p.multiply(&rb);
        for (sum, rz) in sums.iter_mut().zip(self.z.multiply(r).iter()) {
            *sum = sum.add(rz);
        }
        sums
    }
}

impl<F: Field> KmsTables for Kms<F> {
    fn points(&self, r: &[Scalar], b: &[Scalar]) -> Zeroizing<Vec<Point>> {
        normalize(&self.sums(r, b), &[], r.len()).0
    }

    fn points_and_powers(&self, r: &[Scalar], b: &[Scalar]) -> Vec<(Point, PairingValue)> {
        let (points, powers) = normalize(&self.sums(r, b), &self.generators.g.multiply(r), r.len());
        points.iter().copied().zip(powers).collect()
    }
}

/// The first `count` lanes of `points` and of `powers` as they are sent, with one inversion.
fn normalize<F: Field>(
    points: &[Edwards<F>],
    powers: &[Torus<F>],
    count: usize,
) -> (Zeroizing<Vec<Point>>, Vec<PairingValue>) {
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
