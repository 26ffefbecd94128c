//! How far `open` goes with what others send, and where it stops.

use aes_gcm::aead::{Aead, KeyInit};
use aes_gcm::{Aes128Gcm, Aes256Gcm};

use super::*;
use crate::crypto;
use crate::kms::KeyError;
use crate::kms::testing::{REVOKE_CERTIFICATE, REVOKE_KEY_SETS};

const STREAMWIDE: Option<Dialect> = Some(Dialect::Streamwide);

/// Status and times that say nothing, to follow a key type.
const FIXED: &str = "00000001 0000000000 0000000000";

impl Lab {
    /// Whether it opens without a dialect, and in Streamwide's.
    fn opens(&self, gktp: &[u8]) -> [bool; 2] {
        [None, STREAMWIDE].map(|dialect| self.opener().with_dialect(dialect).open(gktp).is_ok())
    }

    fn uid_of_gms(&self) -> Uid {
        self.ring.key_set_at(&self.gms, NOW).unwrap().0.uid()
    }
}

#[test]
fn every_identity_that_a_party_has_must_be_the_expected_one() {
    let (uri, uid) = (LAB.gms.as_str().as_bytes(), LAB.uid_of_gms());
    let (uid, other) = (&uid.as_bytes()[..], &b"sip:mallory@example.org"[..]);
    for (plain, hidden, opens) in [
        (Some(uri), Some(uid), [true, true]),
        (None, Some(uri), [true, true]),
        (Some(uid), None, [false, true]),
        (Some(other), Some(uid), [false, false]),
        (Some(uri), Some(other), [false, false]),
    ] {
        let idr = |role, id| Payload::Idr(Idr::new(role, IdType::URI, id));
        let plain = plain.map(|id| idr(IdRole::INITIATOR, id));
        let hidden = hidden.map(|id| idr(IdRole::INITIATOR_UID, id));
        let identities = Vec::from_iter(plain.into_iter().chain(hidden));
        let gktp = LAB.edited(|m| drop(m.payloads.splice(2..3, identities.clone())));
        assert_eq!(LAB.opens(&gktp), opens, "{identities:?}");
    }
}

#[test]
fn openmcx_may_hide_an_identity_in_either_form_of_its_uid() {
    let (lab, dialect) = (
        Lab::new("kms.example.org", UidForm::Base64),
        Some(Dialect::OpenMcx),
    );
    for form in [UidForm::Octets, UidForm::Base64] {
        let id = lab.uid_of_gms().identifier(form);
        let hidden = Idr::new(IdRole::INITIATOR_UID, IdType::BYTE_STRING, id.as_bytes());
        let options = Options::default().with_dialect(dialect);
        let gktp = lab.edited_from(options, |m| *initiator(m) = hidden);
        assert!(lab.opener().with_dialect(dialect).open(&gktp).is_ok());
    }
}

#[test]
fn revoked_or_expired_keys_open_nothing_but_late_ones_do() {
    let (gktp, user) = (LAB.seal(Options::default()), [LAB.alice.clone()]);
    let open = |edit| {
        let ring = LAB.kms.edited_ring(&user, NOW, edit);
        Opener::new(&ring, &LAB.alice, &LAB.gms).open(&gktp)
    };
    for edit in [REVOKE_CERTIFICATE, REVOKE_KEY_SETS] {
        let refusal = open(edit);
        assert!(matches!(
            refusal,
            Err(OpenError::Keys(KeyError::Revoked { .. }))
        ));
    }
    let refusal = open(("<ValidTo>2026", "<ValidTo>2025"));
    assert!(matches!(
        refusal,
        Err(OpenError::Keys(KeyError::Expired { .. }))
    ));
    assert!(open(("<ValidFrom>2026", "<ValidFrom>2027")).is_ok());
}

#[test]
fn a_stripped_g_to_the_r_needs_its_dialect() {
    // The first key for which Alice's g^r begins with a zero.
    let value = Ssv::from_bytes(&381u128.to_be_bytes()).unwrap();
    let key = &Key::new(LAB.key.id(), value, LAB.key.rand().clone());
    for (dialect, opens) in [(None, [true, true]), (STREAMWIDE, [false, true])] {
        let sealer = LAB.sealer(Options::default().with_dialect(dialect));
        let sealed = sealer.unwrap().seal(Job { key, ..LAB.job() }, &mut rng());
        assert_eq!(LAB.opens(sealed.as_ref().unwrap().as_bytes()), opens);
        assert!(sealed.unwrap().has_leading_zero());
    }
}

#[test]
fn a_hint_gets_back_three_zeros_at_most() {
    let mut sakke = sakke(&mut Message::decode(&LAB.seal(Options::default())).unwrap()).clone();
    for len in 0..=48 {
        sakke.data.0.truncate(Sakke::POINT_LEN);
        sakke.data.0.extend(vec![7; len]);
        let padded = |to: usize| Ok([vec![0; to - len], vec![7; len]].concat());
        let expected = match len {
            13..=16 => padded(16),
            29..=32 => padded(32),
            _ => Err(crypto::Error::Length {
                value: crypto::Value::EncapsulatedData,
                found: Sakke::POINT_LEN + len,
            }),
        };
        let hint = |data: EncapsulatedData| data.as_bytes()[Sakke::POINT_LEN..].to_vec();
        assert_eq!(encapsulated_data(&sakke).map(hint), expected);
    }
}

