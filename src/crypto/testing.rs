//! What the tests of this module share.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io::Write;

use num_bigint::BigUint;
use proptest::test_runner::{Config, RngSeed};
use rand::{TryCryptoRng, TryRng};

use super::Backend;
use super::backend::WithField;
use super::params::Integer;
use super::reference::octets;

/// Runs `test` on every back end that the CPU has.
pub(super) fn on_every_field<T: WithField<Output = ()> + Copy>(test: T) {
    for backend in Backend::ALL {
        if Backend::available().any(|available| available == backend) {
            backend.with_field(test);
        } else {
            // Past the test harness, which would swallow `eprintln!`.
            let test = std::any::type_name::<T>().rsplit("::").next().unwrap();
            let note = format!("SKIPPED {test} on {backend}: this CPU lacks the instructions\n");
            std::io::stderr().write_all(note.as_bytes()).unwrap();
        }
    }
}

/// The same `cases` on every run.
pub(super) fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(6508),
        failure_persistence: None,
        ..Config::default()
    }
}

pub(super) fn to_integer(number: &BigUint) -> Integer {
    Integer::from_be_slice(&octets(number, 128))
}

pub(super) fn to_big(integer: &Integer) -> BigUint {
    BigUint::from_bytes_be(&integer.to_be_bytes())
}

/// The numbers of an RFC's appendix, by the names it gives them.
pub(super) struct Appendix(HashMap<String, String>);

impl Appendix {
    pub(super) fn rfc6507() -> Self {
        Self(serde_json::from_str(include_str!("../../test-vectors/rfc6507.json")).unwrap())
    }

    pub(super) fn rfc6508() -> Self {
        Self(serde_json::from_str(include_str!("../../test-vectors/rfc6508.json")).unwrap())
    }

    pub(super) fn get(&self, name: &str) -> Vec<u8> {
        hex::decode(&self.0[name]).unwrap()
    }

    pub(super) fn padded(&self, name: &str, len: usize) -> Vec<u8> {
        octets(&BigUint::from_bytes_be(&self.get(name)), len)
    }

    /// The point whose coordinates are `name` followed by x and y.
    pub(super) fn point(&self, name: &str) -> Vec<u8> {
        [
            vec![4],
            self.get(&format!("{name}x")),
            self.get(&format!("{name}y")),
        ]
        .concat()
    }
}

/// A "random" source that yields the given octets.
pub(crate) struct Scripted(pub(crate) Vec<u8>);

impl TryRng for Scripted {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        rand::rand_core::utils::next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        rand::rand_core::utils::next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, output: &mut [u8]) -> Result<(), Infallible> {
        output.copy_from_slice(self.0.drain(..output.len()).as_slice());
        Ok(())
    }
}

impl TryCryptoRng for Scripted {}
