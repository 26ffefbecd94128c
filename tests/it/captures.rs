//! `gktp decode` on traffic that sipp sent and tshark recorded, and on the lab guide's capture.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::{Run, Sandbox, vectors};

/// What `edge/expected.json` gives for `plain.hex`, and what `record.sh` chose.
const GMK: &str = "sip:fire@mcx.example.org null 1 d09dce120437e7c42baab6c0ba2609d9";
const REGROUPED: &str =
    "sip:fire@mcx.example.org sip:storm@mcx.example.org 2 101112131415161718191a1b1c1d1e1f";
const CSK: &str = "000102030405060708090a0b0c0d0e0f";

fn decode(capture: &[u8], flags: &[&str]) -> Run {
    let mut command = Sandbox::new().command();
    command.current_dir(vectors("")).args([
        "decode",
        "--json",
        "--show-keys",
        "--keys",
        "edge/keys",
    ]);
    Run::of(command.args(flags), capture)
}

fn keys(run: &Run) -> Vec<String> {
    let row = |line: serde_json::Value| {
        let source = &line["source"];
        let (group, temporary) = (&source["group"], &source["temporary_group"]);
        format!(
            "{group} {temporary} {} {}",
            source["id"], line["key"]["value"]
        )
        .replace('"', "")
    };
    run.json_lines().into_iter().map(row).collect()
}

fn capture(name: &str) -> Vec<u8> {
    fs::read(vectors("captures").join(name)).unwrap()
}

#[test]
fn the_lab_guide_shows_what_its_walk_prints() {
    let guide = include_str!("../../docs/lab-guide.md").replace("\r\n", "\n");
    let block = |kind: &str| {
        let (_, rest) = guide.split_once(&format!("```{kind}\n")).unwrap();
        rest.split_once("```").unwrap().0
    };
    let (cd, line) = block("sh").split_once('\n').unwrap();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(cd.strip_prefix("cd ").unwrap());
    let arguments = line.strip_prefix("gktp ").unwrap().split_whitespace();
    let mut command = Sandbox::new().command();
    let run = Run::of(command.current_dir(folder).args(arguments), &[]);
    run.failure(1).prints("#1 OK ").prints("#2 FAILED ");
    assert_eq!(run.stdout, block("text"));
}

#[test]
fn opens_a_notify_that_takes_several_packets() {
    for (name, transport) in [("udp.pcap", "UDP"), ("tcp.pcapng", "TCP")] {
        let run = decode(&capture(name), &["--strict"]);
        assert_eq!(keys(run.success()), [GMK, REGROUPED]);
        let source = &run.json_lines()[0]["source"];
        let route = [&source["transport"], &source["from"], &source["to"]];
        assert_eq!(route, [transport, "127.0.0.1:5070", "127.0.0.1:5071"]);
    }
}

#[test]
fn gives_the_sip_message_and_the_response_on_its_own_hop() {
    let mikey = include_str!("../../test-vectors/edge/plain.hex").trim();
    let header = |branch: &str| {
        format!(
            "v: SIP/2.0/UDP a;branch={branch}, SIP/2.0/UDP b;branch=x\nCSeq: 7 NOTIFY\ni: c@1\n\
             From: \"a <b:c>\" <sip:gms@x>;tag=1\nTo: sip:alice@x;tag=2\n"
        )
    };
    let request = |branch| {
        let (header, len) = (header(branch), mikey.len());
        format!("12:00 sent NOTIFY sip:ue@h SIP/2.0\n{header}l: {len}\n\n{mikey}\n")
    };
    let response = |status, branch| format!("SIP/2.0 {status}\n{}l: 0\n\n", header(branch));
    let log = [
        request("one"),
        request("two"),
        response("100 Trying", "two"),
        response("489 Bad Event", "two"),
        format!("12:01 stored {mikey}"),
    ];
    let run = decode(log.concat().as_bytes(), &[]);
    let lines = run.success().json_lines();
    let mut expected = serde_json::json!({
        "method": "NOTIFY", "status": null, "reason": null, "request_uri": "sip:ue@h",
        "call_id": "c@1", "cseq": 7, "from": "sip:gms@x", "to": "sip:alice@x", "response": null,
    });
    assert_eq!(lines[0]["source"]["sip"], expected);
    expected["response"] = serde_json::json!({
        "status": 489, "reason": "Bad Event", "frame": null, "line": 27, "time": null,
    });
    assert_eq!(lines[1]["source"]["sip"], expected);
    assert!(lines[2]["source"]["sip"].is_null());
}

