//! Keys, tokens and TLS, and their change while a node runs.

use gktp::gms::Store;
use gktp::server::{Config, Credentials, Server, Tls};

use super::*;
use crate::support::Run;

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
    eventually(|| node.log().contains("period-began kms.x"));
    assert!(node.get("/v1/history").ok().contains("period-began"));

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
    let site = Site::for_own_domain();
    let node = site.serve("--store db");
    let document = group_document("sip:fire@x", [uri("alice"), "sip:dave@lmr".into()], "");
    let created = node.ask(&format!("PUT {FIRE}"), &[], &document).json();
    assert_eq!(created["keys"][0]["security_gateway"], false);
    site.add_gateway();
    node.signal("HUP");
    eventually(|| node.get(FIRE).json()["keys"][0]["security_gateway"] == true);
}

#[test]
fn neither_tokens_nor_the_end_wait_for_the_search_for_gateways() {
    let site = Site::for_own_domain();
    let mut node = site.serve("--store db --timeout 1");
    eventually(|| node.put("fire", "alice dave@lmr").status == 200);
    let store = Store::open(&site.sandbox.path("db"), None).unwrap();
    // While this change holds the store, the search cannot store its mark.
    let hold = |_: &mut _| {
        site.add_gateway();
        site.sandbox.write("token", "another-long-token");
        node.signal("HUP");
        eventually(|| node.get(FIRE).status == 401);
        node.signal("TERM");
        eventually(|| node.child.try_wait().unwrap().is_some());
    };
    store.edit_policy(Timestamp::now(), hold).unwrap();
}

#[test]
fn a_group_that_is_stored_during_a_reload_gets_its_mark() {
    let site = Site::for_own_domain();
    let node = site.serve("--store db");
    let store = Store::open(&site.sandbox.path("db"), None).unwrap();
    let mut client = node.connect();
    let document = group_document("sip:fire@x", [uri("dave@lmr")], "");
    // The PUT has looked at its members, and waits for its turn while the search finds no group.
    let hold = |_: &mut _| {
        let length = format!("Content-Length: {}", document.len());
        client
            .send(
                &format!("PUT {FIRE}"),
                &[BEARER, &length],
                document.as_bytes(),
            )
            .unwrap();
        site.add_gateway();
        node.signal("HUP");
        eventually(|| node.log().contains("reloaded"));
    };
    store.edit_policy(Timestamp::now(), hold).unwrap();
    client.answer().unwrap().ok();
    assert_eq!(node.get(FIRE).json()["keys"][0]["security_gateway"], true);
}

#[test]
fn a_key_is_marked_before_it_goes_to_a_gateway() {
    let site = Site::for_own_domain();
    let uninformed = site.serve("--store db");
    site.sandbox
        .run("kms provision kms sip:gms@x --periods 2 --out more")
        .success();
    site.sandbox
        .run("kms init lmr --kms-uri kms.lmr --domain lmr --security-gateway")
        .success();
    site.sandbox
        .run("kms provision lmr sip:dave@lmr --out more")
        .success();
    let line = SERVE.replace("keys keys", "keys more") + " --store db";
    let node = site.start(&line);
    for (group, route) in [("fire", "gktp?recipient=sip:dave@lmr"), ("police", "gktps")] {
        // This group comes after the search, and from a node that knows of no gateway.
        uninformed.put(group, "alice dave@lmr").ok();
        let group = format!("/v1/groups/{}", uri(group));
        node.get(&format!("{group}/{route}")).ok();
        assert_eq!(node.get(&group).json()["keys"][0]["security_gateway"], true);
    }
}

#[test]
fn a_key_set_that_cannot_sign_is_not_taken_now_or_for_later() {
    let site = Site::new();
    let node = site.serve("--store db");
    node.put("fire", "alice").ok();
    let files = site.sandbox.list("keys");
    let own = Vec::from_iter(files.iter().filter(|name| name.starts_with("gms@")));
    assert_eq!(own.len(), 2);
    for name in own {
        let (file, period) = (format!("keys/{name}"), name.split('.').nth(1).unwrap());
        let sound = site.sandbox.read(&file);
        let (head, rest) = sound.split_once("<UserSigningKeySSK").unwrap();
        let (attributes, digits) = rest.split_once('>').unwrap();
        let damaged = format!(
            "{head}<UserSigningKeySSK{attributes}>01234567{}",
            &digits[8..]
        );
        site.sandbox.write(&file, damaged);
        node.signal("HUP");
        eventually(|| node.log().contains(&format!("period {period} is invalid")));
        node.document("fire", "alice").ok();
        site.sandbox.write(&file, sound);
    }
}

#[test]
fn a_failed_reload_is_tried_again_and_transport_keys_are_watched() {
    let site = Site::new();
    let transport = site.sandbox.write("transport", "ab".repeat(32));
    let node = site.serve("--store db --transport-key transport");
    site.sandbox.write("transport", "xy".repeat(32));
    eventually(|| node.log().contains("cannot reload"));

    // Neither its length nor its time tells that it has been mended.
    let modified = fs::metadata(&transport).unwrap().modified().unwrap();
    let mended = site.sandbox.write("mended", "cd".repeat(32));
    let file = File::options().write(true).open(&mended).unwrap();
    file.set_modified(modified).unwrap();
    fs::rename(mended, transport).unwrap();
    eventually(|| node.log().contains("reloaded"));
}

#[test]
fn a_kms_that_is_set_up_anew_changes_the_tag() {
    let site = Site::new();
    for line in [
        "kms init anew --kms-uri kms.x",
        "kms provision anew sip:gms@x --periods 2 --out new",
    ] {
        site.sandbox.run(line).success();
    }
    let old = site.serve("--store db");
    old.put("fire", "alice").ok();
    let new = site.start(&(SERVE.replace("keys keys", "keys new") + " --store db"));
    let [old, new] = [old, new].map(|node| node.document("fire", "alice"));
    assert_ne!(old.header("etag").unwrap(), new.header("etag").unwrap());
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

    let mut node = site.serve(
        "--store db --tls-cert tls.pem --tls-key tls.key --timeout 86400 --max-connections 8",
    );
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

    // Handshakes that never finish give way, however many there are.
    let crowd = Vec::from_iter((0..140).map(|_| node.connect()));
    curl("--cacert next.pem", "").success();
    drop(crowd);

    // One that has not shaken hands does not hold up the end. The request shows that it was accepted.
    let _silent = node.connect();
    curl("--cacert next.pem", "").success();
    node.signal("TERM");
    eventually(|| node.child.try_wait().unwrap().is_some());

    // Nor does the library fall back to plain HTTP.
    let [chain, key] = ["tls.pem", "tls.key"].map(|name| site.sandbox.read(name));
    let plain = || Credentials::new(site.ring.clone(), [TOKEN.parse().unwrap()]);
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let store = Store::open(&site.sandbox.path("db"), None).unwrap();
    let config = Config::new(uri("gms").parse().unwrap());
    let secure = plain().with_tls(Tls::from_pem(&chain, &key).unwrap());
    let server = Server::start(listener, store, config, secure).unwrap();
    server.reload(plain()).unwrap();
    let health = format!("curl -fsS --noproxy '*' --cacert tls.pem https://{address}/healthz");
    run(&health).success();
}
