//! What `gktp decode` tells of a whole capture: verdicts, strays, filters and time lines, on a
//! terminal, on the page and in Wireshark.

use std::path::Path;
use std::process::Command;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::decode::lab;
use crate::edge::{ALICE, GMS, codes, edge, edited};
use crate::support::{Run, Sandbox, read_json, shared, vectors};

const BOB: &str = "sip:bob@mcx.example.org";
const FIRE: &str = "sip:fire@mcx.example.org";
const POLICE: &str = "sip:police@mcx.example.org";
const IMPU: &str = "sip:001010000000001@ims.example.net";

/// A minute of the hour in which the edge cases were made.
fn at(minute: u32) -> String {
    format!("2026-09-21T14:{minute:02}:00Z")
}

/// A GMK whose ID repeats `digit`, made in the minute `made`.
fn gmk(digit: u8, user: &str, made: u32, parameters: Value) -> Vec<u8> {
    edited("plain.hex", |report| {
        report["timestamp"] = json!(at(made));
        report["responder"]["uri"] = json!(user);
        let key = &mut report["key"];
        key["id"] = json!(format!("0{digit}").repeat(4));
        key["value"] = json!(format!("{digit}").repeat(32));
        key["parameters"] = json!({
            "revoked": false, "security_gateway": false, "activation": at(made), "expiry": null,
            "text": "", "group_ids": [FIRE],
        });
        for (name, value) in parameters.as_object().unwrap() {
            key["parameters"][name] = value.clone();
        }
    })
}

fn with_bad_signature(mut message: Vec<u8>) -> Vec<u8> {
    *message.iter_mut().nth_back(100).unwrap() ^= 1;
    message
}

fn sip(start: &str, to: &str, call_id: &str, message: &[u8]) -> Vec<u8> {
    let header = format!(
        "{start}\r\nFrom: <{GMS}>;tag=1\r\nTo: <{to}>;tag=2\r\nCall-ID: {call_id}\r\nCSeq: 1 NOTIFY\r\n\
         Content-Type: application/mikey\r\nContent-Length: {}\r\n\r\n",
        message.len()
    );
    [header.as_bytes(), message].concat()
}

fn notify(to: &str, call_id: &str, message: &[u8]) -> Vec<u8> {
    sip("NOTIFY sip:192.0.2.2 SIP/2.0", to, call_id, message)
}

/// A datagram for each SIP message, in its minute.
fn capture(messages: &[(u32, Vec<u8>)]) -> Vec<u8> {
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|it| it.to_be_bytes()));
    let mut file = words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, 101]);
    for (minute, sip) in messages {
        let second = at(*minute).parse::<Timestamp>().unwrap().as_second() as u32;
        let len = sip.len() as u32 + 28;
        file.extend(words(&[second, 0, len, len]));
        file.extend(words(&[
            0x4500_0000 + len,
            0,
            0x4011_0000,
            0xc000_0201,
            0xc000_0202,
        ]));
        file.extend(words(&[5060 << 16 | 5060, (len - 20) << 16]));
        file.extend(sip);
    }
    file
}

/// A sandbox with `story.pcap`, in which Alice's keys follow each other and end in each way.
fn story() -> Sandbox {
    let revocation = |digit, made| {
        gmk(
            digit,
            ALICE,
            made,
            json!({"revoked": true, "activation": at(20)}),
        )
    };
    let for_alice = [
        (10, gmk(1, ALICE, 10, json!({}))),
        (12, gmk(2, ALICE, 12, json!({"activation": at(20)}))),
        (22, with_bad_signature(revocation(2, 22))),
        (25, revocation(2, 25)),
        (30, gmk(3, ALICE, 30, json!({"expiry": at(40)}))),
    ];
    let mut messages = Vec::from(for_alice.map(|(minute, it)| (minute, notify(ALICE, "a", &it))));
    let police = gmk(4, BOB, 31, json!({"group_ids": [POLICE]}));
    messages.push((31, notify(BOB, "b", &police)));
    let lab = lab();
    lab.write("story.pcap", capture(&messages));
    // Bob has no key set.
    lab.write("bobs-gmk", "4".repeat(32));
    lab
}

/// The values at `pointers` in each of `items`, a line for each.
fn table<'a>(items: impl IntoIterator<Item = &'a Value>, pointers: &[&str]) -> Vec<String> {
    let row = |item: &Value| {
        let cells = pointers.iter().filter_map(|it| item.pointer(it));
        let cells = cells.filter(|it| !it.is_null()).map(Value::to_string);
        let row = Vec::from_iter(cells).join(" ").replace('"', "");
        row.replace("2026-09-21T14:", "").replace(":00Z", "")
    };
    items.into_iter().map(row).collect()
}

