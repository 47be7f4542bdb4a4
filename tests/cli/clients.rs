//! The commands that call a node.

use std::fs;

use serde_json::Value;

use crate::support::{Devnet, OPENING, qaat, run, until};
use crate::terminal::unheard;

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn paying_reading_and_proving() {
    let mut net = Devnet::start();
    let at = |node: usize, arguments: &[&str]| run(net.nodes[node].command(arguments));
    let send = ["send", "node-1", "12.50", "--memo", "=A1\u{1b}[2J", "--key", "once", "--json"];
    let paid = json(&at(0, &send).expect(0));
    assert_eq!(json(&at(0, &send).expect(0)), paid);
    net.expect_balances(&[OPENING - 1250, OPENING + 1250, OPENING, OPENING]);
    assert!(at(1, &["balance"]).expect(0).contains("1012.50 QAT"));
    assert!(at(1, &["status"]).expect(0).contains("yes: 4 members can vote"));
    assert!(at(1, &["history", "--search", "a1"]).expect(0).contains("=A1\\u{1b}[2J"));
    assert!(
        at(1, &["history", "--csv"])
            .expect(0)
            .ends_with(",in,node-0,node-1,12.50,received,1,'=A1\u{1b}[2J\n")
    );
    assert_eq!(json(&at(0, &["history", "--json"]).expect(0))["transfers"][0], paid);

    at(0, &["send", "node-1", "1", "--key", "once"]).expect_error(5, "idempotency_conflict");
    at(0, &["send", "node-1", "1000"]).expect_error(5, "insufficient_funds");
    at(0, &["send", "node-1", "1", "--key", "März"]).expect_error(2, "printable ASCII");
    at(0, &["send", "nobody", "1"]).expect_error(5, "unknown_member");
    at(0, &["send", "node-1", "-1"]).expect_error(2, "negative");

    let [receipt, network] = ["receipt.json", "network.json"]
        .map(|name| net.directory.path().join(name).display().to_string());
    at(0, &["receipt", paid["id"].as_str().unwrap(), "--out", &receipt]).expect(0);
    at(3, &["network", "--out", &network]).expect(0);
    at(3, &["network", "--out", &network]).expect_error(2, "never overwrites");
    let shown_by_another = at(2, &["network"]).stderr;
    let fingerprint = shown_by_another.trim().strip_prefix("Fingerprint: ").unwrap();
    at(1, &["sweep"]).expect(0);
    at(1, &["rotate"]).expect(0);
    until("the old epoch closes", || net.api(1).status()["rotation"]["can_drop_history"] == true);
    at(1, &["rotate", "--drop-history"]).expect_error(2, "--yes");
    at(1, &["rotate", "--drop-history", "--yes"]).expect(0);
    assert!(net.api(1).history("in").is_empty());

    // Offline.
    net.nodes.clear();
    let verify = || run(qaat(&["verify", &receipt, "--network", &network]));
    let proven = verify().expect(0);
    assert!(proven.starts_with("Valid: node-0 paid node-1 12.50 QAT"));
    assert!(proven.ends_with(&format!("fingerprint  {fingerprint}\n")));
    fs::write(&receipt, fs::read_to_string(&receipt).unwrap().replace("\"12.50\"", "\"92.50\""))
        .unwrap();
    verify().expect_error(7, "not part of the certified note");

    // A later release's file is not called invalid.
    let text = fs::read_to_string(&receipt).unwrap();
    assert!(text.starts_with("{\n  \"version\": 1,"));
    fs::write(&receipt, text.replace("\"version\": 1", "\"added\": 0, \"version\": 9")).unwrap();
    verify().expect_error(2, "format version 9");
    fs::write(&receipt, "added = 0\nversion = 9").unwrap();
    run(qaat(&["status", "--config", &receipt])).expect_error(2, "it has version 9");
}

