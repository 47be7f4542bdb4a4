//! Lost disks, old copies and old machines.

use std::fs;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use serde_json::{Value, json};

use crate::support::load::{expect_paid_once, under_load};
use crate::support::{
    Client, Devnet, OPENING, Process, copy_directory, files_in, run, setting, until,
};

/// What a member's books and auditors hold, in the order of the ids. The times at which this node
/// learned of a payment are its own, and a note may have been redeemed since.
fn books(api: &Client) -> Vec<(Value, Value)> {
    let entry = |mut transfer: Value| {
        let id = transfer["id"].as_str().unwrap();
        let receipt = api.get(&format!("/v1/transfers/{id}/receipt"));
        transfer["committed_at"].take();
        if transfer["direction"] == "in" {
            transfer["created_at"].take();
            transfer["status"].take();
        }
        (transfer, receipt)
    };
    let mut books: Vec<_> =
        ["in", "out"].into_iter().flat_map(|way| api.history(way)).map(entry).collect();
    books.sort_by_key(|(transfer, _)| transfer["id"].to_string());
    books
}

fn pay_by_key(api: &Client, to: usize, cents: u64, key: &str, wait: u64) -> (u16, Value) {
    let mut order = Client::order(to, cents);
    order["memo"] = key.into();
    api.try_post("/v1/transfers", &order, Some(key), wait).unwrap()
}

/// Each node in turn loses its directory in mid-payment, and has only its first day's backup.
fn lose_each_disk(net: &mut Devnet, backups: &[std::path::PathBuf]) {
    let mut balances: Vec<_> = net.nodes.iter().map(|node| node.api.balance()).collect();
    for (i, backup) in backups.iter().enumerate() {
        let (next, key) = ((i + 1) % 4, format!("invoice-{i}"));
        net.api(next).pay(i, 70);
        let (_, paid) = pay_by_key(net.api(i), next, 20, &key, 170);
        net.api(next).pay(i, 3);
        (balances[i], balances[next]) = (balances[i] + 53, balances[next] - 53);
        net.expect_balances(&balances);
        until("it is covered", || net.api(i).status()["recovery"]["covered"] == true);
        let before = books(net.api(i));

        let (_, pending) = pay_by_key(net.api(i), next, 1, "cut", 0);
        // Two are lost before their proposals, and two with those under way.
        while i % 2 == 1
            && ["queued", "proving"].contains(&net.api(i).status_of(&pending).as_str().unwrap())
        {
        }
        let opening = |api: &Client| {
            let mut statement = api.get("/v1/statement?from=2000-01-01&to=2999-12-31&limit=1");
            let notices = statement["notices"].as_array_mut().unwrap();
            let is_rebooked = notices.extract_if(.., |it| it["kind"] == "rebooked").count() > 0;
            (["opening_balance", "notices"].map(|field| statement[field].take()), is_rebooked)
        };
        let (opened, was_rebooked) = opening(net.api(i));
        net.nodes[i].lose_disk();
        net.recover(i, backup);
        assert_eq!((was_rebooked, opening(net.api(i))), (false, (opened, true)));

        let (status, again) = pay_by_key(net.api(i), next, 20, &key, 170);
        assert_eq!((status, &again["id"]), (200, &paid["id"]));
        let (status, finished) = pay_by_key(net.api(i), next, 1, "cut", 170);
        assert!(status == 201 || (status, &finished["id"]) == (200, &pending["id"]), "{finished}");
        (balances[i], balances[next]) = (balances[i] - 1, balances[next] + 1);
        net.expect_balances(&balances);
        let mut after = books(net.api(i));
        after.retain(|(transfer, _)| transfer["id"] != finished["id"]);
        assert_eq!(after, before);
    }
    // Every share is a new one now, and the last to recover is needed.
    net.nodes[0].stop();
    net.api(1).pay(2, balances[1]);
}

#[test]
fn each_of_four_recovers_from_its_first_backup() {
    let mut net = Devnet::start();
    let backups: Vec<_> = net.nodes.iter().map(|node| node.first_backup.clone().unwrap()).collect();
    lose_each_disk(&mut net, &backups);
}

#[test]
fn so_does_each_on_a_network_that_the_first_release_founded() {
    let mut net = Devnet::from_fixture("data-v1");
    net.nodes[0].start();
    let mut early = net.nodes[0].command(&["backup"]);
    early.arg("--out").arg(net.directory.path().join("early"));
    run(early).expect_error(3, "still being upgraded");
    assert!(!net.directory.path().join("early").exists());
    assert_eq!(net.api(0).status()["recovery"]["coverage"], "upgrading");

    net.start_all();
    net.expect_balances(&[OPENING - 4301, OPENING + 1, OPENING + 280, OPENING + 4020]);
    // A backup that is older than the reading of any update from before the upgrade is outdated.
    for (i, node) in net.nodes.iter().enumerate() {
        until("it has a recovery key", || node.api.status()["recovery"]["can_back_up"] == true);
        let sealed = node.api.status()["sequence_number"].as_u64();
        let has_read = |j| net.api(j).status()["members"][i]["sequence_number"].as_u64() >= sealed;
        until("all have read that", || (0..4).all(has_read));
    }
    let backups: Vec<_> = net.nodes.iter().map(|node| node.back_up("upgraded", &[])).collect();
    lose_each_disk(&mut net, &backups);
}

