//! The recipient's side: every check of TS 33.180 5.2, and only then the key.

use jiff::Timestamp;
use rayon::prelude::*;

use super::{
    Content, Dialect, Key, KeyId, KeyParameters, OpenError, Parts, Party, Protected, Purpose,
    encapsulated_data,
};
use crate::Uri;
use crate::crypto::eccsi::Signature;
use crate::crypto::only;
use crate::crypto::sakke::{EncapsulatedData, Masking, Receiver, Ssv, decapsulate_batch};
use crate::kms::{KeyError, KeyRing, Uid, UidForm};
use crate::mikey::{
    DataType, Extension, Id, IdScheme, Message, PrfType, Reader, Sakke, SakkeParameters,
    SignatureType, TimeType,
};

/// Opens the GKTPs that one sender sealed to one recipient.
///
/// It gives a key only if the signature, the signer, the encapsulation and the key parameters all
/// check. It passes over what has no bearing on the key: the V flag, the crypto session map, security
/// policies, the order of payloads, ID types, and the numbers that TS 33.180 leaves unassigned.
/// Any other departure needs its [`Dialect`] named.
///
/// The recipient's key set shows [how its KMS spells UIDs](UidForm), and a signature may be made
/// for that form of the signer's UID or for the right one.
///
/// A GKTP in a stored document may be old, so its age is not judged, and certificates and key
/// sets are held against its own timestamp.
#[derive(Clone, Copy, Debug)]
pub struct Opener<'a> {
    ring: &'a KeyRing,
    recipient: &'a Uri,
    signer: &'a Uri,
    signer_kms: Option<&'a Uri>,
    dialect: Option<Dialect>,
}

/// A message whose signature and parties are right.
struct Verified {
    message: Message,
    timestamp: Timestamp,
    receiver: Receiver,
    data: EncapsulatedData,
}

impl<'a> Opener<'a> {
    /// `ring` holds the recipient's key sets, and the certificates of its KMS and the signer's.
    ///
    /// The signer's KMS is chosen as [`KeyRing::kms_for`] describes, with the recipient's host as
    /// our own: no partner's list lets it sign for a GMS of the recipient's domain.
    pub fn new(ring: &'a KeyRing, recipient: &'a Uri, signer: &'a Uri) -> Self {
        Self {
            ring,
            recipient,
            signer,
            signer_kms: None,
            dialect: None,
        }
    }

    /// Names the signer's KMS. Any KMS can make keys for any URI, so a message's word for it is
    /// never taken (TS 33.180 5.2.7.3).
    #[must_use]
    pub fn with_signer_kms(self, kms: &'a Uri) -> Self {
        Self {
            signer_kms: Some(kms),
            ..self
        }
    }

    /// Admits one implementation's departures from the specifications.
    #[must_use]
    pub fn with_dialect(self, dialect: Option<Dialect>) -> Self {
        Self { dialect, ..self }
    }

    /// Opens one GKTP. A revoked key opens too, so that its holder learns of it.
    pub fn open(&self, gktp: &[u8]) -> Result<Opened, OpenError> {
        only(self.open_batch(&[gktp]))
    }

    /// Opens each GKTP, in order, on the CPU's vector lanes and the current rayon thread pool.
    pub fn open_batch(&self, gktps: &[&[u8]]) -> Vec<Result<Opened, OpenError>> {
        let verified: Vec<_> = gktps
            .par_iter()
            .with_min_len(4)
            .map(|gktp| self.verify(gktp))
            .collect();
        let jobs: Vec<_> = verified
            .iter()
            .flatten()
            .map(|it| (&it.receiver, &it.data))
            .collect();
        let maskings: &[Masking] = match self.is_streamwide() {
            true => &[
                Masking::StrippedZeros,
                Masking::StrippedSecondBlock,
                Masking::Standard,
            ],
            false => &[Masking::Standard],
        };
        let mut keys = decapsulate_batch(&jobs, maskings).into_iter();
        let finish = |verified: Result<Verified, OpenError>| {
            let verified = verified?;
            let (key, _) = keys
                .next()
                .expect("a result for each job")
                .map_err(OpenError::Sakke)?;
            self.unwrap(&verified, key)
        };
        verified.into_iter().map(finish).collect()
    }

