//! `gktp decrypt` on the example, a call that libsrtp protected.

use std::fs;
use std::path::{Path, PathBuf};

use super::wire::frames_of;
use super::*;
use crate::support::{Run, Sandbox, read_json, vectors};

const ALICE_AWB: &str = "voices/000007-0fe069ac-alice@mcx.example.org.awb";
const UNDAMAGED: [(&str, &str); 3] = [
    ("voices/000081-0619d00b-bob@mcx.example.org.awb", "bob.awb"),
    (
        "voices/000235-e027f4e3-bob@mcx.example.org.awb",
        "bob-private.awb",
    ),
    (
        "voices/000311-6fdff1ce-alice@mcx.example.org.awb",
        "alice-private.awb",
    ),
];

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("examples/call")
        .join(name)
}

fn lab() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("call.pcap", fs::read(example("call.pcap")).unwrap());
    for file in fs::read_dir(example("keys")).unwrap().map(Result::unwrap) {
        let name = format!("keys/{}", file.file_name().display());
        sandbox.write(&name, fs::read(file.path()).unwrap());
    }
    sandbox
}

/// The example has one damaged packet.
fn decrypted() -> (Sandbox, Run) {
    let sandbox = lab();
    let run = sandbox.run("decrypt call.pcap --keys keys --audio voices --out clear.pcapng");
    run.failure(1)
        .says("packets fail authentication in 1 stream");
    (sandbox, run)
}

#[track_caller]
fn assert_expected_streams(run: &Run) {
    let (lines, expected) = (
        run.failure(1).json_lines(),
        read_json(vectors("call/expected.json")),
    );
    let expected = expected["streams"].as_array().unwrap();
    assert_eq!(lines.len(), expected.len());
    for (line, expected) in lines.iter().zip(expected) {
        for (name, value) in expected.as_object().unwrap() {
            assert_eq!(&line[name], value, "{name} in {line}");
        }
    }
}

#[test]
fn the_example_gives_its_voices_and_its_packets() {
    let (sandbox, run) = decrypted();
    run.prints("the packet in frame 37 failed authentication")
        .prints("NOT DECRYPTED 7cec9494 announced as sip:carol@mcx.example.org")
        .prints(ALICE_AWB);
    assert!(
        run.stdout
            .lines()
            .chain(run.stderr.lines())
            .all(|line| line.len() <= 80)
    );
    assert_eq!(sandbox.list("voices").len(), 4);
    for (ours, theirs) in UNDAMAGED {
        let theirs = fs::read(vectors("call").join(theirs)).unwrap();
        assert_eq!(fs::read(sandbox.path(ours)).unwrap(), theirs, "{ours}");
    }
    #[cfg(unix)]
    for secret in [ALICE_AWB, "clear.pcapng"] {
        sandbox.assert_private(secret);
    }

    let pcapng = fs::read(sandbox.path("clear.pcapng")).unwrap();
    let original = fs::read(example("call.pcap")).unwrap();
    let frames = frames_of(&pcapng);
    let changed = frames
        .iter()
        .filter(|it| memchr::memmem::find(&original, it).is_none());
    let clear = Vec::from_iter(changed.map(|frame| hex::encode(&frame[42..])));
    assert_eq!(frames.len(), 356);
    assert_eq!(
        read_json(vectors("call/expected.json"))["clear"],
        serde_json::json!(clear)
    );
}

#[test]
fn the_json_has_the_media_and_the_reference_has_its_fields() {
    let sandbox = lab();
    let capture = fs::read(example("call.pcap")).unwrap();
    assert_expected_streams(&sandbox.pipe("decrypt - --keys keys --json", capture));

    let lines = sandbox
        .run("decrypt call.pcap --keys keys --json --control")
        .json_lines();
    assert_eq!(
        lines
            .iter()
            .filter(|line| line["kind"] == "control")
            .count(),
        2
    );
    let (_, reference) = include_str!("../../../docs/reference.md")
        .split_once("### JSON of decrypt")
        .unwrap();
    let reference = reference.split("\n##").next().unwrap();
    for name in lines[0].as_object().unwrap().keys() {
        assert!(reference.contains(&format!("`{name}`")), "{name}");
    }
}

