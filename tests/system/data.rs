//! Data directories that are old, missing, foreign, damaged, full, moved or from 0.1.0.

use std::fs;
use std::io::Write;
use std::path::Path;

use serde_json::json;
use tempfile::TempDir;

use crate::sandbox::{isolated, shell};
use crate::support::{Client, Devnet, Node, OPENING, copy_directory, files_in, run, until};

fn replace_data(node: &Node, with: &Path) {
    fs::remove_dir_all(&node.data_dir).unwrap();
    copy_directory(with, &node.data_dir);
}

#[track_caller]
fn expect_refusal(node: &Node, cause: &str) {
    let contents = || {
        files_in(node.home())
            .into_iter()
            .map(|file| (fs::read(&file).unwrap(), file))
            .collect::<Vec<_>>()
    };
    let before = contents();
    run(node.command(&["node"])).expect_error(1, cause);
    assert!(contents() == before, "the refusal changed a file");
}

#[test]
fn a_node_on_an_old_copy_signs_nothing_and_says_what_to_do() {
    let (mut net, copies) = (Devnet::found(4, &[]), TempDir::new().unwrap());
    // First it has forgotten a proposal of its own, and then only a vote and a parcel.
    for payer in [3, 0] {
        let [old, current] =
            ["old", "current"].map(|name| copies.path().join(format!("{name}-{payer}")));
        copy_directory(&net.nodes[3].data_dir, &old);
        net.start_all();
        let number = net.api(payer).pay(1, 10)["sequence_number"].take();
        until("node 3 has read it", || {
            net.api(3).status()["members"][payer]["sequence_number"] == number
        });
        until("all have the parcel", || {
            (0..4).all(|i| net.api(payer).status()["members"][i]["backlog"] == 0)
        });
        // The peers restart too, so what they remember is on their disks.
        net.nodes.iter_mut().for_each(Node::stop);
        copy_directory(&net.nodes[3].data_dir, &current);
        replace_data(&net.nodes[3], &old);
        net.nodes.iter_mut().for_each(Node::start);

        until("it notices", || net.api(3).status()["alerts"][0]["kind"] == "old_data");
        let refused = net.api(3).post("/v1/transfers", &Client::order(0, 1), 0, 503);
        assert!(
            refused["detail"]
                .as_str()
                .unwrap()
                .contains("start it on the data that it last ran with")
        );
        assert!(!net.api(3).is_ready());
        until("its log says so", || net.nodes[3].log().contains("old copy"));
        let pending = net.propose_without(&[2], 0, 3, 5);
        until("it is seen not to vote", || !net.api(0).is_ready());
        assert_eq!(net.api(0).status_of(&pending), "collecting");
        assert_eq!(net.api(3).status()["counters"]["votes"], 0);

        // A restart does not clear it; the right data does.
        net.nodes[3].stop();
        net.nodes[3].start();
        assert_eq!(
            net.api(3).post("/v1/transfers", &Client::order(0, 1), 0, 503)["code"],
            "unavailable"
        );
        net.nodes[3].stop();
        replace_data(&net.nodes[3], &current);
        net.start_all();
        until("it commits", || net.api(0).status_of(&pending) == "committed");
        net.nodes[3].stop();
    }
    net.start_all();
    net.expect_balances(&[OPENING - 20, OPENING + 20, OPENING, OPENING]);
}

#[test]
fn data_that_is_missing_foreign_or_newer_is_refused_untouched() {
    let (net, other) = (Devnet::found(2, &[]), Devnet::found(2, &[]));
    let node = &net.nodes[0];
    let label = node.data_dir.join("format.json");
    fs::write(
        &label,
        fs::read_to_string(&label).unwrap().replace("\"version\": 2", "\"version\": 3"),
    )
    .unwrap();
    expect_refusal(node, "format version 3");
    replace_data(node, &other.nodes[0].data_dir);
    expect_refusal(node, "another network");
    replace_data(node, &net.nodes[1].data_dir);
    expect_refusal(node, "another member");
    fs::remove_dir_all(&node.data_dir).unwrap();
    expect_refusal(node, "there is no database");
    assert!(!node.data_dir.exists());
}

#[test]
fn a_damaged_write_ahead_log_is_never_passed_over() {
    let mut net = Devnet::start();
    let mut paid = 0;
    // One purge follows the first start, at any moment, and begins a new log without the payment.
    let (log, intact) = loop {
        net.api(0).pay(3, 10);
        paid += 10;
        net.expect_balances(&[OPENING - paid, OPENING, OPENING, OPENING + paid]);
        net.nodes[3].kill();
        let log = files_in(&net.nodes[3].data_dir)
            .into_iter()
            .rfind(|file| file.extension().is_some_and(|e| e == "log"))
            .unwrap();
        let intact = fs::read(&log).unwrap();
        if intact.len() > 1_000 {
            break (log, intact);
        }
        assert!(paid < 50, "the newest log never holds a payment");
        net.start_all();
    };
    let mut flipped = intact.clone();
    flipped[intact.len() / 2] ^= 1;
    for damaged in [&flipped[..], &intact[..intact.len() / 2], &[]] {
        fs::write(&log, damaged).unwrap();
        expect_refusal(&net.nodes[3], "damaged");
    }
    // A power cut may leave the start of one more record, and then zeros.
    fs::write(&log, [&intact[..], &intact[..12], &[0; 40_000]].concat()).unwrap();
    net.start_all();
    net.api(3).pay(0, OPENING + paid);
}

