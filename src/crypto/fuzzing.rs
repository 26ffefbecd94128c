//! Lets a fuzz target calculate in the field of each back end.

use super::Backend;
use super::backend::{Field, WithField};
use super::params::{INTEGER_LEN, Integer, PRIME};

/// One big-endian number for each lane.
type Numbers = Vec<[u8; INTEGER_LEN]>;

/// What is done with two values a and b.
#[derive(Clone, Copy, Debug)]
#[expect(clippy::exhaustive_enums, reason = "no part of the API")]
pub enum Operation {
    /// a + b.
    Add,
    /// a - b, for b up to 8p.
    Sub,
    /// a - b, for b up to 32p.
    SubLarge,
    /// ab.
    Mul,
    /// ab, with b prepared as a factor.
    Times,
    /// ab + b², with one reduction.
    Dot,
    /// a².
    Square,
    /// 1/a, or zero, in one batch with b.
    Invert,
    /// b where a is zero, and a elsewhere.
    ReplaceZero,
}

/// The field's prime.
pub fn prime() -> [u8; INTEGER_LEN] {
    PRIME.to_be_bytes().into()
}

/// Gives `inputs` as they were loaded, and then the result of each step. A step names two of the
/// values before it. This is done in all the lanes of `backend`, and then in its field of one lane.
pub fn calculate(
    backend: Backend,
    inputs: &[Numbers],
    steps: &[(Operation, usize, usize)],
) -> [Vec<Numbers>; 2] {
    backend.with_field(Calculation(inputs, steps))
}

struct Calculation<'a>(&'a [Numbers], &'a [(Operation, usize, usize)]);

impl WithField for Calculation<'_> {
    type Output = [Vec<Numbers>; 2];

    fn run<F: Field>(self) -> Self::Output {
        [self.values::<F>(), self.values::<F::Single>()]
    }
}

impl Calculation<'_> {
    fn values<F: Field>(&self) -> Vec<Numbers> {
        let load = |input: &Numbers| F::gather(input, |number| Integer::from_be_slice(number));
        let mut values: Vec<F> = self.0.iter().map(load).collect();
        for &(operation, a, b) in self.1 {
            let (a, b) = (values[a], values[b]);
            values.push(match operation {
                Operation::Add => a.add(&b),
                Operation::Sub => a.sub(&b),
                Operation::SubLarge => a.sub_large(&b),
                Operation::Mul => a.mul(&b),
                Operation::Times => a.times(&b.factor()),
                Operation::Dot => F::dot([(&a.factor(), &b), (&b.factor(), &b)]),
                Operation::Square => a.square(),
                Operation::Invert => {
                    let mut batch = [b, a];
                    F::invert_all(&mut batch);
                    batch[1]
                }
                Operation::ReplaceZero => a.select(&b, &a.is_zero()),
            });
        }
        let store = |value| F::scatter([value].into_iter()).map(|n| n.to_be_bytes().into());
        values.into_iter().map(|v| store(v).collect()).collect()
    }
}
