//! Miller's walk from K to [q - 1]K, and the lines that it draws.
//!
//! The walk follows the non-adjacent form of q - 1, which has a third fewer additions than the
//! binary form in RFC 6508 3.2. Subtracting K instead of adding it changes the function only by
//! vertical lines, whose values lie in the base field and so vanish in PF_p.
//!
//! The coordinates are those of Costello, Lange and Naehrig, "Faster Pairing Computations on Curves
//! with High-Degree Twists" (2010). Products that do not depend on each other are asked for together.

use std::sync::LazyLock;

use crate::crypto::backend::Field;
use crate::crypto::params::{Integer, ORDER};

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
    /// Where it has taken the walk.
    pub(super) end: Walker<F>,
}

/// The number of times that [`walk`] calls its visitor.
pub(super) fn steps() -> usize {
    DIGITS.len()
}

/// Walks from the affine point (`x`, `y`), showing `visit` each step's tangent and any chord.
pub(super) fn walk<F: Field>(x: &F, y: &F, mut visit: impl FnMut(&Line<F>, Option<&Line<F>>)) {
    let minus_y = y.neg();
    let mut point = Walker {
        x: *x,
        y: *y,
        z: F::one(),
    };
    for &digit in DIGITS.iter() {
        let tangent = point.tangent();
        let chord =
            (digit != 0).then(|| tangent.end.chord(x, if digit > 0 { y } else { &minus_y }));
        visit(&tangent, chord.as_ref());
        point = chord.as_ref().unwrap_or(&tangent).end;
    }
}

/// The point (x/z, y/z²).
#[derive(Clone, Copy)]
pub(super) struct Walker<F> {
    pub(super) x: F,
    y: F,
    pub(super) z: F,
}

impl<F: Field> Walker<F> {
    /// The line that doubles it.
    fn tangent(&self) -> Line<F> {
        let Self { x, y, z } = self;
        let [xx, yy, zz, yz] = F::products([(x, x), (y, y), (z, z), (y, z)]);
        let three_zz = zz.double().add(&zz);
        let (sum, difference) = (xx.add(&three_zz), xx.sub(&three_zz));
        let [new_x, squared, y_sum, offset] = F::products([
            (&sum, &sum),
            (&difference, &difference),
            (y, &sum),
            (x, &sum),
        ]);
        let third = xx.sub(&zz);
        let [slope, new_y] = F::products([
            (z, &third.double().add(&third)),
            (&y_sum.double(), &squared.double().sub(&new_x)),
        ]);
        Line {
            slope,
            offset,
            scale: yz.double(),
            end: Self {
                x: new_x,
                y: new_y,
                z: yy.double().double(),
            },
        }
    }

    /// The line that adds an affine point to it, whose gradient is r/g.
    fn chord(&self, x: &F, y: &F) -> Line<F> {
        let [zz, u] = F::products([(&self.z, &self.z), (x, &self.z)]);
        let h = self.x.sub(&u);
        let [s, g, spread] = F::products([(y, &zz), (&self.z, &h), (&self.x.add(&u), &h)]);
        let r = self.y.sub(&s);
        let [rr, gg, excess, rg] = F::products([(&r, &r), (&g, &g), (&spread, &g), (&r, &g)]);
        let [x_gg, gggg, rx, yg] = F::products([(x, &gg), (&gg, &gg), (&r, x), (y, &g)]);
        let [rise, height] = F::products([(&rg, &x_gg.add(&excess).sub(&rr)), (y, &gggg)]);
        Line {
            slope: r,
            offset: rx.sub(&yg),
            scale: g,
            end: Self {
                x: rr.sub(&excess),
                y: rise.sub(&height),
                z: gg,
            },
        }
    }
}
