//! What a group management server does with keys, and what its clients do with the result.
//!
//! A [`Distribution`] says who in a group gets which keys. It comes from [`fresh_keys`], or from a
//! `Store`, which keeps keys and runs their life cycle. An [`Issuer`] turns distributions into
//! documents, and a client's [`Keychain`] opens those.
//!
//! ```
//! use gktp::document::Group;
//! use gktp::gms::{Issuer, Keychain, fresh_keys};
//! use gktp::kms::{LabKms, Schedule};
//! use gktp::payload::Options;
//!
//! let (rng, now) = (&mut rand::rng(), "2026-09-21T14:00:00Z".parse()?);
//! let gms: gktp::Uri = "sip:gms@example.org".parse()?;
//! let alice: gktp::Uri = "sip:alice@example.org".parse()?;
//! let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
//! let ring = kms.key_ring(&[gms.clone(), alice.clone()], now, rng)?;
//!
//! let fire = Group::new("sip:fire@example.org".parse()?, [alice.clone()]);
//! let distributions = fresh_keys(&[fire.clone()], now, rng)?;
//! let issuer = Issuer::new(&ring, &gms, now, Options::default())?;
//! let issued = issuer.issue(distributions, rng)?.next().unwrap()?;
//!
//! let mut keychain = Keychain::new(alice);
//! keychain.accept(issued.document(), &gms, &ring)?;
//! assert!(keychain.transmit_key(fire.id(), now).is_some());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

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
