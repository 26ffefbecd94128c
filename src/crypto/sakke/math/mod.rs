//! The groups and the pairing under SAKKE, written once for every back end.

mod edwards;
mod engine;
mod miller;
mod order;
mod pairing;
mod point;
mod scalar;
mod steps;
#[cfg(test)]
mod tests;
mod torus;

pub(super) use engine::{KmsTables, Multiples, engine};
pub(super) use pairing::PreparedPairing;
pub(super) use point::{POINT_LEN, Point};
pub(super) use scalar::Scalar;
pub(super) use torus::PairingValue;