    fn verify(&self, gktp: &[u8]) -> Result<Verified, OpenError> {
        let message = Message::decode(gktp)?;
        let parts = Parts::of(&message);
        let (timestamp, sakke) = self.check_profile(&message, &parts)?;

        // Holding a key set is what shows that this KMS is the recipient's own.
        let named = named_kms(parts.responder, "IDRkmsr")?;
        let keys = self.ring.key_set_from(self.recipient, &named, timestamp);
        let own_kms = match keys {
            Ok((_, kms)) => kms,
            Err(_) => self.ring.certificate_at(&named, timestamp)?,
        };
        own_kms.check_valid(timestamp)?;
        let period = own_kms.period_at(timestamp)?;
        if !self.names(
            parts.responder,
            self.recipient,
            own_kms.uid(self.recipient, period),
        ) {
            return Err(OpenError::Recipient(self.recipient.clone()));
        }
        let (keys, _) = keys?;
        match keys.check_valid(timestamp) {
            // A key set that was fetched late in its period opens the period's earlier messages.
            Ok(()) | Err(KeyError::NotYetValid { .. }) => {}
            Err(error) => return Err(error.into()),
        }

        let trust = self.ring.trust(own_kms, self.recipient, timestamp);
        let kms = trust.certificate(&named_kms(parts.initiator, "IDRkmsi")?)?;
        let uid = kms.uid(self.signer, kms.period_at(timestamp)?);
        if !self.names(parts.initiator, self.signer, uid) {
            return Err(OpenError::Signer(self.signer.clone()));
        }
        let configured = || Some(trust.choose(self.signer).ok()?.0);
        if self.signer_kms.or_else(configured) != Some(kms.kms()) {
            let (signer, named) = (self.signer.clone(), kms.kms().clone());
            return Err(OpenError::SignerKms { signer, named });
        }
        let sign = parts.sign.ok_or(OpenError::Missing("SIGN"))?;
        let signed = parts.signed(&message, gktp);
        let signature = Signature::from_bytes(&sign.value).map_err(OpenError::Signature)?;
        let verify = |form| kms.kpak().verify(&uid.identifier(form), signed, &signature);
        let conforms = verify(UidForm::Octets);
        let form = match conforms.is_ok() && kms.has_keys_of(own_kms) {
            true => UidForm::Octets,
            // An RSK still opens messages if the signing key beside it is damaged.
            false => keys.uid_form(own_kms).unwrap_or_default(),
        };
        let is_openmcx = self.dialect == Some(Dialect::OpenMcx);
        let is_admitted = |&it: &UidForm| it == form || it == UidForm::Base64 && is_openmcx;
        let mut texts = UidForm::ALL.into_iter().skip(1).filter(is_admitted);
        if let Err(cause) = conforms
            && !texts.any(|text| verify(text).is_ok())
        {
            return Err(OpenError::Signature(cause));
        }

        let data = encapsulated_data(sakke).map_err(OpenError::Sakke)?;
        Ok(Verified {
            receiver: keys.receiver(own_kms, form)?,
            message,
            timestamp,
            data,
        })
    }

