//! A paired t-test on the times of a fixed secret and of random ones, taken in random order, after
//! Reparaz, Balasch and Verbauwhede, "Dude, is my code constant time?" (2017).

use std::hint::black_box;
use std::time::Instant;

use gktp::crypto::Backend;
use gktp::crypto::sakke::{Masking, MasterSecret, Ssv};
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::fixture::{Keys, leak};

/// The usual bound on |t| for calling two distributions different.
const THRESHOLD: f64 = 4.5;

pub(crate) fn check() -> bool {
    let keys = Keys::generate(&mut rand::rng());
    // Each class makes its secret from a seed in the same way. The fixed seed is zero.
    let ssv = |seed: [u8; 32]| Ssv::from_bytes(&seed[..16]).unwrap();
    let master = |mut seed: [u8; 32]| {
        seed[31] |= 2;
        MasterSecret::from_bytes(&[&[0; 96], &seed[..]].concat()).unwrap()
    };
    let encapsulate = |ssv: &Ssv, count| {
        keys.z
            .encapsulate_batch(&vec![(&keys.id, ssv); count], Masking::Standard)
    };
    let message = |seed| keys.z.encapsulate(&keys.id, &ssv(seed)).unwrap();
    let new_key = |seed| keys.receiver(&master(seed).extract(&keys.id).unwrap());
    let (receiver, signer) = (keys.receiver(&keys.rsk), keys.signer(&keys.ssk));

    let subjects = [
        (
            "encapsulate",
            largest_t(4000, ssv, |ssv| encapsulate(ssv, 1)),
        ),
        (
            "the same, 8 at once",
            largest_t(1000, ssv, |ssv| encapsulate(ssv, 8)),
        ),
        (
            "decapsulate, by key sent",
            largest_t(1500, message, |data| receiver.decapsulate(data)),
        ),
        (
            "decapsulate, by RSK",
            largest_t(500, new_key, |receiver| receiver.decapsulate(&keys.data)),
        ),
        (
            "sign",
            largest_t(50_000, StdRng::from_seed, |rng| {
                signer.sign(b"message", rng)
            }),
        ),
        (
            "extract",
            largest_t(4000, master, |master| master.extract(&keys.id)),
        ),
    ];
    let control = largest_t(4000, ssv, |ssv| (encapsulate(ssv, 1), leak(ssv.expose())));

    let backend = Backend::active();
    for (name, t) in subjects {
        let verdict = if t < THRESHOLD { "clean" } else { "FAILED" };
        println!("timing  {backend:<9} {name:<25} |t| = {t:5.1}  {verdict}");
    }
    let verdict = if control < THRESHOLD {
        "FAILED"
    } else {
        "caught"
    };
    println!(
        "timing  {backend:<9} {:<25} |t| = {control:5.1}  {verdict}",
        "control"
    );
    control >= THRESHOLD && subjects.iter().all(|&(_, t)| t < THRESHOLD)
}

/// Times `count` pairs of a fixed and a random secret, and gives the largest |t| of their
/// differences over several cut-offs for outliers. Pairing cancels the drift of a shared machine.
fn largest_t<S, R>(
    count: usize,
    prepare: impl Fn([u8; 32]) -> S,
    run: impl Fn(&mut S) -> R,
) -> f64 {
    let difference = |_| {
        let random_first: bool = rand::random();
        let mut seeds = [[0; 32], rand::random()];
        seeds.swap(0, random_first.into());
        let [first, second] = seeds.map(&prepare).map(|mut secret| {
            let start = Instant::now();
            black_box(run(black_box(&mut secret)));
            start.elapsed().as_secs_f64()
        });
        if random_first {
            first - second
        } else {
            second - first
        }
    };
    let mut differences: Vec<f64> = (0..count).map(difference).collect();
    differences.sort_by(|a, b| a.abs().total_cmp(&b.abs()));
    let t = |percent: usize| {
        let kept = &differences[..count * percent / 100];
        let n = kept.len() as f64;
        let mean = kept.iter().sum::<f64>() / n;
        let variance = kept.iter().map(|d| (d - mean).powi(2)).sum::<f64>() / (n - 1.0);
        (mean / (variance / n).sqrt()).abs()
    };
    [50, 75, 90, 100].map(t).into_iter().fold(0.0, f64::max)
}
