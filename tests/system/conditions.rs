//! States that need an operator, as real nodes show them.

use std::net::UdpSocket;

use serde_json::{Value, json};

use crate::support::{Devnet, Node, run, until};

/// The subjects of the node's conditions of this kind.
fn subjects(node: &Node, kind: &str) -> Vec<Value> {
    let status = node.api.status();
    let conditions = status["conditions"].as_array().unwrap().iter();
    conditions.filter(|it| it["kind"] == kind).map(|it| it["subject"].clone()).collect()
}

#[test]
fn every_other_operator_is_alerted_to_a_recovered_voter_until_they_dismiss_it() {
    let mut net = Devnet::found(4, &["--wallets", "1"]);
    let start = |net: &mut Devnet| {
        net.nodes.iter_mut().filter(|node| node.process.is_none()).for_each(Node::start);
        until("all vote", || net.nodes.iter().all(|it| it.api.status()["reachable_voters"] == 4));
    };
    start(&mut net);
    let backup = net.nodes[3].back_up("first", &[]);
    let recover = |net: &mut Devnet| {
        net.nodes[3].lose_disk();
        run(net.nodes[3].recovery(&backup, &[])).expect(0);
        start(net);
        for node in [0, 1, 2, 4].map(|i| &net.nodes[i]) {
            until("it alerts", || subjects(node, "voter_recovered") == [json!("node-3")]);
        }
    };
    recover(&mut net);
    assert!(subjects(&net.nodes[3], "voter_recovered").is_empty());
    let shown = run(net.nodes[0].command(&["status"])).expect(0);
    assert!(shown.contains("ALERT") && shown.contains("qaat resolve --dismiss"), "{shown}");

    run(net.nodes[0].command(&["resolve", "--dismiss"])).expect(0);
    net.nodes[..2].iter_mut().for_each(Node::kill);
    start(&mut net);
    assert_eq!([0, 1].map(|i| subjects(&net.nodes[i], "voter_recovered").len()), [0, 1]);
    recover(&mut net);
}

#[test]
fn a_node_that_cannot_listen_at_its_new_address_alerts_and_keeps_trying() {
    let net = Devnet::start();
    let address = net.ports.address(20);
    let occupant = UdpSocket::bind(&address).unwrap();
    let edits = json!({"move": [{"name": "node-3", "address": address}]});
    for operator in 0..3 {
        net.api(operator).try_post("/v1/roster/changes", &edits, None, 0).unwrap();
    }
    until("it alerts", || subjects(&net.nodes[3], "cannot_listen").len() == 1);
    assert!(net.api(3).status()["alerts"][0]["detail"].as_str().unwrap().contains(&address));

    drop(occupant);
    until("it listens", || subjects(&net.nodes[3], "cannot_listen").is_empty());
    assert!(UdpSocket::bind(&address).is_err());
    net.api(3).pay(0, 1);
}
