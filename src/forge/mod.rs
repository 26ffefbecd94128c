//! Makes test messages: from the JSON of a report back to octets, sealed anew where it was edited.
//!
//! `record` reads the JSON and tells what was edited. `draft` writes the edits into the payloads,
//! and `reseal` makes anew what depends on them. Opening the original takes a diagnosis, which
//! lies above this module, so the caller passes that in as an [`Open`].

mod draft;
mod error;
mod json_records;
mod original;
mod record;
mod reseal;

use rand::CryptoRng;

pub use self::error::RebuildError;
pub(crate) use self::original::{Open, Original};
pub(crate) use self::record::{Claims, KeyClaims, PartyClaims};

use self::draft::Draft;
use self::error::{Cause, Result};
use self::record::Record;
use crate::kms::KeyRing;
use crate::mikey::Message;
use crate::payload::lenient::Directory;

/// The messages that `json` describes. [`crate::inspect::rebuild`] is its public form.
pub(crate) fn rebuild(
    json: &str,
    ring: &KeyRing,
    open: Open,
    rng: &mut impl CryptoRng,
) -> Result<Vec<Rebuilt>, RebuildError> {
    let mut all = Vec::new();
    for value in json_records::records(json) {
        let rebuilt = value.and_then(|value| rebuild_one(&Record::read(&value)?, ring, open, rng));
        all.push(rebuilt.map_err(|cause| RebuildError {
            record: all.len() + 1,
            cause,
        })?);
    }
    Ok(all)
}

fn rebuild_one(
    record: &Record,
    ring: &KeyRing,
    open: Open,
    rng: &mut impl CryptoRng,
) -> Result<Rebuilt> {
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
    let names: Vec<_> = names.into_iter().flatten().cloned().collect();
    let before = open(original, ring, &names, given.clone());
    let recovered = before.key.clone();
    let mut directory = Directory::of(ring);
    directory.extend(names);
    let mut draft = Draft {
        ring,
        directory,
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
    let parameters = parameters.filter(|&new| Some(new) != before.parameters.as_ref());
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
    let is_changed = octets != *original || !record.is_report && before.has_invalid_signature;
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
