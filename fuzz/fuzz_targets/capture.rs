//! Captures, and the reassembly of what is in them.
//!
//! An input that begins with a zero is a plan to cut known SIP messages into pieces, which may come
//! in any order, overlap and repeat. Any other input is a file.

#![no_main]

#[allow(dead_code)]
#[path = "../../src/find/tests/frames.rs"]
mod frames;
#[allow(dead_code)]
#[path = "../../src/find/tests/wrappers.rs"]
mod wrappers;

use std::collections::HashMap;
use std::ops::Range;

use frames::{Flag, fragments, raw, tcp, udp};
use gktp_fuzz::{Findings, PLAIN};

/// The smallest block of pcapng. A record of pcap is larger.
const MIN_FRAME: usize = 12;
/// No more pieces than this are planned, so that no limit on time or memory is met.
const MAX_PIECES: usize = 48;

libfuzzer_sys::fuzz_target!(init: gktp_fuzz::init(), |data: &[u8]| match *data {
    [0, mode, a, b, c, d, ref plan @ ..] => {
        let first = u32::from_be_bytes([a, b, c, d]);
        match mode % 4 {
            0 => check_segments(plan, first, true, carrier(mode / 4)),
            1 => check_segments(plan, first, false, |message| message),
            other => check_fragments(plan, other == 3),
        }
    }
    _ => {
        // Wireshark's exports state the numbers of their frames.
        let is_exported = data.windows(5).any(|word| word == b"frame");
        if is_exported || data.starts_with(&[0x1f, 0x8b]) {
            Findings::of_file(data);
            return;
        }
        for report in Findings::of_file(data).reports {
            let frame = report.source.frame.unwrap_or(1);
            assert!((1..=1 + (data.len() / MIN_FRAME) as u64).contains(&frame));
        }
    }
});

/// How each message is put into a stream.
type Carrier = fn(Vec<u8>) -> Vec<u8>;

fn carrier(choice: u8) -> Carrier {
    match choice % 4 {
        0 => |message| message,
        1 => |message| wrappers::websocket(0x81, Some(*b"mask"), &message),
        2 => |message| wrappers::hep(&message),
        _ => |message| wrappers::chunked("", &message, 300),
    }
}

/// Three messages in a TCP stream whose SYN may be missing: each is found once, and no loss.
fn check_segments(plan: &[u8], first: u32, has_syn: bool, carrier: Carrier) {
    let stream = [0, 1, 2].map(notify).map(carrier).concat();
    let starts = stream.len() / 3;
    // A cut is often at the start of a message, as it is in real traffic.
    let place = |high: u8, low: u8| match high {
        0xf0.. => usize::from(low % 4) * starts,
        _ => usize::from(u16::from_be_bytes([high, low])) % (stream.len() + 1),
    };
    let pieces = plan.as_chunks().0.iter().map(|&[a, b, c, d]| {
        let (one, other) = (place(a, b), place(c, d));
        one.min(other)..one.max(other)
    });
    let segment = |piece: Range<usize>| {
        let sequence = first.wrapping_add(piece.start as u32);
        tcp(7000, sequence, Flag::None, &stream[piece])
    };
    let syn = has_syn.then(|| tcp(7000, first.wrapping_sub(1), Flag::Syn, b""));
    let segments = completed(pieces, stream.len(), 1460)
        .into_iter()
        .map(segment);
    let packets: Vec<_> = syn.into_iter().chain(segments).collect();

    let found = Findings::of_file(&raw(&packets));
    let mut messages = found.messages();
    if !has_syn {
        messages.sort();
    }
    assert_eq!(messages, [0, 1, 2].map(message), "{:?}", found.notices);
    if has_syn {
        assert_eq!(found.notices, [""; 0]);
    }
}

/// One message in the fragments of a UDP datagram: it is found once, and no loss.
fn check_fragments(plan: &[u8], is_ipv6: bool) {
    let sip = notify(0);
    let (packet, len) = (udp(&sip, is_ipv6), 8 + sip.len());
    let pieces = plan.as_chunks().0.iter().map(|&[size, index]| {
        let size = 8 * (1 + usize::from(size % 128));
        let start = usize::from(index) % len.div_ceil(size) * size;
        start..len.min(start + size)
    });
    let mut by_size = HashMap::new();
    let fragment = |piece: Range<usize>| {
        // Only the last of a size is short, and then the next multiple of 8 that divides its offset
        // gives the same piece.
        let mut sizes = (piece.len().next_multiple_of(8)..).step_by(8);
        let size = sizes
            .find(|&size| piece.start.is_multiple_of(size))
            .unwrap();
        let all = by_size
            .entry(size)
            .or_insert_with(|| fragments(&packet, size, 1));
        all[piece.start / size].clone()
    };
    let packets: Vec<_> = completed(pieces, len, 8)
        .into_iter()
        .map(fragment)
        .collect();

    let found = Findings::of_file(&raw(&packets));
    assert_eq!(found.messages(), [message(0)]);
    assert_eq!(found.notices, [""; 0]);
}

/// `planned`, and then just what it leaves out of `len` octets, in pieces of up to `size`.
fn completed(
    planned: impl Iterator<Item = Range<usize>>,
    len: usize,
    size: usize,
) -> Vec<Range<usize>> {
    let mut pieces: Vec<_> = planned.take(MAX_PIECES).collect();
    let mut sorted = pieces.clone();
    sorted.sort_by_key(|piece| piece.start);
    sorted.push(len..len);
    let mut covered = 0;
    for Range { start, end } in sorted {
        pieces.extend(
            (covered..start)
                .step_by(size)
                .map(|at| at..start.min(at + size)),
        );
        covered = covered.max(end);
    }
    pieces
}

/// [`PLAIN`], with `number` in its CSB ID.
fn message(number: u8) -> Vec<u8> {
    let mut octets = PLAIN.clone();
    octets[7] = number;
    octets
}

fn notify(number: u8) -> Vec<u8> {
    let body = format!(
        "<GKTPs><GMK-GKTPs><GKTP id=\"1\">{}</GKTP></GMK-GKTPs></GKTPs>",
        hex::encode(message(number))
    );
    let len = body.len();
    format!("NOTIFY sip:alice@192.0.2.2 SIP/2.0\r\nContent-Length: {len}\r\n\r\n{body}").into()
}
