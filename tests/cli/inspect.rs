//! `qaat inspect`, and what the other commands say of a file that is of the wrong kind.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::support::{Devnet, files_in, fixture, qaat, run};

fn inspect(file: &Path, options: &[&str]) -> std::process::Command {
    let mut command = qaat(&["inspect"]);
    command.arg(file).args(options);
    command
}

fn findings(file: &Path, options: &[&str]) -> Value {
    let json = run(inspect(file, &[options, &["--json"]].concat())).expect(0);
    serde_json::from_str(&json).unwrap()
}

fn protocol_fixture(name: &str) -> PathBuf {
    fixture("../../protocol/tests/fixtures/v2").join(name)
}

#[test]
fn each_kind_of_file_is_named_and_no_secret_is_shown() {
    let place = tempfile::tempdir().unwrap();
    let (home, card) = (fixture("data-v2/node-0"), place.path().join("card"));
    let genesis: Value =
        serde_json::from_slice(&fs::read(home.join("genesis.json")).unwrap()).unwrap();
    fs::write(&card, genesis["members"][0].to_string()).unwrap();
    let keys: Value = serde_json::from_slice(&fs::read(home.join("keys.json")).unwrap()).unwrap();
    let token = fs::read_to_string(home.join("token")).unwrap();
    for (file, kind) in [
        (fixture("backup-v1/node-0.backup"), "backup"),
        (fixture("backup-v1/funds.json"), "proof_of_funds"),
        (fixture("backup-v1/network.json"), "network"),
        (fixture("backup-v1/receipt.json"), "receipt"),
        (protocol_fixture("invite.json"), "invite"),
        (protocol_fixture("request.json"), "request"),
        (card, "card"),
        (home.join("genesis.json"), "genesis"),
        (home.join("keys.json"), "keys"),
        (home.join("token"), "token"),
        (home.join("data"), "data_directory"),
        (home.clone(), "configuration"),
    ] {
        assert_eq!(findings(&file, &[])["kind"], kind);
        let text = run(inspect(&file, &[])).expect(0);
        assert!(!text.contains(&token) && !text.contains(keys["identity"].as_str().unwrap()));
    }
}

#[test]
fn an_altered_or_newer_file_does_not_pass_inspection() {
    let place = tempfile::tempdir().unwrap();
    let given = place.path().join("given");
    for (file, from, to, cause) in [
        (protocol_fixture("request.json"), "m4:1", "m4:2", "altered after it was signed"),
        (protocol_fixture("invite.json"), "\"m1\"", "\"m9\"", "an invite, but damaged"),
        (fixture("backup-v1/network.json"), "QAT", "EUR", "id does not match"),
        (fixture("backup-v1/receipt.json"), "\"rho\"", "\"pi\"", "a receipt, but damaged"),
        (fixture("data-v2/node-0/genesis.json"), "\"version\": 1", "\"version\": 7", "version 7"),
        (fixture("data-v2/node-0/keys.json"), "\n}", ",\n}", "its JSON is broken"),
        (fixture("data-v2/node-0/keys.json"), "\n}", "", "it is cut short"),
        (fixture("data-v2/node-0/qaat.toml"), "\"lazy\"", "\"idle\"", "privacy.mode"),
    ] {
        fs::write(&given, fs::read_to_string(file).unwrap().replacen(from, to, 1)).unwrap();
        run(inspect(&given, &[])).expect_error(2, cause);
    }
    let mut backup = fs::read(fixture("backup-v1/node-0.backup")).unwrap();
    *backup.last_mut().unwrap() ^= 1;
    fs::write(&given, backup).unwrap();
    run(inspect(&given, &[])).expect_error(2, "checksum");
    run(inspect(&fixture("payouts.xlsx"), &[])).expect_error(2, "none of qaat's files");
}

#[test]
fn a_backup_shows_the_books_that_its_node_had() {
    let mut net = Devnet::found(2, &[]);
    let first = findings(net.nodes[0].first_backup.as_ref().unwrap(), &[]);
    assert_eq!((&first["balance"], &first["sequence_number"]), (&json!("1000.00"), &json!(0)));
    net.start_all();
    net.api(0).pay(1, 250);
    net.api(1).pay(0, 7);
    net.expect_balances(&[99_757, 100_243]);
    net.nodes[1].stop();
    let statement = ["statement", "--from", "2000-01-01", "--to", "2999-01-01", "--format", "csv"];
    let statement = run(net.nodes[0].command(&statement)).expect(0);
    net.api(0).submit(1, 100);
    let (backup, status) = (net.nodes[0].back_up("books", &[]), net.api(0).status());
    net.nodes[0].stop();

    let (before, ledger) = (files_in(net.directory.path()), net.directory.path().join("out.csv"));
    let export = ["--ledger", ledger.to_str().unwrap()];
    let found = findings(&backup, &export);
    for (field, expected) in [
        ("member", json!("node-0")),
        ("taken_at", status["recovery"]["last_backup_at"].clone()),
        ("balance", json!("996.57")),
        ("reserved", json!("1.00")),
        ("sequence_number", status["sequence_number"].clone()),
        ("ledger_entries", json!(2)),
    ] {
        assert_eq!(found[field], expected);
    }
    assert_eq!(fs::read_to_string(&ledger).unwrap(), statement);
    assert_eq!(files_in(net.directory.path()).len(), before.len() + 1);
    run(inspect(&backup, &export)).expect_error(2, "never overwrites");
    run(inspect(&ledger, &export)).expect_error(2, "this is a statement, and not a backup");
}

#[test]
fn every_command_that_is_given_the_wrong_file_says_what_that_is() {
    let (place, home) = (tempfile::tempdir().unwrap(), fixture("data-v2/node-0"));
    let text = |path: PathBuf| path.to_str().unwrap().to_owned();
    let (config, network) = (text(home.join("qaat.toml")), text(fixture("backup-v1/network.json")));
    let backup = text(fixture("backup-v1/node-0.backup"));
    let url = "https://127.0.0.1:1";
    for (wrong, kind) in
        [(text(home.join("genesis.json")), "a genesis"), (backup.clone(), "a backup")]
    {
        let wrong = wrong.as_str();
        let commands: [(&[&str], _); 10] = [
            (&["node", "--config", wrong], 2),
            (&["genesis", "--asset", "EUR", "--decimals", "2", "--out", "g", wrong, wrong], 2),
            (&["join", "--config", &config, wrong, "--out", "r"], 2),
            (&["verify", wrong, "--network", &network], 7),
            (&["verify", &network, "--network", wrong], 2),
            (&["recover", &backup, "--dir", "d", "--identity", wrong], 2),
            (&["recover", &backup, "--dir", "d", "--invite", wrong], 2),
            (&["roster", "change", "--add", wrong, "--url", url, "--token", "t"], 2),
            (&["balance", "--url", url, "--token-file", wrong], 2),
            (&["balance", "--url", url, "--token", "t", "--ca-file", wrong], 2),
        ];
        for (arguments, code) in commands {
            let mut command = qaat(arguments);
            command.current_dir(place.path());
            run(command).expect_error(code, &format!("this is {kind}"));
        }
    }
    assert!(files_in(place.path()).is_empty());
}
