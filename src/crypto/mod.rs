//! SAKKE (RFC 6508) and ECCSI (RFC 6507), the identity-based schemes under MIKEY-SAKKE.
//!
//! Secrets decide no branch and no memory address, are wiped when dropped, and show nothing in
//! `Debug` output. Functions named `_batch` spread their jobs over the CPU's vector lanes and the
//! current rayon thread pool; a batch of a thousand keeps both full.

mod backend;
mod comb;
pub mod eccsi;
mod error;
#[cfg(all(fuzzing, feature = "reference"))]
pub(crate) mod fuzzing;
mod identifier;
// For tests that forge protected content; no stable API.
#[doc(hidden)]
pub mod kdf;
mod parallel;
mod params;
mod places;
// For tests and `gktp bench`; no stable API.
#[cfg(any(test, feature = "reference"))]
#[doc(hidden)]
pub mod reference;
pub mod sakke;
mod secret;
#[cfg(test)]
pub(crate) mod testing;
mod window;

pub use backend::{Backend, BackendError};
pub use error::{Error, Value};
pub use identifier::Identifier;
pub(crate) use parallel::{map_groups, only};
