//! Paying, with members present and away.

use std::thread;

use serde_json::json;

use crate::support::{Client, Devnet, Node, OPENING, until};

#[test]
fn each_payment_spends_the_last_and_all_survive_a_restart() {
    let mut net = Devnet::start();
    for payer in 0..4 {
        if payer == 2 {
            net.nodes.iter_mut().for_each(|node| node.stop());
            net.start_all();
        }
        let everything = OPENING * (payer as u64 + 1);
        until("the last payment arrives", || net.api(payer).balance() == everything);
        let refused =
            net.api(payer).post("/v1/transfers", &Client::order(0, everything + 1), 0, 422);
        assert_eq!(refused["code"], "insufficient_funds");
        net.api(payer).pay((payer + 1) % 4, everything);
    }
    net.expect_balances(&[4 * OPENING, 0, 0, 0]);
    assert_eq!(net.api(1).history("in")[0]["status"], "redeemed");
}

#[test]
fn concurrent_payments_from_all_nodes_conserve_the_total() {
    let net = Devnet::start();
    let payments: Vec<_> = (0..64).map(|i| (i % 4, i / 4 % 4, 1 + 7 * i as u64)).collect();
    thread::scope(|scope| {
        for &(from, to, cents) in &payments {
            let api = net.api(from);
            scope.spawn(move || (0..3).for_each(|_| drop(api.pay(to, cents))));
        }
    });
    let mut expected = [OPENING; 4];
    for (from, to, cents) in payments {
        expected[from] -= 3 * cents;
        expected[to] += 3 * cents;
    }
    net.expect_balances(&expected);
}

#[test]
fn three_of_four_commit_and_the_fourth_gets_its_money_later() {
    let mut net = Devnet::start();
    net.nodes[3].kill();
    net.api(0).pay(3, 500);
    net.api(1).pay(2, 70);
    until("it keeps the parcel", || net.api(0).status()["members"][3]["backlog"] == 1);
    // The parcel outlives its sender's restart.
    net.nodes[0].kill();
    net.start_all();
    until("it arrives", || net.api(3).balance() == OPENING + 500);
    net.api(3).pay(1, OPENING + 500);
    net.expect_balances(&[OPENING - 500, 2 * OPENING + 430, OPENING + 70, 0]);
}

#[test]
fn without_a_quorum_payments_wait_and_then_commit() {
    // A node that loses its quorum says so a moment before it stops beginning updates.
    let mut net = Devnet::found(4, &[]);
    net.nodes[..2].iter_mut().for_each(Node::start);
    assert!(!net.api(0).is_ready());
    let pending = [net.api(0).submit(1, 100), net.api(0).submit(2, 20)];
    assert_eq!(net.api(0).status_of(&pending[0]), "queued");
    assert_eq!(net.api(0).get("/v1/balance")["reserved"], "1.20");
    assert_eq!(net.api(1).balance(), OPENING);

    net.nodes[3].start();
    until("both commit", || {
        pending.iter().all(|transfer| net.api(0).status_of(transfer) == "committed")
    });
    net.start_all();
    net.expect_balances(&[OPENING - 120, OPENING + 100, OPENING + 20, OPENING]);
}

#[test]
fn a_node_that_was_away_for_ten_thousand_payments_catches_up_and_spends_them() {
    let mut net = Devnet::start();
    net.nodes[3].stop();
    let batch = json!({"transfers": vec![Client::order(3, 2); 500]});
    for payer in [0, 1].repeat(10) {
        net.api(payer).post("/v1/transfers/batch", &batch, 170, 201);
    }
    until("it keeps the parcels", || net.api(0).status()["members"][3]["backlog"] == 10);

    // With one peer it cannot know that its data is current, so it takes no parcel yet.
    net.nodes[1].stop();
    net.nodes[2].stop();
    net.nodes[3].start();
    until("it shows how far behind it is", || net.api(3).status()["members"][0]["lag"] == 10);
    net.start_all();
    until("it has everything", || net.api(3).balance() == OPENING + 20_000);
    until("it shows no lag", || net.api(3).status()["members"][0]["lag"] == 0);
    assert_eq!(net.api(3).history("in").len(), 10_000);
    net.api(3).pay(2, OPENING + 20_000);
    net.expect_balances(&[OPENING - 10_000, OPENING - 10_000, 2 * OPENING + 20_000, 0]);
}

#[test]
fn in_cover_mode_the_beat_goes_on_and_carries_payments_and_rotations() {
    let mut net = Devnet::found(4, &[]);
    net.nodes[0].set("QAAT_PRIVACY__MODE", "cover");
    net.nodes[0].set("QAAT_PRIVACY__COVER_INTERVAL_MS", 500);
    net.start_all();
    until("it updates while idle", || net.api(0).status()["sequence_number"].as_u64() >= Some(2));
    net.api(1).pay(0, 9);
    net.api(0).post("/v1/rotate", &json!({}), 170, 200);
    until("the old epoch closes", || net.api(0).status()["rotation"]["phase"] == "settled");
    net.api(0).pay(2, OPENING + 9);
    let status = net.api(0).status();
    assert!(status["recent"].as_array().unwrap().iter().all(|update| update["shape"] == 3));
}