#[test]
fn a_key_is_usable_only_if_its_message_is_sound_and_its_time_has_come() {
    let lab = story();
    let judged = |flags: &str| {
        let run = lab.run(&format!("decode story.pcap --json {flags}"));
        table(&run.json_lines(), &["/verdict", "/key/status"])
    };
    assert_eq!(
        judged("--keys keys")[..5],
        [
            "ok usable",
            "ok not-yet-active",
            "failed refused",
            "ok revoked",
            "ok usable"
        ]
    );
    assert_eq!(judged("--keys keys --at 2026-09-22")[4], "ok expired");
    assert_eq!(
        judged(&format!("--keys keys --gms {BOB}"))[0],
        "failed refused"
    );
    assert_eq!(
        judged(&format!("--gmk {}", "1".repeat(32)))[..2],
        ["unchecked unverified", "unchecked"]
    );

    lab.write("forged.bin", with_bad_signature(edge("plain.hex")));
    for inputs in ["forged.bin", "forged.bin forged.bin"] {
        let run = lab.run(&format!("decode {inputs} --keys keys"));
        run.failure(1).prints("to be refused");
        assert!(!run.stdout.contains("usable"), "{}", run.stdout);
    }
}

#[test]
fn a_key_that_goes_to_another_user_is_noted_and_a_devices_address_is_not() {
    let (lab, plain) = (lab(), edge("plain.hex"));
    let findings = |messages: &[Vec<u8>]| {
        let messages = Vec::from_iter(messages.iter().map(|it| (20, it.clone())));
        let run = lab.pipe("decode --keys keys --json", capture(&messages));
        let last = codes(run.success().json_lines().last().unwrap());
        let ours = ["other-addressee", "mixed-recipients"].into_iter();
        String::from_iter(ours.filter(|it| last.contains(it)))
    };
    for (to, expected) in [
        (ALICE, ""),
        ("sips:%61lice@MCX.example.org:5061", ""),
        (IMPU, ""),
        ("tel:+15550100", ""),
        (BOB, "other-addressee"),
        ("sip:stranger@mcx.example.org", "other-addressee"),
    ] {
        assert_eq!(findings(&[notify(to, "a", &plain)]), expected, "{to}");
    }
    let retargeted = sip(&format!("NOTIFY {ALICE} SIP/2.0"), BOB, "a", &plain);
    assert_eq!(findings(&[retargeted]), "");
    // A response goes to the one in From, which is the GMS here.
    let response = sip("SIP/2.0 200 OK", ALICE, "a", &plain);
    assert_eq!(findings(&[response]), "other-addressee");

    let bobs = gmk(1, BOB, 10, json!({}));
    let after = |first: &[u8], to, call_id| {
        findings(&[notify(to, "a", first), notify(to, call_id, &plain)])
    };
    assert_eq!(after(&bobs, IMPU, "a"), "mixed-recipients");
    assert_eq!(after(&bobs, IMPU, "a later user's"), "");
    assert_eq!(after(&plain, IMPU, "a"), "");
    assert_eq!(after(&bobs, ALICE, "a"), "");
}

#[test]
#[ignore = "needs ../shared"]
fn carols_keys_in_daves_notify_are_on_both_time_lines() {
    let mut command = Sandbox::new().command();
    let line = "decode carols-keys-sent-to-dave.pcapng --keys keys --timeline --json";
    let command = command.current_dir(shared("cases/exports"));
    let radios = Run::of(command.args(line.split(' ')), b"")
        .success()
        .json_lines();
    assert_eq!(
        table(&radios, &["/user", "/events/0/event"]),
        [
            "sip:carol@mcx.example.org revocation",
            "sip:dave@mcx.example.org stray"
        ]
    );
    assert!(
        radios[0]["events"][0]["warnings"][0]
            .to_string()
            .contains("sip:dave@")
    );
}

#[test]
fn filters_choose_what_is_shown_and_leave_the_exit_status() {
    let lab = story();
    let run = |flags: &str| {
        lab.run(&format!(
            "decode story.pcap --keys keys --gmk bobs-gmk {flags}"
        ))
    };
    let csb_id = run("--json").json_lines().remove(0)["csb_id"].take();
    for (flags, expected) in [
        (format!("--user {BOB}"), "6"),
        (format!("--user {GMS} --group {POLICE}"), "6"),
        ("--key-id 0x02020202 --key-id 03030303".into(), "2 3 4 5"),
        (format!("--key-id {}", csb_id.as_str().unwrap()), "1"),
        ("--verdict FAILED,deviates".into(), "3"),
        (format!("--since {} --until {}", at(12), at(25)), "2 3"),
        ("--user sip:nobody@x".into(), ""),
    ] {
        let lines = run(&format!("{flags} --json")).failure(1).json_lines();
        assert_eq!(table(&lines, &["/number"]).join(" "), expected, "{flags}");
    }
    let only = run("--verdict failed");
    only.prints("Offset")
        .prints("shows 1 message.")
        .prints("6 messages: ");
    run("--user alice").says("nothing matches");
    run("--key-id 0202").failure(2).says("8 hex digits");
    run("--since 2026-09-22 --until 2026-09-21")
        .failure(2)
        .says("later than");
}

