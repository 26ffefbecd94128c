//! What is to be sealed, and to whom.

use super::{Key, KeyParameters};
use crate::Uri;
use crate::kms::Certificate;

/// One key for one recipient: a user, a constituent group or a server.
#[derive(Clone, Copy, Debug)]
pub struct Job<'a> {
    pub(super) key: &'a Key,
    pub(super) parameters: &'a KeyParameters,
    pub(super) recipient: &'a Uri,
    pub(super) kms: &'a Certificate,
}

impl<'a> Job<'a> {
    /// `kms` is the recipient's KMS, which need not be the sender's.
    pub fn new(
        key: &'a Key,
        parameters: &'a KeyParameters,
        recipient: &'a Uri,
        kms: &'a Certificate,
    ) -> Self {
        Self {
            key,
            parameters,
            recipient,
            kms,
        }
    }
}
