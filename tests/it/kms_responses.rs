//! KMS responses as vendors write them and people save them.

use gktp::kms::{
    LabKms, LabKmsError, Response, ResponseError, TransportKey, UidForm, WrapForm, Wrapping,
    XmlSignature,
};

use crate::kms::{NOW, keys_xml, lab, uri};
use crate::support::{read_json, rng, vectors};

/// The text of the element `name`.
fn content<'a>(xml: &'a str, name: &str) -> &'a str {
    let start = xml.split_once(&format!("<{name}")).unwrap().1;
    start
        .split_once('>')
        .unwrap()
        .1
        .split_once(&format!("</{name}"))
        .unwrap()
        .0
}

#[track_caller]
fn validates(xml: &[u8], transport_keys: &[TransportKey]) -> Response {
    let response = Response::parse(xml, transport_keys).unwrap();
    let checked = response.key_sets()[0].validate(&response.certificates()[0]);
    assert_eq!(checked, Ok(UidForm::Octets));
    response
}

fn sample() -> String {
    let kms = lab("kms", 1, &["x"]);
    kms.init_response(NOW) + &keys_xml(&kms, "sip:müller&co@x", 1542)
}

#[test]
fn reads_each_dialect() {
    let xml = sample();
    let (ssk, rsk) = (
        content(&xml, "UserSigningKeySSK"),
        content(&xml, "UserDecryptKey"),
    );
    let uid = content(&xml, "UserID");
    let prefixed = (xml.replace("<K", "<v:K").replace("</K", "</v:K")).replace(
        "xmlns=\"urn:3gpp:ns:mcsecKMSInterface:1.0\"",
        "xmlns:v=\"TOBEDEFINED\"",
    );
    for variant in [
        prefixed,
        xml.replace("UserIdFormat", "UserIDFormat"),
        xml.replace(
            uid,
            &uid.parse::<gktp::kms::Uid>()
                .unwrap()
                .to_string()
                .to_uppercase(),
        ),
        xml.replace(ssk, &format!("0000{ssk}")),
        xml.replace(
            rsk,
            &format!("\r\n {}\r\n\t{} ", &rsk[..99], rsk[99..].to_uppercase()),
        ),
        xml.replace(rsk, &format!("0x{}", &rsk[1..])),
        xml.replace(" xsi:type=\"KeyContentType\"", ""),
        xml.replace("Z</Valid", "</Valid"),
        xml.replace(content(&xml, "ValidTo"), "9999-12-31T23:59:59Z"),
        xml.replace(
            "<UserID>",
            "<Revoked/><Vendor><KmsUri>no</KmsUri></Vendor><UserID>",
        ),
        xml.replace("KmsInit", "KmsCertCache"),
    ] {
        assert_ne!(variant, xml);
        let key_set = validates(variant.as_bytes(), &[]).key_sets()[0].clone();
        assert_eq!(key_set.check_valid(NOW), Ok(()));
    }
    let utf16: Vec<_> = xml.encode_utf16().flat_map(u16::to_le_bytes).collect();
    validates(&utf16, &[]);
}

#[test]
fn reads_each_spelling_of_a_time() {
    let xml = sample();
    let (before, after) = ("2026-09-22T23:59:58Z", "2026-09-23T00:00:01Z");
    for spelling in [
        "2026-09-22",
        "2026-09-22T24:00:00",
        "2026-09-22T24:00:00.000Z",
        "2026-09-22 23:59:59 UTC",
        "2026-09-23T01:59:59.0000000+0200",
    ] {
        let xml = xml.replace(content(&xml, "ValidTo"), spelling);
        let key_set = Response::parse(xml.as_bytes(), &[]).unwrap().key_sets()[0].clone();
        let is_valid = |at: &str| key_set.check_valid(at.parse().unwrap()).is_ok();
        assert_eq!([before, after].map(is_valid), [true, false], "{spelling}");
    }
}

#[test]
fn says_whether_there_is_a_signature() {
    let xml = sample();
    assert_eq!(
        validates(xml.as_bytes(), &[]).signature(),
        XmlSignature::Absent
    );
    let signature = "<Signature xmlns='http://www.w3.org/2000/09/xmldsig#'/>";
    for part in ["KmsResponse", "KmsCertificate"] {
        let signed = (xml.replace(&format!("<{part} "), &format!("<Signed{part}><{part} ")))
            .replace(
                &format!("</{part}>"),
                &format!("</{part}>{signature}</Signed{part}>"),
            );
        assert_eq!(
            validates(signed.as_bytes(), &[]).signature(),
            XmlSignature::Unchecked
        );
    }
}

