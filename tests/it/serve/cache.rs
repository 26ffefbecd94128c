//! The cache of encapsulations, and requests that arrive together. Work is counted, not timed.

use super::*;

impl Node {
    /// The value of `gktp_cache_{name}`.
    fn cache(&self, name: &str) -> usize {
        let (metrics, name) = (self.get("/metrics"), format!("gktp_cache_{name} "));
        let value = metrics.ok().lines().find_map(|it| it.strip_prefix(&name));
        value.unwrap().parse().unwrap()
    }

    fn hits_and_misses(&self) -> [usize; 2] {
        ["hits_total", "misses_total"].map(|name| self.cache(name))
    }
}

/// The timestamp of a document's first GKTP, and the r of its signature.
fn time_and_signature(document: &str) -> [Vec<u8>; 2] {
    let document = GktpDocument::parse(document.as_bytes()).unwrap();
    let octets = document.lists()[0].gktps()[0].octets();
    [&octets[12..20], &octets[octets.len() - 129..][..32]].map(Vec::from)
}

#[test]
fn a_repeated_request_is_signed_anew_and_is_only_for_members() {
    let site = Site::new();
    let node = site.serve("--store db");
    node.put("fire", "alice bob").ok();
    let [first, second] = [(); 2].map(|()| node.document("fire", "bob").body);
    assert_eq!(node.hits_and_misses(), [1, 1]);
    let key = site.open(&second, "bob", "fire");
    assert_eq!(key, site.open(&first, "bob", "fire"));
    let [first, second] = [first, second].map(|it| time_and_signature(&it));
    assert!(first[0] != second[0] && first[1] != second[1]);

    // A stream takes from the cache and adds to it. Another masking has entries of its own.
    node.get(&format!("{FIRE}/gktps")).ok();
    assert_eq!(
        site.open(node.document("fire", "alice").ok(), "alice", "fire"),
        key
    );
    assert_eq!(node.hits_and_misses(), [3, 2]);
    node.get(&format!(
        "{FIRE}/gktp?recipient=sip:bob@x&dialect=streamwide"
    ))
    .ok();
    assert_eq!(node.hits_and_misses(), [3, 3]);

    site.sandbox
        .run("remove sip:fire@x sip:bob@x --store db")
        .success();
    node.document("fire", "bob").problem(403, "not-member");
}

#[test]
fn revoked_and_deleted_keys_leave_the_cache_whoever_takes_them_back() {
    let site = Site::new();
    let node = site.serve("--store db");
    for (group, members) in [("fire", "alice bob"), ("police", "alice")] {
        node.put(group, members).ok();
        node.get(&format!("/v1/groups/{}/gktps", uri(group))).ok();
    }
    assert_eq!(node.cache("entries"), 3);
    site.sandbox
        .run("revoke sip:fire@x current --store db")
        .success();
    eventually(|| node.cache("entries") == 1);
    // The document has the revoked key and its successor.
    node.document("fire", "alice").ok();
    assert_eq!((node.hits_and_misses(), node.cache("entries")), ([0, 5], 2));

    node.ask("DELETE /v1/groups/sip:police@x", &[], "").ok();
    eventually(|| node.cache("entries") == 1);
    node.document("fire", "alice").ok();
    assert_eq!(node.hits_and_misses(), [1, 6]);
}

#[test]
fn announced_keys_are_encapsulated_before_anyone_asks() {
    let site = Site::new();
    let node = site.serve("--store db");
    // More than one step of filling takes.
    let crowd: String = (0..69).map(|n| format!("m{n} ")).collect();
    node.put("fire", &format!("{crowd} alice")).ok();
    node.put("police", "bob").ok();
    node.put("quiet", "bob").ok();
    node.put_temporary("incident", "police").ok();
    let later = Timestamp::now() + jiff::SignedDuration::from_hours(1);
    let body = format!(r#"{{"activation": "{later:.0}"}}"#);
    for group in ["fire", "incident"] {
        node.ask(&format!("POST /v1/groups/{}/keys", uri(group)), &[], &body)
            .ok();
    }
    // Two keys for each of fire's members and for the constituent, and three for Bob.
    eventually(|| node.cache("fills_total") == 2 * 70 + 2 + 3);
    site.open(node.document("fire", "alice").ok(), "alice", "fire");
    site.open(node.document("police", "bob").ok(), "bob", "incident");
    node.get(&format!("{FIRE}/gktps")).ok();
    assert_eq!(node.hits_and_misses(), [2 + 3 + 2 * 70, 0]);
}

#[test]
fn the_cache_keeps_to_its_bound() {
    let site = Site::new();
    for (bound, evictions) in [(0, 0), (1, 1)] {
        let node = site.serve(&format!("--store db --max-cached {bound}"));
        node.put("fire", "alice bob").ok();
        for member in ["alice", "bob"] {
            site.open(node.document("fire", member).ok(), member, "fire");
        }
        assert_eq!(
            [node.cache("entries"), node.cache("evictions_total")],
            [bound, evictions]
        );
    }
}

#[test]
fn requests_that_arrive_together_get_their_own_answers() {
    let site = Site::for_own_domain();
    let node = site.serve("--store db --max-cached 0");
    node.put("fire", "alice bob eve@nowhere").ok();
    node.put("police", "bob").ok();
    let tag = node
        .document("fire", "alice")
        .header("etag")
        .unwrap()
        .to_owned();
    let known = format!("If-None-Match: {tag}");
    let cases = [
        ("fire", "alice", "", "X: y", 200),
        ("police", "alice", "", "X: y", 403),
        ("fire", "bob", "&dialect=streamwide", "X: y", 200),
        ("fire", "alice", "", &known, 304),
        ("absent", "bob", "", "X: y", 404),
        ("police", "bob", "", &known, 200),
        ("fire", "eve@nowhere", "", "X: y", 422),
        ("fire", "bob", "", "X: y", 200),
    ]
    .repeat(4);
    let mut clients = Vec::from_iter(cases.iter().map(|_| node.connect()));
    for client in &mut clients {
        client.ask("GET /v1/groups", &[BEARER], b"").unwrap().ok();
    }
    // They gather while the node is stopped.
    node.signal("STOP");
    for (client, (group, member, more, header, _)) in clients.iter_mut().zip(&cases) {
        let (group, member) = (uri(group), uri(member));
        let line = format!("GET /v1/groups/{group}/gktp?recipient={member}{more}");
        client.send(&line, &[BEARER, header], b"").unwrap();
    }
    node.signal("CONT");
    for (client, (group, member, more, _, status)) in clients.iter_mut().zip(cases) {
        let answer = client.answer().unwrap();
        assert_eq!(answer.status, status, "{}", answer.body);
        // One message of Streamwide's in 153 opens only in its dialect.
        if status == 200 && more.is_empty() {
            site.open(&answer.body, member, group);
        }
    }
    let metrics = node.get("/metrics").body;
    let batches = metrics
        .lines()
        .find_map(|it| it.strip_prefix("gktp_batches_total "));
    assert!(batches.unwrap().parse::<usize>().unwrap() < clients.len());
}
