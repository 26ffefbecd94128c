//! What a key management server (KMS) hands out, and a ring to keep it on (TS 33.180 5.3, annex D).
//!
//! A KMS publishes one [`Certificate`] at a time, and gives each user a [`KeySet`] for each key [`Period`].
//! Both arrive in a [`Response`]. A [`KeyRing`] holds those of many KMSs, users and periods, and a
//! [`LabKms`] makes them where no real KMS is at hand. [`KeyRing::load`] reads a folder of responses.
//!
//! ```
//! use gktp::kms::{KeyRing, LabKms, Response, Schedule};
//!
//! let (now, rng) = (jiff::Timestamp::now(), &mut rand::rng());
//! let alice: gktp::Uri = "sip:alice@mcx.example.org".parse()?;
//! let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
//! let period = kms.certificate().period_at(now)?;
//! let key_sets = kms.provision(&[alice.clone()], period, rng)?;
//!
//! let mut ring = KeyRing::default();
//! for xml in [&kms.init_response(now), &*kms.key_response(&key_sets[0], now, None)] {
//!     ring.add_response(Response::parse(xml.as_bytes(), &[])?)?;
//! }
//! let (key_set, certificate) = ring.key_set_at(&alice, now)?;
//! key_set.validate(certificate)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod certificate;
#[cfg(feature = "server")]
pub(crate) mod desk;
mod domain;
mod error;
#[cfg(feature = "fetch")]
pub mod fetch;
mod files;
mod integrity;
mod inventory;
mod key_set;
mod lab;
mod link_keys;
mod period;
mod remembered;
#[cfg_attr(
    not(feature = "server"),
    allow(dead_code, reason = "the lab server reads them all")
)]
mod request;
mod response;
mod ring;
pub(crate) mod secret_hex;
mod shared_key;
mod succession;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod transport;
mod trust;
mod uid;
mod unreadable;
mod validity;
mod warning;

pub use certificate::Certificate;
pub(crate) use domain::host;
pub use domain::{Domain, DomainError};
pub use error::{Conflict, KeyError, Subject};
pub use files::{KeyFiles, LoadError, LoadWarning};
pub use integrity::{IntegrityKey, IntegrityKeyError};
pub use inventory::{Entry, State};
pub use key_set::KeySet;
pub use lab::{LabKms, LabKmsError};
pub use link_keys::LinkKeys;
pub(crate) use period::PLAUSIBLE;
pub use period::{Period, Schedule};
pub use remembered::Remembered;
pub use response::{Response, ResponseError, XmlSignature};
pub use ring::KeyRing;
pub use transport::{TransportKey, TransportKeyError, WrapForm, Wrapping};
pub(crate) use trust::{Ground, Speaker, Trust};
pub use uid::{Uid, UidError, UidForm};
pub use validity::Validity;
pub use warning::KmsWarning;
