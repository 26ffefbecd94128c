//! What is to be sealed, and to whom.

use super::{Dialect, Key, KeyParameters};
use crate::Uri;
use crate::kms::Certificate;

/// One key for one recipient: a user, a constituent group or a server.
#[derive(Clone, Copy, Debug)]
pub struct Job<'a> {
    pub(super) key: &'a Key,
    pub(super) parameters: &'a KeyParameters,
    pub(super) recipient: &'a Uri,
    pub(super) kms: &'a Certificate,
    /// `None` leaves the dialect to the sealer's options.
    pub(super) dialect: Option<Option<Dialect>>,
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
            dialect: None,
        }
    }

    /// Writes this one message in another dialect than the sealer's; `None` is the standard.
    #[must_use]
    pub fn with_dialect(self, dialect: Option<Dialect>) -> Self {
        Self {
            dialect: Some(dialect),
            ..self
        }
    }
}
