//! SAKKE against RFC 6508 appendix A, the reference, and malformed input.

use num_bigint::BigUint;
use proptest::prelude::*;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::crypto::params::PAIRING_OF_GENERATOR;
use crate::crypto::reference::octets;
use crate::crypto::reference::sakke::{self as reference, E};
use crate::crypto::testing::{Appendix, Scripted, seeded};
use crate::crypto::{Error, Identifier, Value};

struct Rfc {
    numbers: Appendix,
    master: MasterSecret,
    kms: PublicKey,
    b: Identifier,
    ssv: Ssv,
    data: Vec<u8>,
}

static RFC: std::sync::LazyLock<Rfc> = std::sync::LazyLock::new(|| {
    let numbers = Appendix::rfc6508();
    Rfc {
        master: MasterSecret::from_bytes(&numbers.padded("z", 128)).unwrap(),
        kms: PublicKey::from_bytes(&numbers.point("Z")).unwrap(),
        b: Identifier::new(&numbers.get("b")).unwrap(),
        ssv: Ssv::from_bytes(&numbers.get("SSV")).unwrap(),
        data: [numbers.point("Rb"), numbers.get("H")].concat(),
        numbers,
    }
});

fn receiver(rsk: &[u8]) -> Receiver {
    Receiver::new(
        RFC.kms.clone(),
        RFC.b.clone(),
        Rsk::from_bytes(rsk).unwrap(),
    )
}

fn data(octets: &[u8]) -> EncapsulatedData {
    EncapsulatedData::from_bytes(octets).unwrap()
}

#[test]
fn the_parameters_are_those_of_rfc_6509() {
    assert_eq!(E.p.to_bytes_be(), RFC.numbers.get("p"));
    assert_eq!(E.q.to_bytes_be(), RFC.numbers.get("q"));
    assert_eq!(E.write(&E.generator), RFC.numbers.point("P"));
    assert_eq!(PAIRING_OF_GENERATOR.to_be_bytes()[..], RFC.numbers.get("g"));
}

#[test]
fn the_reference_reproduces_appendix_a() {
    let get = |name| RFC.numbers.get(name);
    let (z_point, rsk) = (RFC.numbers.point("Z"), RFC.numbers.point("Kb"));
    assert_eq!(reference::public_key(&get("z")), z_point);
    assert_eq!(reference::extract(&get("z"), &get("b")), rsk);
    assert!(reference::validate(&z_point, &get("b"), &rsk));
    let r = reference::hash_to_integer_range(&[get("SSV"), get("b")].concat(), &E.q);
    assert_eq!(r.to_bytes_be(), get("r"));
    assert_eq!(reference::power_of_g(&r).to_bytes_be(), get("g^r"));
    assert_eq!(
        reference::encapsulate(&z_point, &get("b"), &get("SSV")),
        RFC.data
    );
    assert_eq!(
        reference::decapsulate(&z_point, &get("b"), &rsk, &RFC.data),
        Some(get("SSV"))
    );
}

