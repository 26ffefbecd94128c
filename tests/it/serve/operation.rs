//! Limits, start and end, and renewal.

use super::*;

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
    for mistyped in ["postgres:/u:hunter2@/db", "password=hunter2"] {
        let refused = serve(&format!("--store {mistyped}"));
        assert!(!refused.failure(2).says("URL").stderr.contains("hunter2"));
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
fn a_change_that_timed_out_while_it_waited_is_never_made() {
    let site = Site::new();
    let node = site.serve("--store db --timeout 1");
    eventually(|| node.put("fire", "alice").status == 200);
    let store = gktp::gms::Store::open(&site.sandbox.path("db"), None).unwrap();
    let hold = |_: &mut _| drop(node.put("fire", "alice bob").problem(503, "timeout"));
    store.edit_policy(Timestamp::now(), hold).unwrap();
    // This one has its turn after that one. Bob could have been removed elsewhere in between.
    eventually(|| node.put("police", "alice").status == 200);
    node.document("fire", "bob").problem(403, "not-member");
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
fn a_key_without_its_store_stops_the_start() {
    let site = Site::new();
    site.sandbox.write("db.key", "ab".repeat(32));
    let start = format!("{SERVE} --listen 127.0.0.1:0 --store db");
    site.sandbox.run(&start).failure(2).says("been lost");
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
