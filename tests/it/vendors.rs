//! Other vendors' forms of identity, period and key: read by the command, and written as they do.

use std::fs;

use gktp::crypto::eccsi::{Ksak, Signer};
use gktp::crypto::sakke::{Masking, Ssv};
use gktp::document::GktpDocument;
use gktp::inspect::{Inspector, rebuild};
use gktp::kms::{Certificate, KeyRing, LabKms, Schedule, Uid, UidForm};
use gktp::mikey::Message;
use gktp::payload::{
    Dialect, Job, Key, KeyParameters, Opener, Options, Purpose, Sealer, SessionMap,
};
use jiff::Timestamp;
use serde_json::json;

use crate::edge::{ALICE, GMS, RING, codes, edge, report, reports, ring, ring_of, tampered, uri};
use crate::support::{Run, Sandbox, read_json, rng, shared};

/// The time of the messages in `test-vectors/edge`.
const NOW: Timestamp = Timestamp::constant(1_790_000_000, 0);

fn lab(form: UidForm) -> LabKms {
    LabKms::generate(uri("kms.example.org"), Schedule::default(), &mut rng(1)).with_uid_form(form)
}

/// A sandbox whose folder `keys` has the certificate, and the keys of the GMS and Alice.
fn sandbox_with(kms: &LabKms, period: u64, edit: impl Fn(&str) -> String) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("keys/kms.xml", kms.init_response(NOW));
    let key_sets = kms.provision(&[uri(GMS), uri(ALICE)], period.into(), &mut rng(2));
    for (name, keys) in ["gms", "alice"].into_iter().zip(key_sets.unwrap()) {
        sandbox.write(
            &format!("keys/{name}.xml"),
            edit(&kms.key_response(&keys, NOW, None)),
        );
    }
    write_group(&sandbox, "sip:fire@mcx.example.org");
    sandbox
}

fn write_group(sandbox: &Sandbox, id: &str) {
    sandbox.write(
        "group.xml",
        format!(
            "<group xmlns='urn:oma:xml:poc:list-service'><list-service uri='{id}'>\
             <list><entry uri='{ALICE}'/></list></list-service></group>"
        ),
    );
}

fn issue(flags: &str) -> String {
    format!("issue group.xml --keys keys --gms {GMS} --at {NOW} {flags}")
}

fn sign(mut gktp: Vec<u8>, signer: &Signer) -> Vec<u8> {
    let at = gktp.len() - 129;
    let signature = signer.sign(&gktp[..at], &mut rng(3));
    gktp[at..].copy_from_slice(&signature.to_bytes());
    gktp
}

#[test]
fn keys_for_the_uids_hex_text_are_valid_and_work() {
    for (form, name) in [
        (UidForm::LowerHex, "lower-hex"),
        (UidForm::UpperHex, "upper-hex"),
    ] {
        let stored = lab(form).to_json();
        let kms = LabKms::from_json(str::from_utf8(&stored).unwrap()).unwrap();
        let sandbox = sandbox_with(&kms, 1542, str::to_owned);
        assert_eq!(
            sandbox.run("keys keys --json").success().json_lines()[1]["uid_form"],
            name
        );
        sandbox
            .run(&issue("--out out"))
            .success()
            .says("64 hex characters");
        let decoded = sandbox.run("decode out --keys keys");
        decoded
            .success()
            .prints("hex-identity")
            .prints("1 validly signed, 1 opened");
    }
}

#[test]
fn periods_from_1970_are_named_by_each_command() {
    let kms = lab(UidForm::Octets);
    let undated = |xml: &str| {
        xml.lines()
            .filter(|line| !line.contains("<Valid"))
            .collect()
    };
    let sandbox = sandbox_with(&kms, 690, undated);
    let listed = sandbox.run(&format!("keys keys --at {NOW}"));
    listed
        .success()
        .prints("from 1970")
        .prints("current: 2026-09-04T00:00:00Z");
    sandbox
        .run("keys keys/gms.xml")
        .success()
        .prints("for one key period");
    sandbox.run(&issue("--json")).failure(1).says("from 1970");
    // Keys that are dated 1956 are meant for 1956.
    let dated = sandbox_with(&kms, 690, str::to_owned).run("keys keys --json");
    assert_eq!(dated.success().json_lines()[1]["counts_from_1970"], false);

    let ring = ring(&sandbox.path(""));
    let signed_by = |user| {
        let keys = ring.key_sets_of(&uri(user)).next().unwrap();
        sign(
            edge("plain.hex"),
            &keys.signer(kms.certificate(), UidForm::Octets).unwrap(),
        )
    };
    let mut public = KeyRing::default();
    public.add_certificate(kms.certificate().clone()).unwrap();
    let true_one = report(&public, &signed_by(GMS));
    assert_eq!(
        (codes(&true_one), &true_one["signature"]),
        ("key-period no-key".into(), &json!("valid"))
    );
    assert_eq!(report(&public, &signed_by(ALICE))["signature"], "invalid");
    assert!(
        Opener::new(&ring, &uri(ALICE), &uri(GMS))
            .open(&signed_by(GMS))
            .is_err()
    );
}

