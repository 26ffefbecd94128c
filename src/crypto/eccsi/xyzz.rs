//! P-256 in the lanes of a back end, where adding a table entry costs ten multiplications.
//!
//! The formulas fail for equal or opposite points. They then leave zz at zero, and so does all that
//! follows, so a caller need only look at the end.

use crypto_bigint::U256;
use p256::AffinePoint;
use p256::elliptic_curve::point::AffineCoordinates;
use zeroize::{DefaultIsZeroes, Zeroizing};

use crate::crypto::backend::{Field, Mask};
use crate::crypto::comb::Group;
use crate::crypto::params::Integer;
use crate::crypto::secret::publish;

/// The point (x/zz, y/zzz), where zz³ = zzz².
#[derive(Clone, Copy, Default)]
pub(super) struct Xyzz<F> {
    x: F,
    y: F,
    zz: F,
    zzz: F,
}

impl<F: Field> DefaultIsZeroes for Xyzz<F> {}

impl<F: Field> Xyzz<F> {
    /// `point` in all lanes. The point at infinity gives a failure.
    pub(super) fn from_point(point: &AffinePoint) -> Self {
        let [x, y] = [point.x(), point.y()].map(|it| F::splat(&U256::from_be_slice(&it).resize()));
        let z = if point.is_identity().into() {
            F::zero()
        } else {
            F::one()
        };
        Self {
            x,
            y,
            zz: z,
            zzz: z,
        }
    }

    /// The first `count` lanes, with one inversion. Each is `None` if a formula has failed.
    pub(super) fn to_points(elements: &[Self], count: usize) -> Vec<Option<AffinePoint>> {
        let octets = |integer: &Integer| {
            <[u8; 32]>::from(integer.resize::<{ U256::LIMBS }>().to_be_bytes()).into()
        };
        let entries = Zeroizing::new(Self::to_entries(elements));
        let points = entries.iter().flat_map(|[x, y]| {
            let pairs = x
                .to_integers()
                .into_iter()
                .zip(y.to_integers())
                .take(F::LANES);
            // A failure comes out as (0, 0), which is off the curve.
            pairs.map(|(x, y)| AffinePoint::from_coordinates(&octets(&x), &octets(&y)))
        });
        let point = |it: subtle::CtOption<_>| {
            publish(it.is_some()).then(|| it.unwrap_or(AffinePoint::IDENTITY))
        };
        points.take(count).map(point).collect()
    }

    /// The sum of two points over the same `zz` and `zzz`: (`x`, `y`), and that plus (`h`, `r`).
    fn chord([x, y]: [&F; 2], [h, r]: [&F; 2], [zz, zzz]: [&F; 2]) -> Self {
        let hh = h.square();
        let (hhh, v) = (hh.mul(h), hh.mul(x));
        let (rr, excess) = (r.square(), v.double().add(&hhh));
        Self {
            x: rr.sub(&excess),
            y: r.mul(&excess.add(&v).sub(&rr)).sub(&y.mul(&hhh)),
            zz: zz.mul(&hh),
            zzz: zzz.mul(&hhh),
        }
    }
}

/// An entry is the affine point.
impl<F: Field> Group<F, 2> for Xyzz<F> {
    /// k + q, for an even k.
    const SCALAR_BITS: usize = 257;

    fn from_entry([x, y]: &[F; 2], negate: &Mask) -> Self {
        Self {
            x: *x,
            y: y.select(&y.neg(), negate),
            zz: F::one(),
            zzz: F::one(),
        }
    }

    fn add(&self, other: &Self) -> Self {
        let (x, y) = (self.x.mul(&other.zz), self.y.mul(&other.zzz));
        let (h, r) = (
            other.x.mul(&self.zz).sub(&x),
            other.y.mul(&self.zzz).sub(&y),
        );
        Self::chord(
            [&x, &y],
            [&h, &r],
            [&self.zz.mul(&other.zz), &self.zzz.mul(&other.zzz)],
        )
    }

    fn double(&self) -> Self {
        let u = self.y.double();
        let uu = u.square();
        let (uuu, s) = (uu.mul(&u), uu.mul(&self.x));
        let third = self.x.sub(&self.zz).mul(&self.x.add(&self.zz));
        let m = third.double().add(&third);
        let (mm, two_s) = (m.square(), s.double());
        Self {
            x: mm.sub(&two_s),
            y: m.mul(&two_s.add(&s).sub(&mm)).sub(&uuu.mul(&self.y)),
            zz: uu.mul(&self.zz),
            zzz: uuu.mul(&self.zzz),
        }
    }

    fn to_entries(elements: &[Self]) -> Vec<[F; 2]> {
        let mut inverses = Zeroizing::new(Vec::from_iter(elements.iter().map(|it| it.zzz)));
        F::invert_all(&mut inverses);
        let entry = |(it, inverse): (&Self, &F)| {
            [it.x.mul(&it.zz.mul(inverse).square()), it.y.mul(inverse)]
        };
        elements.iter().zip(inverses.iter()).map(entry).collect()
    }

    fn add_entry(&self, [x, y]: &[F; 2], negate: &Mask) -> Self {
        let y = y.select(&y.neg(), negate);
        let (h, r) = (
            x.mul(&self.zz).sub_large(&self.x),
            y.mul(&self.zzz).sub_large(&self.y),
        );
        Self::chord([&self.x, &self.y], [&h, &r], [&self.zz, &self.zzz])
    }

    fn zip(&self, other: &Self, combine: impl Fn(&F, &F) -> F) -> Self {
        Self {
            x: combine(&self.x, &other.x),
            y: combine(&self.y, &other.y),
            zz: combine(&self.zz, &other.zz),
            zzz: combine(&self.zzz, &other.zzz),
        }
    }
}
