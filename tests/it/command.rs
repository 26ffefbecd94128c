//! What all subcommands have in common.

use serde_json::Value;

use crate::support::Sandbox;

const REFERENCE: &str = include_str!("../../docs/reference.md");

#[test]
fn help_states_the_exit_statuses() {
    Sandbox::new().run("--help").success().prints("Exit status");
}

#[test]
fn wrong_usage_exits_2() {
    Sandbox::new()
        .run("frobnicate")
        .failure(2)
        .says("frobnicate");
}

/// The words of each command, such as `kms init`, with its help.
fn helps(sandbox: &Sandbox, words: &str) -> Vec<(String, String)> {
    let help = sandbox
        .run(&format!("{words} --help"))
        .success()
        .stdout
        .clone();
    let list = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = list
        .take_while(|line| !line.is_empty())
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name));
    let mut all: Vec<_> = names
        .flat_map(|name| helps(sandbox, format!("{words} {name}").trim()))
        .collect();
    all.push((words.into(), help));
    all
}

fn flags(help: &str) -> impl Iterator<Item = &str> {
    let lines = help.lines().filter_map(|line| line.get(6..));
    let flags = lines.filter(|rest| rest.starts_with("--"));
    flags.filter_map(|rest| rest.split(' ').next())
}

#[test]
fn each_command_and_flag_is_in_the_man_pages_the_completions_and_the_reference() {
    let sandbox = Sandbox::new();
    sandbox.run("man --out man/man1").success();
    let helps = helps(&sandbox, "");
    assert!(helps.iter().any(|(words, help)| words == "kms init" && flags(help).any(|flag| flag == "--kms-uri")));
    assert_eq!(sandbox.list("man/man1").len(), helps.len());
    sandbox
        .run("man")
        .success()
        .prints(&sandbox.read("man/man1/gktp.1"));

    let scripts = ["bash", "zsh", "fish", "elvish", "powershell"]
        .map(|shell| sandbox.run(&format!("completions {shell}")));
    for (words, help) in &helps {
        let name = format!("gktp {words}");
        assert!(REFERENCE.contains(&name), "the reference lacks {name}");
        let page = sandbox.read(&format!("man/man1/{}.1", name.trim().replace(' ', "-")));
        for flag in flags(help) {
            assert!(page.contains(&flag.replace('-', "\\-")), "{name} {flag}");
            assert!(
                REFERENCE.contains(flag),
                "the reference lacks {name} {flag}"
            );
            for script in &scripts {
                script.success().prints(&flag[2..]);
            }
        }
    }
}

#[test]
fn completions_and_man_refuse_what_they_cannot_do() {
    let sandbox = Sandbox::new();
    sandbox.run("completions csh").failure(2).says("bash");
    sandbox.write("file", "");
    sandbox
        .run("man --out file")
        .failure(2)
        .says("cannot create the folder file");
}

fn field_names(value: &Value) -> Vec<&String> {
    match value {
        Value::Array(items) => items.iter().flat_map(field_names).collect(),
        Value::Object(map) => map
            .keys()
            .chain(map.values().flat_map(field_names))
            .collect(),
        _ => Vec::new(),
    }
}

#[test]
fn each_json_field_is_in_the_reference() {
    let sandbox = Sandbox::new();
    sandbox.run("demo .").success();
    let sections = [
        (
            "issue",
            "issue groups --keys keys --gms sip:gms@mcx.example.org --store db",
        ),
        (
            "decode",
            "decode documents --keys keys --show-keys --talker sip:bob@mcx.example.org",
        ),
        ("decode", "decode documents"),
        ("keys", "keys keys"),
        ("groups", "groups --store db"),
        ("a change", "store renew --store db"),
        ("history", "history --store db"),
        ("store policy", "store policy --store db"),
    ];
    for (section, line) in sections {
        let (_, text) = REFERENCE
            .split_once(&format!("### JSON of {section}"))
            .unwrap();
        let text = text.split("\n##").next().unwrap();
        let lines = sandbox
            .run(&format!("{line} --json"))
            .success()
            .json_lines();
        assert!(!lines.is_empty(), "{line}");
        for name in lines.iter().flat_map(field_names) {
            assert!(text.contains(&format!("`{name}`")), "{line}: {name}");
        }
    }
}
