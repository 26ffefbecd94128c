//! The Tate-Lichtenbaum pairing <K, R> of RFC 6508 3.2.
//!
//! The pairing is symmetric, so the walk is made on the receiver's key K, and the sender's R is
//! only where the lines are evaluated. That has two merits. A hostile R, of whatever order, meets
//! no exceptional case. And the lines of a key can be kept, which leaves a fifth of the work.

use std::array;

use zeroize::{DefaultIsZeroes, Zeroizing};

use super::miller::{self, Line};
use super::steps::{Function, IMAGINARY, REAL, double_steps};
use super::torus::Torus;
use super::{PairingValue, Point};
use crate::crypto::backend::Field;
use crate::crypto::params::Integer;

/// <K, R> for each pair (K, R), one pair in each lane.
pub(super) fn pair<F: Field>(pairs: &[(&Point, &Point)]) -> Vec<PairingValue> {
    let miller_loop = |pairs: &[(&Point, &Point)]| {
        let (key_x, key_y) = (
            F::gather(pairs, |pair| pair.0.x),
            F::gather(pairs, |pair| pair.0.y),
        );
        let (x, y) = (
            F::gather(pairs, |pair| pair.1.x),
            F::gather(pairs, |pair| pair.1.y),
        );
        let value_of = |line: &Line<F>, [slope_x, imaginary]: [F; 2]| Torus {
            real: slope_x.add(&line.offset),
            imaginary,
        };
        let mut v = Torus::identity();
        miller::walk(&key_x, &key_y, |tangent, chord| {
            let (square, terms) = v.square_beside([(&tangent.slope, &x), (&tangent.scale, &y)]);
            v = square.mul(&value_of(tangent, terms));
            if let Some(chord) = chord {
                v = v.mul(&value_of(
                    chord,
                    F::products([(&chord.slope, &x), (&chord.scale, &y)]),
                ));
            }
        });
        v
    };
    finish(pairs.chunks(F::LANES).map(miller_loop), pairs.len())
}

/// Raises to the power (p + 1)/q = 4, and gives the representatives of the first `count` lanes.
fn finish<F: Field>(loops: impl Iterator<Item = Torus<F>>, count: usize) -> Vec<PairingValue> {
    let powers = Zeroizing::new(loops.map(|v| v.square().square()).collect::<Vec<_>>());
    let mut inverses = Zeroizing::new(powers.iter().map(|v| v.real).collect::<Vec<_>>());
    F::invert_all(&mut inverses);
    Torus::to_values(&powers, &inverses).take(count).collect()
}

/// <K, ·> for one key, on any back end.
pub(in crate::crypto::sakke) trait PreparedPairing: Send + Sync {
    fn pair(&self, points: &[&Point]) -> Vec<PairingValue>;
}

/// The coefficients of A and of B in a double step A(x) + iy·B(x), of one slice in each lane.
#[derive(Clone, Copy, Default)]
struct Step<F>([F; REAL], [F; IMAGINARY]);

impl<F: Field> DefaultIsZeroes for Step<F> {}

/// The double steps of one key's walk, which are as secret as the key.
///
/// The walk is cut into one slice for each lane. It is padded at the front with steps of 1.
pub(super) struct Steps<F: Field> {
    slices: Zeroizing<Vec<Step<F>>>,
    /// How many coefficients A and B have in each step. This is the same for all keys.
    shapes: Vec<(usize, usize)>,
}

impl<F: Field> Steps<F> {
    pub(super) fn new(key: &Point) -> Self {
        let steps = double_steps::<F::Single>(key);
        let len = steps.len().div_ceil(F::LANES);
        let padding = len * F::LANES - steps.len();
        let one = Function {
            real: vec![F::Single::one()].into(),
            imaginary: Vec::new().into(),
        };
        let integer = |it: Option<&F::Single>| it.map_or(Integer::ZERO, |it| it.to_integers()[0]);
        let slice = |i: usize| {
            let step = |lane: usize| {
                (lane * len + i)
                    .checked_sub(padding)
                    .map_or(&one, |at| &steps[at])
            };
            Step(
                array::from_fn(|c| F::from_integers(|lane| integer(step(lane).real.get(c)))),
                array::from_fn(|c| F::from_integers(|lane| integer(step(lane).imaginary.get(c)))),
            )
        };
        Self {
            slices: Zeroizing::new((0..len).map(slice).collect()),
            shapes: steps
                .iter()
                .map(|it| (it.real.len(), it.imaginary.len()))
                .collect(),
        }
    }

