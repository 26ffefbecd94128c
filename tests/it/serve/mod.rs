//! `gktp serve`, as a process on loopback.

mod access;
mod cache;
mod changes;
mod client;
#[cfg(feature = "postgres")]
mod cluster;
mod kms;
mod operation;
mod reloading;
mod routes;
mod stress;

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use gktp::document::GktpDocument;
use gktp::gms::Keychain;
use gktp::kms::{KeyRing, Response};
use gktp::payload::Key;
use jiff::Timestamp;
use serde_json::Value;

use self::client::{Answer, Client, group_document};
use crate::support::Sandbox;

const TOKEN: &str = "0123456789abcdef-token";
const BEARER: &str = "Authorization: Bearer 0123456789abcdef-token";
const SERVE: &str = "serve --keys keys --gms sip:gms@x --token-file token";
const FIRE: &str = "/v1/groups/sip:fire@x";

fn uri(name: &str) -> String {
    match name.contains('@') {
        true => format!("sip:{name}"),
        false => format!("sip:{name}@x"),
    }
}

/// A folder with a lab KMS, keys for this period and the next, and a token.
struct Site {
    sandbox: Sandbox,
    ring: KeyRing,
}

impl Site {
    fn new() -> Self {
        Self::with_kms("")
    }

    /// Its KMS is not taken for other domains, so they are free for a certificate that comes later.
    fn for_own_domain() -> Self {
        Self::with_kms("--domain x")
    }

    fn with_kms(flags: &str) -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("token", format!("\u{feff}{TOKEN}\r\n"));
        let init = format!("kms init kms --kms-uri kms.x {flags}");
        sandbox.run(&init).success();
        let users = ["gms", "partner", "alice", "bob", "fire"]
            .map(uri)
            .join(" ");
        let provision = format!("kms provision kms {users} --periods 2 --out keys");
        sandbox.run(&provision).success();
        let mut ring = KeyRing::default();
        for file in fs::read_dir(sandbox.path("keys")).unwrap() {
            let response = Response::parse(&fs::read(file.unwrap().path()).unwrap(), &[]);
            ring.add_response(response.unwrap()).unwrap();
        }
        Self { sandbox, ring }
    }

    /// Puts the certificate of a security gateway for the domain `lmr` among the keys.
    fn add_gateway(&self) {
        for line in [
            "kms init lmr --kms-uri kms.lmr --domain lmr --security-gateway",
            "kms provision lmr sip:dave@lmr --out keys",
        ] {
            self.sandbox.run(line).success();
        }
    }

    /// Starts a node on a free port.
    fn serve(&self, flags: &str) -> Node {
        self.start(&format!("{SERVE} {flags}"))
    }

    fn start(&self, line: &str) -> Node {
        self.start_with(line, |_| {})
    }

    /// As `start`, with a chance to change the process's environment or its standard error.
    fn start_with(&self, line: &str, adjust: impl FnOnce(&mut Command)) -> Node {
        let log = self.sandbox.path(&format!("{}.log", rand::random::<u64>()));
        let mut command = self.sandbox.command();
        (command.args(line.split_whitespace()))
            .args((!line.contains("--listen")).then_some("--listen=127.0.0.1:0"))
            .stdout(Stdio::piped())
            .stderr(File::create(&log).unwrap());
        adjust(&mut command);
        let mut child = command.spawn().unwrap();
        let announcement = BufReader::new(child.stdout.take().unwrap()).lines().next();
        let address = announcement.and_then(|line| line.ok()?.split_once("//")?.1.parse().ok());
        let address = address.unwrap_or_else(|| panic!("{}", fs::read_to_string(&log).unwrap()));
        Node {
            child,
            address,
            log,
        }
    }

    /// The key that `member` would transmit with in `group`, once it has opened `document`.
    #[track_caller]
    fn open(&self, document: &str, member: &str, group: &str) -> Key {
        let [gms, member, group] = ["gms", member, group].map(|name| uri(name).parse().unwrap());
        let document = GktpDocument::parse(document.as_bytes()).unwrap();
        let mut keychain = Keychain::new(member);
        keychain.accept(&document, &gms, &self.ring).unwrap();
        // A key that is made in the same second as the one before takes over a second later.
        let soon = Timestamp::now() + jiff::SignedDuration::from_mins(1);
        let opened = keychain.transmit_key(&group, soon);
        opened.unwrap().key().clone()
    }
}

/// A running `gktp serve`, which is killed when this is dropped.
struct Node {
    child: Child,
    address: SocketAddr,
    log: PathBuf,
}

impl Node {
    fn connect(&self) -> Client {
        Client::connect(self.address).unwrap()
    }

    /// A request with the token.
    fn ask(&self, line: &str, headers: &[&str], body: &str) -> Answer {
        ask(self.address, line, headers, body).unwrap()
    }

    fn get(&self, target: &str) -> Answer {
        self.ask(&format!("GET {target}"), &[], "")
    }

    fn put(&self, group: &str, members: &str) -> Answer {
        put(self.address, group, members).unwrap()
    }

    fn put_temporary(&self, group: &str, constituents: &str) -> Answer {
        let element = "i:constituent-MCPTT-group-ID";
        let item = |name| format!("<{element}>{}</{element}>", uri(name));
        let items: String = constituents.split_whitespace().map(item).collect();
        let more = format!(
            "<i:on-network-temporary><{element}s>{items}</{element}s></i:on-network-temporary>"
        );
        let document = group_document(&uri(group), [], &more);
        self.ask(&format!("PUT /v1/groups/{}", uri(group)), &[], &document)
    }

    fn document(&self, group: &str, member: &str) -> Answer {
        let (group, member) = (uri(group), uri(member));
        self.get(&format!("/v1/groups/{group}/gktp?recipient={member}"))
    }

    fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.child.id());
        let status = Command::new("sh").args(["-c", &script]).status();
        assert!(status.unwrap().success());
    }

    fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn ask(address: SocketAddr, line: &str, headers: &[&str], body: &str) -> io::Result<Answer> {
    Client::connect(address)?.ask(line, &[&[BEARER], headers].concat(), body.as_bytes())
}

fn put(address: SocketAddr, group: &str, members: &str) -> io::Result<Answer> {
    let document = group_document(&uri(group), members.split_whitespace().map(uri), "");
    let media_type = "Content-Type: application/vnd.oma.poc.groups+xml; charset=UTF-8";
    let line = format!("PUT /v1/groups/{}", uri(group));
    ask(address, &line, &[media_type], &document)
}

impl Answer {
    #[track_caller]
    fn ok(&self) -> &str {
        assert_eq!(self.status, 200, "{}", self.body);
        &self.body
    }

    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(self.ok()).unwrap()
    }

    /// The body as JSON, whatever the status.
    fn fields(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    /// Checks that this is a problem document, and returns its detail.
    #[track_caller]
    fn problem(&self, status: u16, code: &str) -> String {
        assert_eq!(self.status, status, "{}", self.body);
        assert_eq!(
            self.header("content-type"),
            Some("application/problem+json")
        );
        assert_eq!(self.header("retry-after").is_some(), status == 503);
        let problem = self.fields();
        assert!(
            problem["status"] == status && problem["code"] == code,
            "{problem}"
        );
        problem["detail"].as_str().unwrap().to_owned()
    }
}

/// Waits for something that must come about. The bound only keeps a failure from hanging.
#[track_caller]
fn eventually(mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed().as_secs() < 90, "it never happened");
        thread::sleep(Duration::from_millis(20));
    }
}
