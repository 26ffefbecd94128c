//! ECCSI nonces that are used twice.
//!
//! The r of a signature is the x coordinate of \[j\]G, so two signatures with one nonce j have the
//! same r. If they sign different messages, their two equations give away the SSK (RFC 6507 5.2.1).

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use super::finding::{Code, Finding};
use super::report::SignatureStatus;
use super::validity::Examined;

#[derive(Default)]
pub(super) struct Nonces {
    /// Values are remembered by a hash under a secret key, so that input cannot collide them.
    hasher: RandomState,
    /// By the hash of r: the hash of what it first signed, and the number of that message.
    seen: HashMap<u64, (u64, u64)>,
}

impl Nonces {
    /// Remembers the nonce of message `number`, and says if another message had it.
    pub(super) fn check(&mut self, examined: &Examined, number: u64) -> Option<Finding> {
        // A forgery must not make a true message look wrong.
        if examined.signature.status() == SignatureStatus::Invalid {
            return None;
        }
        let (signature, signed) = examined.contents.eccsi()?;
        let r = self.hasher.hash_one(signature.get(..32)?);
        let signed = self.hasher.hash_one(signed);
        let (first_signed, first) = *self.seen.entry(r).or_insert((signed, number));
        let message = format_args!(
            "the signature has the same ECCSI nonce as that of message {first}: \
             two valid signatures with one nonce give away the signer's SSK"
        );
        (first_signed != signed).then(|| Code::RepeatedNonce.finding(message))
    }
}
