//! What a group management server does with keys: it seals them into documents, and stores them.
//!
//! A [`Distribution`] says who in a group gets which keys. It comes from [`fresh_keys`], from a
//! [`Lifecycle`](crate::lifecycle::Lifecycle), from a `Store`, or from [`Distribution::builder`]. An
//! [`Issuer`] turns distributions into documents, and a client's [`Keychain`] opens those.
//! [The crate's example](crate) goes all the way.

mod concessions;
mod dialects;
mod issuance;
mod issuer;
#[cfg(feature = "store")]
mod store;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

pub use dialects::Dialects;
pub use issuance::{Issuance, Issued};
pub use issuer::Issuer;
#[cfg(feature = "server")]
pub(crate) use store::Condition;
#[cfg(feature = "postgres")]
pub use store::PostgresUrl;
#[cfg(feature = "store")]
pub use store::Store;

pub use crate::client::Keychain;
pub use crate::error::{Error, ErrorKind};
#[cfg(feature = "store")]
pub use crate::lifecycle::Event;
pub use crate::lifecycle::{
    Action, Adoption, Changes, Distribution, GroupStatus, KeyState, KeyStatus, Policy, Warning,
    fresh_keys,
};

use crate::error::Result;
