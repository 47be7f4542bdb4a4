//! From 0.1.0 to this one, and from this one to later ones.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};

use crate::support::load::{expect_paid_once, under_load};
use crate::support::{
    Client, Devnet, OPENING, copy_directory, files_in, fixture, qaat, run, until,
};

fn format(net: &Devnet, i: usize) -> u64 {
    let label = fs::read(net.nodes[i].data_dir.join("format.json")).unwrap();
    serde_json::from_slice::<Value>(&label).unwrap()["version"].as_u64().unwrap()
}

/// The migration is a new label, and then one batch. A kill leaves neither, the first or both.
#[test]
fn a_migration_goes_on_from_any_step() {
    let mut net = Devnet::from_fixture("data-v1");
    let label = |i: usize| net.nodes[i].data_dir.join("format.json");
    let relabelled =
        fs::read_to_string(label(0)).unwrap().replace("\"version\": 1", "\"version\": 2");
    fs::write(label(0), relabelled).unwrap();
    fs::write(label(1).with_extension("json.new"), "{\"vers").unwrap();
    net.nodes[2].start();
    net.nodes[2].kill();
    assert_eq!([0, 1, 2, 3].map(|i| format(&net, i)), [2, 1, 2, 1]);
    net.start_all();
    net.expect_balances(&[OPENING - 4301, OPENING + 1, OPENING + 280, OPENING + 4020]);
    assert_eq!([0, 1, 2, 3].map(|i| format(&net, i)), [2; 4]);
}

#[test]
#[ignore = "needs 0.1.0's binary; tests/upgrade.sh builds it"]
fn a_rolling_upgrade_under_load_loses_nothing() {
    let release = PathBuf::from(std::env::var_os("FIRST_RELEASE").expect("FIRST_RELEASE"));
    let mut net = Devnet::found_by(&release, 4, &[]);
    net.nodes.iter_mut().for_each(|node| node.binary = release.clone());
    net.start_all();
    let paid = under_load(&mut net, |net, tally| {
        for i in 0..4 {
            tally.await_progress();
            assert!((0..i).all(|it| net.api(it).status()["recovery"]["coverage"] == "upgrading"));
            if i % 2 == 0 {
                net.nodes[i].stop()
            } else {
                net.nodes[i].kill()
            }
            net.nodes[i].binary = crate::support::process::binary().into();
            net.start_all();
        }
        tally.await_progress();
        let mut backup = PathBuf::new();
        for attempt in 0.. {
            backup = net.nodes[1].back_up(&attempt.to_string(), &[]);
            tally.await_progress();
            if net.api(1).status()["recovery"]["coverage"] != "outdated" {
                break;
            }
        }
        net.nodes[1].lose_disk();
        net.recover(1, &backup);
        tally.await_progress();
    });
    expect_paid_once(&mut net, &paid);
    net.nodes[0].stop();
    net.nodes[0].binary = release;
    run(net.nodes[0].command(&["node"])).expect_error(1, "format version 2");
    println!("{} payments", paid.len());
}

fn first_payment() -> Value {
    json!({"to": "node-1", "amount": "0.01", "memo": "Café"})
}

/// A token and a page of the ledger from before the backup, and a recovered member's receipt and proof
/// of funds.
fn expect_what_clients_kept(net: &Devnet) {
    let kept = |name: &str| fixture("backup-v1").join(name);
    let read = |name| serde_json::from_slice::<Value>(&fs::read(kept(name)).unwrap()).unwrap();
    let (page, token) = (read("ledger.json"), read("token.json"));
    let client = Client::new(&net.api(0).url, token["token"].as_str().unwrap());
    assert_eq!(
        client.post("/v1/transfers", &Client::order(1, 2), 0, 403)["code"],
        "limit_exceeded"
    );
    let now = client.get("/v1/ledger?limit=2");
    for (at, entry) in page["entries"].as_array().unwrap().iter().enumerate() {
        // A note is redeemed later, and later releases may add fields.
        for (name, value) in entry.as_object().unwrap().iter().filter(|(name, _)| *name != "status")
        {
            assert_eq!(&now["entries"][at][name], value, "{name}");
        }
    }
    let rest = client.get(&format!("/v1/ledger?cursor={}", page["cursor"].as_str().unwrap()));
    assert_eq!(rest["entries"].as_array().unwrap().len(), 2);
    for proof in ["receipt.json", "funds.json"] {
        let mut verify = qaat(&["verify"]);
        verify.arg(kept(proof)).arg("--network").arg(kept("network.json"));
        run(verify).expect(0);
    }
}

