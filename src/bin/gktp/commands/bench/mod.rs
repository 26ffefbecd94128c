//! `gktp bench`: what this machine can do.

mod machine;
mod measure;
mod report;
mod workload;

use std::num::NonZero;
use std::process::{Command, Stdio};
use std::time::Duration;

use gktp::crypto::Backend;

use self::measure::Measurement;
use self::report::Report;
use self::workload::Failure;
use crate::error::{Context, Result};
use crate::terminal::{self, Stdout};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print one JSON object and not a table
    #[arg(long)]
    json: bool,

    /// Measure portable, avx2, ifma, or the slow reference; repeats [default: what GKTP_BACKEND
    /// names, or else all but the reference that this CPU can run]
    #[arg(long, value_name = "NAME", value_parser = Subject::parse)]
    backend: Vec<Subject>,

    /// Measure on this many threads; repeats [default: 1, and all cores]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Vec<u16>,

    /// Estimate the rekey of a group of this size
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(u64).range(1..))]
    members: u64,

    /// Take about this long
    #[arg(long, value_name = "SECONDS", default_value = "9", value_parser = seconds)]
    seconds: Duration,
}

/// What can be measured.
#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Production(Backend),
    Reference,
}

impl Subject {
    fn parse(name: &str) -> Result<Self, String> {
        match name {
            "reference" => Ok(Self::Reference),
            _ => name
                .parse()
                .map(Self::Production)
                .map_err(|error| error.to_string()),
        }
    }

    fn measure(self, threads: &[usize], budget: Duration) -> Result<Vec<Measurement>, Failure> {
        match self {
            Self::Reference => measure::reference(threads, budget),
            Self::Production(backend) if backend == Backend::active() => {
                measure::production(threads, budget)
            }
            Self::Production(backend) => measure_in_child(backend, threads, budget),
        }
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    if cfg!(debug_assertions) {
        terminal::warn("this is a debug build, and several times slower than a release build");
    }
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    let mut threads: Vec<usize> = args.threads.into_iter().map(usize::from).collect();
    if threads.is_empty() {
        threads = vec![1, cores];
    }
    threads.sort_unstable();
    threads.dedup();
    let mut subjects = args.backend;
    if subjects.is_empty() {
        subjects = default_subjects();
    }
    subjects.dedup();

    let bar = terminal::progress(subjects.len() as u64, "back ends");
    let budget = args.seconds / subjects.len() as u32;
    let mut results = Vec::new();
    bar.tick();
    for subject in subjects {
        results.extend(subject.measure(&threads, budget).or_fail()?);
        bar.inc(1);
    }
    drop(bar);

    let (report, mut out) = (Report::new(results, cores, args.members), Stdout::new());
    match args.json {
        true => writeln!(out, "{}", serde_json::to_string(&report).or_fail()?)?,
        false => report.print(&mut out)?,
    }
    out.finish()
}

/// Fastest first.
fn default_subjects() -> Vec<Subject> {
    let mut backends: Vec<Backend> = match Backend::requested() {
        Ok(Some(backend)) => vec![backend],
        _ => Backend::available().collect(),
    };
    backends.reverse();
    backends.into_iter().map(Subject::Production).collect()
}

/// A process keeps one back end for life, so another needs a process of its own.
fn measure_in_child(
    backend: Backend,
    threads: &[usize],
    budget: Duration,
) -> Result<Vec<Measurement>, Failure> {
    #[derive(serde::Deserialize)]
    struct Answer {
        results: Vec<Measurement>,
    }

    let output = Command::new(std::env::current_exe()?)
        .args([
            "bench",
            "--json",
            "--seconds",
            &budget.as_secs_f64().to_string(),
        ])
        .args(threads.iter().map(|threads| format!("--threads={threads}")))
        .env("GKTP_BACKEND", backend.name())
        .stdin(Stdio::null())
        .output()?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(format!(
            "measuring {backend} ended with {}: {}",
            output.status,
            said.trim()
        )
        .into());
    }
    Ok(serde_json::from_slice::<Answer>(&output.stdout)?.results)
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse()
        .ok()
        .filter(|seconds| (0.0..=3600.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("give a number from 0 to 3600")
}
