//! A signature, the token in it, and their octets.

use std::fmt;

use crypto_bigint::U256;
use p256::{AffinePoint, Scalar};

use super::curve::{Octets, read_point, read_scalar, write_point};
use crate::crypto::params::P256Prime;
use crate::crypto::{Error, Value};

/// An ECCSI signature: r, s and the signer's PVT.
#[derive(Clone, PartialEq, Eq)]
pub struct Signature {
    /// An x coordinate, and so not reduced modulo q.
    pub(super) r: Octets,
    pub(super) s: Scalar,
    pub(super) pvt: Pvt,
}

impl Signature {
    /// Takes 129 octets, and checks that 0 < r < p, that 0 < s < q and that the PVT is on the curve.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, Error> {
        let octets: &[u8; 129] = Value::Signature.sized(octets)?;
        let r: Octets = *Value::SignatureR.sized(&octets[..32])?;
        if r == [0; 32] || U256::from_be_slice(&r) >= *P256Prime::VALUE {
            return Err(Error::OutOfRange(Value::SignatureR));
        }
        Ok(Self {
            r,
            s: read_scalar(&octets[32..64], Value::SignatureS)?,
            pvt: Pvt::from_bytes(&octets[64..])?,
        })
    }

    /// r || s || PVT.
    pub fn to_bytes(&self) -> [u8; 129] {
        let mut octets = [0; 129];
        octets[..32].copy_from_slice(&self.r);
        octets[32..64].copy_from_slice(&self.s.to_bytes());
        octets[64..].copy_from_slice(&self.pvt.to_bytes());
        octets
    }
}

impl fmt::Debug for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Signature({})", hex::encode(self.to_bytes()))
    }
}

/// The public validation token that goes with an [`Ssk`](super::Ssk), and into each of its signatures.
#[derive(Clone, PartialEq, Eq)]
pub struct Pvt(pub(super) AffinePoint);

impl Pvt {
    /// Reads an uncompressed point on the curve.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, Error> {
        read_point(octets, Value::Pvt).map(Self)
    }

    /// The uncompressed point.
    pub fn to_bytes(&self) -> [u8; 65] {
        write_point(&self.0)
    }
}

impl fmt::Debug for Pvt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Pvt({})", hex::encode(self.to_bytes()))
    }
}
