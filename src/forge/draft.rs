//! A message that is being edited, beside the one that it came from.

use super::error::{Cause, Result};
use super::original::Original;
use super::record::{Claims, PartyClaims};
use crate::crypto::sakke::Ssv;
use crate::kms::{KeyRing, Uid};
use crate::mikey::{Extension, ExtensionType, Id, Message, Octets, Payload, Time};
use crate::payload::lenient::{self, Directory, Flaws, INITIATOR, Identity, RESPONDER, Side};
use crate::payload::{KeyId, Parts, Party, SealError};

pub(super) struct Draft<'a> {
    pub(super) ring: &'a KeyRing,
    pub(super) directory: Directory,
    /// What opening `old` has shown.
    pub(super) before: &'a Original<'a>,
    pub(super) old: &'a Message,
    pub(super) new: Message,
    pub(super) key: Option<Ssv>,
    pub(super) has_new_key: bool,
    pub(super) key_id: Option<KeyId>,
    pub(super) renewed: Vec<&'static str>,
}

/// The identity payloads of one side.
pub(super) fn party<'m>(message: &'m Message, side: &Side) -> Party<'m> {
    (side.party)(lenient::parts(message, &mut Flaws::default()))
}

impl Draft<'_> {
    /// Writes the edited claims that stand in clear into their payloads.
    pub(super) fn apply(&mut self, edits: &Claims) -> Result<()> {
        let before = self.before;
        if edits
            .purpose
            .as_ref()
            .zip(before.purpose)
            .is_some_and(|(new, old)| *new != old.to_string())
        {
            let cause =
                "`purpose` follows from the first digit of `key.id`: edit that, or `csb_id`";
            return Err(Cause::Edit(cause.into()));
        }
        if let Some(csb_id) = edits.csb_id.filter(|&id| id != self.old.csb_id()) {
            self.new.header.csb_id = csb_id;
        }
        let is_new = |&at: &_| before.readings.times().all(|old| old != at);
        if let Some(at) = edits.timestamp.filter(is_new) {
            let time = Time::utc(at).ok_or(SealError::Time(at))?;
            self.edit("T", |payload| match payload {
                Payload::Time(old) => Some(std::mem::replace(old, time.clone())),
                _ => None,
            })?;
        }
        self.apply_to_party(&edits.initiator, &before.initiator, &INITIATOR)?;
        self.apply_to_party(&edits.responder, &before.responder, &RESPONDER)
    }

    fn apply_to_party(&mut self, edits: &PartyClaims, old: &Identity, side: &Side) -> Result<()> {
        if let Some(kms) = edits.kms.as_ref().filter(|_| edits.kms != old.kms) {
            self.set_id(|message| party(message, side).kms, kms.as_str().as_bytes())?;
        }
        match (&edits.uri, &edits.uid) {
            (Some(uri), _) if !old.is_hidden && edits.uri != old.uri => {
                self.set_identity(side, uri.as_str().as_bytes())
            }
            (_, Some(uid)) if old.is_hidden && uid.parse().ok() != old.uid => {
                let wrong = |error| Cause::Json(format!("{}.uid: {error}", side.name));
                self.set_identity(side, uid.parse::<Uid>().map_err(wrong)?.as_bytes())
            }
            _ => Ok(()),
        }
    }

    /// Whether the message has a part, and nobody has touched it.
    pub(super) fn keeps<T: PartialEq>(&self, part: impl Fn(Parts) -> Option<T>) -> bool {
        let new = part(Parts::of(&self.new));
        new.is_some() && new == part(Parts::of(self.old))
    }

    /// Changes the first payload for which `change` gives something.
    pub(super) fn edit<T>(
        &mut self,
        name: &str,
        change: impl FnMut(&mut Payload) -> Option<T>,
    ) -> Result<T> {
        let missing = || {
            Cause::Edit(format!(
                "the edit needs a {name} payload, and `message` has none"
            ))
        };
        self.new
            .payloads
            .iter_mut()
            .find_map(change)
            .ok_or_else(missing)
    }

    /// Sets the data of the payload that names one side.
    pub(super) fn set_identity(&mut self, side: &Side, data: &[u8]) -> Result<()> {
        self.set_id(
            |message| party(message, side).plain.or(party(message, side).hidden),
            data,
        )
    }

    fn set_id(&mut self, which: impl Fn(&Message) -> Option<&Id>, data: &[u8]) -> Result<()> {
        let target = which(&self.new).map(std::ptr::from_ref);
        self.edit("matching IDR", |payload| {
            let id = match payload {
                Payload::Idr(idr) => &mut idr.inner,
                Payload::Id(id) => id,
                _ => return None,
            };
            (Some(std::ptr::from_ref(id)) == target).then(|| id.data = data.into())
        })
    }

    /// Sets the data of the extension that `is_it` picks, or adds one of `kind` before SIGN.
    pub(super) fn set_extension(
        &mut self,
        is_it: fn(&Extension) -> bool,
        kind: ExtensionType,
        data: Octets,
    ) {
        let payloads = &mut self.new.payloads;
        let old = payloads.iter_mut().find_map(|payload| match payload {
            Payload::Extension(extension) if is_it(extension) => Some(extension),
            _ => None,
        });
        match old {
            Some(extension) => extension.data = data,
            None => payloads.insert(
                payloads.len().saturating_sub(1),
                Payload::Extension(Extension { kind, data }),
            ),
        }
    }
}
