//! The folder of `issue --out`: bringing it up to date, and stopping half-way.

use std::os::unix::fs::symlink;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Stdio};
use std::time::Duration;
use std::{fs, thread};

use crate::gms::{AS_GMS, group, sandbox};
use crate::support::{Run, Sandbox};

fn issue(sandbox: &Sandbox, more: &str) -> Run {
    sandbox.run(&format!("issue {more} {AS_GMS} --store db --out out"))
}

#[test]
fn pruning_removes_only_stale_documents_that_gktp_wrote() {
    let sandbox = sandbox();
    sandbox.write(
        "g/fire.xml",
        group("fire@x", "alice@x bob@x Carl@x dan@x pat@y", ""),
    );
    sandbox.write("g/police.xml", group("police@x", "bob@x", ""));
    sandbox.write("g/medics.xml", group("medics@x", "bob@x", ""));
    sandbox
        .run("kms init y --kms-uri kms.y --domain y")
        .success();
    issue(&sandbox, "g --keys y").success();
    let hidden = "--group sip:police@x --hide-identities --xcap-root http://x/?a&b";
    issue(&sandbox, hidden).success();
    let bobs = sandbox.read("out/fire@x/bob@x.xml");
    sandbox.write("out/fire@x/bob-copy.xml", &bobs);
    sandbox.write("out/copies/bob@x.xml", &bobs);
    sandbox.write("out/fire@x/dan@x.xml", format!("{bobs}<!-- mine -->"));
    sandbox.write("out/fire@x/notes.txt", "mine");
    fs::rename(sandbox.path("out/medics@x"), sandbox.path("elsewhere")).unwrap();
    symlink("../elsewhere", sandbox.path("out/medics@x")).unwrap();
    for change in [
        "remove sip:fire@x sip:bob@x sip:Carl@x sip:dan@x",
        "delete sip:police@x",
        "delete sip:medics@x",
    ] {
        sandbox.run(&format!("{change} --store db")).success();
    }

    let before = sandbox.list("out/fire@x");
    issue(&sandbox, "")
        .failure(1)
        .says("5 stale files")
        .says("--out out --prune");
    issue(&sandbox, "--prune --dry-run")
        .failure(1)
        .says("Would remove 4");
    issue(&sandbox, "--prune --recipient sip:alice@x").failure(2);
    let unstored = format!("issue g {AS_GMS} --out out --prune --no-store");
    sandbox.run(&unstored).failure(2).says("--no-store");
    assert_eq!(sandbox.list("out/fire@x"), before);

    // Pat's KMS is no longer known, and her file has the key that Bob holds.
    let one = issue(&sandbox, "--prune --group sip:fire@x");
    one.failure(1).says("Removed 3").says("notes.txt");
    let kept = ["alice@x.xml", "bob-copy.xml", "dan@x.xml", "notes.txt"];
    assert_eq!(sandbox.list("out/fire@x"), kept);
    assert!(sandbox.path("out/police@x").exists());
    issue(&sandbox, "--prune --keys y")
        .success()
        .says("out/medics@x");
    assert_eq!(sandbox.list("out"), ["copies", "fire@x", "medics@x"]);
    assert!(sandbox.path("out/fire@x/pat@y.xml").exists());
    for folder in ["elsewhere", "out/copies"] {
        assert_eq!(sandbox.list(folder), ["bob@x.xml"]);
    }
}

fn drafts(sandbox: &Sandbox) -> usize {
    let names = sandbox.list("out").into_iter();
    names.filter(|name| name.starts_with('.')).count()
}

/// A run that has begun to write, and is far from its end.
fn start(sandbox: &Sandbox) -> Child {
    let line = format!("issue crowd.xml {AS_GMS} --out out");
    let mut command = sandbox.command();
    let command = command.args(line.split(' ')).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    while drafts(sandbox) == 0 {
        assert_eq!(child.try_wait().unwrap(), None);
        thread::sleep(Duration::from_millis(5));
    }
    child
}

#[test]
fn a_run_that_is_stopped_or_killed_leaves_no_drafts() {
    let sandbox = sandbox();
    let crowd: String = (0..10_000).map(|n| format!("{n}@x ")).collect();
    sandbox.write("crowd.xml", group("crowd@x", &crowd, ""));
    sandbox.write("g.xml", group("fire@x", "alice@x", ""));
    issue(&sandbox, "g.xml").success();
    for signal in [2, 15] {
        let child = start(&sandbox);
        let kill = format!("kill -{signal} {}", child.id());
        Run::of(sandbox.program("sh").args(["-c", &kill]), b"").success();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.signal(), Some(signal));
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            said.contains("partly rekeyed") && said.contains("to finish"),
            "{said}"
        );
        assert_eq!(sandbox.list("out"), ["fire@x"]);
    }
    let mut child = start(&sandbox);
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(drafts(&sandbox), 1);
    issue(&sandbox, "").success();
    assert_eq!(sandbox.list("out"), ["fire@x"]);
}
