//! What the store costs, in whole runs of the command.
//!
//! `cargo bench --bench store -- [GROUPS [MEMBERS [ROUNDS]]]`; by default 10,000 groups of 100
//! members, and one round. A round issues every document three times. `GKTP` may name another
//! build of the command.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs};

const ISSUE: &str = "issue --json --keys keys --gms sip:gms@example.org";
/// How many single changes are timed.
const CHANGES: usize = 51;

fn main() {
    // `cargo test --benches` runs this too, but without the flag.
    if !env::args().any(|argument| argument == "--bench") {
        return;
    }
    let mut numbers = env::args().filter_map(|argument| argument.parse().ok());
    let [groups, members, rounds] =
        [10_000, 100, 1].map(|default| numbers.next().unwrap_or(default));
    // Not in /tmp, which may be memory and make a commit free.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let dir = folder.path();
    gktp(dir, "kms init kms --kms-uri kms.example.org");
    gktp(
        dir,
        "kms provision kms sip:gms@example.org --periods 2 --out keys",
    );
    fs::create_dir(dir.join("groups")).unwrap();
    write_group(dir, 0, 1);
    fs::rename(dir.join("groups/0.xml"), dir.join("one.xml")).unwrap();
    (0..groups).for_each(|group| write_group(dir, group, members));
    println!("{groups} groups, {} memberships", groups * members);

    // Interleaved, because a machine's speed drifts.
    let mut best = [Duration::MAX; 3];
    for round in 0..rounds {
        let stored = format!("{ISSUE} groups --store {round}.db");
        for (best, line) in best
            .iter_mut()
            .zip([&stored, &format!("{ISSUE} groups"), &stored])
        {
            *best = gktp(dir, line).min(*best);
        }
    }
    let [first, without, again] = best;
    println!("Issuing every document, best of {rounds}:");
    for (name, time) in [
        ("without a store", without),
        ("into a new store", first),
        ("from the store", again),
    ] {
        println!(
            "  {name:18}{time:>10.2?}  {:.3}x",
            time.div_duration_f64(without)
        );
    }

    let change = |group| {
        write_group(dir, group, members - 1);
        let first = member(group, 0);
        gktp(
            dir,
            &format!("{ISSUE} groups/{group}.xml --store 0.db --recipient {first}"),
        )
    };
    let spread = (0..groups).step_by(groups.div_ceil(CHANGES));
    let mut times: Vec<_> = spread.map(change).collect();
    times.sort();
    let (median, worst) = (times[times.len() / 2], times[times.len() - 1]);
    println!(
        "A member leaves and the first document is out: median {median:.1?}, worst {worst:.1?}"
    );
    let mut times: Vec<_> = (0..CHANGES)
        .map(|_| gktp(dir, &format!("{ISSUE} one.xml")))
        .collect();
    times.sort();
    println!(
        "One document without a store, for comparison: median {:.1?}",
        times[CHANGES / 2]
    );
    println!(
        "The store takes {} MB",
        fs::metadata(dir.join("0.db")).unwrap().len() / 1_000_000
    );
}

fn member(group: usize, index: usize) -> String {
    format!("sip:user-{group}-{index}@example.org")
}

fn write_group(dir: &Path, group: usize, members: usize) {
    let entry = |index| format!("<entry uri=\"{}\"/>\n", member(group, index));
    let entries: String = (0..members).map(entry).collect();
    let xml = format!(
        "<group xmlns=\"urn:oma:xml:poc:list-service\">\
         <list-service uri=\"sip:group-{group}@example.org\"><list>{entries}</list></list-service></group>"
    );
    fs::write(dir.join(format!("groups/{group}.xml")), xml).unwrap();
}

/// Runs the command, and returns how long it took by the clock on the wall.
fn gktp(dir: &Path, line: &str) -> Duration {
    let built = || env!("CARGO_BIN_EXE_gktp").into();
    let mut command = Command::new(env::var_os("GKTP").unwrap_or_else(built));
    command
        .args(line.split(' '))
        .current_dir(dir)
        .stdout(Stdio::null());
    let start = Instant::now();
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    start.elapsed()
}
