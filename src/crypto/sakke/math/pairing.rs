//! The Tate-Lichtenbaum pairing <K, R> of RFC 6508 3.2.
//!
//! The pairing is symmetric, so the walk is made on the receiver's key K, and the sender's R is
//! only where the lines are evaluated. That has two merits. A hostile R, of whatever order, meets
//! no exceptional case. And the lines of a key can be kept, which leaves a quarter of the work.

use zeroize::{DefaultIsZeroes, Zeroizing};

use super::comb::Group;
use super::miller::{self, Line};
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
            F::gather(pairs, |pair| pair.1.x).factor(),
            F::gather(pairs, |pair| pair.1.y).factor(),
        );
        let value_of = |line: &Line<F>| Torus {
            real: line.slope.times(&x).add(&line.offset),
            imaginary: line.scale.times(&y),
        };
        let mut v = Torus::identity();
        miller::walk(&key_x, &key_y, |tangent, chord| {
            v = v.square().mul(&value_of(tangent));
            if let Some(chord) = chord {
                v = v.mul(&value_of(chord));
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

/// All that one step of the walk multiplies by: iy + ax² + bx + c, for a, b, c in that order.
///
/// A lone tangent has a = 0. A tangent and the chord after it share a vertical line, and what is
/// left of their product is a parabola (Eisenträger, Lauter and Montgomery, 2003). So an addition
/// costs one multiplication, not four.
#[derive(Clone, Copy, Default)]
struct Step<F>([F; 3]);

impl<F: Field> DefaultIsZeroes for Step<F> {}

/// The steps of one key's walk, which are as secret as the key.
///
/// The walk is cut into one slice for each lane. It is padded at the front with steps of zeros,
/// whose value iy has order two in PF_p and so dies in the next squaring.
pub(super) struct Steps<F: Field> {
    slices: Zeroizing<Vec<Step<F>>>,
    has_chord: Vec<bool>,
}

impl<F: Field> Steps<F> {
    pub(super) fn new(key: &Point) -> Self {
        let (steps, mut has_chord) = merged_lines::<F::Single>(key);
        let len = steps.len().div_ceil(F::LANES);
        let padding = len * F::LANES - steps.len();
        has_chord.splice(..0, vec![false; padding]);
        let coefficient = |at: usize, c: usize| match at.checked_sub(padding) {
            Some(at) => steps[at].0[c].to_integers()[0],
            None => Integer::ZERO,
        };
        let slice =
            |i| Step([0, 1, 2].map(|c| F::from_integers(|lane| coefficient(lane * len + i, c))));
        Self {
            slices: Zeroizing::new((0..len).map(slice).collect()),
            has_chord,
        }
    }

    /// One point in each lane, all lanes taking each step together.
    ///
    /// Dividing a step by y changes nothing in PF_p, and leaves i + (ax² + bx + c)/y.
    fn loop_shared(&self, x: &F, over_y: &F) -> Torus<F> {
        let x_over_y = x.mul(over_y);
        let powers = [
            x.mul(&x_over_y).factor(),
            x_over_y.factor(),
            over_y.factor(),
        ];
        let mut v = Torus::identity();
        for (at, &has_chord) in self.has_chord.iter().enumerate() {
            let (lane, Step([a, b, c])) =
                (at / self.slices.len(), &self.slices[at % self.slices.len()]);
            let (b, c) = (b.broadcast(lane), c.broadcast(lane));
            let real = if has_chord {
                let a = a.broadcast(lane);
                F::dot([(&powers[0], &a), (&powers[1], &b), (&powers[2], &c)])
            } else {
                F::dot([(&powers[1], &b), (&powers[2], &c)])
            };
            v = v.square().mul_monic(&real);
        }
        v
    }

    /// One point, each lane taking its own slice. The slices are joined by Horner's rule.
    fn loop_sliced(&self, point: &Point) -> Torus<F::Single> {
        let (x, y) = (F::splat(&point.x), F::splat(&point.y));
        let mut v = Torus::identity();
        for Step([a, b, c]) in self.slices.iter() {
            let real = a.mul(&x).add(b).mul(&x).add(c);
            v = v.square().mul(&Torus { real, imaginary: y });
        }
        let (reals, imaginaries) = (v.real.to_integers(), v.imaginary.to_integers());
        let slice = |lane: usize| Torus {
            real: F::Single::splat(&reals[lane]),
            imaginary: F::Single::splat(&imaginaries[lane]),
        };
        (1..F::LANES).fold(slice(0), |joined, lane| {
            (0..self.slices.len())
                .fold(joined, |v, _| v.square())
                .mul(&slice(lane))
        })
    }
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

/// The steps of the walk from `key`, and which of them have a chord.
fn merged_lines<F: Field>(key: &Point) -> (Zeroizing<Vec<Step<F>>>, Vec<bool>) {
    let (lines, has_chord) = affine_lines::<F>(key);
    let mut rest = lines.iter();
    let mut next = || rest.next().expect("the walk drew a line for each flag");
    let pairs: Vec<_> = has_chord
        .iter()
        .map(|&chord| (next(), chord.then(&mut next)))
        .collect();

    // The gradients cancel only if the chord meets the point that was doubled, which it never does.
    let gradient_sum = |(tangent, chord): &(&[F; 2], Option<&[F; 2]>)| {
        chord.map_or(F::one(), |chord| tangent[0].add(&chord[0]))
    };
    let mut inverses = Zeroizing::new(pairs.iter().map(gradient_sum).collect::<Vec<_>>());
    F::invert_all(&mut inverses);

    let three = F::splat(&Integer::from_u8(3));
    let step = |(&([l1, n1], chord), inverse): (&(&[F; 2], Option<&[F; 2]>), &F)| {
        let Some([l2, n2]) = chord else {
            return Step([F::zero(), *l1, *n1]);
        };
        // (y - l₁x + n₁)(y - l₂x + n₂) = (x - x₀)(x² + c₁x - c₀ - (l₁ + l₂)y) on the curve.
        let x0 = n1.add(n2).mul(inverse);
        let c1 = l1.mul(l2).add(&x0);
        let c0 = three.add(&l1.mul(n2)).add(&l2.mul(n1)).sub(&x0.mul(&c1));
        Step([inverse.neg(), c1.mul(inverse), c0.mul(inverse)])
    };
    let steps = Zeroizing::new(pairs.iter().zip(inverses.iter()).map(step).collect());
    (steps, has_chord)
}

/// The slope and offset of each line of the walk at scale 1, and which steps have a chord.
fn affine_lines<F: Field>(key: &Point) -> (Zeroizing<Vec<[F; 2]>>, Vec<bool>) {
    // Room for all, since a vector that grows leaves its old contents behind.
    let mut lines = Zeroizing::new(Vec::with_capacity(2 * miller::steps()));
    let mut scales = Zeroizing::new(Vec::with_capacity(2 * miller::steps()));
    let mut has_chord = Vec::new();
    miller::walk(&F::splat(&key.x), &F::splat(&key.y), |tangent, chord| {
        has_chord.push(chord.is_some());
        for line in [Some(tangent), chord].into_iter().flatten() {
            lines.push([line.slope, line.offset]);
            scales.push(line.scale);
        }
    });
    F::invert_all(&mut scales);
    for (line, inverse) in lines.iter_mut().zip(scales.iter()) {
        *line = line.map(|coefficient| coefficient.mul(inverse));
    }
    (lines, has_chord)
}
