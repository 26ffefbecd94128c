//! Flags from `GKTP_*` variables and `gktp.toml`, and `--keys` with a shell's wildcard.

use crate::gms::{group, sandbox};
use crate::support::{Run, Sandbox};

const FILE: &str = "keys = 'keys'\ngms = 'sip:gms@x'\nstore = 'db'\n";

/// A folder with keys, the group `g.xml` and settings.
fn configured(settings: impl AsRef<[u8]>) -> Sandbox {
    let sandbox = sandbox();
    sandbox.write("g.xml", group("fire@x", "alice@x", ""));
    sandbox.write("gktp.toml", settings);
    #[cfg(unix)]
    for (name, mode) in [("", 0o700), ("gktp.toml", 0o644)] {
        set_mode(&sandbox, name, mode);
    }
    sandbox
}

#[cfg(unix)]
fn set_mode(sandbox: &Sandbox, name: &str, mode: u32) {
    use std::os::unix::fs::PermissionsExt;
    std::fs::set_permissions(sandbox.path(name), PermissionsExt::from_mode(mode)).unwrap();
}

fn run_with(sandbox: &Sandbox, variables: &[(&str, &str)], line: &str) -> Run {
    let mut command = sandbox.command();
    command.envs(variables.iter().copied());
    Run::of(command.args(line.split_whitespace()), b"")
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let sandbox = configured(FILE);
    let issue = |variable, flags| {
        let line = format!("issue g.xml --out out {flags}");
        run_with(&sandbox, &[("GKTP_STORE", variable)], &line)
    };
    let stores = || ["db", "variable", "flag"].map(|name| sandbox.path(name).exists());
    issue("variable", "--no-store").success().says("keeps none");
    assert_eq!(stores(), [false, false, false]);
    issue("variable", "--store=flag").success();
    assert_eq!(stores(), [false, false, true]);
    issue("variable\r", "")
        .success()
        .says("--keys, --gms from gktp.toml")
        .says("--store from GKTP_STORE");
    assert_eq!(stores(), [false, true, true]);
    issue("", "").success().says("--store from gktp.toml");
    assert_eq!(stores(), [true, true, true]);
    issue("variable", "--no-config").failure(2).says("--gms");

    sandbox.run("groups").success().prints("sip:fire@x");
    sandbox.run("store check").success();
    sandbox.run("keys").success().prints("sip:gms@x");
    let only = sandbox.run("keys keys/kms.x.xml --json");
    assert_eq!(only.success().json_lines().len(), 1);
    let decoded = sandbox.run("decode --json -- out").success().json_lines();
    assert_eq!(decoded[0]["signature"], "valid");
}

#[test]
fn paths_count_from_the_file_and_no_folder_above_is_searched() {
    let sandbox = configured(FILE.replace("'keys'", "['keys/kms.x.xml', 'keys']"));
    sandbox.write("below/notes", "");
    let from_below = |config| {
        let mut command = sandbox.command();
        command.current_dir(sandbox.path("below"));
        command.args(["issue", "../g.xml", "--json"]);
        Run::of(command.env("GKTP_CONFIG", config), b"")
    };
    from_below("").failure(2).says("--keys");
    from_below("gone.toml")
        .failure(2)
        .says("cannot read gone.toml");
    from_below("../gktp.toml")
        .success()
        .says("from ../gktp.toml");
    assert_eq!(sandbox.list("below"), ["notes"]);
    assert!(sandbox.path("db").exists());
}

#[test]
fn a_variable_lists_paths_as_path_does() {
    let sandbox = configured("");
    sandbox.run("kms init other --kms-uri other").success();
    let paths = std::env::join_paths(["keys/kms.x.xml", "", "other"]).unwrap();
    let run = run_with(&sandbox, &[("GKTP_KEYS", paths.to_str().unwrap())], "keys");
    run.success().prints("2 certificates");
}

#[test]
fn a_store_key_serves_only_its_own_store() {
    let sandbox = configured(format!("{FILE}store-key = 'secret'"));
    sandbox.run("issue g.xml --json --store other").success();
    assert!(sandbox.path("other.key").exists() && !sandbox.path("secret").exists());
    sandbox.run("issue g.xml --json").success();
    assert!(sandbox.path("secret").exists() && !sandbox.path("db.key").exists());
    sandbox.run("store check --store ./db").success();
}

#[test]
fn assignments_add_up_and_the_flag_has_the_last_word() {
    let sandbox = configured(format!("{FILE}kms-for = ['x=other']"));
    sandbox.run("kms init keys/o --kms-uri other").success();
    let kms_of_alice = |flags| {
        let own = "--kms-for sip:gms@x=kms.x";
        let line = format!("issue g.xml --no-store --out out {own} {flags}");
        sandbox.run(&line).success();
        let lines = sandbox.run("decode out --json --no-config").json_lines();
        lines[0]["responder"]["kms"].clone()
    };
    assert_eq!(kms_of_alice(""), "other");
    assert_eq!(kms_of_alice("--kms-for x=kms.x"), "kms.x");
}

