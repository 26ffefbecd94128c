//! Building wolfSSL into a program of its own, and talking to it. `peer/peer.c` has the protocol.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::Result;
use crate::workload::Workload;

const SOURCES: [&str; 14] = [
    "sakke.c",
    "eccsi.c",
    "ecc.c",
    "sp_int.c",
    "sp_x86_64.c",
    "wolfmath.c",
    "sha256.c",
    "hash.c",
    "random.c",
    "cpuid.c",
    "memory.c",
    "wc_port.c",
    "sp_x86_64_asm.S",
    "sha256_asm.S",
];

/// Two programs: without and with `FP_ECC`, wolfSSL's cache of tables, which helps only some rows.
pub(crate) fn build() -> Result<Vec<PathBuf>> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/wolfssl/peer");
    let wolfssl = locate(&folder.join("Cargo.toml"))?;
    eprintln!("building wolfSSL");
    let build = |(name, setting): (&str, &str)| {
        let program = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        let mut cc = Command::new("cc");
        cc.args(["-O2", "-DWOLFSSL_USER_SETTINGS", setting, "-o"])
            .arg(&program);
        cc.arg("-I")
            .arg(&folder)
            .arg("-I")
            .arg(&wolfssl)
            .arg(folder.join("peer.c"));
        output_of(cc.args(SOURCES.map(|file| wolfssl.join("wolfcrypt/src").join(file))))?;
        Ok(program)
    };
    [
        ("wolfssl-peer", "-UFP_ECC"),
        ("wolfssl-peer-fp", "-DFP_ECC"),
    ]
    .into_iter()
    .map(build)
    .collect()
}

/// The folder of wolfSSL's source, which Cargo fetches.
fn locate(manifest: &Path) -> Result<PathBuf> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args([
            "metadata",
            "--locked",
            "--format-version=1",
            "--manifest-path",
        ])
        .arg(manifest);
    let metadata: serde_json::Value = serde_json::from_slice(&output_of(&mut cargo)?)?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let package = packages.find(|package| package["name"] == "wolfssl-sys");
    let manifest = package.and_then(|package| package["manifest_path"].as_str());
    Ok(Path::new(manifest.ok_or("Cargo did not fetch wolfssl-sys")?).with_file_name("wolfssl-src"))
}

/// What `command` prints, if it succeeds.
pub(crate) fn output_of(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.output()?;
    match output.status.success() {
        true => Ok(output.stdout),
        false => Err(format!("{command:?}: {}", String::from_utf8_lossy(&output.stderr)).into()),
    }
}

/// A running wolfSSL that holds the workload's keys.
pub(crate) struct Peer {
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Peer {
    pub(crate) fn start(program: &Path, workload: &Workload) -> Result<Self> {
        let mut child = Command::new(program)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let answers = BufReader::new(child.stdout.take().ok_or("no pipe")?);
        let mut peer = Self { child, answers };
        peer.ask(
            "kms",
            &[&workload.z.to_bytes(), &workload.kms.kpak().to_bytes()],
        )?;
        let own = workload.ring.key_set_at(&workload.gms, workload.at)?.0;
        let pair = [&own.ssk().expose()[..], &own.pvt().to_bytes()].concat();
        peer.ask("signer", &[workload.signer_id.as_bytes(), &pair])?;
        for user in &workload.users {
            peer.ask(
                "user",
                &[
                    user.identifier.as_bytes(),
                    &*user.rsk.expose(),
                    user.data.as_bytes(),
                ],
            )?;
        }
        Ok(peer)
    }

    pub(crate) fn ask(&mut self, command: &str, arguments: &[&[u8]]) -> Result<String> {
        let arguments: Vec<String> = arguments.iter().map(hex::encode).collect();
        writeln!(
            self.child.stdin.as_mut().ok_or("no pipe")?,
            "{command} {}",
            arguments.join(" ")
        )?;
        let mut answer = String::new();
        match self.answers.read_line(&mut answer)? {
            0 => Err(format!("wolfSSL stopped at `{command}`").into()),
            _ => Ok(answer.trim().to_owned()),
        }
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ = self.child.wait();
    }
}
