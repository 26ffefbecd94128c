//! A node whose surroundings fail: strangers' connections, the log's reader, threads, files, the clock.

use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use super::*;

/// More connections than a node with `--max-connections 2` has slots for.
const CROWD: usize = 140;

#[test]
fn connections_without_a_token_give_way() {
    let site = Site::new();
    let mut node = site.serve("--store db --max-connections 2 --timeout 86400");
    let mut gms = node.connect();
    let behaviours: [fn(&mut Client); 4] = [
        |_| {},
        |slow| slow.write(b"GET /v1/history HTTP/1.1\r\nHo").unwrap(),
        |open| {
            assert_eq!(
                open.ask("GET /metrics", &["X: y"], b"").unwrap().status,
                200
            )
        },
        |refused| {
            assert_eq!(
                refused
                    .ask("GET /v1/history", &["X: y"], b"")
                    .unwrap()
                    .status,
                401
            )
        },
    ];
    gms.ask("GET /v1/history", &[BEARER], b"").unwrap().ok();
    for behave in behaviours {
        let mut crowd = Vec::from_iter((0..CROWD).map(|_| node.connect()));
        crowd[CROWD - 100..].iter_mut().for_each(behave);
        eventually(|| node.put("fire", "alice").status == 200);
        assert!(crowd[0].answer().is_err(), "the oldest is closed");
        gms.ask("GET /v1/history", &[BEARER], b"").unwrap().ok();
    }

    // Nor does half a request hold up the end.
    let mut slow = node.connect();
    behaviours[1](&mut slow);
    eventually(|| node.get("/healthz").status == 200);
    node.signal("TERM");
    eventually(|| node.child.try_wait().unwrap().is_some());
}

/// Starts a node whose log nobody reads, and has it log more than the pipe and the backlog hold.
fn with_stalled_log(site: &Site) -> Node {
    let line = format!("{SERVE} --store db --verbose");
    let node = site.start_with(&line, |command| {
        command.stderr(Stdio::piped());
    });
    let (mut client, line) = (node.connect(), format!("GET /{}", "x".repeat(50_000)));
    for _ in 0..50 {
        client
            .ask(&line, &[BEARER], b"")
            .unwrap()
            .problem(404, "no-route");
    }
    node
}

#[test]
fn a_stalled_log_holds_up_no_request_no_reload_and_not_the_end() {
    let site = Site::new();
    let mut node = with_stalled_log(&site);
    node.put("fire", "alice").ok();
    node.document("fire", "alice").ok();
    site.sandbox.write("token", "");
    node.signal("HUP");
    node.get("/healthz").ok();
    site.sandbox.write("token", "another-long-token");
    node.signal("HUP");
    eventually(|| node.get(FIRE).status == 401);
    node.signal("TERM");
    eventually(|| node.child.try_wait().unwrap().is_some());
    assert!(node.child.wait().unwrap().success());
}

/// A stream that takes nothing more, and its reader, which must be kept.
fn full_stream() -> (OwnedFd, UnixStream) {
    let (mut writer, reader) = UnixStream::pair().unwrap();
    writer.set_nonblocking(true).unwrap();
    while writer.write(&[0; 512]).is_ok() {}
    writer.set_nonblocking(false).unwrap();
    (writer.into(), reader)
}

#[test]
fn notes_and_errors_wait_for_no_reader_either() {
    let (site, (stderr, _reader)) = (Site::new(), full_stream());
    // This draws a note at the start and at each reload, as does making the store.
    site.sandbox.write("keys/other.xml", "<other/>");
    let node = site.start_with(&format!("{SERVE} --store db"), |command| {
        command.stderr(stderr.try_clone().unwrap());
    });
    site.sandbox.write("token", "another-long-token");
    eventually(|| node.get(FIRE).status == 401);

    let mut command = site.sandbox.command();
    command.args(format!("{SERVE} --store keys --listen 127.0.0.1:0").split(' '));
    assert_eq!(command.stderr(stderr).status().unwrap().code(), Some(2));
}

#[test]
fn a_node_serves_and_stops_though_its_standard_output_is_stalled() {
    let (site, (stdout, _reader)) = (Site::new(), full_stream());
    let (mut command, log) = (site.sandbox.command(), site.sandbox.path("log"));
    command.args(format!("{SERVE} --store db --listen 127.0.0.1:0").split(' '));
    command.stdout(stdout).stderr(File::create(&log).unwrap());
    let mut node = Node {
        child: command.spawn().unwrap(),
        address: ([127, 0, 0, 1], 0).into(),
        log,
    };
    let address = |log: String| {
        log.split_once("http://")?
            .1
            .split_once('\n')?
            .0
            .parse()
            .ok()
    };
    eventually(|| address(node.log()).is_some());
    node.address = address(node.log()).unwrap();
    node.put("fire", "alice").ok();
    node.signal("TERM");
    eventually(|| node.child.try_wait().unwrap().is_some());
    assert!(node.child.wait().unwrap().success());
}

#[test]
fn a_log_that_moves_again_counts_the_lines_that_it_dropped() {
    let site = Site::new();
    let mut node = with_stalled_log(&site);
    let mut written = 0;
    for line in BufReader::new(node.child.stderr.take().unwrap()).lines() {
        let line = line.unwrap();
        written += usize::from(line.contains("GET /xxx"));
        if let Some((_, dropped)) = line.split_once("lines dropped: ") {
            return assert_eq!(written + dropped.parse::<usize>().unwrap(), 50);
        }
    }
    panic!("the log ended");
}