#[test]
fn an_error_names_place_and_cause_but_no_secret() {
    let xml = sample();
    let (ssk, rsk) = (
        content(&xml, "UserSigningKeySSK"),
        content(&xml, "UserDecryptKey"),
    );
    let refusal =
        "<KmsError><ErrorCode>403</ErrorCode><ErrorMsg>No</ErrorMsg></KmsError><KmsMessage>";
    for (right, wrong, cause) in [
        (
            ">2592000<",
            ">0<",
            "line 13, column 9: <UserKeyPeriod>: expected at least one second",
        ),
        (">2</UserId", ">1</UserId", "<UserIdFormat>: expected 2"),
        (">1</Param", ">2</Param", "<ParameterSet>: expected 1"),
        ("<PubEncKey>04", "<PubEncKey>", "Z has 256 octets, not 257"),
        (
            "<KeyPeriodNo>1542",
            "<KeyPeriodNo>-1",
            "expected a whole number",
        ),
        (
            "<KeyPeriodNo>1542",
            "<KeyPeriodNo>",
            "<KeyPeriodNo> is missing or empty",
        ),
        (
            "<UserID>",
            "<KeyPeriodNo>1</KeyPeriodNo><UserID>",
            "given twice",
        ),
        ("<UserID>", "<UserID>AAAA", "a UID is 32 octets"),
        ("<ValidTo>", "<ValidTo>x", "expected a time"),
        (ssk, &format!("{ssk}g"), "this is not hex"),
        (ssk, &format!("01{ssk}"), "the SSK has 33 octets"),
        (ssk, &ssk[..40], "the SSK has 20 octets"),
        (&rsk[500..], "00000000000000", "the RSK is not on the curve"),
        ("<KmsMessage>", refusal, "error 403: No"),
        (
            "<KmsMessage>",
            "<KmsMessage><EncryptedData/>",
            "encrypted as a whole",
        ),
        ("</KmsKeyProv>", "", "KmsKeyProv"),
        (ssk, &format!("<x{ssk}"), "<x…</UserSigningKeySSK>"),
        (rsk, &format!("<x:{rsk}/>"), "<…>: the prefix"),
    ] {
        let error = Response::parse(xml.replace(right, wrong).as_bytes(), &[]).unwrap_err();
        let error = error.to_string();
        assert!(error.contains(cause), "{error}");
        assert!(!error.contains(&ssk[..16]) && !error.contains(&rsk[..16]));
    }
    assert!(matches!(
        Response::parse(b"<group/>", &[]),
        Err(ResponseError::NotKms(_))
    ));
    assert!(matches!(
        Response::parse(b"{}", &[]),
        Err(ResponseError::NotXml(_))
    ));
}

#[test]
fn unwraps_what_another_implementation_wrapped() {
    let example = read_json(vectors("wrapped-keys.json"));
    let key: TransportKey = example["transport_key"].as_str().unwrap().parse().unwrap();
    let read = |name| std::fs::read_to_string(vectors(name)).unwrap();
    let clear =
        read("edge/keys/kms.example.org.xml") + &read("edge/keys/alice-mcx-example-org-1542.xml");
    for (name, wrapping) in [("derived", Wrapping::Derived), ("direct", Wrapping::Direct)] {
        let mut xml = clear.clone();
        for (element, value) in example[name].as_object().unwrap() {
            let wrapped = format!(
                "<EncryptedKey><KeyInfo><KeyName>\n {}</KeyName></KeyInfo>\
                 <CipherData><CipherValue>{}</CipherValue></CipherData></EncryptedKey>",
                example["key_name"].as_str().unwrap(),
                value.as_str().unwrap(),
            );
            xml = xml.replace(content(&clear, element), &wrapped);
        }
        let keys = [TransportKey::generate(&mut rng(1)), key.clone()];
        let response = validates(xml.as_bytes(), &keys);
        assert_eq!(response.wrapping(), Some(wrapping));
        let error = Response::parse(xml.as_bytes(), &keys[..1]).unwrap_err();
        assert!(
            error
                .to_string()
                .contains("transport key 0000002a, and none of those")
        );

        // Key wrap is deterministic, so the lab KMS must write the very same.
        let key = format!("2a:{}", example["transport_key"].as_str().unwrap())
            .parse()
            .unwrap();
        let ours =
            lab("kms", 1, &[]).key_response(&response.key_sets()[0], NOW, Some((&key, wrapping)));
        for value in example[name].as_object().unwrap().values() {
            assert!(ours.contains(value.as_str().unwrap()));
        }
    }
}