#[test]
fn decrypts_a_notify_with_the_csk_of_its_subscribe_or_of_the_user() {
    let whole = capture("csk.pcap");
    let upload = format!("null null null {CSK}");
    assert_eq!(
        keys(decode(&whole, &[]).success()),
        [&upload, GMK, REGROUPED]
    );

    let subscribe = 16 + u32::from_le_bytes(whole[32..36].try_into().unwrap()) as usize;
    let late = [&whole[..24], &whole[24 + subscribe..]].concat();
    decode(&late, &[])
        .failure(1)
        .says("the CSK 20c0ffee, which is not known");
    assert_eq!(
        keys(decode(&late, &["--csk", CSK]).success()),
        [GMK, REGROUPED]
    );
}

#[test]
#[ignore = "needs tshark"]
fn frames_and_times_are_those_of_wireshark() {
    for name in ["udp.pcap", "tcp.pcapng", "csk.pcap"] {
        let mut tshark = Command::new("tshark");
        tshark.args(["-r", "-", "-Y", "sip.Method == NOTIFY", "-T", "fields"]);
        let theirs = Run::of(
            tshark.args(["-e", "frame.number", "-e", "frame.time_epoch"]),
            &capture(name),
        );

        let ours = decode(&capture(name), &[])
            .success()
            .json_lines()
            .pop()
            .unwrap();
        let time: jiff::Timestamp = ours["source"]["time"].as_str().unwrap().parse().unwrap();
        let (frame, second) = (&ours["source"]["frame"], time.as_second());
        assert_eq!(
            theirs.success().stdout,
            format!("{frame}\t{second}.{:09}\n", time.subsec_nanosecond())
        );
    }
}

#[test]
#[ignore = "needs tshark"]
fn reads_the_pdus_that_wireshark_exports() {
    let mut tshark = Command::new("tshark");
    tshark.args(["-r", "-", "-U", "OSI layer 7", "-w", "-"]);
    let exported = Run::of(&mut tshark, &capture("udp.pcap"));
    let run = decode(&exported.success().octets, &[]);
    assert_eq!(keys(run.success()), [GMK, REGROUPED]);
    let source = &run.json_lines()[0]["source"];
    assert_eq!(
        [&source["transport"], &source["from"]],
        ["UDP", "127.0.0.1:5070"]
    );
}

#[test]
fn a_live_capture_is_reported_while_its_pipe_is_open() {
    use std::io::{BufRead, BufReader, Write};
    use std::process::Stdio;

    let sandbox = Sandbox::new();
    let mut command = sandbox.command();
    let command = command.args(["decode", "--json"]).stdin(Stdio::piped());
    let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
    let mut pipe = child.stdin.take().unwrap();
    let capture = fs::read(vectors("captures/udp.pcap")).unwrap();
    pipe.write_all(&capture).unwrap();

    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    let (sender, receiver) = std::sync::mpsc::channel();
    std::thread::spawn(move || lines.try_for_each(|line| sender.send(line.unwrap())));
    let first = receiver.recv_timeout(std::time::Duration::from_secs(60));
    drop(pipe);
    child.wait().unwrap();
    assert!(first.unwrap().contains("\"number\":1"));
}

#[test]
#[ignore = "needs tshark"]
fn reads_each_form_in_which_tshark_prints_a_capture() {
    for (name, protocol) in [("udp.pcap", "udp"), ("tcp.pcapng", "tcp")] {
        let forms = ["-x", "-Vx", "-Tjson", "-Tjson -x", "-Tek", "-Tpdml"];
        let filtered = forms.map(|form| format!("{form} -Y sip"));
        let followed =
            ["ascii", "hex", "raw", "yaml"].map(|it| format!("-qz follow,{protocol},{it},0"));
        let all = forms.into_iter().chain(["-Tjsonraw"]);
        for flags in all.chain(filtered.iter().chain(&followed).map(String::as_str)) {
            let mut tshark = Command::new("tshark");
            let printed = Run::of(
                tshark.args(["-r", "-"]).args(flags.split(' ')),
                &capture(name),
            );
            let run = decode(&printed.success().octets, &["--strict"]);
            assert_eq!(
                keys(&run),
                [GMK, REGROUPED],
                "{name} {flags}: {}",
                run.stderr
            );
            assert_eq!(run.success().stderr, "", "{name} {flags}");
        }
    }
}

