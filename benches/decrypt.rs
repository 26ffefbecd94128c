//! What `gktp decrypt` costs on a large capture of nothing but protected calls.
//!
//! `cargo bench --bench decrypt -- [MEGABYTES [CALLS]]`; by default 1,000 MB, with 100 group calls at
//! a time. Speech comes in the small packets of AMR-WB at 12.65 kbit/s, so the work for each megabyte
//! is near its greatest. A talk burst lasts 10 s and follows a floor message, and the calls take turns
//! at each form of the trailer. It needs Linux, and a little over twice the size on disk. `GKTP` may name another
//! build of the command. It fails if a gigabyte takes 10 s of CPU, or a run 100 MB.

#[allow(dead_code, reason = "the other benchmarks use the rest")]
mod command;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/it/calls/wire.rs"]
mod wire;

use std::env;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddrV4;
use std::path::Path;
use std::process::{ExitCode, Stdio};
use std::time::Instant;

use gktp::Uri;
use gktp::kms::{LabKms, Schedule};
use gktp::payload::{Job, Key, KeyParameters, Options, Purpose, Sealer};
use jiff::Timestamp;

use self::command::{GMS, Result, gktp};
use self::wire::{Capture, START, Sender, floor_taken, speech};

const BURST: u32 = 500;
const MAX_SECONDS_A_GIGABYTE: f64 = 10.0;
const MAX_MEGABYTES: f64 = 100.0;

fn main() -> Result<ExitCode> {
    // `cargo test --benches` runs this too, but without the flag.
    if !env::args().any(|argument| argument == "--bench") {
        return Ok(ExitCode::SUCCESS);
    }
    let mut numbers = env::args().skip(1).filter(|argument| argument != "--bench");
    let mut number = |default| numbers.next().map_or(Ok(default), |text| text.parse());
    let (megabytes, calls): (u32, u32) = (number(1000)?, number(100)?.max(1));

    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let folder = folder.path();
    let packets = make_capture(folder, u64::from(megabytes) * 1_000_000, calls)?;
    let gigabytes = fs::metadata(folder.join("calls.pcap"))?.len() as f64 / 1e9;
    println!("{gigabytes:.3} GB, {packets} packets of speech, {calls} calls at a time");
    println!("{:40}{:>9}{:>9}{:>9}", "", "clock s", "CPU s", "peak MB");
    let mut is_met = true;
    for flags in ["", "--audio voices --out clear.pcapng"] {
        let (start, (before, _)) = (Instant::now(), usage()?);
        if decrypt(folder, flags)? != packets {
            return Err("not every packet was decrypted".into());
        }
        // The system keeps one peak for all children, so the leaner run comes first.
        let (clock, (after, peak)) = (start.elapsed().as_secs_f64(), usage()?);
        let (name, cpu) = (format!("decrypt {flags}"), after - before);
        println!("{name:40}{clock:9.2}{cpu:9.2}{peak:9.0}");
        is_met &= cpu < MAX_SECONDS_A_GIGABYTE * gigabytes && peak < MAX_MEGABYTES;
    }
    Ok(if is_met {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

/// Writes `calls.pcap` and the key sets that open it. Gives the number of packets of speech.
fn make_capture(folder: &Path, size: u64, calls: u32) -> Result<u64> {
    let (rng, at) = (&mut rand::rng(), Timestamp::from_second(START as i64)?);
    let (gms, radio): (Uri, Uri) = (GMS.parse()?, "sip:radio@example.org".parse()?);
    let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
    let ring = kms.key_ring(&[gms.clone(), radio.clone()], at, rng)?;
    fs::create_dir(folder.join("keys"))?;
    fs::write(folder.join("keys/kms.xml"), kms.init_response(at))?;
    let (keys, certificate) = ring.key_set_at(&radio, at)?;
    fs::write(
        folder.join("keys/radio.xml"),
        kms.key_response(keys, at, None),
    )?;
    let sealer = Sealer::new(
        ring.key_set_at(&gms, at)?.0,
        certificate,
        at,
        Options::default(),
    )?;

    let route = |call: u32, port| {
        let address = |host: u32| SocketAddrV4::new((0x0a00_0001 + host).into(), port);
        (address(0), address(1 + call))
    };
    let mut capture = Capture::new();
    capture.step = 20_000 / u64::from(calls);
    let mut send_key = |purpose, call| -> Result<Key> {
        let (key, parameters) = (Key::generate(purpose, rng), KeyParameters::default());
        let sealed = sealer.seal(Job::new(&key, &parameters, &radio, certificate), rng)?;
        let header =
            "MESSAGE sip:radio@example.org SIP/2.0\r\nContent-Type: application/mikey\r\n\r\n";
        capture.udp(
            route(call, 5060),
            &[header.as_bytes(), sealed.as_bytes()].concat(),
        );
        Ok(key)
    };
    let csk = send_key(Purpose::Csk, 0)?;
    let gmks = Result::<Vec<_>>::from_iter((0..calls).map(|call| send_key(Purpose::Gmk, call)))?;
    let server = Sender::new(&csk, csk.id().into(), 6);

    let (mut file, mut written, mut bursts) = (File::create(folder.join("calls.pcap"))?, 0, 0);
    while written < size {
        let mut talkers = Vec::new();
        for (call, gmk) in (0..).zip(&gmks) {
            bursts += 1;
            let talker = format!("sip:member{}@example.org", bursts % 997);
            capture.udp(
                route(call, 4002),
                &server.rtcp(&floor_taken(&talker, bursts), bursts, 8),
            );
            let mut sender = Sender::member(gmk, &talker);
            sender.mki.truncate(if call % 2 == 0 { 8 } else { 4 });
            sender.sends_roc = call % 4 < 2;
            talkers.push((route(call, 4000), sender, bursts));
        }
        for index in 65_300..65_300 + BURST {
            for (route, sender, ssrc) in &talkers {
                capture.udp(*route, &sender.rtp(&speech(*ssrc, index), index >> 16));
            }
            file.write_all(&capture.octets)?;
            written += capture.octets.len() as u64;
            capture.octets.clear();
        }
    }
    Ok(u64::from(bursts) * u64::from(BURST))
}

/// How many packets of speech the command decrypts.
fn decrypt(folder: &Path, flags: &str) -> Result<u64> {
    let line = format!("decrypt calls.pcap --keys keys --json {flags}");
    let mut child = gktp(folder, &line).stdout(Stdio::piped()).spawn()?;
    let mut decrypted = 0;
    for line in BufReader::new(child.stdout.take().ok_or("no pipe")?).lines() {
        let stream: serde_json::Value = serde_json::from_str(&line?)?;
        decrypted += stream["decrypted"].as_u64().ok_or("no count")?;
    }
    match child.wait()?.success() {
        true => Ok(decrypted),
        false => Err("gktp decrypt failed".into()),
    }
}

/// The seconds of CPU, user and system, that all children have taken, and their peak in megabytes.
#[cfg(target_os = "linux")]
fn usage() -> Result<(f64, f64)> {
    use nix::sys::resource::{UsageWho, getrusage};
    use nix::sys::time::TimeValLike;

    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    let microseconds = (usage.user_time() + usage.system_time()).num_microseconds();
    Ok((
        microseconds as f64 / 1e6,
        usage.max_rss() as f64 * 1024.0 / 1e6,
    ))
}

#[cfg(not(target_os = "linux"))]
fn usage() -> Result<(f64, f64)> {
    Err("this benchmark needs Linux".into())
}
