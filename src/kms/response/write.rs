//! The lab KMS's responses, in the order of the schema in TS 33.180 D.3.5.

use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use zeroize::Zeroizing;

use super::wrapped::WrappedKey;
use crate::Uri;
use crate::base::xml::escape;
use crate::kms::{Certificate, KeySet, TransportKey, Wrapping, domain, secret_hex};

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

pub(in crate::kms) fn init(kms: &Certificate, at: Timestamp) -> String {
    let attributes = match kms.is_security_gateway() {
        true => r#"Version="1.2.0" Role="Root" IsSecurityGateway="true""#,
        false => r#"Version="1.1.0" Role="Root""#,
    };
    let mut domains = String::new();
    for domain in kms.domains() {
        domains += &format!("<KmsDomain>{}</KmsDomain>", escape(domain.as_str()));
    }
    if !domains.is_empty() {
        domains = format!("\n        <KmsDomainList>{domains}</KmsDomainList>");
    }
    format!(
        r#"{head}
    <KmsInit Version="1.0.0">
      <KmsCertificate {attributes}>
        <KmsUri>{uri}</KmsUri>
        <UserIdFormat>2</UserIdFormat>
        <UserKeyPeriod>{length}</UserKeyPeriod>
        <UserKeyOffset>{offset}</UserKeyOffset>
        <PubEncKey>{z}</PubEncKey>
        <PubAuthKey>{kpak}</PubAuthKey>
        <ParameterSet>1</ParameterSet>{domains}
      </KmsCertificate>
    </KmsInit>{TAIL}"#,
        head = head(kms, kms.kms(), "init", at),
        uri = escape(kms.kms().as_str()),
        length = kms.schedule().length(),
        offset = kms.schedule().offset(),
        z = hex::encode(kms.z()),
        kpak = hex::encode(kms.kpak().to_bytes()),
    )
}

pub(in crate::kms) fn key_provisioning(
    kms: &Certificate,
    key_set: &KeySet,
    at: Timestamp,
    wrap: Option<(&TransportKey, Wrapping)>,
) -> Zeroizing<String> {
    let user = key_set.user();
    let time = |name, time: Option<Timestamp>| {
        let element = time.map(|time| format!("\n        <{name}>{time}</{name}>"));
        element.unwrap_or_default()
    };
    let request = format!("keyprov/{}", utf8_percent_encode(user.as_str(), RESERVED));
    let mut xml = Zeroizing::new(format!(
        r#"{head}
    <KmsKeyProv Version="1.0.0">
      <KmsKeySet Version="1.1.0">
        <KmsUri>{uri}</KmsUri>
        <UserUri>{user}</UserUri>
        <UserID>{uid}</UserID>{from}{to}
        <KeyPeriodNo>{period}</KeyPeriodNo>"#,
        head = head(kms, user, &request, at),
        uri = escape(key_set.kms().as_str()),
        user = escape(user.as_str()),
        uid = key_set.uid().to_base64(),
        from = time("ValidFrom", key_set.validity().valid_from()),
        to = time("ValidTo", key_set.validity().valid_to()),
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
                let element = WrappedKey::write(transport.id(), &wrapped);
                ("EncKeyContentType", element.into())
            }
        };
        let start = format!("\n        <{name} xsi:type=\"{kind}\">");
        xml.extend([&start, content.as_str(), "</", name, ">"]);
    }
    xml.extend(["\n      </KmsKeySet>\n    </KmsKeyProv>", TAIL]);
    xml
}

/// `KmsId` carries the fingerprint, which ties each key file to the certificate that it needs.
fn head(kms: &Certificate, user: &Uri, request: &str, at: Timestamp) -> String {
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" Version="1.0.0">
  <UserUri>{user}</UserUri>
  <KmsUri>{uri}</KmsUri>
  <Time>{at}</Time>
  <KmsId>{id}</KmsId>
  <ClientReqUrl>https://{host}/keymanagement/identity/v1/{request}</ClientReqUrl>
  <KmsMessage>"#,
        user = escape(user.as_str()),
        uri = escape(kms.kms().as_str()),
        id = kms.fingerprint(),
        host = escape(&domain::host(kms.kms().as_str())),
    )
}

const TAIL: &str = "\n  </KmsMessage>\n</KmsResponse>\n";
