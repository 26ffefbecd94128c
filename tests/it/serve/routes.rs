//! What each route answers.

use std::collections::BTreeSet;

use serde_json::json;

use super::*;

const ALICE: &str = "GET /v1/groups/sip:fire@x/gktp?recipient=sip:alice@x";
const XCAP_DIFF: &str = "Accept: application/xcap-diff+xml";

#[test]
fn a_group_lives_and_only_its_members_get_its_keys() {
    let site = Site::new();
    let node = site.serve("--store db --verbose");
    let key_of = |member| site.open(node.document("fire", member).ok(), member, "fire");
    let created = node.put("fire", "alice bob").json();
    assert_eq!(created["changed"], json!(["sip:fire@x"]));
    let first = key_of("alice");
    assert_eq!(created["keys"][0]["id"], first.id().to_string());
    assert_eq!(key_of("bob"), first);
    assert_eq!(node.put("fire", "bob alice").json()["changed"], json!([]));

    node.put("fire", "alice").ok();
    let second = key_of("alice");
    assert_ne!(second.value(), first.value());
    node.document("fire", "bob").problem(403, "not-member");
    node.document("fire", "Alice").problem(403, "not-member");

    let revoke = format!("POST {FIRE}/keys/{}/revoke", second.id());
    node.ask(&revoke, &[], "").ok();
    let third = key_of("alice");
    let rotate = format!("POST {FIRE}/keys");
    let coming = node.ask(
        &rotate,
        &[],
        r#"{"activation": "2100-01-01T01:00:00+01:00"}"#,
    );
    assert_eq!(
        coming.json()["keys"][0]["activation"],
        "2100-01-01T00:00:00Z"
    );
    assert_eq!(key_of("alice"), third);
    let status = node.get(FIRE);
    let keys = status.json()["keys"].take();
    let states = Vec::from_iter(keys.as_array().unwrap().iter().map(|key| &key["state"]));
    assert_eq!(states, ["superseded", "revoked", "current", "coming"]);
    assert_eq!(
        node.get("/v1/history?after=3").json()[0]["action"],
        "key-announced"
    );

    eventually(|| node.log().contains("GET /v1/history 200"));
    let told = [status.body, node.get("/metrics").body, node.log()].concat();
    assert!(told.contains(&third.id().to_string()) && !told.contains(TOKEN));
    for key in [first, second, third] {
        assert!(!told.contains(&hex::encode(key.value().expose())));
    }

    let deleted = node.ask(&format!("DELETE {FIRE}"), &[], "").json();
    assert_eq!(deleted["changed"], json!(["sip:fire@x"]));
    node.document("fire", "alice").problem(404, "not-found");
}

#[test]
fn the_entity_tag_changes_only_with_the_keys() {
    let site = Site::new();
    let node = site.serve("--store db");
    node.put("fire", "alice bob").ok();
    let first = node.ask(ALICE, &[], "");
    let tag = first.header("etag").unwrap();
    let known = format!("If-None-Match: \"other\", {tag}");
    let again = node.ask(ALICE, &[], "");
    assert!(again.body != first.body && again.header("etag") == Some(tag));

    node.put("fire", "alice bob carol").ok();
    let other_node = site.serve("--store db");
    let same = other_node.ask(ALICE, &[&known], "");
    assert_eq!(
        (same.status, same.header("etag"), &*same.body),
        (304, Some(tag), "")
    );

    let diff = node.ask(ALICE, &[&known, XCAP_DIFF], "");
    assert_eq!(
        diff.header("content-type"),
        Some("application/xcap-diff+xml")
    );
    assert!(diff.ok().contains("xcap-root=\"https://x/\""));
    assert_eq!(
        site.open(&diff.body, "alice", "fire"),
        site.open(&first.body, "alice", "fire")
    );

    node.ask(&format!("POST {FIRE}/keys"), &[], "").ok();
    assert_eq!(node.ask(ALICE, &[&known], "").status, 200);
    node.put("fire", "bob").ok();
    node.ask(ALICE, &["If-None-Match: *"], "")
        .problem(403, "not-member");
}

#[test]
fn the_stream_has_a_line_for_each_member() {
    let site = Site::new();
    let node = site.serve("--store db --xcap-root https://xcap.x/root");
    let members: String = (1..130).map(|n| format!("m{n} ")).collect();
    node.put("fire", &(members + "alice")).ok();
    let stream = node.get(&format!("{FIRE}/gktps?form=xcap-diff"));
    assert_eq!(stream.header("gktp-documents"), Some("130"));
    let parse = |line| serde_json::from_str::<Value>(line).unwrap();
    let lines = Vec::from_iter(stream.ok().lines().map(parse));
    let recipients = BTreeSet::from_iter(lines.iter().map(|line| line["recipient"].as_str()));
    assert_eq!((lines.len(), recipients.len()), (130, 130));
    let document = lines[0]["document"].as_str().unwrap();
    assert!(document.contains("xcap-root=\"https://xcap.x/root\""));
    let single = site.open(node.document("fire", "alice").ok(), "alice", "fire");
    assert_eq!(site.open(document, "alice", "fire"), single);
    assert!(
        node.get("/metrics")
            .ok()
            .contains("\ngktp_documents_total 131\n")
    );

    let warnings = node.put("empty", "").json()["warnings"].take();
    assert_eq!(warnings, json!(["the group has no members"]));
    assert_eq!(node.get("/v1/groups/sip:empty@x/gktps").ok(), "");
    node.get("/v1/groups/sip:none@x/gktps")
        .problem(404, "not-found");
}

