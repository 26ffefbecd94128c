//! The part of a report's JSON that can be edited.

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::error::Cause;
use crate::Uri;
use crate::crypto::sakke::Ssv;
use crate::mikey::{CsbId, Message, Octets};
use crate::payload::KeyId;
use crate::payload::lenient::{KnownKey, Parameters, SecretHex};

const HASH_LEN: usize = 6;

pub(super) struct Record {
    /// The message as it was decoded.
    pub(super) original: Vec<u8>,
    /// Whether the record has `octets`, as a whole report does. If not, `original` is only `message` encoded.
    pub(super) is_report: bool,
    pub(super) message: Option<Message>,
    pub(super) claims: Claims,
    /// Whether `claims` may differ from what was reported.
    pub(super) has_edited_claims: bool,
    /// The same for `claims.key` alone, which cannot be compared without opening the message.
    pub(super) has_edited_key: bool,
}

/// What a report says about a message, outside its payloads.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Claims {
    pub(crate) csb_id: Option<CsbId>,
    pub(crate) purpose: Option<String>,
    pub(crate) timestamp: Option<Timestamp>,
    #[serde(default)]
    pub(crate) initiator: PartyClaims,
    #[serde(default)]
    pub(crate) responder: PartyClaims,
    pub(crate) key: Option<KeyClaims>,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct PartyClaims {
    pub(crate) uri: Option<Uri>,
    pub(crate) uid: Option<String>,
    pub(crate) kms: Option<Uri>,
    /// `period` and `hidden` cannot be edited. They are read so that an attempt draws a warning.
    pub(crate) period: Option<u64>,
    pub(crate) hidden: Option<bool>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyClaims {
    pub(crate) id: Option<KeyId>,
    pub(crate) value: Option<SecretHex>,
    pub(crate) parameters: Option<Parameters>,
}

#[derive(Deserialize)]
struct Payloads {
    message: Option<Message>,
    octets: Option<Octets>,
    digest: Option<Octets>,
}

impl Record {
    pub(super) fn read(value: &Value) -> Result<Self, Cause> {
        let (claims, payloads): (Claims, Payloads) = match value.get("header") {
            Some(_) => (
                Claims::default(),
                Payloads {
                    message: Some(typed(value)?),
                    octets: None,
                    digest: None,
                },
            ),
            None if value.is_object() => (typed(value)?, typed(value)?),
            None => {
                return Err(Cause::Json(
                    "expected an object, as `gktp decode --json` writes".into(),
                ));
            }
        };
        let Payloads {
            message,
            octets,
            digest,
        } = payloads;
        let is_report = octets.is_some();
        let original = match (octets, &message) {
            (Some(octets), _) => octets.0,
            (None, Some(message)) => message.encode()?,
            (None, None) => {
                return Err(Cause::Json(
                    "there is no `message`, as `gktp decode --json` writes".into(),
                ));
            }
        };
        let (stated, actual) = (
            digest.filter(|_| is_report).unwrap_or_default(),
            claims.digest(),
        );
        let has_edited_claims = stated != actual;
        let has_edited_key = stated.get(HASH_LEN..) != actual.get(HASH_LEN..);
        Ok(Self {
            original,
            is_report,
            message,
            claims,
            has_edited_claims,
            has_edited_key,
        })
    }
}

fn typed<T: DeserializeOwned>(value: &Value) -> Result<T, Cause> {
    serde_path_to_error::deserialize(value).map_err(|error| Cause::Json(error.to_string()))
}

impl Claims {
    /// `key.value`, if the report showed it.
    pub(super) fn key_value(&self) -> Result<Option<Ssv>, Cause> {
        let read = |digits: &SecretHex| {
            digits
                .expose()
                .parse()
                .map(|KnownKey(key)| key)
                .map_err(|error| Cause::Json(format!("key.value: {error}")))
        };
        self.key
            .as_ref()
            .and_then(|key| key.value.as_ref())
            .map(read)
            .transpose()
    }

    /// A hash of all the claims, followed by one of the key alone. A report carries it, so that an
    /// edit shows without opening the message again, which would take its keys.
    pub(crate) fn digest(&self) -> Octets {
        Octets([hash(self), hash(&self.key)].concat())
    }
}

fn hash(claims: &impl Serialize) -> Vec<u8> {
    let mut json = Zeroizing::new(Vec::with_capacity(1024));
    serde_json::to_writer(&mut *json, claims).expect("claims have only text for keys");
    Sha256::digest(&*json)[..HASH_LEN].into()
}
