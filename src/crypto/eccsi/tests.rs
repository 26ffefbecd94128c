//! ECCSI against RFC 6507 appendix A, the reference, and malformed input.

use num_bigint::BigUint;
use p256::{ProjectivePoint, Scalar};
use proptest::prelude::*;
use rand::SeedableRng;
use rand::rngs::StdRng;
use sha2::{Digest, Sha256};

use super::tables::NewGenerator;
use super::*;
use crate::crypto::backend::bounds::Bound;
use crate::crypto::backend::{Field, WithField};
use crate::crypto::comb::SHARED_AFTER;
use crate::crypto::reference::eccsi as reference;
use crate::crypto::secret::Secret;
use crate::crypto::testing::{Appendix, Scripted, on_every_field, seeded};
use crate::crypto::{Error, Identifier, Value};

fn rfc_keys(rfc: &Appendix) -> (Kpak, Identifier, Ssk, Pvt) {
    (
        Kpak::from_bytes(&rfc.get("KPAK")).unwrap(),
        Identifier::new(&rfc.get("ID")).unwrap(),
        Ssk::from_bytes(&rfc.get("SSK")).unwrap(),
        Pvt::from_bytes(&rfc.get("PVT")).unwrap(),
    )
}

#[test]
fn the_reference_reproduces_appendix_a() {
    let rfc = Appendix::rfc6507();
    let [ksak, kpak, id, v, ssk, pvt, m, j, sig] =
        ["KSAK", "KPAK", "ID", "v", "SSK", "PVT", "M", "j", "Sig"].map(|name| rfc.get(name));
    assert_eq!(reference::times_generator(&ksak), kpak);
    assert_eq!(reference::times_generator(&j), rfc.get("J"));
    assert_eq!(reference::sign(&kpak, &id, &ssk, &pvt, &m, &j), sig);
    assert_eq!(reference::issue(&ksak, &id, &v), (ssk, pvt));
    assert!(reference::verify(&kpak, &id, &m, &sig));
    assert!(!reference::verify(&kpak, &id, b"another", &sig));
}

#[test]
fn production_reproduces_appendix_a() {
    let rfc = Appendix::rfc6507();
    let (kpak, id, ssk, pvt) = rfc_keys(&rfc);
    let ksak = Ksak::from_bytes(&rfc.padded("KSAK", 32)).unwrap();
    assert_eq!(ksak.expose()[..], rfc.padded("KSAK", 32));
    assert_eq!(ksak.kpak().to_bytes()[..], rfc.get("KPAK"));
    assert_eq!(ksak.kpak(), kpak);
    assert_ne!(Kpak::new(pvt.0), kpak);
    let issued = ksak.issue(&id, &mut Scripted(rfc.padded("v", 32)));
    assert_eq!(issued.0.expose()[..], rfc.get("SSK"));
    assert_eq!(issued.1, pvt);

    let hs = curve::signer_hash(kpak.point(), id.as_bytes(), &pvt.0);
    assert_eq!(hs[..], rfc.get("HS"));
    assert_eq!(
        curve::write_point(&kpak.public_key(&hs, &pvt).to_affine())[..],
        rfc.get("Y")
    );

    // Zero and a number above q come first, and must be drawn again.
    let draws = [vec![0; 32], vec![0xff; 32], rfc.padded("j", 32)].concat();
    let j = curve::random_scalar(&mut Scripted(draws));
    let signer = Signer::new(&kpak, &id, &ssk, &pvt).unwrap();
    let signature = signer.attempt(&[(&rfc.get("M"), j)]).remove(0).unwrap();
    assert_eq!(signature.to_bytes()[..], rfc.get("Sig"));
    assert_eq!(
        curve::message_hash(&hs, &signature.r, &rfc.get("M"))[..],
        rfc.get("HE")
    );
    assert_eq!(kpak.verify(&id, &rfc.get("M"), &signature), Ok(()));
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn batches_of_any_size_agree_with_the_reference(
        jobs in prop::collection::vec((any::<Vec<u8>>(), any::<[u8; 32]>()), 1..20),
    ) {
        let rfc = Appendix::rfc6507();
        let (kpak, id, ssk, pvt) = rfc_keys(&rfc);
        let messages: Vec<&[u8]> = jobs.iter().map(|job| &job.0[..]).collect();
        let nonces = &mut Scripted(jobs.iter().flat_map(|job| job.1).collect());
        let signatures = Signer::new(&kpak, &id, &ssk, &pvt)?.sign_batch(&messages, nonces);
        prop_assert_eq!(signatures.len(), jobs.len());
        let [kpak_octets, ssk, pvt] = ["KPAK", "SSK", "PVT"].map(|name| rfc.get(name));
        for ((message, random), signature) in jobs.iter().zip(&signatures) {
            let digest = Sha256::digest([&ssk, &random[..], message].concat());
            let j = (BigUint::from_bytes_be(random) + BigUint::from_bytes_be(&digest)).to_bytes_be();
            let expected = reference::sign(&kpak_octets, id.as_bytes(), &ssk, &pvt, message, &j);
            prop_assert_eq!(&signature.to_bytes()[..], expected);
            prop_assert_eq!(kpak.verify(&id, message, signature), Ok(()));
        }
    }
}

