//! The lab KMS's responses, in the order of the schema in TS 33.180 D.3.5.

use std::fmt::Display;

use jiff::Timestamp;
use zeroize::Zeroizing;

use super::wrapped::WrappedKey;
use crate::Uri;
use crate::base::armor::key_name;
use crate::base::xml::escape;
use crate::base::xml::signature::MESSAGE_ID;
use crate::kms::request::Request;
use crate::kms::{
    Certificate, IntegrityKey, KeySet, TransportKey, Validity, Wrapping, domain, secret_hex,
};

pub(in crate::kms) const DECLARATION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>"#;
pub(in crate::kms) const NAMESPACE: &str = r#"xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0""#;
const XSI: &str = r#"xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance""#;

/// Who answers whom, and how the answer is protected.
pub(in crate::kms) struct Writer<'a> {
    pub(in crate::kms) kms: &'a Certificate,
    pub(in crate::kms) user: &'a Uri,
    pub(in crate::kms) url: String,
    pub(in crate::kms) at: Timestamp,
    /// The transport key to name as `TrK-ID`.
    pub(in crate::kms) names: Option<&'a TransportKey>,
    pub(in crate::kms) signer: Option<&'a IntegrityKey>,
}

impl<'a> Writer<'a> {
    /// For a response that goes to a file, with no request behind it.
    pub(in crate::kms) fn unasked(
        kms: &'a Certificate,
        user: &'a Uri,
        request: &Request,
        at: Timestamp,
    ) -> Self {
        Self {
            kms,
            user,
            url: format!("https://{}{request}", domain::host(kms.kms().as_str())),
            at,
            names: None,
            signer: None,
        }
    }

    pub(in crate::kms) fn init(&self) -> Zeroizing<String> {
        self.message("KmsInit", &certificate(self.kms, "Root"))
    }

    #[cfg(feature = "server")]
    pub(in crate::kms) fn cache(&self, all: &[&Certificate]) -> Zeroizing<String> {
        let element = |kms: &&Certificate| match kms.has_keys_of(self.kms) {
            true => certificate(kms, "Root"),
            false => certificate(kms, "External"),
        };
        self.message("KmsCertCache", &String::from_iter(all.iter().map(element)))
    }

    #[cfg(feature = "server")]
    pub(in crate::kms) fn error(&self, code: u16, message: &str) -> Zeroizing<String> {
        self.response(&format!(
            "<KmsError><ErrorCode>{code}</ErrorCode><ErrorMsg>{}</ErrorMsg></KmsError>",
            escape(message)
        ))
    }

    pub(in crate::kms) fn key_set(
        &self,
        key_set: &KeySet,
        wrap: Option<(&TransportKey, Wrapping)>,
    ) -> Zeroizing<String> {
        let user = key_set.user();
        let mut xml = Zeroizing::new(format!(
            r#"
      <KmsKeySet Version="1.1.0">
        <KmsUri>{uri}</KmsUri>
        <UserUri>{user}</UserUri>
        <UserID>{uid}</UserID>{dates}
        <KeyPeriodNo>{period}</KeyPeriodNo>"#,
            uri = escape(key_set.kms().as_str()),
            user = escape(user.as_str()),
            uid = key_set.uid().to_base64(),
            dates = dates(key_set.validity()),
            period = key_set.period(),
        ));
        // Room for all the rest, so that growing leaves no copy of a key behind.
        xml.reserve(4096);
        for (name, key) in [
            ("UserDecryptKey", key_set.rsk().expose().as_slice()),
            ("UserSigningKeySSK", key_set.ssk().expose().as_slice()),
            ("UserPubTokenPVT", key_set.pvt().to_bytes().as_slice()),
        ] {
            let (kind, content) = match wrap {
                None => ("KeyContentType", secret_hex::encode(key)),
                Some((transport, wrapping)) => {
                    let wrapped = transport.wrap(wrapping, user, key);
                    let element = WrappedKey::write(transport.0.written_id(), &wrapped);
                    ("EncKeyContentType", element.into())
                }
            };
            let start = format!("\n        <{name} xsi:type=\"{kind}\">");
            xml.extend([&start, content.as_str(), "</", name, ">"]);
        }
        xml.push_str("\n      </KmsKeySet>");
        self.message("KmsKeyProv", &xml)
    }