#[test]
fn only_a_group_key_needs_parameters_and_other_extensions_are_none() {
    let rename = |m: &mut Message| extension(m).kind = ExtensionType(0);
    assert!(LAB.refusal(rename).contains("no key parameters"));
    let gktp = LAB.edited(|m| {
        rename(m);
        m.header.csb_id.0 |= (Purpose::Csk as u32) << 28;
    });
    let opened = LAB.opener().open(&gktp).unwrap();
    assert_eq!(opened.parameters(), &KeyParameters::default());
}

#[test]
fn each_purpose_has_its_own_elements() {
    for (purpose, end, is_complete) in [
        (Purpose::Gmk, "0000 0000", true),
        (Purpose::Csk, "", false),
        (Purpose::Csk, "0000", true),
        // What would be the groups of a GMK is reserved here.
        (Purpose::Csk, "0000 ff", true),
    ] {
        let plaintext = octets(&format!("00 {FIXED} {end}"));
        let content = Content::read(&mut Reader::new(&plaintext), Some(purpose)).unwrap();
        assert_eq!(content.is_complete(Some(purpose)), is_complete, "{end}");
    }
    let written = |content: Content| content.to_plaintext().unwrap();
    let csk = Content::new(Purpose::Csk);
    assert_eq!(written(csk), octets(&format!("02 {FIXED} 0000")));
    let mut gmk = Content::new(Purpose::Gmk);
    gmk.text = None;
    assert_eq!(written(gmk), octets(&format!("00 {FIXED} 0000 000100")));
}

/// Clear parameters have no tag, so nothing else tells them from damaged protected ones.
#[test]
fn clear_parameters_must_be_plausible() {
    let read = |text: String| Content::read_clear(&octets(&text), Some(Purpose::Gmk));
    for (start, end, is_read) in [
        ("01 000000ff", "", true),
        ("02 00000001", "", false),
        ("00 00000100", "", false),
        ("00 00000001", "ffff ffffffff", true),
        ("00 00000001", "ffff ffffffffff", false),
        ("00 00000001", "0005 6162636465", true),
    ] {
        let content = read(format!("{start} 0000000000 0000000000 {end}"));
        assert_eq!(content.is_some(), is_read, "{start} {end}");
    }
    let odd_end = read(format!("00 {FIXED} 0000 ffffffff")).unwrap();
    assert_eq!(
        (odd_end.text, odd_end.rest.len()),
        (Some(Octets::default()), 4)
    );
}

#[test]
fn a_signalling_algorithm_is_read_whether_it_is_authenticated_or_not() {
    let (key, csb_id) = (LAB.key.value(), CsbId(0x0102_0304));
    let mut protected = Protected::new(csb_id, 0, [0; 16]);
    let mut unauthenticated = protected.protect(key, b"text").unwrap();
    unauthenticated.0.insert(12, 1);
    protected.signalling_algorithm = Some(1);
    for data in [unauthenticated, protected.protect(key, b"text").unwrap()] {
        // Under another DPPK-ID only the length tells.
        for csb_id in [csb_id, CsbId(0)] {
            let read = Protected::read(&mut Reader::new(&data), csb_id).unwrap();
            assert_eq!(read.unprotect(key).unwrap(), b"text");
        }
    }
    // Where neither reading fits, the usual one holds.
    (protected.signalling_algorithm, protected.rest) = (None, Octets(vec![0; 2]));
    let data = protected.protect(key, b"text").unwrap();
    let read = Protected::read(&mut Reader::new(&data), CsbId(0)).unwrap();
    assert_eq!(read.unprotect(key).unwrap(), b"text");
}

#[test]
fn the_algorithm_picks_the_cipher_and_a_tag_takes_16_octets() {
    for (algorithm, tag_len, expected) in [
        (1, 16, (16, None, true)),
        (2, 16, (32, None, true)),
        (3, 15, (16, Some(3), false)),
    ] {
        let (start, iv, tag) = ("00".repeat(11), "00".repeat(16), "00".repeat(tag_len));
        let data = octets(&format!(
            "{start} {algorithm:02x} {iv} 00000007 00 {tag_len:04x} {tag}"
        ));
        let read = Protected::read(&mut Reader::new(&data), CsbId(7)).unwrap();
        let key_len = read.cipher_key_len(LAB.key.value());
        assert_eq!(
            (key_len, read.unusual_algorithm(), read.has_tag()),
            expected
        );
    }
}

#[test]
fn a_nonce_of_12_octets_is_read_with_either_length_of_key() {
    let (nonce, text) = ([2; 12], &b"text"[..]);
    let short = Aes128Gcm::new(&[1; 16].into()).encrypt(&nonce.into(), text);
    let long = Aes256Gcm::new(&[1; 32].into()).encrypt(&nonce.into(), text);
    for (key, sealed) in [(&[1; 16][..], short), (&[1; 32], long)] {
        assert_eq!(
            gcm_decrypt(key, &nonce, &[], &sealed.unwrap()).unwrap(),
            text
        );
    }
}
