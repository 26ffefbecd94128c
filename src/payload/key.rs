//! A key with all that its users must agree on, and the SRTP keys that follow from it.

use std::fmt;

use rand::CryptoRng;
use zeroize::Zeroizing;

use super::{GukId, KeyId, Purpose};
use crate::Uri;
use crate::crypto::kdf::{Prf, Session};
use crate::crypto::sakke::Ssv;
use crate::mikey::{CsbId, Rand};

/// A GMK or another key, with its ID and its RAND. `Debug` does not show the value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Key {
    id: KeyId,
    value: Ssv,
    rand: Rand,
}

impl Key {
    /// A fresh key of 128 bits, with a random ID and RAND.
    pub fn generate(purpose: Purpose, rng: &mut impl CryptoRng) -> Self {
        Self::new(
            KeyId::generate(purpose, rng),
            Ssv::generate(rng),
            Rand::generate(rng),
        )
    }

    /// As [`generate`](Self::generate), with the 256 bits and the RAND of 32 octets that only
    /// [`Dialect::Streamwide`](super::Dialect::Streamwide) carries.
    pub fn generate_256(purpose: Purpose, rng: &mut impl CryptoRng) -> Self {
        let mut octets = Zeroizing::new([0; 64]);
        rng.fill_bytes(&mut *octets);
        let (value, rand) = octets.split_at(32);
        Self::new(
            KeyId::generate(purpose, rng),
            Ssv::from_bytes(value).expect("a key may have 32 octets"),
            Rand::from_bytes(rand).expect("a RAND may have 32 octets"),
        )
    }

    /// A key that was stored, or made elsewhere.
    pub fn new(id: KeyId, value: Ssv, rand: Rand) -> Self {
        Self { id, value, rand }
    }

    /// The GMK-ID, or its like.
    pub fn id(&self) -> KeyId {
        self.id
    }

    /// The secret.
    pub fn value(&self) -> &Ssv {
        &self.value
    }

    /// The RAND that every message with this key carries.
    pub fn rand(&self) -> &Rand {
        &self.rand
    }

    /// The GUK-ID of `member` (TS 33.180 5.2.3). For any key but a GMK it equals the key's ID.
    pub fn guk_id(&self, member: &Uri) -> GukId {
        GukId(self.id.csb_id(self.value.expose(), member))
    }

    /// The keys for what `talker` sends in a crypto session: 4 in an MCPTT group call, 5 in an
    /// MCVideo one (TS 33.180 7.4.2).
    pub fn srtp(&self, talker: &Uri, cs_id: u8) -> SrtpKeys {
        self.srtp_under(Prf::HmacSha256, self.guk_id(talker).into(), cs_id)
    }

    pub(crate) fn srtp_under(&self, prf: Prf, csb_id: CsbId, cs_id: u8) -> SrtpKeys {
        let session = Session {
            prf,
            cs_id,
            csb_id: csb_id.0,
            rand: self.rand.as_bytes(),
        };
        SrtpKeys {
            master_key: session.master_key(self.value.expose()),
            master_salt: session.master_salt(self.value.expose()),
            mki: self.id.mki(csb_id),
        }
    }
}

/// What SRTP needs for one talker's stream. The secrets are wiped when it is dropped.
#[derive(Clone)]
pub struct SrtpKeys {
    master_key: Zeroizing<Vec<u8>>,
    master_salt: Zeroizing<Vec<u8>>,
    mki: Vec<u8>,
}

impl SrtpKeys {
    /// The master key.
    pub fn master_key(&self) -> &[u8] {
        &self.master_key
    }

    /// The master salt, of 12 octets.
    pub fn master_salt(&self) -> &[u8] {
        &self.master_salt
    }

    /// The master key identifier, in its full form.
    pub fn mki(&self) -> &[u8] {
        &self.mki
    }
}

impl fmt::Debug for SrtpKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SrtpKeys")
            .field("mki", &hex::encode(&self.mki))
            .finish_non_exhaustive()
    }
}
