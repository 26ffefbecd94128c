//! Access is taken away whatever else is wrong, and what is wrong is told.

use gktp::gms::Store;
use gktp::server::{Config, Credentials, Server};
use serde_json::json;

use super::*;

#[test]
fn members_who_cannot_be_served_are_named_and_hold_up_nobody() {
    let site = Site::new();
    site.add_gateway();
    let node = site.serve("--store db");
    node.put("fire", "alice bob dave@lmr é,ve@lmr").ok();
    node.put("police", "dave@lmr").ok();
    for name in site
        .sandbox
        .list("keys")
        .iter()
        .filter(|it| it.contains("lmr"))
    {
        fs::remove_file(site.sandbox.path(&format!("keys/{name}"))).unwrap();
    }
    node.signal("HUP");
    eventually(|| node.log().contains("reloaded"));

    let stored = node.put("fire", "alice dave@lmr é,ve@lmr").json();
    assert_eq!(stored["unserved"], json!(["sip:dave@lmr", "sip:é,ve@lmr"]));
    assert!(
        stored["warnings"][0]
            .as_str()
            .unwrap()
            .contains("get no key")
    );
    node.document("fire", "bob").problem(403, "not-member");
    node.document("fire", "dave@lmr").problem(422, "refused");
    node.get("/v1/groups/sip:police@x/gktps")
        .problem(422, "refused");

    for (query, lines) in [
        ("", json!([["sip:alice@x", false]])),
        (
            "?unserved",
            json!([
                ["sip:dave@lmr", true],
                ["sip:é,ve@lmr", true],
                ["sip:alice@x", false]
            ]),
        ),
    ] {
        let stream = node.get(&format!("{FIRE}/gktps{query}"));
        let headers = [
            "gktp-documents",
            "gktp-unserved",
            "gktp-unserved-recipients",
        ];
        let expected = ["1", "2", "sip:dave@lmr, sip:%C3%A9%2Cve@lmr"];
        assert_eq!(headers.map(|name| stream.header(name)), expected.map(Some));
        let found = stream.ok().lines().map(|line| {
            let line: Value = serde_json::from_str(line).unwrap();
            json!([line["recipient"], line["error"].is_string()])
        });
        assert_eq!(Value::from_iter(found), lines);
    }
    assert!(
        node.get("/metrics")
            .ok()
            .contains("\ngktp_unserved_total 8\n")
    );
    eventually(|| {
        node.log()
            .contains("no key of sip:fire@x for sip:dave@lmr, sip:é,ve@lmr")
    });
}

#[test]
fn a_refused_document_still_removes_its_leavers() {
    let site = Site::new();
    let node = site.serve("--store db");
    node.put_temporary("incident", "fire police").ok();
    node.put_temporary("inner", "rescue").ok();
    let nested = node.put_temporary("incident", "fire inner");
    assert!(
        nested
            .problem(409, "conflict")
            .contains("removed all the same")
    );
    assert_eq!(nested.fields()["changed"], json!(["sip:incident@x"]));
    assert_eq!(
        nested.fields()["left"],
        json!({"sip:incident@x": ["sip:police@x"]})
    );
    let status = node.get("/v1/groups/sip:incident@x");
    assert_eq!(status.json()["constituents"], json!(["sip:fire@x"]));
    assert_eq!(
        nested.header("etag").unwrap(),
        status.header("etag").unwrap()
    );
}