#[test]
fn a_radios_time_line_follows_the_rules_of_a_receiver() {
    let lab = story();
    let events = |flags: &str| {
        let run = lab.run(&format!(
            "decode story.pcap --keys keys --timeline --json --user {ALICE} {flags}"
        ));
        let [alice] = &run.json_lines()[..] else {
            panic!("{run:?}");
        };
        let columns = ["/time", "/event", "/key_id", "/until", "/end", "/verdict"];
        table(alice["events"].as_array().unwrap(), &columns)
    };
    assert_eq!(
        events(""),
        [
            "10 received 01010101 ok",
            "10 active 01010101 20 superseded",
            "12 received 02020202 ok",
            "20 active 02020202 25 revoked",
            "22 revocation 02020202 failed",
            "25 revocation 02020202 ok",
            "25 ended 02020202 revoked",
            "30 received 03030303 ok",
            "30 active 03030303 40 expired",
            "40 ended 03030303 expired",
        ]
    );
    // The key that takes over is hidden, and still counts.
    let flags = format!("--key-id 01010101 --since {}", at(15));
    assert_eq!(events(&flags), ["10 active 01010101 20 superseded"]);
}

#[test]
fn a_time_line_has_what_each_radio_transmitted_with() {
    let (lab, call) = (
        lab(),
        Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/call"),
    );
    let transmissions = |more: &str| {
        let (capture, keys) = (call.join("call.pcap"), call.join("keys"));
        let mut command = lab.command();
        command
            .args(["decode", "--timeline", "--json"])
            .arg(capture);
        let run = Run::of(
            command
                .args(more.split_whitespace())
                .arg("--keys")
                .arg(keys),
            b"",
        );
        let of_radio = |radio: &Value| {
            let events = radio["events"].as_array().unwrap().iter();
            let sent = events.filter(|it| it["event"] == "transmitted");
            let rows = table(sent, &["/key_id", "/packets", "/warnings"]).into_iter();
            Vec::from_iter(rows.map(|row| format!("{} {row}", radio["user"].as_str().unwrap())))
        };
        Vec::from_iter(run.success().json_lines().iter().flat_map(of_radio))
    };
    let expected = read_json(vectors("call/expected.json"));
    let streams = expected["streams"].as_array().unwrap();
    let sound = transmissions("");
    assert_eq!(sound.len(), streams.len());
    for stream in table(streams, &["/talker", "/key_id", "/packets"]) {
        assert!(
            sound.iter().any(|it| it.contains(&stream)),
            "{stream}: {sound:?}"
        );
    }

    // The capture is Alice's, so it says nothing of how Bob came by the key.
    assert!(
        sound.contains(&format!("{BOB} 0bc53530 83 []")),
        "{sound:?}"
    );

    let revocation = edited("plain.hex", |it| {
        it["key"]["parameters"]["revoked"] = json!(true)
    });
    lab.write("revocation.bin", revocation);
    let warned = transmissions("revocation.bin").into_iter();
    let warned = Vec::from_iter(warned.filter(|row| row.contains("its revocation had come")));
    // Bob has that key too, but nothing shows that he was told.
    assert!(
        matches!(&warned[..], [row] if row.starts_with(&format!("{ALICE} 0bc53530"))),
        "{warned:?}"
    );
}

