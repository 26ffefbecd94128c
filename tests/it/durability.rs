//! A key is durable before any document that carries it leaves: under kills, a full disk, and
//! processes that race.

use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Stdio};
use std::thread;
use std::time::Instant;

use gktp::Uri;
use gktp::gms::{Issuer, KeyState, Keychain, Store};
use gktp::kms::KeyRing;
use gktp::payload::{Key, Options};
use jiff::Timestamp;
use rand::RngExt;
use serde_json::Value;

use crate::gms::{AS_GMS, group, open, ring, sandbox};
use crate::support::{Run, Sandbox, rng};

fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

struct Trial {
    sandbox: Sandbox,
    ring: KeyRing,
}

impl Trial {
    fn new() -> Self {
        let sandbox = sandbox();
        let ring = ring(&sandbox, "keys");
        Self { sandbox, ring }
    }

    /// A command line that issues to Alice and a crowd. Each new `crowd` means that someone left.
    fn issue(&self, store: &str, crowd: usize) -> String {
        let members: String = (0..60).map(|n| format!("member-{crowd}-{n}@x ")).collect();
        let file = format!("crowd-{crowd}.xml");
        self.sandbox
            .write(&file, group("fire@x", &format!("alice@x {members}"), ""));
        format!("issue {file} {AS_GMS} --json --store {store}")
    }

    fn start(&self, line: &str) -> Child {
        let mut command = self.sandbox.command();
        command
            .args(line.split(' '))
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        command.spawn().unwrap()
    }

    fn has_crowd(&self, store: &str, crowd: usize) -> bool {
        let store = Store::open(&self.sandbox.path(store), None).unwrap();
        let member = uri(&format!("sip:member-{crowd}-0@x"));
        store
            .distribution_for(&uri("sip:fire@x"), &member, Timestamp::now())
            .is_ok()
    }

    /// The newest key in Alice's document, which comes first, if that got out whole.
    fn key_that_left(&self, output: &str) -> Option<Key> {
        let line: Value = serde_json::from_str(output.lines().next()?).ok()?;
        let opened = open(&line, "sip:gms@x", &self.ring);
        let newest = opened.iter().rfind(|gmk| !gmk.parameters().is_revoked());
        Some(newest.unwrap().key().clone())
    }

    /// Checks that the store is sound and has one current key, and returns that as Alice gets it.
    fn current_key(&self, store: &str) -> Key {
        let [fire, alice, gms] = ["sip:fire@x", "sip:alice@x", "sip:gms@x"].map(uri);
        let (store, now) = (
            Store::open(&self.sandbox.path(store), None).unwrap(),
            Timestamp::now(),
        );
        store.check().unwrap();
        let keys = store.status(&fire, now).unwrap().keys;
        assert_eq!(
            keys.iter()
                .filter(|key| key.state == KeyState::Current)
                .count(),
            1
        );

        let issuer = Issuer::new(&self.ring, &gms, now, Options::default()).unwrap();
        let (one, rng) = (
            store.distribution_for(&fire, &alice, now).unwrap(),
            &mut rand::rng(),
        );
        let issued = issuer
            .issue(vec![one], rng)
            .unwrap()
            .next()
            .unwrap()
            .unwrap();
        let mut keychain = Keychain::new(alice);
        keychain
            .accept(issued.document(), &gms, &self.ring)
            .unwrap();
        keychain.receive_keys(&fire, now)[0].key().clone()
    }
}

/// Nobody reads the output until the kill, so a run that gets far enough waits on a full pipe, with
/// its first documents out.
#[test]
#[ignore = "takes most of a minute"]
fn two_hundred_kills_lose_no_key() {
    const RUNS_PER_STORE: usize = 10;
    let (trial, mut rng) = (Trial::new(), rng(5));
    let finish = |line: &str| {
        let start = Instant::now();
        let output = trial.sandbox.run(line).success().stdout.clone();
        (start.elapsed(), trial.key_that_left(&output).unwrap())
    };
    let (mut duration, mut before) = finish(&trial.issue("first", 0));
    let (mut before_the_commit, mut after_a_document) = (0, 0);
    for run in 0..200 {
        let store = format!("db{}", run / RUNS_PER_STORE);
        let line = trial.issue(&store, run);
        let mut child = trial.start(&line);
        // Cubed, because the store's work comes early in a run and the arithmetic after it.
        thread::sleep(duration.mul_f64(2.0 * rng.random::<f64>().powi(3)));
        child.kill().unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.signal(), Some(9));
        let left = trial.key_that_left(&String::from_utf8_lossy(&output.stdout));

        // This run was making the store, so there may be none yet. The next must cope.
        if run % RUNS_PER_STORE == 0 {
            (duration, before) = finish(&line);
            assert!(
                left.is_none_or(|left| left == before),
                "run {run} lost a key"
            );
            continue;
        }
        let current = trial.current_key(&store);
        assert!(
            left.as_ref().is_none_or(|left| *left == current),
            "run {run} lost a key"
        );
        assert_eq!(
            trial.has_crowd(&store, run),
            current != before,
            "run {run} made half of its change"
        );
        before_the_commit += usize::from(current == before);
        after_a_document += usize::from(left.is_some());
        before = current;
    }
    println!(
        "{before_the_commit} kills came before the commit, {after_a_document} after a document"
    );
    assert!(before_the_commit > 0 && after_a_document > 0);
}

/// A limit on the size of files stands in for the full disk: either makes a write fail part-way.
#[test]
fn a_full_disk_lets_no_document_out() {
    let trial = Trial::new();
    for is_new in [true, false] {
        let mut outcomes = Vec::new();
        for blocks in [0, 1, 8, 65, 100, 140, 1000] {
            let store = format!("db-{is_new}-{blocks}");
            let before = (!is_new).then(|| {
                trial.sandbox.run(&trial.issue(&store, 0)).success();
                trial.current_key(&store)
            });
            let line = trial.issue(&store, 1);
            let script = format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" {line}");
            let mut shell = trial.sandbox.program("sh");
            shell
                .args(["-c", &script, env!("CARGO_BIN_EXE_gktp")])
                .current_dir(trial.sandbox.path(""));
            let run = Run::of(&mut shell, b"");
            if run.code == 0 {
                assert_eq!(
                    trial.key_that_left(&run.stdout),
                    Some(trial.current_key(&store))
                );
            } else {
                assert_eq!(run.failure(2).says(&store).stdout, "");
                assert!(before.is_none_or(|before| before == trial.current_key(&store)));
                trial.sandbox.run(&line).success();
            }
            outcomes.push(run.code);
        }
        assert!(
            outcomes.contains(&0) && outcomes.contains(&2),
            "{outcomes:?}"
        );
    }
}

#[test]
fn processes_that_race_give_out_one_key() {
    let trial = Trial::new();
    for round in 0..4 {
        // They race to make a store, then to make the same change to it.
        let store = format!("db{}", round / 2);
        let line = trial.issue(&store, round);
        let children = [(); 3].map(|()| trial.start(&line));
        let outputs = children.map(|child| child.wait_with_output().unwrap());
        let current = Some(trial.current_key(&store));
        for output in outputs {
            assert!(output.status.success());
            assert_eq!(
                trial.key_that_left(&String::from_utf8_lossy(&output.stdout)),
                current
            );
        }
    }
}
