//! Clients that pay without pause, and send each payment again under its key until it is committed.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;

use super::{Client, Devnet, OPENING, until};

const CLIENTS: usize = 8;

/// A payment that got a 200 or a 201. Its key is its memo too.
pub struct Paid {
    from: usize,
    to: usize,
    cents: u64,
    key: String,
    id: String,
}

/// How many payments each node has committed so far.
#[derive(Default)]
pub struct Tally([AtomicUsize; 4]);

impl Tally {
    /// Waits until each node has committed a payment that was sent after this call.
    pub fn await_progress(&self) {
        let counts = || self.0.each_ref().map(|count| count.load(Ordering::Relaxed));
        let before = counts();
        until("every node pays", || {
            counts().iter().zip(before).all(|(now, before)| *now > before + CLIENTS / 4)
        });
    }
}

/// Runs `faults` on a network of four while the clients pay.
pub fn under_load(net: &mut Devnet, faults: impl FnOnce(&mut Devnet, &Tally) + Send) -> Vec<Paid> {
    let (is_over, tally) = (AtomicBool::new(false), Tally::default());
    let apis: Vec<_> = net.nodes.iter().map(|node| node.api.clone()).collect();
    let client = |id: usize| {
        let (from, cents, mut paid) = (id % 4, 1 + id as u64, Vec::new());
        while !is_over.load(Ordering::Relaxed) {
            let (key, to) = (format!("{id}-{}", paid.len()), (from + 1 + paid.len() % 3) % 4);
            let (mut order, mut id) = (Client::order(to, cents), None);
            order["memo"] = key.clone().into();
            until("a retry is answered", || {
                let answer = apis[from].try_post("/v1/transfers", &order, Some(&key), 5);
                id = answer
                    .filter(|(status, _)| matches!(status, 200 | 201))
                    .map(|it| it.1["id"].to_string());
                id.is_some()
            });
            paid.push(Paid { from, to, cents, key, id: id.unwrap() });
            tally.0[from].fetch_add(1, Ordering::Relaxed);
        }
        paid
    };
    thread::scope(|scope| {
        let clients: Vec<_> = (0..CLIENTS).map(|id| scope.spawn(move || client(id))).collect();
        let ended = scope.spawn(|| faults(net, &tally)).join();
        is_over.store(true, Ordering::Relaxed);
        ended.unwrap();
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    })
}

/// Each payment is debited once, under the id that its client was given, and credited once.
#[track_caller]
pub fn expect_paid_once(net: &mut Devnet, paid: &[Paid]) {
    net.start_all();
    let mut expected = [OPENING; 4];
    for &Paid { from, to, cents, .. } in paid {
        expected[from] -= cents;
        expected[to] += cents;
    }
    net.expect_balances(&expected);
    fn sorted<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
        let mut items: Vec<_> = items.collect();
        items.sort();
        items
    }
    let memo = |transfer: &serde_json::Value| transfer["memo"].as_str().unwrap().to_owned();
    for (i, api) in net.nodes.iter().map(|node| &node.api).enumerate() {
        assert_eq!(
            sorted(api.history("out").iter().map(|it| (memo(it), it["id"].to_string()))),
            sorted(paid.iter().filter(|it| it.from == i).map(|it| (it.key.clone(), it.id.clone())))
        );
        assert_eq!(
            sorted(api.history("in").iter().map(memo)),
            sorted(paid.iter().filter(|it| it.to == i).map(|it| it.key.clone()))
        );
        // A test may have recovered a voter.
        let status = api.status();
        let recovered = status["recovery"]["recovered_voters"].as_array().map_or(0, Vec::len);
        assert_eq!(status["alerts"].as_array().unwrap().len(), recovered, "{}", status["alerts"]);
    }
}
