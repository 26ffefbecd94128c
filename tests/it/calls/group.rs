//! Group calls.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::wire::{ethernet, floor_taken, guk_id};
use super::*;

fn gmk() -> Key {
    key(Purpose::Gmk, 10)
}

fn short(gmk: &Key, talker: &str) -> Sender {
    Sender::new(gmk, guk_id(gmk, talker), 4)
}

/// Each length of the MKI, with and without the roll-over counter.
fn forms(gmk: &Key, talker: &str) -> [Sender; 4] {
    [(8, true), (8, false), (4, true), (4, false)].map(|(mki_len, sends_roc)| {
        let mut sender = Sender::member(gmk, talker);
        sender.mki.truncate(mki_len);
        sender.sends_roc = sends_roc;
        sender
    })
}

#[test]
fn each_form_is_followed_through_loss_reordering_and_a_roll_over() {
    let (gmk, first) = (gmk(), 3 * 65536 - 20);
    let mut capture = Capture::with_gmk(&gmk);
    let missing = [first + 5, first + 20, first + 21];
    for (ssrc, sender) in (1..).zip(forms(&gmk, BOB)) {
        let mut indices = Vec::from_iter((first..first + 40).filter(|it| !missing.contains(it)));
        (indices[1..].chunks_mut(7)).for_each(|few| few.shuffle(&mut rng(ssrc.into())));
        capture.talk(downlink(), &sender, ssrc, indices);
    }
    let heard = capture.decrypt();
    assert_eq!(heard.media(), ["bob 37/37"; 4]);
    let form = |it: &Stream| {
        (
            it.mki.as_ref().unwrap().len() / 2,
            it.roc_sent.unwrap(),
            it.lost,
        )
    };
    let expected = [(8, true, 3), (8, false, 3), (4, true, 3), (4, false, 3)];
    assert_eq!(Vec::from_iter(heard.streams.iter().map(form)), expected);
    let whole = awb(first..first + 40, &missing);
    assert_eq!(Vec::from_iter(heard.audio.values()), [&whole; 4]);
}

#[test]
fn a_counter_that_is_sent_now_and_then_serves_the_packets_between() {
    let gmk = gmk();
    let mut capture = Capture::with_gmk(&gmk);
    for (ssrc, mut sender) in (1..).zip(forms(&gmk, BOB)) {
        for index in 1000 * 65536 - 8..1000 * 65536 + 8 {
            sender.sends_roc = index % 4 == 0;
            capture.talk(downlink(), &sender, ssrc, [index]);
        }
    }
    assert_eq!(capture.decrypt().media(), ["bob 16/16"; 4]);
}

#[test]
fn a_key_change_gives_two_streams_and_one_recording() {
    let (old, new) = (gmk(), key(Purpose::Gmk, 11));
    let mut capture = Capture::with_gmk(&old);
    let (before, after, first) = (short(&old, BOB), short(&new, BOB), 65530);
    capture.talk(downlink(), &before, 1, first..first + 9);
    capture.notify(&new, &active_from(0));
    capture.talk(downlink(), &after, 1, [first + 10]);
    capture.talk(downlink(), &before, 1, [first + 9]);
    capture.talk(downlink(), &after, 1, first + 11..first + 20);
    let heard = capture.decrypt();
    assert_eq!(heard.media(), ["bob 10/10"; 2]);
    let ids = Vec::from_iter(heard.streams.iter().map(|it| it.key_id));
    assert_eq!(ids, [Some(old.id()), Some(new.id())]);
    assert_eq!(heard.only_audio(), awb(first..first + 20, &[]));
}

#[test]
fn a_key_that_was_never_sent_is_named_and_nobody_is_blamed() {
    let (held, other) = (gmk(), key(Purpose::Gmk, 11));
    let mut capture = Capture::with_gmk(&held);
    for (ssrc, sender) in (1..).zip(forms(&other, BOB)) {
        capture.talk(
            downlink(),
            &sender,
            ssrc,
            [65533, 65533, 65534, 65535, 65536, 65537],
        );
    }
    capture.talk(downlink(), &Sender::member(&held, BOB), 5, 0..5);
    capture.talk(downlink(), &Sender::member(&other, BOB), 5, 5..8);
    let heard = capture.decrypt();
    assert_eq!(heard.media()[..4], ["? 0/6 key-not-sent"; 4]);
    assert_eq!(heard.media()[4..], ["bob 5/5", "? 0/3 key-not-sent"]);
    assert!(
        heard.streams[..4]
            .iter()
            .all(|it| it.key_id == Some(other.id()))
    );
    heard.says("never sent to 192.0.2.2");
}

