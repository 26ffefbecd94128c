use super::*;
use crate::Uri;
use crate::find::scanner::MAX_ITEM;

/// `octets` in rows of `width`, each octet as `spell` has it.
fn rows(octets: &[u8], width: usize, between: &str, spell: fn(&u8) -> String) -> Vec<String> {
    let row = |row: &[u8]| row.iter().map(spell).collect::<Vec<_>>().join(between);
    octets.chunks(width).map(row).collect()
}

fn wrapped(text: &str, width: usize, end: &str) -> String {
    let lines = text
        .as_bytes()
        .chunks(width)
        .map(|line| str::from_utf8(line).unwrap());
    lines.collect::<Vec<_>>().join(end)
}

fn spellings(message: &[u8]) -> Vec<String> {
    let (plain, encoded) = (hex::encode(message), base64(message));
    let lower = |octet: &u8| format!("{octet:02x}");
    let source = rows(message, 8, ", ", |octet| format!("{octet:#04x}"));
    vec![
        plain.clone(),
        format!("  0X{}  ", plain.to_uppercase()),
        wrapped(&plain, 60, "\r\n"),
        wrapped(&plain, 75, "\r"),
        wrapped(&plain, 64, "\n\n"),
        wrapped(&plain, 64, " "),
        wrapped(&plain, 8, " "),
        wrapped(&plain, 2, "\n"),
        format!("> {}", wrapped(&plain, 64, "\n> ")),
        rows(message, 16, " ", lower).join(" \n\t"),
        rows(message, 16, "\u{a0}", lower).join("\n"),
        rows(message, 15, ":", lower).join(":\n    "),
        rows(message, 9999, "-", |octet| format!("{octet:02X}")).concat(),
        format!(
            "[{}]",
            rows(message, 9999, ", ", |octet| format!("{octet:#x}")).concat()
        ),
        format!("char m[] = {{\n{}\n}};", source.join(", /* ........ */\n")),
        format!(
            "\"{}\"",
            rows(message, 20, "", |o| format!("\\x{o:02x}")).join("\" \\\n\"")
        ),
        format!("12:01:05 rx gktp={plain} added 2 keys"),
        rows(message, 9999, "", |octet| format!("{octet:#04x}")).concat(),
        rows(message, 8, ", ", |octet| format!("(byte) {octet:#04x}")).join(",\n"),
        format!(
            "{}\n--{}",
            wrapped(encoded.trim_end_matches('='), encoded.len() / 2 - 1, "\n"),
            "b".repeat(70)
        ),
        encoded.clone(),
        wrapped(&encoded, 76, "\r\n"),
        wrapped(&encoded, 64, " "),
        encoded.replace('+', "-").replace('/', "_").replace('=', ""),
        format!("mikey {encoded}"),
        format!("v=0\r\na=key-mgmt:mikey {encoded}\r\na=sendrecv\r\n"),
        format!("KeyMgmt: prot=mikey; data=\"{encoded}\""),
        format!("&lt;GKTP id=&quot;1&quot;&gt;{plain}&lt;/GKTP&gt;"),
    ]
}

#[test]
fn finds_each_spelling_alone_and_beside_another() {
    for (one, two) in spellings(&ONE).iter().zip(spellings(&TWO)) {
        println!("{one}");
        Results::of(one).are(&[&ONE]).remark(&[]);
        let both = format!("First:\n{one}\n{two}\nend\n");
        Results::of(both).are(&[&ONE, &TWO]).remark(&[]);
    }
}

#[test]
fn a_damaged_message_is_passed_on_as_it_is() {
    let (cut, longer) = (&ONE[..300], [&ONE[..], &[0; 70]].concat());
    let mut wrong_version = ONE.clone();
    wrong_version[0] = 2;
    let messages = [cut, &longer, &wrong_version, &TWO, &ONE[..5]];
    for spell in [|octets: &[u8]| hex::encode(octets), base64] {
        let results = Results::of(messages.map(spell).join("\n"));
        assert_eq!(
            results.are(&messages).each(|s| s.line.unwrap()),
            [1, 2, 3, 4, 5]
        );
    }
    for message in messages {
        Results::of(message).are(&[message]);
        Results::of(wrapped(&hex::encode(message), 60, "\n")).are(&[message]);
    }
}

