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

use super::{Point, miller};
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
    let lines = Lines::<F>::new(key);
    let mut steps = lines.steps();
    // The steps are odd in number. A factor of x gives the first the shape of a double one.
    let mut joined = Vec::from_iter(steps.next().map(|(first, _)| first.times_x()));
    while let Some(((f, root), (g, _))) = steps.next().zip(steps.next()) {
        joined.push(f.times(&f).times(&g).without(root).without(root));
    }
    let leading = joined.iter().map(|h| h.imaginary[h.imaginary.len() - 1]);
    let mut inverses = Zeroizing::new(Vec::from_iter(leading));
    F::invert_all(&mut inverses);
    for (h, inverse) in zip(&mut joined, inverses.iter()) {
        let coefficients = h.real.iter_mut().chain(h.imaginary.iter_mut());
        coefficients.for_each(|it| *it = it.mul(inverse));
    }
    joined
}

/// The lines of a walk, in order.
struct Lines<F: Field> {
    /// The offset, slope and scale of each.
    coefficients: Zeroizing<Vec<[F; 3]>>,
    /// The root of the vertical line through the point where each ends.
    roots: Zeroizing<Vec<F>>,
    /// Which steps have a chord after their tangent.
    has_chord: Vec<bool>,
}

impl<F: Field> Lines<F> {
    fn new(key: &Point) -> Self {
        // Room for all, since a vector that grows leaves its old contents behind.
        let room = 2 * miller::steps();
        let [mut roots, mut zs] = [(); 2].map(|()| Zeroizing::new(Vec::<F>::with_capacity(room)));
        let (mut coefficients, mut has_chord) =
            (Zeroizing::new(Vec::with_capacity(room)), Vec::new());
        miller::walk(&F::splat(&key.x), &F::splat(&key.y), |tangent, chord| {
            has_chord.push(chord.is_some());
            for line in [tangent].into_iter().chain(chord) {
                coefficients.push([line.offset, line.slope, line.scale]);
                roots.push(line.end.x);
                zs.push(line.end.z.neg());
            }
        });
        F::invert_all(&mut zs);
        zip(roots.iter_mut(), zs.iter()).for_each(|(x, over_z)| *x = x.mul(over_z));
        Self {
            coefficients,
            roots,
            has_chord,
        }
    }

    /// The function of each step, and the root where it ends.
    fn steps(&self) -> impl Iterator<Item = (Function<F>, &F)> {
        let function = |&[offset, slope, scale]: &[F; 3]| Function {
            real: vec![offset, slope].into(),
            imaginary: vec![scale].into(),
        };
        let mut lines = zip(self.coefficients.iter().map(function), self.roots.iter());
        self.has_chord.iter().map(move |&has_chord| {
            let mut next = || lines.next().expect("the walk drew a line for each flag");
            let (tangent, root) = next();
            match has_chord.then(next) {
                Some((chord, end)) => (tangent.times(&chord).without(root), end),
                None => (tangent, root),
            }
        })
    }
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