#[test]
fn the_file_is_read_as_people_save_it() {
    let sandbox = configured("");
    let windows = format!("\u{feff}# Köln\n{FILE}").replace('\n', "\r\n");
    let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [windows.into_bytes(), utf16] {
        sandbox.write("gktp.toml", saved);
        sandbox.run("issue g.xml --json").success();
    }
}

#[test]
fn a_mistake_is_named_with_its_line_and_no_password_is_shown() {
    let sandbox = configured("");
    let url = "mysql://gms:hunter2@db/keys";
    let is_discreet = |run: &Run| !(run.stdout.clone() + &run.stderr).contains("hunter2");
    for (line, cause) in [
        (
            format!("stor = '{url}'"),
            "line 2: there is no setting \"stor\"",
        ),
        (format!("store = {url}"), "gktp.toml: line 2: "),
        (format!("store = '{url}"), "gktp.toml: line 2: "),
        (
            format!("store = ['{url}']"),
            "line 2: store: expected a text",
        ),
        (
            format!("store = '{url}'"),
            "takes a file or a postgres:// URL",
        ),
        ("store = ''".into(), "line 2: store: it is empty"),
        (
            "kms-for = 'x'".into(),
            "line 2: kms-for: expected DOMAIN=KMS",
        ),
    ] {
        sandbox.write("gktp.toml", format!("# Lab\n{line}\n"));
        assert!(is_discreet(sandbox.run("groups").failure(2).says(cause)));
    }
    // A broken file stops only the commands that it could change.
    sandbox.run("kms init lab2 --kms-uri k").success();
    assert!(is_discreet(
        run_with(&sandbox, &[("GKTP_STORE", url)], "groups --help").success()
    ));
    sandbox.write("gktp.toml", "");
    assert!(is_discreet(
        run_with(&sandbox, &[("GKTP_STORE", url)], "groups --bad").failure(2)
    ));
    run_with(&sandbox, &[("GKTP_GMS", "a\u{1b}")], "decode")
        .failure(2)
        .says("GKTP_GMS: ");
}

#[cfg(unix)]
#[test]
fn a_file_that_others_control_is_used_only_when_named() {
    let sandbox = configured(FILE);
    for (name, open, closed) in [("gktp.toml", 0o666, 0o644), ("", 0o1777, 0o700)] {
        set_mode(&sandbox, name, open);
        sandbox.run("keys").failure(2).says("anyone can write");
        run_with(&sandbox, &[("GKTP_CONFIG", "gktp.toml")], "keys").success();
        sandbox.run("keys keys --no-config").success();
        set_mode(&sandbox, name, closed);
    }
    // Only root can give a file away.
    if std::os::unix::fs::chown(sandbox.path("gktp.toml"), Some(54321), None).is_ok() {
        sandbox
            .run("keys")
            .failure(2)
            .says("belongs to another user");
    }
}

#[test]
fn the_demos_commands_keep_clear_of_a_configured_store() {
    let run = run_with(&Sandbox::new(), &[("GKTP_STORE", "db")], "demo");
    run.success().prints("by-hand/documents --no-config");
}

#[test]
fn keys_takes_what_a_wildcard_expands_to() {
    let sandbox = configured("gms = 'sip:gms@x'");
    let all = || {
        let paths = sandbox.list("keys").into_iter();
        Vec::from_iter(paths.map(|name| format!("keys/{name}"))).join(" ")
    };
    sandbox.run("kms init lab2 --kms-uri other").success();
    sandbox.write("keys/partners/other.xml", sandbox.read("lab2/other.xml"));
    let keys = format!("--keys {}", all());
    sandbox
        .run(&format!("issue {keys} g.xml --out out --kms-for z=other"))
        .success();
    for line in [
        format!("decode out {keys}"),
        format!("decode {keys} out"),
        "decode --keys keys out".into(),
    ] {
        let run = sandbox.run(&format!("{line} --json"));
        assert!(!run.success().json_lines()[0]["key"].is_null(), "{line}");
        assert!(!run.stderr.contains("wildcard"), "{}", run.stderr);
    }
    let named = sandbox.run("decode --keys keys keys/kms.x.xml");
    named
        .failure(1)
        .says("keys/kms.x.xml holds no MIKEY message");

    for (stray, note) in [
        ("keys/notes", "as input, not as keys, such as keys/notes"),
        ("keys/README", "--keys is followed by keys/README"),
    ] {
        sandbox.write(stray, "Ask before changing these.");
        let run = sandbox.run(&format!("issue g.xml --json --keys {}", all()));
        run.failure(1).says(note).says("name the folder alone");
    }
}
