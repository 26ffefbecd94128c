//! The KMS's side (RFC 6507 4.2 and 5.1.1), and the keys that it hands out.

use p256::Scalar;
use p256::elliptic_curve::Field;
use rand::CryptoRng;
use zeroize::Zeroizing;

use super::curve::{random_scalar, read_scalar, reduce, signer_hash};
use super::tables::generator;
use super::{Kpak, Pvt};
use crate::crypto::secret::{Secret, publish};
use crate::crypto::{Error, Identifier, Value};

/// The KMS secret authentication key.
#[derive(Clone, Debug)]
pub struct Ksak {
    secret: Secret<Scalar>,
    kpak: Kpak,
}

impl Ksak {
    /// A fresh key.
    pub fn generate(rng: &mut impl CryptoRng) -> Self {
        Self::new(random_scalar(rng))
    }

    /// Takes 32 big-endian octets with a value from 1 to q - 1.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, Error> {
        Ok(Self::new(Secret::new(read_scalar(octets, Value::Ksak)?)))
    }

    /// The secret octets.
    pub fn expose(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.secret.to_bytes().into())
    }

    /// KPAK = \[KSAK\]G.
    pub fn kpak(&self) -> Kpak {
        self.kpak.clone()
    }

    /// A fresh signing key for `identifier`, with its token.
    pub fn issue(&self, identifier: &Identifier, rng: &mut impl CryptoRng) -> (Ssk, Pvt) {
        loop {
            let v = random_scalar(rng);
            let pvt = generator().multiply(&v);
            let hs = reduce(&signer_hash(self.kpak.point(), identifier.as_bytes(), &pvt));
            let ssk = Secret::new(*self.secret + hs * *v);
            if !publish(ssk.is_zero() | hs.is_zero()) {
                return (Ssk(ssk), Pvt(pvt));
            }
        }
    }

    fn new(secret: Secret<Scalar>) -> Self {
        let kpak = Kpak::new(generator().multiply(&secret));
        Self { secret, kpak }
    }
}

/// A secret signing key.
#[derive(Clone, Debug)]
pub struct Ssk(pub(super) Secret<Scalar>);

impl Ssk {
    /// Takes 32 big-endian octets with a value from 1 to q - 1.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, Error> {
        Ok(Self(Secret::new(read_scalar(octets, Value::Ssk)?)))
    }

    /// The secret octets.
    pub fn expose(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.0.to_bytes().into())
    }
}

#[cfg(test)]
mod tests {
    use p256::AffinePoint;

    use super::*;
    use crate::crypto::testing::Scripted;

    #[test]
    fn an_ssk_of_zero_is_drawn_again() {
        let (id, draws) = (Identifier::from([1; 32]), [[2; 32], [3; 32]]);
        let [v, next] = draws.each_ref().map(reduce);
        // The KSAK that gives a zero SSK depends on the hash of its own KPAK, so it cannot be
        // computed. The test pairs it with an unrelated KPAK instead.
        let kpak = Kpak::new(AffinePoint::GENERATOR);
        let hs = reduce(&signer_hash(
            kpak.point(),
            id.as_bytes(),
            &generator().multiply(&v),
        ));
        let secret = Secret::new(-hs * v);
        let (_, pvt) = Ksak { secret, kpak }.issue(&id, &mut Scripted(draws.concat()));
        assert_eq!(pvt.0, generator().multiply(&next));
    }
}