#[test]
fn reads_lines_that_each_have_a_loggers_prefix() {
    const PREFIX: &str = "12-20 07:39:33.120 D/Keys: ";
    type Layout = fn(&[u8]) -> Vec<String>;
    let layouts: [Layout; 3] = [
        |message| rows(message, 40, "", |octet| format!("{octet:02x}")),
        |message| message.chunks(57).map(base64).collect(),
        |message| {
            let rows = rows(message, 16, " ", |octet| format!("{octet:02x}"));
            let dump = |(n, row)| format!("{:04x}  {row:47}  |..|", 16 * n);
            rows.into_iter().enumerate().map(dump).collect()
        },
    ];
    for layout in layouts {
        let lines = [layout(&ONE), layout(&TWO), vec!["added".into()]].concat();
        let log: String = lines
            .iter()
            .map(|line| format!("{PREFIX}{line}\n"))
            .collect();
        Results::of(log).are(&[&ONE, &TWO]).remark(&[]);
    }
    let cut = format!("{}\n{PREFIX}next", hex::encode(&ONE[..300]));
    Results::of(cut).are(&[&ONE[..300]]);
}

#[test]
fn says_what_is_wrong_with_the_digits() {
    let plain = hex::encode(&*ONE);
    Results::of(&plain[..601])
        .are(&[&ONE[..300]])
        .remark(&["a digit too many or too few"]);
    let typo = format!("{}O{}", &plain[..600], &plain[601..]);
    Results::of(typo)
        .are(&[&ONE[..300]])
        .remark(&["breaks off at 'O'"]);
    Results::of("a=key-mgmt:mikey ???")
        .are(&[])
        .remark(&["no readable message"]);
}

#[test]
fn splits_joined_messages_of_any_mode() {
    let error = vector("0106050106a12aea00010c00ec898da80000000000000000");
    let messages = [&error[..], &error, &ONE, &TWO];
    Results::of(messages.concat()).are(&messages);
    let damaged = [&ONE[..300], &TWO, &[&ONE[..], b"\r\n"].concat(), &TWO];
    Results::of(damaged.concat()).are(&damaged);
    Results::of(messages.map(hex::encode).join("\n")).are(&messages);
    Results::of(base64(&messages.concat())).are(&messages);
}

#[test]
fn ordinary_text_holds_nothing() {
    for text in [
        "",
        include_str!("../../../LICENSE-APACHE"),
        include_str!("../../../Cargo.lock"),
        include_str!("../../../test-vectors/rfc6508.json"),
        include_str!("../../../test-vectors/edge/keys/kms.example.org.xml"),
    ] {
        Results::of(text).are(&[]).remark(&[]);
    }
}

#[test]
fn reads_dumps() {
    // The run of zeros makes rows that some tools fold into `*`; the end looks like hex as text.
    let message = [&ONE[..], &[0; 80], b"cafe be"].concat();
    let dumps = include_str!("../../../test-vectors/captures/dumps.txt");
    let dumps: Vec<_> = dumps.split("\n$ ").skip(1).collect();
    assert_eq!(dumps.len(), 7);
    for dump in dumps {
        println!("{dump}");
        Results::of(dump).are(&[&message]).remark(&[]);
        Results::of(dump.repeat(2).replace('\n', "\r\n")).are(&[&message, &message]);
    }
}

#[test]
fn an_empty_row_is_not_repeated() {
    Results::of("0000 01 02 03 04 05 06 07 08\n0008\n*\n0100 01\n").are(&[]);
}

#[test]
fn reads_a_dump_of_a_whole_frame() {
    let frame = frames::ethernet(&frames::udp(&notify("", xcap_diff()), false));
    let rows = rows(&frame, 16, " ", |octet| format!("{octet:02x}"))
        .into_iter()
        .enumerate();
    let dump: String = rows
        .map(|(n, row)| format!("{:04x}   {row}\n", 16 * n))
        .collect();
    for text in [dump, hex::encode(frame)] {
        Results::of(text).are(&[&ONE, &TWO]).remark(&[]);
    }
}

#[test]
fn reads_each_form_of_unicode() {
    let text = format!("\u{feff}é\n{}", xcap_diff());
    let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let wide: Vec<_> = text
        .chars()
        .flat_map(|c| u32::from(c).to_le_bytes())
        .collect();
    for input in [
        text.as_bytes(),
        &little,
        &little[2..],
        &big,
        &big[2..],
        &wide,
        &gzip(&little),
    ] {
        let results = Results::of(input);
        assert_eq!(
            results
                .are(&[&ONE, &TWO])
                .remark(&[])
                .each(|s| s.line.unwrap()),
            [6, 8]
        );
    }
    Results::of(format!("\u{feff}{}", hex::encode(&*ONE))).are(&[&ONE]);
}

