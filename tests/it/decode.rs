//! `gktp decode` and `gktp encode` as commands.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::edge::{ALICE, GMK, edge, edited};
use crate::support::{Run, Sandbox, read_json, shared, vectors};

/// A sandbox with the edge cases' keys in `keys` and one message in `plain.hex`.
pub(crate) fn lab() -> Sandbox {
    let sandbox = Sandbox::new();
    for entry in fs::read_dir(vectors("edge/keys"))
        .unwrap()
        .map(Result::unwrap)
    {
        sandbox.write(
            &format!("keys/{}", entry.file_name().display()),
            fs::read(entry.path()).unwrap(),
        );
    }
    sandbox.write("plain.hex", hex::encode(edge("plain.hex")));
    sandbox
}

fn assert_folder_gives_its_expected_results(folder: &Path) {
    let keys = folder.join("keys");
    for (name, expected) in read_json(folder.join("expected.json")).as_object().unwrap() {
        let run = Sandbox::new().run_args(&[
            &"decode",
            &folder.join(name),
            &"--keys",
            &keys,
            &"--json",
            &"--show-keys",
        ]);
        let opens = expected["opens"] != false;
        let [report] = &run.failure(i32::from(!opens)).json_lines()[..] else {
            panic!("{name} holds one message");
        };
        assert!(!opens || report["signature"] == "valid", "{name}");
        let (key, parameters) = (&report["key"], &report["key"]["parameters"]);
        let unix = |time: &Value| {
            time.as_str().map_or(0, |time| {
                time.parse::<jiff::Timestamp>().unwrap().as_second()
            })
        };
        for (field, value) in expected.as_object().unwrap() {
            let found = match field.as_str() {
                "opens" | "note" => continue,
                "csb_id" => report["csb_id"].clone(),
                "responder" => report["responder"]["uri"].clone(),
                "key" => key["value"].clone(),
                "key_id" => key["id"].clone(),
                // Such a key has no parameters to say so.
                "revoked" if parameters.is_null() => json!(false),
                "activation_unix" if parameters["activation"] == report["timestamp"] => json!(0),
                "activation_unix" => json!(unix(&parameters["activation"])),
                "expiry_unix" => json!(unix(&parameters["expiry"])),
                _ => parameters[field].clone(),
            };
            assert_eq!(&found, value, "{name}: {field}");
        }
    }
}

#[test]
fn the_edge_cases_give_their_expected_results() {
    assert_folder_gives_its_expected_results(&vectors("edge"));
}

#[test]
#[ignore = "needs ../shared"]
fn every_vendors_messages_give_their_expected_results() {
    for vendor in [
        "streamwide",
        "openmcx",
        "eazon",
        "made-by/streamwide",
        "made-by/eazon",
        "made-by/vectorcore",
    ] {
        assert_folder_gives_its_expected_results(&shared("vectors").join(vendor));
    }
}

#[test]
fn one_message_gets_its_tree_and_many_a_verdict_each() {
    let lab = lab();
    let one = lab.run("decode plain.hex --keys keys");
    one.success()
        .prints("#1 OK plain.hex")
        .prints("GMK 0bc53530")
        .prints("     141  257      R: 043a460a");

    lab.write("bad.hex", hex::encode(edge("bad-truncated.hex")));
    let many = lab.run("decode bad.hex plain.hex --keys keys");
    many.failure(1)
        .prints("#1 FAILED bad.hex")
        .prints("#2 OK")
        .says("malformed");
    many.prints("2 messages: 1 validly signed, 1 opened, 0 deviating, 1 failed");
    assert!(!many.stdout.contains("Offset"));
    lab.run("decode bad.hex plain.hex --tree")
        .failure(1)
        .prints("not read: 043a460a");
}

#[test]
fn plain_mikey_shows_its_key_data_without_the_key() {
    let key_data = format!("00 31 0010 {GMK} 0002 abcd 01 07");
    let message =
        format!("01000500 06a12aea 0001 0b00 ec898da800000000 0101aa 0000 001a {key_data} 00");
    let run = Sandbox::new().pipe("decode", message);
    run.success()
        .prints("type, KV: 3 (TEK+SALT), 1")
        .prints("salt: not shown")
        .prints("SPI: 07");
    assert!(!run.stdout.contains(GMK));
}

