//! Cutting a batch into chunks for the cores.

use std::sync::Mutex;

use rayon::prelude::*;

use super::backend::MAX_LANES;

/// Enough jobs to spread the cost of an inversion and of fetching a table, and few enough that
/// their state stays in the second-level cache.
const MAX_CHUNK: usize = 512;

/// Maps `jobs` to one result each, a chunk at a time, on all threads of the current pool.
pub(super) fn map_chunks<J: Sync, R: Send>(
    jobs: &[J],
    work: impl Fn(&[J]) -> Vec<R> + Sync + Send,
) -> Vec<R> {
    match jobs.len() {
        0 => Vec::new(),
        // Not worth waking a thread for.
        1..=MAX_LANES => work(jobs),
        len => {
            let chunks = Vec::from_iter(jobs.chunks(chunk_len(len, rayon::current_num_threads())));
            join(chunks.len(), &|at| work(chunks[at]))
        }
    }
}

/// The results of `work(0)` to `work(count - 1)`, in order, made on all threads.
fn join<R: Send>(count: usize, work: &(dyn Fn(usize) -> Vec<R> + Sync)) -> Vec<R> {
    // Not generic, so that rayon is compiled once and not for each kind of job.
    fn spread(count: usize, work: &(dyn Fn(usize) + Sync)) {
        (0..count).into_par_iter().for_each(work);
    }
    let parts = Vec::from_iter((0..count).map(|_| Mutex::new(Vec::new())));
    spread(count, &|at| {
        *parts[at].lock().expect("locked once") = work(at)
    });
    let take = |part: Mutex<Vec<R>>| part.into_inner().expect("no job has panicked");
    let parts = Vec::from_iter(parts.into_iter().map(take));
    let mut results = Vec::with_capacity(parts.iter().map(Vec::len).sum());
    for mut part in parts {
        results.append(&mut part);
    }
    results
}

/// The result of a batch of one.
pub(crate) fn only<R>(results: Vec<R>) -> R {
    results.into_iter().next().expect("a result for each job")
}

/// A length that fills whole vectors and gives every thread the same number of chunks.
fn chunk_len(jobs: usize, threads: usize) -> usize {
    let chunks = jobs.div_ceil(MAX_CHUNK).next_multiple_of(threads);
    jobs.div_ceil(chunks).next_multiple_of(MAX_LANES)
}

/// Maps `jobs` to one result each, in order, calling `work` once for all that share a key.
pub(crate) fn map_groups<J: Sync, K: Ord + Sync, R: Send>(
    jobs: &[J],
    key: impl Fn(&J) -> K,
    work: impl Fn(&[&J]) -> Vec<R> + Sync,
) -> Vec<R> {
    let mut order: Vec<(K, usize)> = jobs.iter().map(key).zip(0..).collect();
    order.sort_unstable();
    let run = |group: &[(K, usize)]| work(&Vec::from_iter(group.iter().map(|&(_, at)| &jobs[at])));
    let groups: Vec<_> = order.chunk_by(|a, b| a.0 == b.0).collect();
    let results = match groups[..] {
        [] => return Vec::new(),
        [group] => return run(group),
        _ => join(groups.len(), &|at| run(groups[at])),
    };
    let mut placed = Vec::from_iter(jobs.iter().map(|_| None));
    for (&(_, at), result) in order.iter().zip(results) {
        placed[at] = Some(result);
    }
    let result = |place: Option<R>| place.expect("a result for each job");
    placed.into_iter().map(result).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_fill_vectors_and_share_the_work_evenly() {
        assert_eq!(chunk_len(2048, 2), 512);
        assert_eq!(chunk_len(1100, 2), 280);
        assert_eq!(chunk_len(9, 64), 8);
    }

    #[test]
    fn groups_keep_the_order_of_their_jobs() {
        let sized = |group: &[&u8]| group.iter().map(|&&job| (job, group.len())).collect();
        assert_eq!(
            map_groups(&[1, 2, 3, 5], |job| job % 2, sized),
            [(1, 3), (2, 1), (3, 3), (5, 3)]
        );
    }
}
