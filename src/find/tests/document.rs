use aes_gcm::Aes128Gcm;
use aes_gcm::aead::{Aead, KeyInit};
use base64::prelude::BASE64_URL_SAFE_NO_PAD;

use super::*;
use crate::document::KeyKind;

fn places(results: &Results) -> Vec<String> {
    results.each(|source| {
        let parts = [&source.group, &source.temporary_group, &source.id];
        parts.map(|part| part.as_deref().unwrap_or("-")).join(" ")
    })
}

const PLACES: [&str; 2] = ["sip:fire@x - 1", "sip:fire@x sip:storm@x a&b"];

#[test]
fn gives_each_gktp_its_place() {
    let results = Results::of(xcap_diff());
    assert_eq!(places(results.are(&[&ONE, &TWO]).remark(&[])), PLACES);

    let gktp = format!(
        "<GKTP id='x'>\n  <![CDATA[{}]]><!-- c -->&#10;</GKTP>",
        hex::encode(&*ONE)
    );
    let document = format!(
        "<?xml version='1.0' encoding='ISO-8859-1'?><group><list-service uri='sip:\u{1}@x'><GKTPs>\
         <GMK-GKTPs>{gktp}<on-network-regrouped-GKTPs temporary-MCPTT-group-ID='t'>{gktp}\
         </on-network-regrouped-GKTPs><!-- <GKTP>00</GKTP> -->{gktp}</GMK-GKTPs>\
         <MKFC-GKTPs>{gktp}</MKFC-GKTPs></GKTPs></list-service></group>"
    );
    let latin1: Vec<_> = document
        .bytes()
        .map(|c| if c == 1 { 0xe9 } else { c })
        .collect();
    let results = Results::of(latin1);
    results.are(&[&ONE[..]; 4]).remark(&[]);
    assert_eq!(places(&results)[1..3], ["sip:é@x t x", "sip:é@x - x"]);
    assert_eq!(
        results.each(|s| s.list == Some(KeyKind::Mkfc)),
        [false, false, false, true]
    );
    let parents = results.each(|s| s.parent.unwrap());
    assert_eq!(
        parents.iter().map(|&p| p == parents[0]).collect::<Vec<_>>(),
        [true, false, true, false]
    );
}

#[test]
fn comments_and_instructions_are_no_content() {
    for aside in ["<?p i?>", "<?p <GKTP>00</GKTP> <!-- ?>", "<!-- <?p -->"] {
        let document = xcap_diff().replace("011a05", &format!("011a{aside}05"));
        assert!(document.contains(aside));
        let results = Results::of(document);
        assert_eq!(places(results.are(&[&ONE, &TWO]).remark(&[])), PLACES);
    }
}

#[test]
fn ill_formed_xml_gives_up_its_gktps() {
    for (right, wrong, cause) in [
        // The three faults of the example in TS 24.481 A.2.3.
        (
            r#" xmlns:k="urn:3gpp:ns:mcpttGKTP:1.0""#,
            "",
            "line 4: <GKTPs>: the prefix",
        ),
        ("</k:GKTPs>", "", "line 10"),
        ("</d:element>", "<d:element>", "line 11"),
        ("</d:xcap-diff>", "", "not closed"),
        ("1.0\">", "1.0>", "ill-formed"),
        ("<k:GKTPs>", "<k:GKTPs>R&D", "ill-formed"),
    ] {
        let results = Results::of(xcap_diff().replace(right, wrong) + "\n" + &xcap_diff());
        results
            .are(&[&ONE, &TWO, &ONE, &TWO])
            .remark(&[cause, cause]);
        assert_eq!(places(&results)[..2], PLACES);
    }
}

#[test]
fn says_what_a_gktp_holds_instead_of_hex() {
    let with = |content: &str| Results::of(xcap_diff().replace(&hex::encode(&*ONE), content));
    with("AAA").are(&[&TWO]).remark(&["neither hex nor"]);
    with("").are(&[&TWO]).remark(&["is empty"]);
    with(&base64(&ONE))
        .are(&[&ONE, &TWO])
        .remark(&["holds base64"]);
    let (start, end) = ONE.split_at(99);
    let logged = format!(
        "\n12:00 I/SIP: {}\n12:00 I/SIP: {}\n12:00 I/SIP:",
        hex::encode(start),
        hex::encode(end)
    );
    with(&logged).are(&[&ONE, &TWO]).remark(&[]);
    with("ffff").are(&[&[0xff; 2], &TWO]).remark(&[]);
}

#[test]
fn reports_must_understand() {
    let with = |value| {
        xcap_diff().replace(
            "<k:GKTPs>",
            &format!("<k:GKTPs><new k:must-understand='{value}'/>"),
        )
    };
    Results::of(with("true"))
        .are(&[&ONE, &TWO])
        .remark(&["<new> is marked", "<new> is marked"]);
    Results::of(with("false")).are(&[&ONE, &TWO]).remark(&[]);
}