#[test]
fn a_long_history_comes_in_pages_of_whole_revisions() {
    let site = Site::new();
    let node = site.serve("--store db");
    for n in 0..501 {
        let document = group_document(&uri(&format!("g{n}")), [], "");
        site.sandbox.write(&format!("groups/{n}.xml"), document);
    }
    let issue = "issue groups --keys keys --gms sip:gms@x --store db --json";
    site.sandbox.run(issue).success();
    node.put("fire", "alice").ok();
    let length = |after| {
        let page = node.get(&format!("/v1/history?after={after}")).json();
        page.as_array().unwrap().len()
    };
    assert_eq!([0, 1, 2].map(length), [1002, 3, 0]);
}

#[test]
fn a_partners_key_is_adopted_and_torn_down() {
    let site = Site::new();
    let partner = site.start("serve --keys keys --gms sip:partner@x --token-file token --store p");
    let node = site.serve("--store db");
    partner.put("police", "bob").ok();
    let made = partner.put_temporary("incident", "fire police").json();
    assert_eq!(made["changed"], json!(["sip:incident@x", "sip:police@x"]));
    partner
        .document("incident", "bob")
        .problem(403, "not-member");
    let notify = partner.ask(
        "GET /v1/groups/sip:incident@x/gktp?recipient=sip:fire@x",
        &[XCAP_DIFF],
        "",
    );

    node.put("fire", "alice").ok();
    let adopt = |group: &str, from: &str| {
        let line = format!("POST /v1/groups/{group}/adopt?from={from}&group=sip:fire@x");
        node.ask(
            &line,
            &["Content-Type: application/xcap-diff+xml"],
            notify.ok(),
        )
    };
    adopt("sip:other@x", "sip:partner@x").problem(422, "refused");
    adopt("sip:incident@x", "sip:bob@x").problem(422, "refused");
    let adopted = adopt("sip:incident@x", "sip:partner@x").json();
    assert_eq!(adopted["changed"][0], "sip:fire@x");
    let key = site.open(node.document("fire", "alice").ok(), "alice", "incident");
    assert_eq!(made["keys"][0]["id"], key.id().to_string());

    node.ask("POST /v1/groups/sip:incident@x/keys", &[], "")
        .problem(409, "conflict");
    let torn_down = node.ask("DELETE /v1/groups/sip:incident@x", &[], "").json();
    assert_eq!(torn_down["changed"][0], "sip:fire@x");
    assert!(!node.document("fire", "alice").ok().contains("regrouped"));
}

#[test]
fn identities_are_decoded_exactly_once() {
    let site = Site::new();
    let node = site.serve("--store db");
    let document = group_document("sip:a%41/é?@x", ["tel:+49%201".to_owned()], "");
    let group = "/v1/groups/sip%3Aa%2541%2F%C3%A9%3F%40x";
    node.ask(&format!("PUT {group}"), &[], &document).ok();
    assert_eq!(node.get(group).json()["group"], "sip:a%41/é?@x");
    for (recipient, status) in [
        ("tel%3A%2B49%25201", 200),
        ("tel:+49%25201", 200),
        ("tel:+49%201", 403),
        ("tel:%252B49%2525201", 403),
    ] {
        let answer = node.get(&format!("{group}/gktp?recipient={recipient}"));
        assert_eq!(answer.status, status, "{recipient}");
    }
    node.get(&group.replace("%2541", "%41"))
        .problem(404, "not-found");
    node.get(&group.replace('%', "%25"))
        .problem(404, "not-found");
}

#[test]
fn each_described_route_exists_and_needs_the_token() {
    let site = Site::new();
    let node = site.serve("--store db");
    let description = node.get("/openapi.json").json();
    for (path, item) in description["paths"].as_object().unwrap() {
        let target = path
            .replace("{group-id}", "g")
            .replace("{member}", "m")
            .replace("{key-id}", "00000001");
        for method in ["get", "put", "post", "delete"] {
            let line = format!("{} {target}", method.to_uppercase());
            let answer = node.ask(&line, &[], "");
            assert_eq!(answer.status != 405, item.get(method).is_some(), "{line}");
            assert!(!answer.body.contains("no-route"), "{line}");
            for header in [
                "X: none",
                "Authorization: Bearer",
                "Authorization: Basic 0123456789abcdef-token",
                &BEARER[..BEARER.len() - 1],
                &format!("{BEARER}n"),
            ] {
                let stranger = node.connect().ask(&line, &[header], b"").unwrap();
                if path.starts_with("/v1") {
                    stranger.problem(401, "unauthorized");
                    assert!(stranger.header("www-authenticate").is_some());
                } else {
                    assert_eq!(stranger.status, answer.status, "{line}");
                }
            }
        }
    }
}

