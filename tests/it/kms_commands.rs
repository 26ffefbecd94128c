//! `gktp kms` and `gktp keys`.

use std::fs;
use std::process::{Command, Stdio};

use crate::support::{Run, Sandbox, read_json, shared, vectors};

const ALICE: &str = "keys/alice@x.1542.xml";

fn provisioned(flags: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let key = read_json(vectors("wrapped-keys.json"))["transport_key"].clone();
    sandbox.write(
        "trk",
        format!("\u{feff}# Lab\r\n{}\r\n", key.as_str().unwrap()),
    );
    sandbox
        .run("kms init lab --kms-uri kms --domain x")
        .success();
    let provision = format!("kms provision lab sip:alice@x --at 2026-09-21 --out keys {flags}");
    sandbox.run(&provision).success().prints("period 1542");
    sandbox
}

#[test]
fn provisions_keys_that_validate() {
    let sandbox = provisioned("--periods 2");
    sandbox.write("keys/notes.txt", "not a response");
    sandbox.write("keys/group.xml", "<group/>");
    let more = "kms provision lab --users - --at 2026-09-21 --out keys";
    sandbox
        .pipe(more, "sip:bob@x\n\nsip:Bob@x\nsip:bob@x\n")
        .success()
        .prints("2 key sets");

    let lines = sandbox
        .run("keys keys lab --json --at 2026-09-21")
        .success()
        .json_lines();
    let rows = lines.iter().map(|l| {
        format!(
            "{} {} {} {}",
            l["user"], l["period"], l["check"], l["state"]
        )
    });
    assert_eq!(
        rows.map(|row| row.replace('"', "")).collect::<Vec<_>>(),
        [
            "null null valid current",
            "sip:Bob@x 1542 valid current",
            "sip:alice@x 1542 valid current",
            "sip:alice@x 1543 valid future",
            "sip:bob@x 1542 valid current",
        ]
    );
    sandbox
        .run(&format!("keys {ALICE}"))
        .success()
        .prints("not checked without");
}

#[test]
fn points_out_what_will_not_work() {
    let sandbox = provisioned("");
    sandbox
        .run("kms provision lab sip:a@y --out other")
        .success()
        .says("do not cover 1 user, such as sip:a@y");
    sandbox.write("keys/envelope.xml", "<Envelope/>");
    sandbox
        .run("keys keys --at 2030-01-01")
        .success()
        .says("envelope.xml")
        .prints("Not usable for sending: 1 expired");
}

#[cfg(unix)]
#[test]
fn only_the_owner_may_read_secrets() {
    let sandbox = provisioned("");
    for name in ["lab/kms.json", ALICE] {
        sandbox.assert_private(name);
    }
}

#[test]
fn replaces_neither_a_kms_nor_another_kmss_keys() {
    let sandbox = provisioned("");
    let before = [sandbox.read("lab/kms.json"), sandbox.read(ALICE)];
    sandbox
        .run("kms init lab --kms-uri kms")
        .failure(2)
        .says("already holds a KMS");
    sandbox.run("kms init other --kms-uri other").success();
    let again = "kms provision other sip:bob@x sip:alice@x --at 2026-09-21 --out keys";
    sandbox.run(again).failure(2).says("is not from this KMS");
    assert_eq!([sandbox.read("lab/kms.json"), sandbox.read(ALICE)], before);
    assert_eq!(sandbox.list("keys"), ["alice@x.1542.xml", "kms.xml"]);
}

#[test]
fn each_failure_has_its_status_and_names_its_file() {
    let sandbox = provisioned("");
    sandbox
        .run("kms init new --kms-uri k --period 5 --offset 5")
        .failure(2)
        .says("--offset");
    sandbox
        .run("kms provision keys sip:a@x --out o")
        .failure(2)
        .says("kms init");
    sandbox
        .run("keys missing")
        .failure(2)
        .says("cannot read missing");
    sandbox.run("keys trk").failure(1).says("trk: line 1");
    sandbox.write("empty/notes.txt", "");
    sandbox
        .run("keys empty")
        .failure(1)
        .says("empty holds no KMS response");

    sandbox.run("kms init twin --kms-uri kms").success();
    sandbox
        .run("keys keys twin")
        .failure(1)
        .says("in keys/kms.xml and in twin/kms.xml");
    sandbox
        .run(&format!("keys twin {ALICE}"))
        .failure(1)
        .says(ALICE)
        .prints("INVALID");
    sandbox.write(ALICE, sandbox.read(ALICE).replace("sip:alice", "sip:eve"));
    sandbox
        .run("keys keys")
        .failure(1)
        .says("was made for the UID");
}

