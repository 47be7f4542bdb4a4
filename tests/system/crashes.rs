//! `kill -9`, at chosen moments and at random ones.

use std::thread;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rustix::process::Signal;

use crate::support::load::{expect_paid_once, under_load};
use crate::support::{Client, Devnet, OPENING, setting, until};

fn votes(net: &Devnet) -> usize {
    net.api(0).status()["proof"]["voters"].as_array().map_or(0, Vec::len)
}

/// A second proposal would be refused for ever by the voter that has the first.
#[test]
fn a_sender_killed_after_some_votes_resends_the_same_proposal() {
    let mut net = Devnet::start();
    let pending = net.propose_without(&[2, 3], 0, 1, 100);
    net.nodes[0].kill();
    net.nodes[0].start();
    // With this in the queue, a proposal built anew would differ.
    net.api(0).submit(2, 1);
    // Node 1's vote is needed: node 2 stays away.
    net.nodes[3].start();
    until("it commits", || net.api(0).status_of(&pending) == "committed");
    net.api(0).pay(3, 10);
    assert_eq!(net.api(1).status()["alerts"].as_array().unwrap().len(), 0);
    net.start_all();
    net.expect_balances(&[OPENING - 111, OPENING + 100, OPENING + 1, OPENING + 10]);
}

#[test]
fn a_sender_whose_voters_time_out_goes_on_when_they_return() {
    let net = Devnet::start();
    let signal = |signal| {
        net.nodes[2..].iter().for_each(|node| node.process.as_ref().unwrap().signal(signal))
    };
    signal(Signal::STOP);
    let pending = net.api(0).post("/v1/transfers", &Client::order(1, 100), 1, 202);
    until("it gives up on their connections", || votes(&net) == 2 && !net.api(0).is_ready());
    signal(Signal::CONT);
    until("it commits", || net.api(0).status_of(&pending) == "committed");
    net.api(0).pay(2, 1);
    net.expect_balances(&[OPENING - 101, OPENING + 100, OPENING + 1, OPENING]);
}

#[test]
fn a_sender_killed_at_each_stage_pays_once() {
    let mut net = Devnet::start();
    for stage in ["queued", "proving", "collecting"] {
        let post = |net: &Devnet, wait| {
            net.api(0).try_post("/v1/transfers", &Client::order(1, 5), Some(stage), wait).unwrap()
        };
        let (_, pending) = post(&net, 0);
        while stage != "queued"
            && ![stage, "committed"].contains(&net.api(0).status_of(&pending).as_str().unwrap())
        {
        }
        net.nodes[0].kill();
        net.nodes[0].start();
        let (status, again) = post(&net, 170);
        assert_eq!((status, &again["id"]), (200, &pending["id"]));
    }
    net.expect_balances(&[OPENING - 15, OPENING + 15, OPENING, OPENING]);
}

/// `KILLS` and `SEED` in the environment make a longer or another run.
#[test]
fn under_random_kills_each_payment_is_debited_and_credited_once() {
    let (kills, seed) = (setting("KILLS", 12), setting("SEED", 1));
    let mut net = Devnet::start();
    let paid = under_load(&mut net, |net, _| {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        for _ in 0..kills {
            thread::sleep(Duration::from_millis(rng.gen_range(0..1500)));
            let victim = &mut net.nodes[rng.gen_range(0..4)];
            assert!(
                victim.process.as_mut().unwrap().is_running(),
                "{} could not start",
                victim.name
            );
            victim.kill();
            victim.spawn();
        }
    });
    expect_paid_once(&mut net, &paid);
    println!("{kills} kills, {} payments", paid.len());
}