    fn message(&self, name: &str, content: &str) -> Zeroizing<String> {
        let start = format!("<KmsMessage>\n    <{name} Version=\"1.0.0\">");
        let end = format!("\n    </{name}>\n  </KmsMessage>");
        self.response(&joined(&[&start, content, &end]))
    }

    /// `KmsId` carries the fingerprint, which ties each key file to the certificate that it needs.
    fn response(&self, content: &str) -> Zeroizing<String> {
        let attributes = match self.signer {
            Some(_) => format!("Id=\"{MESSAGE_ID}\""),
            None => format!("{NAMESPACE} {XSI}"),
        };
        let start = format!(
            r#"<KmsResponse {attributes} Version="1.0.0">
  <UserUri>{user}</UserUri>
  <KmsUri>{uri}</KmsUri>
  <Time>{at}</Time>
  <KmsId>{id}</KmsId>
  <ClientReqUrl>{url}</ClientReqUrl>
  "#,
            user = escape(self.user.as_str()),
            uri = escape(self.kms.kms().as_str()),
            at = self.at,
            id = self.kms.fingerprint(),
            url = escape(&self.url),
        );
        let ids = key_ids(self.names, self.signer);
        let mut root = joined(&[&start, content, &ids, "\n</KmsResponse>"]);
        if let Some(key) = self.signer {
            let start = format!("<SignedKmsResponse {NAMESPACE} {XSI}>");
            root = key.sign((&start, "</SignedKmsResponse>"), &root, self.user);
        }
        joined(&[DECLARATION, "\n", &root, "\n"])
    }
}

/// The elements with which a request or response ends.
pub(in crate::kms) fn key_ids(
    transport: Option<&TransportKey>,
    signer: Option<&IntegrityKey>,
) -> String {
    let transport = transport.map(|key| ("TrK-ID", key.0.written_id()));
    let signer = signer.map(|key| ("Signature-ID", key.0.written_id()));
    let element = |(name, id)| format!("\n  <{name}>{}</{name}>", key_name(id));
    transport.into_iter().chain(signer).map(element).collect()
}

fn certificate(kms: &Certificate, role: &str) -> String {
    let (version, gateway) = match kms.is_security_gateway() {
        true => ("1.2.0", r#" IsSecurityGateway="true""#),
        false => ("1.1.0", ""),
    };
    let element = |name: &str| format!("<KmsDomain>{}</KmsDomain>", escape(name));
    let domains = String::from_iter(kms.domains().iter().map(|it| element(it.as_str())));
    format!(
        r#"
      <KmsCertificate Version="{version}" Role="{role}"{gateway}>{cert_uri}
        <KmsUri>{uri}</KmsUri>{dates}{revoked}
        <UserIdFormat>2</UserIdFormat>
        <UserKeyPeriod>{length}</UserKeyPeriod>
        <UserKeyOffset>{offset}</UserKeyOffset>
        <PubEncKey>{z}</PubEncKey>
        <PubAuthKey>{kpak}</PubAuthKey>
        <ParameterSet>1</ParameterSet>{domains}
      </KmsCertificate>"#,
        cert_uri = optional("CertUri", kms.cert_uri().map(|uri| escape(uri.as_str()))),
        uri = escape(kms.kms().as_str()),
        dates = dates(kms.validity()),
        revoked = optional("Revoked", kms.validity().is_revoked().then_some(true)),
        length = kms.schedule().length(),
        offset = kms.schedule().offset(),
        z = hex::encode(kms.z()),
        kpak = hex::encode(kms.kpak().to_bytes()),
        domains = optional("KmsDomainList", (!domains.is_empty()).then_some(&domains)),
    )
}

fn dates(validity: Validity) -> String {
    optional("ValidFrom", validity.valid_from()) + &optional("ValidTo", validity.valid_to())
}

fn optional(name: &str, content: Option<impl Display>) -> String {
    let element = content.map(|content| format!("\n        <{name}>{content}</{name}>"));
    element.unwrap_or_default()
}

/// `concat` allocates once, so no copy of a key stays behind.
fn joined(parts: &[&str]) -> Zeroizing<String> {
    Zeroizing::new(parts.concat())
}