#[test]
fn keys_in_hex_serve_without_any_key_set() {
    let sandbox = lab();
    let run = sandbox.run("decrypt call.pcap --json");
    assert!(
        run.success()
            .json_lines()
            .iter()
            .all(|line| line["decrypted"] == 0)
    );
    run.says("control stream cbd14157")
        .says("sip:mcptt@mcx.example.org");
    assert!(run.stderr.lines().all(|line| line.len() <= 80));

    let reports = sandbox
        .run("decode call.pcap --keys keys --show-keys --json")
        .json_lines();
    let [csk, gmk, pck] = [0, 1, 2].map(|at| reports[at]["key"]["value"].as_str().unwrap());
    sandbox.write("gmks", format!("{gmk}\r\n{pck}\r\n"));
    assert_expected_streams(
        &sandbox.run(&format!("decrypt call.pcap --gmk gmks --csk {csk} --json")),
    );
}

#[test]
fn the_keys_may_come_from_another_file() {
    let (sandbox, gmk, mut capture) = (Sandbox::new(), key(Purpose::Gmk, 10), Capture::new());
    capture.talk(downlink(), &Sender::member(&gmk, ALICE), 1, 0..3);
    sandbox.write("media.pcap", &capture.octets);
    sandbox.write("gktp.log", hex::encode(message(&gmk, GMS, ALICE)));
    let line = format!(
        "decrypt media.pcap --gmk {}",
        hex::encode(gmk.value().expose())
    );
    sandbox.run(&line).success().prints("[key-not-sent]");
    let run = sandbox.run(&format!("{line} --signalling gktp.log"));
    run.success()
        .prints("OK 00000001 from sip:alice@example.org");
}

#[test]
fn a_slip_destroys_nothing_and_shows_no_key() {
    let sandbox = lab();
    sandbox.write("notes.txt", "no capture");
    sandbox.write("own.pcapng", fs::read(example("call.pcap")).unwrap());
    sandbox.write("empty.pcap", Capture::new().octets);
    let before = sandbox.list(".");
    for (line, code, text) in [
        ("call.pcap --out notes.txt", 2, "which is not named .pcapng"),
        ("own.pcapng --out ./own.pcapng", 2, "which is being read"),
        (
            "call.pcap --out no/such.pcapng",
            2,
            "cannot write no/such.pcapng",
        ),
        (
            "call.pcap --audio notes.txt",
            2,
            "cannot create the folder notes.txt",
        ),
        ("none.pcap --audio voices", 2, "none.pcap"),
        (
            "notes.txt --out clear.pcapng",
            1,
            "notes.txt holds no captured frame",
        ),
        ("empty.pcap", 1, "empty.pcap holds no captured frame"),
        (
            "call.pcap --signalling notes.txt",
            1,
            "notes.txt holds no MIKEY message",
        ),
        (
            "call.pcap --raw-key 30000001:5ec2e7:00",
            2,
            "a key has 32 or 64 hex digits",
        ),
    ] {
        let run = sandbox.run(&format!("decrypt {line}"));
        assert!(!run.failure(code).says(text).stderr.contains("5ec2e7"));
        assert_eq!(sandbox.list("."), before, "{line}");
    }
    assert_eq!(sandbox.read("notes.txt"), "no capture");
}

#[test]
fn more_talkers_than_open_files_are_all_recorded_and_long_names_are_wrapped() {
    let (sandbox, gmk, mut capture) = (Sandbox::new(), key(Purpose::Gmk, 10), Capture::new());
    let talker = format!("sip:../{}@example.org", "x".repeat(200));
    let sender = Sender::member(&gmk, &talker);
    capture.step = 1;
    for index in 0..120 {
        (0..210).for_each(|ssrc| capture.talk(downlink(), &sender, ssrc, [index]));
    }
    sandbox.write("call.pcap", &capture.octets);
    let [value, rand] = [gmk.value().expose(), gmk.rand().as_bytes()].map(hex::encode);
    let key = format!("{}:{value}:{rand}", gmk.id());
    let run = sandbox.run(&format!(
        "decrypt call.pcap --raw-key {key} --identity {talker} --audio voices"
    ));
    assert!(run.success().stdout.lines().all(|line| line.len() <= 80));
    let read = |name: &String| fs::read(sandbox.path("voices").join(name)).unwrap();
    assert!(Vec::from_iter(sandbox.list("voices").iter().map(read)) == vec![awb(0..120, &[]); 210]);
}

