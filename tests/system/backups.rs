//! Trying out a backup beside a running node, and what the status says of the last one.

use std::fs;
use std::path::Path;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{
    Client, Devnet, Node, OPENING, Process, copy_directory, files_in, qaat, run, until,
};

fn contents(directory: &Path) -> Vec<Vec<u8>> {
    files_in(directory).into_iter().map(|file| fs::read(file).unwrap()).collect()
}

fn recovery(backup: &Path, directory: &Path, options: &[&str]) -> std::process::Command {
    let mut command = qaat(&["recover"]);
    command.args(options).arg(backup).arg("--dir").arg(directory);
    command
}

fn condition(api: &Client, kind: &str) -> Option<Value> {
    api.status()["conditions"].as_array().unwrap().iter().find(|it| it["kind"] == kind).cloned()
}

fn append(file: &Path, text: &str) {
    fs::write(file, fs::read_to_string(file).unwrap() + text).unwrap();
}

#[test]
fn a_running_node_is_replaced_only_with_consent() {
    let mut net = Devnet::found(4, &[]);
    let backups: Vec<_> = net.nodes.iter().map(|node| node.first_backup.clone().unwrap()).collect();
    let [copy, half, trial] = ["copy", "half", "trial"].map(|name| net.directory.path().join(name));
    copy_directory(net.nodes[0].home(), &copy);
    run(recovery(&backups[0], &half, &["--timeout", "0", "--replace-running"])).expect(3);
    net.start_all();

    std::thread::scope(|scope| {
        for backup in &backups[..2] {
            scope.spawn(|| run(recovery(backup, &trial, &[])).expect_error(5, "--replace-running"));
        }
    });
    assert!(!trial.exists());
    let (before, mut in_place) = (contents(&copy), qaat(&["recover", "--config"]));
    in_place.arg(copy.join("qaat.toml"));
    run(in_place).expect_error(5, "Nothing was changed");
    assert!(contents(&copy) == before);

    // The consent that began a recovery does not pass to the node that carries it on.
    let elsewhere = [
        ("QAAT_HTTP__LISTEN", net.ports.address(8)),
        ("QAAT_NETWORK__LISTEN", net.ports.address(9)),
    ];
    let mut resuming = qaat(&["node", "--config"]);
    resuming.arg(half.join("qaat.toml")).envs(elsewhere.clone());
    let resumed = Process::spawn(resuming, &net.directory.path().join("half.log"));
    let api = Client::new(&format!("http://{}", elsewhere[0].1), &net.api(0).token);
    until("it finds the running node", || {
        api.try_get("/healthz").is_some() && condition(&api, "running_elsewhere").is_some()
    });
    assert_eq!(resumed.terminate(), Some(0));
    net.start_all();
    (0..2).for_each(|i| drop(net.api(i).pay(2, 5)));
    assert!(net.nodes.iter().all(|node| node.api.status()["term"] == 0));

    let mut replacing = recovery(&backups[0], &half, &["--replace-running", "--timeout", "170"]);
    replacing.envs(elsewhere);
    assert!(run(replacing).expect(0).contains("999.95"));
    until("the first machine gives way", || condition(net.api(0), "superseded").is_some());
}

#[test]
fn a_node_that_has_just_died_is_recovered_with_its_files_and_told_what_it_lacks() {
    let mut net = Devnet::found(4, &[]);
    let [ca_file, shelf] = ["ca.pem", "shelf"].map(|name| net.directory.path().join(name));
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    fs::write(&ca_file, made.cert.pem()).unwrap();
    let (url, secret) = (net.ports.address(8), "whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYX");
    let webhook = format!(
        "\n[[webhooks]]\nurl = 'https://{url}'\nsecret = '{secret}'\nca_file = {ca_file:?}\n"
    );
    append(&net.nodes[0].config, &webhook);
    net.nodes[0].set("QAAT_BACKUP__DIR", shelf.display());
    net.start_all();
    let backup = net.nodes[0].back_up("whole", &[]);
    net.api(0).pay(1, 5);
    fs::remove_file(&ca_file).unwrap();
    net.nodes[0].lose_disk();

    let said = run(net.nodes[0].recovery(&backup, &[])).expect(0);
    assert!(said.contains("Its vote is not back yet"), "{said}");
    assert!(said.contains(&format!("make or mount {}", shelf.display())), "{said}");
    net.start_all();
    assert!(!ca_file.exists() && !shelf.exists());
    assert_eq!(net.api(0).balance(), OPENING - 5);
    until("its backup still covers it", || net.api(0).status()["recovery"]["covered"] == true);
}

