//! Carrying out edits. The original is inspected first, which tells what was changed, gives the
//! key, and shows the dialect in which to write.

use rand::{CryptoRng, RngExt};

use super::record::{Claims, PartyClaims, Record};
use super::{Cause, Rebuilt};
use crate::crypto::only;
use crate::crypto::sakke::{Masking, Ssv};
use crate::inspect::case::Case;
use crate::inspect::clock::Clock;
use crate::inspect::find::Found;
use crate::inspect::finding::Findings;
use crate::inspect::identity::{INITIATOR, Identity, RESPONDER, Side, lenient_parts};
use crate::inspect::{Inspector, Parameters, SignatureStatus};
use crate::kms::{KeyRing, Uid};
use crate::mikey::{
    Extension, ExtensionType, Id, Message, Octets, Payload, Reader, Sakke, Sessions, Time,
};
use crate::payload::{Content, KeyId, Parts, Party, Protected, Purpose, SealError};

type Result<T> = std::result::Result<T, Cause>;

const NEEDS_KEY: &str =
    "the edit needs the message's key: give the responder's keys, or decode with --show-keys";

pub(super) fn rebuild(record: Record, ring: &KeyRing, rng: &mut impl CryptoRng) -> Result<Rebuilt> {
    let Record {
        original,
        message,
        claims,
        ..
    } = &record;
    let unchanged = || {
        Ok(Rebuilt {
            octets: original.clone(),
            renewed: Vec::new(),
            has_stale_signature: false,
        })
    };
    let old = Message::salvage(original).0;
    let Some(message) = message.as_ref().or(old.as_ref()) else {
        return unchanged();
    };
    if record.has_original && !record.has_edited_claims && Some(message) == old.as_ref() {
        return unchanged();
    }

    let given = claims.key_value()?;
    let names = [&claims.initiator.uri, &claims.responder.uri]
        .into_iter()
        .flatten()
        .cloned();
    let inspector = Inspector::new(ring)
        .with_identities(names)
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
        old: old.as_ref().unwrap_or(message),
        new: message.clone(),
        has_new_key: record.has_edited_claims && given.is_some() && given != recovered,
        key: given.or(recovered),
        key_id: claims.key.as_ref().and_then(|key| key.id).or(before.key_id),
        before: &before,
        renewed: Vec::new(),
    };
    let no_claims = Claims::default();
    let edits = if record.has_edited_claims {
        claims
    } else {
        &no_claims
    };
    draft.apply(edits)?;

    let has_keys = ring.certificates().next().is_some();
    let parameters = edits.key.as_ref().and_then(|key| key.parameters.as_ref());
    let parameters =
        parameters.filter(|&parameters| Some(parameters) != before.parameters().as_ref());
    let mut signer = None;
    if has_keys {
        signer = Some(draft.reseal(edits, parameters, rng)?);
    } else if record.has_original
        && (draft.has_new_key
            || parameters.is_some()
            || draft.key_id != before.key_id && edits.key.is_some())
    {
        return Err(Cause::Edit(
            "fields outside `message` were edited, and that needs --keys".into(),
        ));
    }

    let mut octets = draft.new.encode()?;
    let is_changed =
        octets != *original || !record.has_original && before.signature == SignatureStatus::Invalid;
    let is_stale = is_changed && draft.keeps(|parts| parts.sign.cloned());
    if let Some(signer) = signer.as_ref().filter(|_| is_stale) {
        octets = draft.sign(signer, rng)?;
    }
    Ok(Rebuilt {
        octets,
        renewed: draft.renewed,
        has_stale_signature: is_stale && signer.is_none(),
    })
}

/// A message that is being edited.
struct Draft<'a> {
    inspector: &'a Inspector<'a>,
    before: &'a Case<'a>,
    old: &'a Message,
    new: Message,
    key: Option<Ssv>,
    has_new_key: bool,
    key_id: Option<KeyId>,
    renewed: Vec<&'static str>,
}

/// Picks the initiator or the responder.
type Pick = for<'m> fn(Parts<'m>) -> Party<'m>;

const FROM: Pick = |parts| parts.initiator;
const TO: Pick = |parts| parts.responder;

