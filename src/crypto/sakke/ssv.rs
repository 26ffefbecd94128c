//! The shared secret value (SSV) that SAKKE carries, in the clear and encapsulated.

use std::fmt;

use rand::CryptoRng;
use subtle::ConstantTimeEq;

use super::math::{POINT_LEN, Point};
use crate::crypto::secret::{Secret, publish};
use crate::crypto::{Error, Value};

/// The key length of parameter set 1.
const STANDARD_LEN: usize = 16;

/// The length that some peers use under the same parameter set.
const LONG_LEN: usize = 32;

/// A shared secret value: the key that SAKKE carries. Comparison takes constant time.
#[derive(Clone, Debug)]
pub struct Ssv {
    octets: Secret<[u8; LONG_LEN]>,
    len: usize,
}

impl Ssv {
    /// A fresh key of 16 octets.
    pub fn generate(rng: &mut impl CryptoRng) -> Self {
        Self::filled(STANDARD_LEN, |octets| rng.fill_bytes(octets))
    }

    /// Takes 16 octets, or the 32 that some peers use although parameter set 1 has no such keys.
    pub fn from_bytes(key: &[u8]) -> Result<Self, Error> {
        match key.len() {
            STANDARD_LEN | LONG_LEN => Ok(Self::filled(key.len(), |octets| {
                octets.copy_from_slice(key)
            })),
            _ => Err(Value::Ssv.wrong_length(key)),
        }
    }

    /// The secret octets.
    pub fn expose(&self) -> &[u8] {
        &self.octets[..self.len]
    }

    pub(super) fn filled(len: usize, fill: impl FnOnce(&mut [u8])) -> Self {
        let mut octets = Secret::new([0; LONG_LEN]);
        fill(&mut octets[..len]);
        Self { octets, len }
    }
}

impl PartialEq for Ssv {
    fn eq(&self, other: &Self) -> bool {
        publish(self.expose().ct_eq(other.expose()))
    }
}

impl Eq for Ssv {}

/// The point R and the hint H (RFC 6508 4): what a SAKKE payload carries.
#[derive(Clone)]
pub struct EncapsulatedData {
    octets: Box<[u8]>,
    point: Point,
}

impl EncapsulatedData {
    /// Takes 273 octets, or 289 for a key of 32, and checks that R is on the curve.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, Error> {
        match octets.split_at_checked(POINT_LEN) {
            Some((point, hint)) if matches!(hint.len(), STANDARD_LEN | LONG_LEN) => {
                Ok(Self::new(Point::from_bytes(point, Value::PointR)?, hint))
            }
            _ => Err(Value::EncapsulatedData.wrong_length(octets)),
        }
    }

    /// The octets: `04`, the coordinates of R, then H.
    pub fn as_bytes(&self) -> &[u8] {
        &self.octets
    }

    pub(super) fn new(point: Point, hint: &[u8]) -> Self {
        let octets = [&point.to_bytes(), hint].concat().into();
        Self { octets, point }
    }

    pub(super) fn point(&self) -> &Point {
        &self.point
    }

    pub(super) fn hint(&self) -> &[u8] {
        &self.octets[POINT_LEN..]
    }
}

impl PartialEq for EncapsulatedData {
    fn eq(&self, other: &Self) -> bool {
        self.octets == other.octets
    }
}

impl Eq for EncapsulatedData {}

impl fmt::Debug for EncapsulatedData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "EncapsulatedData({})", hex::encode(&self.octets))
    }
}
