//! Decrypting calls: the library on captures that are made here, and the command on the example.

#[cfg(feature = "cli")]
mod command;
mod control;
mod group;
#[cfg(feature = "cli")]
mod libsrtp;
mod output;
mod private;
mod wire;

use std::collections::BTreeMap;
use std::net::SocketAddrV4;
use std::ops::{ControlFlow, Range};
use std::sync::LazyLock;

use base64::Engine;
use gktp::Uri;
use gktp::inspect::Inspector;
use gktp::kms::{KeyRing, LabKms, Schedule};
use gktp::media::{Decryptor, Event, Kind, Stream};
use gktp::payload::{Job, Key, KeyParameters, Options, Purpose, Sealer};
use jiff::Timestamp;

use self::wire::{Capture, START, Sender, speech};
use crate::support::rng;

const GMS: &str = "sip:gms@example.org";
const ALICE: &str = "sip:alice@example.org";
const BOB: &str = "sip:bob@example.org";
/// They have no key sets, so their names are not known beforehand.
const CAROL: &str = "sip:carol@example.org";
const DAVE: &str = "sip:dave@example.org";

/// The hosts 192.0.2.n.
const SERVER: u8 = 1;
const ALICES: u8 = 2;
const BOBS: u8 = 3;

type Route = (SocketAddrV4, SocketAddrV4);

fn route(from: u8, to: u8, port: u16) -> Route {
    let address = |host| SocketAddrV4::new([192, 0, 2, host].into(), port);
    (address(from), address(to))
}

/// The speech of a group call on its way to Alice.
fn downlink() -> Route {
    route(SERVER, ALICES, 4000)
}

fn floor() -> Route {
    route(SERVER, ALICES, 4002)
}

fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_second(START as i64 + seconds).unwrap()
}

fn key(purpose: Purpose, seed: u64) -> Key {
    Key::generate(purpose, &mut rng(seed))
}

static RING: LazyLock<KeyRing> = LazyLock::new(|| {
    let kms = LabKms::generate(uri("kms.example.org"), Schedule::default(), &mut rng(0));
    let users = [GMS, ALICE, BOB].map(uri);
    kms.key_ring(&users, at(0), &mut rng(1)).unwrap()
});

fn seal(key: &Key, parameters: &KeyParameters, from: &str, to: &str, options: Options) -> Vec<u8> {
    let (keys, certificate) = RING.key_set_at(&uri(from), at(0)).unwrap();
    let sealer = Sealer::new(keys, certificate, at(0), options).unwrap();
    let to = uri(to);
    let sealed = sealer.seal(Job::new(key, parameters, &to, certificate), &mut rng(2));
    sealed.unwrap().as_bytes().into()
}

fn message(key: &Key, from: &str, to: &str) -> Vec<u8> {
    seal(key, &KeyParameters::default(), from, to, Options::default())
}

/// The parameters of a GMK that comes into use `seconds` after the capture begins.
fn active_from(seconds: i64) -> KeyParameters {
    let parameters = KeyParameters::default().with_groups([uri("sip:fire@example.org")]);
    parameters.with_activation(at(seconds))
}

impl Capture {
    /// Sends a SIP message whose body has a MIKEY message, and then `sdp`.
    fn sip(&mut self, (from, to): (u8, u8), start_line: &str, mikey: &[u8], sdp: &str) {
        let mikey = base64::prelude::BASE64_STANDARD.encode(mikey);
        let body = format!("v=0\r\na=key-mgmt:mikey {mikey}\r\n{sdp}");
        let header = format!(
            "Call-ID: {}\r\nCSeq: 1 INVITE\r\nContent-Length: {}",
            self.frames,
            body.len()
        );
        let message = format!("{start_line}\r\n{header}\r\n\r\n{body}");
        self.udp(route(from, to, 5060), message.as_bytes());
    }

    fn request(&mut self, hosts: (u8, u8), mikey: &[u8]) {
        self.sip(hosts, "INVITE sip:a@example.org SIP/2.0", mikey, "");
    }

