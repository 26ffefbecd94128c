//! `gktp kms serve`, with `kms fetch`, `serve` and a handset as its clients.

use std::process::Command;

use gktp::kms::{LinkKeys, Response, XmlSignature};
use jiff::Timestamp;

use super::client::{Answer, Client};
use super::{Node, Site, TOKEN, eventually};
use crate::kms_signatures::{INTEGRITY_KEY, TRANSPORT_KEY, xmlsec};
use crate::support::Run;

const ALICES: &str = "the-token-of-alice";
const LINK: &str = "--transport-key trk --integrity-key ink";
const ROOT: &str = "/keymanagement/identity/v1";

/// A site whose token is bound to nobody, beside one that is bound to Alice.
fn site(kms_flags: &str) -> Site {
    let site = Site::with_kms(kms_flags);
    (site.sandbox).write("tokens", format!("{TOKEN}\n{ALICES}\tsip:alice@x\n"));
    site.sandbox.write("trk", TRANSPORT_KEY);
    site.sandbox.write("ink", INTEGRITY_KEY);
    site
}

fn lab(site: &Site, flags: &str) -> Node {
    site.start(&format!("kms serve kms --token-file tokens {flags}"))
}

fn post(kms: &Node, token: &str, request: &str, header: &str, body: &str) -> Answer {
    let bearer = format!("Authorization: Bearer {token}");
    let headers = Vec::from_iter([&*bearer, header].into_iter().filter(|it| !it.is_empty()));
    let mut client = Client::connect(kms.address).unwrap();
    let line = format!("POST {ROOT}/{request}");
    client.ask(&line, &headers, body.as_bytes()).unwrap()
}

#[test]
fn a_fetched_folder_serves_as_keys() {
    let site = site("--domain x");
    site.add_gateway();
    let kms = lab(&site, &format!("{LINK} --external keys"));
    let fetch = |flags: &str| {
        let url = format!("http://{}", kms.address);
        (site.sandbox).run(&format!(
            "kms fetch {url} --user sip:gms@x --out got {flags}"
        ))
    };
    site.sandbox.write("alices", format!("Bearer {ALICES}\n"));
    let refused = fetch("--token-file alices");
    refused.failure(1).says("for another user, sip:alice@x");
    assert!(!refused.stderr.contains(ALICES) && !site.sandbox.path("got").exists());
    fetch("--token-file token")
        .failure(1)
        .says("--transport-key");
    fetch("--token-file lost").failure(2).says("lost");
    fetch("").failure(2).says("--token-file");

    (fetch(&format!("--token-file token --periods 3 {LINK}")).success())
        .prints("Fetched 3 key sets of sip:gms@x")
        .prints("external kms.lmr");
    for name in site.sandbox.list("got") {
        site.sandbox.assert_private(&format!("got/{name}"));
    }
    (site.sandbox.run(&format!("keys got {LINK}")).success())
        .prints("2 certificates and 3 key sets: 5 valid")
        .prints("Every XML signature was verified");
    let node = site.start(&format!(
        "serve --store db --keys got --gms sip:gms@x --token-file token {LINK}"
    ));
    node.put("fire", "alice").ok();
    site.open(node.document("fire", "alice").ok(), "alice", "fire");

    let unsigned = site.sandbox.run(&format!("keys got keys {LINK}"));
    unsigned.failure(1).says("XML signature is missing");
    site.sandbox
        .write("got/hidden.xml", "<Wrap><SignedKmsResponse/></Wrap>");
    (site.sandbox.run(&format!("keys got {LINK}")).failure(1)).says("hidden.xml");
    assert!(!kms.log().contains(TOKEN) && !kms.log().contains(ALICES));
}

