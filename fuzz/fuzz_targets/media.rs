//! Decryption: any capture, or a plan of datagrams that are sent as they are or protected.

#![no_main]

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/it/calls/wire.rs"]
mod wire;

use std::collections::HashMap;
use std::net::SocketAddrV4;
use std::ops::ControlFlow;
use std::sync::LazyLock;

use gktp::inspect::{Inspector, Severity};
use gktp::media::{Decryptor, Event, Stream};
use gktp::payload::{Key, Purpose};
use gktp_fuzz::{ALICE, NO_KEYS};
use libfuzzer_sys::fuzz_target;

use self::wire::{Capture, Sender, frames_of};

static KEYS: LazyLock<[Key; 2]> = LazyLock::new(|| {
    let rng = &mut gktp_fuzz::rng();
    [Purpose::Gmk, Purpose::Csk].map(|purpose| Key::generate(purpose, rng))
});

/// The sound packets of a plan go to this port, and all others to the next.
const SOUND_PORT: u16 = 4000;

fuzz_target!(init: gktp_fuzz::init(), |data: &[u8]| match data {
    [0xd4 | 0x0a, ..] => _ = decrypt(data),
    _ => follow(data),
});

/// Each step of a plan is an octet that says how to send, a length, and the datagram.
fn follow(mut plan: &[u8]) {
    let [gmk, csk] = &*KEYS;
    let (mut capture, mut sound) = (Capture::new(), Vec::new());
    while let [how, len, rest @ ..] = plan {
        let datagram;
        (datagram, plan) = rest.split_at(rest.len().min((*len).into()));
        let mut sender = Sender::member(gmk, ALICE);
        sender.mki.truncate(if how & 1 == 0 { 8 } else { 4 });
        sender.sends_roc = how & 2 == 0;
        let clear_len = if how & 1 == 0 { 8 } else { datagram.len() };
        let protected = match datagram {
            _ if how & 4 == 0 || datagram.len() < 12 => None,
            [0x80..=0xbf, 192..=223, ..] => {
                Some(Sender::new(csk, csk.id().into(), 6).rtcp(datagram, 1, clear_len))
            }
            [0x80 | 0xa0, ..] => Some(sender.rtp(datagram, u32::from(how >> 6))),
            _ => None,
        };
        let is_sound = protected.is_some() && how & 8 == 0;
        let mut wire = protected.unwrap_or(datagram.into());
        if is_sound {
            sound.push((capture.frames as usize, datagram));
        } else if how & 16 != 0 {
            wire.iter_mut()
                .skip(usize::from(*len) / 2)
                .take(1)
                .for_each(|octet| *octet ^= 1);
        }
        let address =
            |host| SocketAddrV4::new([192, 0, 2, host].into(), SOUND_PORT + u16::from(!is_sound));
        capture.udp((address(1), address(2)), &wire);
        capture.now += u64::from(how & 32) * 1_000_000;
    }
    let (streams, pcapng) = decrypt(&capture.octets);
    let frames = frames_of(&pcapng);
    assert_eq!(frames.len() as u64, capture.frames);
    for (frame, clear) in sound {
        assert_eq!(&frames[frame][42..], clear);
    }
    for stream in streams.iter().filter(|it| it.to.port() == SOUND_PORT) {
        // Only a floor message of the plan can speak against them.
        let is_blamed = stream.severity() == Some(Severity::Error) && stream.announced.is_none();
        assert!(
            stream.decrypted == stream.packets && !is_blamed,
            "{stream:?}"
        );
    }
}

fn decrypt(capture: &[u8]) -> (Vec<Stream>, Vec<u8>) {
    let inspector = Inspector::new(&NO_KEYS).with_identities([ALICE.parse().unwrap()]);
    let decryptor = Decryptor::new(inspector).with_keys(KEYS.clone());
    let decryptor = decryptor.with_audio(true).with_clear_capture(true);
    let (mut streams, mut pcapng) = (Vec::new(), Vec::new());
    let mut files = HashMap::<_, Vec<u8>>::new();
    let decryption = decryptor.start(|event| {
        match event {
            Event::Stream(stream) => streams.push(*stream),
            Event::Capture(octets) => pcapng.extend(octets),
            Event::Audio(file, octets) => files.entry(file).or_default().extend(octets),
            Event::AudioEnd(file, name) => {
                assert!(!name.unwrap_or_default().contains(['/', '\\']));
                check_awb(&files.remove(&file).unwrap());
            }
            _ => {}
        }
        ControlFlow::Continue(())
    });
    let summary = decryption.decrypt("input", capture).unwrap();
    assert!(files.is_empty() && frames_of(&pcapng).len() as u64 <= summary.frames);
    for stream in &streams {
        assert!(stream.decrypted <= stream.packets && stream.first_frame <= stream.last_frame);
        let is_explained = stream.decrypted == stream.packets || !stream.findings.is_empty();
        assert!(stream.packets > 0 && is_explained, "{stream:?}");
        assert!(!stream.to_json().contains(char::is_control));
    }
    (streams, pcapng)
}

/// The frames fill the file (RFC 4867 5.3).
fn check_awb(file: &[u8]) {
    let mut rest = file.strip_prefix(b"#!AMR-WB\n").unwrap();
    while let [header, speech @ ..] = rest {
        assert_eq!(header & 0x83, 0);
        rest = match header >> 3 {
            14 | 15 => speech,
            kind => &speech[[17, 23, 32, 36, 40, 46, 50, 58, 60, 5][usize::from(kind)]..],
        };
    }
}