#[test]
fn on_a_full_disk_nothing_unsaved_leaves_and_the_node_recovers() {
    isolated(|| {
        let mut net = Devnet::found(4, &[]);
        let disk = net.directory.path().join("disk");
        shell(&format!("mkdir {0}; mount -t tmpfs -o size=48m tmpfs {0}", disk.display()));
        copy_directory(&net.nodes[3].data_dir, &disk.join("data"));
        net.nodes[3].set("QAAT_NODE__DATA_DIR", disk.join("data").display());
        net.start_all();
        let mut filler = fs::File::create(disk.join("filler")).unwrap();
        while filler.write_all(&[0; 4096]).is_ok() {}
        until("it is not ready", || !net.api(3).is_ready());
        assert_eq!(
            net.api(3).post("/v1/transfers", &Client::order(0, 1), 0, 503)["code"],
            "unavailable"
        );
        assert_eq!(net.api(3).status()["alerts"][0]["kind"], "storage");

        // RocksDB sets space aside for its log, so it takes some large parcels to make a write fail.
        let (batch, mut paid) = (json!({"transfers": vec![Client::order(3, 1); 4096]}), 0);
        while net.api(0).status()["members"][3]["voting"] == true {
            net.api(0).post("/v1/transfers/batch", &batch, 170, 201);
            paid += 4096;
            while filler.write_all(&[0; 4096]).is_ok() {}
        }
        until("its log says so", || net.nodes[3].log().contains("cannot write"));

        // Now its vote is needed, and it cannot save one.
        let pending = net.propose_without(&[2], 1, 3, 7);
        until("it is seen not to vote", || !net.api(1).is_ready());
        assert_eq!(net.api(1).status_of(&pending), "collecting");
        assert!(net.api(3).try_get("/v1/transfers").is_some_and(|(status, _)| status == 200));

        filler.set_len(0).unwrap();
        until("it commits", || net.api(1).status_of(&pending) == "committed");
        until("all of it arrives", || net.api(3).balance() == OPENING + paid + 7);
        net.nodes[3].kill();
        net.start_all();
        net.api(3).pay(2, OPENING + paid + 7);
        net.expect_balances(&[OPENING - paid, OPENING - 7, 2 * OPENING + paid + 7, 0]);
        shell(&format!("umount -l {}", disk.display()));
    });
}

#[test]
fn a_node_moves_to_another_directory_and_address() {
    let (mut net, elsewhere) = (Devnet::start(), TempDir::new().unwrap());
    net.api(0).pay(3, 10);
    net.nodes[3].stop();
    copy_directory(net.nodes[3].home(), elsewhere.path());
    fs::remove_dir_all(net.nodes[3].home()).unwrap();
    net.nodes[3].config = elsewhere.path().join("qaat.toml");
    // Both sides dial, so the others find it before they are told its address.
    let address = net.ports.address(20);
    net.nodes[3].set("QAAT_NETWORK__LISTEN", address);
    net.start_all();
    until("it has its money", || net.api(3).balance() == OPENING + 10);
    net.api(3).pay(1, OPENING + 10);
}

/// The fixture has history, held notes, a queue, a stored proposal with one vote, undelivered
/// parcels and a rotation that waits for a fence.
#[test]
fn the_first_release_s_data_opens_whole() {
    let mut net = Devnet::from_fixture("data-v1");
    net.start_all();
    net.expect_balances(&[OPENING - 4301, OPENING + 1, OPENING + 280, OPENING + 4020]);
    until("the rotation ends", || net.api(1).status()["rotation"]["phase"] == "settled");

    let (status, first) =
        net.api(0).try_post("/v1/transfers", &first_payment(), Some("first"), 0).unwrap();
    assert_eq!((status, &first["sequence_number"]), (200, &json!(1)));
    let received = net.api(1).history("in").remove(0);
    assert_eq!(received["memo"], "Café");
    let receipt =
        net.api(1).get(&format!("/v1/transfers/{}/receipt", received["id"].as_str().unwrap()));
    let network = serde_json::from_value(net.api(2).get("/v1/network")).unwrap();
    let proven =
        serde_json::from_value::<qaat::Receipt>(receipt).unwrap().verify(&network).unwrap();
    assert_eq!(proven.to, "node-1");
    assert_eq!([&first["reference"], &received["reference"]], [&json!(proven.reference); 2]);
    for node in &net.nodes {
        let statement = node.api.get("/v1/statement?from=2000-01-01&to=2999-12-31");
        let mut booked = statement["entries"].as_array().unwrap().clone();
        assert_eq!(statement["opening_balance"], "1000.00");
        assert_eq!(booked.last().unwrap()["balance_after"], node.api.get("/v1/balance")["balance"]);
        assert_eq!(booked.len(), node.api.history("in").len() + node.api.history("out").len());
        booked.retain(|entry| {
            let uri = format!("/v1/transfers?reference={}", entry["reference"].as_str().unwrap());
            net.api(0).get(&uri)["transfers"] == json!([])
        });
        assert!(booked.iter().all(|entry| entry["from"] != "node-0" && entry["to"] != "node-0"));
    }
    (1..4).for_each(|payer| drop(net.api(payer).pay(0, net.api(payer).balance())));
    net.expect_balances(&[4 * OPENING, 0, 0, 0]);
}

fn first_payment() -> serde_json::Value {
    json!({"to": "node-1", "amount": "0.01", "memo": "Café"})
}
