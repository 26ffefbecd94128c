//! RFC 6507 and RFC 6508 as they are written: the oracle for tests, and a baseline for benchmarks.
//!
//! **Never give it a real secret.** It runs in variable time, wipes nothing and panics on malformed
//! input. It shares only the parameters with the production code, and is not part of the stable API.

mod curve;
pub mod eccsi;
pub mod sakke;

#[cfg(test)]
pub(super) use curve::octets;
