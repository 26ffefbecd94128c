//! Each check of `open` against a message that fails only that one, and the shape of what is sealed.

mod dialects;
mod refusal;
mod tolerance;

use std::collections::BTreeSet;
use std::sync::LazyLock;

use jiff::Timestamp;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::Uri;
use crate::crypto::sakke::{EncapsulatedData, Ssv};
use crate::kms::{KeyRing, LabKms, Schedule, Uid, UidForm};
use crate::mikey::*;

struct Lab {
    kms: LabKms,
    ring: KeyRing,
    gms: Uri,
    alice: Uri,
    key: Key,
    parameters: KeyParameters,
}

const NOW: Timestamp = Timestamp::constant(1_790_000_000, 0);

static LAB: LazyLock<Lab> = LazyLock::new(|| Lab::new("kms.example.org", UidForm::Octets));

fn rng() -> StdRng {
    StdRng::seed_from_u64(1)
}

fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

fn octets(digits: &str) -> Vec<u8> {
    hex::decode(digits.replace(' ', "")).unwrap()
}

impl Lab {
    fn new(kms: &str, form: UidForm) -> Self {
        let rng = &mut StdRng::seed_from_u64(kms.len() as u64);
        let (gms, alice) = (uri("sip:gms@example.org"), uri("sip:alice@example.org"));
        let kms = LabKms::generate(uri(kms), Schedule::default(), rng).with_uid_form(form);
        Self {
            ring: kms
                .key_ring(&[gms.clone(), alice.clone()], NOW, rng)
                .unwrap(),
            kms,
            gms,
            alice,
            key: Key::generate(Purpose::Gmk, rng),
            parameters: KeyParameters::default()
                .with_text("Fire")
                .with_groups([uri("sip:g@x")]),
        }
    }

    fn sealer(&self, options: Options) -> Result<Sealer, SealError> {
        let (keys, kms) = self.ring.key_set_at(&self.gms, NOW).unwrap();
        Sealer::new(keys, kms, NOW, options)
    }

    fn job(&self) -> Job<'_> {
        let kms = self.ring.certificates().next().unwrap();
        Job::new(&self.key, &self.parameters, &self.alice, kms)
    }

    fn seal(&self, options: Options) -> Vec<u8> {
        self.sealer(options)
            .unwrap()
            .seal(self.job(), &mut rng())
            .unwrap()
            .into_bytes()
    }

    fn opener(&self) -> Opener<'_> {
        Opener::new(&self.ring, &self.alice, &self.gms)
    }

    /// The default message after `edit`, rightly signed. Its payloads are T, RAND, four IDR, SAKKE,
    /// the key parameters and SIGN.
    fn edited(&self, edit: impl FnOnce(&mut Message)) -> Vec<u8> {
        self.edited_from(Options::default(), edit)
    }

    fn edited_from(&self, options: Options, edit: impl FnOnce(&mut Message)) -> Vec<u8> {
        let mut message = Message::decode(&self.seal(options)).unwrap();
        edit(&mut message);
        let mut octets = message.encode().unwrap();
        let signed = Parts::of(&message).signed(&message, &octets);
        let (keys, kms) = self.ring.key_set_at(&self.gms, NOW).unwrap();
        let signature = keys
            .signer(kms, keys.uid_form(kms).unwrap())
            .unwrap()
            .sign(signed, &mut rng());
        let at = signed.len();
        octets[at..at + 129].copy_from_slice(&signature.to_bytes());
        octets
    }

    fn refusal(&self, edit: impl FnOnce(&mut Message)) -> String {
        self.opener()
            .open(&self.edited(edit))
            .unwrap_err()
            .to_string()
    }

    fn protect(&self, message: &mut Message, plaintext: &str) {
        let plaintext = octets(plaintext);
        let protected = Protected::new(message.csb_id(), 0, [0; 16]);
        extension(message).data = protected.protect(self.key.value(), &plaintext).unwrap();
    }
}

