//! The group PF_p in which the pairing lands: numbers a + bi, up to a factor in the base field.
//!
//! The class of a + bi is sent as t = b/a (RFC 6508 2.1). Multiplying by 1 + ti costs two
//! multiplications, and 1 - ti is its inverse, so t is also the ideal table entry.

use zeroize::DefaultIsZeroes;

use super::Scalar;
use crate::crypto::backend::{Field, Mask};
use crate::crypto::comb::Group;
use crate::crypto::params::{INTEGER_LEN, Integer};
use crate::crypto::secret::Secret;

/// The octets of g^r, from which the mask is hashed.
pub(in crate::crypto::sakke) type PairingValue = Secret<[u8; INTEGER_LEN]>;

/// `real` + i·`imaginary`, where i² = -1.
#[derive(Clone, Copy, Default)]
pub(super) struct Torus<F> {
    pub(super) real: F,
    pub(super) imaginary: F,
}

impl<F: Field> DefaultIsZeroes for Torus<F> {}

impl<F: Field> Torus<F> {
    pub(super) fn identity() -> Self {
        Self {
            real: F::one(),
            imaginary: F::zero(),
        }
    }

    /// The class that `t` represents, in all lanes.
    pub(super) fn from_representative(t: &Integer) -> Self {
        Self {
            real: F::one(),
            imaginary: F::splat(t),
        }
    }

    /// The representatives of all lanes, given the inverses of the real parts.
    pub(super) fn to_values(
        elements: &[Self],
        inverses: &[F],
    ) -> impl Iterator<Item = PairingValue> {
        let quotients = elements
            .iter()
            .zip(inverses)
            .map(|(v, inverse)| v.imaginary.mul(inverse));
        F::scatter(quotients).map(|t| Secret::new(t.to_be_bytes().into()))
    }

    pub(super) fn mul(&self, other: &Self) -> Self {
        let [ac, bd, all] = &F::products([
            (&self.real, &other.real),
            (&self.imaginary, &other.imaginary),
            (
                &self.real.add(&self.imaginary),
                &other.real.add(&other.imaginary),
            ),
        ]);
        Self {
            real: ac.sub(bd),
            imaginary: all.sub(&ac.add(bd)),
        }
    }

    /// (a + bi)² = (a + b)(a - b) + 2a·bi.
    pub(super) fn square(&self) -> Self {
        let (a, b) = (&self.real, &self.imaginary);
        let [real, imaginary] = F::products([(&a.add(b), &a.sub_large(b)), (&a.double(), b)]);
        Self { real, imaginary }
    }

    /// The square, and two other products that can be made alongside.
    pub(super) fn square_beside(&self, [one, other]: [(&F, &F); 2]) -> (Self, [F; 2]) {
        let (a, b) = (&self.real, &self.imaginary);
        let [real, imaginary, one, other] =
            F::products([(&a.add(b), &a.sub_large(b)), (&a.double(), b), one, other]);
        (Self { real, imaginary }, [one, other])
    }
}

impl<F: Field> Group<F, 1> for Torus<F> {
    const SCALAR_BITS: usize = Scalar::ODD_BITS;

    fn from_entry([t]: &[F; 1], negate: &Mask) -> Self {
        Self {
            real: F::one(),
            imaginary: t.select(&t.neg(), negate),
        }
    }

    fn add(&self, other: &Self) -> Self {
        self.mul(other)
    }

    fn double(&self) -> Self {
        self.square()
    }

    fn to_entries(elements: &[Self]) -> Vec<[F; 1]> {
        let mut inverses: Vec<F> = elements.iter().map(|element| element.real).collect();
        F::invert_all(&mut inverses);
        elements
            .iter()
            .zip(&inverses)
            .map(|(v, inverse)| [v.imaginary.mul(inverse)])
            .collect()
    }

    /// Neither part is reduced, so the real one grows by 8p with each entry.
    fn add_entry(&self, [t]: &[F; 1], negate: &Mask) -> Self {
        let t = t.select(&t.neg(), negate).factor();
        Self {
            real: self.real.sub(&self.imaginary.times(&t)),
            imaginary: self.imaginary.add(&self.real.times(&t)),
        }
    }

    fn zip(&self, other: &Self, combine: impl Fn(&F, &F) -> F) -> Self {
        Self {
            real: combine(&self.real, &other.real),
            imaginary: combine(&self.imaginary, &other.imaginary),
        }
    }
}
