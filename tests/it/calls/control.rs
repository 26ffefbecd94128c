//! Floor control, in each reading of the specifications.

use super::wire::{floor_taken, frames_of, guk_id};
use super::*;

fn sender(key: &Key, cs_id: u8) -> Sender {
    Sender::new(key, key.id().into(), cs_id)
}

/// Sends `datagram` under keys that are given, and checks that it comes out as `clear`.
#[track_caller]
fn open(key: &Key, datagram: &[u8], clear: &[u8]) -> Heard {
    let mut capture = Capture::new();
    capture.udp(floor(), datagram);
    let heard =
        capture.decrypt_with(Decryptor::new(Inspector::new(&RING)).with_keys([key.clone()]));
    assert_eq!(&frames_of(&heard.pcapng)[0][42..], clear);
    heard
}

#[test]
fn each_dialect_is_read_and_named() {
    let (csk, taken) = (key(Purpose::Csk, 30), floor_taken(CAROL, 1));
    let (plain, mut printed) = (sender(&csk, 6), sender(&csk, 6));
    printed.label_at = 9;
    for (datagram, row) in [
        (plain.rtcp(&taken, 1, 8), "? 1/1"),
        (sender(&csk, 8).rtcp(&taken, 1, 8), "? 1/1"),
        (printed.rtcp(&taken, 1, 8), "? 1/1 srtcp-label"),
        (plain.rtcp(&taken, 1, 12), "? 1/1 clear-app-name"),
        (
            printed.rtcp(&taken, 1, 12),
            "? 1/1 srtcp-label clear-app-name",
        ),
        (
            plain.rtcp(&taken, 1, taken.len()),
            "? 1/1 unencrypted-srtcp",
        ),
        (sender(&csk, 4).rtcp(&taken, 1, 8), "? 1/1 wrong-cs-id"),
        (taken.clone(), "? 0/1 unprotected"),
    ] {
        assert_eq!(open(&csk, &datagram, &taken).rows(Kind::Control), [row]);
    }
}

#[test]
fn several_messages_may_have_one_trailer_or_one_each() {
    let csk = key(Purpose::Csk, 30);
    let (sender, messages) = (
        sender(&csk, 6),
        [floor_taken(CAROL, 1), floor_taken(DAVE, 2)],
    );
    let both = messages.concat();
    open(&csk, &sender.rtcp(&both, 1, 8), &both).says("share one trailer");
    let each = [
        sender.rtcp(&messages[0], 1, 8),
        sender.rtcp(&messages[1], 2, 8),
    ];
    open(&csk, &each.concat(), &both).says("a trailer each");
}

#[test]
fn a_key_without_an_assigned_cs_id_is_tried_with_all() {
    let taken = floor_taken(CAROL, 1);
    for (purpose, cs_id) in [(Purpose::Spk, 6), (Purpose::Mkfc, 7), (Purpose::Mscck, 9)] {
        let key = key(purpose, 31);
        let heard = open(&key, &sender(&key, cs_id).rtcp(&taken, 1, 8), &taken);
        assert_eq!(heard.rows(Kind::Control), ["? 1/1 unassigned-cs-id"]);
        assert_eq!(heard.streams[0].cs_id, Some(cs_id));
    }
}

#[test]
fn off_the_network_the_gmk_protects_control_in_either_way() {
    let (gmk, taken) = (key(Purpose::Gmk, 32), floor_taken(BOB, 1));
    for (sender, row, text) in [
        (
            Sender::member(&gmk, BOB),
            "bob 1/1 group-srtcp",
            "the sender's media",
        ),
        (
            Sender::new(&gmk, guk_id(&gmk, BOB), 4),
            "bob 1/1 group-srtcp",
            "the sender's media",
        ),
        (
            sender(&gmk, 4),
            "? 1/1 group-srtcp",
            "the GMK-ID for its CSB ID",
        ),
    ] {
        let heard = open(&gmk, &sender.rtcp(&taken, 1, 8), &taken);
        assert_eq!(heard.rows(Kind::Control), [row]);
        heard.says(text);
    }
}

#[test]
fn a_damaged_message_fails_and_one_without_its_key_does_not() {
    let (csk, other) = (key(Purpose::Csk, 30), key(Purpose::Csk, 33));
    let mut damaged = sender(&csk, 6).rtcp(&floor_taken(CAROL, 1), 1, 8);
    damaged[20] ^= 1;
    assert_eq!(
        open(&csk, &damaged, &damaged).rows(Kind::Control),
        ["? 0/1 damaged-packet"]
    );
    let heard = open(&other, &damaged, &damaged);
    assert_eq!(heard.rows(Kind::Control), ["? 0/1 key-not-sent"]);
    assert_eq!(heard.streams[0].key_id, Some(csk.id()));
}
