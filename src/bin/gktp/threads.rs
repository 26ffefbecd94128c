//! The threads for the arithmetic. Left to its first use, rayon would panic if it could not start them.

use std::fmt::Display;
use std::hint::black_box;
use std::num::NonZero;
use std::{env, io, mem, thread};

use rayon::ThreadPoolBuilder;

use crate::error::{Error, Result};
use crate::terminal;

/// The address space for one thread: its stack of 2 MiB, and some heap.
const ROOM: usize = 3 << 20;
const REMEDY: &str = "raise the limit on processes or memory, or set RAYON_NUM_THREADS lower";

/// Starts the pool that all threads share.
pub(crate) fn start_pool() -> Result<()> {
    try_start_pool().map_err(cannot_start)
}

/// Starts the pool, or else has the calling thread do its work alone, so that a machine which is
/// short of threads can still revoke a key. Other threads may then not use rayon.
pub(crate) fn start_pool_or_work_alone() -> Result<()> {
    if let Err(cause) = try_start_pool() {
        let alone = ThreadPoolBuilder::new().num_threads(1).use_current_thread();
        // The pool must last as long as the process.
        mem::forget(alone.build().map_err(cannot_start)?);
        terminal::warn(format_args!(
            "working on one core, as threads cannot start: {cause}"
        ));
        terminal::hint(REMEDY);
    }
    Ok(())
}

fn try_start_pool() -> io::Result<()> {
    let wanted = env::var("RAYON_NUM_THREADS").ok();
    let count = (wanted.and_then(|count| count.parse().ok()))
        .or_else(|| thread::available_parallelism().ok())
        .map_or(1, NonZero::get);
    // A thread that runs out of memory as it starts aborts the process, so the room is tried first.
    black_box(&mut Vec::<u8>::new()).try_reserve_exact(count.saturating_mul(ROOM))?;
    let pool = ThreadPoolBuilder::new().num_threads(count);
    pool.build_global().map_err(io::Error::other)
}

/// The error for a thread that the system refuses.
pub(crate) fn cannot_start(cause: impl Display) -> Error {
    Error::usage(format_args!("cannot start threads: {cause}")).with_hint(REMEDY)
}
