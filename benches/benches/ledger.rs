//! What reading the books costs after 1,000 payments and after 1,000,000:
//! `cargo bench -p qaat-benches --bench ledger`. It takes a few minutes.

use std::time::Instant;

use qaat::{Handle, LedgerEntry, MAX_PAGE, Query, Timestamp};
use qaat_benches::{Network, median_ms};

const ROUNDS: usize = 900;
const READS: [&str; 4] = [
    "ledger page of 100",
    "statement's balances",
    "transfer by reference",
    "history page of 100, until a time",
];

/// `ROUNDS` entries, spread over all but the ends of the ledger.
async fn sample(node: &Handle, payments: usize) -> Vec<LedgerEntry> {
    let (step, mut entries, mut cursor) = ((payments - 100) / ROUNDS, Vec::new(), None);
    for first in (0..payments).step_by(MAX_PAGE) {
        let page = node.ledger(cursor, MAX_PAGE).await.unwrap();
        entries
            .extend((first..).zip(page.entries).filter(|(at, _)| at % step == 0).map(|(_, it)| it));
        cursor = Some(page.cursor);
    }
    entries.truncate(ROUNDS);
    entries
}

async fn read(kind: usize, node: &Handle, entry: &LedgerEntry) {
    let mut query = Query::default();
    let (found, expected) = match kind {
        0 => (node.ledger(Some(entry.cursor), 100).await.unwrap().entries.len(), 100),
        1 => {
            let period = entry.booked_at..Timestamp::from_unix_ms(entry.booked_at.unix_ms() + 1000);
            (node.statement(period, None, 1).await.unwrap().entries.len(), 1)
        }
        2 => {
            query.reference.clone_from(&entry.transfer.reference);
            (node.transfers(query).await.unwrap().transfers.len(), 1)
        }
        _ => {
            query.until = Some(entry.booked_at);
            (node.transfers(query).await.unwrap().transfers.len(), 100)
        }
    };
    assert_eq!(found, expected, "{}", READS[kind]);
}

async fn measure() {
    let (small, large) = (Network::found(2), Network::found(2));
    small.pay(1, 1000).await;
    large.pay(100, 10_000).await;
    for (i, role) in ["payer", "receiver"].into_iter().enumerate() {
        let nodes = [small.start(i).await, large.start(i).await];
        let nodes = nodes.each_ref().map(qaat::Node::handle);
        let samples = [sample(&nodes[0], 1000).await, sample(&nodes[1], 1_000_000).await];
        for (kind, name) in READS.into_iter().enumerate() {
            let mut times = [Vec::new(), Vec::new()];
            // In turns, so that the machine's moods touch both alike, and at scattered places, so that
            // the long ledger gains nothing from the read before.
            for (round, size) in (0..ROUNDS).flat_map(|round| [(round, 0), (round, 1)]) {
                let started = Instant::now();
                read(kind, &nodes[size], &samples[size][round * 557 % ROUNDS]).await;
                times[size].push(started.elapsed());
            }
            let [few, many] = times.map(median_ms);
            println!(
                "{role}, {name}: {few:.3} ms of 1,000, {many:.3} ms of 1,000,000, ratio {:.2}",
                many / few
            );
        }
    }
}

fn main() {
    actix::System::new().block_on(measure());
}
