//! The search for messages in text, dumps, SIP and JSON.
//!
//! An input that begins with a zero has a known message put before it, in a form that its next four
//! octets choose.

#![no_main]

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use gktp::inspect::EspKeys;
use gktp_fuzz::{Findings, PLAIN};

libfuzzer_sys::fuzz_target!(init: gktp_fuzz::init(), |data: &[u8]| {
    if let [0, form, width, frame, ends, rest @ ..] = data {
        let text = framed(&spelt(*form, *width), *frame);
        let text = text.replace('\n', choose(&["\n", "\r\n", "\r"], *ends));
        let found = Findings::of_file(&[text.as_bytes(), rest].concat());
        assert_eq!(found.messages().first(), Some(&&PLAIN[..]), "{text}");
    } else if !data.starts_with(&[0x1f, 0x8b]) {
        let lines = 1 + data.iter().filter(|octet| b"\r\n".contains(octet)).count();
        for report in Findings::of_file(data).reports {
            let line = report.source.line.unwrap_or(1);
            assert!((1..=lines as u64).contains(&line), "line {line} of {lines}");
            assert!(report.is_whole() || report.findings.len() == 1);
        }
        let _ = str::from_utf8(data).map(str::parse::<EspKeys>);
    } else {
        Findings::of_file(data);
    }
});

fn choose<T: Copy>(options: &[T], octet: u8) -> T {
    options[usize::from(octet) % options.len()]
}

/// [`PLAIN`] in hex or base64, in lines of at least 12 octets.
fn spelt(form: u8, width: u8) -> String {
    let hex = |prefix: &str, separator: &str, line: &[u8]| {
        let octets = line.iter().map(|octet| format!("{prefix}{octet:02x}"));
        octets.collect::<Vec<_>>().join(separator)
    };
    let line = |line: &[u8]| match form % 9 {
        0 => hex::encode(line),
        1 => hex::encode_upper(line),
        2 => hex("", " ", line),
        3 => hex("", ":", line),
        4 => hex("", "-", line),
        5 => hex("0x", ", ", line) + ",",
        6 => hex("\\x", "", line),
        7 => BASE64_STANDARD.encode(line),
        _ => BASE64_URL_SAFE_NO_PAD.encode(line),
    };
    let lines = PLAIN.chunks(12 + 3 * usize::from(width));
    lines.map(line).collect::<Vec<_>>().join("\n")
}

/// The digits where a lab meets them.
fn framed(digits: &str, frame: u8) -> String {
    let frames = [
        "{}\n\n",
        "12:00:01 received {}\n12:00:02 done\n",
        "a=key-mgmt:mikey {}\nm=audio 0 RTP/AVP 0\n",
        "--b\nContent-Type: application/mikey\n\n{}\n--b--\n",
    ];
    choose(&frames, frame).replace("{}", digits)
}
