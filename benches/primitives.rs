//! Criterion benchmarks of each primitive, the codec and the whole GKTP, on one thread.

#[path = "../src/bin/gktp/commands/bench/workload.rs"]
mod workload;

use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use gktp::crypto::eccsi::{Ksak, Signer};
use gktp::crypto::sakke::{MasterSecret, PublicKey, Receiver};
use gktp::mikey::Message;
use workload::{Operation, Workload};

fn all(criterion: &mut Criterion) {
    rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()
        .unwrap();
    let workload = Workload::new().unwrap();
    workload.warm_up().unwrap();
    operations(criterion, &workload);
    keys(criterion, &workload);
    derivations_and_codec(criterion, &workload);
}

/// What `gktp bench` measures, alone and in a batch.
fn operations(criterion: &mut Criterion, workload: &Workload) {
    for operation in Operation::ALL {
        let mut group = criterion.benchmark_group(operation.label());
        for count in [1, 64] {
            group.throughput(Throughput::Elements(count as u64));
            group.bench_function(BenchmarkId::from_parameter(count), |bencher| {
                bencher.iter(|| workload.run(operation, count).unwrap());
            });
        }
    }
}

fn keys(criterion: &mut Criterion, workload: &Workload) {
    let (rng, user) = (&mut rand::rng(), &workload.users[0]);
    let (master, ksak) = (MasterSecret::generate(rng), Ksak::generate(rng));
    let receiver = Receiver::new(
        workload.z.clone(),
        user.identifier.clone(),
        user.rsk.clone(),
    );
    let (z, (ssk, pvt)) = (workload.z.to_bytes(), ksak.issue(&user.identifier, rng));
    criterion
        .bench_function("SAKKE check Z", |b| {
            b.iter(|| PublicKey::from_bytes(&z).unwrap())
        })
        .bench_function("SAKKE extract", |b| {
            b.iter(|| master.extract(&user.identifier).unwrap())
        })
        .bench_function("SAKKE validate RSK", |b| {
            b.iter(|| receiver.validate().unwrap())
        })
        .bench_function("ECCSI issue SSK", |b| {
            b.iter(|| ksak.issue(&user.identifier, rng))
        })
        .bench_function("ECCSI validate SSK", |b| {
            b.iter(|| Signer::new(&ksak.kpak(), &user.identifier, &ssk, &pvt).unwrap());
        });
}

fn derivations_and_codec(criterion: &mut Criterion, workload: &Workload) {
    let Workload {
        gms,
        kms,
        key,
        gktp,
        at,
        ..
    } = workload;
    let (period, message) = (kms.period_at(*at).unwrap(), Message::decode(gktp).unwrap());
    criterion
        .bench_function("UID", |b| b.iter(|| kms.uid(black_box(gms), period)))
        .bench_function("GUK-ID", |b| b.iter(|| key.guk_id(black_box(gms))))
        .bench_function("SRTP keys", |b| b.iter(|| key.srtp(black_box(gms), 4)))
        .bench_function("MIKEY decode", |b| {
            b.iter(|| Message::decode(black_box(gktp)).unwrap())
        })
        .bench_function("MIKEY encode", |b| {
            b.iter(|| black_box(&message).encode().unwrap())
        });
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2));
    targets = all
}
criterion_main!(benches);
