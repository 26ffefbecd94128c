//! Timing one back end.

use std::hint::black_box;
use std::time::{Duration, Instant};

use gktp::crypto::reference::{eccsi, sakke};
use rayon::ThreadPoolBuilder;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::workload::{Failure, Operation, SIGNED, Workload};

/// A batch for each thread that fills the widest vector.
const LANES: usize = 8;

/// The figures of one operation on one number of threads.
#[derive(Serialize, Deserialize)]
pub(super) struct Measurement {
    pub(super) backend: String,
    pub(super) operation: Operation,
    pub(super) threads: usize,
    /// In batches, on all those threads.
    pub(super) per_second: f64,
    /// The median of one call alone.
    pub(super) latency_us: f64,
}

/// The active back end's figures, in about `budget`.
pub(super) fn production(threads: &[usize], budget: Duration) -> Result<Vec<Measurement>, Failure> {
    let start = Instant::now();
    let workload = Workload::new()?;
    workload.warm_up()?;
    let run = |operation, count| workload.run(operation, count);
    let name = gktp::crypto::Backend::active().name();
    measure(
        name,
        &Operation::ALL,
        threads,
        LANES,
        budget.saturating_sub(start.elapsed()),
        run,
    )
}

/// The figures of the plain transcription of the RFCs. It sees throwaway keys alone.
pub(super) fn reference(threads: &[usize], budget: Duration) -> Result<Vec<Measurement>, Failure> {
    let workload = Workload::new()?;
    let (user, own) = (
        &workload.users[0],
        workload.ring.key_set_at(&workload.gms, workload.at)?.0,
    );
    let (z, kpak) = (workload.z.to_bytes(), workload.kms.kpak().to_bytes());
    let (b, id) = (user.identifier.as_bytes(), workload.signer_id.as_bytes());
    let (rsk, ssk, pvt) = (user.rsk.expose(), own.ssk().expose(), own.pvt().to_bytes());
    let key = workload.key.value().expose();
    let succeeds = |operation| match operation {
        Operation::Encapsulate => sakke::encapsulate(&z, b, key) == user.data.as_bytes(),
        Operation::DecapsulateCold => {
            sakke::decapsulate(&z, b, &*rsk, user.data.as_bytes()).is_some()
        }
        Operation::Sign => {
            let nonce: [u8; 32] = rand::random();
            black_box(eccsi::sign(&kpak, id, &*ssk, &pvt, SIGNED, &nonce)).ends_with(&pvt)
        }
        _ => eccsi::verify(&kpak, id, SIGNED, &workload.signature.to_bytes()),
    };
    let run = |operation, count| match (0..count).into_par_iter().all(|_| succeeds(operation)) {
        true => Ok(()),
        false => Err("the reference disagrees with the back end".into()),
    };
    let operations = [
        Operation::Encapsulate,
        Operation::DecapsulateCold,
        Operation::Sign,
        Operation::Verify,
    ];
    measure("reference", &operations, threads, 1, budget, run)
}

fn measure(
    backend: &str,
    operations: &[Operation],
    threads: &[usize],
    lanes: usize,
    budget: Duration,
    run: impl Fn(Operation, usize) -> Result<(), Failure> + Sync,
) -> Result<Vec<Measurement>, Failure> {
    let slot = budget / (operations.len() * (threads.len() + 1)) as u32;
    let time = |operation, count| {
        let start = Instant::now();
        run(operation, count).map(|()| start.elapsed())
    };
    let pool = |threads| ThreadPoolBuilder::new().num_threads(threads).build();
    let mut measurements = Vec::new();
    for &operation in operations {
        let latency = pool(1)?.install(|| median(slot, || time(operation, 1)))?;
        for &threads in threads {
            // A batch costs less for each job than a call alone, so it ends within its slot.
            let each = (slot.div_duration_f64(latency) as usize).clamp(1, 4096);
            let count = threads * each.next_multiple_of(lanes);
            let batch = pool(threads)?.install(|| median(slot, || time(operation, count)))?;
            measurements.push(Measurement {
                backend: backend.to_owned(),
                operation,
                threads,
                per_second: count as f64 / batch.as_secs_f64(),
                latency_us: latency.as_secs_f64() * 1e6,
            });
        }
    }
    Ok(measurements)
}

/// The median of as many samples as fit in `slot`, and of one at least.
fn median(
    slot: Duration,
    sample: impl Fn() -> Result<Duration, Failure>,
) -> Result<Duration, Failure> {
    let start = Instant::now();
    let mut samples = vec![sample()?];
    while start.elapsed() + samples[0] < slot {
        samples.push(sample()?);
    }
    samples.sort();
    Ok(samples[samples.len() / 2])
}
