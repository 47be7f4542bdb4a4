//! `qaat node` and `qaat devnet`.

use std::fs;
use std::net::TcpListener;
use std::process::Command;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::{Client, Devnet, Ports, Process, process, qaat, run, until};

#[test]
fn the_devnet_launcher_pays_and_resumes() {
    let (directory, ports) = (TempDir::new().unwrap(), Ports::take());
    for balance in ["1012.50", "1025.00"] {
        let (log, mut launcher) = (
            directory.path().join(balance),
            Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/devnet.sh")),
        );
        launcher
            .env("QAAT_BIN", process::binary())
            .args(["--base-port", &ports.first.to_string(), "--dir"])
            .arg(directory.path().join("a b"));
        let launcher = Process::spawn(launcher, &log);
        until("it prints its links", || fs::read_to_string(&log).unwrap().contains("Ctrl-C"));
        let printed = fs::read_to_string(&log).unwrap();
        assert!(
            printed.contains(&format!("after:   {{\"balance\":\"{balance}\""))
                && printed.matches("/#token=").count() == 4,
            "{printed}"
        );
        assert_eq!(launcher.terminate(), Some(0));
    }
}

#[test]
fn the_treasury_launcher_admits_funds_and_removes_a_customer() {
    let ports = Ports::take();
    let mut launcher = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/treasury.sh"));
    launcher.env("QAAT_BIN", process::binary()).env("BASE_PORT", ports.first.to_string());
    let printed = run(launcher).expect(0);
    let (_, end) = printed.split_once("Roster 3, term 0").expect(&printed);
    assert!(end.contains("999879.50 EUR") && !end.contains("customer"), "{printed}");
}

#[test]
fn a_devnet_names_a_busy_port_and_its_nodes_do_not_outlive_it() {
    let net = Devnet::found(2, &[]);
    let devnet = || qaat(&["devnet", "--dir", net.directory.path().to_str().unwrap()]);
    let busy = TcpListener::bind(net.ports.address(1)).unwrap();
    run(devnet()).expect_error(1, &format!("cannot serve HTTP on {}", net.ports.address(1)));
    drop(busy);
    let running = Process::spawn(devnet(), &net.directory.path().join("log"));
    until("it is ready", || net.api(0).is_ready());
    run(devnet()).expect_error(1, "another `qaat devnet`");
    drop(running);
    until("its nodes stop", || (0..2).all(|i| net.api(i).try_get("/healthz").is_none()));
}

#[test]
fn a_node_exits_with_0_on_sigint_while_a_payment_waits() {
    let mut net = Devnet::found(2, &[]);
    net.nodes[0].start();
    let api = net.api(0).clone();
    let waiting =
        std::thread::spawn(move || api.try_post("/v1/transfers", &Client::order(1, 1), None, 170));
    until("it is accepted", || net.api(0).status()["queued"] == 1);
    let node = net.nodes[0].process.take().unwrap();
    node.signal(Signal::INT);
    assert_eq!((node.wait(), waiting.join().unwrap().unwrap().0), (Some(0), 202));
}

#[test]
fn plain_http_stays_on_loopback_and_tls_works() {
    let mut net = Devnet::found(2, &[]);
    let (port, node) = (net.ports.first, &mut net.nodes[0]);
    let with = |variable: &str, value: &str| {
        let mut command = node.command(&["node"]);
        command.env(variable, value);
        run(command)
    };
    with("QAAT_HTTP__LISTEN", &format!("0.0.0.0:{port}")).expect_error(2, "http.allow_plain_http");
    with("QAAT_HTTP__TOKEN", "short").expect_error(2, "http.token");
    with("QAAT_PRIVACY__MODE", "eager").expect_error(2, "lazy, cover or immediate");
    with("QAAT_HTTP__LISEN", "x").expect_error(2, "lisen");

    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    fs::write(node.home().join("cert.pem"), made.cert.pem()).unwrap();
    fs::write(node.home().join("key.pem"), made.signing_key.serialize_pem()).unwrap();
    node.set("QAAT_HTTP__TLS_CERT_FILE", "cert.pem");
    node.set("QAAT_HTTP__TLS_KEY_FILE", "key.pem");
    node.spawn();
    until("it answers over TLS", || run(node.command(&["balance"])).code == Some(0));
    run(qaat(&[
        "balance",
        "--url",
        &format!("https://127.0.0.1:{port}"),
        "--token",
        &node.api.token,
    ]))
    .expect_error(3, "certificate");
}
