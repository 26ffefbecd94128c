//! The back ends against num-bigint and the reference.
//!
//! Every input is a calculation in the field, which runs on each back end that the CPU has. Now and
//! then it also gives the keys for whole encapsulations and signatures. Those run on the back end in
//! use, which `GKTP_BACKEND` names.

#![no_main]

use std::sync::LazyLock;

use gktp::crypto::eccsi::{Ksak, Signature, Signer};
use gktp::crypto::sakke::{Masking, MasterSecret, PublicKey, Receiver, Ssv};
use gktp::crypto::{Backend, Identifier, reference};
use gktp::fuzzing::{Operation, calculate, prime};
use gktp_fuzz::{one_in, rng};
use num_bigint::BigUint;

const LANES: usize = 8;
const INPUTS: usize = 4;
/// An octet that says how to read a number, and the number.
const INPUT_LEN: usize = 1 + 128;
const MAX_STEPS: usize = 24;
/// The multiple of p that no value may pass.
const MAX_BOUND: u64 = 8192;

static P: LazyLock<BigUint> = LazyLock::new(|| BigUint::from_bytes_be(&prime()));

/// 1, and 1/R for the Montgomery radix of each back end. A number times 1/R is held as the very
/// limbs that the fuzzer chose, which is how it reaches long carries.
static SCALES: LazyLock<[BigUint; 4]> = LazyLock::new(|| {
    [0u16, 17 * 61, 20 * 52, 36 * 29].map(|bits| (BigUint::from(1u8) << bits).modinv(&P).unwrap())
});

type Step = (Operation, usize, usize);

libfuzzer_sys::fuzz_target!(init: gktp_fuzz::init(), |data: &[u8]| {
    let Some((numbers, plan)) = data.split_at_checked(INPUTS * INPUT_LEN) else {
        return;
    };
    check_field(numbers, plan);
    if one_in(256, data) {
        check_sakke(numbers);
        check_eccsi(numbers, plan);
    }
});

fn check_field(numbers: &[u8], plan: &[u8]) {
    let numbers: Vec<_> = numbers.chunks(INPUT_LEN).map(element).collect();
    // Neighbouring lanes differ, and each lane has its own pairs of operands.
    let input = |at: usize| {
        let number = |lane: usize| numbers[(lane + at * (1 + lane / INPUTS)) % INPUTS];
        (0..LANES).map(number).collect::<Vec<_>>()
    };
    let (inputs, steps): (Vec<_>, _) = ((0..INPUTS).map(input).collect(), steps(plan));

    let all = Backend::available().flat_map(|backend| calculate(backend, &inputs, &steps));
    let mut all: Vec<_> = all.collect();
    all.sort_by_key(|values| values[0].len());
    let widest = all.pop().unwrap();
    for values in all.iter().chain([&inputs]) {
        for (value, wide) in values.iter().zip(&widest) {
            let lanes = value.len().min(wide.len());
            assert_eq!(value[..lanes], wide[..lanes]);
        }
    }
    for lane in 0..widest[0].len() {
        let values = widest.iter().map(|it| BigUint::from_bytes_be(&it[lane]));
        let values: Vec<_> = values.collect();
        for (&(operation, a, b), result) in steps.iter().zip(&values[INPUTS..]) {
            let is_right = result < &P && is_result(operation, &values[a], &values[b], result);
            assert!(is_right, "{operation:?} of {a} and {b} in lane {lane}");
        }
    }
}

fn element(input: &[u8]) -> [u8; 128] {
    let (kind, number) = (input[0], BigUint::from_bytes_be(&input[1..]) % &*P);
    let number = if kind & 4 == 0 { number } else { &*P - number };
    let octets = (number * &SCALES[usize::from(kind % 4)] % &*P).to_bytes_be();
    let mut element = [0; 128];
    element[128 - octets.len()..].copy_from_slice(&octets);
    element
}

/// The steps of `plan` that keep to the bounds which the `Field` trait states.
fn steps(plan: &[u8]) -> Vec<Step> {
    use Operation::*;
    let (mut steps, mut bounds) = (Vec::new(), vec![2; INPUTS]);
    for &[code, a, b] in plan.as_chunks().0.iter().take(MAX_STEPS) {
        // Counted back from the latest value, so that zeros make a chain.
        let [a, b] = [a, b].map(|back| bounds.len() - 1 - usize::from(back) % bounds.len());
        let (x, y): (u64, u64) = (bounds[a], bounds[b]);
        let (operation, bound) = match code % 32 {
            0..8 => (Add, x + y),
            8..12 if y <= 8 => (Sub, x + 8),
            12..16 if y <= 32 => (SubLarge, x + 32),
            16..18 => (Times, 4 + (x * y).div_ceil(MAX_BOUND)),
            18..21 => (Dot, 7 + (x * y + y * y).div_ceil(MAX_BOUND)),
            21..24 => (Mul, 1 + (x * y).div_ceil(MAX_BOUND)),
            24..28 => (Square, 1 + (x * x).div_ceil(MAX_BOUND)),
            28..31 => (ReplaceZero, x.max(y)),
            31 => (Invert, 4),
            _ => continue,
        };
        if bound <= MAX_BOUND {
            steps.push((operation, a, b));
            bounds.push(bound);
        }
    }
    steps
}