#[test]
fn a_wrong_address_token_or_network_fails_with_its_cause() {
    let (mut net, other) = (Devnet::found(2, &[]), Devnet::found(2, &[]));
    net.nodes[0].start();
    let (url, token) = (&*net.api(0).url, &*net.api(0).token);
    let send = |arguments: &[&str]| run(qaat(&[&["send", "node-1", "1"], arguments].concat()));
    send(&["--url", &net.api(1).url, "--token", token]).expect_error(3, "refused");
    send(&["--url", "localhost:80", "--token", token]).expect_error(2, "http://");
    send(&["--url", url]).expect_error(2, "token");
    send(&["--url", url, "--token", &other.api(0).token]).expect_error(4, "unauthorized");
    send(&["--url", url, "--token", token, "--config", other.nodes[0].config.to_str().unwrap()])
        .expect_error(4, "wrong_network");
    send(&["--url", url, "--token-file", net.nodes[0].home().join("read-token").to_str().unwrap()])
        .expect_error(4, "forbidden");
    assert_eq!(net.api(0).balance(), OPENING);
    send(&["--url", url, "--token", token, "--wait", "0", "--key", "k"]).expect_error(6, "--key k");
}

#[test]
fn a_named_configuration_beats_the_variables() {
    let mut net = Devnet::found(2, &[]);
    net.start_all();
    let asked = |mut command: std::process::Command, url: &str, token: &str| {
        command
            .env("QAAT_CONFIG", &net.nodes[0].config)
            .env("QAAT_URL", url)
            .env("QAAT_TOKEN", token);
        json(&run(command).expect(0))["name"].clone()
    };
    let (status, other) = (["status", "--json"], net.api(1));
    assert_eq!(asked(qaat(&status), &other.url, &other.token), "node-1");
    assert_eq!(asked(net.nodes[0].command(&status), &other.url, &other.token), "node-0");
    assert_eq!(asked(qaat(&status), "", ""), "node-0");
    run(qaat(&status)).expect_error(2, "--config");
}

#[test]
fn a_forced_close_names_who_could_lose_first() {
    let mut net = Devnet::start();
    net.nodes[3].stop();
    run(net.nodes[0].command(&["rotate"])).expect(0);
    until("one fence is missing", || {
        net.api(0).status()["rotation"]["waiting_for"] == serde_json::json!(["node-3"])
    });
    run(net.nodes[0].command(&["rotate"])).expect_error(5, "not closed yet");
    run(net.nodes[0].command(&["rotate", "--force-close"])).expect_error(2, "from node-3");
    run(net.nodes[0].command(&["rotate", "--force-close", "--yes"])).expect(0);
    until("it closes", || net.api(0).status()["rotation"]["phase"] == "settled");
}

#[test]
fn the_exit_code_tells_what_became_of_the_money_when_nothing_can_be_printed() {
    let mut net = Devnet::found(2, &[]);
    net.start_all();
    let list = net.directory.path().join("list.csv");
    fs::write(&list, "to,amount\nnode-1,2\n").unwrap();
    let unheard = |net: &Devnet, arguments: &[&str]| run(unheard(net.nodes[0].command(arguments)));
    unheard(&net, &["send", "node-1", "1"]).expect_error(0, "Paid 1.00 QAT");
    unheard(&net, &["pay", list.to_str().unwrap()]).expect_error(0, "Made 1 payments");
    unheard(&net, &["pay", list.to_str().unwrap(), "--key", "k", "--json"]).expect(0);
    net.expect_balances(&[OPENING - 500, OPENING + 500]);
    unheard(&net, &["sweep"]).expect(0);
    unheard(&net, &["rotate"]).expect(0);
    unheard(&net, &["balance"]).expect(1);
    net.nodes[1].stop();
    unheard(&net, &["send", "node-1", "1", "--wait", "0"]).expect_error(6, "--key");
}

#[test]
fn bench_counts_what_arrives() {
    let ports = crate::support::Ports::take();
    let arguments = [
        "bench",
        "--json",
        "--dead",
        "1",
        "--payments",
        "6",
        "--connections",
        "3",
        "--batch-size",
        "3",
        "--seconds",
        "170",
    ];
    let report = json(
        &run(qaat(&[&arguments[..], &["--base-port", &ports.first.to_string()]].concat()))
            .expect(0),
    );
    let workloads = report["workloads"].as_array().unwrap();
    assert_eq!(
        workloads.iter().map(|workload| workload["payments"].as_u64().unwrap()).collect::<Vec<_>>(),
        [6; 4]
    );
    assert!(workloads[0]["notes"] == 6 && workloads[0]["peak_memory_bytes"].is_u64());
}

#[test]
fn completions_know_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert!(run(qaat(&["completions", shell])).expect(0).contains("dry-run"));
    }
}