#[derive(Clone, Copy)]
struct Tables;

impl WithField for Tables {
    type Output = ();

    fn run<F: Field>(self) {
        let g = ProjectivePoint::GENERATOR;
        // A last addition doubles if k is twice the top entry, modulo q, whatever the window's width.
        let power = |bits| Scalar::from(2u64).pow_vartime(&crypto_bigint::U64::from_u16(bits));
        let tops = [0, 253, 256, 257].map(power);
        let special = (0..16u64).flat_map(|d| tops.map(|top| top * Scalar::from(d)));
        let random = (0..50u8).map(|seed| curve::reduce(&Sha256::digest([seed]).into()));
        let scalars = Vec::from_iter(special.chain(random).flat_map(|k| [k, -k]));
        let expected = Vec::from_iter(scalars.iter().map(|k| (g * k).to_affine()));

        let generator = NewGenerator.run::<F>();
        let y = generator.beside(&expected[200]);
        for (k, expected) in scalars.iter().zip(&expected).step_by(3) {
            assert_eq!(generator.multiply(k), *expected);
        }
        assert!(scalars.len() > SHARED_AFTER);
        assert_eq!(
            generator.multiply_batch(&Vec::from_iter(&scalars)),
            expected
        );

        // These show that the formulas work, and not only the way round them.
        for pair in scalars[128..].chunks(10) {
            let (a, b) = (pair[0], pair[2]);
            assert_eq!(
                y.combine(&a, &b),
                Some((g * (a + b * scalars[200])).to_affine())
            );
            assert_eq!(y.combine(&(b * scalars[200]), &b), None);
            assert_eq!(y.combine(&(b * scalars[200]), &-b), None);
        }
    }
}

#[test]
fn the_tables_agree_with_p256_even_where_an_addition_fails() {
    on_every_field(Tables);
}

#[test]
fn no_input_takes_a_formula_past_the_bounds_of_the_field() {
    for generator in [
        NewGenerator.run::<Bound<1>>(),
        NewGenerator.run::<Bound<4>>(),
        NewGenerator.run::<Bound<8>>(),
    ] {
        let k = &Scalar::ONE;
        assert_eq!(
            generator.multiply_batch(&[k; SHARED_AFTER]).len(),
            SHARED_AFTER
        );
        assert_eq!(
            generator
                .beside(&p256::AffinePoint::GENERATOR)
                .combine(k, k),
            None
        );
    }
}

#[test]
fn every_signature_has_its_own_nonce() {
    let (kpak, id, ssk, pvt) = rfc_keys(&Appendix::rfc6507());
    let signer = Signer::new(&kpak, &id, &ssk, &pvt).unwrap();
    let signatures = signer.sign_batch(&[&b"same"[..]; 600], &mut StdRng::seed_from_u64(1));
    let distinct: std::collections::HashSet<_> =
        signatures.iter().map(|signature| signature.r).collect();
    assert_eq!(distinct.len(), 600);
}

