//! Checks on an optimised build that secrets stay secret: `cargo bench --bench secrets [-- CHECK]`.
//!
//! | Check | Looks for |
//! |---|---|
//! | `taint` | branches and addresses that depend on a secret, with valgrind |
//! | `timing` | a difference in time between a fixed and a random secret |
//! | `wiping` | secrets in memory that is given back to the allocator |
//!
//! Each also runs on a control that leaks on purpose, and fails unless it catches that.

#![expect(
    unsafe_code,
    reason = "valgrind's requests, and an allocator that looks inside"
)]

mod fixture;
mod taint;
mod timing;
mod wiping;

use std::process::{Command, ExitCode};

use gktp::crypto::Backend;

fn main() -> ExitCode {
    rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()
        .unwrap();
    let args: Vec<String> = std::env::args()
        .skip(1)
        .filter(|arg| arg != "--bench")
        .collect();
    let args: Vec<&str> = args.iter().map(String::as_str).collect();
    let passed = match args[..] {
        ["tainted", subject] => taint::subject(subject),
        ["timed"] => timing::check(),
        [] => ["taint", "timing", "wiping"].map(check) == [true; 3],
        [name] => check(name),
        _ => panic!("give one check: taint, timing or wiping"),
    };
    if passed {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}

fn check(name: &str) -> bool {
    let this = std::env::current_exe().unwrap();
    let timed = |backend: Backend| {
        let status = Command::new(&this)
            .arg("timed")
            .env("GKTP_BACKEND", backend.name())
            .status();
        status.unwrap().success()
    };
    match name {
        "taint" => taint::check(&this),
        "timing" => {
            Backend::available()
                .filter(|&backend| !timed(backend))
                .count()
                == 0
        }
        "wiping" => wiping::check(),
        _ => panic!("no check is named {name}"),
    }
}
