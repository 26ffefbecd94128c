//! Limits, start and end, reloading, renewal and TLS.

use super::*;
use crate::support::Run;

/// A PUT whose head the node has taken, and whose body it waits for.
fn begin_put(node: &Node, length: usize) -> Client {
    let (mut client, length) = (node.connect(), format!("Content-Length: {length}"));
    let headers = [BEARER, &length, "Expect: 100-continue"];
    client.send(&format!("PUT {FIRE}"), &headers, b"").unwrap();
    assert_eq!(client.head().unwrap().status, 100);
    client
}

#[test]
fn it_does_not_start_unsafely_or_without_its_keys() {
    let Site { sandbox, .. } = Site::new();
    let serve = |flags: &str| sandbox.run(&format!("{SERVE} {flags}"));
    // With nothing to read, a failure of this check would still open no socket.
    let exposed = "serve --listen 0.0.0.0:0 --store db --gms g --keys none --token-file none";
    sandbox
        .run(exposed)
        .failure(2)
        .says("in clear")
        .says("--allow-plain-http");
    let allowed = sandbox.run(&format!("{exposed} --allow-plain-http"));
    allowed.failure(2).says("cannot read none");

    let serve = |flags: &str| serve(&format!("--listen 127.0.0.1:0 {flags}"));
    serve("--store db --tls-cert token --tls-key token")
        .failure(1)
        .says("no certificate");
    for (scheme, cause) in [("mysql", "a postgres:// URL"), ("postgres", "PostgreSQL")] {
        let host = sandbox.path("");
        let refused = serve(&format!(
            "--store {scheme}://u:hunter2@/db?host={}",
            host.display()
        ));
        assert!(!refused.failure(2).says(cause).stderr.contains("hunter2"));
    }
    sandbox.write("token", "\n");
    serve("--store db").failure(1).says("holds no token");
    let stranger = SERVE.replace("gms@", "stranger@") + " --listen 127.0.0.1:0 --store db";
    sandbox.run(&stranger).failure(1).says("cannot sign");
    assert_eq!(sandbox.list(""), ["keys", "kms", "token"]);
}

#[test]
fn requests_are_bounded_in_size_and_in_sum() {
    let site = Site::new();
    let node = site.serve("--store db --max-body 1000");
    let line = format!("PUT {FIRE}");
    let chunk = format!("3e9\r\n{:1001}", "");
    for (header, body) in [
        ("Content-Length: 1001", ""),
        ("Transfer-Encoding: chunked", &chunk),
    ] {
        let mut client = node.connect();
        client
            .send(&line, &[BEARER, header], body.as_bytes())
            .unwrap();
        client.answer().unwrap().problem(413, "too-large");
    }

    let long = format!("X: {}", "x".repeat(64 << 10));
    assert_eq!(node.ask("GET /healthz", &[&long], "").status, 431);

    // Five bodies of nearly the largest size do not fit at once, so one of them is refused.
    let document = format!("{:1000}", group_document("sip:fire@x", [], ""));
    let mut uploads = [(); 5].map(|()| begin_put(&node, 1000));
    for upload in &mut uploads {
        upload.write(&document.as_bytes()[..999]).unwrap();
    }
    eventually(|| node.get("/metrics").ok().contains("status=\"503\""));
    drop(uploads);
    eventually(|| node.ask(&line, &[], &document).status == 200);
}

#[test]
fn slow_and_silent_clients_are_dropped() {
    let site = Site::new();
    let node = site.serve("--store db --timeout 1");
    let (mut silent, mut slow) = (node.connect(), node.connect());
    slow.send(&format!("PUT {FIRE}"), &[BEARER, "Content-Length: 9"], b"<")
        .unwrap();
    slow.answer().unwrap().problem(408, "slow-body");
    assert_eq!(
        silent.answer().unwrap_err().kind(),
        io::ErrorKind::UnexpectedEof
    );

    // This one asks and asks, and never reads.
    let mut deaf = node.connect();
    while deaf.send("GET /openapi.json", &["X: y"], b"").is_ok() {}
}

#[test]
fn connections_beyond_the_limit_are_told_to_come_back() {
    let site = Site::new();
    let node = site.serve("--store db --max-connections 2");
    let held = [begin_put(&node, 9), begin_put(&node, 9)];
    node.get("/healthz").problem(503, "overloaded");
    drop(held);
    eventually(|| node.get("/healthz").status == 200);
}