#[test]
fn a_generator_that_repeats_itself_repeats_no_nonce() {
    let (kpak, id, ssk, pvt) = rfc_keys(&Appendix::rfc6507());
    let signer = Signer::new(&kpak, &id, &ssk, &pvt).unwrap();
    let r = |message| signer.sign(message, &mut StdRng::seed_from_u64(1)).r;
    assert_ne!(r(b"one"), r(b"two"));
}

#[test]
fn no_single_change_verifies_with_or_without_the_signers_table() {
    let rfc = Appendix::rfc6507();
    let ((kpak, id, ..), message) = (rfc_keys(&rfc), rfc.get("M"));
    let good = Signature::from_bytes(&rfc.get("Sig")).unwrap();
    for at in 0..129 {
        let mut octets = good.to_bytes();
        octets[at] ^= 1 << (at % 8);
        let verdict =
            Signature::from_bytes(&octets).and_then(|bad| kpak.verify(&id, &message, &bad));
        assert!(verdict.is_err(), "octet {at}");
        assert_eq!(kpak.verify(&id, &message, &good), Ok(()));
    }
    assert_eq!(kpak.verify(&id, b"message", &good), Err(Error::Signature));
    assert_eq!(
        kpak.verify(&[1; 32].into(), &message, &good),
        Err(Error::Signature)
    );
}

#[test]
fn r_and_s_must_be_in_range() {
    let p = "ffffffff00000001000000000000000000000000ffffffffffffffffffffffff";
    let q = "ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551";
    let with = |at: usize, number: &str| {
        let mut octets = Appendix::rfc6507().get("Sig");
        octets[at..at + 32].copy_from_slice(&hex::decode(format!("{number:0>64}")).unwrap());
        Signature::from_bytes(&octets).err()
    };
    for r in ["0", p] {
        assert_eq!(with(0, r), Some(Error::OutOfRange(Value::SignatureR)));
    }
    assert_eq!(with(0, &format!("{}e", &p[..63])), None);
    for s in ["0", q] {
        assert_eq!(with(32, s), Some(Error::OutOfRange(Value::SignatureS)));
    }
    assert_eq!(with(65, "1"), Some(Error::OffCurve(Value::Pvt)));
}

#[test]
fn a_signing_key_for_another_identity_is_refused() {
    let (kpak, _, ssk, pvt) = rfc_keys(&Appendix::rfc6507());
    assert_eq!(
        Signer::new(&kpak, &[1; 32].into(), &ssk, &pvt).unwrap_err(),
        Error::SskMismatch
    );
    assert_eq!(format!("{ssk:?}"), "Ssk(<secret>)");
}

#[test]
fn a_nonce_of_zero_gives_no_signature() {
    let (kpak, id, ssk, pvt) = rfc_keys(&Appendix::rfc6507());
    let signer = Signer::new(&kpak, &id, &ssk, &pvt).unwrap();
    assert_eq!(signer.attempt(&[(b"", Secret::new(Scalar::ZERO))]), [None]);
}

#[test]
fn a_name_too_long_for_sakke_verifies_and_all_of_it_counts() {
    let (rfc, mut name) = (Appendix::rfc6507(), [b'x'; 300]);
    let [ksak, kpak, v, j] = ["KSAK", "KPAK", "v", "j"].map(|name| rfc.get(name));
    let (ssk, pvt) = reference::issue(&ksak, &name, &v);
    let signature = reference::sign(&kpak, &name, &ssk, &pvt, b"message", &j);
    let (kpak, signature) = (rfc_keys(&rfc).0, Signature::from_bytes(&signature).unwrap());
    assert_eq!(kpak.verify_by_name(&name, b"message", &signature), Ok(()));
    name[299] = b'y';
    assert!(kpak.verify_by_name(&name, b"message", &signature).is_err());
}
