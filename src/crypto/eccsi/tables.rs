//! Multiplying the generator of P-256, and signers' keys, with the choice of field behind trait objects.
//!
//! An addition that fails shows in the result, and `p256` then takes over. That happens for zero and a
//! few other scalars, which a nonce is with no chance worth counting.

use std::sync::{Arc, OnceLock};

use crypto_bigint::{CtSelect, U256, U320};
use p256::elliptic_curve::Curve;
use p256::{AffinePoint, NistP256, ProjectivePoint, Scalar};
use zeroize::Zeroizing;

use super::xyzz::Xyzz;
use crate::crypto::Backend;
use crate::crypto::backend::{Field, WithField};
use crate::crypto::comb::{FixedBase, Group, OddScalar};
use crate::crypto::parallel::only;
use crate::crypto::window::words;

/// The tables of the generator G. Each call runs on one thread.
pub(super) trait Generator: Send + Sync {
    /// [k]G for each secret k.
    fn multiply_batch(&self, scalars: &[&Scalar]) -> Vec<AffinePoint>;

    /// Room for the table of a signer's key Y.
    fn beside(&self, y: &AffinePoint) -> Box<dyn SignerTable>;

    fn multiply(&self, scalar: &Scalar) -> AffinePoint {
        only(self.multiply_batch(&[scalar]))
    }
}

pub(super) trait SignerTable: Send + Sync {
    /// [a]G + [b]Y, unless an addition fails.
    fn combine(&self, a: &Scalar, b: &Scalar) -> Option<AffinePoint>;
}

/// That of the active back end. It has no tables until they are needed.
pub(super) fn generator() -> &'static dyn Generator {
    static GENERATOR: OnceLock<Box<dyn Generator>> = OnceLock::new();
    (GENERATOR.get_or_init(|| Backend::active().with_field(NewGenerator))).as_ref()
}

pub(super) struct NewGenerator;

impl WithField for NewGenerator {
    type Output = Box<dyn Generator>;

    fn run<F: Field>(self) -> Box<dyn Generator> {
        Box::new(Arc::new(table::<F::P256>(&AffinePoint::GENERATOR)))
    }
}

type Table<F> = FixedBase<F, Xyzz<F>, 2>;

fn table<F: Field>(point: &AffinePoint) -> Table<F> {
    FixedBase::new(Xyzz::from_point(point))
}

impl<F: Field> Generator for Arc<Table<F>> {
    fn multiply_batch(&self, scalars: &[&Scalar]) -> Vec<AffinePoint> {
        let odd = Zeroizing::new(Vec::from_iter(scalars.iter().map(|k| odd(k))));
        let points = Xyzz::to_points(&Table::multiply(self, &odd), scalars.len());
        let or_slowly = |(point, &k): (Option<_>, &&Scalar)| {
            point.unwrap_or_else(|| (ProjectivePoint::GENERATOR * k).to_affine())
        };
        points.into_iter().zip(scalars).map(or_slowly).collect()
    }

    fn beside(&self, y: &AffinePoint) -> Box<dyn SignerTable> {
        Box::new((Arc::clone(self), table::<F>(y)))
    }
}

impl<F: Field> SignerTable for (Arc<Table<F>>, Table<F>) {
    fn combine(&self, a: &Scalar, b: &Scalar) -> Option<AffinePoint> {
        let (g, y) = self;
        let sum = Table::multiply(g, &[odd(a)])[0].add(&y.multiply(&[odd(b)])[0]);
        only(Xyzz::to_points(&[sum], 1))
    }
}

/// k or k + q, whichever is odd.
fn odd(k: &Scalar) -> OddScalar {
    let k: U320 = U256::from_be_slice(&k.to_bytes()).resize();
    let odd = (k.wrapping_add(&NistP256::ORDER.as_ref().resize())).ct_select(&k, k.is_odd());
    let mut scalar = OddScalar::default();
    scalar[..5].copy_from_slice(&words::<5>(odd.to_be_bytes().as_slice()));
    scalar
}
