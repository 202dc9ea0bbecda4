//! The daemon's socket, as other programs and broken ones use it.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use serde_json::{Value, json};

use crate::sandbox::*;

fn serving() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.start("umask 0; soonest daemon");
    sandbox.daemon();
    sandbox
}

fn send(sandbox: &Sandbox, bytes: &[u8]) -> UnixStream {
    let mut socket = UnixStream::connect(sandbox.path("home/daemon.sock")).unwrap();
    // The daemon need not read all that it refuses.
    let _ = socket.write_all(bytes);
    socket
}

fn reply(socket: UnixStream) -> Value {
    let mut line = String::new();
    BufReader::new(socket).read_line(&mut line).unwrap();
    serde_json::from_str(&line).unwrap()
}

fn ask(sandbox: &Sandbox, request: Value) -> Value {
    reply(send(sandbox, format!("{request}\n").as_bytes()))
}

#[test]
fn the_documented_requests_work() {
    let sandbox = serving();
    let docs = std::fs::read_to_string(project_file("docs/daemon.md")).unwrap();
    let example = |mark| {
        docs.lines()
            .filter_map(move |line| line.strip_prefix(mark))
            .map(|it| serde_json::from_str::<Value>(it).unwrap())
    };
    assert!(example("→ ").count() >= 4);
    for (request, expected) in example("→ ").zip(example("← ")) {
        assert_eq!(ask(&sandbox, request), expected);
    }
}

#[test]
fn a_bad_client_gets_an_error_and_holds_nobody_up() {
    let sandbox = serving();
    let (silent, slow) = (send(&sandbox, b""), send(&sandbox, b"{\"version\""));
    sandbox.sh("soonest submit --wait -- true").exits(0);
    let join = |job| json!({"version": 1, "request": "join", "environment": {"variables": [], "umask": 18}, "job": job});
    let oversized = [b"{".to_vec(), vec![b' '; 64 << 20]].concat();
    for (reply, words) in [
        (reply(silent), "no whole request"),
        (reply(slow), "no whole request"),
        (reply(send(&sandbox, b"\xff\x00GET /")), "one JSON object"),
        (reply(send(&sandbox, &oversized)), "larger than 64 MiB"),
        (ask(&sandbox, json!({"version": 2, "request": "ping"})), "speaks version 1"),
        (ask(&sandbox, json!({"version": 1, "request": "dance"})), "unknown variant"),
        (
            ask(&sandbox, json!({"version": 1, "request": "cancel", "batch": 1, "job": 0})),
            "no job 1/0",
        ),
        (ask(&sandbox, json!({"version": 1, "request": "submit"})), "no jobs"),
        (ask(&sandbox, join(json!({"size_s": -1}))), "duration"),
        (ask(&sandbox, join(json!({"size": 1}))), "unknown field"),
    ] {
        assert_eq!(reply["reply"], "refused");
        assert_says(reply["error"].as_str().unwrap(), words);
    }
    sandbox.sh("soonest submit --wait -- true").exits(0);
}

#[test]
fn the_socket_is_closed_to_others() {
    let mode = serving().path("home/daemon.sock").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
#[ignore = "needs root"]
fn as_root_a_stranger_who_reaches_the_socket_is_refused() {
    let sandbox = serving();
    let client = "import socket; s = socket.socket(socket.AF_UNIX); s.connect('home/daemon.sock'); print(s.recv(999))";
    let stranger =
        "chmod 777 . home home/daemon.sock; PATH=/usr/bin setpriv --reuid=65534 python3 -c";
    let ran = sandbox.sh(&format!("{stranger} \"{client}\"")).exits(0);
    assert_says(&ran.stdout, "serves only its owner");
}

#[test]
fn the_state_folder_may_have_a_long_path() {
    let sandbox = Sandbox::new();
    let home = format!("export SOONEST_HOME={}", "long".repeat(40));
    sandbox.sh(&format!("{home}; soonest submit --wait -- true && soonest shutdown")).exits(0);
}

#[test]
fn a_client_says_when_the_daemon_is_older() {
    let sandbox = Sandbox::new();
    let newer = sandbox
        .sh("soonest submit -- true && soonest submit -- true && soonest shutdown --drain")
        .exits(0);
    assert!(!newer.stderr.contains("older"), "{}", newer.stderr);

    sandbox.write(
        "older.py",
        r#"
import socket
server = socket.socket(socket.AF_UNIX)
server.bind("home/daemon.sock")
server.listen()
open("up", "w")
for reply in ['"refused", "error": "unknown variant"', '"accepted", "batch": 7']:
    client = server.accept()[0]
    client.makefile().readline()
    client.sendall(b'{"version": 1, "reply": %s}\n' % reply.encode())
"#,
    );
    let older = sandbox.start("python3 older.py");
    until("it listens", || sandbox.has("up"));
    let ran = sandbox.sh("soonest submit -- true").exits(0);
    assert_eq!(ran.stdout, "7\n");
    assert_says(&ran.stderr, "the daemon is from an older soonest");
    older.finish().exits(0);
}