macro_rules! accessor {
    ($name:ident, $variant:ident) => {
        fn $name(message: &mut Message) -> &mut $variant {
            let mut payloads = message.payloads.iter_mut();
            let found = payloads.find_map(|payload| match payload {
                Payload::$variant(content) => Some(content),
                _ => None,
            });
            found.unwrap()
        }
    };
}
accessor!(time, Time);
accessor!(initiator, Idr);
accessor!(sakke, Sakke);
accessor!(extension, Extension);
accessor!(sign, Sign);

#[test]
fn every_choice_of_options_opens() {
    for bits in 0..16 {
        let options = Options::default()
            .with_hidden_identities(bits & 1 != 0)
            .with_to_self(bits & 2 != 0)
            .with_values([ValueTable::Iana, ValueTable::PrivateUse][bits >> 2 & 1])
            .with_session_map([SessionMap::Empty, SessionMap::Generic][bits >> 3]);
        let gktp = LAB.seal(options);
        let opened = LAB.opener().open(&gktp).unwrap();
        assert_eq!(
            (opened.key(), opened.parameters()),
            (&LAB.key, &LAB.parameters)
        );
        assert_eq!(opened.parameters().text(), "Fire");
        let mut message = Message::decode(&gktp).unwrap();
        assert_eq!(Parts::of(&message).to_self.is_some(), bits & 2 != 0);
        let kind = extension(&mut message).kind;
        assert_eq!(kind == ExtensionType::PRIVATE_KEY_PARAMETERS, bits & 4 != 0);
        assert_eq!((opened.timestamp(), opened.activation()), (NOW, NOW));
        assert_eq!(gktp.windows(5).any(|text| text == b"alice"), bits & 1 == 0);
    }
}

#[test]
fn the_sender_can_open_its_own_copy() {
    let message = Message::decode(&LAB.seal(Options::default().with_to_self(true))).unwrap();
    let data = &Parts::of(&message).to_self.unwrap().data;
    assert_eq!(data[..5], [0, 1, 2, 1, 0x11]);
    let (keys, kms) = LAB.ring.key_set_at(&LAB.gms, NOW).unwrap();
    let receiver = keys.receiver(kms, UidForm::Octets).unwrap();
    let key = receiver.decapsulate(&EncapsulatedData::from_bytes(&data[5..]).unwrap());
    assert_eq!(&key.unwrap(), LAB.key.value());
}

#[test]
fn the_generic_map_names_both_services_and_the_default_profile() {
    let gktp = hex::encode(LAB.seal(Options::default().with_session_map(SessionMap::Generic)));
    let (id, guk_id) = (LAB.key.id(), LAB.key.guk_id(&LAB.alice));
    let session = format!("000100000008{id}{guk_id}");
    assert!(gktp.starts_with(&format!("011a0501{guk_id}020204{session}05{session}0b")));
    assert!(
        gktp.contains("1a0000001f00010601011002010404010c0501000601000d020001120104130100140110")
    );
}

#[test]
fn other_keys_have_no_roc_in_their_policy_or_no_policy_at_all() {
    let options = Options::default().with_session_map(SessionMap::Generic);
    let policy_of = |purpose| {
        let (key, none) = (Key::generate(purpose, &mut rng()), KeyParameters::default());
        let job = Job::new(&key, &none, &LAB.alice, LAB.job().kms);
        let sealed = LAB.sealer(options).unwrap().seal(job, &mut rng()).unwrap();
        match &Message::decode(sealed.as_bytes()).unwrap().payloads[6] {
            Payload::Policy(policy) => Some(policy.parameters.iter().map(|p| p.kind).collect()),
            _ => None,
        }
    };
    assert_eq!(policy_of(Purpose::Csk), Some(vec![0, 1, 4, 5, 6, 20]));
    assert_eq!(policy_of(Purpose::Spk), None);
}