#[test]
fn a_path_that_is_not_listed_as_open_needs_the_token() {
    let site = Site::new();
    let node = site.serve("--store db");
    for path in ["/", "/v2/groups", "/healthz/more", "//metrics"] {
        let stranger = node.connect().ask(&format!("GET {path}"), &[], b"");
        stranger.unwrap().problem(401, "unauthorized");
        node.get(path).problem(404, "no-route");
    }
}

#[test]
fn a_bad_request_is_told_why_and_changes_nothing() {
    let site = Site::new();
    let node = site.serve("--store db");
    node.put("fire", "alice").ok();
    let before = node.get("/v1/history").json();
    let other = group_document("sip:other@x", [], "");
    let (json, gzip) = ("Content-Type: application/json", "Content-Encoding: gzip");
    let (early, local) = (
        r#"{"activation":"1960-01-01T00:00:00Z"}"#,
        r#"{"activation":"2100-01-01T00:00"}"#,
    );
    #[rustfmt::skip]
    let cases = [
        ("PUT ~", "X: y", "<group>\n<list-service", 400, "malformed", "line 2"),
        ("PUT ~", "X: y", &other, 422, "refused", "is about sip:other@x"),
        ("PUT ~", json, "{}", 415, "wrong-media-type", "groups+xml"),
        ("PUT ~", gzip, "", 415, "wrong-media-type", "compressed"),
        ("GET ~%FF", "X: y", "", 400, "malformed", "UTF-8"),
        ("GET ~%00x", "X: y", "", 400, "malformed", "U+0000"),
        ("GET ~/gktp", "X: y", "", 400, "malformed", "lacks recipient"),
        ("GET ~/gktp?recipient=a&recipient=b", "X: y", "", 400, "malformed", "twice"),
        ("GET ~/gktp?recipient=a", "Accept: text/html", "", 406, "not-acceptable", "xcap-diff"),
        ("GET ~/gktp/", "X: y", "", 404, "no-route", "openapi"),
        ("GET ~/members?limit=0", "X: y", "", 400, "malformed", "from 1 to"),
        ("DELETE ~?dry-run=no", "X: y", "", 400, "malformed", "dry-run"),
        ("DELETE ~?dry_run", "X: y", "", 400, "malformed", "no parameter"),
        ("DELETE ~", "If-Match: 1", "", 400, "malformed", "double quotes"),
        ("DELETE ~/members/sip:bob@x", "X: y", "", 404, "not-found", "not a member"),
        ("POST /v1/keys", "If-Match: *", "", 412, "precondition-failed", "single group"),
        ("PATCH ~", "X: y", "", 405, "wrong-method", "Allow"),
        ("POST ~/keys?activation=now", "X: y", "", 400, "malformed", "no parameter"),
        ("POST ~/keys", json, r#"{"activate":null}"#, 400, "malformed", "`activation`"),
        ("POST ~/keys", json, local, 400, "malformed", "offset"),
        ("POST ~/keys", json, early, 409, "conflict", "after the current"),
        ("POST ~/keys/xyz/revoke", "X: y", "", 400, "malformed", "key-id"),
        ("POST ~/keys/00000001/revoke", "X: y", "", 404, "not-found", "no key"),
    ];
    for (line, header, body, status, code, cause) in cases {
        let answer = node.ask(&line.replace('~', FIRE), &[header], body);
        let detail = answer.problem(status, code);
        assert!(detail.contains(cause), "{line}: {detail}");
    }
    assert_eq!(node.get("/v1/history").json(), before);
}

#[test]
fn each_recipient_gets_the_dialect_of_the_flags_or_of_the_query() {
    let site = Site::new();
    let node = site.serve("--store db --dialect-for sip:alice@x=vectorcore");
    node.put("fire", "alice bob").ok();
    node.ask(&format!("POST {FIRE}/keys"), &[], "").ok();
    let keys = |query: &str| {
        let answer = node.get(&format!("{FIRE}/gktp?recipient={query}"));
        answer.ok().matches("GKTP id=").count()
    };
    let queries = [
        "sip:alice@x",
        "sip:bob@x",
        "sip:alice@x&dialect=standard",
        "sip:bob@x&dialect=openmcx",
    ];
    assert_eq!(queries.map(keys), [1, 2, 2, 1]);
    assert_eq!(
        node.get(&format!("{FIRE}/gktps"))
            .ok()
            .matches("GKTP id=")
            .count(),
        3
    );
    eventually(|| {
        node.log()
            .contains("vectorcore dialect has no key parameters")
    });
    let unknown = node.get(&format!("{FIRE}/gktp?recipient=sip:bob@x&dialect=eazon"));
    assert_eq!(unknown.status, 400);
}
