//! What the store costs: issuing from it against issuing without it, and one group's change.
//!
//! `cargo bench --bench store -- [GROUPS [MEMBERS [DOCUMENTS]]]`; by default a store of 10,000
//! groups of 100 members, and 50,000 documents in each way of issuing. `GKTP` may name another build
//! of the command. The store is on disk and its commits are synchronised, but the system's cache is
//! warm. It fails if a store adds over a tenth to issuing, or a change takes 50 ms at the median.

mod command;

use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use std::{env, fs};

use gktp::Uri;
use gktp::document::Group;
use gktp::gms::{Issuer, Store};
use gktp::kms::{KeyRing, Response};
use gktp::payload::Options;
use jiff::Timestamp;

use self::command::{GMS, Result, make_keys, run};

/// The ways of issuing take turns, so that all meet the same state of the machine.
const ROUNDS: usize = 6;
/// How many changes are timed in each way.
const CHANGES: usize = 51;
const MAX_RATIO: f64 = 1.1;
const MAX_CHANGE: Duration = Duration::from_millis(50);

fn main() -> Result<ExitCode> {
    // `cargo test --benches` runs this too, but without the flag.
    if !env::args().any(|argument| argument == "--bench") {
        return Ok(ExitCode::SUCCESS);
    }
    let mut numbers = env::args().skip(1).filter(|argument| argument != "--bench");
    let mut number = |default| numbers.next().map_or(Ok(default), |text| text.parse());
    let (groups, members, documents) = (number(10_000)?, number(100)?, number(50_000)?);
    if groups < 2 * CHANGES || members < 2 || !(1..=groups * members).contains(&documents) {
        let least = 2 * CHANGES;
        let hint = format!("give {least} groups of 2 or more, with a member for each document");
        return Err(hint.into());
    }

    // Not in /tmp, which may be memory and make a commit free.
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let site = Site::new(folder.path(), groups, members)?;
    site.fill()?;
    // First, while every document has one key.
    let ratio = site.compare_issuing(documents)?;
    let change = site.time_changes()?;
    let is_met = ratio <= MAX_RATIO && change < MAX_CHANGE;
    Ok(ExitCode::from(u8::from(!is_met)))
}

struct Site<'a> {
    folder: &'a Path,
    ring: KeyRing,
    groups: usize,
    members: usize,
}

impl<'a> Site<'a> {
    fn new(folder: &'a Path, groups: usize, members: usize) -> Result<Self> {
        make_keys(folder)?;
        let mut ring = KeyRing::default();
        for file in fs::read_dir(folder.join("keys"))? {
            ring.add_response(Response::parse(&fs::read(file?.path())?, &[])?)?;
        }
        Ok(Self {
            folder,
            ring,
            groups,
            members,
        })
    }

    /// Stores every group, and issues nothing.
    fn fill(&self) -> Result<()> {
        let mut groups = Vec::new();
        for group in 0..self.groups {
            groups.extend(Group::parse_all(document(group, self.members).as_bytes())?);
        }
        let (path, start) = (self.folder.join("gms.db"), Instant::now());
        Store::open_or_create(&path, None)?.update(&groups, &self.issuer()?)?;
        let (took, megabytes) = (start.elapsed(), fs::metadata(path)?.len() as f64 / 1e6);
        let (groups, memberships) = (self.groups, self.groups * self.members);
        println!(
            "{groups} groups, {memberships} memberships: {megabytes:.0} MB, stored in {took:.1?}"
        );
        Ok(())
    }

    /// Returns the worst ratio of a way with the store to the way without.
    fn compare_issuing(&self, documents: usize) -> Result<f64> {
        const WAYS: [&str; 3] = ["GROUP.xml", "GROUP.xml --store", "--store --group"];
        let each = documents.div_ceil(ROUNDS * self.members);
        let mut seconds = [[0.0; 2]; WAYS.len()];
        for round in 0..ROUNDS {
            let (mut files, mut named) = (String::new(), String::new());
            // Other groups in each round, from all over the store.
            for group in (0..each).map(|n| (n * self.groups / each + round) % self.groups) {
                files += &format!(" {}", self.write(group, self.members)?);
                named += &format!(" --group {}", id(group));
            }
            let stored = |groups| format!("{groups} --store gms.db");
            let flags = [files.clone(), stored(files), stored(named)];
            for way in (0..WAYS.len()).map(|turn| (round + turn) % WAYS.len()) {
                let before = children_cpu_seconds()?;
                let wall = self.issue(&flags[way], each * self.members)?;
                seconds[way][0] += children_cpu_seconds()? - before;
                seconds[way][1] += wall.as_secs_f64();
            }
        }
        let documents = ROUNDS * each * self.members;
        println!("\n| {documents} documents in {ROUNDS} runs | CPU, s | Ratio | Wall, s | Ratio |");
        println!("|---|---:|---:|---:|---:|");
        let mut worst = 0.0_f64;
        for (way, [cpu, wall]) in WAYS.into_iter().zip(seconds) {
            let (of_cpu, of_wall) = (cpu / seconds[0][0], wall / seconds[0][1]);
            println!("| `gktp issue {way}` | {cpu:.2} | {of_cpu:.3} | {wall:.2} | {of_wall:.3} |");
            worst = worst.max(of_cpu).max(of_wall);
        }
        Ok(worst)
    }