#[test]
fn a_backup_is_outdated_by_each_change_that_restoring_it_would_undo() {
    let mut net = Devnet::found(4, &[]);
    let coverage = |node: &Node| {
        let mut coverage = Value::Null;
        until("it can tell", || {
            coverage = node.api.status()["recovery"]["coverage"].take();
            coverage != "unknown"
        });
        coverage
    };
    let set_token = |node: &mut Node, text: &str| {
        fs::write(node.home().join("token"), text).unwrap();
        node.api = Client::new(&node.api.url, text);
    };
    // Before their first start, and so against their first backups.
    append(&net.nodes[0].config, "# A remark.\n");
    net.nodes[0].set("QAAT_LOG__LEVEL", "warn");
    set_token(&mut net.nodes[1], &"a".repeat(32));
    net.nodes[2].set("QAAT_PRIVACY__MODE", "immediate");
    net.start_all();
    let coverages = Vec::from_iter(net.nodes.iter().map(coverage));
    assert_eq!(coverages, ["covered", "outdated", "outdated", "covered"]);

    let node = &mut net.nodes[1];
    node.back_up("replaced", &[]);
    assert_eq!(coverage(node), "covered");
    node.api.post("/v1/tokens", &json!({"name": "till"}), 0, 201);
    assert_eq!(coverage(node), "outdated");
    node.back_up("till", &[]);
    node.stop();
    net.start_all();
    assert_eq!(coverage(&net.nodes[1]), "covered");

    // A file that cannot be read at a reload hides no change to another.
    let (node, token) = (&mut net.nodes[0], "b".repeat(32));
    append(&node.config, "[[webhooks]]\nurl = 'u'\nsecret = 's'\nca_file = 'absent.pem'\n");
    set_token(node, &token);
    node.process.as_ref().unwrap().signal(Signal::HUP);
    until("it takes the new token", || {
        node.api.try_get("/v1/status").is_some_and(|it| it.0 == 200)
    });
    until("it says so", || coverage(node) == "outdated");
    let held = fs::read(node.back_up("reloaded", &[])).unwrap();
    assert!(held.windows(token.len()).any(|it| it == token.as_bytes()));
    assert_eq!(coverage(node), "covered");
}

#[test]
fn a_revocation_that_waits_says_for_what() {
    let mut net = Devnet::start();
    net.nodes[3].stop();
    net.api(0).post("/v1/rotate", &json!({}), 170, 200);
    let mut revoking = net.nodes[0].command(&["backup", "--revoke-older", "--wait", "0"]);
    revoking.arg("--out").arg(net.directory.path().join("revoking"));
    let said = run(revoking);
    assert!(said.stderr.contains("node-3"), "{}", said.stderr);
    said.expect_error(6, "an earlier key rotation must close first");
    let waiting = condition(net.api(0), "revocation_waiting").unwrap();
    assert!(waiting["detail"].as_str().unwrap().contains("node-3"));
    assert!(run(net.nodes[0].command(&["status"])).expect(0).contains("not revoked yet"));

    net.start_all();
    until("it is done", || net.api(0).status()["recovery"]["is_revoking"] == false);
    assert_eq!(condition(net.api(0), "revocation_waiting"), None);
}