#[test]
fn another_radios_key_decrypts_what_this_one_cannot_hear() {
    let (held, other) = (gmk(), key(Purpose::Gmk, 11));
    let mut capture = Capture::with_gmk(&held);
    capture.request((SERVER, BOBS), &message(&other, GMS, BOB));
    for listener in [ALICES, BOBS] {
        capture.talk(
            route(SERVER, listener, 4000),
            &Sender::member(&other, BOB),
            1,
            0..3,
        );
    }
    assert_eq!(
        capture.decrypt().media(),
        ["bob 3/3 key-not-sent", "bob 3/3"]
    );
}

#[test]
fn a_message_that_cannot_be_opened_is_not_called_missing() {
    let (gmk, mut capture) = (gmk(), Capture::new());
    let hidden = Options::default().with_hidden_identities(true);
    capture.request(
        (SERVER, ALICES),
        &seal(&gmk, &active_from(0), GMS, CAROL, hidden),
    );
    capture.talk(downlink(), &Sender::member(&gmk, BOB), 1, 0..3);
    assert_eq!(capture.decrypt().media(), ["? 0/3 no-key"]);

    // The GMK serves, though its ID takes the recipient's name, which stays hidden.
    let no_keys = KeyRing::default();
    let inspector = Inspector::new(&no_keys).with_known_keys([gmk.value().clone().into()]);
    assert_eq!(
        capture.decrypt_with(Decryptor::new(inspector)).media(),
        ["? 3/3"]
    );
}

#[test]
fn a_key_that_comes_late_still_serves() {
    let (gmk, mut capture) = (gmk(), Capture::new());
    capture.talk(downlink(), &Sender::member(&gmk, BOB), 1, 0..3);
    capture.notify(&gmk, &active_from(0));
    let heard = capture.decrypt();
    assert_eq!(heard.media(), ["bob 3/3 key-came-late"]);
    heard.says("in frame 4");
}

#[test]
fn a_key_is_judged_as_it_stood_when_it_was_used() {
    let (old, new) = (gmk(), key(Purpose::Gmk, 11));
    let mut capture = Capture::with_gmk(&old);
    capture.notify(&new, &active_from(10).with_expiry(Some(at(30))));
    let mut ssrcs = 1..;
    let mut talk = |capture: &mut Capture, second: u64, gmk| {
        capture.now = (START + second) * 1_000_000;
        capture.talk(
            downlink(),
            &Sender::member(gmk, BOB),
            ssrcs.next().unwrap(),
            0..2,
        );
    };
    for (second, gmk) in [(1, &old), (2, &new), (11, &old), (12, &new), (31, &new)] {
        talk(&mut capture, second, gmk);
    }
    capture.notify(&old, &active_from(-60).with_revoked(true));
    talk(&mut capture, 32, &old);
    let expected = [
        "bob 2/2",
        "bob 2/2 key-not-yet-active",
        "bob 2/2 key-superseded",
        "bob 2/2",
        "bob 2/2 key-expired",
        "bob 2/2 key-revoked key-superseded",
    ];
    assert_eq!(capture.decrypt().media(), expected);
}

#[test]
fn a_damaged_key_message_puts_no_blame_on_the_talker() {
    let gmk = gmk();
    let mut gktp = message(&gmk, GMS, ALICE);
    let rand = gktp.windows(16).position(|it| it == gmk.rand().as_bytes());
    gktp[rand.unwrap()] ^= 1;
    let mut capture = Capture::new();
    capture.request((SERVER, ALICES), &gktp);
    capture.talk(downlink(), &Sender::member(&gmk, BOB), 1, 0..3);
    assert_eq!(capture.decrypt().media(), ["? 0/3 key-refused"]);
    capture.notify(&gmk, &active_from(0));
    assert_eq!(capture.decrypt().media(), ["bob 3/3"]);
}

#[test]
fn nor_does_one_that_the_capture_cut_off() {
    let (gmk, mut whole, mut capture) = (gmk(), Capture::new(), Capture::new());
    whole.notify(&gmk, &active_from(0));
    let frame = &whole.octets[40..];
    capture.frame(&frame[..frame.len() - 600], frame.len());
    capture.talk(downlink(), &Sender::member(&gmk, BOB), 1, 0..3);
    let heard = capture.decrypt();
    assert_eq!(heard.media(), ["? 0/3 no-key"]);
    heard.says("could not be read whole");
}

