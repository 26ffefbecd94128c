//! Single-document requests to `gktp serve` on loopback, in two trials.
//!
//! 1. The server's CPU time for a document in a stream, for a member's first request, and for a
//!    repeated one. It fails if a first costs over 1.5 times the former, or a repeated one over a third
//!    of a first.
//! 2. The rate without the cache, beside `gktp bench` on the same cores. It fails on less than half the
//!    rate of sealing alone, and on memory that grows.
//!
//! `cargo bench --bench serve -- [SECONDS [CONNECTIONS [FLAG...]]]`. The seconds are those of the second
//! trial, and 0 leaves it out. The flags replace `--store store.db`. The clients share the cores with
//! the server, and any error fails the run. `GKTP` may name another build of the command.

#[path = "../tests/it/serve/client.rs"]
mod client;
mod command;

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, ExitCode, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use serde_json::Value;

use self::client::{Client, group_document};
use self::command::{GMS, Result, gktp, make_keys, run};

const MEMBERS: u32 = 10_000;
const GROUP: &str = "sip:load@example.org";
const TOKEN: &str = "a-token-for-the-load-benchmark";
/// Sealing alone and serving take turns, so that both meet the same state of the machine.
const ROUNDS: u32 = 5;
/// How much more memory the last round may take than the first.
const MAX_GROWTH: f64 = 1.1;
/// How often each member repeats its request, so that the clock's ticks do not show.
const REPEATS: u32 = 3;
const MAX_FIRST: f64 = 1.5;
const MAX_REPEATED: f64 = 1.0 / 3.0;

fn main() -> Result<ExitCode> {
    // `cargo test --benches` runs this too, but without the flag.
    if !env::args().any(|arg| arg == "--bench") {
        return Ok(ExitCode::SUCCESS);
    }
    let mut args = env::args().skip(1).filter(|arg| arg != "--bench");
    let round = Duration::from_secs(args.next().map_or(Ok(30), |arg| arg.parse())?) / ROUNDS;
    let connections = args.next().map_or(Ok(32), |arg| arg.parse())?;
    let flags = Some(Vec::from_iter(args).join(" ")).filter(|flags| !flags.is_empty());
    let flags = flags.as_deref().unwrap_or("--store store.db");
    let (folder, cores) = (tempfile::tempdir()?, thread::available_parallelism()?.get());
    let folder = folder.path();
    make_keys(folder)?;

    let backend = gktp::crypto::Backend::active().name();
    println!("{MEMBERS} members, {connections} connections, {cores} cores, {backend}\n");
    let mut is_met = costs(&Server::start(folder, flags)?, connections)?;
    if !round.is_zero() {
        let server = Server::start(folder, &format!("{flags} --max-cached 0"))?;
        is_met &= rates(&server, connections, round, || sealing_rate(folder, cores))?;
    }
    Ok(ExitCode::from(u8::from(!is_met)))
}

/// The first trial. Returns whether its targets are met.
fn costs(server: &Server, connections: usize) -> Result<bool> {
    let stream = || server.ask(&format!("GET /v1/groups/{GROUP}/gktps"), "");
    // This builds the tables of the arithmetic.
    server.make_group()?;
    stream()?;

    println!(
        "| Round | In a batch, µs | First, µs | Repeated, µs | First / batch | Repeated / first | Requests a batch, first and repeated |"
    );
    println!("|---|---:|---:|---:|---:|---:|---:|");
    let print = |name: &str, [batch, first, repeated, sizes @ ..]: [f64; 5]| {
        let ratios = [first / batch, repeated / first];
        println!(
            "| {name} | {batch:.0} | {first:.0} | {repeated:.0} | {:.2} | {:.2} | {:.1} and {:.1} |",
            ratios[0], ratios[1], sizes[0], sizes[1]
        );
        ratios
    };
    let mut means = [0.0; 5];
    for number in 1..=ROUNDS {
        server.make_group()?;
        let (batch, _) = server.cost(MEMBERS, MEMBERS, || stream().map(drop))?;
        server.make_group()?;
        let in_turn = |times| server.ask_in_turn(connections, times);
        let (first, first_size) = server.cost(MEMBERS, MEMBERS, || in_turn(1))?;
        let (repeated, repeated_size) = server.cost(REPEATS * MEMBERS, 0, || in_turn(REPEATS))?;
        let figures = [batch, first, repeated, first_size, repeated_size];
        print(&number.to_string(), figures);
        means = std::array::from_fn(|at| means[at] + figures[at] / f64::from(ROUNDS));
    }
    let [first, repeated] = print("all", means);
    println!("| target | | | | {MAX_FIRST:.2} | {MAX_REPEATED:.2} | |\n");
    Ok(first <= MAX_FIRST && repeated <= MAX_REPEATED)
}

