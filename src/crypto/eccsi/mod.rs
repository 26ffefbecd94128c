//! ECCSI, the identity-based signatures of RFC 6507, on P-256 with SHA-256.
//!
//! ```
//! use gktp::crypto::Identifier;
//! use gktp::crypto::eccsi::{Ksak, Signer};
//!
//! let rng = &mut rand::rng();
//! let ksak = Ksak::generate(rng);
//! let (kpak, alice) = (ksak.kpak(), Identifier::new(b"alice")?);
//!
//! let (ssk, pvt) = ksak.issue(&alice, rng);
//! let signature = Signer::new(&kpak, &alice, &ssk, &pvt)?.sign(b"message", rng);
//!
//! kpak.verify(&alice, b"message", &signature)?;
//! assert!(kpak.verify(&alice, b"massage", &signature).is_err());
//! # Ok::<(), gktp::crypto::Error>(())
//! ```

mod curve;
mod keys;
mod signature;
mod signer;
mod tables;
#[cfg(test)]
mod tests;
mod verifier;
mod xyzz;

pub use keys::{Ksak, Ssk};
pub use signature::{Pvt, Signature};
pub use signer::Signer;
pub use verifier::Kpak;
