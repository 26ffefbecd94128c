//! A sender of SRTP and a writer of captures, for the tests, the benchmark and the fuzz target.
//!
//! It shares no code with the product, and `libsrtp.rs` holds its packets to those of libsrtp.

use std::net::SocketAddrV4;

use aes_gcm::Aes128Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use aes_gcm::aes::Aes128;
use aes_gcm::aes::cipher::BlockCipherEncrypt;
use etherparse::PacketBuilder;
use gktp::mikey::CsbId;
use gktp::payload::Key;
use hmac::{Hmac, Mac};
use sha2::Sha256;

/// 2026-09-21T14:13:20Z, when each capture begins.
pub(crate) const START: u64 = 1_790_000_000;

/// The SRTP master key, as long as `key`, and then the master salt (RFC 3830 4.1.3).
pub(crate) fn master(key: &Key, csb_id: u32, cs_id: u8) -> Vec<u8> {
    let secret = key.value().expose();
    let hmac = |text: &[u8]| {
        let mac = Hmac::<Sha256>::new_from_slice(secret).unwrap();
        mac.chain_update(text).finalize().into_bytes().to_vec()
    };
    let derive = |constant: u32, len: usize| {
        let (constant, csb_id) = (constant.to_be_bytes(), csb_id.to_be_bytes());
        let label = [&constant[..], &[cs_id], &csb_id, key.rand().as_bytes()].concat();
        hmac(&[hmac(&label), label].concat())[..len].to_vec()
    };
    [derive(0x2ad0_1c64, secret.len()), derive(0x39a2_c14b, 12)].concat()
}

pub(crate) fn guk_id(key: &Key, member: &str) -> u32 {
    CsbId::from(key.guk_id(&member.parse().unwrap())).into()
}

/// A sender with a key of 128 bits.
pub(crate) struct Sender {
    master: Vec<u8>,
    rtp: (Aes128Gcm, [u8; 16]),
    pub(crate) mki: Vec<u8>,
    pub(crate) sends_roc: bool,
    /// Where the labels of SRTCP stand.
    pub(crate) label_at: usize,
}

impl Sender {
    /// Its MKI is the key's ID, and it sends no roll-over counter.
    pub(crate) fn new(key: &Key, csb_id: u32, cs_id: u8) -> Self {
        let master = master(key, csb_id, cs_id);
        Self {
            rtp: session(&master, 0, 7),
            master,
            mki: u32::from(key.id()).to_be_bytes().into(),
            sends_roc: false,
            label_at: 7,
        }
    }

    /// A group's talker by the default profile: the long MKI, and the counter in every packet.
    pub(crate) fn member(gmk: &Key, talker: &str) -> Self {
        let mut sender = Self::new(gmk, guk_id(gmk, talker), 4);
        sender.mki.extend(guk_id(gmk, talker).to_be_bytes());
        sender.sends_roc = true;
        sender
    }

    pub(crate) fn rtp(&self, clear: &[u8], roc: u32) -> Vec<u8> {
        let mut len = 12 + 4 * usize::from(clear[0] & 15);
        if clear[0] & 0x10 != 0 {
            len += 4 + 4 * usize::from(clear[len + 3]);
        }
        let (header, roc) = (&clear[..len], roc.to_be_bytes());
        let nonce = [&[0, 0], &clear[8..12], &roc, &clear[2..4]].concat();
        let sealed = seal(&self.rtp, &nonce, header, &clear[len..]);
        let sent = if self.sends_roc { &roc[..] } else { &[] };
        [header, &sealed, &self.mki, sent].concat()
    }

    /// Leaves the first `len` octets in clear. If that is all of them, E is not set.
    pub(crate) fn rtcp(&self, clear: &[u8], index: u32, len: usize) -> Vec<u8> {
        let word = (index | u32::from(len < clear.len()) << 31).to_be_bytes();
        let nonce = [&[0, 0], &clear[4..8], &[0, 0], &index.to_be_bytes()].concat();
        let (header, rest) = clear.split_at(len);
        let keys = session(&self.master, 3, self.label_at);
        let sealed = seal(&keys, &nonce, &[header, &word].concat(), rest);
        [header, &sealed, &word, &self.mki].concat()
    }
}

fn session(master: &[u8], label: u8, at: usize) -> (Aes128Gcm, [u8; 16]) {
    let derive = |label: u8| {
        let mut block = [0; 16];
        block[..12].copy_from_slice(&master[16..]);
        block[at] ^= label;
        let aes = Aes128::new_from_slice(&master[..16]).unwrap();
        aes.encrypt_block((&mut block).into());
        block
    };
    (Aes128Gcm::new(&derive(label).into()), derive(label + 2))
}

