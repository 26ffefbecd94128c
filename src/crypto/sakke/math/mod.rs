//! The groups and the pairing under SAKKE, written once for every back end.

mod comb;
mod edwards;
mod engine;
mod miller;
mod pairing;
mod point;
mod scalar;
#[cfg(test)]
mod tests;
mod torus;

pub(super) use engine::{KmsTables, engine};
pub(super) use pairing::PreparedPairing;
pub(super) use point::{POINT_LEN, Point};
pub(super) use scalar::Scalar;
pub(super) use torus::PairingValue;
