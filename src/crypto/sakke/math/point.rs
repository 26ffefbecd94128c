//! Points of y² = x³ - 3x as they are sent and stored.

use crypto_bigint::{CtEq, CtLt};
use zeroize::DefaultIsZeroes;

use super::engine;
use crate::crypto::params::{GENERATOR_X, GENERATOR_Y, INTEGER_LEN, Integer, ModP, PRIME};
use crate::crypto::secret::publish;
use crate::crypto::{Error, Value};

/// Octets in an uncompressed point.
pub(in crate::crypto::sakke) const POINT_LEN: usize = 1 + 2 * INTEGER_LEN;

/// Affine coordinates below p.
///
/// Results use (0, 0) for the point at infinity. It is the curve's point of order two, which
/// [`Self::from_bytes`] refuses, so the two cannot be confused.
#[derive(Clone, Copy, Default)]
pub(in crate::crypto::sakke) struct Point {
    pub(super) x: Integer,
    pub(super) y: Integer,
}

impl DefaultIsZeroes for Point {}

impl Point {
    pub(super) const GENERATOR: Self = Self {
        x: GENERATOR_X,
        y: GENERATOR_Y,
    };

    /// Reads a point and checks that it is on the curve. Its order is [`Self::check_order`]'s job.
    pub(in crate::crypto::sakke) fn from_bytes(octets: &[u8], value: Value) -> Result<Self, Error> {
        let coordinates = value.coordinates::<INTEGER_LEN>(octets)?;
        let [x, y] = coordinates
            .each_ref()
            .map(|octets| Integer::from_be_slice(octets));
        let (field_x, field_y) = (ModP::new(&x), ModP::new(&y));
        let cubic = field_x * (field_x.square() - const { ModP::new(&Integer::from_u8(3)) });
        if !publish(x.ct_lt(&PRIME) & y.ct_lt(&PRIME) & field_y.square().ct_eq(&cubic)) {
            return Err(Error::OffCurve(value));
        }
        let point = Self { x, y };
        if point.is_infinity() {
            return Err(Error::OutsideSubgroup(value));
        }
        Ok(point)
    }

    pub(in crate::crypto::sakke) fn to_bytes(self) -> [u8; POINT_LEN] {
        let mut octets = [4; POINT_LEN];
        octets[1..=INTEGER_LEN].copy_from_slice(&self.x.to_be_bytes());
        octets[1 + INTEGER_LEN..].copy_from_slice(&self.y.to_be_bytes());
        octets
    }

    /// Checks that the order is q. It costs two exponentiations.
    pub(in crate::crypto::sakke) fn check_order(&self, value: Value) -> Result<(), Error> {
        engine()
            .has_order_q(self)
            .then_some(())
            .ok_or(Error::OutsideSubgroup(value))
    }

    /// Refuses the point at infinity, which comes of an identifier b = -z.
    pub(in crate::crypto::sakke) fn finite(&self) -> Result<&Self, Error> {
        (!self.is_infinity())
            .then_some(self)
            .ok_or(Error::DegenerateIdentifier)
    }

    fn is_infinity(&self) -> bool {
        publish(self.y.is_zero())
    }
}

impl PartialEq for Point {
    /// In constant time.
    fn eq(&self, other: &Self) -> bool {
        publish(self.x.ct_eq(&other.x) & self.y.ct_eq(&other.y))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The final check of R rests on it. -R shares the x of R, and up to two points share its y.
    #[test]
    fn points_are_equal_only_in_both_coordinates() {
        let point @ Point { x, y } = Point::GENERATOR;
        let others = [(x, y), (x, x), (y, y)].map(|(x, y)| Point { x, y });
        assert_eq!(others.map(|other| other == point), [true, false, false]);
    }
}
