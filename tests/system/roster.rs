//! Members join and leave a running network.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};

use crate::support::{Client, Devnet, Node, OPENING, qaat, run, until};

fn order(to: &str, cents: u64) -> Value {
    json!({"to": to, "amount": format!("{}.{:02}", cents / 100, cents % 100)})
}

fn pay(from: &Client, to: &str, cents: u64) -> Value {
    from.post("/v1/transfers", &order(to, cents), 170, 201)
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// Each member's name, with a star if it is a voter.
fn members(node: &Node) -> String {
    let entry = |member: &Value| {
        format!(
            "{}{}",
            member["name"].as_str().unwrap(),
            if member["voter"] == true { "*" } else { "" }
        )
    };
    node.api.status()["members"].as_array().unwrap().iter().map(entry).collect::<Vec<_>>().join(" ")
}

fn invite(devnet: &Devnet, from: usize, name: &str) -> String {
    let file = devnet.directory.path().join(format!("invite-{name}.json"));
    run(devnet.nodes[from].command(&["roster", "invite", "--out", text(&file)])).expect(0);
    text(&file).to_owned()
}

/// Starts a newcomer's node, which waits, and returns the path of its request.
fn apply(devnet: &mut Devnet, name: &str, has_address: bool) -> String {
    let (home, index) = (devnet.directory.path().join(name), devnet.nodes.len());
    let (http, udp) = (devnet.ports.address(10 + index), devnet.ports.address(20 + index));
    let mut init = qaat(&["init", "--name", name, "--dir", text(&home), "--http", &http]);
    init.args(["--address", &udp].iter().filter(|_| has_address));
    run(init).expect(0);
    let token = std::fs::read_to_string(home.join("token")).unwrap();
    let mut node = Node {
        name: name.to_owned(),
        api: Client::new(&format!("http://{http}"), &token),
        config: home.join("qaat.toml"),
        data_dir: home.join("data"),
        first_backup: None,
        binary: crate::support::process::binary().into(),
        environment: Vec::new(),
        process: None,
    };
    run(node.command(&["node"])).expect_error(2, "qaat join");
    let (invite, request) = (invite(devnet, 0, name), home.join("sent.json"));
    for _ in 0..2 {
        run(node.command(&["join", &invite, "--out", text(&request)])).expect(0);
    }
    node.start();
    run(node.command(&["balance"])).expect_error(3, "waiting to be admitted");
    let (status, page) = node.api.try_get("/").unwrap();
    assert!(status == 503 && page.contains("<h1>Waiting to be admitted</h1>"), "{page}");
    assert_eq!(node.api.try_get("/dashboard/theme.css").unwrap().0, 200);
    devnet.nodes.push(node);
    text(&request).to_owned()
}

/// The first operator gives the edits, and the others approve by the start of the id.
fn change(devnet: &Devnet, operators: &[usize], edits: &[&str], expected: &str) {
    let mut first = devnet.nodes[operators[0]].command(&["roster", "change", "--json"]);
    first.args(edits);
    let made: Value = serde_json::from_str(&run(first).expect(0)).unwrap();
    let id = &made["id"].as_str().unwrap()[..8];
    for node in operators[1..].iter().map(|&i| &devnet.nodes[i]) {
        let path = format!("/v1/roster/changes/{id}");
        until("the change is known", || node.api.try_get(&path).unwrap().0 == 200);
        run(node.command(&["roster", "approve", id, "--force"])).expect(0);
    }
    let is_settled = |node: &Node| {
        let status = node.api.status();
        members(node) == expected
            && status["pending_changes"] == 0
            && status["reachable_voters"] == 4
    };
    until(expected, || is_settled(&devnet.nodes[0]));
}

#[test]
fn a_network_replaces_all_its_founders_while_payments_go_on() {
    let mut devnet = Devnet::found(4, &["--wallets", "1"]);
    let [wallet, ann, ben, cal, dee] = [4, 5, 6, 7, 8];
    devnet.nodes[..4].iter_mut().for_each(Node::spawn);
    devnet.nodes[..4].iter().for_each(|node| until("it is ready", || node.api.is_ready()));
    let network = devnet.directory.path().join("network.json");
    run(devnet.nodes[0].command(&["network", "--out", text(&network)])).expect(0);
    pay(devnet.api(1), "node-0", OPENING);
    devnet.nodes[3].kill();

    let requests = [("ann", true), ("ben", true), ("cal", true), ("dee", false)]
        .map(|(name, has_address)| apply(&mut devnet, name, has_address));
    devnet.nodes[dee].stop();
    devnet.nodes[dee].start();

    let (is_over, payer) = (AtomicBool::new(false), devnet.api(0).clone());
    let paid = std::thread::scope(|scope| {
        let stream = scope.spawn(|| {
            let pause = || std::thread::sleep(std::time::Duration::from_millis(300));
            let beats =
                std::iter::repeat_with(pause).take_while(|()| !is_over.load(Ordering::Relaxed));
            beats.inspect(|()| drop(pay(&payer, "wallet-0", 1))).count() as u64
        });
        // It ends the stream if a step fails, too.
        let ending = Ending(&is_over);
        let edits = ["--add", &requests[0], "--promote", "ANN", "--remove", "node-3"];
        let mut unforced = devnet.nodes[0].command(&["roster", "change"]);
        unforced.args(edits);
        run(unforced).expect_error(5, "--force");
        let forced = [&edits[..], &["--force"]].concat();
        change(&devnet, &[0, 1, 2], &forced, "node-0* node-1* node-2* wallet-0 ann*");

        let [add, promote] = ["--add", "--promote"];
        let edits = [
            add,
            &requests[1],
            add,
            &requests[2],
            add,
            &requests[3],
            promote,
            "ben",
            promote,
            "cal",
            "--remove",
            "node-1",
            "--remove",
            "node-2",
            "--force",
        ];
        change(&devnet, &[ann, 0, 1], &edits, "node-0* wallet-0 ann* ben* cal* dee");

        until("the account runs", || devnet.api(dee).is_ready());
        let address = format!("dee={}", devnet.ports.address(20 + dee));
        let edits = ["--move", &address, promote, "dee", "--demote", "node-0", "--leave", "node-0"];
        change(&devnet, &[ben, cal, ann], &edits, "node-0 wallet-0 ann* ben* cal* dee*");
        drop(ending);
        stream.join().unwrap()
    });
    assert!(paid > 0);

    let refusal = devnet.api(ann).post("/v1/transfers", &order("node-0", 0), 0, 422);
    assert_eq!(refusal["code"], "member_departed");
    let list = devnet.directory.path().join("list.csv");
    std::fs::write(&list, "to,amount\nben,0\nnode-0,0\n").unwrap();
    run(devnet.nodes[ann].command(&["pay", text(&list)])).expect_error(5, "leaving the network: 3");
    let rest = 2 * OPENING - paid;
    pay(devnet.api(0), "ann", rest);
    until("ann has it", || devnet.api(ann).balance() == rest);
    let id = pay(devnet.api(ann), "dee", rest)["id"].take();
    until("dee has it", || devnet.api(dee).balance() == rest);
    let receipt = devnet.directory.path().join("receipt.json");
    run(devnet.nodes[ann].command(&["receipt", id.as_str().unwrap(), "--out", text(&receipt)]))
        .expect(0);
    let proven = run(qaat(&["verify", text(&receipt), "--network", text(&network)])).expect(0);
    assert!(proven.contains("ann paid dee"), "{proven}");
    until("a removed node says so", || {
        devnet.api(1).status()["not_ready"].as_str().is_some_and(|why| why.contains("removed"))
    });

    // The wallet was away throughout, and none of the voters that it knows is left.
    devnet.nodes[..3].iter_mut().for_each(Node::stop);
    let invite = invite(&devnet, dee, "wallet");
    let taken = run(devnet.nodes[wallet].command(&["join", &invite])).expect(0);
    assert!(taken.contains("has taken"), "{taken}");
    devnet.nodes[wallet].start();
    until("the wallet has its money", || devnet.api(wallet).balance() == paid);
    pay(devnet.api(wallet), "ben", 1);

    // Nor is any that a newcomer's first backup knows, which is from before its admission.
    let backup = devnet.directory.path().join("ben.backup");
    std::fs::rename(devnet.nodes[ben].home().join("ben-first.backup"), &backup).unwrap();
    devnet.nodes[ben].kill();
    let home = text(devnet.nodes[ben].home()).to_owned();
    std::fs::remove_dir_all(&home).unwrap();
    run(qaat(&["recover", text(&backup), "--dir", &home, "--invite", &invite, "--timeout", "170"]))
        .expect(0);
    devnet.nodes[ben].start();
    until("ben has its money", || devnet.api(ben).balance() == 1);
    until("ben votes again", || devnet.api(ann).status()["reachable_voters"] == 4);
}

/// Such an update travels in several frames, and a voter queues little for an account.
#[test]
fn an_account_that_does_not_vote_takes_and_makes_the_largest_update() {
    let mut devnet = Devnet::found(4, &["--wallets", "1"]);
    devnet.nodes.iter_mut().for_each(Node::start);
    devnet.nodes.iter().for_each(|node| until("it is ready", || node.api.is_ready()));
    for (payer, payee, balance) in [(0, 4, 8192), (4, 1, OPENING + 8192)] {
        let batch = json!({"transfers": vec![order(&devnet.nodes[payee].name, 1); 8192]});
        devnet.api(payer).post("/v1/transfers/batch", &batch, 170, 201);
        until("it arrives", || devnet.api(payee).balance() == balance);
    }
}

struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
