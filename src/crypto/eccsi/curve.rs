//! Between P-256's types and the octets and hashes of RFC 6507.

use p256::elliptic_curve::ops::Reduce;
use p256::elliptic_curve::point::AffineCoordinates;
use p256::elliptic_curve::{Field, PrimeField};
use p256::{AffinePoint, FieldBytes, Scalar};
use rand::CryptoRng;
use sha2::{Digest, Sha256};
use zeroize::{Zeroize, Zeroizing};

use crate::crypto::secret::{Secret, publish};
use crate::crypto::{Error, Value};

/// N octets: a coordinate, a scalar or a hash.
pub(super) type Octets = [u8; 32];

/// Reads an uncompressed point. The group has prime order, so any point on the curve is in it.
pub(super) fn read_point(octets: &[u8], value: Value) -> Result<AffinePoint, Error> {
    let [x, y] = value.coordinates::<32>(octets)?;
    let point = AffinePoint::from_coordinates(x.into(), y.into());
    point.into_option().ok_or(Error::OffCurve(value))
}

pub(super) fn write_point(point: &AffinePoint) -> [u8; 65] {
    let mut octets = [4; 65];
    octets[1..33].copy_from_slice(&point.x());
    octets[33..].copy_from_slice(&point.y());
    octets
}

/// Reads a number from 1 to q - 1.
pub(super) fn read_scalar(octets: &[u8], value: Value) -> Result<Scalar, Error> {
    let octets: &Octets = value.sized(octets)?;
    let scalar = Scalar::from_repr((*octets).into()).unwrap_or(Scalar::ZERO);
    publish(!scalar.is_zero())
        .then_some(scalar)
        .ok_or(Error::OutOfRange(value))
}

/// A uniform number from 1 to q - 1, by rejection.
pub(super) fn random_scalar(rng: &mut impl CryptoRng) -> Secret<Scalar> {
    let mut octets = Zeroizing::new(Octets::default());
    loop {
        rng.fill_bytes(&mut *octets);
        if let Ok(scalar) = read_scalar(&*octets, Value::Ssk) {
            return Secret::new(scalar);
        }
    }
}

pub(super) fn reduce(octets: &Octets) -> Scalar {
    <Scalar as Reduce<FieldBytes>>::reduce(octets.into())
}

/// The inverses of `count` values at the price of one, where that of zero is zero.
///
/// `ff::BatchInverter` does the same, but unwraps its inverse, which is a branch on a secret.
pub(super) fn invert_all<F: Field + Zeroize>(
    values: impl Iterator<Item = F>,
    count: usize,
) -> Zeroizing<Vec<F>> {
    let or_one = |value: &F| F::conditional_select(value, &F::ONE, value.is_zero());
    let mut results = Zeroizing::new(Vec::with_capacity(count));
    let mut prefixes = Zeroizing::new(Vec::with_capacity(count));
    let mut product = F::ONE;
    for value in values {
        results.push(value);
        prefixes.push(product);
        product *= or_one(&value);
    }
    let mut inverse = product.invert().unwrap_or(F::ZERO);
    for (value, prefix) in results.iter_mut().zip(prefixes.iter()).rev() {
        let own = inverse * prefix;
        inverse *= or_one(value);
        *value = F::conditional_select(&own, &F::ZERO, value.is_zero());
    }
    results
}

/// HS = hash(G || KPAK || ID || PVT).
pub(super) fn signer_hash(kpak: &AffinePoint, identifier: &[u8], pvt: &AffinePoint) -> Octets {
    let [g, kpak, pvt] = [&AffinePoint::GENERATOR, kpak, pvt].map(write_point);
    hash(&[&g, &kpak, identifier, &pvt])
}

/// HE = hash(HS || r || M).
pub(super) fn message_hash(hs: &Octets, r: &Octets, message: &[u8]) -> Octets {
    hash(&[hs, r, message])
}

pub(super) fn hash(parts: &[&[u8]]) -> Octets {
    parts
        .iter()
        .fold(Sha256::new(), Sha256::chain_update)
        .finalize()
        .into()
}
