//! `gktp issue` without a store, and `gktp demo`.

use std::fs;
use std::process::Command;

use gktp::document::GktpDocument;

use crate::gms::{AS_GMS, group, open, ring, sandbox, temporary};
use crate::support::{Run, Sandbox, shared};

#[test]
fn the_demo_runs_twice_and_its_commands_work() {
    let sandbox = Sandbox::new();
    sandbox.run("demo").success();
    let demo = sandbox.run("demo");
    demo.success()
        .prints("issues 6 GKTP documents")
        .prints("signed by the GMS");
    let (_, commands) = demo.stdout.split_once("by hand:\n").unwrap();
    let run = |line: &str| {
        sandbox
            .run(line.split_once("gktp ").unwrap().1)
            .success()
            .stdout
            .clone()
    };
    let outputs: Vec<_> = commands.lines().map(run).collect();
    assert!(
        outputs[3].contains("sip:incident@mcx.example.org"),
        "{outputs:?}"
    );

    sandbox.write("mine/notes", "");
    sandbox
        .run("demo mine")
        .failure(2)
        .says("holds other files");
}

#[test]
fn members_get_the_same_key_under_each_option() {
    let sandbox = sandbox();
    let ring = ring(&sandbox, "keys");
    let document = group("fire@x", "alice@x bob@x", "");
    let mut sizes = Vec::new();
    for options in [
        "",
        "--hide-identities --values private-use",
        "--to-self",
        "--session-map generic",
    ] {
        let run = sandbox.pipe(&format!("issue - {AS_GMS} --json {options}"), &document);
        let lines = run.success().says("keeps none").json_lines();
        let [alice, bob] = [0, 1].map(|n| open(&lines[n], "sip:gms@x", &ring).remove(0));
        assert_eq!((lines.len(), alice.key()), (2, bob.key()));
        sizes.push(run.stdout.len());
    }
    assert!(sizes[1..].iter().all(|&size| size > sizes[0]), "{sizes:?}");
}

#[test]
fn a_folder_of_groups_as_people_save_them() {
    let sandbox = sandbox();
    let utf16 = format!(
        "\u{feff}{}",
        group("fire@x", "alice@x Alice@x ../../é@x", "")
    );
    let utf16: Vec<_> = utf16.encode_utf16().flat_map(u16::to_le_bytes).collect();
    sandbox.write("groups/fire.XML", utf16);
    let clear =
        "<i:protect-media>false</i:protect-media><list><external anchor='http://x/l'/></list>";
    sandbox.write("groups/sip_open", group("open@x", "bob@x", clear));
    sandbox.write("groups/README", "Ask <alice@x> before changing these.");
    let run = sandbox.run(&format!("issue groups {AS_GMS} --out out"));
    run.success().prints("4 documents for 2 groups");
    run.says("differ only in case")
        .says("<external anchor=\"http://x/l\">")
        .says("README");
    assert_eq!(sandbox.list("out/fire@x").len(), 3);
    assert!(
        sandbox
            .read("out/open@x/bob@x.xml")
            .contains("<mgktp:GKTPs/>")
    );
}

