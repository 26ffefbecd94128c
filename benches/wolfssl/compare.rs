//! The rows of the comparison, and their timing.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use gktp::crypto::Backend;
use nix::sched::{CpuSet, sched_getcpu, sched_setaffinity};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::unistd::Pid;

use crate::Result;
use crate::peer::{Peer, output_of};
use crate::report::Row;
use crate::workload::{Operation, Workload, members};

const ROUNDS: usize = 5;
const RECIPIENTS: usize = 10_000;
const MESSAGES: usize = 3_000;

/// What gktp does for a row.
#[derive(Clone, Copy, PartialEq)]
enum Ours {
    /// The whole command, for so many documents or messages.
    Command { args: &'static str, count: usize },
    /// Library calls, each a batch of `size`.
    Calls {
        operation: Operation,
        size: usize,
        calls: usize,
    },
}

/// wolfSSL's operation for a row, and how often it runs in a sample.
type Theirs = (&'static str, usize);

const fn command(args: &'static str, count: usize) -> Ours {
    Ours::Command { args, count }
}

const fn calls(operation: Operation, size: usize, calls: usize) -> Ours {
    Ours::Calls {
        operation,
        size,
        calls,
    }
}

const ISSUE: &str = "issue large.xml --keys keys --gms sip:gms@example.org --json";
const SEAL: Theirs = ("encapsulate+sign", 150);
const DERIVE: Theirs = ("derive", 80);

const ROWS: [(&str, Ours, Theirs); 9] = [
    (
        "gktp issue, 10,000 new recipients",
        command(ISSUE, RECIPIENTS),
        SEAL,
    ),
    (
        "the same, wolfSSL with a table each",
        command(ISSUE, RECIPIENTS),
        ("tables+encapsulate+sign", 400),
    ),
    ("one GKTP alone", calls(Operation::Seal, 1, 600), SEAL),
    (
        "gktp decode, 3,000 to one recipient",
        command("decode messages.jsonl --keys keys --json", MESSAGES),
        ("tables+derive+verify", 200),
    ),
    (
        "decapsulate, different recipients",
        calls(Operation::DecapsulateCold, 128, 1),
        DERIVE,
    ),
    (
        "decapsulate one, key warm",
        calls(Operation::Decapsulate, 1, 200),
        ("tables+derive", 200),
    ),
    (
        "decapsulate one, key cold",
        calls(Operation::DecapsulateCold, 1, 60),
        DERIVE,
    ),
    (
        "ECCSI sign in a batch",
        calls(Operation::Sign, 1000, 20),
        ("sign", 15_000),
    ),
    (
        "ECCSI verify under one signer",
        calls(Operation::Verify, 1, 6000),
        ("verify", 3000),
    ),
];

/// Child processes and thread pools follow.
pub(crate) fn keep_to_one_core() -> Result<()> {
    let mut cores = CpuSet::new();
    cores.set(sched_getcpu()?)?;
    Ok(sched_setaffinity(Pid::from_raw(0), &cores)?)
}

/// A row has gktp's times in the order of `backends`.
pub(crate) fn run(peers: &mut [Peer], backends: &[Backend]) -> Result<Vec<Row>> {
    let folder = tempfile::tempdir()?;
    prepare(folder.path())?;
    let workers = backends.iter().map(|&it| Worker::start(it, folder.path()));
    let mut workers = workers.collect::<Result<Vec<_>>>()?;
    let empty = (
        vec![Vec::new(); workers.len()],
        vec![Vec::new(); peers.len()],
    );
    let mut samples = vec![empty; ROWS.len()];
    for round in 1..=ROUNDS {
        eprintln!("timing, round {round} of {ROUNDS}");
        for (row, &(_, ours, (theirs, count))) in ROWS.iter().enumerate() {
            let same = ROWS[..row].iter().position(|earlier| earlier.1 == ours);
            for (column, worker) in workers.iter_mut().enumerate() {
                let time = match same {
                    Some(same) => samples[same].0[column][round - 1],
                    None => worker.time(row)?,
                };
                samples[row].0[column].push(time);
            }
            for (peer, samples) in peers.iter_mut().zip(&mut samples[row].1) {
                samples.push(peer.ask(&format!("time {theirs} {count}"), &[])?.parse()?);
            }
        }
    }
    let row = |(&(name, ..), (ours, theirs)): (&(_, _, _), (Vec<_>, Vec<_>))| {
        Ok(Row {
            name,
            ours: ours.into_iter().map(median).collect(),
            theirs: (theirs.into_iter().map(median).reduce(f64::min)).ok_or("no peer")?,
        })
    };
    ROWS.iter().zip(samples).map(row).collect()
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// This program again, since a process has only one back end.
struct Worker {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Worker {
    fn start(backend: Backend, folder: &Path) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        command
            .arg("--worker")
            .current_dir(folder)
            .env("GKTP_BACKEND", backend.name());
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let answers = BufReader::new(child.stdout.take().ok_or("no pipe")?);
        Ok(Self { child, answers })
    }

    fn time(&mut self, row: usize) -> Result<f64> {
        writeln!(self.child.stdin.as_mut().ok_or("no pipe")?, "{row}")?;
        let mut answer = String::new();
        self.answers.read_line(&mut answer)?;
        Ok(answer.trim().parse()?)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ = self.child.wait();
    }
}

/// The worker's side: times each row whose number it is sent.
pub(crate) fn work(workload: &Workload) -> Result<()> {
    workload.warm_up()?;
    for row in io::stdin().lines() {
        let ours = ROWS[row?.parse::<usize>()?].1;
        println!("{}", time(ours, Path::new("."), workload)?);
    }
    Ok(())
}

/// CPU microseconds for each document, message or operation.
fn time(ours: Ours, folder: &Path, workload: &Workload) -> Result<f64> {
    let start = cpu_microseconds()?;
    match ours {
        Ours::Command { args, count } => {
            let output = folder.join("output");
            output_of(gktp(folder, args).stdout(File::create(&output)?))?;
            let time = cpu_microseconds()? - start;
            let text = fs::read_to_string(output)?;
            assert_eq!(text.lines().count(), count, "lines from `{args}`");
            assert!(
                !text.contains(r#""key":null"#),
                "`{args}` left a message closed"
            );
            Ok(time / count as f64)
        }
        Ours::Calls {
            operation,
            size,
            calls,
        } => {
            (0..calls).try_for_each(|_| workload.run(operation, size))?;
            Ok((cpu_microseconds()? - start) / (size * calls) as f64)
        }
    }
}

/// User and system time of this process and of its children that have ended.
fn cpu_microseconds() -> Result<f64> {
    let usages = [
        getrusage(UsageWho::RUSAGE_SELF)?,
        getrusage(UsageWho::RUSAGE_CHILDREN)?,
    ];
    let times = usages
        .iter()
        .map(|usage| (usage.user_time() + usage.system_time()).num_microseconds());
    Ok(times.sum::<i64>() as f64)
}

/// Keys, a large group, and messages with different keys to one member.
fn prepare(folder: &Path) -> Result<()> {
    let members = members(RECIPIENTS)?;
    let group = |number: usize, members: &[gktp::Uri]| {
        let entries: String = members
            .iter()
            .map(|member| format!(r#"<entry uri="{member}"/>"#))
            .collect();
        format!(
            r#"<list-service uri="sip:group{number}@example.org"><list>{entries}</list></list-service>"#
        )
    };
    let write = |name: &str, groups: String| {
        fs::write(
            folder.join(name),
            format!(r#"<group xmlns="urn:oma:xml:poc:list-service">{groups}</group>"#),
        )
    };
    write("large.xml", group(0, &members))?;
    write(
        "many.xml",
        (0..MESSAGES)
            .map(|number| group(number, &members[..1]))
            .collect(),
    )?;
    output_of(&mut gktp(folder, "kms init kms --kms-uri kms.example.org"))?;
    output_of(&mut gktp(
        folder,
        &format!(
            "kms provision kms sip:gms@example.org {} --out keys",
            members[0]
        ),
    ))?;
    let messages = output_of(&mut gktp(folder, &ISSUE.replace("large", "many")))?;
    Ok(fs::write(folder.join("messages.jsonl"), messages)?)
}

fn gktp(folder: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_gktp"));
    command.current_dir(folder).args(args.split(' '));
    command
}
