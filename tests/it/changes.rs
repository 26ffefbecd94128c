//! Taking access away from the command line, trying a change, and what is said of it.

use std::fs;

use gktp::document::Group;
use gktp::gms::{Issuer, Store};
use gktp::payload::Options;
use serde_json::json;

use crate::gms::{AS_GMS, group, ring, sandbox, temporary};
use crate::support::{Run, Sandbox};

/// A sandbox whose store `db` has Alice and Bob in the group fire.
fn stored() -> Sandbox {
    let sandbox = sandbox();
    issue(&sandbox, "alice@x bob@x", "")
        .success()
        .says("2 members joined the new group sip:fire@x");
    sandbox
}

fn issue(sandbox: &Sandbox, members: &str, more: &str) -> Run {
    sandbox.write("groups/fire.xml", group("fire@x", members, ""));
    run(sandbox, &format!("issue groups {AS_GMS} --json {more}"))
}

fn run(sandbox: &Sandbox, line: &str) -> Run {
    sandbox.run(&format!("{line} --store db"))
}

fn members(sandbox: &Sandbox) -> String {
    run(sandbox, "members sip:fire@x").success().stdout.clone()
}

#[test]
fn a_member_who_cannot_be_served_holds_up_nobody() {
    let sandbox = stored();
    let stored = issue(&sandbox, "pat@y alice@x sam@z", "");
    let fresh = sandbox.run(&format!("issue groups {AS_GMS} --json"));
    for run in [&stored, &fresh] {
        run.failure(1).says("--kms-for").says("2 members");
        for name in ["pat@y", "sam@z"] {
            let lines = run
                .stderr
                .matches(&format!("cannot seal for sip:{name}"))
                .count();
            assert_eq!(lines, 1, "{}", run.stderr);
        }
        let recipients = Vec::from_iter(run.json_lines().iter().map(|it| it["recipient"].clone()));
        assert_eq!(recipients, ["sip:alice@x"]);
    }
    assert_eq!(members(&sandbox), "sip:alice@x\nsip:pat@y\nsip:sam@z\n");
    issue(&sandbox, "pat@y alice@x", "--dry-run").failure(1);

    let crowd: String = (0..500).map(|n| format!("{n}@y ")).collect();
    sandbox.write("crowd.xml", group("crowd@x", &crowd, ""));
    let nobody = sandbox.run(&format!("issue crowd.xml {AS_GMS} --json"));
    nobody.failure(1).says("500 members");
    assert!(nobody.stderr.lines().count() < 30, "{}", nobody.stderr);
}

#[test]
fn a_named_kms_without_a_certificate_holds_up_only_its_own_users() {
    let run = issue(&stored(), "alice@x pat@y", "--kms-for y=kms.y");
    run.failure(1).says("--kms-for").says("sip:pat@y");
    assert_eq!(run.stdout.lines().count(), 1);
}

#[test]
fn a_leaver_is_removed_whatever_else_is_wrong() {
    let sandbox = stored();
    sandbox.write("cut.xml", &group("police@x", "bob@x", "")[..170]);
    sandbox.write("twice.xml", group("fire@x", "alice@x erin@x", ""));
    sandbox.write("nested/1.xml", temporary("t@x", "u@x"));
    sandbox.write("nested/2.xml", temporary("u@x", "fire@x"));
    let same = |more| format!("{AS_GMS} --json {more}");
    for (flags, code) in [
        ("--keys kms --gms sip:gms@x --json".into(), 1),
        ("--keys none --gms sip:gms@x --json".into(), 2),
        (same("none.xml"), 2),
        (same("cut.xml"), 1),
        (same("twice.xml"), 1),
        (same("nested"), 1),
        (same("--recipient sip:bob@x"), 1),
        (same("--group sip:none@x"), 1),
        (format!("{AS_GMS} --out cut.xml"), 2),
    ] {
        sandbox.write("groups/fire.xml", group("fire@x", "alice@x", ""));
        run(&sandbox, &format!("issue groups {flags}"))
            .failure(code)
            .says("sip:bob@x left sip:fire@x")
            .says("sip:fire@x must be issued again");
        assert_eq!(members(&sandbox), "sip:alice@x\n", "{flags}");
        // An old copy of the file lets him back in, but not unnoticed.
        issue(&sandbox, "alice@x bob@x", "--recipient sip:bob@x")
            .success()
            .says("sip:bob@x joined sip:fire@x");
    }
}

