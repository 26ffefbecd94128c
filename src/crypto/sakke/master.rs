//! The KMS's side (RFC 6508 6.1).

use std::slice;

use rand::CryptoRng;
use zeroize::Zeroizing;

use super::math::{Scalar, engine};
use super::{PublicKey, Rsk};
use crate::crypto::parallel::{map_chunks, only};
use crate::crypto::{Error, Identifier, Value};

/// The KMS master secret z.
#[derive(Clone, Debug)]
pub struct MasterSecret(Scalar);

impl MasterSecret {
    /// A fresh secret.
    pub fn generate(rng: &mut impl CryptoRng) -> Self {
        Self(Scalar::random(rng))
    }

    /// Takes 128 big-endian octets with a value from 2 to q - 1.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, Error> {
        let scalar = Scalar::in_range(Value::MasterSecret.sized(octets)?);
        scalar
            .map(Self)
            .ok_or(Error::OutOfRange(Value::MasterSecret))
    }

    /// The secret octets.
    pub fn expose(&self) -> Zeroizing<[u8; 128]> {
        self.0.to_bytes()
    }

    /// Computes Z = \[z\]P.
    pub fn public_key(&self) -> PublicKey {
        PublicKey::new(engine().multiply_generator(slice::from_ref(&self.0))[0])
    }

    /// The receiver secret key \[1/(b + z)\]P of the identifier b.
    pub fn extract(&self, identifier: &Identifier) -> Result<Rsk, Error> {
        only(self.extract_batch(slice::from_ref(identifier)))
    }

    /// [`Self::extract`] for each identifier, in order.
    pub fn extract_batch(&self, identifiers: &[Identifier]) -> Vec<Result<Rsk, Error>> {
        map_chunks(identifiers, |identifiers| {
            let inverse = |identifier| Scalar::from(identifier).add(&self.0).invert();
            let inverses: Vec<Scalar> = identifiers.iter().map(inverse).collect();
            let points = engine().multiply_generator(&inverses);
            points
                .iter()
                .map(|point| point.finite().map(Rsk::new))
                .collect()
        })
    }
}
