//! From the JSON of a report back to octets, sealed anew where it was edited.

mod draft;
mod record;
mod reseal;
mod split;

use rand::CryptoRng;

use self::draft::Draft;
pub(super) use self::record::digest;
use self::record::{Claims, Record};
use super::find::Found;
use super::{Inspector, SignatureStatus};
use crate::crypto::only;
use crate::kms::{KeyError, KeyRing};
use crate::mikey::{EncodeError, Message};
use crate::payload::SealError;

type Result<T, E = Cause> = std::result::Result<T, E>;

/// The messages that `json` describes: reports as [`super::Report::to_json`] writes them, or just
/// their `message`, one after another or in an array.
///
/// An unedited report gives the octets that it came from. After an edit, whatever depends on it is
/// made anew with the keys in `ring`: the CSB ID, the SAKKE data, the protected key parameters and
/// the signature. Any of those that was itself edited stays as it is, which makes a negative test.
/// With an empty ring, edits to `message` are written as they stand.
///
/// ```
/// let json = r#"{
///     "header": {"version": 1, "data_type": "SAKKE", "verify": false, "prf": 1,
///                "csb_id": "06a12aea", "sessions": {"map": "empty", "count": 0}},
///     "payloads": [{"payload": "RAND", "value": "beef"}]
/// }"#;
/// let rebuilt = gktp::inspect::rebuild(json, &Default::default(), &mut rand::rng())?;
/// assert_eq!(hex::encode(&rebuilt[0].octets), "011a0b0106a12aea00010002beef");
/// # Ok::<(), gktp::inspect::RebuildError>(())
/// ```
pub fn rebuild(
    json: &str,
    ring: &KeyRing,
    rng: &mut impl CryptoRng,
) -> Result<Vec<Rebuilt>, RebuildError> {
    let mut all = Vec::new();
    for value in split::records(json) {
        let rebuilt = value.and_then(|value| rebuild_one(&Record::read(&value)?, ring, rng));
        all.push(rebuilt.map_err(|cause| RebuildError {
            record: all.len() + 1,
            cause,
        })?);
    }
    Ok(all)
}

fn rebuild_one(record: &Record, ring: &KeyRing, rng: &mut impl CryptoRng) -> Result<Rebuilt> {
    let (original, claims) = (&record.original, &record.claims);
    let old = Message::salvage(original).0;
    let new = record.message.as_ref().or(old.as_ref());
    let is_edited = record.has_edited_claims || new != old.as_ref();
    let Some(new) = new.filter(|_| is_edited) else {
        return Ok(Rebuilt {
            octets: original.clone(),
            renewed: Vec::new(),
            warning: None,
        });
    };

    let given = claims.key_value()?;
    let names = [&claims.initiator.uri, &claims.responder.uri];
    let inspector = Inspector::new(ring)
        .with_identities(names.into_iter().flatten().cloned())
        .with_known_keys(given.clone().map(Into::into));
    let found = Found {
        octets: original.clone(),
        source: Default::default(),
        flaws: Vec::new(),
    };
    let before = only(inspector.examine(&[found]));
    let recovered = before.key.as_ref().map(|key| key.value.clone());
    let mut draft = Draft {
        inspector: &inspector,
        before: &before,
        old: old.as_ref().unwrap_or(new),
        new: new.clone(),
        has_new_key: record.has_edited_key && given.is_some() && given != recovered,
        key: given.or(recovered),
        key_id: claims.key.as_ref().and_then(|key| key.id).or(before.key_id),
        renewed: Vec::new(),
    };
    let no_edits = Claims::default();
    let edits = if record.has_edited_claims {
        claims
    } else {
        &no_edits
    };
    draft.apply(edits)?;

    let edited_key = edits.key.as_ref().filter(|_| record.has_edited_key);
    let parameters = edited_key.and_then(|key| key.parameters.as_ref());
    let parameters = parameters.filter(|&new| Some(new) != before.parameters().as_ref());
    let has_new_id = edited_key.is_some() && draft.key_id != before.key_id;
    let signer = match ring.certificates().next() {
        Some(_) => Some(draft.reseal(edits, parameters, rng)?),
        None if record.is_report && (draft.has_new_key || has_new_id || parameters.is_some()) => {
            return Err(Cause::Edit(
                "fields outside `message` were edited, and that needs --keys".into(),
            ));
        }
        None => None,
    };

    let mut octets = draft.new.encode()?;
    // With no original to compare, only the signature shows an edit.
    let is_changed =
        octets != *original || !record.is_report && before.signature == SignatureStatus::Invalid;
    let mut warning = None;
    match signer {
        _ if !is_changed && record.is_report => {
            warning = Some(
                "the edit changes nothing: the field only follows from others, or needs --keys",
            )
        }
        _ if !is_changed || !draft.keeps(|parts| parts.sign.cloned()) => {}
        Some(signer) => octets = draft.sign(&signer, rng)?,
        None if octets == *original => {}
        None => warning = Some("the old signature no longer fits; --keys would sign it anew"),
    }
    Ok(Rebuilt {
        octets,
        renewed: draft.renewed,
        warning,
    })
}

/// One message, and what was done to it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rebuilt {
    /// The message.
    pub octets: Vec<u8>,
    /// The names of the parts that were made anew.
    pub renewed: Vec<&'static str>,
    /// What the editor may not expect, such as a signature that no longer fits.
    pub warning: Option<&'static str>,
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