#[test]
fn never_trims_a_binary_part() {
    for (last, end) in [
        (b' ', "\r\n"),
        (b'\n', "\r\n"),
        (b'\r', "\r\n"),
        (b'\r', "\n"),
        (b'\n', "\n"),
    ] {
        // Cut short, so that only the framing can tell where it ends.
        let message = [&ONE[..ONE.len() - 9], &[last]].concat();
        let part = format!(
            "--b{end}Content-Type: text/plain{end}{end}hi{end}--b{end}content-type:{end} Application/MIKEY{end}{end}"
        );
        let body = [part.as_bytes(), &message, end.as_bytes(), b"--b--"].concat();
        let multipart = notify("c: multipart/mixed;boundary=b\r\n", body);
        let single = notify("c: application/mikey\r\n", &message);
        Results::of([multipart, b"\n".into(), single, b"\nlog".into()].concat())
            .are(&[&message, &message]);
    }
}

#[test]
fn reads_sip_logs() {
    let log = [
        &b"10:00 received 900 bytes:\n"[..],
        &notify(
            "Content-Type: application/mikey\r\n",
            wrapped(&base64(&ONE), 76, "\r\n"),
        ),
        b"\n10:01 sent:\n",
        &notify("e: gzip\r\n", gzip(xcap_diff().as_bytes())),
        b"\nSIP/2.0 200 OK\nl: 0\nc: application/mikey\n\n",
    ];
    let results = Results::of(log.concat());
    results.are(&[&ONE, &ONE, &TWO]).remark(&[]);
    let parties = ["sip:gms@x", "sip:alice@x"].map(|uri| uri.parse::<Uri>().unwrap());
    assert_eq!(results.found[2].source.parties, parties);
}

#[test]
fn reads_a_body_in_base64() {
    let body = wrapped(&base64(xcap_diff().as_bytes()), 76, "\r\n");
    let message = notify("Content-Transfer-Encoding: base64\r\n", body);
    Results::of(message).are(&[&ONE, &TWO]).remark(&[]);
}

#[test]
fn reads_json() {
    let issued = serde_json::json!({"group": "g", "recipient": "sip:a@x", "document": xcap_diff()});
    let results = Results::of(format!(
        "{issued}\n{issued:#}\nINFO {}",
        issued.to_string().replace('<', "\\u003c")
    ));
    results
        .are(&[&ONE, &TWO, &ONE, &TWO, &ONE, &TWO])
        .remark(&[]);
    assert_eq!(
        results.found[1].source.recipient.as_deref(),
        Some("sip:a@x")
    );
    assert_eq!(results.found[5].source.group.as_deref(), Some("sip:fire@x"));
    assert_eq!(results.each(|s| s.line.unwrap()), [1, 1, 3, 3, 7, 7]);
}

#[test]
fn the_window_slides_without_losing_a_message_or_a_line() {
    let filler = format!("{}\r\n", ".".repeat(1022)).repeat(MAX_ITEM / 1024 - 1);
    let results = Results::of([&*filler, &xcap_diff(), "\n"].concat().repeat(3));
    results
        .are(&[&ONE, &TWO, &ONE, &TWO, &ONE, &TWO])
        .remark(&[]);
    assert_eq!(
        results.found[5].source.line,
        Some(3 * (MAX_ITEM as u64 / 1024 - 1) + 2 * 11 + 7)
    );
}

#[test]
fn names_a_packer_that_it_does_not_read() {
    Results::of(b"PK\x03\x04").remark(&["packed with zip"]);
}

#[test]
fn reads_what_terminals_and_shells_leave() {
    let one = hex::encode(&*ONE);
    let utf16 =
        |text: &str| -> Vec<u8> { text.encode_utf16().flat_map(u16::to_le_bytes).collect() };
    Results::of(format!("sent \x1b[1;32m{one}\x1b[0m"))
        .are(&[&ONE])
        .remark(&[]);
    Results::of(wrapped(&one, 640, "\n\x0c\n"))
        .are(&[&ONE])
        .remark(&[]);
    let appended = [format!("{one}\r\n").into(), utf16(&xcap_diff())].concat();
    Results::of(appended).are(&[&ONE, &ONE, &TWO]).remark(&[]);
    Results::of(gzip(&gzip(&ONE)))
        .are(&[])
        .remark(&["gzip twice"]);

    let converted = xcap_diff()
        .replace("UTF-8", "ISO-8859-1")
        .replace("fire", "lösch");
    for saved in [utf16(&converted), format!("\u{feff}{converted}").into()] {
        let group = Results::of(saved)
            .each(|source| source.group.clone())
            .remove(0);
        assert_eq!(group.unwrap(), "sip:lösch@x");
    }
}
