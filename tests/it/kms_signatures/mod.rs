//! XML signatures on KMS responses. xmlsec1 made those in `test-vectors/signed`.

#![cfg_attr(
    not(all(feature = "cli", feature = "server", unix)),
    allow(dead_code, reason = "only the lab KMS's tests use it all")
)]

pub(crate) mod xmlsec;

use gktp::kms::{LinkKeys, Response, ResponseError, XmlSignature};

use crate::support::vectors;

pub(crate) const INTEGRITY_KEY: &str =
    "0000002a:000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f";
pub(crate) const TRANSPORT_KEY: &str =
    "00000007:9b8b9f50f6084fe66ed36f31b04e6abea360b4a729e96d818020a3d0b031b34e";

fn parse(xml: impl AsRef<[u8]>) -> Result<Response, ResponseError> {
    let keys = LinkKeys::default().with_integrity_keys(INTEGRITY_KEY.parse());
    Response::parse_with(xml.as_ref(), &keys)
}

fn sample(name: &str) -> String {
    std::fs::read_to_string(vectors(&format!("signed/{name}.xml"))).unwrap()
}

/// The text from the first `start` to the end of the `end` after it.
fn part<'a>(xml: &'a str, start: &str, end: &str) -> &'a str {
    let rest = &xml[xml.find(start).unwrap()..];
    &rest[..rest.find(end).unwrap() + end.len()]
}

#[track_caller]
fn assert_verified(xml: impl AsRef<[u8]>) {
    let response = parse(xml).unwrap();
    assert_eq!(response.signature(), XmlSignature::Verified);
    assert_eq!(response.certificates()[0].kms().as_str(), "kms.example.org");
}

#[test]
fn both_forms_hold_however_the_file_is_saved() {
    for xml in ["inner", "enveloped"].map(sample) {
        assert_verified(&xml);
        assert_verified(format!("\u{feff}\n{}", xml.replace('\n', "\r\n")));
        assert_verified(
            xml.replace("UTF-8", "UTF-16")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
        );
        assert_verified(xml.repeat(2));
        // A comment is not signed, and must not cut a value short.
        assert_verified(xml.replace("<KmsUri>kms.", "<KmsUri>kms<!-- -->."));
        let unchecked = Response::parse(xml.as_bytes(), &[]).unwrap();
        assert_eq!(unchecked.signature(), XmlSignature::Unchecked);
    }
}

#[test]
fn a_changed_unsigned_or_rearranged_response_is_refused() {
    for xml in ["inner", "enveloped"].map(sample) {
        let message = part(&xml, "<KmsResponse", "</KmsResponse>");
        let signature = part(&xml, "<ds:Signature ", "</ds:Signature>");
        let forged = message.replace("<UserKeyOffset>0", "<UserKeyOffset>1");
        let nameless = forged.replace("Id=\"m\"", "");
        let hidden = |holder: &str| {
            let end = format!("<{holder}>{message}</{holder}></ds:Signature>");
            xml.replace(message, &nameless)
                .replace("</ds:Signature>", &end)
        };
        let short = "sha256\"><ds:HMACOutputLength>8</ds:HMACOutputLength></ds:SignatureMethod>";
        for (attack, cause) in [
            (xml.replace(message, &forged), "was changed"),
            (xml.replace("<KmsMessage>", "<KmsMessage> "), "was changed"),
            (xml.replace(signature, ""), "is missing"),
            (xml.clone() + &forged, "is missing"),
            (
                xml.replace(message, &format!("{nameless}{message}")),
                "out of place",
            ),
            (
                xml.replace(signature, &format!("{signature}{nameless}")),
                "out of place",
            ),
            (
                xml.replace(signature, "")
                    .replace(message, &format!("{signature}{message}")),
                "out of place",
            ),
            (xml.replace(signature, &signature.repeat(2)), "out of place"),
            (
                xml.replace(
                    message,
                    &forged.replace("<KmsMessage>", &format!("{message}<KmsMessage>")),
                ),
                "",
            ),
            (
                xml.replace(
                    message,
                    &nameless.replace("<KmsMessage>", &format!("{message}<KmsMessage>")),
                ),
                "",
            ),
            (
                xml.replace("SignedKmsResponse", "KmsKeySet"),
                "out of place",
            ),
            (
                xml.replace("</KmsResponse>", "</KmsResponse>more"),
                "out of place",
            ),
            (
                sample("request").replace("SignedKmsRequest", "SignedKmsResponse"),
                "not on a response",
            ),
            (hidden("ds:Object"), "more than a signature needs"),
            (hidden("ds:KeyInfo"), ""),
            (
                xml.replace("hmac-sha256\"/>", &format!("hmac-{short}")),
                "must be 256",
            ),
            (
                xml.replace("hmac-sha256", "hmac-md5"),
                "has the SignatureMethod",
            ),
            (
                xml.replace("URI=\"#", "URI=\"file:///#"),
                "outside the document",
            ),
            (
                xml.replace(
                    part(&xml, "<ds:SignatureValue>", "</"),
                    "<ds:SignatureValue></",
                ),
                "other octets",
            ),
        ] {
            assert_ne!(attack, xml);
            match parse(&attack) {
                Err(ResponseError::Signature(error)) if error.message().contains(cause) => {}
                other => panic!("{other:?} for {attack}"),
            }
        }
        let with_dtd = xml.replace(
            "?>",
            "?><!DOCTYPE a [<!ATTLIST KmsCertificate IsSecurityGateway CDATA '1'>]>",
        );
        assert!(parse(with_dtd).is_err());
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn each_form_that_xmlsec_signs_holds() {
    let sample = sample("inner");
    let unsigned = sample.replace(part(&sample, "<ds:Signature ", "</ds:Signature>"), "");
    for form in &xmlsec::FORMS {
        let signed = xmlsec::sign(&unsigned, form, "sip:user@example.org");
        assert_verified(&signed);
        assert!(parse(signed.replace("Root", "External")).is_err());
        assert!(parse(xmlsec::sign(&unsigned, form, "sip:other@example.org")).is_err());
    }
    // The place of a fault is that in the file, and not that in the canonical form.
    let faulty = unsigned.replace("<UserKeyOffset>0", "<UserKeyOffset>x");
    let line = 1 + faulty[..faulty.find("<UserKeyOffset>").unwrap()]
        .matches('\n')
        .count();
    let error = parse(xmlsec::sign(
        &faulty,
        &xmlsec::FORMS[0],
        "sip:user@example.org",
    ));
    assert!(
        matches!(&error, Err(ResponseError::Malformed(it)) if it.line() == line),
        "{error:?}"
    );
}