    /// A member leaves, the group gets a new key, and another member's document is written. Returns
    /// the greater of the two medians.
    fn time_changes(&self) -> Result<Duration> {
        let group = |turn: usize| turn * self.groups / (2 * CHANGES);
        let by_command = |group| {
            let (file, first) = (self.write(group, self.members - 1)?, member(group, 0));
            self.issue(&format!("{file} --store gms.db --recipient {first}"), 1)
        };
        // The store is closed meanwhile, so each run pays for opening and closing its log.
        let commands = (0..CHANGES).map(|turn| by_command(group(2 * turn)));
        let commands = commands.collect::<Result<_>>()?;

        let store = Store::open(&self.folder.join("gms.db"), None)?;
        self.first_document(&store, 0)?;
        let by_library = |group| {
            let (document, start) = (document(group, self.members - 1), Instant::now());
            store.update(&Group::parse_all(document.as_bytes())?, &self.issuer()?)?;
            std::hint::black_box(self.first_document(&store, group)?);
            Ok(start.elapsed())
        };
        let calls = (0..CHANGES).map(|turn| by_library(group(2 * turn + 1)));
        let calls = calls.collect::<Result<_>>()?;
        for group in (0..2 * CHANGES).map(group) {
            let status = store.status(&id(group).parse()?, Timestamp::now())?;
            assert_eq!(status.keys.len(), 2, "each change makes a key");
        }

        println!("\n| {CHANGES} changes, each with its first document | Median, ms | Worst, ms |");
        println!("|---|---:|---:|");
        let row = |name, mut times: Vec<Duration>| {
            times.sort_unstable();
            let [median, worst] = [CHANGES / 2, CHANGES - 1].map(|n| times[n].as_secs_f64() * 1e3);
            println!("| {name} | {median:.1} | {worst:.1} |");
            times[CHANGES / 2]
        };
        let command = row("A whole run of `gktp issue --store`", commands);
        Ok(command.max(row("The library, in a warm process", calls)))
    }

    fn first_document(&self, store: &Store, group: usize) -> Result<String> {
        let (id, first): (Uri, Uri) = (id(group).parse()?, member(group, 0).parse()?);
        let distribution = store.distribution_for(&id, &first, Timestamp::now())?;
        let issuer = self.issuer()?;
        let issued = issuer.issue(vec![distribution], &mut rand::rng())?.next();
        Ok(issued
            .ok_or("a member has no document")??
            .document()
            .to_xml())
    }

    fn issuer(&self) -> Result<Issuer<'_>> {
        let (gms, options) = (GMS.parse()?, Options::default());
        Ok(Issuer::new(&self.ring, &gms, Timestamp::now(), options)?)
    }

    /// How long a whole run takes, which must write `documents`.
    fn issue(&self, flags: &str, documents: usize) -> Result<Duration> {
        let line = format!("issue --json --keys keys --gms {GMS} {flags}");
        let start = Instant::now();
        let lines = run(self.folder, &line)?;
        let took = start.elapsed();
        assert_eq!(memchr::memchr_iter(b'\n', &lines).count(), documents);
        Ok(took)
    }

    /// Writes a group's document, and returns the file's name.
    fn write(&self, group: usize, members: usize) -> Result<String> {
        let name = format!("{group}.xml");
        fs::write(self.folder.join(&name), document(group, members))?;
        Ok(name)
    }
}

fn id(group: usize) -> String {
    format!("sip:group-{group}@example.org")
}

fn member(group: usize, index: usize) -> String {
    format!("sip:user-{group}-{index}@example.org")
}

fn document(group: usize, members: usize) -> String {
    let entry = |index| format!("<entry uri=\"{}\"/>\n", member(group, index));
    let entries: String = (0..members).map(entry).collect();
    format!(
        "<group xmlns=\"urn:oma:xml:poc:list-service\">\
         <list-service uri=\"{}\"><list>{entries}</list></list-service></group>",
        id(group)
    )
}

/// The user and system time of the runs that have ended.
#[cfg(target_os = "linux")]
fn children_cpu_seconds() -> Result<f64> {
    use nix::sys::resource::{UsageWho, getrusage};
    use nix::sys::time::TimeValLike;

    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}

#[cfg(not(target_os = "linux"))]
fn children_cpu_seconds() -> Result<f64> {
    Ok(f64::NAN)
}