/// The second trial. Returns whether its targets are met.
fn rates(
    server: &Server,
    connections: usize,
    round: Duration,
    sealing_rate: impl Fn() -> Result<f64>,
) -> Result<bool> {
    server.make_group()?;
    server.load(connections, round.min(Duration::from_secs(2)));

    println!(
        "| Round | Sealed alone, /s | Served, /s | Ratio | p50, ms | p99, ms | Errors | Memory, MB |"
    );
    println!("|---|---:|---:|---:|---:|---:|---:|---:|");
    let (mut all, mut sealed, mut memory) = (Load::default(), 0.0, Vec::new());
    for number in 1..=ROUNDS {
        let alone = sealing_rate()?;
        let mut load = server.load(connections, round);
        memory.push(server.megabytes()?);
        load.print(&number.to_string(), alone, memory[memory.len() - 1]);
        sealed += alone / f64::from(ROUNDS);
        all.latencies.extend(load.latencies);
        all.errors += load.errors;
        all.time += load.time;
    }
    let (first, last) = (memory[0], memory[memory.len() - 1]);
    all.print("all", sealed, last);
    Ok(all.errors == 0 && all.rate() >= sealed / 2.0 && last <= first * MAX_GROWTH)
}

/// GKTPs a second, sealed one at a time on each core.
fn sealing_rate(folder: &Path, cores: usize) -> Result<f64> {
    let backend = gktp::crypto::Backend::active().name();
    let line = format!("bench --json --backend {backend} --threads {cores} --seconds 4");
    let report: Value = serde_json::from_slice(&run(folder, &line)?)?;
    let mut results = report["results"].as_array().into_iter().flatten();
    let single = results.find(|result| result["operation"] == "seal-single");
    let rate = single.and_then(|result| result["per_second"].as_f64());
    Ok(rate.ok_or("gktp bench has no figure for seal-single")?)
}

fn member(number: u32) -> String {
    format!("sip:member{number}@example.org")
}

struct Server {
    child: Child,
    address: SocketAddr,
    bearer: String,
}

impl Server {
    fn start(folder: &Path, flags: &str) -> Result<Self> {
        fs::write(folder.join("token"), TOKEN)?;
        let serve = format!("serve --listen 127.0.0.1:0 --keys keys --gms {GMS}");
        let mut command = gktp(folder, &format!("{serve} --token-file token {flags}"));
        let mut child = command.stdout(Stdio::piped()).spawn()?;
        let line = (child.stdout.take()).and_then(|out| BufReader::new(out).lines().next());
        let address = line.and_then(|line| line.ok()?.split_once("//")?.1.parse().ok());
        Ok(Self {
            child,
            address: address.ok_or("the server did not start")?,
            bearer: format!("Authorization: Bearer {TOKEN}"),
        })
    }

    /// The body of the answer, which must be a 200.
    fn ask(&self, line: &str, body: &str) -> Result<String> {
        match Client::connect(self.address)?.ask(line, &[&self.bearer], body.as_bytes())? {
            answer if answer.status == 200 => Ok(answer.body),
            answer => Err(answer.body.into()),
        }
    }

    /// Makes the group anew, so that it has a key that was never sealed.
    fn make_group(&self) -> Result<()> {
        // The first time there is none to delete.
        let _ = self.ask(&format!("DELETE /v1/groups/{GROUP}"), "");
        let document = group_document(GROUP, (0..MEMBERS).map(member), "");
        self.ask(&format!("PUT /v1/groups/{GROUP}"), &document)
            .map(drop)
    }

