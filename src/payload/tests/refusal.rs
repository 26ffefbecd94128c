//! What `open` refuses, and how it answers.

use super::*;

#[test]
fn refuses_other_parties_hidden_or_not() {
    let other = uri("sip:mallory@example.org");
    for hidden in [false, true] {
        let gktp = LAB.seal(Options::default().with_hidden_identities(hidden));
        let open = |recipient, signer| Opener::new(&LAB.ring, recipient, signer).open(&gktp);
        assert_eq!(
            open(&LAB.alice, &other),
            Err(OpenError::Signer(other.clone()))
        );
        assert_eq!(
            open(&other, &LAB.gms),
            Err(OpenError::Recipient(other.clone()))
        );
    }
}

#[test]
fn refuses_a_message_that_lacks_or_repeats_a_payload() {
    let lacking = [
        "has no T payload",
        "has no RAND payload",
        "is not from sip:gms@example.org",
        "is not for sip:alice@example.org",
        "has no IDRkmsi payload",
        "has no IDRkmsr payload",
        "has no SAKKE payload",
        "has no key parameters payload",
    ];
    for (at, expected) in lacking.into_iter().enumerate() {
        assert_eq!(
            LAB.refusal(|m| drop(m.payloads.remove(at))),
            format!("the message {expected}")
        );
        let twice = LAB.refusal(|m| m.payloads.insert(at, m.payloads[at].clone()));
        assert!(twice.contains("more than one"), "{twice}");
    }
    let mut unsigned = Message::decode(&LAB.seal(Options::default())).unwrap();
    unsigned.payloads.pop();
    assert_eq!(
        LAB.opener().open(&unsigned.encode().unwrap()),
        Err(OpenError::Missing("SIGN"))
    );
}

#[test]
fn refuses_a_rightly_signed_message_that_breaks_one_rule() {
    type Edit = fn(&mut Message);
    let cases: [(&str, Edit); 15] = [
        ("data type", |m| m.header.data_type = DataType(0)),
        ("PRF", |m| m.header.prf = PrfType::MIKEY_1),
        ("purpose tag", |m| m.header.csb_id.0 |= 7 << 28),
        ("timestamp type", |m| time(m).kind = TimeType::NTP),
        ("not from", |m| initiator(m).inner.data.0.push(b' ')),
        ("parameter set", |m| {
            sakke(m).parameters = SakkeParameters(2)
        }),
        ("ID scheme", |m| sakke(m).id_scheme = IdScheme::TEL_URI),
        ("273 octets", |m| sakke(m).data.0.truncate(272)),
        ("final check", |m| sakke(m).data.0[272] ^= 1),
        ("other than ECCSI", |m| sign(m).kind = SignatureType(0)),
        ("after its signature", |m| m.trailing = Octets(vec![0])),
        ("authentication tag", |m| extension(m).data.0[0] ^= 1),
        ("another type of key", |m| {
            LAB.protect(m, "01 00000001 0000000000 0000000000 0000 000100")
        }),
        ("end before", |m| {
            LAB.protect(m, "00 00000001 0000000000 0000000000 0000")
        }),
        ("no URI", |m| {
            LAB.protect(m, "00 00000001 0000000000 0000000000 0000 0005 01 7b0001ff")
        }),
    ];
    for (cause, edit) in cases {
        let refusal = LAB.refusal(edit);
        assert!(refusal.contains(cause), "{cause}: {refusal}");
    }
}

#[test]
fn clear_parameters_need_their_dialect() {
    let clear = hex::decode("0100000000006ab13b8000000000000000").unwrap();
    let gktp = LAB.edited(|m| extension(m).data = Octets(clear));
    assert!(matches!(
        LAB.opener().open(&gktp),
        Err(OpenError::Malformed(_))
    ));
    let opened = LAB
        .opener()
        .with_dialect(Some(Dialect::Streamwide))
        .open(&gktp)
        .unwrap();
    assert_eq!(
        opened.parameters(),
        &KeyParameters::default()
            .with_revoked(true)
            .with_activation(NOW)
    );
}

#[test]
fn every_truncation_and_changed_bit_is_refused() {
    let gktp = LAB.seal(Options::default());
    let mut damaged: Vec<Vec<u8>> = (0..gktp.len()).map(|len| gktp[..len].to_vec()).collect();
    damaged.extend((0..8 * gktp.len()).map(|bit| {
        let mut changed = gktp.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        changed
    }));
    let damaged: Vec<&[u8]> = damaged.iter().map(Vec::as_slice).collect();
    assert!(LAB.opener().open_batch(&damaged).iter().all(Result::is_err));
}

#[test]
fn a_refusal_is_answered_with_the_csb_id_and_timestamp() {
    let gktp = LAB.seal(Options::default());
    let reply = |gktp: &[u8], signer| {
        let error = Opener::new(&LAB.ring, &LAB.alice, signer)
            .open(gktp)
            .unwrap_err();
        error.reply(gktp).map(hex::encode)
    };
    let (guk_id, fraction) = (LAB.key.guk_id(&LAB.alice), hex::encode(&gktp[16..20]));
    let start = format!("01060501{guk_id}00010c00ee5bba00{fraction}");
    assert_eq!(reply(&gktp, &LAB.alice), Some(format!("{start}00000000")));
    assert_eq!(
        reply(&gktp[..100], &LAB.gms),
        Some(format!("{start}000d0000"))
    );
    assert_eq!(reply(&gktp[..12], &LAB.gms), None);
    // Two peers must not answer each other for ever.
    let error_message = hex::decode(reply(&gktp, &LAB.alice).unwrap()).unwrap();
    assert_eq!(reply(&error_message, &LAB.gms), None);
}

#[test]
fn a_partners_list_does_not_let_it_sign_as_our_gms() {
    let partner = Lab::new("kms.partner.example", UidForm::Octets);
    let forged = partner.sealer(Options::default()).unwrap();
    let forged = forged.seal(LAB.job(), &mut rng()).unwrap();
    for domain in ["example.org", "org"] {
        let (mut ring, claim) = (LAB.ring.clone(), partner.kms.certificate().clone());
        ring.add_certificate(claim.with_domains([domain.parse().unwrap()]))
            .unwrap();
        let opener = Opener::new(&ring, &LAB.alice, &LAB.gms);
        let refusal = opener.open(forged.as_bytes());
        assert!(matches!(refusal, Err(OpenError::SignerKms { .. })));
        opener.open(&LAB.seal(Options::default())).unwrap();
    }
}