    /// Sends Alice a GMK.
    fn notify(&mut self, gmk: &Key, parameters: &KeyParameters) {
        let gktp = seal(gmk, parameters, GMS, ALICE, Options::default());
        self.request((SERVER, ALICES), &gktp);
    }

    fn with_gmk(gmk: &Key) -> Self {
        let mut capture = Self::new();
        capture.notify(gmk, &active_from(-60));
        capture
    }

    fn talk(
        &mut self,
        route: Route,
        sender: &Sender,
        ssrc: u32,
        indices: impl IntoIterator<Item = u32>,
    ) {
        for index in indices {
            self.udp(route, &sender.rtp(&speech(ssrc, index), index >> 16));
        }
    }

    fn decrypt(&self) -> Heard {
        self.decrypt_with(Decryptor::new(Inspector::new(&RING)))
    }

    fn decrypt_with(&self, decryptor: Decryptor<'_>) -> Heard {
        let decryptor = decryptor.with_audio(true).with_clear_capture(true);
        let (mut heard, mut drafts) = (Heard::default(), BTreeMap::<_, Vec<u8>>::new());
        let decryption = decryptor.start(|event| {
            match event {
                Event::Stream(stream) => heard.streams.push(*stream),
                Event::Notice(_, finding) => heard.notices.push(finding.code),
                Event::Capture(octets) => heard.pcapng.extend(octets),
                Event::Audio(file, octets) => drafts.entry(file).or_default().extend(octets),
                Event::AudioEnd(file, name) => {
                    let octets = drafts.remove(&file).unwrap();
                    heard.audio.extend(name.map(|name| (name.into(), octets)));
                }
                other => panic!("{other:?}"),
            }
            ControlFlow::Continue(())
        });
        let summary = decryption.decrypt("call", &self.octets[..]).unwrap();
        assert_eq!((summary.frames, drafts.len()), (self.frames, 0));
        assert_eq!(wire::frames_of(&heard.pcapng).len() as u64, self.frames);
        heard
    }
}

#[derive(Default)]
struct Heard {
    streams: Vec<Stream>,
    notices: Vec<&'static str>,
    pcapng: Vec<u8>,
    audio: BTreeMap<String, Vec<u8>>,
}

impl Heard {
    /// For each stream of a kind: its talker, how many of its packets were decrypted, and its findings.
    fn rows(&self, kind: Kind) -> Vec<String> {
        let row = |stream: &Stream| {
            let talker = stream.talker.as_ref().map_or("sip:?@", Uri::as_str);
            let talker = &talker[4..talker.find('@').unwrap()];
            let codes = String::from_iter(stream.findings.iter().map(|it| format!(" {}", it.code)));
            format!("{talker} {}/{}{codes}", stream.decrypted, stream.packets)
        };
        self.streams
            .iter()
            .filter(|it| it.kind == kind)
            .map(row)
            .collect()
    }

    fn media(&self) -> Vec<String> {
        self.rows(Kind::Media)
    }

    #[track_caller]
    fn says(&self, text: &str) {
        let findings = Vec::from_iter(self.streams.iter().flat_map(|it| &it.findings));
        assert!(
            findings.iter().any(|it| it.message.contains(text)),
            "{findings:#?}"
        );
    }

    #[track_caller]
    fn only_audio(&self) -> &[u8] {
        assert_eq!(self.audio.len(), 1, "{:?}", self.audio.keys());
        self.audio.values().next().unwrap()
    }
}

/// The file of the packets with these indices, of which some are `missing`.
fn awb(indices: Range<u32>, missing: &[u32]) -> Vec<u8> {
    let frame = |index| match missing.contains(&index) {
        true => vec![0x7c],
        false => wire::stored(index),
    };
    b"#!AMR-WB\n"
        .iter()
        .copied()
        .chain(indices.flat_map(frame))
        .collect()
}
