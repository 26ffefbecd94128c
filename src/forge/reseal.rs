//! Making anew what depends on an edit, in the dialect of the original.

use rand::{CryptoRng, RngExt};

use super::draft::{Draft, party};
use super::error::{Cause, Result};
use super::record::{Claims, PartyClaims};
use crate::crypto::only;
use crate::crypto::sakke::Ssv;
use crate::mikey::{Extension, ExtensionType, Message, Octets, Payload, Reader, Sakke, Sessions};
use crate::payload::lenient::{Flaws, INITIATOR, Identity, Parameters, RESPONDER, Readings, Side};
use crate::payload::{Content, Parts, Protected, Purpose, SealError};

const NEEDS_KEY: &str =
    "the edit needs the message's key: give the responder's keys, or decode with --show-keys";

impl<'a> Draft<'a> {
    /// Makes anew all that depends on an edit, but for the signature. Gives the signer.
    pub(super) fn reseal(
        &mut self,
        edits: &Claims,
        parameters: Option<&Parameters>,
        rng: &mut impl CryptoRng,
    ) -> Result<Identity<'a>> {
        let before = self.before;
        let initiator = self.identity(&edits.initiator, &before.initiator, &INITIATOR)?;
        let responder = self.identity(&edits.responder, &before.responder, &RESPONDER)?;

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
        side: &Side,
    ) -> Result<Identity<'a>> {
        let readings = Readings::of(self.new.time());
        let mut new = Identity::stated(party(&self.new, side), side, &mut Flaws::default());
        // The edit has removed the identity or the time. The old party is kept, so that the test
        // message differs in nothing else.
        if new.uri.is_none() && new.uid.is_none() || readings.times().next().is_none() {
            return Ok(old.clone());
        }
        let follows = new.is_hidden && new.stated_uid == old.stated_uid;
        let uri = if follows {
            claims.uri.as_ref().or(old.uri.as_ref())
        } else {
            new.uri.as_ref()
        }
        .cloned();
        let period = |readings: &Readings| old.certificate.and_then(|kms| readings.period(kms));
        if (follows || !new.is_hidden)
            && uri == old.uri
            && new.kms == old.kms
            && period(&readings) == period(&self.before.readings)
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
        new.resolve(self.ring, &self.directory, &readings, &[]);
        if let Some(kms) = &new.kms {
            self.ring.certificate(kms)?;
        }
        if let Some(uid) = new.uid.filter(|_| follows) {
            self.set_identity(side, uid.as_bytes())?;
        }
        Ok(new)
    }

    fn renew_csb_id(&mut self, responder: &Identity) -> Result<()> {
        let unknown = || {
            Cause::Edit(
                "the edit changes the CSB ID, which needs `key.id` and `responder.uri`".into(),
            )
        };
        let key = self.before.masking.salting_key_vartime(self.key()?);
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
        let (identifier, masking) = (uid.identifier(self.before.form), self.before.masking);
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
            let old = self.before.parameters.clone();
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
        let data = match self.before.protected.clone() {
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

    pub(super) fn sign(&mut self, signer: &Identity, rng: &mut impl CryptoRng) -> Result<Vec<u8>> {
        let ring = self.ring;
        let keys = match (
            signer.key_set(ring),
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
        let kms = ring.certificate_of(keys, None)?;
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
}