#[test]
fn without_the_gmss_keys_access_is_taken_away_and_keys_are_renewed() {
    let site = Site::new();
    let store = || Store::open_or_create(&site.sandbox.path("db"), None).unwrap();
    site.serve("--store db").put("fire", "alice bob carol").ok();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let keyless = Credentials::new(KeyRing::default(), [TOKEN.parse().unwrap()]);
    let config = Config::new(uri("gms").parse().unwrap());
    let _server = Server::start(listener, store(), config, keyless).unwrap();
    let ask = |line: &str, headers: &[&str], body: &str| {
        ask(address, &line.replace('~', FIRE), headers, body).unwrap()
    };
    let members = || ask("GET ~/members", &[], "").json()["members"].take();
    let give_to = |gms| {
        store()
            .set_gms(&uri(gms).parse().unwrap(), Timestamp::now())
            .unwrap()
    };

    let document = group_document("sip:fire@x", ["alice", "carol", "new"].map(uri), "");
    ask("PUT ~?dry-run", &[], &document).problem(503, "no-keys");
    ask("PUT ~", &["If-Match: \"0\""], &document).problem(412, "precondition-failed");
    give_to("partner");
    ask("PUT ~", &[], &document).problem(503, "other-gms");
    give_to("gms");
    assert_eq!(members(), json!(["alice", "bob", "carol"].map(uri)));
    let refused = ask("PUT ~", &[], &document);
    refused.problem(503, "no-keys");
    assert_eq!(refused.fields()["changed"], json!(["sip:fire@x"]));
    assert_eq!(members(), json!(["alice", "carol"].map(uri)));
    for line in [
        "DELETE ~/members/sip:carol@x",
        "POST ~/keys/current/revoke",
        "POST ~/keys",
        "DELETE ~",
    ] {
        assert_eq!(ask(line, &[], "").json()["changed"][0], "sip:fire@x");
    }

    for line in [
        "store policy --store db --lifetime 2h",
        "kms provision kms sip:gms@x --at -90m --out old",
    ] {
        site.sandbox.run(line).success();
    }
    site.sandbox
        .write("old.xml", group_document("sip:old@x", [uri("alice")], ""));
    let issue = "issue old.xml --keys old --gms sip:gms@x --store db --at -90m --json";
    site.sandbox.run(issue).success();
    eventually(|| ask("GET /v1/groups/sip:old@x", &[], "").json()["keys"][1].is_object());
}

#[test]
fn a_node_does_not_serve_the_store_of_another_gms() {
    let site = Site::new();
    let node = site.serve("--store db");
    let other = SERVE.replace("gms@", "partner@") + " --listen 127.0.0.1:0 --store db";
    let refused = site.sandbox.run(&other);
    refused
        .failure(1)
        .says("belongs to the GMS sip:gms@x")
        .says("gktp store gms sip:partner@x");

    node.put("fire", "alice bob").ok();
    let store = Store::open(&site.sandbox.path("db"), None).unwrap();
    let give_to = |gms| {
        store
            .set_gms(&uri(gms).parse().unwrap(), Timestamp::now())
            .unwrap()
    };
    give_to("partner");
    for answer in [
        node.get("/healthz"),
        node.put("fire", "alice"),
        node.document("fire", "bob"),
    ] {
        answer.problem(503, "other-gms");
    }
    eventually(|| node.log().contains("gms-changed sip:gms@x, sip:partner@x"));
    give_to("gms");
    node.get("/healthz").ok();
    node.document("fire", "bob").ok();
}

#[test]
fn doubts_about_kmss_are_logged_once() {
    let site = Site::new();
    for line in [
        "kms init greedy --kms-uri kms.greedy --domain x",
        "kms provision greedy sip:pat@greedy --out keys",
    ] {
        site.sandbox.run(line).success();
    }
    let node = site.serve("--store db");
    eventually(|| node.log().contains("kms.greedy lists x"));
    node.put("fire", "ann@abroad ben@abroad").ok();
    for member in ["ann@abroad", "ben@abroad", "ann@abroad"] {
        node.document("fire", member).ok();
    }
    node.put("last", "alice").ok();
    eventually(|| node.log().contains("joined sip:last@x"));
    let log = node.log();
    let counts = ["kms.greedy lists x", "the domain abroad"].map(|it| log.matches(it).count());
    assert_eq!(counts, [1, 1], "{log}");
}
