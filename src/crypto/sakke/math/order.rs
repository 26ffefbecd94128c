//! Whether a point has order q, at a seventh of the cost of multiplying it by q.
//!
//! The curve's points form a cyclic group of order 4q, so those of order q are those that can be
//! halved twice. Descent through the isogeny of degree two says which they are:
//!
//! * (x, y) can be halved if x is a square, w². It is then the image of the two points with
//!   X = 2x ± 2y/w on Y² = X(X - 2s)(X + 2s), where s² = -3.
//! * It can be halved again if one of those has odd order. The pairing with (2s, 0) tells that, and
//!   is the same for both: X - 2s must be a square.

use super::Point;
use crate::crypto::backend::Field;
use crate::crypto::params::{Integer, ORDER, ROOT_OF_MINUS_3};
use crate::crypto::secret::publish;

/// Bits in a window of the exponent.
const WIDTH: u32 = 4;

/// `point` must be on the curve, and may be secret.
pub(super) fn has_order_q<F: Field>(point: &Point) -> bool {
    let [x, y, s] = [&point.x, &point.y, &ROOT_OF_MINUS_3].map(F::splat);
    let over_w = inverse_root(&x);
    let test = x.sub(&s).add(&y.mul(&over_w)).double();
    let is_square = |value: &F, inverse_root: &F| {
        let one = value.mul(&inverse_root.square());
        one.to_integers()[0].wrapping_sub(&Integer::ONE).is_zero()
    };
    publish(is_square(&x, &over_w) & is_square(&test, &inverse_root(&test)))
}

/// `value` to the power (p - 3)/4 = q - 1. For a square that is the inverse of a root.
fn inverse_root<F: Field>(value: &F) -> F {
    let mut powers = [F::one(); 1 << WIDTH];
    for i in 1..powers.len() {
        powers[i] = powers[i - 1].mul(value);
    }
    let exponent = ORDER.wrapping_sub(&Integer::ONE).to_be_bytes();
    let digits = exponent
        .as_slice()
        .iter()
        .flat_map(|octet| [octet >> WIDTH, octet & 15]);
    digits.fold(F::one(), |power, digit| {
        (0..WIDTH)
            .fold(power, |power, _| power.square())
            .mul(&powers[usize::from(digit)])
    })
}