/// The fixture has a recovered member, a second term, archives, held notes, a queue, a stored
/// proposal with one vote, and a backup of node 0 with history and a named token in it.
#[test]
fn format_2_s_data_opens_whole_and_its_backup_recovers() {
    let mut net = Devnet::from_fixture("data-v2");
    let balances = [OPENING - 4296, OPENING + 1, OPENING + 280, OPENING + 4015];
    net.start_all();
    net.expect_balances(&balances);
    let history = |net: &Devnet| ["in", "out"].map(|way| net.api(0).history(way).len());
    assert_eq!(history(&net), [1, 3]);
    expect_what_clients_kept(&net);

    net.nodes[0].lose_disk();
    let mut recovery = net.nodes[0].recovery(&fixture("backup-v1/node-0.backup"), &[]);
    recovery.envs(net.nodes[0].environment.iter().cloned());
    run(recovery).expect(0);
    net.start_all();
    net.expect_balances(&balances);
    assert_eq!(history(&net), [1, 3]);
    expect_what_clients_kept(&net);
    assert_eq!(
        net.api(0).try_post("/v1/transfers", &first_payment(), Some("first"), 0).unwrap().0,
        200
    );
}

#[test]
#[ignore = "writes fixtures; a released one is never written again"]
fn write_the_fixtures() {
    let (data, backups) = (fixture("data-v2"), fixture("backup-v1"));
    assert!(!data.exists() && !backups.exists());
    let mut net = Devnet::start();
    fs::create_dir(&backups).unwrap();
    let keep =
        |name: &str, value: Value| fs::write(backups.join(name), format!("{value:#}\n")).unwrap();
    let token =
        net.api(0).post("/v1/tokens", &json!({"name": "till", "max_payment": "0.01"}), 0, 201);
    let till = Client::new(&net.api(0).url, token["token"].as_str().unwrap());
    assert_eq!(
        till.try_post("/v1/transfers", &first_payment(), Some("first"), 170).unwrap().0,
        201
    );
    keep("token.json", token);
    net.api(3).pay(0, 5);
    until("it arrives", || net.api(0).balance() == OPENING + 4);
    keep("ledger.json", net.api(0).get("/v1/ledger"));
    keep("network.json", net.api(0).get("/v1/network"));
    fs::rename(net.nodes[0].back_up("frozen", &[]), backups.join("node-0.backup")).unwrap();
    net.nodes[2].lose_disk();
    net.recover(2, &net.nodes[2].first_backup.clone().unwrap());
    net.nodes[3].stop();
    let paid = net.api(2).pay(3, 20);
    let receipt = format!("/v1/transfers/{}/receipt", paid["id"].as_str().unwrap());
    keep("receipt.json", net.api(2).get(&receipt));
    let claim = json!({"at_least": "1", "challenge": "audit"});
    keep("funds.json", net.api(2).post("/v1/attestations", &claim, 0, 200));
    net.propose_without(&[2], 0, 2, 300);
    net.api(0).submit(3, 4000);
    // One leaves its last writes in the log, and the others in tables.
    net.nodes[0].kill();
    net.nodes[1].stop();
    copy_directory(&net.directory.path().join("nodes"), &data);
    let is_noise = |file: &PathBuf| {
        file.file_name().unwrap().to_str().is_some_and(|name| {
            ["LO", "OPTIONS", "test.log"].iter().any(|start| name.starts_with(start))
        })
    };
    files_in(&data).into_iter().filter(is_noise).for_each(|file| fs::remove_file(file).unwrap());
}