#[test]
fn decrypts_esp_under_each_cipher() {
    let esp = capture("esp.pcap");
    let run = decode(&esp, &["--esp-sa", "captures/esp_sa", "--strict"]);
    assert_eq!(
        keys(run.success()),
        ["null null null d09dce120437e7c42baab6c0ba2609d9"; 5]
    );
    decode(&esp, &[])
        .failure(1)
        .says("5 ESP packets are encrypted")
        .says("esp_sa");

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("esp_sa");
    let wrong = String::from_utf8(capture("esp_sa"))
        .unwrap()
        .replace("\"0x000204", "\"0xff0204");
    fs::write(&path, wrong).unwrap();
    let run = decode(&esp, &["--esp-sa", path.to_str().unwrap()]);
    assert_eq!(
        keys(
            run.success()
                .says("the key given for their SPI does not fit")
        )
        .len(),
        4
    );
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_takes_the_same_keys_of_esp() {
    let mut tshark = Command::new("tshark");
    tshark.args([
        "-r",
        "-",
        "-o",
        "esp.enable_encryption_decode:TRUE",
        "-Tfields",
        "-e",
        "sip.Method",
    ]);
    let run = Run::of(
        tshark.env("WIRESHARK_CONFIG_DIR", vectors("captures")),
        &capture("esp.pcap"),
    );
    assert_eq!(run.success().stdout, "MESSAGE\n".repeat(5));
}

#[test]
fn joins_the_files_of_a_ring_in_the_order_of_their_times() {
    let (whole, folder) = (capture("udp.pcap"), tempfile::tempdir().unwrap());
    let (header, mut rest) = whole.split_at(24);
    for number in 7.. {
        let Some(len) = rest.get(8..12) else { break };
        let record;
        (record, rest) = rest.split_at(16 + u32::from_le_bytes(len.try_into().unwrap()) as usize);
        fs::write(
            folder.path().join(format!("sip.pcap{number}")),
            [header, record].concat(),
        )
        .unwrap();
    }
    let run = decode(&[], &[folder.path().to_str().unwrap()]);
    assert_eq!(keys(run.success()), [GMK, REGROUPED]);
    assert_eq!(run.stderr, "");
    assert_eq!(run.json_lines()[0]["source"]["frame"], 1);
}

#[test]
fn a_message_that_a_log_has_cut_is_incomplete_and_has_not_failed() {
    let whole = include_str!("../../test-vectors/edge/plain.hex").trim();
    // With a stretch missing from its signature, and the next entry's words in its place.
    let cut = format!(
        "12:00 sent {}\n{}\n",
        &whole[..whole.len() - 20],
        "ab".repeat(30)
    );
    let both = format!("{cut}12:01 sent {whole}\n");
    let run = decode(both.as_bytes(), &[]);
    let report = &run.success().json_lines()[0];
    assert_eq!(report["signature"], "unchecked");
    let findings = report["findings"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(findings.iter().map(|it| &it["code"])),
        ["not-whole"]
    );
    decode(both.as_bytes(), &["--strict"])
        .failure(1)
        .says("not-whole");

    let run = Run::of(Sandbox::new().command().arg("decode"), cut.as_bytes());
    run.failure(1)
        .prints("#1 INCOMPLETE")
        .prints("0 failed, 1 incomplete")
        .says("no message could be read whole");
}

#[test]
fn a_binary_message_that_the_next_entry_fills_up_is_not_judged() {
    let whole = hex::decode(include_str!("../../test-vectors/edge/plain.hex").trim()).unwrap();
    let head = format!(
        "PUBLISH sip:a@x SIP/2.0\nc: application/mikey\nl: {}\n\n",
        whole.len()
    );
    let (cut, next) = (
        &whole[..whole.len() - 9],
        b"\n12:00:01 the connection was closed\n",
    );
    let code =
        |log: &[&[u8]]| decode(&log.concat(), &[]).json_lines()[0]["findings"][0]["code"].clone();
    assert_eq!(code(&[head.as_bytes(), cut, next]), "not-whole");
    assert_eq!(code(&[head.as_bytes(), cut, &next[..9]]), "bad-signature");
}