#[test]
fn a_full_queue_refuses_changes_while_documents_are_still_served() {
    let site = Site::new();
    let node = site.serve("--store db --max-queue 2");
    node.put("fire", "alice").ok();
    let store = gktp::gms::Store::open(&site.sandbox.path("db"), None).unwrap();
    let mut clients = [(); 8].map(|()| node.connect());
    let rotate = format!("POST {FIRE}/keys");
    // While this change holds the store, two threads and two places in the queue take four at most.
    let hold = |_: &mut _| {
        for client in &mut clients {
            client.send(&rotate, &[BEARER], b"").unwrap();
        }
        let is_refusal = |line: &&str| line.contains("status=\"503\"");
        let count = |line: &str| line.rsplit(' ').next()?.parse::<u32>().ok();
        eventually(|| {
            node.get("/metrics")
                .ok()
                .lines()
                .find(is_refusal)
                .and_then(count)
                >= Some(4)
        });
        node.document("fire", "alice").ok();
        node.get("/healthz").ok();
    };
    store.edit_policy(Timestamp::now(), hold).unwrap();
    let answers = clients.iter_mut().map(|client| client.answer().unwrap());
    let (made, refused): (Vec<_>, Vec<_>) = answers.partition(|answer| answer.status == 200);
    for answer in refused {
        answer.problem(503, "overloaded");
    }
    assert_eq!(
        node.get(FIRE).json()["keys"].as_array().unwrap().len(),
        1 + made.len()
    );
}

#[test]
fn a_request_under_way_ends_before_the_node_does() {
    let site = Site::new();
    let mut node = site.serve("--store db");
    let document = group_document("sip:fire@x", [uri("alice")], "");
    let (idle, mut busy) = (node.connect(), begin_put(&node, document.len()));
    node.signal("TERM");
    eventually(|| node.log().contains("stopping"));
    busy.write(document.as_bytes()).unwrap();
    let key = busy.answer().unwrap().json()["keys"][0]["id"].take();
    drop(idle);
    assert!(node.child.wait().unwrap().success());
    assert_eq!(
        site.serve("--store db").get(FIRE).json()["keys"][0]["id"],
        key
    );
}

#[test]
fn keys_and_tokens_are_reloaded_and_a_bad_file_changes_nothing() {
    let site = Site::new();
    let node = site.serve("--store db");
    let seconds_left = || {
        node.get("/healthz").json()["keys_seconds_left"]
            .as_i64()
            .unwrap()
    };
    const PERIOD: i64 = 30 * 86_400;
    assert!((PERIOD - 600..=2 * PERIOD).contains(&seconds_left()));
    let provision = "kms provision kms sip:gms@x --periods 4 --out keys";
    site.sandbox.run(provision).success();
    eventually(|| seconds_left() > 2 * PERIOD);

    let admits = |token: &str| {
        let header = format!("Authorization: bearer {token}");
        node.connect()
            .ask("GET /v1/history", &[&header], b"")
            .unwrap()
            .status
            == 200
    };
    let broken = site.sandbox.write("keys/broken.xml", "<KmsResponse");
    site.sandbox
        .write("token", "one-new-long-token\nanother-long-token\n");
    node.signal("HUP");
    eventually(|| node.log().contains("broken.xml"));
    assert!(admits(TOKEN) && !admits("one-new-long-token"));
    fs::remove_file(broken).unwrap();
    node.signal("HUP");
    eventually(|| !admits(TOKEN));
    assert!(admits("one-new-long-token") && admits("another-long-token"));
}

#[test]
fn a_store_among_the_keys_loses_nothing_to_a_reload() {
    let site = Site::new();
    let node = site.serve("--store keys/db");
    node.put("fire", "alice").ok();
    node.signal("HUP");
    eventually(|| node.log().contains("reloaded keys"));
    // Whoever closes a store last deletes its log.
    site.sandbox.run("groups --store keys/db").success();
    node.put("police", "bob").ok();
    drop(node);
    let groups = site.sandbox.run("groups --store keys/db");
    groups.success().prints("sip:police@x");
}