#[test]
fn past_the_most_streams_no_packet_goes_uncounted() {
    let gmk = gmk();
    let (mut capture, sender) = (Capture::with_gmk(&gmk), Sender::member(&gmk, BOB));
    capture.step = 1;
    (0..8300).for_each(|ssrc| capture.talk(downlink(), &sender, ssrc, [0]));
    let heard = capture.decrypt();
    assert!(heard.media() == ["bob 1/1"; 8300]);
    assert_eq!(heard.notices, ["media-limit"]);
}

#[test]
fn another_rand_is_a_wrong_key_unless_a_message_gives_it() {
    let gmk = gmk();
    let rand = key(Purpose::Gmk, 11).rand().clone();
    let bobs = Key::new(gmk.id(), gmk.value().clone(), rand);
    let mut capture = Capture::with_gmk(&gmk);
    capture.talk(downlink(), &Sender::member(&bobs, BOB), 1, 0..9);
    assert_eq!(capture.decrypt().media(), ["? 0/9 wrong-key"]);
    capture.request((SERVER, BOBS), &message(&bobs, GMS, BOB));
    assert_eq!(capture.decrypt().media(), ["bob 9/9 key-conflict"]);
}

#[test]
fn a_wrong_guk_id_or_cs_id_is_named() {
    let gmk = gmk();
    let (mki, id) = (Sender::member(&gmk, BOB).mki, u32::from(gmk.id()));
    for (csb_id, cs_id, mki_len, row, text) in [
        (
            guk_id(&gmk, BOB),
            0,
            8,
            "bob 3/3 wrong-cs-id",
            "CS-ID 0, but a GMK takes 4 or 5",
        ),
        (guk_id(&gmk, BOB), 9, 4, "bob 3/3 wrong-cs-id", "CS-ID 9"),
        (
            guk_id(&gmk, ALICE),
            4,
            8,
            "bob 3/3 wrong-guk-id",
            "of sip:alice@example.org, but the MKI",
        ),
        (
            guk_id(&gmk, ALICE),
            4,
            4,
            "alice 3/3 wrong-guk-id",
            "frame 2 names sip:bob@",
        ),
        (id, 4, 8, "bob 3/3 wrong-guk-id", "derived with the GMK-ID"),
        (id, 4, 4, "? 3/3 wrong-guk-id", "derived with the GMK-ID"),
        (7, 4, 4, "? 0/3 wrong-key", "3 packets from frame 3 on"),
    ] {
        let mut sender = Sender::new(&gmk, csb_id, cs_id);
        sender.mki = mki[..mki_len].into();
        let mut capture = Capture::with_gmk(&gmk);
        capture.udp(floor(), &floor_taken(BOB, 1));
        capture.talk(downlink(), &sender, 1, 0..3);
        let heard = capture.decrypt();
        assert_eq!(heard.media(), [row]);
        heard.says(text);
    }
}

#[test]
fn the_floor_names_the_talker_of_a_short_mki() {
    let gmk = gmk();
    let mut capture = Capture::with_gmk(&gmk);
    capture.talk(downlink(), &short(&gmk, CAROL), 1, 0..9);
    assert_eq!(capture.decrypt().media(), ["? 0/9 unknown-talker"]);

    // The message is overtaken, and the next talker gets the same SSRC.
    capture.udp(floor(), &floor_taken(CAROL, 1));
    capture.talk(downlink(), &short(&gmk, CAROL), 1, 9..10);
    capture.udp(floor(), &floor_taken(DAVE, 1));
    capture.talk(downlink(), &short(&gmk, DAVE), 1, 10..15);
    // The capture lacks the messages for these two.
    capture.talk(downlink(), &short(&gmk, BOB), 1, 15..20);
    capture.talk(downlink(), &short(&gmk, "sip:erin@example.org"), 1, 20..30);
    capture.udp(floor(), &floor_taken(DAVE, 2));
    capture.talk(downlink(), &Sender::member(&gmk, BOB), 2, 0..2);
    let heard = capture.decrypt();
    let expected = [
        "carol 10/10",
        "dave 5/5",
        "bob 5/15 unknown-talker",
        "bob 2/2 other-talker",
    ];
    assert_eq!(heard.media(), expected);
    assert_eq!(
        heard.audio["000014-00000001-dave@example.org.awb"],
        awb(10..15, &[])
    );
}