    /// TS 33.180 E.1.2.
    fn check_profile<'m>(
        &self,
        message: &Message,
        parts: &Parts<'m>,
    ) -> Result<(Timestamp, &'m Sakke), OpenError> {
        let require =
            |holds: bool, otherwise| holds.then_some(()).ok_or(OpenError::Unsupported(otherwise));
        let (header, lenient) = (&message.header, self.is_streamwide());
        require(
            header.data_type == DataType::SAKKE,
            "a data type other than SAKKE",
        )?;
        if let Some(name) = parts.repeated {
            return Err(OpenError::Repeated(name));
        }
        let time = parts.time.ok_or(OpenError::Missing("T"))?;
        let sakke = parts.sakke.ok_or(OpenError::Missing("SAKKE"))?;
        let is_uid = matches!(sakke.id_scheme, IdScheme::HASHED_UID | IdScheme::PRIVATE);
        // This holds in every dialect: `Key::srtp` knows only this PRF, so under another it would
        // derive keys that the sender does not have.
        require(
            header.prf == PrfType::HMAC_SHA_256,
            "a PRF other than HMAC-SHA-256",
        )?;
        require(
            sakke.parameters == SakkeParameters::SET_1,
            "a SAKKE parameter set other than 1",
        )?;
        require(is_uid, "an ID scheme other than the hashed UID")?;
        require(
            sakke.hint_len() == Sakke::HINT_LEN || lenient,
            "SAKKE data of other than 273 octets",
        )?;
        require(
            parts
                .sign
                .is_none_or(|sign| sign.kind == SignatureType::ECCSI),
            "a signature other than ECCSI",
        )?;
        require(message.trailing.is_empty(), "octets after its signature")?;
        let timestamp = time.timestamp().filter(|_| time.kind == TimeType::NTP_UTC);
        Ok((
            timestamp.ok_or(OpenError::Unsupported(
                "a timestamp type other than NTP-UTC",
            ))?,
            sakke,
        ))
    }

    /// Whether `party` has an identity, and each that it has is `uri` or its `uid`.
    fn names(&self, party: Party, uri: &Uri, uid: Uid) -> bool {
        let is_uri = |id: &Id| *id.data == *uri.as_str().as_bytes();
        let is_uid = |id: &Id| {
            let spells = |form| *id.data == *uid.identifier(form).as_bytes();
            UidForm::ALL.into_iter().any(spells)
        };
        // For a server, TS 24.481 7.4.2 e 4 and g 5 put the URI itself in the hidden payload.
        party.plain.or(party.hidden).is_some()
            && party
                .plain
                .is_none_or(|id| is_uri(id) || self.is_streamwide() && is_uid(id))
            && party.hidden.is_none_or(|id| is_uid(id) || is_uri(id))
    }

    fn unwrap(&self, verified: &Verified, value: Ssv) -> Result<Opened, OpenError> {
        let parts = Parts::of(&verified.message);
        let id = KeyId::recover(
            verified.message.csb_id(),
            value.expose(),
            Some(self.recipient),
        );
        let id = id.ok_or(OpenError::Unsupported(
            "a CSB ID with an undefined purpose tag",
        ))?;
        let key = Key::new(
            id,
            value,
            parts.rand.ok_or(OpenError::Missing("RAND"))?.clone(),
        );
        let parameters = match parts.parameters {
            Some(extension) => KeyParameters::from_content(&self.content(extension, &key)?)?,
            // TS 24.481 7.4.2 m.
            None if id.purpose().is_group_key() && self.dialect != Some(Dialect::VectorCore) => {
                return Err(OpenError::Missing("key parameters"));
            }
            None => KeyParameters::default(),
        };
        Ok(Opened {
            key,
            parameters,
            timestamp: verified.timestamp,
        })
    }

    fn content(&self, extension: &Extension, key: &Key) -> Result<Content, OpenError> {
        let purpose: Purpose = key.id().purpose();
        if self.is_streamwide()
            && let Some(content) = Content::read_clear(&extension.data, Some(purpose))
        {
            return Ok(content);
        }
        let csb_id = key.guk_id(self.recipient).into();
        let protected = Protected::read(&mut Reader::new(&extension.data), csb_id)?;
        // A 256-bit key gets this far only in Streamwide's dialect.
        let halved = || protected.unprotect_halved(key.value());
        let plaintext = protected.unprotect(key.value()).or_else(halved);
        let plaintext = plaintext.ok_or(OpenError::Parameters("fail their authentication tag"))?;
        let content = Content::read(&mut Reader::new(&plaintext), Some(purpose))?;
        if content.key_type != purpose as u8 {
            return Err(OpenError::Parameters(
                "are for another type of key than the CSB ID names",
            ));
        }
        if !content.is_complete(Some(purpose)) {
            return Err(OpenError::Parameters(
                "end before their text or their group IDs",
            ));
        }
        Ok(content)
    }

    fn is_streamwide(&self) -> bool {
        self.dialect == Some(Dialect::Streamwide)
    }
}

/// The KMS that the payload `role` names.
fn named_kms(party: Party, role: &'static str) -> Result<Uri, OpenError> {
    let name = str::from_utf8(&party.kms.ok_or(OpenError::Missing(role))?.data).ok();
    let uri = name.and_then(|name| name.parse().ok());
    uri.ok_or(OpenError::Unsupported("a KMS identity that is no URI"))
}

/// What a GKTP that passed every check carried.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Opened {
    key: Key,
    parameters: KeyParameters,
    timestamp: Timestamp,
}

impl Opened {
    pub(crate) fn new(key: Key, parameters: KeyParameters, timestamp: Timestamp) -> Self {
        Self {
            key,
            parameters,
            timestamp,
        }
    }

    /// The key, with its ID and RAND. See [`KeyParameters::is_revoked`] before using it.
    pub fn key(&self) -> &Key {
        &self.key
    }

    /// What the sender says about the key.
    pub fn parameters(&self) -> &KeyParameters {
        &self.parameters
    }

    /// When the message was made.
    pub fn timestamp(&self) -> Timestamp {
        self.timestamp
    }

    /// When the key comes into use: as its parameters say, or else with the message.
    pub fn activation(&self) -> Timestamp {
        self.parameters.activation().unwrap_or(self.timestamp)
    }
}
