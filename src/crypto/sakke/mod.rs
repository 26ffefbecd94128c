//! SAKKE, the Sakai-Kasahara key encryption of RFC 6508, with parameter set 1.
//!
//! ```
//! use gktp::crypto::Identifier;
//! use gktp::crypto::sakke::{MasterSecret, Receiver, Ssv};
//!
//! let rng = &mut rand::rng();
//! let master = MasterSecret::generate(rng);
//! let (kms, bob) = (master.public_key(), Identifier::new(b"bob")?);
//!
//! let key = Ssv::generate(rng);
//! let data = kms.encapsulate(&bob, &key)?;
//!
//! let rsk = master.extract(&bob)?;
//! assert_eq!(Receiver::new(kms, bob, rsk).decapsulate(&data)?, key);
//! # Ok::<(), gktp::crypto::Error>(())
//! ```

mod hash;
mod master;
mod math;
mod receiver;
mod sender;
mod ssv;
#[cfg(test)]
mod tests;

pub use hash::Masking;
pub use master::MasterSecret;
pub use receiver::{Receiver, Rsk, decapsulate_batch};
pub use sender::{Encapsulation, PublicKey};
pub use ssv::{EncapsulatedData, Ssv};

pub(crate) use receiver::{Decapsulation, decapsulate_in_detail};