#[test]
fn a_uid_of_digits_is_named_and_is_not_valid() {
    // From Python, over "0", and each text or number in bits with its length in 16 bits.
    let uid: Uid = "44bbd6a83a35ae303902d73afbb922092bc5671e8a98344079b4cf4789a6acb2"
        .parse()
        .unwrap();
    let (ksak, identifier) = (Ksak::generate(&mut rng(4)), uid.identifier(UidForm::Octets));
    let (ssk, pvt) = ksak.issue(&identifier, &mut rng(5));
    let signer = Signer::new(&ksak.kpak(), &identifier, &ssk, &pvt).unwrap();
    let z = lab(UidForm::Octets)
        .certificate()
        .public_key()
        .unwrap()
        .to_bytes();
    let kms = Certificate::from_keys(
        uri("kms.example.org"),
        Schedule::default(),
        &z,
        &ksak.kpak().to_bytes(),
    );
    let mut ring = KeyRing::default();
    ring.add_certificate(kms.unwrap()).unwrap();
    let report = report(&ring, &sign(edge("plain.hex"), &signer));
    assert_eq!(report["signature"], "invalid");
    assert!(
        report["findings"]
            .to_string()
            .contains("makes UIDs otherwise")
    );
}

#[test]
fn a_key_that_was_hashed_without_its_zeros_opens() {
    let keys = |user| RING.key_set_at(&uri(user), NOW).unwrap();
    let ((gms, kms), (alice, _)) = (keys(GMS), keys(ALICE));
    let identifier = alice.uid().identifier(UidForm::Octets);
    let certificates = ring_of(&[]);
    for (key, masking) in [
        (&[0, 7].repeat(8), Masking::StrippedKey),
        (&[0, 0, 7, 7].repeat(8), Masking::StrippedKeySecondBlock),
    ] {
        let ssv = Ssv::from_bytes(key).unwrap();
        let sent = kms
            .public_key()
            .unwrap()
            .encapsulate_batch(&[(&identifier, &ssv)], masking);
        let gktp = tampered(&edge("plain.hex"), |payloads| {
            payloads[6]["data"] = json!(hex::encode(sent[0].as_ref().unwrap().data().as_bytes()));
            payloads.remove(7);
        });
        let gktp = sign(gktp, &gms.signer(kms, UidForm::Octets).unwrap());
        let given = Inspector::new(&certificates).with_known_keys([ssv.into()]);
        for inspector in [Inspector::new(&RING), given] {
            let report = &reports(&inspector.with_keys_shown(Vec::new()), &[&gktp])[0];
            assert!(codes(report).contains("stripped-key"), "{report}");
            assert_eq!(report["key"]["value"], hex::encode(key));
        }
        let mut edited = report(&RING, &gktp);
        edited["key"]["id"] = json!("01234567");
        let again = rebuild(&edited.to_string(), &RING, &mut rng(9)).unwrap();
        assert_eq!(report(&RING, &again[0].octets)["key"]["id"], "01234567");
    }
}

#[test]
fn a_policy_is_noted_only_if_it_differs_from_the_default() {
    let (keys, kms) = RING.key_set_at(&uri(GMS), NOW).unwrap();
    let options = Options::default().with_session_map(SessionMap::Generic);
    let (key, alice) = (Key::generate(Purpose::Gmk, &mut rng(6)), uri(ALICE));
    let sealer = Sealer::new(keys, kms, NOW, options).unwrap();
    let gktp = sealer.seal(
        Job::new(&key, &KeyParameters::default(), &alice, kms),
        &mut rng(7),
    );
    let gktp = gktp.unwrap().into_bytes();
    assert_eq!(codes(&report(&RING, &gktp)), "");
    let edited = hex::decode(hex::encode(gktp).replacen("04010c", "04010e", 1)).unwrap();
    let report = report(
        &RING,
        &sign(edited, &keys.signer(kms, UidForm::Octets).unwrap()),
    );
    assert_eq!(codes(&report), "other-policy");
    assert!(
        report["findings"]
            .to_string()
            .contains("the salt length is 14, not 12")
    );
}