#[test]
fn warns_of_an_identity_that_two_files_spell_differently() {
    let sandbox = sandbox();
    sandbox.write("fire.xml", group("fire@x", "alice@x", ""));
    sandbox.write("storm.xml", temporary("storm@x", "Fire@x"));
    let run = sandbox.run(&format!("issue fire.xml storm.xml {AS_GMS} --json"));
    run.success()
        .says(r#""sip:fire@x" and "sip:Fire@x" differ only in case"#);

    sandbox.write("users.csv", "uri,name\r\nsip:carol@x,Carol\r\n");
    let run = sandbox.run("kms provision kms --users users.csv --out keys");
    run.success()
        .says("does not look like a URI, and is used exactly as written (2 in all)");
}

#[test]
fn warns_of_a_partner_that_is_given_and_not_used() {
    let sandbox = Sandbox::new();
    for line in [
        "kms init own --kms-uri kms.x",
        "kms provision own sip:gms@x --out keys",
        "kms init partner --kms-uri kms.y",
        "kms provision partner sip:carol@y --out keys",
    ] {
        sandbox.run(line).success();
    }
    let warns = |document: &str, flags: &str, words: &str| {
        let run = sandbox.pipe(&format!("issue - {AS_GMS} --json {flags}"), document);
        run.success().stderr.contains(words)
    };
    let (mixed, unused) = (
        group("fire@x", "alice@x carol@y", ""),
        "kms.y served nobody",
    );
    assert!(warns(&mixed, "", unused));
    assert!(warns(&mixed, "--kms-for z=kms.y", unused));
    assert!(!warns(&mixed, "--kms-for y=kms.y", unused));
    assert!(!warns(&mixed, "--kms-for y=kms.x", unused));
    assert!(!warns(&group("fire@x", "alice@x", ""), "", unused));

    let (storm, unused) = (temporary("storm@x", "medics@y"), "--seal-to has no effect");
    assert!(warns(&storm, "--seal-to sip:medic@y=sip:gms@y", unused));
    assert!(!warns(&storm, "--seal-to sip:medics@y=sip:gms@y", unused));
}

#[test]
fn nothing_is_written_unless_all_input_is_sound() {
    let sandbox = sandbox();
    sandbox.write("good.xml", group("fire@x", "alice@x", ""));
    for (document, cause) in [
        (&group("police@x", "bob@x", "")[..170], "bad.xml: line "),
        (
            &group("fire@x", "bob@x", ""),
            "good.xml, bad.xml: sip:fire@x is defined",
        ),
    ] {
        sandbox.write("bad.xml", document);
        sandbox
            .run(&format!(
                "issue good.xml bad.xml {AS_GMS} --out out --store db"
            ))
            .failure(1)
            .says(cause);
        assert!(!sandbox.path("out").exists() && !sandbox.path("db").exists());
    }
    sandbox
        .run(&format!("issue none.xml {AS_GMS} --json"))
        .failure(2)
        .says("none.xml");
    sandbox
        .run(&format!("issue good.xml {AS_GMS} --out good.xml"))
        .failure(2);
    sandbox
        .run(&format!("issue good.xml {AS_GMS} --json --store-key k"))
        .failure(2);
    sandbox
        .run(&format!("issue good.xml {AS_GMS} --json --at +70d"))
        .failure(1)
        .says("no key set");

    sandbox.write("bad.xml", group("police@x", "bob@elsewhere", ""));
    sandbox
        .run(&format!(
            "issue bad.xml {AS_GMS} --json --kms-for elsewhere=kms.x"
        ))
        .success();
}

#[test]
fn revoked_or_outdated_keys_are_refused() {
    let sandbox = sandbox();
    sandbox
        .run("kms init other --kms-uri kms.y --domain y")
        .success();
    sandbox
        .run("kms provision other sip:erin@y --out keys")
        .success();
    sandbox.write("g.xml", group("fire@x", "erin@y", ""));
    let issue = || sandbox.run(&format!("issue g.xml {AS_GMS} --json"));
    issue().success();
    let files = sandbox.list("keys");
    let named = |start| files.iter().find(|name| name.starts_with(start)).unwrap();
    for file in [named("gms@x"), named("kms.x"), named("kms.y")] {
        let path = format!("keys/{file}");
        let sound = sandbox.read(&path);
        let edit = |name: &str, value: &str| {
            let next = if file.starts_with("kms") {
                "<UserIdFormat>"
            } else {
                "<UserDecryptKey"
            };
            let own = |line: &&str| !line.contains(&format!("<{name}>"));
            let rest: String = sound.lines().filter(own).collect();
            sandbox.write(
                &path,
                rest.replace(next, &format!("<{name}>{value}</{name}>{next}")),
            );
        };
        edit("Revoked", "true");
        issue().failure(1).says("is revoked");
        edit("ValidTo", "2001-01-01T00:00:00Z");
        issue().failure(1).says("expired");
        sandbox.write(&path, sound);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_an_error() {
    let sandbox = sandbox();
    sandbox.write("g.xml", group("fire@x", "alice@x", ""));
    let mut command = sandbox.command();
    command.args(format!("issue g.xml {AS_GMS} --json").split(' '));
    let output = command
        .stdout(fs::File::create("/dev/full").unwrap())
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    fs::create_dir_all(sandbox.path("out/fire@x/alice@x.xml")).unwrap();
    sandbox
        .run(&format!("issue g.xml {AS_GMS} --out out"))
        .failure(2)
        .says("alice@x.xml");
}

#[test]
#[ignore = "needs xmllint and ../shared"]
fn every_form_of_output_is_valid() {
    let sandbox = sandbox();
    sandbox.write("groups/1.xml", group("f&amp;r/é@x", "alice@x", ""));
    sandbox.write(
        "groups/2.xml",
        group("open@x", "bob@x", "<i:protect-media>0</i:protect-media>"),
    );
    sandbox.write(
        "groups/3.xml",
        group("none@x", "bob@x", "<i:protect-media>0</i:protect-media>"),
    );
    sandbox.write("groups/4.xml", temporary("t&lt;1@x", "f&amp;r/é@x open@x"));
    for form in ["", "--xcap-root https://xcap.x/root?a&b"] {
        let lines = sandbox
            .run(&format!("issue groups {AS_GMS} --json {form}"))
            .success()
            .json_lines();
        assert_eq!(lines.len(), 5);
        for line in lines {
            let mut xmllint = Command::new("xmllint");
            xmllint
                .args(["--nonet", "--noout", "--schema"])
                .arg(shared("schemas/all.xsd"))
                .arg("-");
            Run::of(&mut xmllint, line["document"].as_str().unwrap().as_bytes()).success();
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn reads_another_vendors_document() {
    let octets = fs::read(shared("vectors/openmcx/gktp-document.xml")).unwrap();
    let document = GktpDocument::parse(&octets).unwrap();
    assert_eq!(document.group().as_str(), "sip:operations@mcx.test");
    assert!(
        document.lists()[0].gktps()[0]
            .octets()
            .starts_with(&[1, 26])
    );
}