fn party(message: &Message, pick: Pick) -> Party<'_> {
    pick(lenient_parts(message, &mut Findings::default()))
}

impl<'a> Draft<'a> {
    /// Whether the message has a part, and nobody has touched it.
    fn keeps<T: PartialEq>(&self, part: impl Fn(Parts) -> Option<T>) -> bool {
        let new = part(Parts::of(&self.new));
        new.is_some() && new == part(Parts::of(self.old))
    }

    /// Writes the edited claims that stand in clear into their payloads.
    fn apply(&mut self, edits: &Claims) -> Result<()> {
        let before = self.before;
        if edits.purpose.as_ref().is_some_and(|purpose| {
            before
                .purpose
                .is_some_and(|old| old.to_string() != *purpose)
        }) {
            return Err(Cause::Edit("`purpose` follows from the first digit of `key.id` and `csb_id`: edit one of those".into()));
        }
        if let Some(csb_id) = edits.csb_id.filter(|&id| id != self.old.csb_id()) {
            self.new.header.csb_id = csb_id;
        }
        if let Some(at) = edits
            .timestamp
            .filter(|&at| before.clock.times().all(|old| old != at))
        {
            let time = Time::utc(at).ok_or(SealError::Time(at))?;
            self.edit("T", |payload| match payload {
                Payload::Time(old) => Some(std::mem::replace(old, time.clone())),
                _ => None,
            })?;
        }
        for (claims, old, pick) in [
            (&edits.initiator, &before.initiator, FROM),
            (&edits.responder, &before.responder, TO),
        ] {
            if let Some(kms) = claims
                .kms
                .as_ref()
                .filter(|&kms| Some(kms) != old.kms.as_ref())
            {
                self.set_identity(|message| party(message, pick).kms, kms.as_str().as_bytes())?;
            }
            if let Some(uri) = claims
                .uri
                .as_ref()
                .filter(|&uri| !old.is_hidden && Some(uri) != old.uri.as_ref())
            {
                self.set_identity(
                    |message| identity_payload(message, pick),
                    uri.as_str().as_bytes(),
                )?;
            }
            if let Some(uid) = claims
                .uid
                .as_ref()
                .filter(|&uid| old.is_hidden && uid.parse().ok() != old.uid)
            {
                let uid: Uid = uid
                    .parse()
                    .map_err(|error| Cause::Json(format!("uid: {error}")))?;
                self.set_identity(|message| identity_payload(message, pick), uid.as_bytes())?;
            }
        }
        Ok(())
    }

    /// Makes anew all that depends on an edit, but for the signature. Gives the signer.
    fn reseal(
        &mut self,
        edits: &Claims,
        parameters: Option<&Parameters>,
        rng: &mut impl CryptoRng,
    ) -> Result<Identity<'a>> {
        let before = self.before;
        let initiator = self.identity(&edits.initiator, &before.initiator, FROM, &INITIATOR)?;
        let responder = self.identity(&edits.responder, &before.responder, TO, &RESPONDER)?;