/// `LOST_DISKS` and `SEED` in the environment make a longer or another run.
#[test]
fn through_lost_disks_each_payment_is_debited_and_credited_once() {
    let (disks, mut net) = (setting("LOST_DISKS", 2), Devnet::start());
    let paid = under_load(&mut net, |net, tally| {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(setting("SEED", 1));
        let mut backups: Vec<_> =
            net.nodes.iter().map(|it| vec![it.first_backup.clone().unwrap()]).collect();
        for round in 0..disks {
            let (saved, victim) = (rng.gen_range(0..4), rng.gen_range(0..4));
            backups[saved].push(net.nodes[saved].back_up(&round.to_string(), &[]));
            tally.await_progress();
            std::thread::sleep(Duration::from_millis(rng.gen_range(0..500)));
            net.nodes[victim].lose_disk();
            let backup = &backups[victim][rng.gen_range(0..backups[victim].len())];
            if rng.r#gen() {
                let log = net.directory.path().join("killed.log");
                let _killed = Process::spawn(net.nodes[victim].recovery(backup, &[]), &log);
                std::thread::sleep(Duration::from_millis(rng.gen_range(0..3000)));
            }
            net.recover(victim, backup);
        }
    });
    expect_paid_once(&mut net, &paid);
    println!("{disks} lost disks, {} payments", paid.len());
}

#[test]
fn an_old_copy_recovers_and_the_machine_that_it_replaces_stops_for_good() {
    let mut net = Devnet::found(4, &[]);
    let [old, last] = ["old", "last"].map(|name| net.directory.path().join(name));
    copy_directory(net.nodes[3].home(), &old);
    net.start_all();
    net.api(0).pay(3, 10);
    net.api(3).pay(1, 4);
    net.nodes[2..].iter_mut().for_each(|node| node.stop());
    fs::rename(net.nodes[3].home(), &last).unwrap();
    fs::rename(&old, net.nodes[3].home()).unwrap();

    let kept = net.nodes[3].data_dir.join("replaced");
    let waited = run(net.nodes[3].command(&["recover", "--timeout", "3"]));
    assert!(waited.stderr.contains("node-2"), "{}", waited.stderr);
    waited.expect_error(3, "waiting for");
    assert!(kept.join("db/CURRENT").exists());
    // The node carries on where the command gave up.
    net.nodes[3].start();
    assert_eq!(net.api(3).status()["recovery"]["progress"]["stage"], "asking");
    assert_eq!(
        net.api(3).post("/v1/transfers", &Client::order(0, 1), 0, 503)["code"],
        "unavailable"
    );
    net.start_all();
    net.expect_balances(&[OPENING - 10, OPENING + 4, OPENING, OPENING + 6]);
    assert!(!kept.exists());

    net.nodes[3].stop();
    let home = std::mem::replace(&mut net.nodes[3].config, last.join("qaat.toml"));
    for _ in 0..2 {
        net.nodes[3].start();
        until("it knows", || {
            net.api(3).status()["not_ready"].to_string().contains("another machine")
        });
        let port = net.ports.address(7);
        until("it lets go of its port", || std::net::UdpSocket::bind(&port).is_ok());
        net.api(3).post("/v1/transfers", &Client::order(0, 1), 0, 503);
        net.nodes[3].stop();
    }
    net.nodes[3].config = home;
    net.start_all();
    net.api(3).pay(0, OPENING + 6);
}

#[test]
fn what_the_archives_have_dropped_is_given_up_only_with_consent() {
    let mut net = Devnet::found(4, &[]);
    net.nodes.iter_mut().for_each(|node| node.set("QAAT_ARCHIVE__LIMIT", 0));
    net.nodes[0].start();
    assert_eq!(pay_by_key(net.api(0), 1, 10, "queued", 0).0, 202);
    let backup = net.nodes[0].back_up("queue", &[]);
    net.start_all();
    assert_eq!(pay_by_key(net.api(0), 1, 10, "queued", 170).0, 200);
    (0..2).for_each(|_| drop(net.api(0).pay(1, 10)));
    net.api(2).pay(0, 7);
    net.expect_balances(&[OPENING - 23, OPENING + 30, OPENING - 7, OPENING]);
    until("it warns", || net.api(0).status()["recovery"]["coverage"] == "lost");
    assert!(net.api(0).try_get("/metrics").unwrap().1.contains("qaat_backup_covered 0"));

    net.nodes[0].lose_disk();
    run(net.nodes[0].recovery(&backup, &[])).expect_error(5, "updates 1 to 2 of node-0");
    net.nodes[0].start();
    until("it shows the gap", || net.api(0).status()["recovery"]["gaps"][0]["last"] == 2);
    let vague = json!({"accept_loss_from": ["node-1"]});
    assert_eq!(
        net.api(0).post("/v1/recovery/accept-loss", &vague, 0, 409)["code"],
        "confirmation_required"
    );
    run(net.nodes[0].command(&["resolve", "--accept-loss"])).expect_error(2, "not redeemed");
    net.nodes[0].stop();
    run(net.nodes[0].recovery(&backup, &["--accept-loss"])).expect(0);
    net.start_all();
    assert_eq!(net.api(0).balance(), OPENING - 30);
    let (status, problem) = pay_by_key(net.api(0), 1, 10, "queued", 170);
    assert_eq!((status, &problem["code"]), (500, &json!("key_in_gap")));
    net.api(0).pay(3, OPENING - 30);
}

