//! What loggers, source code and Wireshark make of a message. `blame` tries their usual habits.

use super::frames::*;
use super::wrappers::*;
use super::*;

fn text() -> String {
    String::from_utf8(notify("i: c1\r\n", xcap_diff())).unwrap()
}

#[test]
fn a_log_keeps_its_lines_its_groups_and_its_sip() {
    let log = prefixed(&text(), PREFIXES[0], usize::MAX);
    let other = "09-21 14:13:20.500   77   77 I Battery: <low> & falling\n";
    let results = Results::of(log.replace('\n', &format!("\n{other}")));
    let described = results.are(&[&ONE, &TWO]).remark(&[]).each(|it| {
        let call = it
            .sip
            .as_ref()
            .unwrap()
            .transaction
            .call_id
            .as_ref()
            .unwrap();
        format!("{} {} {call}", it.line.unwrap(), it.group.as_ref().unwrap())
    });
    assert_eq!(described, ["21 sip:fire@x c1", "25 sip:fire@x c1"]);
}

#[test]
fn another_entrys_message_is_not_passed_over() {
    let log = prefixed(&text(), PREFIXES[0], usize::MAX);
    let other = format!(
        "09-21 14:13:20.500   77   77 I Keys: got {}\n",
        base64(&TWO)
    );
    Results::of([&*log, &other, &log].concat())
        .are(&[&ONE, &TWO, &TWO, &ONE, &TWO])
        .remark(&[]);
}

#[test]
fn reads_one_loggers_output_within_anothers() {
    let partial = |line: &str| {
        let (start, end) = line.split_at(line.len() / 2);
        format!("2026-09-21T14:13:20Z stdout P {start}\n2026-09-21T14:13:20Z stdout F {end}\n")
    };
    let (head, body) = text()
        .split_once('\n')
        .map(|(a, b)| (a.to_owned(), b.to_owned()))
        .unwrap();
    for log in [
        container(&prefixed(&text(), PREFIXES[2], usize::MAX), 100),
        prefixed(&quoted_printable(&text()), PREFIXES[4], usize::MAX),
        prefixed(&rsyslog(text().as_bytes()), PREFIXES[2], 1000),
        prefixed(&xcap_diff(), PREFIXES[1], 1000),
        format!(
            "2026-09-21T14:13:20Z stdout F {head}\n{}",
            String::from_iter(body.lines().map(partial))
        ),
        text().replace('\r', "^M"),
        folded(&text(), 80).join("\n"),
    ] {
        println!("{log}");
        Results::of(log).are(&[&ONE, &TWO]).remark(&[]);
    }
}

#[test]
fn reads_the_literals_of_source_code() {
    let joined = |text: &str, between: &str| {
        let pieces = text
            .as_bytes()
            .chunks(70)
            .map(|it| format!("\"{}\"", it.escape_ascii()));
        format!("String s = {};", Vec::from_iter(pieces).join(between))
    };
    for between in [" +\n  ", "\n  + ", "+"] {
        Results::of(joined(&base64(&ONE), between))
            .are(&[&ONE])
            .remark(&[]);
        Results::of(joined(&xcap_diff(), between))
            .are(&[&ONE, &TWO])
            .remark(&[]);
    }
    Results::of(format!("got b'{}'", ONE.escape_ascii()))
        .are(&[&ONE])
        .remark(&[]);
}

#[test]
fn finds_a_whole_message_of_another_mode() {
    let psk = vector("010001000badcafe01000001020304000000000000000500200001ff00");
    for input in [hex::encode(&psk).into(), base64(&psk).into(), psk.clone()] {
        Results::of(input).are(&[&psk]).remark(&[]);
    }
    Results::of(hex::encode(&psk[..psk.len() - 1])).are(&[]);
}

#[test]
fn takes_what_wireshark_reassembled_of_frames_that_are_not_shown() {
    let (packet, message) = (udp(text().as_bytes(), false), text());
    for (frames, name, whole) in [
        (fragments(&packet, 800, 1), "IPv4", &packet[20..]),
        (
            segments(0, message.as_bytes(), 800),
            "TCP",
            message.as_bytes(),
        ),
    ] {
        let (last, earlier) = frames.split_last().unwrap();
        let earlier = String::from_iter(earlier.iter().map(|ip| dump(&ethernet(ip)) + "\n"));
        let last = format!(
            "Frame (9 bytes):\n{}Reassembled {name} (9 bytes):\n{}",
            dump(&ethernet(last)),
            dump(whole)
        );
        Results::of(&last).are(&[&ONE, &TWO]).remark(&[]);
        Results::of(earlier + &last).are(&[&ONE, &TWO]).remark(&[]);
    }
}

#[test]
fn says_who_left_out_the_rest() {
    let whole = hex::encode(&*ONE);
    for (mark, reason) in [
        ("\n [truncated]{}\n", "Wireshark's tree"),
        ("{}...", "breaks off"),
    ] {
        let document = xcap_diff().replace(&whole, &mark.replace("{}", &whole[..200]));
        Results::of(document)
            .are(&[&ONE[..100], &TWO])
            .remark(&[reason]);
    }
    let binary = notify("c: application/mikey\r\n", &*ONE);
    Results::of(dotted(&binary, b"\r\n")).remark(&["wrote dots"]);
    let document = xcap_diff();
    Results::of(&document[..document.find("<k:on-net").unwrap()])
        .are(&[&ONE])
        .remark(&["a document could not be read whole"]);
}

#[test]
fn an_exported_packet_counts_once_and_keeps_its_frame() {
    for export in [json(&ONE), pdml(&ONE)] {
        let results = Results::of(&export);
        let source = &results.are(&[&ONE]).remark(&[]).found[0].source;
        let packet = source.packet.unwrap();
        let described = format!(
            "{:?} {} {}",
            source.frame(),
            packet.from.ip(),
            packet.time.unwrap()
        );
        assert_eq!(described, "Some(7) 192.0.2.1 1970-01-01T00:16:40.5Z");
        Results::of(&export[..export.len() - 99])
            .are(&[&ONE])
            .remark(&["a packet could not be read whole"]);
    }
}

#[test]
fn reads_a_column_of_payloads_and_counts_what_an_export_hides() {
    Results::of(format!("7\t\t{}\n", hex::encode(text())))
        .are(&[&ONE, &TWO])
        .remark(&[]);
    Results::of(r#""layers": {"frame": {"frame.protocols": "esp"}, "esp": {"esp.spi": "0x1"}}"#)
        .remark(&["1 ESP packet is encrypted"]);
}

#[test]
fn takes_the_body_of_decrypted_sip_from_its_parts() {
    let field =
        |name, text: &str| format!("<field name=\"{name}\" value=\"{}\"/>", hex::encode(text));
    let (document, gktp) = (xcap_diff(), format!("<GKTP>{}</GKTP>", hex::encode(&*ONE)));
    let sdp = format!("a=key-mgmt:mikey {}", base64(&ONE));
    let parts = [
        field("tls.app_data", "?"),
        field("sip.Request-Line", "NOTIFY sip:a@x SIP/2.0"),
        field("sip.msg_hdr", "i: 1\r\n\r\n"),
        field("sdp.media_attr", &sdp),
        field("xml.tag", &document),
        field("xml.tag", &gktp),
    ];
    Results::of(format!(
        "<packet><proto name=\"sip\">{}</proto></packet>",
        parts.concat()
    ))
    .are(&[&ONE, &ONE, &TWO])
    .remark(&[]);
}
