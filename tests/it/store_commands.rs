//! The life of keys, from the command line.

use std::fs;

use gktp::payload::{Key, Opened};

use crate::gms::{AS_GMS, group, open, ring, sandbox, temporary};
use crate::support::Sandbox;

fn keys_of(opened: &[Opened]) -> Vec<(&Key, bool)> {
    let usable = |gmk: &Opened| !gmk.parameters().is_revoked();
    opened.iter().map(|gmk| (gmk.key(), usable(gmk))).collect()
}

#[test]
fn a_key_is_kept_rotated_revoked_and_deleted() {
    let sandbox = sandbox();
    let ring = ring(&sandbox, "keys");
    let run = |line: &str| sandbox.run(&format!("{line} --store db"));
    let alices = |what: &str| {
        let issue = run(&format!(
            "issue {what} {AS_GMS} --json --recipient sip:alice@x"
        ));
        open(&issue.success().json_lines()[0], "sip:gms@x", &ring)
    };
    sandbox.write("g.xml", group("fire@x", "alice@x bob@x", ""));
    run("groups").failure(2).says("no store");
    let first = alices("g.xml").remove(0);
    for what in ["g.xml", "", "--group sip:fire@x --at +30d"] {
        let [again] = &alices(what)[..] else {
            panic!("{what}")
        };
        assert_eq!(
            (again.key(), again.parameters()),
            (first.key(), first.parameters())
        );
    }

    let rotated = run("rotate sip:fire@x --activate +2h --json")
        .success()
        .json_lines()
        .remove(0);
    assert_eq!(
        (&rotated["changed"][0], &rotated["keys"][0]["state"]),
        (&"sip:fire@x".into(), &"coming".into())
    );
    let id = first.key().id();
    run(&format!("revoke sip:fire@x {id}"))
        .success()
        .prints("revoked")
        .prints("current");
    run("revoke sip:fire@x 00000000")
        .failure(1)
        .says("has no key");
    run("rotate sip:police@x").failure(1).says("no group");
    let keys = alices("g.xml");
    assert_eq!(
        keys_of(&keys),
        [
            (first.key(), false),
            (keys[1].key(), true),
            (keys[2].key(), true)
        ]
    );

    sandbox.write("g.xml", group("fire@x", "bob@x", ""));
    sandbox.write("out/fire@x/alice@x.xml", "");
    run(&format!("issue g.xml {AS_GMS} --out out"))
        .success()
        .says("1 stale file");
    run("groups")
        .success()
        .prints("1 member")
        .prints("withdrawn");

    let stored = fs::read(sandbox.path("db")).unwrap();
    let history = run("history --json")
        .success()
        .prints("key-revoked")
        .stdout
        .clone();
    let value = first.key().value().expose();
    assert!(
        memchr::memmem::find(&stored, value).is_none() && !history.contains(&hex::encode(value))
    );
    run("teardown sip:fire@x")
        .failure(1)
        .says("not a temporary group");
    run("delete sip:fire@x").success();
    assert_eq!(run("groups").success().stdout, "");
}

#[test]
fn a_regrouping_crosses_two_stores_and_two_kmss() {
    let sandbox = sandbox();
    sandbox
        .run("kms init kms-y --kms-uri kms.y --domain y")
        .success();
    sandbox
        .run("kms provision kms-y sip:gms@y sip:medics@y sip:erin@y --periods 2 --out keys-y")
        .success();
    for (from, to) in [("kms", "keys-y"), ("kms-y", "keys")] {
        let certificate = sandbox
            .list(from)
            .into_iter()
            .find(|name| name.ends_with(".xml"))
            .unwrap();
        sandbox.write(
            &format!("{to}/partner.xml"),
            sandbox.read(&format!("{from}/{certificate}")),
        );
    }
    let ring = ring(&sandbox, "keys-y");
    sandbox.write("t.xml", temporary("t@x", "medics@y"));
    let regrouped = "<i:on-network-regrouped temporary-MCPTT-group-ID='sip:t@x'/>";
    sandbox.write("medics.xml", group("medics@y", "erin@y", regrouped));
    let owner = |more| {
        let line = format!("issue t.xml {AS_GMS} --store x.db --json --xcap-root http://x {more}");
        sandbox.run(&line).success().json_lines().remove(0)
    };
    let adopt = |line: &serde_json::Value, more| {
        let body = line["document"].as_str().unwrap();
        sandbox.pipe(&format!("adopt - --store y.db --keys keys-y {more}"), body)
    };
    let partner =
        || sandbox.run("issue medics.xml --store y.db --keys keys-y --gms sip:gms@y --json");
    let erins = || open(&partner().success().json_lines()[0], "sip:gms@y", &ring).split_off(1);

    partner().success().says("no key for that yet");
    let first = owner("");
    adopt(&first, "--from sip:bob@x")
        .failure(1)
        .says("not from sip:bob@x");
    adopt(&first, "--from sip:gms@x")
        .success()
        .prints("sip:medics@y");
    let original = open(&first, "sip:gms@x", &ring);
    assert_eq!(keys_of(&erins()), keys_of(&original));

    sandbox
        .run(&format!(
            "revoke sip:t@x {} --store x.db",
            original[0].key().id()
        ))
        .success();
    let second = owner("--seal-to sip:medics@y=sip:gms@y --hide-identities");
    adopt(&second, "--from sip:gms@x").failure(1).says("--gms");
    adopt(&second, "--from sip:gms@x --gms sip:gms@y")
        .success()
        .prints("revoked");
    adopt(&first, "--from sip:gms@x")
        .success()
        .prints("Nothing changed");
    let keys = erins();
    assert_eq!(
        keys_of(&keys),
        [(original[0].key(), false), (keys[1].key(), true)]
    );
    sandbox.run("teardown sip:t@x --store y.db").success();
    assert!(erins().is_empty());
}

