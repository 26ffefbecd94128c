//! From XML to certificates and key sets.

use zeroize::Zeroizing;

use super::envelope::Envelope;
use super::fields::{Field, Fields};
use super::name::is;
use super::wrapped::WrappedKey;
use super::{Response, ResponseError};
use crate::Uri;
use crate::base::armor::key_id;
use crate::base::xml::{self, Element, Reader};
use crate::crypto::eccsi::{Kpak, Pvt, Ssk};
use crate::crypto::sakke::Rsk;
use crate::crypto::{self, Value};
use crate::kms::key_set::Keys;
use crate::kms::transport::Unwrapped;
use crate::kms::unreadable::Unreadable;
use crate::kms::{Certificate, IntegrityKey, KeySet, LinkKeys, Schedule, TransportKey};

/// The elements that only hold others.
const CONTAINERS: [&str; 7] = [
    "SignedKmsResponse",
    "KmsResponse",
    "KmsMessage",
    "KmsInit",
    "KmsKeyProv",
    "KmsCertCache",
    "SignedKmsCertificate",
];

const SAKKE_POINT: usize = 257;
const ECCSI_POINT: usize = 65;
const ECCSI_SCALAR: usize = 32;
const TRANSPORT_KEY: usize = 32;

/// A response with more certificates than this that cannot be used is taken to be broken.
const MAX_UNREADABLE: usize = 256;

type NewKey = (Zeroizing<Vec<u8>>, Option<u32>);
type Result<T> = std::result::Result<T, ResponseError>;

/// Whether `element` can stand alone.
pub(super) fn is_part(element: &Element<'_>) -> bool {
    let mut names = CONTAINERS.iter().chain(&["KmsCertificate", "KmsKeySet"]);
    names.any(|name| is(element, name))
}

/// Adds the document of `root` to `response`.
pub(super) fn document<'a>(
    reader: &mut Reader<'a>,
    root: &Element<'a>,
    keys: &LinkKeys,
    response: &mut Response,
) -> Result<()> {
    let ahead = (!keys.transport.is_empty()).then(|| Envelope::read(&mut reader.clone(), root));
    let mut parser = Parser {
        envelope: ahead.and_then(|it| it.ok()).unwrap_or_default(),
        transport_keys: &keys.transport,
        reader,
        response,
    };
    parser.element(*root)?;
    parser.response.envelopes.push(parser.envelope);
    Ok(())
}

struct Parser<'p, 'a> {
    reader: &'p mut Reader<'a>,
    transport_keys: &'p [TransportKey],
    envelope: Envelope,
    response: &'p mut Response,
}

