//! An allocator that searches each block for secrets as it is freed.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use gktp::Uri;
use gktp::kms::{KeyRing, LabKms, Response, Schedule};
use gktp::payload::{Job, Key, KeyParameters, Opener, Options, Purpose, Sealer};

use crate::fixture::Keys;

static NEEDLES: OnceLock<Vec<Vec<u8>>> = OnceLock::new();
static WATCHING: AtomicBool = AtomicBool::new(false);
static WITH_NEEDLE: AtomicUsize = AtomicUsize::new(0);
static LARGE_AND_ZERO: AtomicUsize = AtomicUsize::new(0);
static LARGE_AND_NOT: AtomicUsize = AtomicUsize::new(0);

/// Larger than anything but a table or a vector of field elements.
const LARGE: usize = 50_000;

struct Watcher;

#[global_allocator]
static ALLOCATOR: Watcher = Watcher;

// SAFETY: the system's allocator does the work. Growing a block goes through these two as well.
unsafe impl GlobalAlloc for Watcher {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on. Zeroing makes all of the block readable.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        if WATCHING.load(Relaxed) {
            // SAFETY: the block is live, and no one else has it any more.
            inspect(unsafe { std::slice::from_raw_parts(black_box(pointer), layout.size()) });
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn inspect(block: &[u8]) {
    let mut needles = NEEDLES.get().into_iter().flatten();
    if needles.any(|needle| block.windows(needle.len()).any(|window| window == needle)) {
        WITH_NEEDLE.fetch_add(1, Relaxed);
    }
    if block.len() >= LARGE {
        let is_zero = block.iter().all(|&octet| octet == 0);
        [&LARGE_AND_NOT, &LARGE_AND_ZERO][usize::from(is_zero)].fetch_add(1, Relaxed);
    }
}

/// The blocks that `work` frees: with a secret in them, large and wiped, large and not wiped.
fn watch(work: impl FnOnce()) -> [usize; 3] {
    WATCHING.store(true, Relaxed);
    work();
    WATCHING.store(false, Relaxed);
    [&WITH_NEEDLE, &LARGE_AND_ZERO, &LARGE_AND_NOT].map(|count| count.swap(0, Relaxed))
}

pub(crate) fn check() -> bool {
    let (rng, at) = (&mut rand::rng(), "2026-01-01T00:00:00Z".parse().unwrap());
    let user: Uri = "sip:user@example.org".parse().unwrap();
    let lab = LabKms::generate("kms.example.org".parse().unwrap(), Schedule::default(), rng);
    let ring = lab.key_ring(std::slice::from_ref(&user), at, rng).unwrap();
    let (key_set, kms) = ring.key_set_at(&user, at).unwrap();
    let (gmk, keys) = (Key::generate(Purpose::Gmk, rng), Keys::generate(rng));

    // Twelve octets from the middle of each: as sent, as little-endian limbs, and as hex.
    let (rsk, ssk, other_rsk) = (
        key_set.rsk().expose(),
        key_set.ssk().expose(),
        keys.rsk.expose(),
    );
    let secrets = [
        gmk.value().expose(),
        &*rsk,
        &*ssk,
        keys.ssv.expose(),
        &*other_rsk,
    ];
    let spellings = |secret: &[u8]| {
        let part = &secret[2..14];
        [
            part.to_vec(),
            part.iter().rev().copied().collect(),
            hex::encode(part).into_bytes(),
        ]
    };
    NEEDLES.get_or_init(|| secrets.into_iter().flat_map(spellings).collect());

    let [left, ..] = watch(|| {
        let response = lab.key_response(key_set, at, None);
        let mut ring = KeyRing::default();
        ring.add_certificate(kms.clone()).unwrap();
        ring.add_response(Response::parse(response.as_bytes(), &[]).unwrap())
            .unwrap();
        let sealer = Sealer::new(
            ring.key_set_at(&user, at).unwrap().0,
            kms,
            at,
            Options::default(),
        )
        .unwrap();
        let parameters = KeyParameters::default();
        let sealed = sealer.seal_batch(&[Job::new(&gmk, &parameters, &user, kms); 20], rng);
        let gktps: Vec<&[u8]> = sealed
            .iter()
            .flatten()
            .map(|sealed| sealed.as_bytes())
            .collect();
        let opened = Opener::new(&ring, &user, &user).open_batch(&gktps);
        assert_eq!(
            opened
                .iter()
                .flatten()
                .filter(|opened| *opened.key() == gmk)
                .count(),
            20
        );
    });
    // Enough messages for a key to keep its lines.
    let open = || {
        let receiver = keys.receiver(&keys.rsk);
        (0..9).for_each(|_| assert_eq!(receiver.decapsulate(&keys.data).as_ref(), Ok(&keys.ssv)));
    };
    // The public tables, which need no wiping, are built first.
    open();
    let [in_tables, wiped, not_wiped] = watch(open);
    let control = watch(|| drop(black_box(ssk.repeat(2000))));

    println!("wiping  reading keys, sealing and opening: {left} freed blocks hold a secret");
    println!("wiping  tables of an RSK: {wiped} wiped, {not_wiped} not, {in_tables} hold a secret");
    println!(
        "wiping  control: {}",
        if control == [1, 0, 1] {
            "caught"
        } else {
            "FAILED"
        }
    );
    left + in_tables + not_wiped == 0 && wiped > 0 && control == [1, 0, 1]
}