    /// The microseconds of CPU for each of the `documents` that `work` asks for, and the requests in a
    /// batch. Fails unless the server computed just `encapsulations` for them.
    fn cost(
        &self,
        documents: u32,
        encapsulations: u32,
        work: impl FnOnce() -> Result<()>,
    ) -> Result<(f64, f64)> {
        let readings = || -> Result<_> {
            let metrics = self.ask("GET /metrics", "")?;
            let read = |name| {
                metrics
                    .lines()
                    .find_map(|it| it.strip_prefix(name)?.parse::<f64>().ok())
            };
            let counts = read("gktp_cache_misses_total ").zip(read("gktp_batches_total "));
            Ok((self.cpu_seconds()?, counts.ok_or("a metric is missing")?))
        };
        let (start, before) = readings()?;
        work()?;
        let (end, after) = readings()?;
        let (documents, computed) = (f64::from(documents), after.0 - before.0);
        if computed != f64::from(encapsulations) {
            return Err(format!("{computed} encapsulations, not {encapsulations}").into());
        }
        Ok((
            (end - start) * 1e6 / documents,
            documents / (after.1 - before.1),
        ))
    }

    /// Asks for each member's document, so many `times` over.
    fn ask_in_turn(&self, connections: usize, times: u32) -> Result<()> {
        let count = AtomicU32::new(0);
        let next =
            || Some(count.fetch_add(1, Ordering::Relaxed)).filter(|&it| it < times * MEMBERS);
        match self.ask_for(connections, || Some(next()? % MEMBERS)).errors {
            0 => Ok(()),
            errors => Err(format!("{errors} requests failed").into()),
        }
    }

    /// Asks for the documents of random members.
    fn load(&self, connections: usize, time: Duration) -> Load {
        let start = Instant::now();
        self.ask_for(connections, || {
            (start.elapsed() < time).then(|| rand::random_range(0..MEMBERS))
        })
    }

    /// Each connection asks for the `next` member's document as soon as it has the last one.
    fn ask_for(&self, connections: usize, next: impl Fn() -> Option<u32> + Sync) -> Load {
        let start = Instant::now();
        let ask = |client: &mut Client, number| {
            let recipient = member(number);
            let line = format!("GET /v1/groups/{GROUP}/gktp?recipient={recipient}");
            let sent = Instant::now();
            client.send(&line, &[&self.bearer], b"").ok()?;
            let answer = client.answer().ok()?;
            (answer.status == 200 && answer.body.contains(":GKTP ")).then(|| sent.elapsed())
        };
        let keep_asking = || {
            let mut client = Client::connect(self.address).expect("the server listens");
            Vec::from_iter(std::iter::from_fn(&next).map(|number| ask(&mut client, number)))
        };
        let outcomes: Vec<_> = thread::scope(|scope| {
            let threads = Vec::from_iter((0..connections).map(|_| scope.spawn(keep_asking)));
            let threads = threads.into_iter();
            threads.flat_map(|thread| thread.join().unwrap()).collect()
        });
        Load {
            time: start.elapsed(),
            errors: outcomes.iter().filter(|outcome| outcome.is_none()).count(),
            latencies: outcomes.into_iter().flatten().collect(),
        }
    }

    /// The time of all its threads, in the kernel too. Linux counts it in hundredths of a second.
    fn cpu_seconds(&self) -> Result<f64> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let fields = stat.rsplit(") ").next().unwrap_or_default().split(' ');
        let ticks = fields.skip(11).take(2).map(str::parse::<f64>);
        Ok(ticks.sum::<std::result::Result<f64, _>>()? / 100.0)
    }

    /// Resident memory, which only Linux tells this way.
    fn megabytes(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let mut words = status
            .split_whitespace()
            .skip_while(|&word| word != "VmRSS:");
        Ok(words.nth(1).ok_or("no VmRSS")?.parse::<f64>()? * 1024.0 / 1e6)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[derive(Default)]
struct Load {
    time: Duration,
    errors: usize,
    latencies: Vec<Duration>,
}

impl Load {
    fn rate(&self) -> f64 {
        self.latencies.len() as f64 / self.time.as_secs_f64()
    }

    fn print(&mut self, name: &str, sealed: f64, megabytes: f64) {
        self.latencies.sort_unstable();
        let [p50, p99] = [50, 99].map(|percent| {
            let latency = self.latencies.get(self.latencies.len() * percent / 100);
            latency.map_or(f64::NAN, |latency| latency.as_secs_f64() * 1e3)
        });
        let (rate, errors) = (self.rate(), self.errors);
        let ratio = rate / sealed;
        println!(
            "| {name} | {sealed:.0} | {rate:.0} | {ratio:.2} | {p50:.1} | {p99:.1} | {errors} | {megabytes:.1} |"
        );
    }
}
