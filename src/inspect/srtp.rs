//! The SRTP keys that follow from a message's key (TS 33.180 7.4).

use super::report::Srtp;
use super::validity::Examined;
use crate::Uri;
use crate::crypto::kdf::Prf;
use crate::mikey::{Message, PrfType};
use crate::payload::lenient::SecretHex;
use crate::payload::{Key, Parts, Purpose};

/// The function that the header names, if it is a known one.
pub(crate) fn prf(message: &Message) -> Option<Prf> {
    match message.header.prf {
        PrfType::MIKEY_1 => Some(Prf::HmacSha1),
        PrfType::HMAC_SHA_256 => Some(Prf::HmacSha256),
        _ => None,
    }
}

/// For each talker and crypto session. `None` if the key, its ID, RAND or the PRF is unknown.
pub(super) fn derive(examined: &Examined, talkers: &[Uri]) -> Option<Vec<Srtp>> {
    let message = examined
        .contents
        .message
        .as_ref()
        .filter(|_| !talkers.is_empty())?;
    let prf = prf(message)?;
    let key = Key::new(
        examined.key_id?,
        examined.key.as_ref()?.value.clone(),
        Parts::of(message).rand?.clone(),
    );
    // In a private call the even sessions are the initiator's (TS 33.180 E.1.3).
    let sends = |talker: &Uri, cs_id: u8| match key.id().purpose() {
        Purpose::Pck => {
            [&examined.initiator, &examined.responder][usize::from(cs_id % 2)]
                .uri
                .as_ref()
                == Some(talker)
        }
        _ => true,
    };
    let mut all = Vec::new();
    for talker in talkers {
        for &cs_id in key
            .id()
            .purpose()
            .cs_ids()
            .iter()
            .filter(|&&cs_id| sends(talker, cs_id))
        {
            let keys = key.srtp_under(prf, key.guk_id(talker).into(), cs_id);
            all.push(Srtp {
                talker: talker.clone(),
                cs_id,
                master_key: SecretHex::new(keys.master_key()),
                master_salt: SecretHex::new(keys.master_salt()),
                mki: hex::encode(keys.mki()),
            });
        }
    }
    Some(all)
}