#[test]
fn openmcxs_selector_is_escaped() {
    let sandbox = sandbox_with(&lab(UidForm::Octets), 1542, str::to_owned);
    write_group(&sandbox, "sip:+1;a=b@mcx.example.org");
    let flags = "--xcap-root https://gms/ --dialect-for mcx.example.org=openmcx";
    let selector = |flags: &str| {
        let run = sandbox.run(&issue(&format!("--json {flags}")));
        let body = run.success().json_lines()[0]["document"]
            .as_str()
            .unwrap()
            .to_owned();
        // Pruning knows gktp's own files by this.
        let document = GktpDocument::parse(body.as_bytes()).unwrap();
        assert_eq!(document.to_xcap_diff(&uri("https://gms/")), body);
        body.split('/')
            .find(|it| it.starts_with("sip:"))
            .unwrap()
            .to_owned()
    };
    assert_eq!(selector(flags), "sip:%2B1%3Ba%3Db@mcx.example.org");
    assert_eq!(
        selector(&format!("{flags} --dialect-for {ALICE}=standard")),
        "sip:+1;a=b@mcx.example.org"
    );
    sandbox
        .run(&issue("--json --dialect-for x=eazon"))
        .failure(2)
        .says("standard, streamwide");
}

#[test]
#[ignore = "needs ../shared"]
fn the_vendors_field_cases_are_read_or_explained() {
    for (line, code, expected) in [
        (
            "decode hex-identity.hex --keys KMS --keys hex-identity-keys.xml",
            0,
            "GMK 0123abcd",
        ),
        ("keys KMS hex-identity-keys.xml", 0, "2 valid"),
        (
            "decode base64-gktp.xml --keys keys",
            0,
            "group sip:rescue@mcx.example.org",
        ),
        (
            "decode period-from-1970.hex --keys KMS --keys period-from-1970.xml",
            0,
            "1 opened",
        ),
        (
            "decode digit-uid.hex --keys KMS --keys digit-uid-keys.xml",
            1,
            "UIDs otherwise",
        ),
        ("keys KMS digit-uid-keys.xml", 1, "digits \"0\" and \"1\""),
        ("decode dpck-length.hex --keys keys", 1, "0x0017"),
        ("decode srtp-policy.hex --keys keys", 0, "other-policy"),
        (
            "decode long-identifier.hex --keys long-identifier-keys",
            0,
            "1 validly signed",
        ),
    ] {
        let (sandbox, line) = (
            Sandbox::new(),
            line.replace("KMS", "keys/kms.example.org.xml"),
        );
        let mut command = sandbox.command();
        command
            .current_dir(shared("cases/field"))
            .args(line.split(' '));
        let run = Run::of(&mut command, b"");
        let output = format!("{}{}", run.failure(code).stdout, run.stderr);
        assert!(output.contains(expected), "{line}: {output}");
    }
}

/// SAKKE is deterministic, so the same key for the same recipient must give the vendor's octets.
#[test]
#[ignore = "needs ../shared"]
fn a_dialect_gives_the_map_payloads_and_sakke_data_of_its_vendor() {
    let streamwide = Options::default()
        .with_hidden_identities(true)
        .with_session_map(SessionMap::Generic);
    for (dialect, options, names) in [
        (
            Dialect::Streamwide,
            streamwide,
            &["gmk.hex", "gmk-stripped-w.hex", "gmk-256.hex", "csk.hex"][..],
        ),
        (
            Dialect::VectorCore,
            Options::default(),
            &["gmk.hex", "csk.hex", "pck-leading-zero.hex"],
        ),
    ] {
        let folder = shared(&format!("vectors/made-by/{dialect}"));
        let (ring, expected) = (ring(&folder), read_json(folder.join("expected.json")));
        for name in names {
            let theirs =
                hex::decode(fs::read_to_string(folder.join(name)).unwrap().trim()).unwrap();
            let report = report(&ring, &theirs);
            let [from, to] =
                ["initiator", "responder"].map(|it| uri(report[it]["uri"].as_str().unwrap()));
            let opener = Opener::new(&ring, &to, &from).with_dialect(Some(dialect));
            let opened = opener.open(&theirs).unwrap();
            assert_eq!(
                hex::encode(opened.key().value().expose()),
                expected[name]["key"]
            );

            let (keys, kms) = ring.key_set_at(&from, opened.timestamp()).unwrap();
            let sealer = Sealer::new(
                keys,
                kms,
                opened.timestamp(),
                options.with_dialect(Some(dialect)),
            );
            let job = Job::new(opened.key(), opened.parameters(), &to, kms);
            let ours = sealer.unwrap().seal(job, &mut rng(8)).unwrap();
            let fixed_parts = |octets: &[u8]| {
                let mut message = json!(Message::decode(octets).unwrap());
                for payload in message["payloads"].as_array_mut().unwrap() {
                    if !["RAND", "IDR", "SAKKE"].contains(&payload["payload"].as_str().unwrap()) {
                        *payload = payload["payload"].take();
                    }
                }
                message
            };
            assert_eq!(fixed_parts(ours.as_bytes()), fixed_parts(&theirs), "{name}");
        }
    }
}
