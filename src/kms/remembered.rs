//! What a store remembers of identities and KMSs, so that no file can change it unnoticed.

use std::collections::BTreeMap;

use serde::Serialize;

use super::domain::{Domain, host};
use crate::Uri;

/// The GMS that a store belongs to, and the KMS of each domain that it has met.
///
/// Each is noted when it is first used. After that only the operator changes it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Remembered {
    /// The only identity that may sign the store's keys. None until one has.
    pub gms: Option<Uri>,
    /// The host of each member and partner, with its KMS once that is known.
    pub domains: BTreeMap<Domain, Option<Uri>>,
}

impl Remembered {
    /// The KMS of the nearest known domain above the host of `identity`.
    #[cfg(feature = "store")]
    pub(super) fn kms_above(&self, identity: &Uri) -> Option<&Uri> {
        let host = host(identity.as_str());
        let mut above = super::domain::ancestors(&host).skip(1);
        above.find_map(|name| self.domains.get(name)?.as_ref())
    }

    pub(crate) fn kms_of(&self, identity: &Uri) -> Option<&Uri> {
        if self.domains.is_empty() {
            return None;
        }
        self.domains.get(&*host(identity.as_str()))?.as_ref()
    }
}