#[test]
fn streamwide_gets_a_uid_under_the_type_of_a_uri() {
    let options = Options::default().with_hidden_identities(true);
    let gktp = LAB.seal(options.with_dialect(Some(Dialect::Streamwide)));
    assert_eq!(
        initiator(&mut Message::decode(&gktp).unwrap()).inner.kind,
        IdType::URI
    );
}

/// The values are those of the tests of `crypto::kdf`.
#[test]
fn srtp_keys_come_from_the_talkers_guk_id() {
    let counting = Vec::from_iter(0..32);
    let key = Key::new(
        "01234567".parse().unwrap(),
        Ssv::from_bytes(&counting[..16]).unwrap(),
        Rand::from_bytes(&counting[16..]).unwrap(),
    );
    let srtp = key.srtp(&uri("sip:user@example.org"), 4);
    assert_eq!(
        srtp.master_key(),
        octets("8b4fada102dfbb6645d15874a8ca6eab")
    );
    assert_eq!(srtp.master_salt(), octets("83585278e89d793d14b791bf"));
    assert_eq!(srtp.mki(), octets("01234567 0e09891f"));
}

#[test]
fn a_batch_mixes_keys_purposes_and_kmss_and_fails_one_job_at_a_time() {
    let partner = Lab::new("kms.partner.example", UidForm::Octets);
    let (csk, none) = (
        Key::generate(Purpose::Csk, &mut rng()),
        KeyParameters::default(),
    );
    let jobs = [
        partner.job(),
        Job {
            key: &csk,
            ..LAB.job()
        },
        Job {
            key: &csk,
            parameters: &none,
            ..LAB.job()
        },
        LAB.job(),
    ];
    let sealer = LAB.sealer(Options::default().with_to_self(true)).unwrap();
    let sealed = sealer.seal_batch(&jobs, &mut rng());
    assert_eq!(sealed[1], Err(SealError::Groups(Purpose::Csk)));
    assert_eq!(
        u32::from(sealed[2].as_ref().unwrap().csb_id()),
        u32::from(csk.id())
    );

    let gktps: Vec<_> = sealed.iter().flatten().map(Sealed::as_bytes).collect();
    let opened = LAB.opener().open_batch(&gktps);
    assert!(matches!(opened[0], Err(OpenError::Keys(_))));
    assert_eq!(opened[1].as_ref().unwrap().key(), &csk);
    assert_eq!(opened[2].as_ref().unwrap().key(), &LAB.key);

    // The partner's Alice takes another KMS's word for the GMS only when told to.
    let (mut ring, home) = (partner.ring.clone(), LAB.job().kms);
    ring.add_certificate(home.clone()).unwrap();
    let opener = Opener::new(&ring, &LAB.alice, &LAB.gms);
    assert!(matches!(
        opener.open(gktps[0]),
        Err(OpenError::SignerKms { .. })
    ));
    assert_eq!(
        opener
            .with_signer_kms(home.kms())
            .open(gktps[0])
            .unwrap()
            .key(),
        &partner.key
    );
}

#[test]
fn each_message_has_its_own_timestamp_within_the_second() {
    let (sealer, rng) = (LAB.sealer(Options::default()).unwrap(), &mut rng());
    let batches = [(); 2].map(|()| sealer.seal_batch(&[LAB.job(); 3], rng));
    let stamp = |sealed: &Sealed| hex::encode(&sealed.as_bytes()[12..20]);
    let stamps: BTreeSet<_> = batches.iter().flatten().flatten().map(stamp).collect();
    assert_eq!(stamps.len(), 6);
    let half_second = "ee5bba0000000000".."ee5bba0080000000";
    assert!(stamps.iter().all(|it| half_second.contains(&it.as_str())));
}

