//! However sound messages are wrapped, cut and lost, nothing is held against their sender.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::frames::*;
use super::wrappers::*;
use super::*;

/// SIP messages that carry [`ONE`] and [`TWO`] in turn.
fn messages(rng: &mut StdRng, may_be_binary: bool) -> Vec<Vec<u8>> {
    let sdp = |message: &[u8]| {
        format!(
            "m=audio 4000 RTP/SAVP 96\r\na=key-mgmt:mikey {}\r\n",
            base64(message)
        )
    };
    let part = |message: &[u8]| {
        [
            b"--b\r\nContent-Type: application/mikey\r\n\r\n",
            message,
            b"\r\n",
        ]
        .concat()
    };
    let mut message = |n| {
        let fields = format!("Via: SIP/2.0/TCP h;branch=z9hG4bK{n}\r\nCall-ID: {n}\r\n");
        match rng.random_range(0..if may_be_binary { 7 } else { 5 }) {
            0 => notify(&fields, xcap_diff()),
            1 => notify(&fields, xcap_diff().replace('\n', "\r\n")),
            2 => notify(&fields, xcap_diff().replace('\n', "")),
            3 => notify(
                &fields,
                xcap_diff()
                    .replace("\">0", "\">\n  0")
                    .replace("</k:GKTP>", "\n</k:GKTP>"),
            ),
            4 => notify(
                &fields,
                format!("v=0\r\n{}{}a=sendrecv\r\n", sdp(&ONE), sdp(&TWO)),
            ),
            5 => notify(
                &fields,
                [part(&ONE), part(&TWO), b"--b--\r\n".into()].concat(),
            ),
            _ => notify(&(fields + "e: GZip\r\n"), gzip(xcap_diff().as_bytes())),
        }
    };
    (0..2).map(&mut message).collect()
}

fn packets(rng: &mut StdRng) -> Vec<Vec<u8>> {
    let (messages, size) = (messages(rng, true), rng.random_range(90..1500));
    let mask = rng.random_bool(0.5).then(|| rng.random());
    let all = |wrap: &dyn Fn(&[u8]) -> Vec<u8>| Vec::from_iter(messages.iter().map(|it| wrap(it)));
    let stream = |parts: Vec<Vec<u8>>| {
        [
            vec![tcp(7000, 0, Flag::Syn, b"")],
            segments(1, &parts.concat(), size),
        ]
        .concat()
    };
    let frame = rng.random_range(20..5000);
    let mut packets = match rng.random_range(0..7) {
        0 => all(&|it| udp(it, mask.is_some())),
        1 => all(&|it| udp(&hep(it), false)),
        2 => stream(all(&|it| it.into())),
        3 => stream(all(&hep)),
        4 => stream(all(&|it| websocket_frames(it, frame, mask))),
        5 => stream(
            [
                vec![UPGRADE.into()],
                all(&|it| websocket_frames(it, frame, mask)),
            ]
            .concat(),
        ),
        _ => stream(all(&|_| chunked("", xcap_diff().as_bytes(), frame))),
    };
    let (mut id, mut is_fragmented) = (0, false);
    for _ in 0..rng.random_range(0..4) {
        let (kind, icv) = (rng.random_range(0..4), rng.random_range(0..=64));
        let wrap = |ip: &Vec<u8>| match kind {
            0 => vec![tzsp(ip)],
            1 => vec![geneve(ip)],
            2 => vec![null_esp(ip, icv)],
            _ if is_fragmented => vec![ip.clone()],
            _ => {
                id += 1;
                fragments(ip, size.next_multiple_of(8), id)
            }
        };
        packets = packets.iter().flat_map(wrap).collect();
        is_fragmented = kind == 3;
    }
    packets
}

pub(super) fn capture(rng: &mut StdRng, is_damaged: bool) -> Vec<u8> {
    let mut packets = packets(rng);
    for _ in 0..usize::from(is_damaged) * rng.random_range(1..3) {
        let (n, len) = (rng.random_range(..packets.len()), rng.random_range(1..1500));
        match rng.random_range(0..5) {
            0 if packets.len() > 1 => drop(packets.remove(n)),
            1 => drop(packets.drain(..n)),
            2 => packets.truncate(n + 1),
            3 => packets.iter_mut().for_each(|packet| packet.truncate(len)),
            // A tunnel that nobody knows.
            _ => {
                packets = Vec::from_iter(
                    packets
                        .iter()
                        .map(|ip| udp(&[b"\xee?", &ip[..]].concat(), false)),
                )
            }
        }
    }
    match rng.random_bool(0.2) {
        true => Vec::from_iter(
            packets
                .iter()
                .flat_map(|ip| (dump(&ethernet(ip)) + "\n").into_bytes()),
        ),
        false => raw(&packets),
    }
}