#[test]
fn the_exit_status_tells_failures_from_deviations_and_usage() {
    let lab = lab();
    lab.write("dialect.hex", hex::encode(edge("dialect-short-h.hex")));
    lab.write("notes/readme.txt", "nothing here");
    lab.run("decode plain.hex --strict")
        .success()
        .prints("UNCHECKED");
    lab.run("decode dialect.hex --keys keys")
        .success()
        .prints("DEVIATES");
    lab.run("decode dialect.hex --keys keys --strict")
        .failure(1)
        .says("short-h");
    lab.run("decode notes")
        .failure(1)
        .says("notes holds no MIKEY message");
    lab.run("decode notes plain.hex").success();
    lab.run("decode notes/readme.txt plain.hex")
        .failure(1)
        .says("readme.txt holds no MIKEY message");
    lab.pipe("decode", "")
        .failure(1)
        .says("standard input holds no MIKEY message");
    lab.run("decode missing.hex").failure(2).says("missing.hex");
    lab.run("decode notes --html plain.hex")
        .failure(2)
        .says("would overwrite plain.hex");
    lab.run("decode plain.hex --talker sip:a@x")
        .failure(2)
        .says("--show-keys");
}

#[test]
fn keys_appear_only_when_asked_for() {
    let lab = lab();
    lab.write("gmk.txt", format!("# fire\r\n{GMK}\r\n"));
    for flags in [
        "--keys keys",
        "--keys keys --json",
        "--gmk gmk.txt",
        &format!("--gmk {GMK} --json"),
    ] {
        let hidden = lab.run(&format!("decode plain.hex --html hidden.html {flags}"));
        hidden.success().prints("0bc53530");
        assert!(
            ![hidden.stdout, hidden.stderr, lab.read("hidden.html")]
                .concat()
                .contains(GMK)
        );
        lab.run(&format!(
            "decode plain.hex --show-keys --html shown.html {flags}"
        ))
        .success()
        .prints(GMK);
        assert!(lab.read("shown.html").contains(GMK));
    }
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&fs::metadata(lab.path("shown.html")).unwrap())
            & 0o777,
        0o600
    );
    let slip = lab.run(&format!("decode plain.hex --gmk {}", &GMK[1..]));
    assert!(!slip.failure(2).stderr.contains(&GMK[1..]));
}

/// The expected values were computed with Python's `hmac`, from RFC 3830 4.1.
#[test]
fn a_talkers_srtp_keys_follow_the_messages_prf() {
    let lab = lab();
    lab.write(
        "sha1.hex",
        edited("plain.hex", |report| {
            report["message"]["header"]["prf"] = json!(0)
        }),
    );
    let run = lab.run(&format!(
        "decode plain.hex sha1.hex --keys keys --json --show-keys --talker {ALICE}"
    ));
    let srtp: Vec<_> = run
        .success()
        .json_lines()
        .iter()
        .map(|report| report["key"]["srtp"][0].clone())
        .collect();
    let expected = |key, salt| json!({"talker": ALICE, "cs_id": 4, "master_key": key, "master_salt": salt, "mki": "0bc5353009eaa751"});
    assert_eq!(
        srtp,
        [
            expected(
                "d629fa676cf591f99c68514eae3e3c8c",
                "0195af1c2c292d453b461198"
            ),
            expected(
                "4dd163e7b9b3b527f95783e14db92190",
                "3e6e44ae5ad86a97e4b7aae9"
            )
        ]
    );
}

