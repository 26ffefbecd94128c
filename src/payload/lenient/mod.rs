//! A GKTP as any vendor writes it, right or wrong.
//!
//! Diagnosis and the making of test messages must both read what [`Opener`](super::Opener)
//! refuses: identities under wrong roles, Unix time in place of NTP time, a signature over too few
//! octets. Nothing here decides whether a key may be used.

mod directory;
mod hex_key;
mod identity;
mod parameters;
mod signature;
mod timestamp;

pub use hex_key::{KnownKey, KnownKeyError, SecretHex};
pub use parameters::Parameters;

pub(crate) use directory::Directory;
pub(crate) use identity::{Fault, Flaws, INITIATOR, Identity, RESPONDER, Side, parts};
pub(crate) use signature::SignatureStyle;
pub(crate) use timestamp::Readings;