impl<'a> Parser<'_, 'a> {
    fn element(&mut self, element: Element<'a>) -> Result<()> {
        if is(&element, "KmsCertificate") {
            self.add_certificate(&element)?;
        } else if is(&element, "KmsKeySet") {
            let key_set = self.key_set(&element)?;
            self.response.key_sets.push(key_set);
        } else if is_part(&element) {
            while let Some(child) = self.reader.child(&element)? {
                self.element(child)?;
            }
        } else if is(&element, "NewTransportKey") {
            if let Some((key, id)) = self.new_key(element, &[TRANSPORT_KEY])? {
                let key = key[..].try_into().map(|key| TransportKey::new(key, id));
                self.response.delivered.transport.splice(..0, key);
            }
        } else if is(&element, "NewIntegrityKey") {
            if let Some((key, id)) = self.new_key(element, &IntegrityKey::LENGTHS)? {
                let key = IntegrityKey::new(&key, id);
                self.response.delivered.integrity.splice(..0, key);
            }
        } else if is(&element, "KmsError") {
            let fields = Fields::read(self.reader, &element, &["ErrorCode", "ErrorMsg"])?;
            let text = |name| fields.optional(name).map_or("?", Field::text);
            let (code, message) = (text("ErrorCode"), text("ErrorMsg"));
            let cause = format_args!("the KMS refused the request with error {code}: {message}");
            return Err(ResponseError::Refused(element.error(cause)));
        } else if is(&element, "EncryptedData") {
            let cause = "a message that is encrypted as a whole cannot be read, only wrapped keys";
            return Err(element.error(cause).into());
        } else {
            self.envelope.take(self.reader, element)?;
        }
        Ok(())
    }

    /// TS 33.180 D.3.2.2.
    fn add_certificate(&mut self, element: &Element<'a>) -> Result<()> {
        let names = [
            "CertUri",
            "KmsUri",
            "UserIdFormat",
            "UserKeyPeriod",
            "UserKeyOffset",
            "PubEncKey",
            "PubAuthKey",
            "ParameterSet",
            "KmsDomainList",
        ];
        let fields = Fields::read_flawed(self.reader, element, &names)?;
        let has_room = self.response.unreadable.len() < MAX_UNREADABLE;
        match self.certificate(element, &fields) {
            Ok(certificate) => self.response.certificates.push(certificate),
            Err(ResponseError::Malformed(cause)) if has_room => {
                self.response.unreadable.push(unreadable(&fields, cause));
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn certificate(&mut self, element: &Element<'a>, fields: &Fields<'a>) -> Result<Certificate> {
        fields.check()?;
        for (name, known, meaning) in [
            ("UserIdFormat", 2, "2, the hashed UID of TS 33.180 F.2.1"),
            ("ParameterSet", 1, "1, the only SAKKE parameter set"),
        ] {
            if let Some(other) = fields.optional(name).filter(|f| f.number() != Ok(known)) {
                return Err(other.unexpected(meaning).into());
            }
        }
        let length = fields.required("UserKeyPeriod")?;
        let schedule = Schedule::new(
            length.number()?,
            fields.required("UserKeyOffset")?.number()?,
        )
        .ok_or_else(|| length.unexpected("at least one second"))?;

        let unchecked_z = |z: &[u8]| match z.len() {
            SAKKE_POINT => Ok(z.to_vec()),
            found => Err(crypto::Error::Length {
                value: Value::PublicKey,
                found,
            }),
        };
        let kms = fields.required("KmsUri")?.parse()?;
        let z = self.key(
            fields.required("PubEncKey")?,
            None,
            SAKKE_POINT,
            unchecked_z,
        )?;
        let kpak = self.key(
            fields.required("PubAuthKey")?,
            None,
            ECCSI_POINT,
            Kpak::from_bytes,
        )?;

        let mut certificate = Certificate::new(kms, schedule, &z, kpak);
        certificate.cert_uri = fields.cert_uri();
        certificate.validity = fields.validity(self.envelope.time)?;
        certificate.security_gateway = element.flag("IsSecurityGateway")?.unwrap_or(false);
        if let Some(list) = fields.optional("KmsDomainList") {
            if list.domains.is_empty() {
                return Err(list.unexpected("<KmsDomain>").into());
            }
            certificate.domains = list.domains.as_slice().into();
        }
        Ok(certificate)
    }

    /// TS 33.180 D.3.3.2.
    fn key_set(&mut self, element: &Element<'a>) -> Result<KeySet> {
        let names = [
            "CertUri",
            "KmsUri",
            "UserUri",
            "UserID",
            "KeyPeriodNo",
            "UserDecryptKey",
            "UserSigningKeySSK",
            "UserPubTokenPVT",
        ];
        let fields = Fields::read(self.reader, element, &names)?;
        let user: Uri = fields.required("UserUri")?.parse()?;
        let (field, owner) = (|name| fields.required(name), Some(&user));
        let keys = Keys {
            kms: field("KmsUri")?.parse()?,
            uid: field("UserID")?.parse()?,
            period: field("KeyPeriodNo")?.number()?.into(),
            rsk: self.key(
                field("UserDecryptKey")?,
                owner,
                SAKKE_POINT,
                Rsk::from_bytes,
            )?,
            ssk: self.key(field("UserSigningKeySSK")?, owner, ECCSI_SCALAR, ssk)?,
            pvt: self.key(
                field("UserPubTokenPVT")?,
                owner,
                ECCSI_POINT,
                Pvt::from_bytes,
            )?,
            user,
        };
        let mut key_set = KeySet::new(keys, fields.validity(self.envelope.time)?);
        key_set.cert_uri = fields.cert_uri();
        Ok(key_set)
    }

    /// A new key of one of `lengths`, and its ID. Nobody may need it, so one that cannot be unwrapped
    /// is passed over.
    fn new_key(&mut self, element: Element<'a>, lengths: &[usize]) -> Result<Option<NewKey>> {
        let field = Field::read(self.reader, element)?;
        Ok(field.wrapped.as_ref().and_then(|wrapped| {
            let mut found = self.unwrap(wrapped, None)?;
            lengths.iter().for_each(|&len| found.fit(len));
            Some((found.key, key_id(&wrapped.carried_name)))
        }))
    }

    /// A key of `len` octets, in hex or wrapped for its `owner`.
    fn key<T>(
        &mut self,
        field: &Field<'_>,
        owner: Option<&Uri>,
        len: usize,
        from_bytes: impl Fn(&[u8]) -> std::result::Result<T, crypto::Error>,
    ) -> Result<T> {
        let key = match &field.wrapped {
            None => from_bytes(without_extra_zeros(&field.hex()?, len)),
            Some(wrapped) => {
                let found = self.unwrap(wrapped, owner);
                let mut found = found.ok_or_else(|| self.cannot_unwrap(field, wrapped))?;
                found.fit(len);
                self.response.wrapping = Some(found.wrapping);
                self.response.wrap_form = self.response.wrap_form.max(Some(found.form));
                from_bytes(&found.key)
            }
        };
        Ok(key.map_err(|cause| field.element.error(cause))?)
    }

    fn unwrap(&self, wrapped: &WrappedKey, owner: Option<&Uri>) -> Option<Unwrapped> {
        let users = Vec::from_iter(self.envelope.user.iter().chain(owner));
        let ids = Vec::from_iter(self.transport_ids(wrapped));
        let mut keys = (self.transport_keys.iter()).chain(&self.response.delivered.transport);
        keys.find_map(|key| key.unwrap(&wrapped.octets, &users, &ids))
    }

    fn transport_ids(&self, wrapped: &WrappedKey) -> impl Iterator<Item = u32> {
        let stated = self.envelope.transport_ids.iter().copied();
        key_id(&wrapped.key_name).into_iter().chain(stated)
    }

    fn cannot_unwrap(&self, field: &Field<'_>, wrapped: &WrappedKey) -> ResponseError {
        let key = match (
            self.transport_ids(wrapped).next(),
            wrapped.key_name.as_str(),
        ) {
            (Some(id), _) => format!("the transport key {id:08x}"),
            (None, "") => "a transport key".to_owned(),
            (None, name) => format!("the transport key {name:?}"),
        };
        let given = match self.transport_keys {
            [] => "none was given",
            _ => "none of those given unwraps it, directly or by derivation",
        };
        let cause = format_args!("the key is wrapped under {key}, and {given}");
        ResponseError::Wrapped(field.element.error(cause))
    }
}

fn unreadable(fields: &Fields<'_>, cause: xml::Error) -> Unreadable {
    let field = |name| fields.optional(name);
    let kpak = field("PubAuthKey").and_then(|it| it.hex().ok());
    Unreadable {
        cause,
        kms: field("KmsUri").and_then(|it| it.text().parse().ok()),
        cert_uri: fields.cert_uri(),
        kpak: kpak.and_then(|it| Kpak::from_bytes(without_extra_zeros(&it, ECCSI_POINT)).ok()),
        domains: field("KmsDomainList").map_or(Vec::new(), |it| it.domains.clone()),
        revoked: field("Revoked").is_some_and(|it| it.element.boolean(it.text()) != Ok(false)),
    }
}

/// Writers that treat a key as a number may put zeros before it.
fn without_extra_zeros(octets: &[u8], len: usize) -> &[u8] {
    let (extra, key) = octets.split_at(octets.len().saturating_sub(len));
    match extra.iter().all(|&octet| octet == 0) {
        true => key,
        false => octets,
    }
}

/// They may also drop the zeros that an SSK begins with. More than four is a value cut short.
fn ssk(octets: &[u8]) -> std::result::Result<Ssk, crypto::Error> {
    let Some(dropped @ 1..=4) = ECCSI_SCALAR.checked_sub(octets.len()) else {
        return Ssk::from_bytes(octets);
    };
    let mut whole = Zeroizing::new([0; ECCSI_SCALAR]);
    whole[dropped..].copy_from_slice(octets);
    Ssk::from_bytes(&*whole)
}