#[test]
fn wrapped_keys_need_their_transport_key() {
    for (flag, wrapping) in [("", "derived"), ("--wrap-directly", "direct")] {
        let sandbox = provisioned(&format!("--transport-key trk {flag}"));
        sandbox
            .run("keys keys")
            .failure(1)
            .says(ALICE)
            .says("--transport-key FILE");
        let lines = sandbox
            .run("keys keys --transport-key trk --json")
            .success()
            .json_lines();
        assert_eq!(
            [&lines[1]["wrapping"], &lines[1]["check"]],
            [wrapping, "valid"]
        );
    }
}

#[test]
fn one_response_may_deliver_the_transport_key_of_another() {
    let sandbox = provisioned("--transport-key trk");
    let example = read_json(vectors("wrapped-keys.json"));
    let text = |name: &str| example[name].as_str().unwrap();
    sandbox.write("old", text("old_transport_key"));
    let delivery = format!(
        "<NewTransportKey><EncryptedKey><CipherValue>{}</CipherValue></EncryptedKey></NewTransportKey></KmsInit>",
        text("transport_key_under_old")
    );
    sandbox.write(
        "keys/kms.xml",
        sandbox
            .read("keys/kms.xml")
            .replace("</KmsInit>", &delivery),
    );
    sandbox
        .run("keys keys --transport-key old")
        .success()
        .prints("2 valid");
}

#[test]
fn says_plainly_that_a_signature_is_not_checked() {
    let sandbox = provisioned("");
    sandbox
        .run("keys keys")
        .success()
        .prints("No response has an XML signature");
    let signed = sandbox
        .read(ALICE)
        .replace("</KmsResponse>", "<Signature/></KmsResponse>");
    sandbox.write(ALICE, signed);
    let notice = "The XML signature of 1 KMS response was not checked";
    sandbox.run("keys keys").success().prints(notice);
    sandbox
        .pipe("decode --keys keys -", "")
        .failure(1)
        .says(notice);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let sandbox = provisioned("");
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = sandbox.command();
    let output = command
        .args(["keys", "keys"])
        .stdout(writer)
        .stderr(Stdio::piped())
        .output()
        .unwrap();
    assert_eq!((output.status.code(), &*output.stderr), (Some(0), &b""[..]));
}

#[test]
#[ignore = "needs ../shared and xmllint"]
fn responses_follow_the_schema() {
    let sandbox = provisioned("--transport-key trk");
    sandbox
        .run("kms init gate --kms-uri https://k:1 --security-gateway")
        .success();
    sandbox
        .run("kms provision gate sip:a&b@x --out clear")
        .success();

    // The schema imports three others without saying where they are; stand-ins take their place.
    let mut schema = fs::read_to_string(shared("schemas/kms-interface-33180.xsd")).unwrap();
    for (file, namespace, declaration) in [
        (
            "ds.xsd",
            "http://www.w3.org/2000/09/xmldsig#",
            "element name='Signature'",
        ),
        (
            "enc.xsd",
            "http://www.w3.org/2001/04/xmlenc#",
            "element name='EncryptedKey'",
        ),
        (
            "krr.xsd",
            "urn:3gpp:ns:mcsecKMSKRR:1.0",
            "complexType name='KmsRedirectResponseType'",
        ),
    ] {
        let xsd = "http://www.w3.org/2001/XMLSchema";
        sandbox.write(
            file,
            format!(
                "<schema xmlns='{xsd}' targetNamespace='{namespace}'><{declaration}/></schema>"
            ),
        );
        let import = format!("namespace=\"{namespace}\"");
        schema = schema.replace(&import, &format!("{import} schemaLocation=\"{file}\""));
    }
    let mut xmllint = Command::new("xmllint");
    xmllint
        .args(["--nonet", "--noout", "--schema"])
        .arg(sandbox.write("kms.xsd", schema));
    for folder in ["keys", "clear"] {
        xmllint.args(
            sandbox
                .list(folder)
                .iter()
                .map(|name| sandbox.path(folder).join(name)),
        );
    }
    let run = Run::of(&mut xmllint, b"");
    assert_eq!(run.success().stderr.matches("validates").count(), 4);
}