#[test]
fn the_lab_kms_answers_as_handsets_ask() {
    let site = site("");
    let kms = lab(&site, "");
    let ask = |token, request| post(&kms, token, request, "", "");
    let key_set = |token, request| {
        let response = Response::parse(ask(token, request).ok().as_bytes(), &[]).unwrap();
        let (key_set, kms) = (&response.key_sets()[0], site.ring.certificates().next());
        key_set.validate(kms.unwrap()).unwrap();
        (key_set.user().to_string(), key_set.period().number())
    };
    let now = site.ring.key_sets().next().unwrap().period().number();
    for (token, request, user, period) in [
        (ALICES, "keyprov", "sip:alice@x", now),
        (
            ALICES,
            "keyprov/sip%3Aalice%40x/D6B4323200000000",
            "sip:alice@x",
            1389,
        ),
        (
            TOKEN,
            "keyprov/sip:bob@x/d6b4323200000000",
            "sip:bob@x",
            1389,
        ),
        (
            TOKEN,
            "keyprov/https%3A%2F%2Fx%2Fa%2520%26",
            "https://x/a%20&",
            now,
        ),
    ] {
        assert_eq!(key_set(token, request), (user.into(), period));
    }
    assert!(ask(ALICES, "init").ok().contains("<UserUri>sip:alice@x<"));
    assert!(ask(TOKEN, "cert/kms.x").ok().contains("Role=\"Root\""));
    for (token, request, status, cause) in [
        (
            ALICES,
            "keyprov/sip:bob@x",
            403,
            "<ErrorMsg>the token is not for sip:bob@x",
        ),
        (TOKEN, "keyprov", 400, "must name one"),
        (TOKEN, "keyprov/sip:bob@x/now", 400, "16 hex digits"),
        (TOKEN, "cert/kms.y", 404, "no certificate of kms.y"),
        (TOKEN, "lookup/sip:bob@x", 404, "the requests are"),
        ("wrong", "init", 401, "not valid"),
        ("", "init", 403, "needs a bearer token"),
    ] {
        let answer = ask(token, request);
        assert!(
            answer.status == status && answer.body.contains(cause),
            "{answer:?}"
        );
    }
    for (header, media_type) in [
        ("Accept: */*", "application/xml"),
        ("Accept: text/xml", "text/xml"),
        ("Content-Type: text/xml", "text/xml"),
    ] {
        let answer = post(&kms, TOKEN, "init", header, "");
        assert_eq!(answer.header("content-type"), Some(media_type));
        assert_eq!(answer.header("cache-control"), Some("no-store"));
    }
    assert_eq!(kms.get(&format!("{ROOT}/init")).status, 405);
    assert_eq!(post(&kms, TOKEN, "init", "", "<KmsRequest>").status, 400);
    let exposed = site
        .sandbox
        .run("kms serve kms --token-file tokens --listen 0.0.0.0:0");
    exposed.failure(2).says("--tls-cert");
}

/// A request of Alice's for her keys, with room for a signature.
fn request(kms: &str, time: Timestamp, path: &str) -> String {
    format!(
        "<SignedKmsRequest xmlns='urn:3gpp:ns:mcsecKMSInterface:1.0' Id='root'><KmsRequest Id='m'>\
         <UserUri>sip:alice@x</UserUri><KmsUri>{kms}</KmsUri><Time>{time}</Time>\
         <ClientReqUrl>https://kms.x{ROOT}/{path}</ClientReqUrl></KmsRequest></SignedKmsRequest>"
    )
}

#[test]
fn the_lab_kms_checks_what_a_request_says_of_itself() {
    let kms = lab(&site(""), LINK);
    let (now, then) = (Timestamp::now(), Timestamp::UNIX_EPOCH);
    for (body, cause) in [
        (request("kms.y", now, "keyprov"), "KmsUri must be kms.x"),
        (request("kms.x", then, "keyprov"), "Time must be within 30s"),
        (request("kms.x", now, "init"), "ClientReqUrl must be"),
    ] {
        let answer = post(&kms, TOKEN, "keyprov", "", &body);
        assert!(
            answer.status == 400 && answer.body.contains(cause),
            "{answer:?}"
        );
    }
    // The signature of this one was made elsewhere, and holds, so its names are what is refused.
    let example = std::fs::read_to_string(crate::support::vectors("signed/request.xml")).unwrap();
    assert!(
        post(&kms, TOKEN, "init", "", &example)
            .body
            .contains("KmsUri must be")
    );
    let changed = post(
        &kms,
        TOKEN,
        "init",
        "",
        &example.replace("kms.example.org<", "kms.x<"),
    );
    assert!(
        changed.status == 403 && changed.body.contains("was changed"),
        "{changed:?}"
    );
}

