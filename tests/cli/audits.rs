//! An auditor, with proofs of funds from two members.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Devnet, OPENING, qaat, run, until};

#[test]
fn an_audit_passes_only_while_no_audited_account_has_moved_on() {
    let net = Devnet::start();
    let path = |name: &str| net.directory.path().join(name).to_str().unwrap().to_owned();
    let [network, before, after, payee, audit] =
        ["network", "before", "after", "payee", "audit"].map(path);
    let at = |i: usize, arguments: &[&str]| run(net.nodes[i].command(arguments));
    let attest = |i, amount, out: &str| {
        at(i, &["attest", "--at-least", amount, "--challenge", "7f3a", "--out", out]).expect(0)
    };
    let ask = |proofs: [&str; 2]| {
        at(1, &[&["audit", "--challenge", "91c2", "--out", &audit], &proofs[..]].concat())
    };
    let verify = |file: &str, more: &[&str]| {
        run(qaat(&[&["verify", file, "--network", &network], more].concat()))
    };
    at(2, &["network", "--out", &network]).expect(0);
    attest(0, "1000", &before);
    net.api(0).pay(1, 30_000);
    net.expect_balances(&[OPENING - 30_000, OPENING + 30_000, OPENING, OPENING]);
    at(1, &["sweep"]).expect(0);
    until("it is redeemed", || net.api(1).get("/v1/balance")["notes_held"] == 0);
    attest(1, "1300", &payee);

    assert!(verify(&before, &[]).expect(0).contains("no other member's proof counts it too"));
    ask([&before, &payee]).expect_error(5, "voted for its update 1");
    ask([&payee, &payee]).expect_error(2, "counts once");
    ask([&payee, &network]).expect_error(2, "this is a network file");
    attest(0, "700", &after);
    ask([&after, &payee]).expect(0);

    let proven = verify(&audit, &["--challenge", "91c2", "--json"]).expect(0);
    let proven: Value = serde_json::from_str(&proven).unwrap();
    let found = [&proven["at_least"], &proven["audited"], &proven["accounts"][1]["member"]];
    assert_eq!(found, [&json!("2000.00"), &json!(true), &json!("node-1")]);
    verify(&audit, &["--challenge", "7f3a"]).expect_error(7, "another challenge");
    assert!(run(qaat(&["inspect", &audit])).expect(0).contains("node-0, node-1"));

    let read = |file: &str| serde_json::from_slice::<Value>(&fs::read(file).unwrap()).unwrap();
    let mut doubled = read(&audit);
    doubled["proofs"][0] = read(&before);
    fs::write(&audit, doubled.to_string()).unwrap();
    verify(&audit, &[]).expect_error(7, "no quorum");
    let body = json!({"proofs": doubled["proofs"], "challenge": "91c2"});
    assert_eq!(net.api(3).post("/v1/audits", &body, 0, 409)["code"], "outdated_proof");
}