#[test]
fn production_reproduces_appendix_a() {
    let numbers = &RFC.numbers;
    assert_eq!(RFC.master.public_key().to_bytes()[..], numbers.point("Z"));
    assert_eq!(RFC.master.public_key(), RFC.kms);
    assert_ne!(PublicKey::from_bytes(&numbers.point("P")).unwrap(), RFC.kms);
    assert_eq!(
        RFC.master.extract(&RFC.b).unwrap().expose()[..],
        numbers.point("Kb")
    );
    assert_eq!(
        Masking::Standard.ephemeral(&RFC.ssv, &RFC.b).to_bytes()[..],
        numbers.get("r")
    );
    let power = math::PairingValue::new(numbers.get("g^r").try_into().unwrap());
    assert_eq!(
        Masking::Standard.apply(&power, &[0; 16]).expose(),
        numbers.get("mask")
    );
    assert_eq!(
        RFC.kms.encapsulate(&RFC.b, &RFC.ssv).unwrap().as_bytes(),
        RFC.data
    );

    let receiver = receiver(&numbers.point("Kb"));
    assert_eq!(receiver.validate(), Ok(()));
    // Often enough to pass from the plain pairing to the prepared one.
    for _ in 0..5 {
        assert_eq!(
            receiver.decapsulate(&data(&RFC.data)).as_ref(),
            Ok(&RFC.ssv)
        );
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn any_identifier_and_key_agree_with_the_reference(
        b in prop::collection::vec(prop_oneof![Just(0), any::<u8>()], 1..128),
        key in any::<[u8; 32]>(),
        key_len in prop_oneof![Just(16), Just(32)],
    ) {
        let (identifier, ssv) = (Identifier::new(&b)?, Ssv::from_bytes(&key[..key_len])?);
        let data = RFC.kms.encapsulate(&identifier, &ssv)?;
        let expected = reference::encapsulate(&RFC.numbers.point("Z"), &b, ssv.expose());
        prop_assert_eq!(data.as_bytes(), expected);
        let rsk = RFC.master.extract(&identifier)?;
        prop_assert_eq!(&rsk.expose()[..], reference::extract(&RFC.numbers.get("z"), &b));
        prop_assert_eq!(Receiver::new(RFC.kms.clone(), identifier, rsk).decapsulate(&data)?, ssv);
    }
}

#[test]
fn a_mixed_batch_keeps_its_order_and_confines_its_failures() {
    let rng = &mut StdRng::seed_from_u64(1);
    let masters = [RFC.master.clone(), MasterSecret::generate(rng)];
    let kmss = [RFC.kms.clone(), masters[1].public_key()];
    let users: Vec<_> = (0..7u8)
        .map(|user| {
            let (id, kms) = (Identifier::from([user; 32]), usize::from(user % 2));
            let rsk = masters[kms].extract(&id).unwrap();
            (
                Receiver::new(kmss[kms].clone(), id.clone(), rsk),
                id,
                &kmss[kms],
            )
        })
        .collect();
    // Users 0 and 1 get enough messages to be prepared.
    let messages: Vec<_> = [0, 1, 2, 0, 3, 1, 0, 4, 1, 5, 0, 1, 6, 0, 2]
        .map(|user: usize| {
            let ((receiver, id, kms), ssv) = (&users[user], Ssv::generate(rng));
            (receiver, kms.encapsulate(id, &ssv).unwrap(), ssv)
        })
        .into();
    let mut jobs: Vec<_> = messages
        .iter()
        .map(|(receiver, data, _)| (*receiver, data))
        .collect();
    let mut expected: Vec<_> = messages
        .iter()
        .map(|m| Ok((m.2.clone(), Masking::Standard)))
        .collect();
    for (at, wrong_user) in [(3, 1), (7, 6)] {
        jobs[at].0 = &users[wrong_user].0;
        expected[at] = Err(Error::Decapsulation);
    }
    assert_eq!(decapsulate_batch(&jobs, &[Masking::Standard]), expected);
}

#[test]
fn a_busy_receiver_checks_each_message_against_its_own_point() {
    let (sound, mut changed) = (data(&RFC.data), RFC.data.clone());
    *changed.last_mut().unwrap() ^= 1;
    let (receiver, changed) = (receiver(&RFC.numbers.point("Kb")), data(&changed));
    let mut jobs = vec![(&receiver, &sound); 200];
    jobs[77].1 = &changed;
    for (at, result) in decapsulate_batch(&jobs, &[Masking::Standard])
        .iter()
        .enumerate()
    {
        let found = result.as_ref().ok().map(|(ssv, _)| ssv.expose());
        assert_eq!(found, (at != 77).then_some(RFC.ssv.expose()));
    }
    assert_eq!(
        receiver.decapsulate(&sound).unwrap().expose(),
        RFC.ssv.expose()
    );
}

#[test]
fn a_masking_opens_only_when_it_is_named() {
    let rng = &mut StdRng::seed_from_u64(2);
    let receiver = receiver(&RFC.numbers.point("Kb"));
    let keys: Vec<Ssv> = (0..400).map(|_| Ssv::generate(rng)).collect();
    let jobs: Vec<_> = keys.iter().map(|key| (&RFC.b, key)).collect();
    let seal = |masking| {
        RFC.kms
            .encapsulate_batch(&jobs, masking)
            .into_iter()
            .map(Result::unwrap)
    };
    let mut differing = 0;
    for ((standard, stripped), key) in seal(Masking::Standard)
        .zip(seal(Masking::StrippedZeros))
        .zip(&keys)
    {
        assert_eq!(
            standard.data() != stripped.data(),
            standard.has_leading_zero()
        );
        if standard.has_leading_zero() {
            differing += 1;
            assert_eq!(
                receiver.decapsulate(stripped.data()),
                Err(Error::Decapsulation)
            );
            let both = [Masking::Standard, Masking::StrippedZeros];
            let opened = decapsulate_batch(&[(&receiver, stripped.data())], &both);
            assert_eq!(opened, [Ok((key.clone(), Masking::StrippedZeros))]);
        }
    }
    assert!(differing > 0);
}

/// The point plus points of order two and four, and the one of order four alone.
fn outside_subgroup(point: &[u8]) -> [Vec<u8>; 3] {
    let lift = |x: u8| {
        let x = BigUint::from(x);
        let cubic = (x.pow(3) + &E.p - &x * 3u8) % &E.p;
        let y = cubic.modpow(&E.q, &E.p);
        (&y * &y % &E.p == cubic).then_some((x, y))
    };
    let small = (1..)
        .filter_map(lift)
        .map(|point| E.multiply(&E.q, &Some(point)));
    let four = small
        .into_iter()
        .find(|point| E.add(point, point).is_some())
        .unwrap();
    let (two, point) = (E.add(&four, &four), E.read(point));
    [E.add(&point, &two), E.add(&point, &four), four].map(|point| E.write(&point))
}

#[test]
fn points_outside_the_subgroup_are_refused() {
    for z in outside_subgroup(&RFC.numbers.point("Z")) {
        assert_eq!(
            PublicKey::from_bytes(&z),
            Err(Error::OutsideSubgroup(Value::PublicKey))
        );
    }
    for rsk in outside_subgroup(&RFC.numbers.point("Kb")) {
        let receiver = receiver(&rsk);
        assert_eq!(receiver.validate(), Err(Error::OutsideSubgroup(Value::Rsk)));
    }
    // The pairing is blind to the small part, so the key comes out and only the final check objects.
    let receiver = receiver(&RFC.numbers.point("Kb"));
    for r in outside_subgroup(&RFC.numbers.point("Rb")) {
        let (good, bad) = (data(&RFC.data), data(&[r, RFC.numbers.get("H")].concat()));
        // Both maskings fit the good one, and the first counts.
        let maskings = [Masking::Standard, Masking::StrippedZeros];
        let expected = [
            Ok((RFC.ssv.clone(), Masking::Standard)),
            Err(Error::OutsideSubgroup(Value::PointR)),
        ];
        let jobs = [(&receiver, &good), (&receiver, &bad)];
        assert_eq!(decapsulate_batch(&jobs, &maskings), expected);
    }
}

#[test]
fn malformed_points_are_refused() {
    let refusal = |octets: &[u8]| Rsk::from_bytes(octets).unwrap_err();
    let good = RFC.numbers.point("P");
    let changed = |at: usize| {
        let mut octets = good.clone();
        octets[at] ^= 1;
        octets
    };
    assert_eq!(refusal(&changed(0)), Error::NotUncompressed(Value::Rsk));
    assert_eq!(refusal(&changed(128)), Error::OffCurve(Value::Rsk));
    assert_eq!(refusal(&changed(256)), Error::OffCurve(Value::Rsk));
    for found in [0, 1, 256, 258, 385] {
        assert_eq!(
            refusal(&vec![4; found]),
            Error::Length {
                value: Value::Rsk,
                found
            }
        );
    }
    let write = |x: &BigUint, y: &BigUint| [vec![4], octets(x, 128), octets(y, 128)].concat();
    assert_eq!(
        refusal(&write(&BigUint::ZERO, &BigUint::ZERO)),
        Error::OutsideSubgroup(Value::Rsk)
    );
    let (x, y) = E.generator.as_ref().unwrap();
    assert_eq!(refusal(&write(&(x + &E.p), y)), Error::OffCurve(Value::Rsk));
    assert_eq!(refusal(&write(x, &(y + &E.p))), Error::OffCurve(Value::Rsk));
}

#[test]
fn wrong_lengths_and_ranges_are_refused() {
    let short = EncapsulatedData::from_bytes(&RFC.data[..272]).unwrap_err();
    assert_eq!(
        short.to_string(),
        "the SAKKE data has 272 octets, not 273 (or 289 for a 256-bit key)"
    );
    assert!(Ssv::from_bytes(&[0; 15]).is_err());
    assert!(Identifier::new(&[]).is_err() && Identifier::new(&[1; 128]).is_err());
    let master = |z: BigUint| MasterSecret::from_bytes(&octets(&z, 128)).is_ok();
    assert_eq!(
        [1u8.into(), 2u8.into(), &E.q - 1u8, E.q.clone()].map(master),
        [false, true, true, false]
    );
    let drawn = MasterSecret::generate(&mut Scripted([[0xff; 128], [1; 128]].concat()));
    assert_eq!(drawn.expose().split_first(), Some((&0, &[1; 127][..])));
}

#[test]
fn a_changed_hint_or_another_key_fails() {
    let mut changed = RFC.data.clone();
    changed[272] ^= 1;
    let right = receiver(&RFC.numbers.point("Kb"));
    assert_eq!(
        right.decapsulate(&data(&changed)),
        Err(Error::Decapsulation)
    );
    let wrong = receiver(&RFC.numbers.point("P"));
    assert_eq!(wrong.validate(), Err(Error::RskMismatch));
    assert_eq!(
        wrong.decapsulate(&data(&RFC.data)),
        Err(Error::Decapsulation)
    );
}

#[test]
fn the_identifier_that_cancels_the_master_secret_has_no_key() {
    let master = MasterSecret::from_bytes(&octets(&(&E.q - 5u8), 128)).unwrap();
    let b = Identifier::new(&[5]).unwrap();
    assert_eq!(master.extract(&b).unwrap_err(), Error::DegenerateIdentifier);
    assert_eq!(
        master.public_key().encapsulate(&b, &RFC.ssv),
        Err(Error::DegenerateIdentifier)
    );
}

#[test]
fn debug_output_holds_no_secret() {
    let rsk = Rsk::from_bytes(&RFC.numbers.point("Kb")).unwrap();
    assert_eq!(
        format!("{:?} {:?} {rsk:?}", RFC.master, RFC.ssv),
        "MasterSecret(Scalar(<secret>)) Ssv { octets: <secret>, len: 16 } Rsk(<secret>)"
    );
}