#[test]
#[ignore = "needs xmlsec1"]
fn xmlsec_signs_for_the_lab_kms_and_verifies_its_answers() {
    let site = site("");
    let kms = lab(&site, LINK);
    let path = "keyprov/sip:bob@x";
    let body = xmlsec::sign(
        &request("kms.x", Timestamp::now(), path),
        &xmlsec::FORMS[1],
        "sip:alice@x",
    );
    let answer = post(&kms, TOKEN, path, "Content-Type: text/xml", &body);
    assert!(xmlsec::verifies(answer.ok(), "sip:bob@x"));
    assert!(!xmlsec::verifies(answer.ok(), "sip:alice@x"));
    let keys = LinkKeys::default().with_transport_keys(TRANSPORT_KEY.parse());
    let keys = keys.with_integrity_keys(INTEGRITY_KEY.parse());
    let response = Response::parse_with(answer.body.as_bytes(), &keys).unwrap();
    assert_eq!(response.signature(), XmlSignature::Verified);
}

#[test]
#[ignore = "needs xmlsec1"]
fn xmlsec_verifies_our_requests() {
    use std::io::Read;

    let (site, listener) = (
        site(""),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    let url = format!("http://{}", listener.local_addr().unwrap());
    let line = format!("kms fetch {url} --user sip:gms@x --token-file token --out got --timeout 1");
    site.sandbox
        .run(&format!("{line} {LINK}"))
        .failure(1)
        .says("timed out");
    let mut sent = String::new();
    listener
        .accept()
        .unwrap()
        .0
        .read_to_string(&mut sent)
        .unwrap();
    assert!(xmlsec::verifies(
        sent.split_once("\r\n\r\n").unwrap().1,
        "sip:gms@x"
    ));
}

#[test]
#[ignore = "needs openssl"]
fn https_is_verified_against_the_named_certificates() {
    let site = site("");
    for name in ["own", "other"] {
        let line = format!(
            "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -addext \
             subjectAltName=DNS:localhost -keyout {name}.key -out {name}.pem"
        );
        let mut openssl: Command = site.sandbox.program("openssl");
        Run::of(openssl.args(line.split(' ')), b"").success();
    }
    let kms = lab(&site, "--tls-cert own.pem --tls-key own.key");
    let fetch = |host: &str, flags: &str| {
        let url = format!("https://{host}:{}", kms.address.port());
        (site.sandbox).run(&format!(
            "kms fetch {url} --user sip:gms@x --token-file token --out got {flags}"
        ))
    };
    fetch("localhost", "").failure(1).says("UnknownIssuer");
    fetch("localhost", "--ca other.pem")
        .failure(1)
        .says("UnknownIssuer");
    fetch("127.0.0.1", "--ca own.pem")
        .failure(1)
        .says("not valid for name");
    fetch("localhost", "--ca token")
        .failure(2)
        .says("holds no certificate");
    assert!(!kms.log().contains("POST"));
    fetch("localhost", "--ca own.pem").success();
}

#[test]
fn the_service_renews_across_periods_and_an_outage() {
    let site = site("--period 2");
    let kms = lab(&site, LINK);
    let address = kms.address;
    let flags = format!("--kms-url http://{address} --kms-token-file token --kms-periods 3 {LINK}");
    let node = site.start(&format!(
        "serve --store db --keys got --gms sip:gms@x --token-file token {flags}"
    ));
    let health = || node.get("/healthz");
    let last_until = || {
        health().fields()["keys_last_until"]
            .as_str()?
            .parse::<Timestamp>()
            .ok()
    };
    let first_end = Timestamp::now() + jiff::SignedDuration::from_secs(6);
    eventually(|| Timestamp::now() > first_end && last_until() > Some(first_end));

    drop(kms);
    eventually(|| health().fields()["kms"]["failures_in_a_row"].as_u64() > Some(0));
    eventually(|| health().status == 503);
    assert!(health().fields()["kms"]["last_success"].is_string());
    let metrics = || node.get("/metrics").body;
    assert!(!metrics().contains("gktp_kms_failures_in_a_row 0"));
    assert!(node.log().contains("cannot connect") && !node.log().contains(TOKEN));

    let line = format!("kms serve kms --token-file tokens {LINK} --listen {address}");
    let _kms = site.start(&line);
    eventually(|| metrics().contains("gktp_kms_failures_in_a_row 0"));
    eventually(|| {
        node.put("fire", "alice").status == 200 && node.document("fire", "alice").status == 200
    });
}
