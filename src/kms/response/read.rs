//! From XML to certificates and key sets.

use std::borrow::Cow;

use jiff::Timestamp;
use zeroize::{Zeroize, Zeroizing};

use super::fields::{Field, Fields};
use super::name::is;
use super::wrapped::WrappedKey;
use super::{Response, ResponseError, XmlSignature};
use crate::Uri;
use crate::base::armor::key_id;
use crate::base::xml::{self, Element, Reader};
use crate::crypto::eccsi::{Kpak, Pvt, Ssk};
use crate::crypto::sakke::Rsk;
use crate::crypto::{self, Value};
use crate::kms::key_set::Keys;
use crate::kms::unreadable::Unreadable;
use crate::kms::{Certificate, KeySet, Schedule, TransportKey, transport};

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

type Result<T> = std::result::Result<T, ResponseError>;

impl Response {
    /// Reads a `KmsResponse` or `SignedKmsResponse`, several in a row, or a part such as a bare
    /// `KmsCertificate`. Elements are known by their local names, in any namespace and case.
    ///
    /// Wrapped keys are unwrapped with whichever of `transport_keys` fits. A certificate that
    /// cannot be used is [passed over](Self::passed_over), unless there is no other.
    pub fn parse(xml: &[u8], transport_keys: &[TransportKey]) -> Result<Self> {
        let response = Self::parse_among_others(xml, transport_keys)?;
        match (&response.unreadable[..], &response.certificates[..]) {
            ([first, ..], []) => Err(first.cause.clone().into()),
            _ => Ok(response),
        }
    }

    /// Passes over even the only certificate, since other responses may hold what is needed.
    pub(in crate::kms) fn parse_among_others(
        xml: &[u8],
        transport_keys: &[TransportKey],
    ) -> Result<Self> {
        let mut text = xml::decode(xml)?;
        let parser = Parser {
            reader: Reader::new(&text),
            transport_keys,
            requester: None,
            time: None,
            response: Response::default(),
        };
        let response = parser.documents();
        if let Cow::Owned(copy) = &mut text {
            copy.zeroize();
        }
        response
    }
}

struct Parser<'a> {
    reader: Reader<'a>,
    transport_keys: &'a [TransportKey],
    /// Who asked, and when, according to the response being read.
    requester: Option<Uri>,
    time: Option<Timestamp>,
    response: Response,
}

impl<'a> Parser<'a> {
    fn documents(mut self) -> Result<Response> {
        let first = self.reader.root().map_err(ResponseError::NotXml)?;
        let mut next = Some(first);
        while let Some(root) = next {
            (self.requester, self.time) = (None, None);
            if !self.part(&root)? {
                let error = root.error("this is not a KMS response");
                return Err(match root.offset() == first.offset() {
                    true => ResponseError::NotKms(error),
                    false => error.into(),
                });
            }
            next = self.reader.next_root()?;
        }
        Ok(self.response)
    }

    /// Reads an element that can stand alone, and says whether it was one.
    fn part(&mut self, element: &Element<'a>) -> Result<bool> {
        if is(element, "KmsCertificate") {
            self.add_certificate(element)?;
        } else if is(element, "KmsKeySet") {
            let key_set = self.key_set(element)?;
            self.response.key_sets.push(key_set);
        } else if CONTAINERS.iter().any(|name| is(element, name)) {
            while let Some(child) = self.reader.child(element)? {
                if !self.part(&child)? {
                    self.detail(child)?;
                }
            }
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn detail(&mut self, element: Element<'a>) -> Result<()> {
        if is(&element, "UserUri") {
            self.requester = self.reader.text(&element)?.parse().ok();
        } else if is(&element, "Time") {
            self.time = Field::read(&mut self.reader, element)?.time();
        } else if is(&element, "Signature") {
            self.response.signature = XmlSignature::Unchecked;
        } else if is(&element, "NewTransportKey") {
            self.new_transport_key(element)?;
        } else if is(&element, "KmsError") {
            let fields = Fields::read(&mut self.reader, &element, &["ErrorCode", "ErrorMsg"])?;
            let text = |name| fields.optional(name).map_or("?", Field::text);
            let (code, message) = (text("ErrorCode"), text("ErrorMsg"));
            let cause = format_args!("the KMS refused the request with error {code}: {message}");
            return Err(ResponseError::Refused(element.error(cause)));
        } else if is(&element, "EncryptedData") {
            let cause = "a message that is encrypted as a whole cannot be read, only wrapped keys";
            return Err(element.error(cause).into());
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
        let fields = Fields::read_flawed(&mut self.reader, element, &names)?;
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
        certificate.validity = fields.validity(self.time)?;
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
        let fields = Fields::read(&mut self.reader, element, &names)?;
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
        let mut key_set = KeySet::new(keys, fields.validity(self.time)?);
        key_set.cert_uri = fields.cert_uri();
        Ok(key_set)
    }

    /// Nobody may need it, so one that cannot be unwrapped is passed over.
    fn new_transport_key(&mut self, element: Element<'a>) -> Result<()> {
        if let Some(wrapped) = &Field::read(&mut self.reader, element)?.wrapped
            && let Some(key) = self.unwrap(wrapped, None)
            && let Ok(key) = transport::unpad(&key, TRANSPORT_KEY).try_into()
        {
            let key = TransportKey::new(key, key_id(&wrapped.carried_name));
            self.response.transport_keys.push(key);
        }
        Ok(())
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
            Some(wrapped) => match self.unwrap(wrapped, owner) {
                Some(key) => from_bytes(transport::unpad(&key, len)),
                None => return Err(self.cannot_unwrap(field, wrapped)),
            },
        };
        Ok(key.map_err(|cause| field.element.error(cause))?)
    }

    fn unwrap(&mut self, wrapped: &WrappedKey, owner: Option<&Uri>) -> Option<Zeroizing<Vec<u8>>> {
        let users: Vec<_> = self.requester.iter().chain(owner).collect();
        let id = key_id(&wrapped.key_name);
        let mut keys = (self.transport_keys.iter()).chain(&self.response.transport_keys);
        let (key, wrapping) = keys.find_map(|key| key.unwrap(&wrapped.octets, &users, id))?;
        self.response.wrapping = Some(wrapping);
        Some(key)
    }

    fn cannot_unwrap(&self, field: &Field<'_>, wrapped: &WrappedKey) -> ResponseError {
        let key = match (key_id(&wrapped.key_name), wrapped.key_name.as_str()) {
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