#[test]
fn automatic_backups_are_pruned_and_follow_a_revocation() {
    let mut net = Devnet::found(4, &[]);
    let shelf = net.directory.path().join("shelf");
    // A file in its place makes them fail.
    fs::write(&shelf, "").unwrap();
    net.nodes[0].set("QAAT_BACKUP__DIR", shelf.display());
    net.nodes[0].set("QAAT_BACKUP__KEEP", 1);
    net.start_all();
    let warning = |net: &Devnet| net.api(0).status()["recovery"]["warning"].to_string();
    until("it says so", || warning(&net).contains("automatic backups fail"));
    net.nodes[0].stop();
    fs::remove_file(&shelf).unwrap();
    fs::create_dir(&shelf).unwrap();
    net.start_all();
    let whole = || {
        let names = fs::read_dir(&shelf).into_iter().flatten().map(|entry| entry.unwrap().path());
        names.filter(|path| path.extension().is_some_and(|it| it == "backup")).collect::<Vec<_>>()
    };
    until("it has taken one", || whole().len() == 1);
    let (first, revoked) = (whole(), net.directory.path().join("revoked"));
    fs::copy(&first[0], &revoked).unwrap();

    net.nodes[0].back_up("revoking", &["--revoke-older"]);
    until("that one is replaced", || whole().len() == 1 && whole() != first);
    net.api(0).pay(1, 5);
    net.nodes[0].lose_disk();
    run(net.nodes[0].recovery(&revoked, &[])).expect_error(4, "revoked");
    net.recover(0, &files_in(&shelf)[0]);
    net.expect_balances(&[OPENING - 5, OPENING + 5, OPENING, OPENING]);
}

#[test]
fn a_queue_that_another_recovery_has_overtaken_is_cancelled_and_says_so() {
    let mut net = Devnet::found(4, &[]);
    let (first, list) =
        (net.nodes[0].first_backup.clone().unwrap(), net.directory.path().join("list"));
    net.nodes[0].start();
    let keyless = net.api(0).submit(1, 5);
    assert_eq!(pay_by_key(net.api(0), 2, 600, "rent", 0).0, 202);
    let post_batch = |net: &Devnet, amounts: [u64; 2], wait| {
        let batch =
            json!({"transfers": amounts.map(|amount| json!({"to": "node-2", "amount": amount}))});
        let key = format!("{amounts:?}");
        let (status, answer) =
            net.api(0).try_post("/v1/transfers/batch", &batch, Some(&key), wait).unwrap();
        (status, answer["code"].clone())
    };
    assert_eq!([[0, 7], [7, 7]].map(|amounts| post_batch(&net, amounts, 0).0), [202; 2]);
    let with_queue = net.nodes[0].back_up("queue", &[]);
    net.nodes[0].lose_disk();
    net.nodes[1..].iter_mut().for_each(|node| node.spawn());
    net.recover(0, &first);
    net.api(0).pay(3, OPENING - 100);
    net.nodes[0].lose_disk();
    net.recover(0, &with_queue);

    assert_eq!(net.api(0).status_of(&keyless), "cancelled");
    let (status, problem) = pay_by_key(net.api(0), 2, 600, "rent", 170);
    assert_eq!((status, &problem["code"]), (409, &json!("cancelled")));
    // No 4xx may follow a payment: a client would send all of it again under a new key.
    assert_eq!(post_batch(&net, [0, 7], 170), (500, json!("partly_paid")));
    assert_eq!(post_batch(&net, [7, 7], 170), (409, json!("cancelled")));
    let qaat = |arguments: &[&str]| run(net.nodes[0].command(arguments));
    qaat(&["send", "node-2", "6", "--memo", "rent", "--key", "rent"]).expect_error(5, "cancelled");
    fs::write(&list, "to,amount\nnode-1,0.05").unwrap();
    qaat(&["pay", list.to_str().unwrap()]).expect_error(5, "and cancelled");
    let listed = qaat(&["resolve"]).expect(0);
    assert!(
        listed.contains("may have been sent again") && listed.contains("could not afford"),
        "{listed}"
    );
    assert_eq!(net.api(0).status()["alerts"][0]["kind"], "recovery");
    qaat(&["resolve", "--dismiss"]).expect(0);
    assert_eq!(net.api(0).status()["alerts"], json!([]));
    net.expect_balances(&[100, OPENING, OPENING, 2 * OPENING - 100]);
}
