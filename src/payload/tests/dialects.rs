//! What is written for each vendor, and for each form of the UID.

use super::*;

fn in_dialect(dialect: Dialect) -> Options {
    Options::default().with_dialect(Some(dialect))
}

#[test]
fn the_senders_keys_give_the_form_of_the_uid() {
    for form in UidForm::ALL {
        let lab = Lab::new("kms.example.org", form);
        let gktp = lab.seal(in_dialect(Dialect::OpenMcx));
        assert_eq!(lab.opener().open(&gktp).unwrap().key(), &lab.key);
        let refusal = (form == UidForm::Base64).then(|| SealError::UidForm {
            sender: lab.gms.clone(),
            needs_openmcx: true,
        });
        assert_eq!(lab.sealer(Options::default()).err(), refusal);
    }
}

#[test]
fn no_form_lets_one_user_sign_as_another() {
    for form in UidForm::ALL {
        let lab = Lab::new("kms.example.org", form);
        let (keys, kms) = lab.ring.key_set_at(&lab.alice, NOW).unwrap();
        let mut gktp = lab.seal(in_dialect(Dialect::OpenMcx));
        let at = gktp.len() - 129;
        let forged = keys
            .signer(kms, form)
            .unwrap()
            .sign(&gktp[..at], &mut rng());
        gktp[at..].copy_from_slice(&forged.to_bytes());
        let opener = lab.opener().with_dialect(Some(Dialect::OpenMcx));
        assert!(matches!(opener.open(&gktp), Err(OpenError::Signature(_))));
    }
}

#[test]
fn a_partners_kms_is_taken_to_conform() {
    let home = Lab::new("kms.example.org", UidForm::LowerHex);
    let partner = Lab::new("kms.partner.example", UidForm::Octets);
    let sealer = home.sealer(Options::default()).unwrap();
    let gktp = sealer.seal(partner.job(), &mut rng()).unwrap();
    let mut message = Message::decode(gktp.as_bytes()).unwrap();
    let data = encapsulated_data(sakke(&mut message)).unwrap();
    let (keys, kms) = partner.ring.key_set_at(&partner.alice, NOW).unwrap();
    let receiver = keys.receiver(kms, UidForm::Octets).unwrap();
    assert_eq!(
        receiver.decapsulate(&data).as_ref(),
        Ok(partner.key.value())
    );
}

#[test]
fn each_job_of_a_batch_gets_the_payloads_of_its_dialect() {
    use Dialect::*;
    let options = (Options::default().with_to_self(true)).with_session_map(SessionMap::Generic);
    let jobs = [None, Some(Streamwide), Some(OpenMcx), Some(VectorCore)];
    let sealer = LAB.sealer(options).unwrap();
    let sealed = sealer.seal_batch(&jobs.map(|it| LAB.job().with_dialect(it)), &mut rng());
    let shape = |sealed: &Sealed| {
        let message = Message::decode(sealed.as_bytes()).unwrap();
        let count = |kind| {
            message
                .payloads
                .iter()
                .filter(|it| it.kind() == kind)
                .count()
        };
        let cs_ids = match &message.header.sessions {
            Sessions::Generic { entries } => entries.iter().map(|it| it.cs_id).collect(),
            _ => Vec::new(),
        };
        (cs_ids, count(PayloadType::SP), count(PayloadType::EXT))
    };
    assert_eq!(
        Vec::from_iter(sealed.iter().flatten().map(shape)),
        [
            (vec![4, 5], 1, 2),
            (vec![4], 1, 2),
            (vec![], 0, 2),
            (vec![4, 5], 1, 0)
        ]
    );
}

#[test]
fn a_gmk_without_parameters_opens_only_as_vectorcores() {
    let gktp = LAB.seal(in_dialect(Dialect::VectorCore));
    assert_eq!(
        LAB.opener().open(&gktp),
        Err(OpenError::Missing("key parameters"))
    );
    let opener = LAB.opener().with_dialect(Some(Dialect::VectorCore));
    assert_eq!(opener.open(&gktp).unwrap().key(), &LAB.key);
}

#[test]
fn a_key_that_is_not_for_use_is_sealed_only_to_those_who_can_be_told() {
    let (plain, key) = (KeyParameters::default, LAB.key.id());
    let later = NOW + jiff::SignedDuration::from_secs(6);
    for (parameters, status) in [
        (plain().with_revoked(true), "is revoked"),
        (plain().with_activation(later), "is not yet active"),
        (plain().with_expiry(Some(NOW)), "has expired"),
    ] {
        let job = Job {
            parameters: &parameters,
            ..LAB.job()
        };
        let refusal = |options| LAB.sealer(options).unwrap().seal(job, &mut rng()).err();
        let streamwide = in_dialect(Dialect::Streamwide);
        assert_eq!(refusal(streamwide), None);
        for options in [
            in_dialect(Dialect::VectorCore),
            streamwide.with_values(ValueTable::PrivateUse),
        ] {
            assert_eq!(refusal(options), Some(SealError::Untold { key, status }));
        }
    }
}
