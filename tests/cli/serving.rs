//! A node goes on serving, whatever its callers, its log's reader and its signals do.

use std::fs;
use std::io::{BufRead, BufReader, PipeWriter, Write};
use std::net::{TcpListener, TcpStream};

use rustix::fs::{OFlags, fcntl_setfl};
use rustix::process::Signal;

use crate::support::{Client, Devnet, Node, Process, qaat, run, until};

/// A connection on which one payment has been sent, again and again the same.
fn retry(net: &Devnet) -> TcpStream {
    let (body, token) = (Client::order(1, 1).to_string(), &net.api(0).token);
    let request = format!(
        "POST /v1/transfers HTTP/1.1\r\nHost: node\r\nAuthorization: Bearer {token}\r\n\
         Idempotency-Key: k\r\nPrefer: wait=300\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    );
    let mut stream = TcpStream::connect(net.ports.address(0)).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    stream
}

#[test]
fn retries_without_a_quorum_cannot_take_every_connection() {
    let mut net = Devnet::found(2, &[]);
    net.nodes[0].start();
    let open_files = || net.nodes[0].process.as_ref().unwrap().open_files();
    let idle = open_files();

    let callers: Vec<_> = (0..700).map(|_| retry(&net)).collect();
    callers.iter().for_each(|caller| caller.set_nonblocking(true).unwrap());
    let is_answered = |caller: &&TcpStream| {
        let mut start = [0; 12];
        caller.peek(&mut start).is_ok() && start == *b"HTTP/1.1 202"
    };
    until("all but 512 are answered", || callers.iter().filter(is_answered).count() == 700 - 512);
    net.api(0).get("/healthz");

    drop(callers);
    until("those that hung up are let go", || open_files() < idle + 16);
    assert_eq!(net.api(0).status()["queued"], 1);
}

fn fill(pipe: &mut PipeWriter) {
    fcntl_setfl(&*pipe, OFlags::NONBLOCK).unwrap();
    while pipe.write(b"\n").is_ok() {}
    fcntl_setfl(&*pipe, OFlags::empty()).unwrap();
}

#[test]
fn a_log_that_nobody_reads_holds_up_neither_payments_nor_an_exit() {
    let mut net = Devnet::found(2, &[]);
    let (_unread, mut pipe) = std::io::pipe().unwrap();
    fill(&mut pipe);
    let spawn = |node: &Node| Process::with_stderr(node.command(&["node"]), &pipe);

    let busy = TcpListener::bind(net.ports.address(0)).unwrap();
    assert_eq!(spawn(&net.nodes[0]).wait(), Some(1));
    drop(busy);

    // This adds a warning, which is not an event of the log.
    let readable = std::os::unix::fs::PermissionsExt::from_mode(0o644);
    fs::set_permissions(net.nodes[0].home().join("keys.json"), readable).unwrap();
    net.nodes[0].process = Some(spawn(&net.nodes[0]));
    net.start_all();
    net.api(0).pay(1, 1);
    net.nodes[0].stop();
}

#[test]
fn the_log_says_when_payments_stop_and_resume() {
    let mut net = Devnet::found(2, &[]);
    let stopped = "payments have stopped: 1 members can vote, and a quorum is 2";
    let count = |net: &Devnet, line| net.nodes[0].log().matches(line).count();
    net.nodes[0].start();
    until("it says that it found no quorum", || count(&net, stopped) == 1);
    net.nodes[1].start();
    until("it says that it has one", || count(&net, "payments have resumed") == 1);
    net.nodes[1].stop();
    until("it says that it lost it", || count(&net, stopped) == 2);
    net.nodes[0].stop();
    assert_eq!(count(&net, "payments have"), 3);
}

/// Sends SIGHUP, and waits for one more `line` in the log.
fn reload(node: &Node, line: &str) {
    let before = node.log().matches(line).count();
    node.process.as_ref().unwrap().signal(Signal::HUP);
    until(line, || node.log().matches(line).count() > before);
}

#[test]
fn sighup_replaces_the_tokens_and_ends_the_old_ones_streams() {
    let mut net = Devnet::found(2, &[]);
    net.nodes[0].start();
    let (node, new) = (&net.nodes[0], "a-token-that-is-new");
    let status = |token| Client::new(&node.api.url, token).try_get("/v1/balance").unwrap().0;
    let (old, read) =
        (&node.api.token, fs::read_to_string(node.home().join("read-token")).unwrap());
    let mut stream = BufReader::new(node.api.open("/v1/events")).lines();
    assert_eq!(stream.next().unwrap().unwrap(), ": open");

    fs::write(node.home().join("token"), "short").unwrap();
    reload(node, "kept the old tokens");
    let config = fs::read_to_string(&node.config).unwrap();
    fs::write(&node.config, "[http").unwrap();
    reload(node, "reloaded nothing");
    assert_eq!([status(old), status(&read)], [200, 200]);

    fs::write(&node.config, config.replace("read_token_file", "# read_token_file")).unwrap();
    fs::write(node.home().join("token"), format!("{new}\r\n")).unwrap();
    reload(node, "reloaded the tokens");
    assert_eq!([status(old), status(&read), status(new)], [401, 401, 200]);
    assert!(stream.all(|line| line.is_ok()), "the stream ends, and does not time out");
    assert!(!node.log().contains(new));
}

#[test]
fn sighup_replaces_the_certificate_only_with_a_whole_pair() {
    let mut net = Devnet::found(2, &[]);
    let (url, node) = (format!("https://{}", net.ports.address(0)), &mut net.nodes[0]);
    let home = node.home().to_owned();
    for name in ["old", "new"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        fs::write(home.join(format!("{name}.pem")), made.cert.pem()).unwrap();
        fs::write(home.join(format!("{name}.key")), made.signing_key.serialize_pem()).unwrap();
    }
    let install = |from: &str, to: &str| fs::copy(home.join(from), home.join(to)).unwrap();
    let token = node.api.token.clone();
    let is_shown = |certificate: &str| {
        let mut command = qaat(&["balance", "--url", &url, "--token", &token, "--ca-file"]);
        command.arg(home.join(certificate));
        run(command).code == Some(0)
    };
    install("old.pem", "cert.pem");
    install("old.key", "key.pem");
    node.set("QAAT_HTTP__TLS_CERT_FILE", "cert.pem");
    node.set("QAAT_HTTP__TLS_KEY_FILE", "key.pem");
    node.spawn();
    until("it answers over TLS", || is_shown("old.pem"));

    install("new.pem", "cert.pem");
    reload(node, "kept the old certificate");
    assert_eq!([is_shown("old.pem"), is_shown("new.pem")], [true, false]);
    install("new.key", "key.pem");
    reload(node, "reloaded the certificate");
    assert_eq!([is_shown("old.pem"), is_shown("new.pem")], [false, true]);
    node.stop();
}