#[test]
fn names_the_other_forms_of_key_wrap() {
    let example = read_json(vectors("wrapped-keys.json"));
    let key: TransportKey = example["transport_key"].as_str().unwrap().parse().unwrap();
    let read = |name| std::fs::read_to_string(vectors(name)).unwrap();
    let clear =
        read("edge/keys/kms.example.org.xml") + &read("edge/keys/alice-mcx-example-org-1542.xml");
    for (name, holder, form) in [
        ("direct", "EncryptedKey", WrapForm::Rfc3394),
        ("rfc5649", "EncryptedData", WrapForm::Rfc5649),
        ("bare_points", "EncryptedKey", WrapForm::BarePoints),
    ] {
        let mut xml = clear.clone();
        for (element, value) in example[name].as_object().unwrap() {
            let value = value.as_str().unwrap();
            let wrapped = format!("<{holder}><CipherValue>{value}</CipherValue></{holder}>");
            xml = xml.replace(content(&clear, element), &wrapped);
        }
        let response = validates(xml.as_bytes(), std::slice::from_ref(&key));
        assert_eq!(response.wrap_form(), Some(form));
    }
}

#[test]
fn a_key_name_without_an_id_needs_the_id_to_be_given() {
    let (kms, key) = (lab("kms", 1, &[]), TransportKey::new(&[5; 32], Some(42)));
    let key_sets = kms
        .provision(&[uri("sip:a@x")], 1.into(), &mut rng(1))
        .unwrap();
    let xml = kms.init_response(NOW)
        + &kms.key_response(&key_sets[0], NOW, Some((&key, Wrapping::Derived)));
    let xml = xml.replace("AAAAKg==", "tk.12.a@x");
    validates(xml.as_bytes(), &[key]);
    let without_id = Response::parse(xml.as_bytes(), &[TransportKey::new(&[5; 32], None)]);
    assert!(matches!(without_id, Err(ResponseError::Wrapped(_))));
    for id in ["AAAAKg==", "0000002A", "42", "0x2a"] {
        let xml = xml.replace(
            "</KmsMessage>",
            &format!("</KmsMessage><TrK-ID>{id}</TrK-ID>"),
        );
        validates(xml.as_bytes(), &[TransportKey::new(&[5; 32], None)]);
    }
}

#[test]
fn the_first_format_of_the_lab_kms_stays_readable() {
    let json = format!(
        r#"{{"format": 1, "kms_uri": "kms", "period": 60, "offset": 1, "domains": ["x"],
            "security_gateway": true, "base64_uids": true,
            "master_secret": "{:0>256}", "ksak": "{:0>64}"}}"#,
        read_json(vectors("rfc6508.json"))["z"].as_str().unwrap(),
        read_json(vectors("rfc6507.json"))["KSAK"].as_str().unwrap(),
    );
    let stored = LabKms::from_json(&json).unwrap().to_json();
    let kms = LabKms::from_json(str::from_utf8(&stored).unwrap()).unwrap();
    let certificate = &Response::parse(kms.init_response(NOW).as_bytes(), &[])
        .unwrap()
        .certificates()[0]
        .clone();
    assert_eq!(
        hex::encode(certificate.kpak().to_bytes()),
        read_json(vectors("rfc6507.json"))["KPAK"]
    );
    assert_eq!(
        (
            certificate.schedule().length(),
            certificate.schedule().offset()
        ),
        (60, 1)
    );
    assert!(certificate.is_security_gateway() && certificate.covers(&uri("sip:a@x")));
    let key_sets = kms
        .provision(&[uri("sip:a@x")], 1.into(), &mut rng(1))
        .unwrap();
    assert_eq!(key_sets[0].validate(certificate), Ok(UidForm::Base64));
    assert!(!format!("{kms:?}{key_sets:?}").contains("12345"));

    let later = LabKms::from_json(r#"{"format": 2}"#);
    assert_eq!(later.unwrap_err(), LabKmsError::Format(2));
}
