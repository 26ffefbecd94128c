//! What the integration tests share.

#![cfg_attr(
    not(feature = "cli"),
    allow(dead_code, reason = "only the command's tests use them all")
)]

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use rand::SeedableRng;
use rand::rngs::StdRng;
use serde_json::Value;
use tempfile::TempDir;

/// A path in the project's `test-vectors/`.
pub(crate) fn vectors(path: &str) -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    root.join("test-vectors").join(path)
}

/// A path among other parties' schemas and vectors, which lie beside the checkout.
pub(crate) fn shared(path: &str) -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    root.join("../shared").join(path)
}

pub(crate) fn read_json(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// A repeatable random source.
pub(crate) fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

/// An empty folder in which to run commands.
pub(crate) struct Sandbox(TempDir);

impl Sandbox {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes a file, and the folders that it needs.
    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    #[track_caller]
    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Checks that only its owner can read or write a file.
    #[cfg(unix)]
    #[track_caller]
    pub(crate) fn assert_private(&self, name: &str) {
        use std::os::unix::fs::PermissionsExt;
        let mode = fs::metadata(self.path(name)).unwrap().permissions().mode();
        assert_eq!(mode & 0o777, 0o600, "{name}");
    }

    /// The names in a folder, sorted.
    #[track_caller]
    pub(crate) fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.collect();
        names.sort();
        names
    }
}

#[cfg(feature = "cli")]
impl Sandbox {
    /// Runs `gktp` with the words of `line`.
    pub(crate) fn run(&self, line: &str) -> Run {
        self.pipe(line, "")
    }

    /// Runs `gktp` with the words of `line`, and `stdin` as its standard input.
    pub(crate) fn pipe(&self, line: &str, stdin: impl AsRef<[u8]>) -> Run {
        Run::of(self.command().args(line.split_whitespace()), stdin.as_ref())
    }

    /// Runs `gktp` with arguments that may hold spaces.
    pub(crate) fn run_args(&self, args: &[&dyn AsRef<std::ffi::OsStr>]) -> Run {
        Run::of(self.command().args(args), b"")
    }

    /// `gktp`, ready to run in the sandbox.
    pub(crate) fn command(&self) -> Command {
        self.program(env!("CARGO_BIN_EXE_gktp"))
    }

    /// Any program, ready to run in the sandbox without the settings of whoever runs the tests.
    pub(crate) fn program(&self, name: &str) -> Command {
        let mut command = Command::new(name);
        command.current_dir(&self.0).env_remove("CLICOLOR_FORCE");
        for (name, _) in std::env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"GKTP_") && name != "GKTP_BACKEND" {
                command.env_remove(name);
            }
        }
        command
    }
}

/// What a command did.
#[derive(Debug)]
#[must_use = "check the exit status"]
pub(crate) struct Run {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
    /// Standard output as it was written, for when it is not text.
    pub(crate) octets: Vec<u8>,
}

impl Run {
    /// Runs any command to its end.
    pub(crate) fn of(command: &mut Command, stdin: &[u8]) -> Self {
        let command = command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let mut pipe = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            // A command that refuses its input may stop reading it.
            scope.spawn(move || pipe.write_all(stdin).ok());
            child.wait_with_output().unwrap()
        });
        Self {
            code: output.status.code().expect("no signal ends the command"),
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
            octets: output.stdout,
        }
    }

    #[track_caller]
    pub(crate) fn success(&self) -> &Self {
        self.failure(0)
    }

    #[track_caller]
    pub(crate) fn failure(&self, code: i32) -> &Self {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        self
    }

    /// Checks that standard output holds `text`.
    #[track_caller]
    pub(crate) fn prints(&self, text: &str) -> &Self {
        assert!(self.stdout.contains(text), "no {text:?} in {}", self.stdout);
        self
    }

    /// Checks that standard error holds `text`.
    #[track_caller]
    pub(crate) fn says(&self, text: &str) -> &Self {
        assert!(self.stderr.contains(text), "no {text:?} in {}", self.stderr);
        self
    }

    #[track_caller]
    pub(crate) fn json_lines(&self) -> Vec<Value> {
        let parse = |line| serde_json::from_str(line).unwrap();
        self.stdout.lines().map(parse).collect()
    }
}
