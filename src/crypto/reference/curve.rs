//! Affine arithmetic on y² = x³ - 3x + B, which both schemes use.

use crypto_bigint::{Odd, U1024};
use num_bigint::BigUint;

/// Affine coordinates, or `None` for the point at infinity.
pub(in crate::crypto) type Point = Option<(BigUint, BigUint)>;

/// A curve over the field of `p` elements, with a generator of order `q`.
pub(in crate::crypto) struct Curve {
    pub(in crate::crypto) p: BigUint,
    pub(in crate::crypto) q: BigUint,
    pub(in crate::crypto) generator: Point,
}

impl Curve {
    pub(super) fn sub(&self, a: &BigUint, b: &BigUint) -> BigUint {
        (a + &self.p - b % &self.p) % &self.p
    }

    /// `BigUint::modinv` would take most of the tests' time. The faster inverse comes from a crate
    /// that the production code uses too, so it is checked.
    pub(super) fn div(&self, a: &BigUint, b: &BigUint) -> BigUint {
        let fixed = |number: &BigUint| U1024::from_be_slice(&octets(number, U1024::BYTES));
        let p = Odd::new(fixed(&self.p)).expect("an odd prime");
        let inverse = fixed(&(b % &self.p)).invert_odd_mod_vartime(&p);
        let inverse = integer(
            &inverse
                .expect("a denominator other than zero")
                .to_be_bytes(),
        );
        assert_eq!(b * &inverse % &self.p, BigUint::from(1u8));
        a * inverse % &self.p
    }

    /// The gradient of the line through two points, unless it is vertical.
    pub(super) fn gradient(&self, a: &Point, b: &Point) -> Option<BigUint> {
        let ((ax, ay), (bx, by)) = (a.as_ref()?, b.as_ref()?);
        if ax != bx {
            Some(self.div(&self.sub(ay, by), &self.sub(ax, bx)))
        } else if (ay + by) % &self.p == BigUint::ZERO {
            None
        } else {
            Some(self.div(&(self.sub(&(ax * ax), &1u8.into()) * 3u8), &(ay * 2u8)))
        }
    }

    pub(in crate::crypto) fn add(&self, a: &Point, b: &Point) -> Point {
        let (Some((ax, ay)), Some((bx, _))) = (a, b) else {
            return a.clone().or(b.clone());
        };
        let l = self.gradient(a, b)?;
        let x = self.sub(&(&l * &l), &(ax + bx));
        let y = self.sub(&(l * self.sub(ax, &x)), ay);
        Some((x, y))
    }

    /// \[k\]`point`, by doubling and adding.
    pub(in crate::crypto) fn multiply(&self, k: &BigUint, point: &Point) -> Point {
        (0..k.bits()).rev().fold(None, |sum, bit| {
            let doubled = self.add(&sum, &sum);
            if k.bit(bit) {
                self.add(&doubled, point)
            } else {
                doubled
            }
        })
    }

    pub(in crate::crypto) fn write(&self, point: &Point) -> Vec<u8> {
        let (x, y) = point.as_ref().expect("a finite point");
        [vec![4], octets(x, self.len()), octets(y, self.len())].concat()
    }

    pub(in crate::crypto) fn read(&self, octets: &[u8]) -> Point {
        let (x, y) = octets[1..].split_at(self.len());
        Some((integer(x), integer(y)))
    }

    fn len(&self) -> usize {
        self.p.bits().div_ceil(8) as usize
    }
}

pub(super) fn integer(octets: &[u8]) -> BigUint {
    BigUint::from_bytes_be(octets)
}

/// `number`, padded with zeros on the left to `len` octets.
pub(in crate::crypto) fn octets(number: &BigUint, len: usize) -> Vec<u8> {
    let digits = number.to_bytes_be();
    [vec![0; len - digits.len()], digits].concat()
}
