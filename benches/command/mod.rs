//! Running `gktp` from a benchmark. `GKTP` may name another build than Cargo's, by its whole path.

use std::env;
use std::error::Error;
use std::path::Path;
use std::process::Command;

pub(crate) type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub(crate) const GMS: &str = "sip:gms@example.org";

pub(crate) fn gktp(folder: &Path, line: &str) -> Command {
    let program = env::var_os("GKTP").unwrap_or_else(|| env!("CARGO_BIN_EXE_gktp").into());
    let mut command = Command::new(program);
    command.current_dir(folder).args(line.split_whitespace());
    command
}

/// The standard output of a run that succeeds.
pub(crate) fn run(folder: &Path, line: &str) -> Result<Vec<u8>> {
    let output = gktp(folder, line).output()?;
    match output.status.success() {
        true => Ok(output.stdout),
        false => Err(String::from_utf8_lossy(&output.stderr).into()),
    }
}

/// Puts a lab KMS's certificate and the key sets of [`GMS`] into `keys`.
pub(crate) fn make_keys(folder: &Path) -> Result<()> {
    run(folder, "kms init kms --kms-uri kms.example.org")?;
    let provision = format!("kms provision kms {GMS} --periods 2 --out keys");
    run(folder, &provision).map(drop)
}
