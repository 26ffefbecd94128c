//! Damaged input must never panic.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::frames::*;
use super::*;

#[test]
fn finds_what_lies_before_damage_to_a_compressed_stream() {
    let text = format!("{}\n\n{}", base64(&ONE), "# filler\n".repeat(40));
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.flush().unwrap();
    // The next block has a type that does not exist.
    let packed = [encoder.get_ref(), &[0xff; 9][..]].concat();
    Results::of(&packed).are(&[&ONE]).remark(&["gzip stream"]);
    Results::of(notify("e: gzip\r\n", packed))
        .are(&[&ONE])
        .remark(&["compressed body is damaged"]);
}

/// Changes `input` in a few places.
fn damage(input: &mut Vec<u8>, rng: &mut StdRng) {
    for _ in 0..rng.random_range(1..12) {
        let (at, other) = (
            rng.random_range(..input.len()),
            rng.random_range(..input.len()),
        );
        match rng.random_range(0..8) {
            0 => input.truncate(at + 1),
            1 => drop(input.drain(at.min(other)..at.max(other))),
            2 => input.extend_from_within(at..),
            3 | 4 => input[at] = input[other],
            _ => input[at] = rng.random(),
        }
    }
}

#[test]
fn survives_damage_to_each_framing() {
    let (rng, mut found) = (&mut StdRng::seed_from_u64(2), 0);
    for make in [blame::capture, blame::log].iter().cycle().take(400) {
        let mut input = make(rng, false);
        damage(&mut input, rng);
        found += Results::of(input).found.len();
    }
    assert!(found > 200, "the damage leaves too little");
}

#[test]
fn survives_random_damage() {
    let message = notify("", xcap_diff());
    let part = [
        b"--b\r\nContent-Type: application/mikey\r\n\r\n",
        &ONE[..],
        b"\r\n--b--",
    ]
    .concat();
    let samples = [
        message.clone(),
        notify("", part),
        notify("e: gzip\r\n", gzip(&message)),
        format!("a=key-mgmt:mikey {}\n{}", base64(&ONE), hex::encode(&*TWO)).into(),
        serde_json::to_vec(&xcap_diff()).unwrap(),
        include_bytes!("../../../test-vectors/captures/dumps.txt").into(),
        raw(&[
            fragments(&udp(&message, true), 96, 1),
            segments(0, &message, 99),
        ]
        .concat()),
        pcapng(&udp(&ONE[..20], false)),
        wrappers::json(&ONE).into(),
        wrappers::pdml(&ONE).into(),
    ];
    let (rng, mut found) = (&mut StdRng::seed_from_u64(1), 0);
    for sample in samples.iter().cycle().take(4000) {
        let mut input = sample.clone();
        damage(&mut input, rng);
        found += Results::of(input).found.len();
    }
    assert!(
        found > 1000,
        "the damage leaves too little to exercise the search"
    );
}

#[test]
fn a_gzip_bomb_is_searched_only_at_its_start() {
    let mut zeros = GzEncoder::new(Vec::new(), Compression::best());
    zeros.write_all(&[0; 1 << 20]).unwrap();
    let zeros = zeros.finish().unwrap();
    // Empty records of a capture are quicker to pass over than text.
    let bomb = [gzip(&raw(&[udp(&ONE, false)])), zeros.repeat(10_000)].concat();
    let results = Results::of(bomb);
    let remarks = results.are(&[&ONE]).remarks();
    assert!(remarks.last().unwrap().contains("250 times"), "{remarks:?}");
}
