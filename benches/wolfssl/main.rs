//! gktp beside wolfSSL: `cargo bench --bench wolfssl [-- --save DIR] [-- --oracle-only]`.
//!
//! First each side checks the other's results. Then wolfSSL and each back end are timed in turns on one
//! core, in CPU time, so that a machine whose speed swings still gives fair ratios. Needs Linux on x86-64.

#[cfg(target_os = "linux")]
mod compare;
#[path = "../../src/bin/gktp/commands/bench/machine.rs"]
mod machine;
mod oracle;
mod peer;
mod report;
#[expect(dead_code, reason = "shared with `gktp bench`")]
#[path = "../../src/bin/gktp/commands/bench/workload.rs"]
mod workload;

use std::path::Path;

use gktp::crypto::Backend;
use gktp::kms::{LabKms, Schedule};
use peer::Peer;
use workload::Workload;

type Result<T> = std::result::Result<T, workload::Failure>;

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().collect();
    let flag = |name: &str| args.iter().position(|arg| arg == name);
    #[cfg(target_os = "linux")]
    if flag("--worker").is_some() {
        return compare::work(&Workload::new()?);
    }
    let programs = peer::build()?;
    #[cfg(target_os = "linux")]
    compare::keep_to_one_core()?;
    let lab = LabKms::generate(
        "kms.example.org".parse()?,
        Schedule::default(),
        &mut rand::rng(),
    );
    let workload = Workload::under(&lab)?;
    let peers = programs
        .iter()
        .map(|program| Peer::start(program, &workload));
    let mut peers = peers.collect::<Result<Vec<_>>>()?;

    oracle::check(&mut peers[0], &lab, &workload)?;
    if flag("--oracle-only").is_some() {
        return Ok(());
    }
    #[cfg(target_os = "linux")]
    {
        let mut backends = Vec::from_iter(Backend::available());
        backends.reverse();
        let (rows, machine) = (compare::run(&mut peers, &backends)?, machine::cpu_name());
        println!("\n{machine}\n\n{}", report::table(&backends, &rows));
        if let Some(folder) = flag("--save").and_then(|at| args.get(at + 1)) {
            std::fs::write(
                Path::new(folder).join("wolfssl.svg"),
                report::chart(&machine, &backends, &rows),
            )?;
        }
    }
    Ok(())
}
