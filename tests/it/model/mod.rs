//! Two GMSs and five radios live through random histories, with real documents between them.
//!
//! After every step three things hold:
//!
//! 1. A radio that has taken a later key never transmits with one that a leaver holds.
//! 2. Nothing is sealed to someone outside the group, or under the wrong KMS.
//! 3. With each current document delivered, all members agree on one key.
//!
//! A seed fixes a history. `GKTP_MODEL_SEEDS=100..500` runs others than the usual ones.

mod cast;
mod gms;
mod radio;
mod world;

use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};

use world::World;

const SEEDS: Range<u64> = 0..8;
const STEPS: usize = 40;

fn seeds() -> Range<u64> {
    let Ok(range) = std::env::var("GKTP_MODEL_SEEDS") else {
        return SEEDS;
    };
    let (first, end) = range.split_once("..").expect("FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn keys_reach_only_members_and_only_move_forward() {
    for seed in seeds() {
        let mut world = World::new(seed);
        let live = || (0..STEPS).for_each(|_| world.step());
        if let Err(failure) = panic::catch_unwind(AssertUnwindSafe(live)) {
            eprintln!("seed {seed}:\n{}", world.log.join("\n"));
            panic::resume_unwind(failure);
        }
    }
}