    /// One point in each lane, all lanes taking each step together.
    ///
    /// Dividing a step by y changes nothing in PF_p, and leaves A/y + iB, where B costs one product
    /// at most.
    fn loop_shared(&self, x: &F, over_y: &F) -> Torus<F> {
        let [p0, p1, p2, p3] = &powers(over_y, x);
        let (len, mut v) = (self.slices.len(), Torus::identity());
        let padding = len * F::LANES - self.shapes.len();
        for (at, &(real, imaginary)) in (padding..).zip(&self.shapes) {
            let (lane, Step(a, b)) = (at / len, &self.slices[at % len]);
            let (a, b) = (
                |c: usize| a[c].broadcast(lane),
                |c: usize| b[c].broadcast(lane),
            );
            let step = Torus {
                real: match real {
                    REAL => F::dot([(p0, &a(0)), (p1, &a(1)), (p2, &a(2)), (p3, &a(3))]),
                    _ => F::dot([(p0, &a(0)), (p1, &a(1)), (p2, &a(2))]),
                },
                imaginary: match imaginary {
                    IMAGINARY => x.add(&b(1)).mul(x).add(&b(0)),
                    _ => x.add(&b(0)),
                },
            };
            v = v.square().square().mul(&step);
        }
        v
    }

    /// One point, each lane taking its own slice. The slices are joined by Horner's rule.
    fn loop_sliced(&self, point: &Point) -> Torus<F::Single> {
        let (x, y) = (F::splat(&point.x), F::splat(&point.y));
        let (of_x, with_y) = (powers::<F, 3>(&x, &x), powers::<F, IMAGINARY>(&y, &x));
        let mut v = Torus::identity();
        for Step(a, b) in self.slices.iter() {
            v = v.square().square().mul(&Torus {
                real: F::dot::<3>(array::from_fn(|c| (&of_x[c], &a[c + 1]))).add(&a[0]),
                imaginary: F::dot::<IMAGINARY>(array::from_fn(|c| (&with_y[c], &b[c]))),
            });
        }
        let (reals, imaginaries) = (v.real.to_integers(), v.imaginary.to_integers());
        let slice = |lane: usize| Torus {
            real: F::Single::splat(&reals[lane]),
            imaginary: F::Single::splat(&imaginaries[lane]),
        };
        (1..F::LANES).fold(slice(0), |joined, lane| {
            (0..2 * self.slices.len())
                .fold(joined, |v, _| v.square())
                .mul(&slice(lane))
        })
    }
}

/// `first` times 1, x, x² and so on.
fn powers<F: Field, const COUNT: usize>(first: &F, x: &F) -> [F::Factor; COUNT] {
    array::from_fn(|exponent| (0..exponent).fold(*first, |power, _| power.mul(x)).factor())
}

impl<F: Field> PreparedPairing for Steps<F> {
    fn pair(&self, points: &[&Point]) -> Vec<PairingValue> {
        if points.len() <= F::LANES / 4 {
            finish(
                points.iter().map(|point| self.loop_sliced(point)),
                points.len(),
            )
        } else {
            let vectors = || points.chunks(F::LANES);
            let mut over_ys: Vec<F> = vectors().map(|it| F::gather(it, |r| r.y)).collect();
            F::invert_all(&mut over_ys);
            let xs = vectors().map(|it| F::gather(it, |r| r.x));
            let loops = xs
                .zip(&over_ys)
                .map(|(x, over_y)| self.loop_shared(&x, over_y));
            finish(loops, points.len())
        }
    }
}