        let has_new_id = before.key_id.is_some() && self.key_id != before.key_id;
        if self.new.csb_id() == self.old.csb_id()
            && (self.has_new_key || has_new_id || responder.uri != before.responder.uri)
        {
            self.renew_csb_id(&responder)?;
        }
        if self.keeps(|parts| parts.sakke.map(|sakke| sakke.data.clone()))
            && (self.has_new_key || responder.uid != before.responder.uid)
        {
            let data = self.encapsulate(&responder)?;
            self.edit("SAKKE", |payload| match payload {
                Payload::Sakke(sakke) => Some(std::mem::replace(&mut sakke.data, data.clone())),
                _ => None,
            })?;
            self.renewed.push("SAKKE data");
        }
        if self.keeps(|parts| parts.to_self.map(|it| it.data.clone()))
            && (self.has_new_key || initiator.uid != before.initiator.uid)
        {
            let old = Parts::of(self.old)
                .to_self
                .and_then(|it| Sakke::read_nested(&mut Reader::new(&it.data)).ok());
            if let Some(old) = old {
                let data = Sakke {
                    data: self.encapsulate(&initiator)?,
                    ..old
                }
                .to_nested()?;
                self.set_extension(Extension::is_to_self, ExtensionType::TO_SELF, data);
                self.renewed.push("SAKKE-to-self");
            }
        }
        let is_rebound =
            self.key.is_some() && (self.has_new_key || self.new.csb_id() != self.old.csb_id());
        let has_none = Parts::of(self.old)
            .parameters
            .or(Parts::of(&self.new).parameters)
            .is_none();
        if self.keeps(|parts| parts.parameters.map(|it| it.data.clone()))
            && (is_rebound || parameters.is_some())
            || has_none && parameters.is_some()
        {
            self.protect(parameters, rng)?;
        }
        Ok(initiator)
    }

    /// One party as the new message has it. A hidden UID follows its URI, KMS and period.
    fn identity(
        &mut self,
        claims: &PartyClaims,
        old: &Identity<'a>,
        pick: Pick,
        side: &Side,
    ) -> Result<Identity<'a>> {
        let clock = Clock::of(self.new.time());
        let mut new = Identity::stated(party(&self.new, pick), side, &mut Findings::default());
        let follows = new.is_hidden && new.stated_uid == old.stated_uid;
        let uri = if follows {
            claims.uri.as_ref().or(old.uri.as_ref())
        } else {
            new.uri.as_ref()
        }
        .cloned();
        let period = |clock: &Clock| old.certificate.and_then(|kms| clock.period(kms));
        if (follows || !new.is_hidden)
            && uri == old.uri
            && new.kms == old.kms
            && period(&clock) == period(&self.before.clock)
        {
            return Ok(old.clone());
        }
        if follows {
            let unnamed = || {
                Cause::Edit(format!(
                    "the edit changes the {0}'s hidden UID: set `{0}.uri`",
                    side.name
                ))
            };
            new = Identity {
                uri: Some(uri.ok_or_else(unnamed)?),
                kms: new.kms,
                ..Identity::default()
            };
        }
        new.resolve(self.inspector, &clock, &[]);
        if let Some(kms) = &new.kms {
            self.inspector.ring.certificate(kms)?;
        }
        if let Some(uid) = new.uid.filter(|_| follows) {
            self.set_identity(|message| identity_payload(message, pick), uid.as_bytes())?;
        }
        Ok(new)
    }

    fn renew_csb_id(&mut self, responder: &Identity) -> Result<()> {
        let unknown = || {
            Cause::Edit(
                "the edit changes the CSB ID, which needs `key.id` and `responder.uri`".into(),
            )
        };
        let key = self.key()?;
        let (id, recipient) = self
            .key_id
            .zip(responder.uri.as_ref())
            .ok_or_else(unknown)?;
        let (old, new) = (self.old.csb_id(), id.csb_id(key, recipient));
        if old == new {
            return Ok(());
        }
        self.new.header.csb_id = new;
        if let Sessions::Generic { entries } = &mut self.new.header.sessions {
            for session in entries
                .iter_mut()
                .filter(|session| session.spi.ends_with(&old.0.to_be_bytes()))
            {
                session.spi = Octets(id.mki(new));
            }
        }
        self.renewed.push("CSB ID");
        Ok(())
    }

    fn encapsulate(&self, recipient: &Identity) -> Result<Octets> {
        let unknown = || {
            Cause::Edit(format!(
                "the edit needs the KMS certificate of {}",
                recipient.name()
            ))
        };
        let (kms, uid) = recipient
            .certificate
            .zip(recipient.uid)
            .ok_or_else(unknown)?;
        let old = self.before.key.as_ref();
        let identifier = uid.identifier(old.map_or(self.before.style.form, |key| key.form));
        let masking = old.and_then(|key| key.masking).unwrap_or(Masking::Standard);
        let result = only(
            kms.public_key()?
                .encapsulate_batch(&[(&identifier, self.key()?)], masking),
        );
        Ok(result.map_err(SealError::Sakke)?.data().as_bytes().into())
    }

    /// Writes the key parameters in the layout that they had.
    fn protect(&mut self, edited: Option<&Parameters>, rng: &mut impl CryptoRng) -> Result<()> {
        let csb_id = self.new.csb_id();
        let purpose = Purpose::of(csb_id);
        let mut content = match (&self.before.content, edited) {
            (Some(content), _) => content.clone(),
            (None, Some(_)) => Content::new(purpose.unwrap_or(Purpose::Gmk)),
            (None, None) => return Ok(()),
        };
        if let Some(purpose) = purpose.filter(|&purpose| Some(purpose) != self.before.purpose) {
            content.key_type = purpose as u8;
            content.groups = purpose
                .has_groups()
                .then(|| content.groups.take().unwrap_or_default());
        }
        if let Some(new) = edited {
            let old = self.before.parameters();
            content.set_revoked(new.revoked);
            content.set_security_gateway(new.security_gateway);
            // The report shows a 0 as the message's timestamp.
            let is_kept = old
                .as_ref()
                .is_some_and(|old| old.activation == new.activation);
            content.set_times(
                if is_kept {
                    content.activation()
                } else {
                    new.activation
                },
                new.expiry,
            )?;
            if content.text() != new.text {
                content.text = Some(new.text.as_bytes().into());
            }
            if old.map_or(Vec::new(), |old| old.group_ids) != new.group_ids {
                content.set_groups(new.group_ids.iter().map(String::as_str));
            }
        }
        let plaintext = content.to_plaintext()?;
        let data = match self.before.protected() {
            None if self.before.content.is_some() => Octets(plaintext),
            old => {
                let date = self
                    .new
                    .timestamp()
                    .map_or(0, |at| at.as_second().max(0) as u64);
                let mut protected = old.unwrap_or_else(|| Protected::new(csb_id, date, [0; 16]));
                (protected.iv, protected.dppk_id) = (rng.random(), csb_id.0);
                protected.protect(self.key()?, &plaintext)?
            }
        };
        self.set_extension(
            Extension::is_key_parameters,
            ExtensionType::KEY_PARAMETERS,
            data,
        );
        self.renewed.push("key parameters");
        Ok(())
    }

    fn sign(&mut self, signer: &Identity, rng: &mut impl CryptoRng) -> Result<Vec<u8>> {
        let ring = self.inspector.ring;
        let keys = match (
            signer.uid.and_then(|uid| ring.key_set_by_uid(&uid)),
            &signer.uri,
            signer.certificate,
            signer.period,
        ) {
            (Some(keys), ..) => keys,
            (None, Some(uri), Some(kms), Some(period)) => ring.key_set(uri, kms.kms(), period)?,
            _ => {
                return Err(Cause::Edit(format!(
                    "signing needs the key set and KMS certificate of {}",
                    signer.name()
                )));
            }
        };
        let kms = ring.certificate(keys.kms())?;
        let style = self.before.style;
        let signer = keys
            .signer(kms, style.form)
            .or_else(|_| keys.signer(kms, keys.validate(kms)?))?;
        let set = |message: &mut Message, value: &[u8]| {
            if let Some(Payload::Sign(sign)) = message.payloads.last_mut() {
                sign.value = value.into();
            }
            message.encode()
        };
        let octets = set(&mut self.new, &[0; 129])?;
        let signature = signer.sign(
            style.signed(Parts::of(&self.new).signed(&self.new, &octets)),
            rng,
        );
        self.renewed.push("signature");
        Ok(set(&mut self.new, &signature.to_bytes())?)
    }

    fn key(&self) -> Result<&Ssv> {
        self.key
            .as_ref()
            .ok_or_else(|| Cause::Edit(NEEDS_KEY.into()))
    }

    /// Changes the first payload for which `change` gives something.
    fn edit<T>(&mut self, name: &str, change: impl FnMut(&mut Payload) -> Option<T>) -> Result<T> {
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

    fn set_identity(&mut self, which: impl Fn(&Message) -> Option<&Id>, data: &[u8]) -> Result<()> {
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
    fn set_extension(&mut self, is_it: fn(&Extension) -> bool, kind: ExtensionType, data: Octets) {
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

fn identity_payload(message: &Message, pick: Pick) -> Option<&Id> {
    let party = party(message, pick);
    party.plain.or(party.hidden)
}
