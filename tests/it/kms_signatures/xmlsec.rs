//! xmlsec1, as the independent signer and verifier.

use std::process::Command;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::INTEGRITY_KEY;
use crate::support::{Run, Sandbox};

/// How a signature refers to what it covers. The root's `Id` is `root`, and the message's `m`.
pub(crate) struct Form {
    uri: &'static str,
    transforms: &'static [&'static str],
    canonical: &'static str,
}

const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
const INCLUSIVE: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315";
const COMMENTS: &str = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments";
const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
const VERSION_11: &str = "http://www.w3.org/2006/12/xml-c14n11";

const fn form(
    uri: &'static str,
    transforms: &'static [&'static str],
    canonical: &'static str,
) -> Form {
    Form {
        uri,
        transforms,
        canonical,
    }
}

pub(crate) const FORMS: [Form; 6] = [
    form("#m", &[], INCLUSIVE),
    form("#root", &[ENVELOPED], COMMENTS),
    form("", &[ENVELOPED, EXCLUSIVE], EXCLUSIVE),
    form("#m", &[EXCLUSIVE], VERSION_11),
    form("#m", &[ENVELOPED, COMMENTS], INCLUSIVE),
    form("#root", &[ENVELOPED, VERSION_11], VERSION_11),
];

/// Adds a signature for `user` at the end of the root.
pub(crate) fn sign(xml: &str, form: &Form, user: &str) -> String {
    let Form { uri, canonical, .. } = form;
    let transform = |it| format!("<ds:Transform Algorithm='{it}'/>");
    let transforms = match String::from_iter(form.transforms.iter().map(transform)) {
        none if none.is_empty() => none,
        some => format!("<ds:Transforms>{some}</ds:Transforms>"),
    };
    let (start, end) = xml.split_at(xml.rfind("</").unwrap());
    let template = format!(
        "{start}<ds:Signature xmlns:ds='http://www.w3.org/2000/09/xmldsig#'>
         <ds:SignedInfo><!-- a comment --><ds:CanonicalizationMethod Algorithm='{canonical}'/>
         <ds:SignatureMethod Algorithm='http://www.w3.org/2001/04/xmldsig-more#hmac-sha256'/>
         <ds:Reference URI='{uri}'>{transforms}
         <ds:DigestMethod Algorithm='http://www.w3.org/2001/04/xmlenc#sha256'/><ds:DigestValue/>
         </ds:Reference></ds:SignedInfo><ds:SignatureValue/>
         <ds:KeyInfo><ds:KeyName>AAAAKg==</ds:KeyName></ds:KeyInfo></ds:Signature>\n{end}"
    );
    run("--sign", &template, user).success().stdout.clone()
}

pub(crate) fn verifies(xml: &str, user: &str) -> bool {
    run("--verify", xml, user).code == 0
}

fn run(action: &str, xml: &str, user: &str) -> Run {
    // TS 33.180 F.1.4, written out so that our own derivation is checked too.
    let key = hex::decode(&INTEGRITY_KEY[9..]).unwrap();
    let len = (user.len() as u16).to_be_bytes();
    let input = [&[0x52], user.as_bytes(), &len, &[0, 0, 0, 42, 0, 4]].concat();
    let derived = Hmac::<Sha256>::new_from_slice(&key)
        .unwrap()
        .chain_update(input);

    let sandbox = Sandbox::new();
    let mut xmlsec = Command::new("xmlsec1");
    xmlsec.args([action, "--hmackey:AAAAKg=="]);
    xmlsec.arg(sandbox.write("key", derived.finalize().into_bytes()));
    for name in [
        "SignedKmsResponse",
        "KmsResponse",
        "SignedKmsRequest",
        "KmsRequest",
    ] {
        xmlsec.args(["--id-attr:Id", name]);
    }
    Run::of(xmlsec.arg(sandbox.write("in.xml", xml)), b"")
}