#[test]
fn a_new_key_period_changes_the_tag_and_a_lack_of_keys_is_unhealthy() {
    let site = Site::new();
    site.sandbox
        .run("kms init brief --kms-uri kms.x --period 2")
        .success();
    let provision = "kms provision brief sip:gms@x --periods 5 --out few";
    site.sandbox.run(provision).success();
    let node = site.start("serve --keys few --gms sip:gms@x --token-file token --store db");
    node.put("fire", "alice").ok();
    let first = node.document("fire", "alice");
    let mut next = node.document("fire", "alice");
    eventually(|| {
        next = node.document("fire", "alice");
        next.header("etag") != first.header("etag")
    });
    next.ok();

    eventually(|| node.get("/healthz").status == 503);
    node.document("fire", "alice").problem(503, "no-keys");
    assert!(
        node.get("/metrics")
            .ok()
            .contains("\ngktp_keys_remaining_seconds 0\n")
    );
    site.sandbox.run(provision).success();
    eventually(|| node.get("/healthz").status == 200);
}

#[test]
fn a_gateway_that_appears_on_reload_marks_the_key_for_every_member() {
    let site = Site::new();
    let node = site.serve("--store db");
    let document = group_document("sip:fire@x", [uri("alice"), "sip:dave@lmr".into()], "");
    let created = node.ask(&format!("PUT {FIRE}"), &[], &document).json();
    assert_eq!(created["keys"][0]["security_gateway"], false);
    for line in [
        "kms init lmr --kms-uri kms.lmr --domain lmr --security-gateway",
        "kms provision lmr sip:dave@lmr --out keys",
    ] {
        site.sandbox.run(line).success();
    }
    node.signal("HUP");
    eventually(|| node.get(FIRE).json()["keys"][0]["security_gateway"] == true);
}

#[test]
fn a_key_without_its_store_stops_the_start() {
    let site = Site::new();
    site.sandbox.write("db.key", "ab".repeat(32));
    let start = format!("{SERVE} --listen 127.0.0.1:0 --store db");
    site.sandbox.run(&start).failure(2).says("gktp store init");
}

#[test]
fn an_expiring_key_gets_its_successor_unasked() {
    let site = Site::new();
    let node = site.serve("--store db");
    site.sandbox
        .run("store policy --store db --lifetime 2h")
        .success();
    site.sandbox
        .write("fire.xml", group_document("sip:fire@x", [uri("alice")], ""));
    site.sandbox
        .run("kms provision kms sip:gms@x --at -90m --out old")
        .success();
    let issue = "issue fire.xml --keys old --gms sip:gms@x --store db --at -90m --json";
    site.sandbox.run(issue).success();
    eventually(|| node.get(FIRE).json()["keys"][1]["state"] == "current");
}

#[test]
#[ignore = "needs curl and openssl"]
fn curl_gets_a_document_over_tls() {
    let site = Site::new();
    let run = |line: &str| {
        let mut command = Command::new("sh");
        Run::of(
            command
                .args(["-c", line])
                .current_dir(site.sandbox.path("")),
            b"",
        )
    };
    let certify = |name: &str| {
        let line = format!(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=gktp \
             -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        );
        run(&line).success();
    };
    certify("tls");
    certify("next");
    let mixed =
        format!("{SERVE} --listen 127.0.0.1:0 --store db --tls-cert tls.pem --tls-key next.key");
    site.sandbox
        .run(&mixed)
        .failure(1)
        .says("not that of the first certificate");

    let node = site.serve("--store db --tls-cert tls.pem --tls-key tls.key");
    let curl = |flags: &str, path: &str| {
        let url = format!("https://{}{FIRE}{path}", node.address);
        run(&format!(
            "curl -fsS --noproxy '*' -H '{BEARER}' {flags} '{url}'"
        ))
    };
    site.sandbox
        .write("fire.xml", group_document("sip:fire@x", [uri("alice")], ""));
    let created = curl("--cacert tls.pem -T fire.xml", "");
    let document = curl("--cacert tls.pem", "/gktp?recipient=sip:alice@x");
    let key = site.open(&document.success().stdout, "alice", "fire");
    created.success().prints(&key.id().to_string());
    assert!(!ask(node.address, "GET /healthz", &[], "").is_ok_and(|answer| answer.status == 200));

    curl("--cacert next.pem", "").failure(60);
    run("cp next.pem tls.pem && cp next.key tls.key").success();
    eventually(|| curl("--cacert next.pem", "").code == 0);
}
