//! Certificates and key sets made from octets.

#[path = "../../examples/raw_keys.rs"]
mod example;

use gktp::crypto::Identifier;
use gktp::crypto::eccsi::{Ksak, Signature};
use gktp::crypto::sakke::{MasterSecret, Ssv};
use gktp::kms::{Certificate, KeyError, KeySet, Schedule, UidForm, Validity};

use crate::kms::{NOW, uri};
use crate::support::{read_json, rng, vectors};

/// A number from the appendix of RFC 6507 or RFC 6508.
fn number(rfc: u32, name: &str) -> Vec<u8> {
    let numbers = read_json(vectors(&format!("rfc{rfc}.json")));
    hex::decode(numbers[name].as_str().unwrap()).unwrap()
}

fn point(x: &str, y: &str) -> Vec<u8> {
    [vec![4], number(6508, x), number(6508, y)].concat()
}

fn certificate(z: &[u8], kpak: &[u8]) -> Result<Certificate, KeyError> {
    Certificate::from_keys(uri("kms"), Schedule::default(), z, kpak)
}

#[test]
fn the_example_runs() {
    example::main().unwrap();
}

#[test]
fn a_certificate_of_the_rfcs_keys_gives_their_results() {
    let (z, kpak) = (point("Zx", "Zy"), number(6507, "KPAK"));
    let kms = certificate(&z, &kpak).unwrap();
    let id = Identifier::new(&number(6507, "ID")).unwrap();
    let signature = Signature::from_bytes(&number(6507, "Sig")).unwrap();
    assert_eq!(
        kms.kpak().verify(&id, &number(6507, "M"), &signature),
        Ok(())
    );
    let ssv = Ssv::from_bytes(&number(6508, "SSV")).unwrap();
    let sealed = kms.public_key().unwrap().encapsulate(&id, &ssv);
    let expected = [point("Rbx", "Rby"), number(6508, "H")].concat();
    assert_eq!(sealed.unwrap().as_bytes()[..], expected);

    let flipped = |key: &[u8]| [&key[..9], &[key[9] ^ 1], &key[10..]].concat();
    for (z, kpak) in [
        (&*flipped(&z), &*kpak),
        (&z, &flipped(&kpak)),
        (&z[1..], &kpak),
    ] {
        assert!(matches!(
            certificate(z, kpak),
            Err(KeyError::Invalid { .. })
        ));
    }
    let revoked = kms.with_validity(Validity::new(None, None).with_revoked(true));
    assert!(matches!(
        revoked.check_valid(NOW),
        Err(KeyError::Revoked { .. })
    ));
}

#[test]
fn a_key_set_must_be_that_of_its_user_and_period() {
    let kms = certificate(&point("Zx", "Zy"), &number(6507, "KPAK")).unwrap();
    let padded = |len: usize, number: Vec<u8>| [vec![0; len - number.len()], number].concat();
    let master = MasterSecret::from_bytes(&padded(128, number(6508, "z"))).unwrap();
    let ksak = Ksak::from_bytes(&padded(32, number(6507, "KSAK"))).unwrap();
    let id = kms
        .uid(&uri("sip:a@x"), 7.into())
        .identifier(UidForm::Octets);
    let (ssk, pvt) = ksak.issue(&id, &mut rng(0));
    let (rsk, ssk, pvt) = (
        master.extract(&id).unwrap().expose(),
        ssk.expose(),
        pvt.to_bytes(),
    );
    let made = |user, period: u64, rsk: &[u8], ssk: &[u8]| {
        KeySet::from_keys(&kms, uri(user), period.into(), rsk, ssk, &pvt)
    };
    let key_set = made("sip:a@x", 7, &*rsk, &*ssk).unwrap();
    assert_eq!(key_set.uid().identifier(UidForm::Octets), id);
    // The RFCs' own user keys are sound, but for an identifier that is no UID.
    for wrong in [
        made("sip:b@x", 7, &*rsk, &*ssk),
        made("sip:a@x", 8, &*rsk, &*ssk),
        made("sip:a@x", 7, &point("Kbx", "Kby"), &*ssk),
        made("sip:a@x", 7, &*rsk, &number(6507, "SSK")),
        made("sip:a@x", 7, &rsk[1..], &*ssk),
    ] {
        assert!(matches!(wrong, Err(KeyError::Invalid { .. })));
    }
}
