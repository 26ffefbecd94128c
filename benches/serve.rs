//! Single-document requests to `gktp serve` on loopback, beside `gktp bench` on the same cores.
//!
//! `cargo bench --bench serve -- [SECONDS [CONNECTIONS [FLAG...]]]`, where the flags replace
//! `--store store.db`. The clients share the cores with the server. It fails on any error, on less
//! than half the rate of sealing alone, and on memory that grows. `GKTP` may name another build of the
//! command.

#[path = "../tests/it/serve/client.rs"]
mod client;
mod command;

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, ExitCode, Stdio};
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

fn main() -> Result<ExitCode> {
    // `cargo test --benches` runs this too, but without the flag.
    if !env::args().any(|arg| arg == "--bench") {
        return Ok(ExitCode::SUCCESS);
    }
    let mut args = env::args().skip(1).filter(|arg| arg != "--bench");
    let round = Duration::from_secs(args.next().map_or(Ok(30), |arg| arg.parse())?) / ROUNDS;
    let cores = thread::available_parallelism()?.get();
    let connections = args.next().map_or(Ok(8 * cores), |arg| arg.parse())?;
    let store = Some(Vec::from_iter(args).join(" ")).filter(|flags| !flags.is_empty());

    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    let server = Server::start(folder, store.as_deref().unwrap_or("--store store.db"))?;
    server.load(connections, round.min(Duration::from_secs(2)));

    println!("{MEMBERS} members, {connections} connections, {cores} cores\n");
    println!(
        "| Round | Sealed alone, /s | Served, /s | Ratio | p50, ms | p99, ms | Errors | Memory, MB |"
    );
    println!("|---|---:|---:|---:|---:|---:|---:|---:|");
    let (mut all, mut sealed, mut memory) = (Load::default(), 0.0, Vec::new());
    for number in 1..=ROUNDS {
        let alone = sealing_rate(folder, cores)?;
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
    let is_met = all.errors == 0 && all.rate() >= sealed / 2.0 && last <= first * MAX_GROWTH;
    Ok(ExitCode::from(u8::from(!is_met)))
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
    fn start(folder: &Path, store: &str) -> Result<Self> {
        make_keys(folder)?;
        fs::write(folder.join("token"), TOKEN)?;
        let serve = format!("serve --listen 127.0.0.1:0 --keys keys --gms {GMS}");
        let mut command = gktp(folder, &format!("{serve} --token-file token {store}"));
        let mut child = command.stdout(Stdio::piped()).spawn()?;
        let line = (child.stdout.take()).and_then(|out| BufReader::new(out).lines().next());
        let address = line.and_then(|line| line.ok()?.split_once("//")?.1.parse().ok());
        let server = Self {
            child,
            address: address.ok_or("the server did not start")?,
            bearer: format!("Authorization: Bearer {TOKEN}"),
        };
        let document = group_document(GROUP, (0..MEMBERS).map(member), "");
        let (line, mut client) = (
            format!("PUT /v1/groups/{GROUP}"),
            Client::connect(server.address)?,
        );
        match client.ask(&line, &[&server.bearer], document.as_bytes())? {
            answer if answer.status == 200 => Ok(server),
            answer => Err(answer.body.into()),
        }
    }

    /// Each connection asks for a random member's document as soon as it has the last one.
    fn load(&self, connections: usize, time: Duration) -> Load {
        let start = Instant::now();
        let ask = |client: &mut Client| {
            let recipient = member(rand::random_range(0..MEMBERS));
            let line = format!("GET /v1/groups/{GROUP}/gktp?recipient={recipient}");
            let sent = Instant::now();
            client.send(&line, &[&self.bearer], b"").ok()?;
            let answer = client.answer().ok()?;
            (answer.status == 200 && answer.body.contains(":GKTP ")).then(|| sent.elapsed())
        };
        let keep_asking = || {
            let mut client = Client::connect(self.address).expect("the server listens");
            let next = || (start.elapsed() < time).then(|| ask(&mut client));
            Vec::from_iter(std::iter::from_fn(next))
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
