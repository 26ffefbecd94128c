//! A certificate that cannot be used, such as one for another parameter set.

use super::{Certificate, Domain};
use crate::crypto::eccsi::Kpak;
use crate::{Uri, XmlError};

/// What could be read of it. That still keeps its users from another KMS, and may still revoke.
#[derive(Clone, Debug)]
pub(super) struct Unreadable {
    pub(super) cause: XmlError,
    pub(super) kms: Option<Uri>,
    pub(super) cert_uri: Option<Uri>,
    pub(super) kpak: Option<Kpak>,
    pub(super) domains: Vec<Domain>,
    pub(super) revoked: bool,
}

impl Unreadable {
    /// Whether it revokes this certificate of its KMS. In doubt it does.
    pub(super) fn revokes(&self, other: &Certificate) -> bool {
        self.revoked
            && match (&self.cert_uri, other.cert_uri()) {
                (Some(name), Some(other)) => name == other,
                _ => self.kpak.as_ref().is_none_or(|kpak| kpak == other.kpak()),
            }
    }
}
