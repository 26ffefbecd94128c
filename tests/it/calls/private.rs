//! Private calls.

use super::*;

fn pck() -> Key {
    key(Purpose::Pck, 20)
}

fn party(pck: &Key, cs_id: u8) -> Sender {
    Sender::new(pck, pck.id().into(), cs_id)
}

/// Alice talks, and then Bob.
fn converse(capture: &mut Capture, pck: &Key, [alices, bobs]: [u8; 2]) -> Heard {
    capture.talk(
        route(ALICES, BOBS, 5000),
        &party(pck, alices),
        1,
        65534..65538,
    );
    capture.talk(route(BOBS, ALICES, 5000), &party(pck, bobs), 2, 0..3);
    capture.decrypt()
}

#[test]
fn the_talkers_are_told_by_their_addresses() {
    let pck = pck();
    for (cs_ids, finding) in [
        ([0, 1], ""),
        ([2, 3], ""),
        ([1, 0], " swapped-cs-id"),
        ([4, 4], " wrong-cs-id"),
    ] {
        let (mut capture, offer) = (Capture::new(), message(&pck, ALICE, BOB));
        capture.request((ALICES, BOBS), &offer);
        capture.sip((BOBS, ALICES), "SIP/2.0 200 OK", &offer, "");
        let expected = [format!("alice 4/4{finding}"), format!("bob 3/3{finding}")];
        assert_eq!(converse(&mut capture, &pck, cs_ids).media(), expected);
    }
}

#[test]
fn in_a_first_to_answer_call_either_party_may_have_the_first_cs_id() {
    let pck = pck();
    // The signalling comes from other hosts, so only the description tells whose side is whose.
    let sdp = "c=IN IP4 192.0.2.3\r\nm=audio 5000 RTP/SAVP 97\r\n";
    for (cs_ids, text) in [([0, 1], "the caller keeps"), ([1, 0], "the answerer takes")] {
        let mut capture = Capture::new();
        capture.sip((8, 9), "SIP/2.0 200 OK", &message(&pck, BOB, ALICE), sdp);
        let heard = converse(&mut capture, &pck, cs_ids);
        let expected = [
            "alice 4/4 first-to-answer savp",
            "bob 3/3 first-to-answer savp",
        ];
        assert_eq!(heard.media(), expected);
        heard.says(text);
    }
    let mut capture = Capture::new();
    capture.sip((8, 9), "SIP/2.0 200 OK", &message(&pck, BOB, ALICE), "");
    let expected = ["? 4/4 first-to-answer", "? 3/3 first-to-answer"];
    assert_eq!(converse(&mut capture, &pck, [0, 1]).media(), expected);
}

#[test]
fn the_pck_of_a_pre_established_session_is_found_under_the_csk() {
    let (pck, csk, mut capture) = (pck(), key(Purpose::Csk, 21), Capture::new());
    capture.request((ALICES, SERVER), &message(&csk, ALICE, GMS));
    let connect = wire::control("MCPC", 0, &[(192, &message(&pck, BOB, ALICE))]);
    capture.udp(floor(), &party(&csk, 6).rtcp(&connect, 1, 8));
    capture.talk(downlink(), &party(&pck, 0), 1, 0..3);
    capture.talk(route(ALICES, SERVER, 4000), &party(&pck, 1), 2, 0..2);
    assert_eq!(capture.decrypt().media(), ["bob 3/3", "alice 2/2"]);
}

#[test]
fn a_missing_key_set_is_named() {
    let (pck, mut capture) = (pck(), Capture::new());
    capture.request((ALICES, BOBS), &message(&pck, ALICE, CAROL));
    let heard = converse(&mut capture, &pck, [0, 1]);
    assert_eq!(heard.media(), ["? 0/4 no-key", "? 0/3 no-key"]);
    heard.says("in frame 1, which takes the key set of sip:carol@example.org");
}

#[test]
fn another_codec_is_decrypted_but_not_recorded() {
    let (pck, mut capture) = (pck(), Capture::new());
    let sdp = "c=IN IP4 192.0.2.2\r\nm=audio 5000 RTP/AVP 97\r\na=rtpmap:97 EVS/16000\r\n";
    let start_line = "INVITE sip:bob@example.org SIP/2.0";
    capture.sip((ALICES, BOBS), start_line, &message(&pck, ALICE, BOB), sdp);
    let heard = converse(&mut capture, &pck, [0, 1]);
    assert_eq!(heard.media(), ["alice 4/4 no-audio", "bob 3/3 no-audio"]);
    assert!(heard.audio.is_empty());
}
