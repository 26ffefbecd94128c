//! From the JSON of a report back to octets, sealed anew where it was edited.

mod draft;
mod record;

use rand::CryptoRng;
use serde_json::Value;

use self::record::Record;
pub(super) use self::record::digest;
use crate::kms::{KeyError, KeyRing};
use crate::mikey::EncodeError;
use crate::payload::SealError;

/// The messages that `json` describes: reports as [`super::Report::to_json`] writes them, or just
/// their `message`, one after another or in an array.
///
/// An unedited report gives the octets that it came from. After an edit, whatever depends on it is
/// made anew with the keys in `ring`: the CSB ID, the SAKKE data, the protected key parameters and
/// the signature. Any of those that was itself edited stays as it is, which makes a negative test.
/// With an empty ring, edits to `message` are written as they stand.
pub fn rebuild(
    json: &str,
    ring: &KeyRing,
    rng: &mut impl CryptoRng,
) -> Result<Vec<Rebuilt>, RebuildError> {
    let mut all = Vec::new();
    for value in serde_json::Deserializer::from_str(json).into_iter() {
        let values = match value {
            Ok(Value::Array(values)) => values,
            Ok(value) => vec![value],
            Err(error) => {
                return Err(RebuildError {
                    record: all.len() + 1,
                    cause: Cause::Json(error.to_string()),
                });
            }
        };
        for value in values {
            let rebuilt = Record::read(&value).and_then(|record| draft::rebuild(record, ring, rng));
            all.push(rebuilt.map_err(|cause| RebuildError {
                record: all.len() + 1,
                cause,
            })?);
        }
    }
    Ok(all)
}

/// One message, and what was done to it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rebuilt {
    /// The message.
    pub octets: Vec<u8>,
    /// The names of the parts that were made anew.
    pub renewed: Vec<&'static str>,
    /// Whether it was edited but still has its old signature, for want of keys.
    pub has_stale_signature: bool,
}

/// Why a record cannot be turned into a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("record {record}: {cause}")]
pub struct RebuildError {
    record: usize,
    cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
enum Cause {
    #[error("{0}")]
    Json(String),
    /// An edit that cannot be carried out.
    #[error("{0}")]
    Edit(String),
    #[error(transparent)]
    Encode(#[from] EncodeError),
    #[error(transparent)]
    Keys(#[from] KeyError),
    #[error(transparent)]
    Seal(#[from] SealError),
}