#[test]
fn a_document_that_is_cut_ends_with_its_sip_message() {
    let whole = notify("", xcap_diff());
    let cut = xcap_diff().find("011a").unwrap() + 400;
    let results = Results::of([notify("", &xcap_diff()[..cut]), b"\n".into(), whole].concat());
    results
        .are(&[&ONE[..200], &ONE, &TWO])
        .remark(&["not closed"]);
}

const CSK: [u8; 16] = [7; 16];
const CSK_ID: u32 = 0x2000_0001;

fn encrypt(key: &[u8], plaintext: &str) -> Vec<u8> {
    let cipher = Aes128Gcm::new_from_slice(key).unwrap();
    cipher
        .encrypt(&[9; 12].into(), plaintext.as_bytes())
        .unwrap()
}

fn encrypted_data(key: &[u8], plaintext: &str) -> String {
    format!(
        "<EncryptedData xmlns='http://www.w3.org/2001/04/xmlenc#'><KeyInfo><KeyName>IAAAAQ==</KeyName></KeyInfo>\
         <CipherData><CipherValue>{}</CipherValue></CipherData></EncryptedData>",
        base64(&[&[9; 12], &encrypt(key, plaintext)[..]].concat())
    )
}

fn encrypted_uri(key: &[u8], uri: &str) -> String {
    let ciphertext = BASE64_URL_SAFE_NO_PAD.encode(encrypt(key, uri));
    format!(
        "sip:{ciphertext};iv=CQkJCQkJCQkJCQkJ;key-id=IAAAAQ==;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org"
    )
}

fn with_csk(input: &[u8], key: &[u8; 16]) -> Results {
    let mut results = Results {
        key: Some(*key),
        ..Results::default()
    };
    scan(input, &mut results).unwrap();
    results
}

#[test]
fn decrypts_whichever_part_is_protected() {
    let plain = xcap_diff();
    let between = |from, to| &plain[plain.find(from).unwrap()..plain.rfind(to).unwrap()];
    let selector = between("org.3gpp", "\">\n<k:GKTPs");
    let parts = [
        &*plain,
        between("<d:element", "</d:xcap"),
        between("<k:GKTPs", "</d:el"),
        &hex::encode(&*ONE),
    ];
    let mut bodies = parts.map(|part| plain.replace(part, &encrypted_data(&CSK, part)));
    bodies[2] = bodies[2].replace(selector, &encrypted_uri(&CSK, selector));
    bodies[3] = (bodies[3].replace("sip%3Afire@x", &encrypted_uri(&CSK, "sip:fire@x")))
        .replace("sip:storm@x", &encrypted_uri(&CSK, "sip:storm@x"));
    let parties = ["sip:gms@x", "sip:alice@x"].map(|uri| uri.parse().unwrap());
    for body in bodies {
        let mut results = with_csk(&notify("", body), &CSK);
        assert_eq!(places(results.are(&[&ONE, &TWO]).remark(&[])), PLACES);
        assert!(results.found[0].source.protected);
        results.protected.dedup();
        assert_eq!(results.protected, [(Some(CSK_ID), parties.to_vec())]);
    }
}

#[test]
fn names_the_csk_that_is_missing_or_wrong() {
    let plain = hex::encode(&*ONE);
    let body = xcap_diff().replace(&plain, &encrypted_data(&CSK, &plain));
    Results::of(&body)
        .are(&[&TWO])
        .remark(&["the CSK 20000001, which is not known"]);
    let bare = format!(
        "Contact: <sip:host>\r\n\r\n{}",
        encrypted_data(&CSK, &xcap_diff())
    );
    with_csk(bare.as_bytes(), &CSK).are(&[&ONE, &TWO]);
    with_csk(body.as_bytes(), &[8; 16])
        .are(&[&TWO])
        .remark(&["no known key"]);
    Results::of(format!(
        "<mcpttinfo><id>{}</id></mcpttinfo>",
        encrypted_data(&CSK, "x")
    ))
    .remark(&[]);
}

#[test]
fn a_gktp_in_a_user_profile_is_for_the_group_of_its_entry() {
    let keys = format!(
        "<GMK-GKTPs><GKTP id='1'>{}</GKTP></GMK-GKTPs>",
        base64(&ONE)
    );
    let results = Results::of(format!(
        "<mcptt-user-profile><entry><uri-entry> sip:a@x </uri-entry><anyExt>\
         <entry><uri-entry>sip:gms@x</uri-entry></entry>{keys}</anyExt></entry>\
         <entry>{keys}</entry></mcptt-user-profile>"
    ));
    assert_eq!(places(&results), ["sip:a@x - 1", "- - 1"]);
}