pub(super) fn log(rng: &mut StdRng, is_damaged: bool) -> Vec<u8> {
    let (kind, prefix) = (rng.random_range(0..10), *PREFIXES.choose(rng).unwrap());
    // Whatever prints dots or lines loses binary bodies.
    let messages = messages(rng, kind < 3 || (is_damaged && kind < 6));
    let (size, width) = (rng.random_range(300..4000), rng.random_range(60..200));
    let each = |entry: &dyn Fn(&[u8]) -> String| {
        String::from_iter(messages.iter().map(|it| entry(it) + "\n"))
    };
    let text = || each(&|it| String::from_utf8_lossy(it).into());
    let text = match kind {
        0 => followed(&messages.concat(), size, false),
        1 => prefixed(
            &each(&|it| format!("got {}", rsyslog(it))),
            prefix,
            usize::MAX,
        ),
        2 => prefixed(
            &each(&|it| format!("got b'{}'", it.escape_ascii())),
            prefix,
            usize::MAX,
        ),
        3 => followed(&messages.concat(), size, true),
        4 => each(&|it| ngrep(it, usize::MAX, Some(width))),
        5 => each(&|it| ngrep(it, size, None)),
        6 => container(&text(), size),
        7 => quoted_printable(&text()),
        8 => prefixed(&text(), prefix, size),
        _ => prefixed(&text(), prefix, width),
    };
    let mut lines = Vec::from_iter(
        text.split_inclusive('\n')
            .map(|line| line.as_bytes().to_vec()),
    );
    if is_damaged {
        let n = rng.random_range(..lines.len());
        let at = rng.random_range(..lines[n].len());
        match rng.random_range(0..5) {
            0 => drop(lines.remove(n)),
            1 => drop(lines.drain(..n)),
            2 => {
                lines.truncate(n + 1);
                lines[n].truncate(at);
            }
            3 => lines.insert(n, b"14:13:21 <warn> the battery is low & falling\n".into()),
            // A logger that cuts off long lines. A length cannot show that a few octets are lost,
            // where line ends may have gained or lost as many.
            _ => lines
                .iter_mut()
                .filter(|line| line.len() > size + 32)
                .for_each(|line| drop(line.splice(size.., *b"\n"))),
        }
    }
    lines.concat()
}

/// What would be held against the sender.
fn blame(results: &Results) -> Vec<String> {
    use NoticeKind::*;
    let notices = results.notices.iter().map(|notice| &notice.kind);
    let notices = notices
        .filter(|it| !matches!(it, Lost(_) | EncryptedTraffic(_) | Unread(_) | NotWhole(..)));
    let mut blame = Vec::from_iter(notices.map(ToString::to_string));
    // The checks of a damaged message fail.
    let fails = |found: &Found| ![&*ONE, &*TWO].contains(&&found.octets);
    for found in results
        .found
        .iter()
        .filter(|it| it.not_whole(fails(it)).is_none())
    {
        let Source {
            group,
            temporary_group,
            regrouped,
            ..
        } = &found.source;
        let offered = if *regrouped { temporary_group } else { group };
        let own = [(&*ONE, "sip:fire@x"), (&*TWO, "sip:storm@x")]
            .into_iter()
            .find(|it| *it.0 == found.octets);
        match own {
            None => blame.push(format!("a damaged message: {}", hex::encode(&found.octets))),
            Some((_, own)) if offered.as_ref().is_some_and(|it| it != own) => {
                blame.push(format!("offered for {offered:?}"))
            }
            Some(_) => blame.extend(found.flaws.iter().map(ToString::to_string)),
        }
    }
    blame
}

/// Tries `make` with many seeds. `GKTP_TEST_CASES` says how many.
fn holds(make: fn(&mut StdRng, bool) -> Vec<u8>) {
    let cases = std::env::var("GKTP_TEST_CASES").map_or(300, |it| it.parse().unwrap());
    let (mut faults, mut doubted) = (Vec::new(), 0);
    for seed in 0..cases {
        let is_damaged = seed % 3 != 0;
        let input = make(&mut StdRng::seed_from_u64(seed), is_damaged);
        let results = Results::of(&input);
        let mut blame = blame(&results);
        doubted += u64::from(results.found.iter().any(|it| it.not_whole(false).is_some()));
        let found = Vec::from_iter(results.found.iter().map(|it| &it.octets));
        if !is_damaged && (found != [&*ONE, &*TWO].repeat(2) || !results.remarks().is_empty()) {
            blame.push(format!(
                "{} of 4 were found: {:?}",
                found.len(),
                results.remarks()
            ));
        }
        if !blame.is_empty() {
            faults.push(format!("seed {seed}: {:.200}", blame.join("; ")));
        }
    }
    assert!(
        faults.is_empty(),
        "{} of {cases}: {faults:#?}",
        faults.len()
    );
    assert!(doubted > cases / 10, "the damage spares the messages");
}

#[test]
fn no_capture_blames_the_sender() {
    holds(capture);
}

#[test]
fn no_log_blames_the_sender() {
    holds(log);
}

#[test]
fn a_fault_of_the_sender_is_not_excused() {
    let (whole, cut) = (hex::encode(&*ONE), hex::encode(&ONE[..300]));
    let message = notify("", xcap_diff().replace(&whole, &cut));
    let text = str::from_utf8(&message).unwrap();
    let unframed = text.replace("Content-Length", "X-Length");
    for input in [
        raw(&[udp(&message, false)]),
        raw(&segments(
            0,
            &websocket_frames(&message, 99, Some([1; 4])),
            500,
        )),
        followed(&message, 500, false).into(),
        prefixed(text, PREFIXES[0], usize::MAX).into(),
        prefixed(&unframed, PREFIXES[0], usize::MAX).into(),
        container(text, 100).into(),
        rsyslog(&message).into(),
    ] {
        Results::of(input).are(&[&ONE[..300], &TWO]).remark(&[]);
    }
    // No cut gives a payload a type that does not exist.
    let mut unknown = ONE.clone();
    unknown[10] = 99;
    Results::of(format!("12:00 sent {}\n", hex::encode(&unknown)))
        .are(&[&unknown])
        .remark(&[]);
    Results::of(format!("12:00 sent {cut}\n")).remark(&["could not be read whole: the log"]);
}
