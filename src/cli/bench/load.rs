//! Making load. Every payment is one smallest unit, and counts when its receiver has it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use qaat::{Amount, Asset};
use serde_json::json;

use crate::cli::client::{Api, Post, views};
use crate::cli::exit::{Exit, Result};

/// How long the receivers may go without getting anything before the run fails.
const STALL: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(20);
const BATCH_CONNECTIONS_PER_NODE: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Workload {
    /// One payment at a time, each on an idle network
    Latency,
    /// Single POSTs from many connections, each waiting for its commit
    Concurrent,
    /// The same with `Prefer: wait=0`, so each waits only for the disk
    Async,
    /// The batch route, from two connections to each node
    Batch,
}

impl Workload {
    pub fn name(self) -> &'static str {
        match self {
            Self::Latency => "latency",
            Self::Concurrent => "concurrent",
            Self::Async => "async",
            Self::Batch => "batch",
        }
    }
}

#[derive(Clone, Copy, clap::Args)]
pub struct Limits {
    /// How long each workload sends for
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    seconds: u64,
    /// The most payments in each workload
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(1..=50_000_000))]
    payments: u64,
    /// Connections for single POSTs, spread over the nodes
    #[arg(long, default_value_t = 256, value_parser = clap::value_parser!(u16).range(1..=2048))]
    connections: u16,
    /// Payments in each batch
    #[arg(long, default_value_t = 4096, value_parser = clap::value_parser!(u64).range(1..=qaat::MAX_BATCH as u64))]
    batch_size: u64,
}

pub struct Load {
    nodes: Vec<Api>,
    names: Vec<String>,
    asset: Asset,
    limits: Limits,
}

/// The nodes' counters, added up.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub payments: u64,
    pub notes: u64,
    pub updates: u64,
    pub bytes_sent: u64,
}

/// What one workload did.
pub struct Run {
    pub totals: Totals,
    pub elapsed: Duration,
    /// From each request to its answer.
    pub latencies: Vec<Duration>,
}

impl Load {
    /// Also warms the nodes up: each pays every other, so the usual shapes are prepared.
    pub fn new(nodes: Vec<Api>, limits: Limits) -> Result<Self> {
        let name = |node: &Api| Ok(node.get("/v1/status")?.parse::<views::Status>()?.name);
        let asset = nodes[0].get("/v1/balance")?.parse::<views::Balance>()?.asset()?;
        let load =
            Self { names: nodes.iter().map(name).collect::<Result<_>>()?, nodes, asset, limits };
        load.fund_the_empty()?;
        let (before, size) = (load.totals()?, load.nodes.len() as u64);
        for (payer, node) in load.nodes.iter().enumerate() {
            load.post(node, &load.request(payer, 0, size), size, 300)?;
        }
        load.await_receipt(before.payments + size * size)?;
        Ok(load)
    }

    /// A newcomer opens with nothing, so the richest node shares its balance with those.
    fn fund_the_empty(&self) -> Result {
        let balance = |node: &Api| {
            let money: views::Balance = node.get("/v1/balance")?.parse()?;
            Ok(self.asset.parse(&money.balance)?.units())
        };
        let balances = self.nodes.iter().map(balance).collect::<Result<Vec<_>>>()?;
        let empty: Vec<_> = (0..balances.len()).filter(|&i| balances[i] == 0).collect();
        let richest = (0..balances.len()).max_by_key(|&i| balances[i]).unwrap_or_default();
        let share =
            self.asset.format(Amount::from_units(balances[richest] / (empty.len() as u64 + 1)));
        let before = self.totals()?.payments;
        for &i in &empty {
            let order = json!({"to": self.names[i], "amount": share}).to_string();
            self.post(&self.nodes[richest], &order, 1, 300)?;
        }
        self.await_receipt(before + empty.len() as u64).map(drop)
    }