#[test]
fn a_node_whose_store_is_removed_acknowledges_nothing_and_is_unhealthy() {
    let site = Site::new();
    let node = site.serve("--store db");
    node.put("fire", "alice bob").ok();
    fs::remove_file(site.sandbox.path("db")).unwrap();
    for answer in [node.put("fire", "alice"), node.document("fire", "bob")] {
        assert!(
            answer
                .problem(503, "store-unavailable")
                .contains("db was removed")
        );
    }
    node.get("/healthz").problem(503, "store-unavailable");
}

/// Builds a library from C, which `LD_PRELOAD` puts in front of the system's.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn preload(site: &Site, source: &str) -> PathBuf {
    let headers = "#define _GNU_SOURCE\n#include <dlfcn.h>\n#include <errno.h>\n\
        #include <stdlib.h>\n#include <sys/stat.h>\n#include <time.h>\n";
    let source = site.sandbox.write("preload.c", [headers, source].concat());
    let library = site.sandbox.path("preload.so");
    let mut compiler = Command::new("cc");
    compiler
        .args(["-shared", "-fPIC", "-o"])
        .args([&library, &source]);
    assert!(compiler.status().unwrap().success());
    library
}

/// With this library, a process can start only as many threads as `THREADS` says.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn thread_limit(site: &Site) -> PathBuf {
    preload(
        site,
        r#"int pthread_create(void *thread, void *attributes, void *start, void *argument) {
            static int started;
            int (*real)(void *, void *, void *, void *) = dlsym(RTLD_NEXT, "pthread_create");
            if (started++ >= atoi(getenv("THREADS"))) return EAGAIN;
            return real(thread, attributes, start, argument);
        }"#,
    )
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn other_commands_work_alone_or_say_that_they_lack_threads() {
    let site = Site::new();
    let library = thread_limit(&site);
    let run = |allowed: &str, line: &str| {
        let mut command = site.sandbox.command();
        command.args(line.split(' ')).env("LD_PRELOAD", &library);
        command
            .env("RAYON_NUM_THREADS", "2")
            .env("THREADS", allowed);
        crate::support::Run::of(&mut command, b"")
    };
    let node = site.serve("--store db");
    node.put("fire", "alice").ok();
    (site.sandbox).write("alice.xml", &node.document("fire", "alice").body);
    let key = node.get(FIRE).json()["keys"][0]["id"].take();
    let revoke = format!("revoke sip:fire@x {} --store db", key.as_str().unwrap());
    run("0", &revoke).success().prints("revoked");
    for allowed in ["0", "1"] {
        run(allowed, "decode alice.xml --keys keys")
            .success()
            .says("one core");
    }
    // The writers of documents and the watcher of signals are threads beside the pool's.
    let issue = "issue --store db --keys keys --gms sip:gms@x --out out";
    for allowed in ["0", "2", "3", "4"] {
        run(allowed, issue).failure(2).says("cannot start threads");
    }
    run("5", issue).success();
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn each_thread_that_cannot_start_is_reported() {
    let site = Site::new();
    let library = thread_limit(&site);
    // One more thread is allowed each time, until the node has all that it needs.
    for allowed in 0..30 {
        let mut command = site.sandbox.command();
        command.args(format!("{SERVE} --store db --listen 127.0.0.1:0").split(' '));
        command
            .env("LD_PRELOAD", &library)
            .env("RAYON_NUM_THREADS", "1");
        command.env("THREADS", allowed.to_string());
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        if child.stdout.take().unwrap().read(&mut [0]).unwrap() > 0 {
            child.kill().unwrap();
            child.wait().unwrap();
            return assert!(allowed > 0, "the limit had no effect");
        }
        let output = child.wait_with_output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && said.contains("threads"),
            "{allowed}: {said}"
        );
    }
    panic!("it never started");
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[test]
fn a_node_serves_and_renews_again_after_its_clock_was_wrong() {
    const HOUR: i64 = 3600;
    let site = Site::new();
    // The time of day is off by as many seconds as the file `offset` is dated after 1,000,000,000.
    let library = preload(
        &site,
        r#"int clock_gettime(clockid_t clock, struct timespec *time) {
            int (*real)(clockid_t, struct timespec *) = dlsym(RTLD_NEXT, "clock_gettime");
            int result = real(clock, time);
            struct stat file;
            if (clock == CLOCK_REALTIME && !stat("offset", &file))
                time->tv_sec += file.st_mtime - 1000000000;
            return result;
        }"#,
    );
    let offset = File::create(site.sandbox.path("offset")).unwrap();
    let set_clock = |seconds: i64| {
        let date = Duration::from_secs((1_000_000_000 + seconds).unsigned_abs());
        offset.set_modified(std::time::UNIX_EPOCH + date).unwrap();
    };
    set_clock(0);
    let node = site.start_with(&format!("{SERVE} --store db"), |command| {
        command.env("LD_PRELOAD", library);
    });
    for wrong in [10_000 * HOUR, -10_000 * HOUR] {
        set_clock(wrong);
        node.get("/healthz").problem(503, "no-keys");
        // Renewal runs every second, so this lets it see the wrong time.
        thread::sleep(Duration::from_millis(1200));
        set_clock(0);
        node.get("/healthz").ok();
    }
    site.sandbox
        .run("store policy --store db --lifetime 2h")
        .success();
    node.put("fire", "alice").ok();
    node.document("fire", "alice").ok();
    set_clock(2 * HOUR - 60);
    eventually(|| node.get(FIRE).json()["keys"][1].is_object());
}
