//! What an issuer refuses before it makes a document, and what it warns of.

use super::*;
use crate::crypto::sakke::Ssv;
use crate::kms::testing::{REVOKE_CERTIFICATE, REVOKE_KEY_SETS};
use crate::kms::{LabKms, Schedule};
use crate::payload::Dialect;

/// The first key for which Alice's g^r begins with a zero.
const ZERO_LED: u128 = 91;

fn other_kms(schedule: Schedule) -> LabKms {
    LabKms::generate("kms.other".parse().unwrap(), schedule, &mut rand::rng())
        .with_domains(["other.example".parse().unwrap()])
}

#[test]
fn nothing_is_signed_with_revoked_keys() {
    let (kms, gms) = (other_kms(Schedule::default()), [uri("gms@other")]);
    for edit in [REVOKE_CERTIFICATE, REVOKE_KEY_SETS] {
        let ring = kms.edited_ring(&gms, at(0), edit);
        let refusal = Issuer::new(&ring, &gms[0], at(0), Options::default()).err();
        assert!(matches!(refusal, Some(Error::OwnKeys(_))), "{edit:?}");
    }
}

#[test]
fn nothing_is_sealed_under_an_unfit_certificate() {
    let kms = other_kms(Schedule::default());
    for edit in [REVOKE_CERTIFICATE, ("<PubEncKey>04", "<PubEncKey>05")] {
        let (mut ring, unfit) = (RING.clone(), kms.edited_ring(&[], at(0), edit));
        let unfit = unfit.certificates().next().unwrap();
        ring.add_certificate(unfit.clone()).unwrap();
        let issuer = Issuer::new(&ring, &uri("gms"), at(0), Options::default()).unwrap();
        for needs_gmk in [true, false] {
            let groups = [group("fire", "alice x@other").with_gmk(needs_gmk)];
            let (distributions, rng) = (fresh(&groups).unwrap(), &mut rand::rng());
            let mut issuance = issuer.issue(distributions, rng).unwrap();
            let issued = issuance.try_for_each(|issued| issued.map(drop));
            for result in [issuer.check(&groups), issued] {
                match needs_gmk {
                    true => assert!(matches!(result, Err(Error::RecipientKms { .. }))),
                    false => result.unwrap(),
                }
            }
        }
    }
}

#[test]
fn keys_and_parameters_are_checked_before_the_first_document() {
    let [mut long_text, mut long_key] = [(); 2].map(|()| fresh(&[group("a", "alice")]).unwrap());
    long_text[0].lists[0].offers[0].parameters = from(0).with_text("x".repeat(65_536));
    set_value(&mut long_key[0], Ssv::from_bytes(&[7; 32]).unwrap());
    for distributions in [long_text, long_key] {
        let refusal = issuer("gms", 0)
            .issue(distributions, &mut rand::rng())
            .err();
        assert!(matches!(refusal, Some(Error::Seal(_))));
    }
}

#[test]
fn warns_of_a_certificate_that_a_stranger_may_have_needed() {
    let own = other_kms(Schedule::default()).with_domains([]);
    let mut ring = own
        .key_ring(&[uri("gms")], at(0), &mut rand::rng())
        .unwrap();
    let partner = RING.certificate(&"kms.partner".parse().unwrap()).unwrap();
    ring.add_certificate(partner.clone()).unwrap();
    ring.assign_user(uri("guest@far"), own.certificate().kms().clone());
    let issuer = Issuer::new(&ring, &uri("gms"), at(0), Options::default()).unwrap();
    let warning = |group| issuer.unused_certificate(&fresh(&[group]).unwrap());
    let expected = Warning::UnusedCertificate {
        kms: partner.kms().clone(),
        recipient: uri("x@far"),
    };
    assert_eq!(
        warning(group("a", "alice guest@far x@far y@far")),
        Some(expected)
    );
    assert_eq!(warning(group("a", "x@far erin@partner")), None);
    assert_eq!(warning(group("a", "x@far").with_gmk(false)), None);

    // A KMS that lists a stranger's domain was meant for it.
    let own = own.with_domains(["far.example".parse().unwrap()]);
    let mut ring = own
        .key_ring(&[uri("gms")], at(0), &mut rand::rng())
        .unwrap();
    ring.add_certificate(partner.clone()).unwrap();
    let issuer = Issuer::new(&ring, &uri("gms"), at(0), Options::default()).unwrap();
    let distributions = fresh(&[group("a", "x@far")]).unwrap();
    assert_eq!(issuer.unused_certificate(&distributions), None);
}

#[test]
fn a_short_key_period_shortens_the_notice() {
    let (schedule, gms) = (Schedule::new(DAY as u64, 0).unwrap(), [uri("gms@other")]);
    let ring = other_kms(schedule).key_ring(&gms, at(0), &mut rand::rng());
    let ring = ring.unwrap();
    let issuer = |seconds| Issuer::new(&ring, &gms[0], at(seconds), Options::default()).unwrap();
    assert_eq!(issuer(18 * HOUR - 1).expiry_warning(), None);
    assert!(issuer(18 * HOUR).expiry_warning().is_some());
}

#[test]
fn warns_of_the_documents_that_some_peers_cannot_open() {
    let (count, total) = (1, 2);
    for (value, dialect, expected) in [
        (ZERO_LED - 1, None, None),
        (
            ZERO_LED,
            None,
            Some(Warning::FailsOnStrippingPeers { count, total }),
        ),
        (
            ZERO_LED,
            Some(Dialect::Streamwide),
            Some(Warning::FailsOnConformingPeers { count, total }),
        ),
    ] {
        let mut distributions = fresh(&[group("fire", "alice bob")]).unwrap();
        set_value(
            &mut distributions[0],
            Ssv::from_bytes(&value.to_be_bytes()).unwrap(),
        );
        let (issuer, rng) = (issuer_in(dialect, "gms", 0), &mut rand::rng());
        let mut issuance = issuer.issue(distributions, rng).unwrap();
        assert_eq!(issuance.total(), total);
        assert_eq!(issuance.by_ref().flatten().count(), total);
        assert_eq!(issuance.finish(), Vec::from_iter(expected));
    }
}

/// This is what keeps memory flat.
#[test]
fn documents_are_made_a_batch_at_a_time() {
    let crowd: String = (0..1100).map(|n| format!("u{n} ")).collect();
    // Only Alice's costs anything, and its warning tells how many were made with it.
    let groups = [group("a", "alice"), group("b", &crowd).with_gmk(false)];
    let mut distributions = fresh(&groups).unwrap();
    set_value(
        &mut distributions[0],
        Ssv::from_bytes(&ZERO_LED.to_be_bytes()).unwrap(),
    );
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build();
    let warnings = one_thread.unwrap().install(|| {
        let (issuer, rng) = (issuer("gms", 0), &mut rand::rng());
        let mut issuance = issuer.issue(distributions, rng).unwrap();
        issuance.next().unwrap().unwrap();
        issuance.finish()
    });
    let (count, total) = (1, 1024);
    assert_eq!(warnings, [Warning::FailsOnStrippingPeers { count, total }]);
}