fn seal((cipher, salt): &(Aes128Gcm, [u8; 16]), nonce: &[u8], aad: &[u8], msg: &[u8]) -> Vec<u8> {
    let nonce: [u8; 12] = std::array::from_fn(|at| nonce[at] ^ salt[at]);
    cipher.encrypt(&nonce.into(), Payload { msg, aad }).unwrap()
}

/// The packet with this index in a stream of AMR-WB at 12.65 kbit/s, in octet-aligned packing.
pub(crate) fn speech(ssrc: u32, index: u32) -> Vec<u8> {
    let (sequence, timestamp) = (index as u16, index.wrapping_mul(320));
    let numbers = [
        &sequence.to_be_bytes()[..],
        &timestamp.to_be_bytes(),
        &ssrc.to_be_bytes(),
    ];
    [&[0x80, 97], &numbers.concat()[..], &[0xf0], &stored(index)].concat()
}

/// The frame of that packet, as a file has it.
pub(crate) fn stored(index: u32) -> Vec<u8> {
    let bits = (0..31).map(|at| (index.wrapping_mul(0x9e37_79b9).rotate_left(at) >> 8) as u8);
    [0x14].into_iter().chain(bits).chain([0xf8]).collect()
}

/// An RTCP APP packet of TS 24.380 8.1.2.
pub(crate) fn control(name: &str, subtype: u8, fields: &[(u8, &[u8])]) -> Vec<u8> {
    let mut packet = [&[0x80 | subtype, 204, 0, 0, 0, 0, 0xf1, 0], name.as_bytes()].concat();
    for &(id, value) in fields {
        let len = (value.len() as u16).to_be_bytes();
        packet.extend([&[id], &len[usize::from(id < 192)..], value].concat());
        packet.resize(packet.len().next_multiple_of(4), 0);
    }
    let words = (packet.len() / 4 - 1) as u16;
    packet[2..4].copy_from_slice(&words.to_be_bytes());
    packet
}

pub(crate) fn floor_taken(talker: &str, ssrc: u32) -> Vec<u8> {
    let ssrc = [&ssrc.to_be_bytes()[..], &[0, 0]].concat();
    control("MCPT", 2, &[(4, talker.as_bytes()), (14, &ssrc)])
}

pub(crate) fn ethernet(from: SocketAddrV4, to: SocketAddrV4, payload: &[u8]) -> Vec<u8> {
    let link = PacketBuilder::ethernet2([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2]);
    let ip = link.ipv4(from.ip().octets(), to.ip().octets(), 64);
    let mut frame = Vec::new();
    (ip.udp(from.port(), to.port()).write(&mut frame, payload)).unwrap();
    frame
}

/// A pcap file of Ethernet frames.
pub(crate) struct Capture {
    pub(crate) octets: Vec<u8>,
    pub(crate) frames: u64,
    /// The time of the next frame, and the time between frames, in microseconds.
    pub(crate) now: u64,
    pub(crate) step: u64,
}

impl Capture {
    pub(crate) fn new() -> Self {
        let header: [u32; 6] = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 0xffff, 1];
        Self {
            octets: header.map(u32::to_le_bytes).concat(),
            frames: 0,
            now: START * 1_000_000,
            step: 20_000,
        }
    }

    pub(crate) fn udp(&mut self, (from, to): (SocketAddrV4, SocketAddrV4), payload: &[u8]) {
        let frame = ethernet(from, to, payload);
        self.frame(&frame, frame.len());
    }

    pub(crate) fn frame(&mut self, captured: &[u8], len: usize) {
        let time = [self.now / 1_000_000, self.now % 1_000_000];
        let header = [time[0], time[1], captured.len() as u64, len as u64];
        (self.octets).extend(header.map(|it| (it as u32).to_le_bytes()).as_flattened());
        self.octets.extend(captured);
        self.frames += 1;
        self.now += self.step;
    }
}

/// The frames of a little-endian pcapng file.
pub(crate) fn frames_of(mut pcapng: &[u8]) -> Vec<&[u8]> {
    let mut frames = Vec::new();
    while !pcapng.is_empty() {
        let word = |at: usize| u32::from_le_bytes(*pcapng[at..].first_chunk().unwrap()) as usize;
        assert_eq!(word(4), word(word(4) - 4));
        frames.extend((word(0) == 6).then(|| &pcapng[28..28 + word(20)]));
        pcapng = &pcapng[word(4)..];
    }
    frames
}