#[test]
fn every_line_fits_80_columns() {
    let lab = story();
    let long = format!("sip:{}@mcx.example.org", "long.".repeat(40));
    let wordy = gmk(
        5,
        &long,
        10,
        json!({"text": "a word ".repeat(30), "group_ids": [long]}),
    );
    lab.write(
        &"name".repeat(40),
        capture(&[(10, notify(BOB, &long, &wordy))]),
    );
    let mut runs = vec![lab.run("decode --help")];
    for flags in ["--strict", "--tree", "--timeline"] {
        let line = format!(
            "decode . --keys keys --show-keys --talker {long} --gmk {} {flags}",
            "5".repeat(32)
        );
        let mut command = lab.command();
        runs.push(Run::of(
            command.args(line.split(' ')).arg(vectors("edge")),
            b"",
        ));
    }
    for run in runs {
        assert!(run.stdout.lines().count() > 50, "{run:?}");
        let widest = run.stdout.lines().max_by_key(|line| line.chars().count());
        assert!(widest.unwrap().chars().count() <= 80, "{widest:?}");
    }
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_shows_and_filters_by_the_verdicts() {
    let lab = story();
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("wireshark/gktp.lua");
    let tshark = |capture: &str, filter: &str, fields: &str| {
        let mut command = lab.program("tshark");
        command.env("WIRESHARK_CONFIG_DIR", lab.path("wireshark"));
        command
            .arg("-X")
            .arg(format!("lua_script:{}", script.display()));
        command.args([
            "-n",
            "-o",
            "gktp.report:report",
            "-r",
            capture,
            "-Y",
            filter,
            "-T",
            "fields",
        ]);
        Run::of(
            command.args(fields.split(' ').flat_map(|it| ["-e", it])),
            b"",
        )
    };
    let frames = |capture, filter| {
        tshark(capture, filter, "frame.number")
            .success()
            .stdout
            .replace('\n', " ")
    };
    let report = lab
        .run("decode story.pcap --keys keys --gmk bobs-gmk --show-keys --json")
        .stdout;
    lab.write("report", &report);

    let fields = "gktp.verdict gktp.initiator gktp.responder gktp.key_id gktp.status gktp.group gktp.finding";
    let failed = tshark("story.pcap", "gktp.error", fields);
    let expected = format!("failed\t{GMS}\t{ALICE}\t0x02020202\trefused\t{FIRE}\tbad-signature");
    assert!(failed.stdout.starts_with(&expected), "{failed:?}");
    assert_eq!(
        frames(
            "story.pcap",
            "gktp.key_id == 0x02020202 && gktp.verdict == \"ok\""
        ),
        "2 4 "
    );

    // As PowerShell saves it, with a name beyond ASCII.
    let saved = format!("\u{feff}{report}")
        .replace("police", "pöl€\u{1f693}")
        .replace('\n', "\r\n");
    lab.write(
        "report",
        Vec::from_iter(saved.encode_utf16().flat_map(u16::to_le_bytes)),
    );
    tshark(
        "story.pcap",
        &format!("gktp.party == \"{BOB}\""),
        "gktp.group",
    )
    .prints("sip:pöl€\u{1f693}@");

    lab.write("other.pcap", capture(&[(11, notify(ALICE, "a", b""))]));
    assert_eq!(
        frames("other.pcap", "gktp.bad_report && !gktp.verdict"),
        "1 "
    );
    lab.write("report", &report[..report.len() - 9]);
    tshark("story.pcap", "gktp.verdict", "frame.number").says("report cannot be used");
}

/// Works the page's controls, and writes down what it then shows.
const STEPS: &str = r##"<script>
const all = (selector) => [...document.querySelectorAll(selector)];
const shown = () => all("#list tbody td:first-child").map((it) => it.textContent).join("") + "/" + all("details").length;
const seen = [shown()];
for (const [name, value] of [["user", "BOB"], ["verdict", "failed"], ["key", "0x0202"], ["since", "2026-09-21T14:31"]]) {
  const field = document.forms[0].elements[name];
  field.value = value;
  field.dispatchEvent(new Event("input", { bubbles: true }));
  seen.push(shown());
  document.forms[0].reset();
}
for (const column of [0, 1]) {
  all("th button")[column].click();
  seen.push(shown());
}
document.title = seen.join(" ");
</script>"##;

#[test]
#[ignore = "needs Chromium"]
fn the_page_draws_filters_and_sorts() {
    let lab = story();
    lab.run("decode story.pcap --keys keys --html page.html")
        .failure(1);
    let user = Run::of(Command::new("id").arg("-u"), b"");
    let drawn = |page: &str| {
        let mut command = lab.program("chromium");
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync \
                     --disable-background-networking --disable-component-update --user-data-dir=profile";
        // It does not start as root with its sandbox.
        command.args((user.stdout.trim() == "0").then_some("--no-sandbox"));
        command.args(flags.split(' ')).arg("--dump-dom");
        Run::of(command.arg(lab.path(page)), b"")
    };
    drawn("page.html").prints("<div>GMK 02020202 is revoked, which leaves no key");
    // The page's policy admits no script but its own.
    let open = lab
        .read("page.html")
        .replace("Content-Security-Policy", "none");
    lab.write("steps.html", open + STEPS);
    drawn("steps.html").prints("<title>123456/2 6/1 3/1 234/1 6/2 654321/2 361245/2</title>");
}