#[test]
fn no_dialect_admits_another_prf() {
    let gktp = LAB.edited(|m| m.header.prf = PrfType::MIKEY_1);
    let opener = LAB.opener().with_dialect(Some(Dialect::Streamwide));
    let refusal = OpenError::Unsupported("a PRF other than HMAC-SHA-256");
    assert_eq!(opener.open(&gktp), Err(refusal));
}

#[test]
fn a_key_of_256_bits_is_sealed_only_in_the_dialect_that_opens_it() {
    let key = &Key::generate_256(Purpose::Gmk, &mut rng());
    let seal = |dialect| {
        let options = Options::default().with_session_map(SessionMap::Generic);
        let sealer = LAB.sealer(options.with_dialect(dialect)).unwrap();
        sealer.seal(Job { key, ..LAB.job() }, &mut rng())
    };
    assert_eq!(seal(None), Err(SealError::LongKey(key.id())));

    let dialect = Some(Dialect::Streamwide);
    let gktp = seal(dialect).unwrap().into_bytes();
    let opened = LAB.opener().with_dialect(dialect).open(&gktp).unwrap();
    assert_eq!(opened.key(), key);
    assert_eq!(key.rand().as_bytes().len(), 32);
    // The policy names a key of 32 octets, but its first half protects the parameters by AES-128.
    assert!(hex::encode(&gktp).contains("1a0000001f000106010120"));
    let mut message = Message::decode(&gktp).unwrap();
    let (csb_id, data) = (message.csb_id(), &extension(&mut message).data);
    let protected = Protected::read(&mut Reader::new(data), csb_id).unwrap();
    let half = Ssv::from_bytes(&key.value().expose()[..16]).unwrap();
    assert!(data[11] == 1 && protected.unprotect(&half).is_some());
}

#[test]
fn sealing_refuses_what_does_not_fit() {
    let groups = |count| KeyParameters::default().with_groups(vec![uri("sip:g@x"); count]);
    assert_eq!(groups(255).check(), Ok(()));
    assert!(
        groups(256)
            .check()
            .unwrap_err()
            .to_string()
            .contains("number of group IDs")
    );
    let longest = groups(0).with_text("x".repeat(65_463));
    let job = Job {
        parameters: &longest,
        ..LAB.job()
    };
    assert!(
        LAB.sealer(Options::default())
            .unwrap()
            .seal(job, &mut rng())
            .is_ok()
    );
    assert!(groups(0).with_text("x".repeat(65_464)).check().is_err());
    let epoch = Timestamp::UNIX_EPOCH;
    assert_eq!(
        groups(0).with_expiry(Some(epoch)).check(),
        Err(SealError::Before1970(epoch))
    );

    let (keys, kms) = LAB.ring.key_set_at(&LAB.gms, NOW).unwrap();
    let sealer = |at| Sealer::new(keys, kms, at, Options::default());
    assert!(matches!(sealer(epoch), Err(SealError::Period { .. })));
    assert!(matches!(sealer(Timestamp::MAX), Err(SealError::Time(_))));
}

#[test]
fn key_ids_carry_their_purpose() {
    assert_eq!(
        KeyId::generate(Purpose::Musik, &mut rng()).purpose(),
        Purpose::Musik
    );
    assert_eq!(
        " 0x2DDD5BF0".parse::<KeyId>().unwrap().to_string(),
        "2ddd5bf0"
    );
    assert_eq!("7ddd5bf0".parse::<KeyId>(), Err(KeyIdError::Purpose(7)));
    assert_eq!("+ddd5bf0".parse::<KeyId>(), Err(KeyIdError::Digits));
}

#[test]
fn debug_output_holds_no_secret() {
    let key = Key::new(
        LAB.key.id(),
        Ssv::from_bytes(&[0xab; 16]).unwrap(),
        LAB.key.rand().clone(),
    );
    let srtp = key.srtp(&LAB.alice, 4);
    let shown = format!("{key:?} {srtp:?}");
    assert!(
        !shown.contains("abab") && !shown.contains("171") && !shown.contains("master"),
        "{shown}"
    );
}