fn stored() -> Sandbox {
    let sandbox = sandbox();
    sandbox.write("g.xml", group("fire@x", "alice@x", ""));
    sandbox
        .run(&format!("issue g.xml {AS_GMS} --store db --json"))
        .success()
        .says("db.key");
    sandbox
}

#[test]
fn a_lost_store_is_not_replaced_unasked() {
    let sandbox = stored();
    let key = sandbox.read("db.key");
    fs::remove_file(sandbox.path("db")).unwrap();
    let issue = |store: &str| sandbox.run(&format!("issue g.xml {AS_GMS} --json --store {store}"));
    let files = sandbox.list("");
    assert_eq!(issue("db").failure(2).says("been lost").stdout, "");
    assert_eq!(sandbox.list(""), files);
    issue("db --store-key db.key")
        .success()
        .says("Made the store");
    assert_eq!(sandbox.read("db.key"), key);
}

#[test]
fn an_activation_counts_from_the_time_of_the_change() {
    let sandbox = stored();
    for (flags, expected) in [
        ("--at 2100-01-01 --activate now", "2100-01-01T00:00:00Z"),
        ("--at 2100-02-01 --activate +2h", "2100-02-01T02:00:00Z"),
    ] {
        let run = sandbox.run(&format!("rotate sip:fire@x --store db --json {flags}"));
        assert_eq!(
            run.success().json_lines()[0]["keys"][0]["activation"],
            expected
        );
    }
}

#[test]
fn the_policy_is_kept_and_followed() {
    let sandbox = stored();
    let run = |line: &str| sandbox.run(&format!("{line} --store db"));
    run("store policy --lifetime 1s")
        .failure(2)
        .says("at least a minute");
    run("store policy --lifetime 2d --rekey-on-leave false")
        .success()
        .prints("2d\nnotice          1h");
    run("store policy --json")
        .success()
        .prints("\"lifetime\":172800");
    run("rotate sip:fire@x --activate now")
        .success()
        .prints("until");
    run("store renew --at +1d")
        .success()
        .prints("Nothing changed");
    run("store renew --at +46h30m").success().prints("coming");
    run("store policy --lifetime unlimited")
        .success()
        .prints("rekey-on-leave  false");
}

#[test]
fn a_backup_restores_and_replaces_nothing() {
    let sandbox = stored();
    let before = sandbox.run("groups --store db").success().stdout.clone();
    sandbox.run("store backup copy --store db").success();
    let astray = sandbox.run("store backup none/copy --store db");
    astray.failure(2).says("cannot write to none:");
    sandbox
        .run("store backup db.key --store db")
        .failure(2)
        .says("db.key");
    sandbox.run("delete sip:fire@x --store db").success();
    sandbox
        .run("groups --store copy")
        .failure(2)
        .says("copy.key is missing");
    sandbox
        .run("store check --store copy --store-key db.key")
        .success();
    assert_eq!(
        sandbox.run("groups --store copy --store-key db.key").stdout,
        before
    );
    #[cfg(unix)]
    for file in ["db", "db.key", "copy"] {
        sandbox.assert_private(file);
    }
}

#[test]
fn a_store_that_cannot_be_trusted_is_left_as_it_is() {
    let sandbox = stored();
    let sound = fs::read(sandbox.path("db")).unwrap();
    let with =
        |at: usize, octets: &[u8]| [&sound[..at], octets, &sound[at + octets.len()..]].concat();
    sandbox.write("other.key", "5a".repeat(32));
    // SQLite's header has the format version at 60, and the program's mark at 68.
    for (content, more, code, cause) in [
        (
            sound.clone(),
            "--store-key other.key",
            2,
            "not the key of this store",
        ),
        (sound.clone(), "--store-key none.key", 2, "is missing"),
        (with(60, &[0, 0, 0, 9]), "", 1, "format 9"),
        (with(68, &[0; 4]), "", 2, "another program"),
        (with(0, b"Not a database"), "", 1, "damaged"),
        (
            with(4096, &vec![0x55; sound.len() - 4096]),
            "",
            1,
            "damaged",
        ),
        (sound[..sound.len() / 2].to_vec(), "", 1, "damaged"),
        (Vec::new(), "", 1, "emptied"),
    ] {
        sandbox.write("db", &content);
        let files = sandbox.list("");
        let run = sandbox.run(&format!("issue g.xml {AS_GMS} --store db --json {more}"));
        assert_eq!(run.failure(code).says(cause).stdout, "");
        assert!(fs::read(sandbox.path("db")).unwrap() == content, "{cause}");
        assert_eq!(sandbox.list(""), files, "{cause}");
    }
}

#[cfg(unix)]
#[test]
fn the_guide_works_word_for_word() {
    let blocks = include_str!("../../docs/gms-guide.md")
        .split("```sh")
        .skip(1);
    let script: String = blocks
        .map(|block| block.split("```").next().unwrap())
        .collect();
    let sandbox = Sandbox::new();
    let mut shell = sandbox.program("sh");
    shell
        .arg("-ec")
        .arg(format!("gktp() {{ \"$0\" \"$@\"; }}\n{script}"));
    shell
        .arg(env!("CARGO_BIN_EXE_gktp"))
        .current_dir(sandbox.path(""));
    let run = crate::support::Run::of(&mut shell, b"");
    run.success()
        .prints("sip:medics@partner.example,\n        regrouped into sip:incident@mcx.example.org");
}
