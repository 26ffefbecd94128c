//! Where a sealer gets its SAKKE data, which is most of the cost of a payload.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::{Key, SealError};
use crate::crypto::Identifier;
use crate::crypto::sakke::{Masking, PublicKey};
use crate::kms::Certificate;

/// Something that gives what [`encapsulate`] gives, such as a cache.
pub(crate) trait Encapsulator: Debug + Send + Sync + RefUnwindSafe {
    /// A result for each delivery, in order. `z` is the public key of `kms`.
    fn encapsulate(
        &self,
        kms: &Certificate,
        z: &PublicKey,
        masking: Masking,
        deliveries: &[Delivery],
    ) -> Vec<Result<Capsule, SealError>>;
}

/// One key for one identifier.
pub(crate) struct Delivery<'a> {
    pub(crate) identifier: Identifier,
    pub(crate) key: &'a Key,
    #[cfg_attr(not(feature = "server"), expect(dead_code))]
    pub(crate) is_revoked: bool,
}

/// R and H, as a SAKKE payload carries them. Nothing random goes into them (RFC 6508 6.2.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Capsule {
    pub(super) octets: Arc<[u8]>,
    pub(super) has_leading_zero: bool,
}

/// Does the arithmetic for all of `deliveries` in one batch.
pub(crate) fn encapsulate<'a>(
    z: &PublicKey,
    masking: Masking,
    deliveries: impl IntoIterator<Item = &'a Delivery<'a>>,
) -> Vec<Result<Capsule, SealError>> {
    let jobs = deliveries.into_iter();
    let jobs = Vec::from_iter(jobs.map(|it| (&it.identifier, it.key.value())));
    let results = z.encapsulate_batch(&jobs, masking).into_iter();
    let capsules = results.map(|result| {
        let encapsulation = result?;
        Ok(Capsule {
            octets: encapsulation.data().as_bytes().into(),
            has_leading_zero: encapsulation.has_leading_zero(),
        })
    });
    capsules.collect()
}
