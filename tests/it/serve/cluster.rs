//! Several nodes on one PostgreSQL, which each trial starts for itself so that it may crash it.

use std::collections::BTreeSet;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::*;
use crate::support::Run;

struct Database {
    folder: Sandbox,
    url: String,
}

impl Database {
    fn new() -> Self {
        let (folder, url) = (Sandbox::new(), String::new());
        let mut database = Self { folder, url };
        database.url = database.control("start").success().stdout.trim().into();
        database
    }

    fn control(&self, action: &str) -> Run {
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.ci/postgres"));
        Run::of(script.arg(action).arg(self.folder.path("")), b"")
    }

    fn flags(&self) -> String {
        format!("--store {} --store-key store.key", self.url)
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        let _ = self.control("stop");
    }
}

fn key_ids(answer: &Value) -> BTreeSet<String> {
    let keys = answer["keys"].as_array().unwrap().iter();
    keys.map(|key| key["id"].as_str().unwrap().into()).collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn two_nodes_agree_and_neither_serves_a_removed_member() {
    let (site, database) = (Site::new(), Database::new());
    // Both find the database empty.
    let nodes = thread::scope(|scope| {
        let nodes = [(); 2].map(|()| scope.spawn(|| site.serve(&database.flags())));
        nodes.map(|node| node.join().unwrap())
    });
    let acknowledged = Mutex::new(BTreeSet::new());
    let note = |answer: Answer| acknowledged.lock().unwrap().extend(key_ids(&answer.json()));
    note(nodes[0].put("fire", "alice"));

    // Each visitor is listed by one request only, so none can come back.
    let come_and_go = |thread: usize| {
        for round in 0..10 {
            let visitor = format!("visitor-{thread}-{round}");
            note(nodes[round % 2].put("fire", &format!("alice {visitor}")));
            note(nodes[thread % 2].put("fire", "alice"));
            for node in &nodes {
                node.document("fire", &visitor).problem(403, "not-member");
            }
        }
    };
    let rotate = |node: &Node| {
        for _ in 0..10 {
            let answer = node.ask(&format!("POST {FIRE}/keys"), &[], "");
            // There is a limit to the keys that may be waiting.
            if answer.status != 409 {
                note(answer);
            }
        }
    };
    thread::scope(|scope| {
        for thread in 0..4 {
            scope.spawn(move || come_and_go(thread));
        }
        for node in &nodes {
            scope.spawn(move || rotate(node));
        }
    });

    let [first, second] = nodes.each_ref().map(|node| node.get(FIRE).json());
    assert_eq!(first, second);
    assert_eq!(key_ids(&first), acknowledged.into_inner().unwrap());
    assert!(key_ids(&first).len() > 40, "each removal brings a key");
    let opened = nodes.each_ref().map(|node| {
        let document = node.document("fire", "alice");
        let decoded = site
            .sandbox
            .pipe("decode - --keys keys --json --show-keys", document.ok());
        let keys = decoded
            .success()
            .json_lines()
            .into_iter()
            .map(|mut line| line["key"].take());
        (
            Vec::from_iter(keys),
            document.header("etag").unwrap().to_owned(),
        )
    });
    assert!(opened[0].0[0]["value"].is_string());
    assert_eq!(opened[0], opened[1]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_acknowledged_change_is_lost_with_a_node_or_the_database() {
    let (site, database) = (Site::new(), Database::new());
    let (survivor, victim) = (site.serve(&database.flags()), site.serve(&database.flags()));
    // For each node, the groups from which it has said that Bob is gone, with their new keys.
    let acknowledged = [(); 2].map(|()| Mutex::new(Vec::new()));
    let progress = |node: usize| {
        let count = || acknowledged[node].lock().unwrap().len();
        let before = count();
        eventually(|| count() >= before + 5);
    };
    let is_over = AtomicBool::new(false);
    let start = Instant::now();
    let write = |node: usize, address| -> io::Result<()> {
        while !is_over.load(Ordering::Relaxed) && start.elapsed().as_secs() < 200 {
            let group = format!("group-{}", rand::random::<u64>());
            let joined = put(address, &group, "alice bob")?;
            let left = put(address, &group, "alice")?;
            if let Some(refusal) = [&joined, &left]
                .into_iter()
                .find(|answer| answer.status != 200)
            {
                refusal.problem(503, "store-unavailable");
                thread::sleep(Duration::from_millis(20));
                continue;
            }
            acknowledged[node]
                .lock()
                .unwrap()
                .push((group, key_ids(&left.json())));
        }
        Ok(())
    };
    thread::scope(|scope| {
        for (node, address) in [survivor.address, victim.address].into_iter().enumerate() {
            scope.spawn(move || write(node, address));
            scope.spawn(move || write(node, address));
        }
        progress(0);
        database.control("stop").success();
        survivor.get("/healthz").problem(503, "store-unavailable");
        database.control("start").success();
        progress(0);
        progress(1);
        victim.signal("KILL");
        progress(0);
        is_over.store(true, Ordering::Relaxed);
    });

    // After a restart that no request has met, the very next one succeeds.
    database.control("stop").success();
    database.control("start").success();
    survivor.get("/healthz").ok();
    let successor = site.serve(&database.flags());
    for (group, keys) in acknowledged.map(|list| list.into_inner().unwrap()).concat() {
        for node in [&survivor, &successor] {
            let status = node.get(&format!("/v1/groups/{}", uri(&group))).json();
            assert!(!keys.is_empty() && keys.is_subset(&key_ids(&status)));
            node.document(&group, "bob").problem(403, "not-member");
        }
    }
    site.sandbox
        .run(&format!("store check {}", database.flags()))
        .success();
    let password = database.folder.read("password");
    assert!(!survivor.log().contains(password.trim()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_gateway_that_appears_while_the_database_is_away_is_not_missed() {
    let (site, database) = (Site::for_own_domain(), Database::new());
    let node = site.serve(&database.flags());
    let document = group_document("sip:fire@x", ["sip:dave@lmr".into()], "");
    node.ask(&format!("PUT {FIRE}"), &[], &document).ok();
    database.control("stop").success();
    site.add_gateway();
    eventually(|| node.log().contains("reloaded"));
    database.control("start").success();
    eventually(|| node.get(FIRE).json()["keys"][0]["security_gateway"] == true);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_commands_work_on_a_database_and_check_who_it_is() {
    let (Site { sandbox, .. }, database) = (Site::new(), Database::new());
    let flags = database.flags();
    let run = |command: &str| sandbox.run(&format!("{command} {flags}"));
    run("groups").failure(2).says("there is no store here");
    sandbox.write("fire.xml", group_document("sip:fire@x", [uri("alice")], ""));
    let issued = run("issue fire.xml --keys keys --gms sip:gms@x --json");
    assert_eq!(
        issued.success().says("back up its key").json_lines().len(),
        1
    );
    run("rotate sip:fire@x").success().prints("coming");
    run("history").success().prints("key-announced");
    run("store backup copy").failure(2).says("its own tools");

    let password = database.folder.read("password");
    let password = password.trim();
    let (plain, _) = database.url.split_once('?').unwrap();
    for (url, cause) in [
        (
            database.url.replace(password, "hunter2"),
            "password authentication failed",
        ),
        (
            database.url.replace("ca.pem", "server.pem"),
            "UnknownIssuer",
        ),
        (
            database.url.replace("127.0.0.1", "localhost") + "&hostaddr=127.0.0.1",
            "not valid for name",
        ),
        (format!("{plain}?sslmode=require"), "certificate"),
    ] {
        let refused = sandbox.run(&format!("groups --store {url} --store-key store.key"));
        let said = &refused.failure(2).says(cause).stderr;
        assert!(
            !said.contains(password) && !said.contains("hunter2"),
            "{said}"
        );
    }
    let url = plain.replace(&format!(":{password}"), "");
    let mut command = sandbox.command();
    let command = command.args(["groups", "--store", &url, "--store-key", "store.key"]);
    Run::of(command.env("PGPASSWORD", password), b"")
        .success()
        .prints("sip:fire@x");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_tables_are_made_under_a_key_that_exists() {
    let (sandbox, database) = (Sandbox::new(), Database::new());
    sandbox.write("store.key", "ab".repeat(32));
    let run = |line: &str| sandbox.run(&format!("store {line} {}", database.flags()));
    run("policy --notice 2h").success().says("Made the store");
    assert_eq!(run("policy --notice 3h").success().stderr, "");
    assert_eq!(sandbox.read("store.key"), "ab".repeat(32));
}

/// A host that relays to `database` until `is_silent` is set. Then it still accepts, but says nothing.
fn relay(database: SocketAddr, is_silent: Arc<AtomicBool>) -> SocketAddr {
    use std::io::{Read, Write};

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let copy = move |from: &TcpStream, to: &TcpStream| {
        let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
        let (is_silent, mut buffer) = (is_silent.clone(), [0; 4096]);
        thread::spawn(move || {
            while let Ok(length @ 1..) = from.read(&mut buffer) {
                if !is_silent.load(Ordering::Relaxed) {
                    let _ = to.write_all(&buffer[..length]);
                }
            }
            let _ = to.shutdown(std::net::Shutdown::Both);
        });
    };
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let server = TcpStream::connect(database).unwrap();
            copy(&client, &server);
            copy(&server, &client);
        }
    });
    address
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_first_host_that_is_or_goes_silent_is_passed_over() {
    let (site, database) = (Site::new(), Database::new());
    let real = format!("127.0.0.1:{}", database.folder.read("port").trim());
    let is_silent = Arc::new(AtomicBool::new(false));
    let first = relay(real.parse().unwrap(), is_silent.clone());
    let url = database.url.replace(&real, &format!("{first},{real}"));
    let flags = format!("--store {url}&connect_timeout=2 --store-key store.key");
    let node = site.serve(&flags);
    node.put("fire", "alice").ok();

    is_silent.store(true, Ordering::Relaxed);
    node.document("fire", "alice").ok();
    let groups = site.sandbox.run(&format!("groups {flags}"));
    groups.success().prints("sip:fire@x");

    // A host that is given by name is looked up.
    let (plain, _) = database.url.split_once('?').unwrap();
    let named = plain.replace("127.0.0.1", "localhost");
    let groups = site
        .sandbox
        .run(&format!("groups --store {named} --store-key store.key"));
    groups.success().prints("sip:fire@x");
}
