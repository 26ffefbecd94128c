//! Random packets that libsrtp protects. It also vouches for the sender of the other tests.

use std::fmt::Write;
use std::fs;

use rand::RngExt;
use rand::rngs::StdRng;

use super::wire::{frames_of, guk_id, master};
use super::*;
use crate::support::{Run, Sandbox};

const SESSIONS: u32 = 48;
const PACKETS: u32 = 50;

fn noise(rng: &mut StdRng, len: usize) -> Vec<u8> {
    (0..len).map(|_| rng.random()).collect()
}

/// With any CSRCs, extension, padding and length.
fn rtp(rng: &mut StdRng, ssrc: u32, index: u32) -> Vec<u8> {
    let mut packet = speech(ssrc, index)[..12].to_vec();
    packet[0] |= rng.random::<u8>() & 0x33;
    packet.extend(noise(rng, 4 * usize::from(packet[0] & 15)));
    if packet[0] & 0x10 != 0 {
        let words = rng.random_range(0..5);
        packet.extend([0x12, 0x34, 0, words]);
        packet.extend(noise(rng, 4 * usize::from(words)));
    }
    let len = [0, 1, 15, 16, 17, 33, 1200][rng.random_range(0..7)];
    packet.extend(noise(rng, len));
    if packet[0] & 0x20 != 0 {
        packet.extend([0, 0, 3]);
    }
    packet
}

fn rtcp(rng: &mut StdRng, ssrc: u32) -> Vec<u8> {
    let len = rng.random_range(0..100);
    let mut packet = wire::control("MCPT", 0, &[(99, &noise(rng, len))]);
    packet[4..8].copy_from_slice(&ssrc.to_be_bytes());
    packet
}

#[test]
#[ignore = "needs libsrtp2-dev"]
fn decrypts_what_libsrtp_protects() {
    let (sandbox, rng) = (Sandbox::new(), &mut rng(7));
    sandbox.write("protect.c", include_str!("protect.c"));
    let flags = ["-Wall", "-Werror", "protect.c", "-lsrtp2", "-o", "protect"];
    Run::of(sandbox.program("cc").args(flags), b"").success();

    let (mut script, mut keys) = (String::new(), String::new());
    // Each packet in clear, its roll-over counter if that is sent, and what our sender makes of it.
    let mut packets = Vec::new();
    for ssrc in 0..SESSIONS {
        let (purpose, cs_id) =
            [(Purpose::Gmk, 4), (Purpose::Gmk, 5), (Purpose::Pck, 1)][ssrc as usize % 3];
        let [is_long, sends_roc, is_256, only_signs] =
            [1, 2, 4, 8].map(|bit| (ssrc / 3) & bit != 0);
        let key = if is_256 {
            Key::generate_256(purpose, rng)
        } else {
            Key::generate(purpose, rng)
        };
        let (value, rand) = (
            hex::encode(key.value().expose()),
            hex::encode(key.rand().as_bytes()),
        );
        writeln!(keys, "{}:{value}:{rand}", key.id()).unwrap();

        let csb_id = guk_id(&key, BOB);
        let mut mki = u32::from(key.id()).to_be_bytes().to_vec();
        if is_long && purpose == Purpose::Gmk {
            mki.extend(csb_id.to_be_bytes());
        }
        let (word, master) = (
            if only_signs { "sign" } else { "key" },
            master(&key, csb_id, cs_id),
        );
        writeln!(
            script,
            "mki {}\n{word} {}",
            hex::encode(&mki),
            hex::encode(master)
        )
        .unwrap();
        let mut ours = (!is_256).then(|| Sender::new(&key, csb_id, cs_id));
        ours.iter_mut().for_each(|ours| ours.mki = mki.clone());

        for number in 1..=PACKETS {
            // Long strides pass several roll-overs.
            let index = 60_000 + 5000 * number;
            let (media, control) = (rtp(rng, ssrc, index), rtcp(rng, ssrc));
            writeln!(
                script,
                "rtp {}\nrtcp {}",
                hex::encode(&media),
                hex::encode(&control)
            )
            .unwrap();
            let len = if only_signs { control.len() } else { 8 };
            let (srtp, srtcp) = (ours
                .as_ref()
                .map(|it| (it.rtp(&media, index >> 16), it.rtcp(&control, number, len))))
            .unzip();
            packets.push((media, sends_roc.then_some(index >> 16), srtp));
            packets.push((control, None, srtcp));
        }
    }
    let theirs = Run::of(&mut sandbox.program("./protect"), script.as_bytes());
    let mut capture = Capture::new();
    for (line, (_, roc, ours)) in theirs.success().stdout.lines().zip(&packets) {
        let mut packet = hex::decode(line).unwrap();
        assert!(ours.as_ref().is_none_or(|ours| *ours == packet), "{line}");
        packet.extend(roc.iter().flat_map(|roc| roc.to_be_bytes()));
        capture.udp(downlink(), &packet);
    }
    sandbox.write("call.pcap", &capture.octets);
    sandbox.write("keys.txt", keys);
    let line = format!("decrypt call.pcap --raw-key keys.txt --identity {BOB} --out clear.pcapng");
    sandbox
        .run(&line)
        .success()
        .prints("4,800 of 4,800 packets decrypted");
    let pcapng = fs::read(sandbox.path("clear.pcapng")).unwrap();
    let payloads = frames_of(&pcapng).into_iter().map(|frame| &frame[42..]);
    assert!(payloads.eq(packets.iter().map(|packet| &packet.0[..])));
}
