//! What a group management server does with keys, and what its clients do with the result.
//!
//! A [`Distribution`] says who in a group gets which keys. It comes from [`fresh_keys`], or from a
//! `Store`, which keeps keys and runs their life cycle. An [`Issuer`] turns distributions into
//! documents, and a client's [`Keychain`] opens those. [The crate's example](crate) goes all the way.

mod distribution;
mod error;
mod fresh;
mod issuance;
mod issuer;
mod keychain;
#[cfg(feature = "store")]
mod lifecycle;
mod receive;
#[cfg(feature = "store")]
mod store;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod warning;

pub use distribution::Distribution;
pub use error::{Error, ErrorKind};
pub use fresh::fresh_keys;
pub use issuance::{Issuance, Issued};
pub use issuer::Issuer;
pub use keychain::Keychain;
#[cfg(feature = "store")]
pub use lifecycle::{Action, KeyState, Policy};
#[cfg(feature = "postgres")]
pub use store::PostgresUrl;
#[cfg(feature = "store")]
pub use store::{Adoption, Changes, Event, GroupStatus, KeyStatus, Store};
pub use warning::Warning;

type Result<T, E = Error> = std::result::Result<T, E>;
