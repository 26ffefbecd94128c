//! Which keys a group has, and who gets which (TS 33.180 5.7, 7.3).
//!
//! These rules do no I/O and read no clock. Three things run them, and differ only in where the
//! state is kept:
//!
//! | | The state is |
//! |---|---|
//! | [`fresh_keys`] | forgotten |
//! | [`Lifecycle`] | in memory, and the caller saves it in a database of its own |
//! | `gms::Store` | in SQLite or PostgreSQL |
//!
//! Each gives [`Distribution`]s, which an [`Issuer`](crate::gms::Issuer) turns into documents.
//!
//! Two rules stand above the others. Taking access away always works: no state of a certificate or
//! a clock holds up a removal or a revocation. And keys only move forward: their order is the one
//! in which they were made, so a key that has been replaced is never current again.

mod adopt;
mod change;
mod distribution;
mod follow;
mod fresh_keys;
mod history;
mod in_memory;
mod ledger;
mod membership;
mod memory;
mod policy;
mod record;
mod status;
#[cfg(test)]
mod tests;
mod timeline;
mod view;
mod warning;

pub use adopt::Adoption;
pub use change::Changes;
pub use distribution::{Distribution, DistributionBuilder};
pub use fresh_keys::fresh_keys;
pub use history::{Action, Event};
pub use in_memory::Lifecycle;
pub use policy::Policy;
pub use record::KeyState;
pub use status::{GroupStatus, KeyStatus};
pub use warning::Warning;

pub(crate) use distribution::{Member, Offer, OfferList};
pub(crate) use membership::distinct;
#[cfg(feature = "store")]
pub(crate) use {
    change::{CLOCK_SKEW, Change},
    ledger::{GroupRow, KeyRow, Ledger, Remains},
    record::{Audience, Moment, Order, Record, Status},
    view::View,
};