#[test]
fn damage_anywhere_in_a_packet_fails_that_packet_alone() {
    let gmk = gmk();
    let mut capture = Capture::with_gmk(&gmk);
    for (form, sender) in (1..).zip(forms(&gmk, BOB)) {
        let len = sender.rtp(&speech(0, 0), 0).len();
        // With another version, payload type or SSRC it is no longer a packet of the stream.
        for at in (2..8).chain(12..=len) {
            let ssrc = form << 16 | at as u32;
            let mut packet = sender.rtp(&speech(ssrc, 1), 0);
            match packet.get_mut(at) {
                Some(octet) => *octet ^= 0x41,
                None => packet.truncate(len - 3),
            }
            capture.talk(downlink(), &sender, ssrc, [0]);
            capture.udp(downlink(), &packet);
            capture.talk(downlink(), &sender, ssrc, [2]);
        }
    }
    let heard = capture.decrypt();
    assert_eq!(heard.streams.len() as u64, capture.frames / 3);
    for (row, stream) in heard.media().iter().zip(&heard.streams) {
        assert_eq!(
            (row.as_str(), stream.lost),
            ("bob 2/3 damaged-packet", 0),
            "{stream:?}"
        );
    }
    assert!(heard.audio.values().all(|file| *file == awb(0..3, &[1])));
}

#[test]
fn a_damaged_first_or_last_packet_fails_too() {
    let gmk = gmk();
    let mut capture = Capture::with_gmk(&gmk);
    for (ssrc, sender) in (1..).zip(forms(&gmk, BOB)) {
        for index in 0..4 {
            let mut packet = sender.rtp(&speech(ssrc, index), 0);
            packet[20] ^= u8::from(index % 3 == 0);
            capture.udp(downlink(), &packet);
        }
    }
    assert_eq!(capture.decrypt().media(), ["bob 2/4 damaged-packet"; 4]);
}

#[test]
fn what_the_capture_cut_off_is_not_the_senders_fault() {
    let gmk = gmk();
    let (mut capture, sender) = (Capture::with_gmk(&gmk), Sender::member(&gmk, BOB));
    for (ssrc, is_cut) in [(1, [false, true, false]), (2, [true; 3])] {
        for (index, is_cut) in (0..).zip(is_cut) {
            let frame = ethernet(
                downlink().0,
                downlink().1,
                &sender.rtp(&speech(ssrc, index), 0),
            );
            capture.frame(&frame[..frame.len() - 4 * usize::from(is_cut)], frame.len());
        }
    }
    assert_eq!(
        capture.decrypt().media(),
        ["bob 2/3 capture-loss", "? 0/3 capture-loss"]
    );
}

#[test]
fn clear_speech_is_recorded_and_other_traffic_is_not() {
    let (mut capture, rng) = (Capture::with_gmk(&gmk()), &mut rng(3));
    for index in 0..60 {
        capture.udp(downlink(), &speech(1, index));
        let mut silence = [&speech(2, index)[..12], &[0x55; 160]].concat();
        rng.fill(&mut silence[12..12 + 148 * (index as usize % 2)]);
        capture.udp(downlink(), &silence);
    }
    // More than the table of flows holds, so the streams above must outlast it.
    capture.step = 1;
    for _ in 0..9000 {
        let mut noise: [u8; 60] = rng.random();
        noise[0] = noise[0] & 0x3f | 0x80;
        capture.udp(route(BOBS, SERVER, 53), &noise);
    }
    capture.udp(downlink(), &speech(1, 60));
    let heard = capture.decrypt();
    assert_eq!(heard.media(), ["? 0/61 unprotected", "? 0/60 no-mki"]);
    assert_eq!((heard.streams.len(), heard.notices.len()), (2, 0));
    assert_eq!(heard.only_audio(), awb(0..61, &[]));
}

#[test]
fn a_long_capture_is_reported_as_it_goes() {
    let gmk = gmk();
    let (mut capture, sender) = (Capture::with_gmk(&gmk), Sender::member(&gmk, BOB));
    capture.talk(downlink(), &sender, 1, 0..5);
    for index in 0..300 {
        capture.udp(route(SERVER, BOBS, 443), &[0; 60_000]);
        capture.now += 1_000_000;
        capture.talk(downlink(), &sender, 2, [index]);
    }
    assert_eq!(capture.decrypt().media(), ["bob 5/5", "bob 300/300"]);

    let (decryptor, mut rest) = (Decryptor::new(Inspector::new(&RING)), &capture.octets[..]);
    let decryption = decryptor.start(|_| ControlFlow::Break(()));
    decryption.decrypt("call", &mut rest).unwrap();
    assert!(!rest.is_empty());
}