#[cfg(unix)]
#[test]
fn a_signal_leaves_no_draft() {
    use std::io::Write;
    use std::process::Stdio;

    let sandbox = lab();
    let mut command = sandbox.command();
    command.args("decrypt - --keys keys --audio voices --out voices/clear.pcapng".split(' '));
    fs::create_dir(sandbox.path("voices")).unwrap();
    let mut child = command
        .stdin(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    // More than a pipe holds, so the command has begun to read when this returns.
    let (mut pipe, call) = (
        child.stdin.take().unwrap(),
        fs::read(example("call.pcap")).unwrap(),
    );
    let filler = [0, 0, 1 << 21, 1 << 21].map(u32::to_le_bytes).concat();
    pipe.write_all(&[call, filler, vec![0; 1 << 21]].concat())
        .unwrap();
    assert_eq!(sandbox.list("voices").len(), 2);
    let kill = format!("kill {}", child.id());
    Run::of(sandbox.program("sh").args(["-c", &kill]), b"").success();
    assert!(!child.wait().unwrap().success());
    assert_eq!(sandbox.list("voices"), [""; 0]);
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpeg_plays_each_voice_for_as_long_as_it_was_spoken() {
    let (sandbox, _) = decrypted();
    let play = |path: &Path| {
        let mut ffmpeg = sandbox.program("ffmpeg");
        ffmpeg
            .args(["-v", "error", "-i"])
            .arg(path)
            .args(["-f", "s16le", "-"]);
        let run = Run::of(&mut ffmpeg, b"");
        let samples = run.success().octets.as_chunks().0.iter();
        (
            Vec::from_iter(samples.map(|&it| i16::from_le_bytes(it))),
            run.stderr,
        )
    };
    let files = UNDAMAGED.map(|it| it.0).into_iter().chain([ALICE_AWB]);
    for (file, packets) in files.zip([83, 76, 46, 72]) {
        let (samples, errors) = play(&sandbox.path(file));
        assert_eq!(
            (samples.len(), errors.as_str()),
            (320 * packets, ""),
            "{file}"
        );
        assert!(
            samples.iter().any(|&sample| sample > 1000),
            "{file} is silent"
        );
    }
}

fn tshark(sandbox: &Sandbox, filter: &str, fields: &[&str]) -> Vec<String> {
    let mut tshark = sandbox.program("tshark");
    tshark.args(["-r", "clear.pcapng", "-Y", filter, "-T", "fields"]);
    tshark.args([
        "-o",
        "ip.check_checksum:TRUE",
        "-o",
        "udp.check_checksum:TRUE",
    ]);
    tshark.args(fields.iter().flat_map(|field| ["-e", field]));
    Run::of(&mut tshark, b"")
        .success()
        .stdout
        .lines()
        .map(Into::into)
        .collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_dissects_the_capture_in_clear() {
    let (sandbox, _) = decrypted();
    let sound =
        "(rtp || rtcp) && ip.checksum.status == 1 && udp.checksum.status == 1 && !_ws.malformed";
    assert_eq!(tshark(&sandbox, sound, &["frame.number"]).len(), 282);
    let talkers = tshark(
        &sandbox,
        "rtcp.app.subtype == 2",
        &["rtcp.mcptt.granted_partys_id"],
    );
    assert_eq!(
        talkers,
        ["sip:bob@mcx.example.org", "sip:carol@mcx.example.org"]
    );
    let comments = tshark(
        &sandbox,
        "frame.comment",
        &["frame.number", "frame.time_epoch", "frame.comment"],
    );
    let gmk = "gktp: OK: GMK 0bc53530 from sip:gms@mcx.example.org to sip:alice@mcx.example.org";
    assert_eq!(comments.len(), 3);
    assert_eq!(comments[1], format!("2\t1790000000.039999000\t{gmk}"));
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_no_fault_in_any_tunnel() {
    let (sandbox, gmk) = (Sandbox::new(), key(Purpose::Gmk, 10));
    let (mut capture, mut gktp) = (Capture::with_gmk(&gmk), message(&gmk, GMS, ALICE));
    *gktp.last_mut().unwrap() ^= 1;
    capture.request((SERVER, ALICES), &gktp);
    let frames = super::output::wrappings(&Sender::member(&gmk, BOB).rtp(&speech(1, 0), 0));
    frames.iter().for_each(|frame| capture.frame(frame, 0));
    sandbox.write("clear.pcapng", capture.decrypt().pcapng);
    let is_sound = "udp.port == 4000 && udp.length == 54 && udp.checksum.status == 1 && !(_ws.expert.severity >= warning)";
    assert_eq!(
        tshark(&sandbox, is_sound, &["frame.number"]).len(),
        frames.len()
    );
    assert_eq!(
        tshark(
            &sandbox,
            "frame.comment contains \"FAILED\"",
            &["frame.number"]
        ),
        ["2"]
    );
}