fn is_result(operation: Operation, a: &BigUint, b: &BigUint, result: &BigUint) -> bool {
    let (p, is_zero) = (&*P, *a == BigUint::ZERO);
    match operation {
        Operation::Add => (a + b) % p == *result,
        Operation::Sub | Operation::SubLarge => (a + p - b) % p == *result,
        Operation::Mul | Operation::Times => a * b % p == *result,
        Operation::Dot => (a + b) * b % p == *result,
        Operation::Square => a * a % p == *result,
        Operation::Invert if is_zero => result == a,
        Operation::Invert => a * result % p == 1u8.into(),
        Operation::ReplaceZero => result == if is_zero { b } else { a },
    }
}

/// Extracts, encapsulates in a batch of 1 to 16, and opens one of the batch.
fn check_sakke(numbers: &[u8]) {
    // One KMS for all inputs, so that its large tables come into use too.
    static KMS: LazyLock<(MasterSecret, PublicKey)> = LazyLock::new(|| {
        let master = MasterSecret::generate(&mut rng());
        let public = master.public_key();
        (master, public)
    });
    let (master, kms) = &*KMS;
    let choice = |input: usize, options: usize| usize::from(numbers[input * INPUT_LEN]) % options;
    let job = |at: usize| {
        let identifier = Identifier::new(&numbers[1 + at..][..1 + choice(0, 127)]);
        let ssv = Ssv::from_bytes(&numbers[INPUT_LEN + 16 * at..][..16]);
        (identifier.unwrap(), ssv.unwrap())
    };
    let jobs: Vec<_> = (0..=choice(1, 16)).map(job).collect();
    let batch: Vec<_> = jobs.iter().map(|(id, ssv)| (id, ssv)).collect();
    let at = choice(2, jobs.len());
    let sent = kms.encapsulate_batch(&batch, Masking::Standard).remove(at);
    let (sent, (identifier, ssv)) = (sent.unwrap(), &jobs[at]);
    let id = identifier.as_bytes();
    let expected = reference::sakke::encapsulate(&kms.to_bytes(), id, ssv.expose());
    assert_eq!(sent.data().as_bytes(), expected);

    let rsk = master.extract(identifier).unwrap();
    let expected = reference::sakke::extract(&*master.expose(), id);
    assert_eq!(rsk.expose()[..], expected);
    // Often enough for the receiver to prepare its lines.
    let receiver = Receiver::new(kms.clone(), identifier.clone(), rsk);
    for _ in 0..=choice(3, 6) {
        assert_eq!(receiver.decapsulate(sent.data()).unwrap(), *ssv);
    }
}

/// Each side verifies what the other signs, and only for that message.
fn check_eccsi(numbers: &[u8], message: &[u8]) {
    let scalar = |input: usize| &numbers[input * INPUT_LEN + 1..][..32];
    let (id, j) = (scalar(1), scalar(2));
    // A nonce has the range of a KSAK.
    let (Ok(ksak), Ok(_)) = (Ksak::from_bytes(scalar(0)), Ksak::from_bytes(j)) else {
        return;
    };
    let (kpak, identifier) = (ksak.kpak(), Identifier::new(id).unwrap());
    let public = reference::eccsi::times_generator(scalar(0));
    assert_eq!(kpak.to_bytes()[..], public);

    let (ssk, pvt) = ksak.issue(&identifier, &mut rng());
    let signer = Signer::new(&kpak, &identifier, &ssk, &pvt).unwrap();
    let ours = signer.sign(message, &mut rng()).to_bytes();
    assert!(reference::eccsi::verify(&public, id, message, &ours));

    let theirs = reference::eccsi::sign(&public, id, &*ssk.expose(), &pvt.to_bytes(), message, j);
    let theirs = Signature::from_bytes(&theirs).unwrap();
    kpak.verify(&identifier, message, &theirs).unwrap();
    assert!(
        kpak.verify(&identifier, &[message, b"!"].concat(), &theirs)
            .is_err()
    );
}
