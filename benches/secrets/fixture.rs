//! The keys that the checks work on, and the control.

use std::hint::black_box;

use gktp::crypto::Identifier;
use gktp::crypto::eccsi::{Kpak, Ksak, Pvt, Signer, Ssk};
use gktp::crypto::sakke::{EncapsulatedData, MasterSecret, PublicKey, Receiver, Rsk, Ssv};
use rand::CryptoRng;

/// A KMS with one user, and a key encapsulated to that user.
pub(crate) struct Keys {
    pub(crate) master: MasterSecret,
    pub(crate) z: PublicKey,
    pub(crate) ksak: Ksak,
    pub(crate) kpak: Kpak,
    pub(crate) id: Identifier,
    pub(crate) rsk: Rsk,
    pub(crate) ssk: Ssk,
    pub(crate) pvt: Pvt,
    pub(crate) ssv: Ssv,
    pub(crate) data: EncapsulatedData,
}

impl Keys {
    pub(crate) fn generate(rng: &mut impl CryptoRng) -> Self {
        let (master, ksak, ssv) = (
            MasterSecret::generate(rng),
            Ksak::generate(rng),
            Ssv::generate(rng),
        );
        let (z, id) = (master.public_key(), Identifier::from([0x5a; 32]));
        let (ssk, pvt) = ksak.issue(&id, rng);
        Self {
            rsk: master.extract(&id).unwrap(),
            data: z.encapsulate(&id, &ssv).unwrap(),
            kpak: ksak.kpak(),
            master,
            z,
            ksak,
            id,
            ssk,
            pvt,
            ssv,
        }
    }

    pub(crate) fn receiver(&self, rsk: &Rsk) -> Receiver {
        Receiver::new(self.z.clone(), self.id.clone(), rsk.clone())
    }

    pub(crate) fn signer(&self, ssk: &Ssk) -> Signer {
        Signer::new(&self.kpak, &self.id, ssk, &self.pvt).unwrap()
    }
}

/// The control: work for each set bit of a secret, as square-and-multiply does.
#[inline(never)]
pub(crate) fn leak(secret: &[u8]) {
    for bit in 0..8 * secret.len() {
        if secret[bit / 8] >> (bit % 8) & 1 == 1 {
            (0..1000u32).for_each(|step| _ = black_box(step));
        }
    }
}
