//! Cutting a batch into chunks for the cores.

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
        len => jobs
            .par_chunks(chunk_len(len, rayon::current_num_threads()))
            .flat_map_iter(work)
            .collect(),
    }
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
    let run = |group: &[(K, usize)]| -> Vec<(usize, R)> {
        let members: Vec<&J> = group.iter().map(|&(_, at)| &jobs[at]).collect();
        group
            .iter()
            .map(|&(_, at)| at)
            .zip(work(&members))
            .collect()
    };
    let groups: Vec<_> = order.chunk_by(|a, b| a.0 == b.0).collect();
    let mut results = match groups[..] {
        [] => Vec::new(),
        [group] => run(group),
        _ => groups
            .par_iter()
            .flat_map_iter(|group| run(group))
            .collect(),
    };
    results.sort_by_key(|&(at, _)| at);
    results.into_iter().map(|(_, result)| result).collect()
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
