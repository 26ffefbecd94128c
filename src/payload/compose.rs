//! The payloads of a GKTP, in the order that every known peer reads (TS 24.481 7.4.2).

use jiff::Timestamp;

use super::encapsulator::Capsule;
use super::{Dialect, Job, Key, Options, Protected, SealError, ValueTable, srtp_profile};
use crate::Uri;
use crate::kms::Uid;
use crate::mikey::{
    CsbId, DataType, Extension, ExtensionType, GenericSession, Header, IdRole, IdScheme, IdType,
    Idr, Message, Octets, Payload, Protocol, Sakke, SakkeParameters, Sessions, Sign, SignatureType,
    Time,
};

/// r, s and the PVT. The length of 32 in TS 33.180 E.1.2 cannot hold them.
pub(super) const SIGNATURE_LEN: usize = 129;

/// One column of TS 24.481 7.5.
struct Values {
    initiator_uid: IdRole,
    responder_uid: IdRole,
    scheme: IdScheme,
    to_self_scheme: IdScheme,
    to_self: ExtensionType,
    parameters: ExtensionType,
}

const IANA: Values = Values {
    initiator_uid: IdRole::INITIATOR_UID,
    responder_uid: IdRole::RESPONDER_UID,
    scheme: IdScheme::HASHED_UID,
    to_self_scheme: IdScheme::HASHED_UID,
    to_self: ExtensionType::TO_SELF,
    parameters: ExtensionType::KEY_PARAMETERS,
};

const PRIVATE_USE: Values = Values {
    initiator_uid: IdRole::PRIVATE_INITIATOR_UID,
    responder_uid: IdRole::PRIVATE_RESPONDER_UID,
    scheme: IdScheme::PRIVATE,
    to_self_scheme: IdScheme::PRIVATE_TO_SELF,
    to_self: ExtensionType::PRIVATE_TO_SELF,
    parameters: ExtensionType::PRIVATE_KEY_PARAMETERS,
};

/// What all of one sender's messages share.
#[derive(Clone, Debug)]
pub(super) struct Template {
    pub(super) sender: Uri,
    pub(super) uid: Uid,
    pub(super) kms: Uri,
    pub(super) time: Time,
    /// The same time.
    pub(super) at: Timestamp,
    pub(super) options: Options,
}

/// What was computed for one message.
pub(super) struct Ingredients<'a> {
    pub(super) uid: Uid,
    pub(super) sakke: &'a Capsule,
    pub(super) to_self: Option<&'a Capsule>,
    pub(super) iv: [u8; 16],
    /// Of the timestamp's second.
    pub(super) fraction: u32,
}

impl Template {
    /// The whole message, with zeros for its signature.
    pub(super) fn compose(&self, job: &Job, with: Ingredients) -> Result<Message, SealError> {
        let options = self.options.for_job(job);
        options.check_key(job.key)?;
        options.check_status(job, self.at)?;
        let values = match self.options.values {
            ValueTable::Iana => IANA,
            ValueTable::PrivateUse => PRIVATE_USE,
        };
        let csb_id = job.key.guk_id(job.recipient).into();
        let mut header = Header::new(DataType::SAKKE, csb_id);

        let mut payloads = Vec::with_capacity(11);
        payloads.extend([
            Payload::Time(self.time.with_fraction(with.fraction)),
            Payload::Rand(job.key.rand().clone()),
            identity(
                options,
                IdRole::INITIATOR,
                &self.sender,
                values.initiator_uid,
                self.uid,
            ),
            identity(
                options,
                IdRole::RESPONDER,
                job.recipient,
                values.responder_uid,
                with.uid,
            ),
            uri(IdRole::INITIATOR_KMS, &self.kms),
            uri(IdRole::RESPONDER_KMS, job.kms.kms()),
        ]);
        let purpose = job.key.id().purpose();
        let cs_ids = options.cs_ids(purpose);
        if !cs_ids.is_empty() {
            header.sessions = generic_map(job.key, csb_id, cs_ids);
            let key_len = job.key.value().expose().len();
            payloads.push(Payload::Policy(srtp_profile::policy(purpose, key_len)));
        }
        payloads.push(Payload::Sakke(sakke(values.scheme, with.sakke)));
        if options.has_extensions() {
            payloads.push(Payload::Extension(Extension {
                kind: values.parameters,
                data: self.protected_parameters(job, csb_id, with.iv)?,
            }));
        }
        if let Some(to_self) = with.to_self {
            let data = sakke(values.to_self_scheme, to_self).to_nested()?;
            payloads.push(Payload::Extension(Extension {
                kind: values.to_self,
                data,
            }));
        }
        let value = Octets(vec![0; SIGNATURE_LEN]);
        payloads.push(Payload::Sign(Sign {
            kind: SignatureType::ECCSI,
            value,
        }));
        Ok(Message::new(header, payloads))
    }

    /// The numbers in here are unassigned, so each dialect gets those of its own messages.
    fn protected_parameters(
        &self,
        job: &Job,
        csb_id: CsbId,
        iv: [u8; 16],
    ) -> Result<Octets, SealError> {
        let mut content = job.parameters.to_content(job.key.id().purpose())?;
        let mut protected = Protected::new(csb_id, self.at.as_second().max(0) as u64, iv);
        match self.options.for_job(job).dialect {
            Some(Dialect::Streamwide) => protected.message_type = 0x43,
            Some(Dialect::OpenMcx) => {
                (protected.message_type, protected.payload_iei) = (0x0a, 0x78);
                content.wrapper = Some(0x79);
            }
            Some(Dialect::VectorCore) | None => {}
        }
        Ok(protected.protect(job.key.value(), &content.to_plaintext()?)?)
    }
}

fn identity(
    options: Options,
    plain_role: IdRole,
    name: &Uri,
    hidden_role: IdRole,
    uid: Uid,
) -> Payload {
    let kind = match options.dialect {
        _ if !options.hidden_identities => return uri(plain_role, name),
        Some(Dialect::Streamwide) => IdType::URI,
        _ => IdType::BYTE_STRING,
    };
    Payload::Idr(Idr::new(hidden_role, kind, uid.as_bytes()))
}

fn uri(role: IdRole, uri: &Uri) -> Payload {
    Payload::Idr(Idr::new(role, IdType::URI, uri.as_str().as_bytes()))
}

fn sakke(id_scheme: IdScheme, data: &Capsule) -> Sakke {
    Sakke {
        parameters: SakkeParameters::SET_1,
        id_scheme,
        data: data.octets[..].into(),
    }
}

/// TS 33.180 E.2.3, E.3.3 and E.4.3.
fn generic_map(key: &Key, csb_id: CsbId, cs_ids: &[u8]) -> Sessions {
    let session = |&cs_id| GenericSession {
        cs_id,
        protocol: Protocol::SRTP,
        s: false,
        policies: vec![0],
        data: Octets::default(),
        spi: Octets(key.id().mki(csb_id)),
    };
    Sessions::Generic {
        entries: cs_ids.iter().map(session).collect(),
    }
}
