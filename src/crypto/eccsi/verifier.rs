//! The verifier's side (RFC 6507 5.2.2).
//!
//! J = [s]([HE]G + [r]Y) is computed as [s·HE]G + [s·r]Y. Y = [HS]PVT + KPAK is the same for all of
//! a signer's messages, so a frequent signer gets a table like the generator's. All is public here.

use std::collections::HashMap;
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use p256::elliptic_curve::ops::LinearCombination;
use p256::elliptic_curve::point::AffineCoordinates;
use p256::{AffinePoint, ProjectivePoint, Scalar};

use super::curve::{Octets, message_hash, read_point, reduce, signer_hash, write_point};
use super::tables::{SignerTable, generator};
use super::{Pvt, Signature};
use crate::crypto::{Error, Identifier, Value};

/// After this many signatures, a signer's table saves more than it costs to build.
const TABLE_AFTER: usize = 8;

/// The most signers that are remembered, at up to 100 kB each.
const MAX_SIGNERS: usize = 64;

/// The KMS public authentication key, with which anyone can verify the signatures of its users.
///
/// It keeps tables for frequent signers. Clones share them, so keep one value for each KMS.
#[derive(Clone)]
pub struct Kpak {
    point: AffinePoint,
    /// By HS, which binds the identifier and the PVT.
    signers: Arc<Mutex<HashMap<Octets, Arc<KnownSigner>>>>,
}

impl Kpak {
    /// Reads an uncompressed point on the curve.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, Error> {
        read_point(octets, Value::Kpak).map(Self::new)
    }

    /// The uncompressed point.
    pub fn to_bytes(&self) -> [u8; 65] {
        write_point(&self.point)
    }

    /// Checks that `identifier` made `signature` over `message`.
    pub fn verify(
        &self,
        identifier: &Identifier,
        message: &[u8],
        signature: &Signature,
    ) -> Result<(), Error> {
        self.verify_by_name(identifier.as_bytes(), message, signature)
    }

    /// As [`Self::verify`], for an identifier of any length. ECCSI only hashes it, so SAKKE's limit
    /// need not hold.
    pub(crate) fn verify_by_name(
        &self,
        identifier: &[u8],
        message: &[u8],
        signature: &Signature,
    ) -> Result<(), Error> {
        let Signature { r, s, pvt } = signature;
        let hs = signer_hash(&self.point, identifier, &pvt.0);
        let he = reduce(&message_hash(&hs, r, message));
        let known = self.signers().get(&hs).cloned();
        let is_new = known.is_none();
        let signer = known.unwrap_or_else(|| KnownSigner::new(self.public_key(&hs, pvt)));

        let j = signer.combine_vartime(&(he * s), &(reduce(r) * s));
        // The point at infinity reads as x = 0, which no r is.
        if j.x() != *r {
            return Err(Error::Signature);
        }
        // A signer is cached only after a valid signature, so that forgeries cannot evict real
        // signers.
        if is_new {
            self.remember(hs, signer);
        }
        Ok(())
    }

    pub(super) fn new(point: AffinePoint) -> Self {
        Self {
            point,
            signers: Arc::default(),
        }
    }

    pub(super) fn point(&self) -> &AffinePoint {
        &self.point
    }

    /// Y, the public key that belongs to an SSK.
    pub(super) fn public_key(&self, hs: &Octets, pvt: &Pvt) -> ProjectivePoint {
        ProjectivePoint::from(pvt.0).mul_vartime(&reduce(hs)) + self.point
    }

    fn remember(&self, hs: Octets, signer: Arc<KnownSigner>) {
        let mut signers = self.signers();
        if signers.len() >= MAX_SIGNERS {
            signers.clear();
        }
        signers.insert(hs, signer);
    }

    fn signers(&self) -> MutexGuard<'_, HashMap<Octets, Arc<KnownSigner>>> {
        self.signers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl PartialEq for Kpak {
    fn eq(&self, other: &Self) -> bool {
        self.point == other.point
    }
}

impl Eq for Kpak {}

impl fmt::Debug for Kpak {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Kpak({})", hex::encode(self.to_bytes()))
    }
}

struct KnownSigner {
    y: ProjectivePoint,
    signatures: AtomicUsize,
    table: OnceLock<Box<dyn SignerTable>>,
}

impl KnownSigner {
    fn new(y: ProjectivePoint) -> Arc<Self> {
        Arc::new(Self {
            y,
            signatures: AtomicUsize::new(0),
            table: OnceLock::new(),
        })
    }

    /// \[a\]G + \[b\]Y.
    fn combine_vartime(&self, a: &Scalar, b: &Scalar) -> AffinePoint {
        let is_frequent = self.signatures.fetch_add(1, Ordering::Relaxed) >= TABLE_AFTER;
        let table = || {
            self.table
                .get_or_init(|| generator().beside(&self.y.to_affine()))
        };
        let slowly =
            || ProjectivePoint::lincomb_vartime(&[(ProjectivePoint::GENERATOR, *a), (self.y, *b)]);
        (is_frequent.then(|| table().combine(a, b)).flatten())
            .unwrap_or_else(|| slowly().to_affine())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::eccsi::{Ksak, Signer};

    #[test]
    fn only_true_signers_are_remembered_and_only_so_many() {
        let rng = &mut rand::rng();
        let (ksak, id) = (Ksak::generate(rng), Identifier::from([1; 32]));
        let kpak = ksak.kpak();
        for known in (0..=MAX_SIGNERS).chain([1]) {
            let (ssk, pvt) = ksak.issue(&id, rng);
            let signature = Signer::new(&kpak, &id, &ssk, &pvt).unwrap().sign(b"", rng);
            assert!(kpak.verify(&id, b"forged", &signature).is_err());
            assert_eq!(kpak.signers().len(), known);
            assert_eq!(kpak.verify(&id, b"", &signature), Ok(()));
        }
    }
}
