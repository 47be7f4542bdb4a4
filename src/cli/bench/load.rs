//! Making load. Every payment is one smallest unit, and counts when its receiver has it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use qaat::{Amount, Asset};
use serde_json::json;

use super::arrivals::Arrivals;
use crate::cli::client::{Api, Post, views};
use crate::cli::exit::{Exit, Result};

/// How long the receivers may go without getting anything before the run fails.
const STALL: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(20);
/// How often the receivers are asked under load. Asking more often would take from the load.
const WATCH: Duration = Duration::from_millis(50);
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
    /// One payment that needs 80 notes. It runs only when named
    Scattered,
}

impl Workload {
    pub const USUAL: [Self; 4] = [Self::Latency, Self::Concurrent, Self::Async, Self::Batch];

    pub fn name(self) -> &'static str {
        match self {
            Self::Latency => "latency",
            Self::Concurrent => "concurrent",
            Self::Async => "async",
            Self::Batch => "batch",
            Self::Scattered => "scattered",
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
    arrivals: Arrivals,
}

/// The nodes' counters, added up.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub payments: u64,
    pub notes: u64,
    pub updates: u64,
    pub bytes_sent: u64,
}

impl Totals {
    pub(super) fn since(self, before: Self) -> Self {
        Self {
            payments: self.payments.saturating_sub(before.payments),
            notes: self.notes.saturating_sub(before.notes),
            updates: self.updates.saturating_sub(before.updates),
            bytes_sent: self.bytes_sent.saturating_sub(before.bytes_sent),
        }
    }
}

/// What one workload did.
pub struct Run {
    pub totals: Totals,
    pub elapsed: Duration,
    /// From each request to its answer.
    pub latencies: Vec<Duration>,
    /// From each request until the receivers can spend its payments.
    pub arrivals: Vec<Duration>,
    /// A single payment's median latency, if the workload is to be compared with that.
    pub single: Option<Duration>,
}

/// One request.
struct Posted {
    at: Instant,
    latency: Duration,
    /// The receivers' count of payments once they have this request's and all earlier ones.
    reach: u64,
}

impl Load {
    /// Also warms the nodes up: each pays every other, so the usual shapes are prepared.
    pub fn new(nodes: Vec<Api>, limits: Limits) -> Result<Self> {
        let name = |node: &Api| Ok(node.get("/v1/status")?.parse::<views::Status>()?.name);
        let asset = nodes[0].get("/v1/balance")?.parse::<views::Balance>()?.asset()?;
        let names = nodes.iter().map(name).collect::<Result<_>>()?;
        let load = Self { names, nodes, asset, limits, arrivals: Arrivals::default() };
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
        let balances =
            (0..self.nodes.len()).map(|i| self.balance(i)).collect::<Result<Vec<_>>>()?;
        let empty: Vec<_> = (0..balances.len()).filter(|&i| balances[i] == 0).collect();
        let richest = (0..balances.len()).max_by_key(|&i| balances[i]).unwrap_or_default();
        let share = balances[richest] / (empty.len() as u64 + 1);
        empty.into_iter().try_for_each(|i| self.pay(richest, i, share).map(drop))
    }

    pub(super) fn balance(&self, node: usize) -> Result<u64> {
        let money: views::Balance = self.nodes[node].get("/v1/balance")?.parse()?;
        Ok(self.asset.parse(&money.balance)?.units())
    }

    /// Makes one payment, and returns how long it took to commit and to arrive.
    pub(super) fn pay(&self, from: usize, to: usize, units: u64) -> Result<[Duration; 2]> {
        let amount = self.asset.format(Amount::from_units(units));
        let order = json!({"to": self.names[to], "amount": amount}).to_string();
        let (before, posted) = (self.totals()?.payments, Instant::now());
        self.post(&self.nodes[from], &order, 1, 300)?;
        let latency = posted.elapsed();
        self.await_receipt(before + 1)?;
        Ok([latency, posted.elapsed()])
    }

    pub fn run(&self, workload: Workload) -> Result<Run> {
        let money = self.money()?;
        let run = match workload {
            Workload::Latency => self.drive(workload, 1),
            Workload::Concurrent | Workload::Async => {
                self.drive(workload, self.limits.connections.into())
            }
            Workload::Batch => self.drive(workload, BATCH_CONNECTIONS_PER_NODE * self.nodes.len()),
            Workload::Scattered => self.spend_scattered(),
        }?;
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
        Ok(run)
    }

    fn drive(&self, workload: Workload, connections: usize) -> Result<Run> {
        let (before, started, sent) = (self.totals()?, Instant::now(), AtomicU64::new(0));
        let posted = thread::scope(|scope| {
            let (sent, already) = (&sent, before.payments);
            let clients: Vec<_> = (0..connections)
                .map(|client| {
                    scope.spawn(move || self.client(workload, client, started, sent, already))
                })
                .collect();
            // A lone client watches for its own payment.
            while connections > 1 && !clients.iter().all(|client| client.is_finished()) {
                thread::sleep(WATCH);
                _ = self.totals();
            }
            clients
                .into_iter()
                .map(|client| {
                    client.join().unwrap_or_else(|_| Err(Exit::Failed.because("a client panicked")))
                })
                .collect::<Result<Vec<_>>>()
        })?;
        let after = self.await_receipt(before.payments + sent.into_inner())?;
        let (elapsed, posted) = (started.elapsed(), posted.iter().flatten());
        let arrival = |it: &Posted| Some(self.arrivals.of(it.reach)?.duration_since(it.at));
        Ok(Run {
            totals: after.since(before),
            elapsed,
            latencies: posted.clone().map(|it| it.latency).collect(),
            arrivals: posted.filter_map(arrival).collect(),
            single: None,
        })
    }

    fn client(
        &self,
        workload: Workload,
        client: usize,
        started: Instant,
        sent: &AtomicU64,
        already: u64,
    ) -> Result<Vec<Posted>> {
        let payer = client % self.nodes.len();
        let (node, mut requests) = (self.nodes[payer].another(), Vec::new());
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
            let (body, at) = (self.request(payer, first, size), Instant::now());
            self.post(&node, &body, size, if workload == Workload::Async { 0 } else { 300 })?;
            requests.push(Posted { at, latency: at.elapsed(), reach: already + first + size });
            if workload == Workload::Latency {
                self.await_receipt(already + first + 1)?;
            }
        }
        Ok(requests)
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

    pub(super) fn totals(&self) -> Result<Totals> {
        let totals: Result<_> = self.nodes.iter().try_fold(Totals::default(), |sum, node| {
            let counters = node.get("/v1/status")?.parse::<views::Status>()?.counters;
            Ok(Totals {
                payments: sum.payments + counters.payments_in,
                notes: sum.notes + counters.notes_in,
                updates: sum.updates + counters.updates,
                bytes_sent: sum.bytes_sent + counters.bytes_sent,
            })
        });
        totals.inspect(|totals| self.arrivals.note(totals.payments))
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
            pause = POLL.min(pause + pause / 8);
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
