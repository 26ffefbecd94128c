//! The client-server keys (CSKs) of a run, and the XML bodies that they decrypt (TS 33.180 9.3).

use std::collections::{HashMap, VecDeque};

use zeroize::Zeroizing;

use super::inspector::Inspector;
use super::validity::Examined;
use crate::Uri;
use crate::crypto::kdf;
use crate::crypto::sakke::Ssv;
use crate::find::{Sealed, Undecrypted};
use crate::payload::{Purpose, gcm_decrypt};

/// How many CSKs are tried on one body.
const LATEST_CSKS: usize = 64;

type CipherKey = Zeroizing<Vec<u8>>;

#[derive(Default)]
pub(super) struct Csks {
    /// The latest first. Each stands under its ID, and under `None` for bodies that name none.
    opened: HashMap<Option<u32>, VecDeque<Csk>>,
    /// The key that last decrypted a body of the current input.
    last_key: Option<CipherKey>,
}

#[derive(Clone)]
struct Csk {
    id: Option<u32>,
    key: Ssv,
    /// Who may hold it. The cipher key is derived with the holder's identity.
    users: Vec<Uri>,
}

impl Csks {
    /// Keeps the key of a message, if it is a CSK.
    pub(super) fn keep(&mut self, examined: &Examined) {
        let (Some(Purpose::Csk), Some(key)) = (examined.contents.purpose, &examined.key) else {
            return;
        };
        let users = [&examined.initiator, &examined.responder]
            .into_iter()
            .filter_map(|party| party.uri.clone());
        let csk = Csk {
            id: examined.key_id.map(u32::from),
            key: key.value.clone(),
            users: users.collect(),
        };
        for id in [csk.id, None] {
            let latest = self.opened.entry(id).or_default();
            latest.push_front(csk.clone());
            latest.truncate(LATEST_CSKS);
        }
    }

    pub(super) fn forget_last_key(&mut self) {
        self.last_key = None;
    }

    pub(super) fn decrypt_with_last_key(&self, sealed: &Sealed) -> Option<Vec<u8>> {
        decrypt(sealed, self.last_key.as_ref()?)
    }

    /// Tries every key that may fit. The authentication tag of GCM tells which one is right.
    pub(super) fn decrypt(
        &mut self,
        sealed: &Sealed,
        parties: &[Uri],
        inspector: &Inspector,
    ) -> Result<Vec<u8>, Undecrypted> {
        let csks = self.candidates(sealed.key_id, inspector);
        if csks.is_empty() {
            return Err(Undecrypted::NoKey);
        }
        let (plaintext, key) = csks
            .iter()
            .flat_map(|csk| csk.cipher_keys(sealed.key_id, parties))
            .find_map(|key| Some((decrypt(sealed, &key)?, key)))
            .ok_or(Undecrypted::WrongKeys)?;
        self.last_key = Some(key);
        Ok(plaintext)
    }

    /// The keys to try on a body that names the CSK `id`: those opened, then those the user gave.
    fn candidates(&self, id: Option<u32>, inspector: &Inspector) -> Vec<Csk> {
        let given = |key: &Ssv| Csk {
            id: None,
            key: key.clone(),
            users: inspector.directory.first_names().to_vec(),
        };
        let opened = self.opened.get(&id).into_iter().flatten().cloned();
        opened
            .chain(inspector.known_keys.iter().map(given))
            .collect()
    }
}

impl Csk {
    /// TS 33.180 9.3.3 derives the key from the CSK, whereas 9.3.4 speaks of the CSK itself.
    fn cipher_keys<'a>(
        &'a self,
        named: Option<u32>,
        parties: &'a [Uri],
    ) -> impl Iterator<Item = CipherKey> {
        let key = self.key.expose();
        let derived = named.or(self.id).into_iter().flat_map(move |id| {
            let users = self.users.iter().chain(parties);
            users.map(move |user| kdf::xpk_confidentiality_key(key, user.as_str(), id))
        });
        derived.chain([Zeroizing::new(key.to_vec())])
    }
}

fn decrypt(sealed: &Sealed, key: &CipherKey) -> Option<Vec<u8>> {
    gcm_decrypt(key, &sealed.iv, &[], &sealed.ciphertext)
}

#[cfg(test)]
mod tests {
    use aes_gcm::Aes128Gcm;
    use aes_gcm::aead::{Aead, KeyInit};

    use super::*;
    use crate::kms::KeyRing;

    const CSK: [u8; 16] = [7; 16];
    const CSK_ID: u32 = 0x2000_0001;

    fn seal(key: &[u8]) -> Sealed {
        let cipher = Aes128Gcm::new_from_slice(key).unwrap();
        Sealed {
            key_id: Some(CSK_ID),
            iv: vec![9; 12],
            ciphertext: cipher.encrypt(&[9; 12].into(), &b"text"[..]).unwrap(),
        }
    }

    #[test]
    fn decrypts_under_the_csk_or_a_key_derived_from_it() {
        let ring = KeyRing::default();
        let inspector = Inspector::new(&ring)
            .with_identities(["sip:holder@x".parse().unwrap()])
            .with_known_keys([Ssv::from_bytes(&CSK).unwrap().into()]);
        let parties = ["sip:alice@x".parse().unwrap()];
        let derived = |user| kdf::xpk_confidentiality_key(&CSK, user, CSK_ID).to_vec();
        let mut csks = Csks::default();
        for key in [CSK.into(), derived("sip:holder@x"), derived("sip:alice@x")] {
            let sealed = seal(&key);
            assert_eq!(csks.decrypt_with_last_key(&sealed), None);
            assert_eq!(
                csks.decrypt(&sealed, &parties, &inspector).unwrap(),
                b"text"
            );
            assert_eq!(csks.decrypt_with_last_key(&sealed).unwrap(), b"text");
        }

        let foreign = seal(&derived("sip:stranger@x"));
        let mut failure = |inspector| csks.decrypt(&foreign, &parties, inspector).unwrap_err();
        assert_eq!(failure(&inspector), Undecrypted::WrongKeys);
        assert_eq!(failure(&Inspector::new(&ring)), Undecrypted::NoKey);
    }
}
