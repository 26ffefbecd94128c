//! The group key transport payload (TS 24.481 7.4): one key, sealed to one recipient and signed.
//!
//! A [`Sealer`] makes GKTPs and an [`Opener`] checks and opens them. The GMK is the main case; the
//! other keys of TS 33.180 travel the same way.
//!
//! ```
//! use gktp::kms::{LabKms, Schedule};
//! use gktp::payload::{Job, Key, KeyParameters, Opener, Options, Purpose, Sealer};
//! use gktp::Uri;
//!
//! let (rng, now) = (&mut rand::rng(), "2026-09-21T14:13:20Z".parse()?);
//! let gms: Uri = "sip:gms@mcx.example.org".parse()?;
//! let alice: Uri = "sip:alice@mcx.example.org".parse()?;
//! let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
//! let ring = kms.key_ring(&[gms.clone(), alice.clone()], now, rng)?;
//!
//! let gmk = Key::generate(Purpose::Gmk, rng);
//! let parameters = KeyParameters::default()
//!     .with_activation(now)
//!     .with_groups(["sip:fire@mcx.example.org".parse()?]);
//! let (keys, certificate) = ring.key_set_at(&gms, now)?;
//! let sealer = Sealer::new(keys, certificate, now, Options::default())?;
//! let sealed = sealer.seal(Job::new(&gmk, &parameters, &alice, certificate), rng)?;
//!
//! let opened = Opener::new(&ring, &alice, &gms).open(sealed.as_bytes())?;
//! assert_eq!((opened.key(), opened.parameters()), (&gmk, &parameters));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod compose;
pub(crate) mod encapsulator;
mod error;
mod id;
mod job;
mod key;
pub(crate) mod lenient;
mod open;
mod options;
mod parameters;
mod parameters_element;
mod parts;
mod protection;
mod seal;
pub(crate) mod srtp_profile;
#[cfg(test)]
mod tests;

pub use error::{OpenError, SealError};
pub use id::{GukId, KeyId, KeyIdError, Purpose};
pub use job::Job;
pub use key::{Key, SrtpKeys};
pub use open::{Opened, Opener};
pub use options::{Dialect, Options, SessionMap, UnknownName, ValueTable};
pub use parameters::KeyParameters;
pub use seal::{Sealed, Sealer};

pub(crate) use options::LEEWAY;
pub(crate) use parameters_element::Content;
pub(crate) use parts::{Parts, Party, encapsulated_data};
pub(crate) use protection::{Protected, gcm_decrypt};
