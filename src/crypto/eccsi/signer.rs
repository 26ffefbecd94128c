//! The signer's side (RFC 6507 5.1.2 and 5.2.1).

use p256::Scalar;
use p256::elliptic_curve::Field;
use p256::elliptic_curve::point::AffineCoordinates;
use rand::CryptoRng;
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::curve::{Octets, hash, invert_all, message_hash, random_scalar, reduce, signer_hash};
use super::tables::generator;
use super::{Kpak, Pvt, Signature, Ssk};
use crate::crypto::parallel::{map_chunks, only};
use crate::crypto::secret::{Secret, publish};
use crate::crypto::{Error, Identifier};

/// A signing key that has been validated.
#[derive(Clone, Debug)]
pub struct Signer {
    ssk: Ssk,
    pvt: Pvt,
    hs: Octets,
}

impl Signer {
    /// Checks that \[SSK\]G = \[HS\]PVT + KPAK.
    pub fn new(kpak: &Kpak, identifier: &Identifier, ssk: &Ssk, pvt: &Pvt) -> Result<Self, Error> {
        let hs = signer_hash(kpak.point(), identifier.as_bytes(), &pvt.0);
        let expected = kpak.public_key(&hs, pvt).to_affine();
        if !publish(generator().multiply(&ssk.0).ct_eq(&expected)) {
            return Err(Error::SskMismatch);
        }
        Ok(Self {
            ssk: ssk.clone(),
            pvt: pvt.clone(),
            hs,
        })
    }

    /// Signs with a fresh nonce. Should `rng` repeat itself, different messages still get different ones.
    pub fn sign(&self, message: &[u8], rng: &mut impl CryptoRng) -> Signature {
        only(self.sign_batch(&[message], rng))
    }

    /// [`Self::sign`] for each message, in order. The result does not depend on the thread count.
    pub fn sign_batch(&self, messages: &[&[u8]], rng: &mut impl CryptoRng) -> Vec<Signature> {
        let jobs: Vec<_> = messages
            .iter()
            .map(|&message| (message, random_scalar(rng)))
            .collect();
        let attempts = map_chunks(&jobs, |jobs| {
            let jobs = jobs.iter();
            let jobs = jobs.map(|(message, random)| (*message, self.nonce(message, random)));
            self.attempt(&jobs.collect::<Vec<_>>())
        });
        let or_again = |(attempt, message): (Option<Signature>, &&[u8])| {
            attempt.unwrap_or_else(|| self.sign(message, rng))
        };
        attempts.into_iter().zip(messages).map(or_again).collect()
    }

    /// j = `random` + SHA-256(SSK || `random` || M).
    ///
    /// Two signatures with one nonce give the SSK away, and a generator in the process's memory
    /// repeats itself after a fork or a restored snapshot.
    fn nonce(&self, message: &[u8], random: &Scalar) -> Secret<Scalar> {
        let octets: Zeroizing<Octets> = Zeroizing::new(random.to_bytes().into());
        let digest = Zeroizing::new(hash(&[&*self.ssk.expose(), &*octets, message]));
        Secret::new(reduce(&digest) + random)
    }

    /// Signs each message with its nonce j, sharing the inversions. `None` asks for another j.
    pub(super) fn attempt(&self, jobs: &[(&[u8], Secret<Scalar>)]) -> Vec<Option<Signature>> {
        let nonces: Vec<&Scalar> = jobs.iter().map(|(_, j)| &**j).collect();
        let points = generator().multiply_batch(&nonces);
        let rs: Vec<Octets> = points.iter().map(|point| point.x().into()).collect();

        let denominator = |(r, (message, _)): (&Octets, &(&[u8], _))| {
            reduce(&message_hash(&self.hs, r, message)) + reduce(r) * *self.ssk.0
        };
        let inverses = invert_all(rs.iter().zip(jobs).map(denominator), jobs.len());

        let signature = |((r, inverse), (_, j)): ((Octets, &Scalar), &(_, Secret<Scalar>))| {
            let s = inverse * &**j;
            let pvt = self.pvt.clone();
            publish(!s.is_zero()).then_some(Signature { r, s, pvt })
        };
        rs.into_iter()
            .zip(inverses.iter())
            .zip(jobs)
            .map(signature)
            .collect()
    }
}
