//! What the targets in `fuzz/` need beyond the API. Only a build for fuzzing has this module.

pub use crate::crypto::fuzzing::{Operation, calculate, prime};

use crate::crypto::sakke::Ssv;
use crate::mikey::{CsbId, Reader};
use crate::payload::{Content, Protected, Purpose};

/// Any `plaintext` as the protected key parameters of a message with this CSB ID and key.
pub fn protect_parameters(plaintext: &[u8], csb_id: u32, key: &[u8]) -> Option<Vec<u8>> {
    let protected = Protected::new(CsbId(csb_id), 0, [0; 16]);
    let octets = protected.protect(&Ssv::from_bytes(key).ok()?, plaintext);
    Some(octets.ok()?.0)
}

/// The key parameters in `plaintext`, read and written again.
pub fn rewrite_parameters(plaintext: &[u8], csb_id: u32) -> Option<Vec<u8>> {
    let content = Content::read(&mut Reader::new(plaintext), Purpose::of(CsbId(csb_id)));
    content.ok()?.to_plaintext().ok()
}
