//! Preconditions, dry runs, and the routes for lists and for many groups.

use serde_json::json;

use super::*;

/// Each change to one group, in an order in which all can be made, with its body.
fn changes() -> [(String, String); 5] {
    let document = group_document("sip:fire@x", ["alice", "bob", "carol"].map(uri), "");
    [
        ("PUT ~", &*document),
        ("DELETE ~/members/sip:bob@x", ""),
        ("POST ~/keys", ""),
        ("POST ~/keys/current/revoke", ""),
        ("DELETE ~", ""),
    ]
    .map(|(line, body)| (line.replace('~', FIRE), body.into()))
}

fn tag(answer: &Answer) -> Option<String> {
    answer.ok();
    answer.header("etag").map(Into::into)
}

#[test]
fn a_change_is_made_only_if_its_precondition_holds() {
    let site = Site::new();
    let node = site.serve("--store db");
    let [(put, document), .., (delete, _)] = changes();
    let refused = |line: &str, header: &str, body: &str| {
        let answer = node.ask(line, &[header], body);
        answer.problem(412, "precondition-failed");
    };
    refused(&put, "If-Match: *", &document);
    let absent = node.ask(&delete, &["If-Match: *"], "");
    absent.problem(404, "not-found");
    let first = group_document("sip:fire@x", ["bob", "leaver"].map(uri), "");
    let mut last = tag(&node.ask(&put, &["If-None-Match: *"], &first));
    assert_eq!(last.as_deref(), Some("\"1\""));
    node.put("police", "alice").ok();

    for (line, body) in changes() {
        let own = last.unwrap();
        refused(&line, "If-Match: \"0\"", &body);
        refused(&line, &format!("If-Match: W/{own}"), &body);
        refused(&line, &format!("If-None-Match: W/{own}"), &body);
        refused(&line, "If-None-Match: *", &body);
        assert_eq!(tag(&node.get(FIRE)).unwrap(), own, "{line}");
        last = tag(&node.ask(&line, &[&format!("If-Match: \"0\", {own}")], &body));
        assert_ne!(last, Some(own), "{line}");
    }
    assert_eq!(last, None);
}

#[test]
fn a_dry_run_tells_what_would_change_and_leaves_no_trace() {
    let site = Site::new();
    let node = site.serve("--store db");
    let own = tag(&node.put("fire", "bob leaver"));
    let history = node.get("/v1/history").json();
    for (line, body) in changes()
        .into_iter()
        .chain([("POST /v1/keys".into(), "".into())])
    {
        let answer = node.ask(&format!("{line}?dry-run"), &[], &body);
        assert_eq!(answer.json()["changed"], json!(["sip:fire@x"]), "{line}");
        assert_eq!(answer.json()["dry_run"], true);
        assert_eq!(tag(&answer), own.clone().filter(|_| line.contains(FIRE)));
    }
    assert_eq!(node.get("/v1/history").json(), history);

    let remove = format!("DELETE {FIRE}/members/sip:leaver@x?dry-run=false");
    let left = node.ask(&remove, &[], "").json()["left"].take();
    assert_eq!(left, json!({"sip:fire@x": ["sip:leaver@x"]}));
    eventually(|| node.log().contains("/members/sip:leaver@x 200"));
    let log = node.log();
    assert!(log.contains("joined sip:fire@x: sip:bob@x, sip:leaver@x\n"));
    assert!(log.contains("left sip:fire@x: sip:leaver@x\n"));
    let counts = [" left ", " joined ", " is current", " 200 "].map(|it| log.matches(it).count());
    assert_eq!(counts, [1, 1, 2, 2], "{log}");
}

#[test]
fn groups_and_members_are_listed_and_all_are_rotated() {
    let site = Site::new();
    let node = site.serve("--store db");
    let members: String = (10..32).map(|n| format!("m{n} ")).collect();
    let current = node.put("fire", &members).json()["keys"][0]["id"].take();
    node.put("police", "bob").ok();
    assert_eq!(
        node.get("/v1/groups?limit=1").json(),
        json!({"groups": ["sip:fire@x"], "next": "sip:fire@x"})
    );
    assert_eq!(
        node.get("/v1/groups?limit=1&after=sip:fire@x").json(),
        json!({"groups": ["sip:police@x"], "next": null})
    );
    let page = node.get(&format!("{FIRE}/members?after=sip:m29@x"));
    assert_eq!(
        page.json(),
        json!({"members": ["sip:m30@x", "sip:m31@x"], "next": null})
    );
    assert_eq!(tag(&page), tag(&node.get(FIRE)));
    node.get("/v1/groups/none/members")
        .problem(404, "not-found");
    eventually(|| node.log().contains("sip:m29@x and 2 more\n"));

    let rotated = node.ask("POST /v1/keys", &[], "").json();
    assert_eq!(rotated["changed"], json!(["sip:fire@x", "sip:police@x"]));
    let revoked = node.ask(&format!("POST {FIRE}/keys/current/revoke"), &[], "");
    let is_it = |key: &Value| key["id"] == current && key["state"] == "revoked";
    assert!(revoked.json()["keys"].as_array().unwrap().iter().any(is_it));
}
