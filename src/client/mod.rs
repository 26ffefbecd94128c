//! Which keys a receiver takes, and which it uses when.
//!
//! A radio keeps its keys in a [`Keychain`]. A GMS that adopts a partner's keys, and `gktp decode`,
//! ask the same rules. They follow from one fact: only the payloads are signed, and whoever carries
//! a document can cut, replay and rearrange the XML around them.
//!
//! - Each GKTP is judged alone. A bad one is reported, and blocks no other.
//! - Only a signed revocation or an expiry ends a key. No document can erase one.
//! - Keys only move forward. Once a key has had its turn, no earlier one is transmitted with again.
//! - The latest document says which temporary groups exist.

mod keychain;
mod open;
pub(crate) mod placement;
mod profile;
pub(crate) mod saved;
mod standing;
mod subscriptions;
#[cfg(test)]
mod tests;

pub use keychain::{Keychain, Receipt};
pub(crate) use open::open_list;
pub(crate) use profile::Expected;
pub(crate) use standing::{Standing, latest, rank_text};
