//! Miller's walk from K to [q - 1]K, and the lines that it draws.
//!
//! The walk follows the non-adjacent form of q - 1, which has a third fewer additions than the
//! binary form in RFC 6508 3.2. Subtracting K instead of adding it changes the function only by
//! vertical lines, whose values lie in the base field and so vanish in PF_p.

use std::sync::LazyLock;

use super::Point;
use crate::crypto::backend::Field;
use crate::crypto::params::{Integer, ORDER};
use crate::crypto::secret::publish;

/// The digits of q - 1 after the leading one, most significant first.
static DIGITS: LazyLock<Vec<i8>> = LazyLock::new(|| {
    let mut rest = ORDER.wrapping_sub(&Integer::ONE);
    let mut digits = Vec::new();
    while rest != Integer::ONE {
        let digit = match (rest.bit_vartime(1), rest.bit_vartime(0)) {
            (_, false) => 0,
            (false, true) => 1,
            (true, true) => -1,
        };
        digits.push(digit);
        rest = rest
            .shr_vartime(1)
            .wrapping_add(&Integer::from_u8((digit < 0).into()));
    }
    digits.reverse();
    digits
});

/// A line whose value at the distorted point (-x, iy) is `slope`·x + `offset` + i·`scale`·y.
pub(super) struct Line<F> {
    pub(super) slope: F,
    pub(super) offset: F,
    pub(super) scale: F,
}

/// The number of times that [`walk`] calls its visitor.
pub(super) fn steps() -> usize {
    DIGITS.len()
}

/// Walks from the affine point (`x`, `y`), showing `visit` each step's tangent and any chord.
pub(super) fn walk<F: Field>(
    x: &F,
    y: &F,
    mut visit: impl FnMut(&Line<F>, Option<&Line<F>>),
) -> Jacobian<F> {
    let minus_y = y.neg();
    let mut point = Jacobian {
        x: *x,
        y: *y,
        z: F::one(),
    };
    for digit in DIGITS.iter() {
        let tangent = point.double();
        match digit {
            0 => visit(&tangent, None),
            1 => visit(&tangent, Some(&point.add(x, y))),
            _ => visit(&tangent, Some(&point.add(x, &minus_y))),
        }
    }
    point
}

/// Whether the walk ends in -K. If it meets the point at infinity, z stays zero from there on.
pub(super) fn has_order_q<F: Field>(point: &Point) -> bool {
    let (x, y) = (F::splat(&point.x), F::splat(&point.y));
    let end = walk(&x, &y, |_, _| {});
    let zz = end.z.square();
    let differences = [
        end.x.sub(&x.mul(&zz)),
        end.y.add(&y.mul(&zz).mul(&end.z)),
        end.z,
    ];
    let [same_x, opposite_y, infinite] = differences.map(|value| value.to_integers()[0].is_zero());
    publish(same_x & opposite_y & !infinite)
}

/// The point (x/z², y/z³).
pub(super) struct Jacobian<F> {
    x: F,
    y: F,
    z: F,
}

impl<F: Field> Jacobian<F> {
    /// Doubles the point and returns the tangent, whose gradient is m/z for the new z.
    fn double(&mut self) -> Line<F> {
        let zz = self.z.square();
        let third = self.x.sub(&zz).mul(&self.x.add(&zz));
        let m = third.double().add(&third);
        let (mm, m) = (m.square(), m.factor());
        let two_yy = self.y.square().double();
        let s = self.x.double().mul(&two_yy);
        let two_s = s.double();
        let offset = self.x.times(&m).sub(&two_yy);

        self.z = self.y.double().mul(&self.z);
        self.x = mm.sub(&two_s);
        self.y = two_s
            .add(&s)
            .sub(&mm)
            .times(&m)
            .sub(&two_yy.square().double());
        Line {
            slope: zz.times(&m),
            offset,
            scale: self.z.mul(&zz),
        }
    }

    /// Adds an affine point and returns the chord, whose gradient is r/z for the new z.
    fn add(&mut self, x: &F, y: &F) -> Line<F> {
        let zz = self.z.square();
        let (u, s) = (x.mul(&zz), y.mul(&zz).mul(&self.z));
        let (h, r) = (self.x.sub(&u), self.y.sub(&s));
        let (hh, rr) = (h.square(), r.square());
        let (hhh, v) = (hh.mul(&h), hh.mul(&u));
        let excess = v.double().add(&hhh);

        self.z = self.z.mul(&h);
        self.x = rr.sub(&excess);
        self.y = r.mul(&excess.add(&v).sub(&rr)).sub(&s.mul(&hhh));
        Line {
            slope: r,
            offset: r.mul(x).sub(&y.mul(&self.z)),
            scale: self.z,
        }
    }
}