    pub fn run(&self, workload: Workload) -> Result<Run> {
        let (money, before) = (self.money()?, self.totals()?);
        let (started, sent) = (Instant::now(), AtomicU64::new(0));
        let connections = match workload {
            Workload::Latency => 1,
            Workload::Concurrent | Workload::Async => self.limits.connections.into(),
            Workload::Batch => BATCH_CONNECTIONS_PER_NODE * self.nodes.len(),
        };
        let latencies = thread::scope(|scope| {
            let (sent, already) = (&sent, before.payments);
            let clients: Vec<_> = (0..connections)
                .map(|client| {
                    scope.spawn(move || self.client(workload, client, started, sent, already))
                })
                .collect();
            clients
                .into_iter()
                .map(|client| {
                    client.join().unwrap_or_else(|_| Err(Exit::Failed.because("a client panicked")))
                })
                .collect::<Result<Vec<_>>>()
        })?;
        let after = self.await_receipt(before.payments + sent.into_inner())?;
        let elapsed = started.elapsed();

        // A receiver can have a payment a moment before its payer shows it as committed.
        let is_conserved = || {
            self.money().is_ok_and(|now| now == money) || {
                thread::sleep(POLL);
                false
            }
        };
        if !std::iter::repeat_with(is_conserved).take(100).any(|is_so| is_so) {
            return Err(Exit::Failed.because(
                "the nodes' balances no longer add up to the same; is anyone else paying?",
            ));
        }
        let totals = Totals {
            payments: after.payments - before.payments,
            notes: after.notes.saturating_sub(before.notes),
            updates: after.updates.saturating_sub(before.updates),
            bytes_sent: after.bytes_sent.saturating_sub(before.bytes_sent),
        };
        Ok(Run { totals, elapsed, latencies: latencies.concat() })
    }

    fn client(
        &self,
        workload: Workload,
        client: usize,
        started: Instant,
        sent: &AtomicU64,
        already: u64,
    ) -> Result<Vec<Duration>> {
        let payer = client % self.nodes.len();
        let (node, mut latencies) = (self.nodes[payer].another(), Vec::new());
        let size = if workload == Workload::Batch {
            self.limits.batch_size.min(self.limits.payments)
        } else {
            1
        };
        let claim = |count: u64| Some(count + size).filter(|&count| count <= self.limits.payments);
        while started.elapsed().as_secs() < self.limits.seconds {
            let Ok(first) = sent.fetch_update(Ordering::Relaxed, Ordering::Relaxed, claim) else {
                break;
            };
            let (body, posted) = (self.request(payer, first, size), Instant::now());
            self.post(&node, &body, size, if workload == Workload::Async { 0 } else { 300 })?;
            latencies.push(posted.elapsed());
            if workload == Workload::Latency {
                self.await_receipt(already + first + 1)?;
            }
        }
        Ok(latencies)
    }

    /// `count` payments to the other nodes in turn.
    fn request(&self, payer: usize, first: u64, count: u64) -> String {
        let (unit, size) = (self.asset.format(Amount::from_units(1)), self.names.len());
        let to_each: Vec<_> = (1..size)
            .map(|step| {
                json!({"to": self.names[(payer + step) % size], "amount": unit}).to_string()
            })
            .collect();
        let transfers: Vec<_> =
            (first..first + count).map(|i| to_each[i as usize % to_each.len()].as_str()).collect();
        if count == 1 {
            transfers.concat()
        } else {
            format!("{{\"transfers\":[{}]}}", transfers.join(","))
        }
    }

    fn post(&self, node: &Api, body: &str, count: u64, wait_seconds: u64) -> Result {
        let (route, began) =
            (if count == 1 { "/v1/transfers" } else { "/v1/transfers/batch" }, Instant::now());
        loop {
            let reply = node.post(route, Post { body, key: None, wait_seconds })?;
            if !reply.has_code("queue_full") || began.elapsed() > STALL {
                return reply.ok().map(drop);
            }
            thread::sleep(10 * POLL);
        }
    }

    fn totals(&self) -> Result<Totals> {
        self.nodes.iter().try_fold(Totals::default(), |sum, node| {
            let counters = node.get("/v1/status")?.parse::<views::Status>()?.counters;
            Ok(Totals {
                payments: sum.payments + counters.payments_in,
                notes: sum.notes + counters.notes_in,
                updates: sum.updates + counters.updates,
                bytes_sent: sum.bytes_sent + counters.bytes_sent,
            })
        })
    }

    fn await_receipt(&self, payments: u64) -> Result<Totals> {
        let (mut seen, mut moved, mut pause) = (0, Instant::now(), POLL / 8);
        loop {
            thread::sleep(pause);
            let totals = self.totals()?;
            if totals.payments >= payments {
                return Ok(totals);
            }
            if std::mem::replace(&mut seen, totals.payments) < totals.payments {
                moved = Instant::now();
            } else if moved.elapsed() > STALL {
                return Err(Exit::Pending
                    .because(format_args!("{} payments have not arrived", payments - seen)));
            }
            pause = POLL.min(2 * pause);
        }
    }

    /// All that the nodes own, in smallest units.
    fn money(&self) -> Result<u128> {
        self.nodes.iter().try_fold(0, |sum, node| {
            let money: views::Balance = node.get("/v1/balance")?.parse()?;
            Ok(sum
                + u128::from(self.asset.parse(&money.balance)?.units())
                + u128::from(self.asset.parse(&money.reserved)?.units()))
        })
    }
}