#[test]
fn captured_text_stays_text() {
    let (lab, text) = (lab(), "</script><img src=x>\u{1b}[2J\u{9b}\u{202e}");
    lab.write(
        "hostile.bin",
        edited("plain.hex", |report| {
            report["key"]["parameters"]["text"] = json!(text);
            report["key"]["parameters"]["group_ids"] = json!([text]);
        }),
    );
    let json = lab.run("decode hostile.bin --keys keys --json");
    assert_eq!(
        json.success().json_lines()[0]["key"]["parameters"]["text"],
        text
    );
    let terminal = lab.run("decode hostile.bin --keys keys --html page.html");
    terminal.success().prints(r"\u{1b}[2J");
    let page = lab.read("page.html");
    assert!(
        ![json.stdout, terminal.stdout, page.clone()]
            .concat()
            .contains(['\u{1b}', '\u{9b}', '\u{202e}'])
    );
    assert_eq!(
        (page.matches("</script>").count(), page.contains("<img")),
        (2, false)
    );
}

#[test]
fn encode_writes_each_format_and_reads_json_as_it_is_saved() {
    let lab = lab();
    let json = lab.run("decode plain.hex plain.hex --keys keys --json");
    let line = format!("{}\n", lab.read("plain.hex"));
    assert_eq!(
        lab.pipe("encode", &json.success().stdout).success().stdout,
        line.repeat(2)
    );

    let pretty = format!("\u{feff}{:#}", json.json_lines()[0]).replace('\n', "\r\n");
    lab.write(
        "one.json",
        pretty
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    assert_eq!(
        lab.run("encode one.json --format binary").success().octets,
        edge("plain.hex")
    );
    lab.run("encode one.json --format base64")
        .success()
        .prints("ARoFAQnqp1EAAQsA");

    let cut = lab.pipe("encode", &json.stdout[..json.stdout.len() - 9]);
    assert_eq!(cut.failure(1).says("record 2").says("line 2").stdout, "");
    lab.pipe("encode", " ").failure(1).says("holds no message");
}

#[test]
#[ignore = "needs tshark"]
fn tshark_dissects_the_default_message() {
    let lab = lab();
    lab.write("fire.xml", format!(
        r#"<group xmlns="urn:oma:xml:poc:list-service"><list-service uri="sip:fire@mcx.example.org">
        <list><entry uri="{ALICE}"/></list></list-service></group>"#
    ));
    let issued =
        lab.run("issue fire.xml --keys keys --gms sip:gms@mcx.example.org --at 2026-09-21 --json");
    let report = lab
        .pipe("decode --json", &issued.success().stdout)
        .success()
        .json_lines()
        .remove(0);
    let octets = hex::decode(report["octets"].as_str().unwrap()).unwrap();
    let dump: String = octets.iter().map(|octet| format!(" {octet:02x}")).collect();

    let capture = Run::of(
        Command::new("text2pcap").args(["-q", "-u", "2269,2269", "-", "-"]),
        format!("000000{dump}\n").as_bytes(),
    );
    let run = Run::of(
        Command::new("tshark")
            .args(["-V", "-r"])
            .arg(lab.write("one.pcapng", &capture.success().octets)),
        b"",
    );
    run.success()
        .prints("Multimedia Internet KEYing")
        .prints(ALICE)
        .prints("Signature (SIGN)");
    assert!(
        !run.stdout.to_lowercase().contains("malformed"),
        "{}",
        run.stdout
    );
}

#[test]
fn a_profile_names_the_signer() {
    let sandbox = lab();
    let profile = include_str!("../../examples/lab/user-profile.xml");
    let decode = |profile: &str, flags: &str| {
        sandbox.write("profile.xml", profile);
        sandbox.run(&format!(
            "decode plain.hex --keys keys --profile profile.xml {flags}"
        ))
    };
    decode(profile, "").success().prints("#1 OK");
    let unlisted = decode(&profile.replace("sip:fire", "sip:police"), "--strict");
    unlisted
        .success()
        .prints("#1 UNCHECKED")
        .prints("signer-not-checked");
    for (right, wrong) in [
        ("sip:gms@", "sip:other@"),
        ("kms.example.org", "kms.other.org"),
    ] {
        for flags in ["", "--json"] {
            let run = decode(&profile.replace(right, wrong), flags);
            run.failure(1).prints(right).prints(wrong);
        }
    }
    let wrong_file = decode("\n<group/>", "");
    wrong_file
        .failure(1)
        .says("profile.xml: line 2")
        .says("not a user profile");
}
