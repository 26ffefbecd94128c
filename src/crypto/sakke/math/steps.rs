//! The lines of a key's walk, multiplied out so that little is left to do for each message.
//!
//! At the distorted point (-x, iy) a line is a function A(x) + iy·B(x), and so is a product of lines,
//! since (iy)² = 3x - x³ there. Where lines meet in a point and its opposite, the product is divisible
//! by the vertical line through both, which counts for nothing in PF_p and is taken out.
//!
//! So a tangent and the chord after it become a parabola (Eisenträger, Lauter and Montgomery, 2003).
//! And where two steps would give (v²f)²g, they give v⁴h for h = f²g, which spares a multiplication
//! in PF_p. No two steps in a row have a chord, so in h the degrees of A and B are at most 3 and 2.

use std::iter::zip;

use zeroize::Zeroizing;

use super::Point;
use super::miller::{self, Line};
use crate::crypto::backend::Field;

/// The most coefficients in A, and in B, of a double step.
pub(super) const REAL: usize = 4;
pub(super) const IMAGINARY: usize = 3;

/// Coefficients, the constant one first. They are as secret as the key.
type Polynomial<F> = Zeroizing<Vec<F>>;

/// A(x) + iy·B(x).
pub(super) struct Function<F: Field> {
    pub(super) real: Polynomial<F>,
    pub(super) imaginary: Polynomial<F>,
}

/// What each two steps of the walk from `key` multiply by, after squaring twice. In each, B has two or
/// three coefficients, of which the last is 1.
pub(super) fn double_steps<F: Field>(key: &Point) -> Vec<Function<F>> {
    let steps = steps::<F>(key);
    let join = |steps: &[(Function<F>, Zeroizing<F>)]| match steps {
        [(f, root), (g, _)] => f.times(f).times(g).without(root).without(root),
        // The first step is alone. A factor of x gives it the shape of the others.
        _ => steps[0].0.times_x(),
    };
    let mut joined = Vec::from_iter(steps.rchunks(2).rev().map(join));
    let leading = joined.iter().map(|h| h.imaginary[h.imaginary.len() - 1]);
    let mut inverses = Zeroizing::new(Vec::from_iter(leading));
    F::invert_all(&mut inverses);
    for (h, inverse) in zip(&mut joined, inverses.iter()) {
        let coefficients = h.real.iter_mut().chain(h.imaginary.iter_mut());
        coefficients.for_each(|it| *it = it.mul(inverse));
    }
    joined
}

/// The function of each step, and the root of the vertical line through the point where it ends.
fn steps<F: Field>(key: &Point) -> Vec<(Function<F>, Zeroizing<F>)> {
    // Room for all, since a vector that grows leaves its old contents behind.
    let room = || Zeroizing::new(Vec::<F>::with_capacity(2 * miller::steps()));
    let (mut xs, mut zs, mut lines) = (room(), room(), Vec::new());
    miller::walk(&F::splat(&key.x), &F::splat(&key.y), |tangent, chord| {
        let mut keep = |line: &Line<F>| {
            xs.push(line.end.x);
            zs.push(line.end.z.neg());
            Function {
                real: vec![line.offset, line.slope].into(),
                imaginary: vec![line.scale].into(),
            }
        };
        lines.push((keep(tangent), chord.map(keep)));
    });
    F::invert_all(&mut zs);
    let mut roots = zip(xs.iter(), zs.iter()).map(|(x, over_z)| Zeroizing::new(x.mul(over_z)));
    let mut next_root = || roots.next().expect("a root for each line");
    let mut step = |(tangent, chord): (Function<F>, Option<Function<F>>)| match chord {
        Some(chord) => (tangent.times(&chord).without(&next_root()), next_root()),
        None => (tangent, next_root()),
    };
    lines.into_iter().map(&mut step).collect()
}

impl<F: Field> Function<F> {
    fn times(&self, other: &Self) -> Self {
        let both = product(&self.imaginary, &other.imaginary);
        let mut times_iy_squared = Zeroizing::new(vec![F::zero(); both.len() + 3]);
        for (i, term) in both.iter().enumerate() {
            times_iy_squared[i + 1] = times_iy_squared[i + 1].add(&term.double().add(term));
            times_iy_squared[i + 3] = F::zero().sub_large(term);
        }
        Self {
            real: sum(product(&self.real, &other.real), times_iy_squared),
            imaginary: sum(
                product(&self.real, &other.imaginary),
                product(&self.imaginary, &other.real),
            ),
        }
    }

    fn times_x(&self) -> Self {
        let raised = |part: &[F]| [&[F::zero()], part].concat().into();
        Self {
            real: raised(&self.real),
            imaginary: raised(&self.imaginary),
        }
    }

    /// Divides by x - `root`, which must leave no remainder.
    fn without(mut self, root: &F) -> Self {
        for part in [&mut self.real, &mut self.imaginary] {
            part.remove(0);
            for i in (1..part.len()).rev() {
                part[i - 1] = part[i - 1].add(&part[i].mul(root));
            }
        }
        self
    }
}

fn product<F: Field>(a: &[F], b: &[F]) -> Polynomial<F> {
    let mut product = Zeroizing::new(vec![F::zero(); a.len() + b.len() - 1]);
    for (i, a) in a.iter().enumerate() {
        for (j, b) in b.iter().enumerate() {
            product[i + j] = product[i + j].add(&a.mul(b));
        }
    }
    product
}

fn sum<F: Field>(a: Polynomial<F>, b: Polynomial<F>) -> Polynomial<F> {
    let (mut long, short) = if a.len() < b.len() { (b, a) } else { (a, b) };
    zip(long.iter_mut(), short.iter()).for_each(|(sum, term)| *sum = sum.add(term));
    long
}
