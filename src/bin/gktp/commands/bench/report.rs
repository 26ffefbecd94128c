//! The figures as a table or as JSON.

use gktp::crypto::Backend;
use indicatif::HumanCount;
use serde::Serialize;

use super::machine::cpu_name;
use super::measure::Measurement;
use super::workload::Operation;
use crate::error::Result;
use crate::terminal::{BOLD, DIM, Safe, Stdout, count, paint};

#[derive(Serialize)]
pub(super) struct Report {
    cpu: String,
    cores: usize,
    /// The back end that the other commands use.
    active_backend: &'static str,
    results: Vec<Measurement>,
    rekey: Vec<Rekey>,
}

/// How long a document for each of `members` takes at the measured rate.
#[derive(Serialize)]
struct Rekey {
    backend: String,
    threads: usize,
    members: u64,
    seconds: f64,
}

impl Report {
    pub(super) fn new(results: Vec<Measurement>, cores: usize, members: u64) -> Self {
        let issues = results
            .iter()
            .filter(|result| result.operation == Operation::Issue);
        let rekey = issues.map(|issue| Rekey {
            backend: issue.backend.clone(),
            threads: issue.threads,
            members,
            seconds: members as f64 / issue.per_second,
        });
        Self {
            cpu: cpu_name(),
            cores,
            active_backend: Backend::active().name(),
            rekey: rekey.collect(),
            results,
        }
    }

    pub(super) fn print(&self, out: &mut Stdout) -> Result<()> {
        writeln!(out, "{}, {}", Safe(&self.cpu), count(self.cores, "core"))?;
        for results in self.results.chunk_by(|a, b| a.backend == b.backend) {
            self.print_backend(results, out)?;
        }
        let legend = "Latency is one call alone; rates are for batches. Tables are already built.";
        writeln!(out, "\n{}", paint(DIM, legend))
    }

    fn print_backend(&self, results: &[Measurement], out: &mut Stdout) -> Result<()> {
        let backend = &results[0].backend;
        let mark = if backend == self.active_backend {
            " (in use)"
        } else {
            ""
        };
        let rows: Vec<_> = results
            .chunk_by(|a, b| a.operation == b.operation)
            .collect();
        write!(
            out,
            "\n{:<32}{:>10}",
            paint(BOLD, format!("{backend}{mark}")),
            "latency"
        )?;
        for column in rows[0] {
            write!(out, "{:>14}", count(column.threads, "thread"))?;
        }
        for row in rows {
            write!(
                out,
                "\n  {:<30}{:>10}",
                row[0].operation.label(),
                duration(row[0].latency_us / 1e6)
            )?;
            for cell in row {
                write!(out, "{:>14}", rate(cell.per_second))?;
            }
        }
        let mut rekeys = self
            .rekey
            .iter()
            .filter(|rekey| rekey.backend == *backend)
            .peekable();
        if let Some(first) = rekeys.peek() {
            write!(
                out,
                "\n  {:<40}",
                format!("rekey {}", count(first.members as usize, "member"))
            )?;
        }
        for rekey in rekeys {
            write!(out, "{:>14}", paint(BOLD, duration(rekey.seconds)))?;
        }
        writeln!(out)
    }
}

fn rate(per_second: f64) -> String {
    match per_second {
        ..100.0 => format!("{per_second:.1}/s"),
        _ => format!("{}/s", HumanCount(per_second.round() as u64)),
    }
}

fn duration(seconds: f64) -> String {
    match seconds {
        ..1e-3 => format!("{:.0} µs", seconds * 1e6),
        ..1.0 => format!("{:.1} ms", seconds * 1e3),
        ..180.0 => format!("{seconds:.1} s"),
        _ => format!("{:.1} min", seconds / 60.0),
    }
}