#[test]
fn a_failed_run_adds_nobody_and_removes_nobody_in_doubt() {
    let sandbox = stored();
    let before = members(&sandbox);
    sandbox.write("cut.xml", &group("fire@x", "alice@x bob@x", "")[..170]);
    issue(&sandbox, "alice@x", "cut.xml")
        .failure(1)
        .says("nobody is removed from sip:fire@x");
    // With the keys of that other GMS, and without.
    for gms in ["sip:alice@x", "sip:typo@x"] {
        run(
            &sandbox,
            &format!("issue groups --keys keys --gms {gms} --json"),
        )
        .failure(1)
        .says("gktp store gms");
    }
    issue(&sandbox, "alice@x", "--no-such-flag").failure(2);
    issue(&sandbox, "alice@x bob@x erin@x", "none.xml").failure(2);
    assert_eq!(members(&sandbox), before);

    let files = sandbox.list("");
    let line = format!("issue groups none.xml {AS_GMS} --json --store new");
    sandbox.run(&line).failure(2);
    assert_eq!(sandbox.list(""), files);

    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("gone", sandbox.path("groups/a.xml")).unwrap();
        issue(&sandbox, "alice@x", "").failure(2).says("bob@x left");
    }
}

#[test]
fn a_dry_run_tells_all_and_changes_nothing() {
    let sandbox = stored();
    sandbox.write("t.xml", temporary("t@x", "police@x"));
    run(&sandbox, &format!("issue t.xml {AS_GMS} --json")).success();
    sandbox.write("g.xml", group("fire@x", "alice@x erin@x", ""));
    let state = || (sandbox.list(""), fs::read(sandbox.path("db")).unwrap());
    let before = state();
    let issue = format!("issue g.xml {AS_GMS}");
    for line in [
        &issue,
        "rotate --all",
        "revoke sip:fire@x current",
        "remove sip:fire@x sip:bob@x",
        "delete sip:fire@x",
        "teardown sip:t@x",
        "store policy --lifetime 2d",
        "store gms sip:new@x",
    ] {
        let tried = run(&sandbox, &format!("{line} --dry-run --json"));
        let [change] = &tried.success().says("dry run").json_lines()[..] else {
            panic!("{line}")
        };
        assert!(
            change["dry_run"] == true && change["changed"] != json!([]),
            "{line}"
        );
    }
    run(&sandbox, &format!("{issue} --dry-run --out out"))
        .success()
        .says("sip:bob@x would leave sip:fire@x")
        .says("sip:erin@x would join sip:fire@x");
    run(&sandbox, &format!("{issue} none.xml --dry-run"))
        .failure(2)
        .says("would leave");
    for line in [&issue, "store policy --notice 2h"] {
        let line = format!("{line} --dry-run --store new");
        sandbox.run(&line).success().says("would be made");
    }
    assert!(state() == before);
}

#[test]
fn members_and_keys_are_taken_away_by_name() {
    let sandbox = stored();
    let change = |line| {
        run(&sandbox, &format!("{line} --json"))
            .success()
            .json_lines()
            .remove(0)
    };
    let first = change("groups")["keys"][0]["id"].clone();
    let keys = change("revoke sip:fire@x current")["keys"].clone();
    let revoked = keys
        .as_array()
        .unwrap()
        .iter()
        .find(|key| key["state"] == "revoked");
    assert_eq!(revoked.unwrap()["id"], first);
    assert_eq!(change("rotate --all")["keys"][0]["state"], "coming");
    run(&sandbox, "rotate").failure(2);
    run(&sandbox, "rotate sip:fire@x --all").failure(2);

    run(&sandbox, "remove sip:fire@x sip:bob@x sip:Alice@x")
        .failure(1)
        .says("sip:bob@x left")
        .says("sip:Alice@x was not removed");
    let alice = json!({"group": "sip:fire@x", "member": "sip:alice@x"});
    assert_eq!(
        run(&sandbox, "members sip:fire@x --json").json_lines(),
        [alice]
    );
    let history = run(&sandbox, "history --after 1");
    let (_, after) = history.success().stdout.split_once("members-left").unwrap();
    assert_eq!(after.lines().nth(1).unwrap().trim(), "sip:bob@x");
}

#[test]
fn another_gms_needs_the_operators_word() {
    let sandbox = stored();
    let remembered = json!({"gms": "sip:gms@x", "domains": {"x": "kms.x"}});
    assert_eq!(run(&sandbox, "store gms --json").json_lines(), [remembered]);
    let as_alice = || run(&sandbox, "issue --keys keys --gms sip:alice@x --json");
    as_alice().failure(1).says("belongs to the GMS sip:gms@x");
    let document = issue(&sandbox, "alice@x", "").json_lines()[0]["document"].clone();
    let adopt = "adopt - --store db --keys keys --from sip:gms@y --gms sip:alice@x";
    (sandbox.pipe(adopt, document.as_str().unwrap()).failure(1)).says("gktp store gms");

    run(&sandbox, "store gms sip:alice@x")
        .success()
        .prints("sip:fire@x");
    as_alice().success();
    run(&sandbox, "history").prints("from sip:gms@x to sip:alice@x");
}

#[test]
fn a_new_lifetime_says_which_keys_it_reaches() {
    let sandbox = stored();
    let key = run(&sandbox, "groups --json").json_lines()[0]["keys"][0]["id"].clone();
    run(&sandbox, "store policy --lifetime 2d")
        .success()
        .says("reaches 1 key")
        .prints(key.as_str().unwrap());
    for longer in ["3d", "unlimited"] {
        run(&sandbox, &format!("store policy --lifetime {longer}"))
            .success()
            .says("A longer lifetime reaches only later keys");
    }
}

/// One revision here has more events, and more identities, than are read at once.
#[test]
fn a_long_history_is_read_in_parts_without_loss() {
    let (sandbox, now) = (sandbox(), jiff::Timestamp::now());
    let (ring, uri) = (ring(&sandbox, "keys"), |n| {
        format!("sip:{n}@x").parse().unwrap()
    });
    let issuer = Issuer::new(
        &ring,
        &"sip:gms@x".parse().unwrap(),
        now,
        Options::default(),
    );
    let size = |n| if n == 400 { 50_001 } else { 1 };
    let groups = Vec::from_iter((0..410).map(|n| Group::new(uri(n), (0..size(n)).map(uri))));
    let store = Store::open_or_create(&sandbox.path("db"), None).unwrap();
    store.update(&groups, &issuer.unwrap()).unwrap();
    store.rotate(&uri(400), None, now).unwrap();
    for (group, after, length) in [(None, 0, 1231), (Some(&uri(400)), 0, 4), (None, 1, 1)] {
        let events = Vec::from_iter(store.events(group, after).map(Result::unwrap));
        assert_eq!(events.len(), length);
        assert!(events == store.history(group, after).unwrap());
    }
}

#[test]
fn a_mistyped_store_prunes_nothing_and_a_lost_one_is_suspected() {
    let sandbox = sandbox();
    sandbox.write("fire.xml", group("fire@x", "alice@x", ""));
    sandbox.write("police.xml", group("police@x", "bob@x", ""));
    let issue = |flags| sandbox.run(&format!("issue {AS_GMS} --out out {flags}"));
    issue("fire.xml --store db --prune").success();
    issue("police.xml --store typo --prune").failure(2);
    assert_eq!(sandbox.list("out"), ["fire@x"]);
    let reused = issue("police.xml --store other --store-key db.key");
    reused.success().says("if a store has been lost");
}
