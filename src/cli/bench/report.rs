//! A workload's figures.

use std::time::Duration;

use serde::Serialize;

use super::load::{Run, Workload};
use crate::cli::client::print_table;
use crate::cli::exit::Result;
use crate::cli::say;

#[derive(Serialize)]
pub struct Report {
    workload: &'static str,
    payments: u64,
    notes: u64,
    updates: u64,
    seconds: f64,
    payments_per_second: f64,
    notes_per_second: f64,
    latency_ms: Percentiles,
    /// From a request until its receivers can spend.
    spendable_ms: Percentiles,
    /// The median latency over a single payment's.
    #[serde(skip_serializing_if = "Option::is_none")]
    in_single_payments: Option<f64>,
    bytes_sent: u64,
    bytes_per_update: u64,
    /// Of the largest node since its start. Known only for a devnet that the run started.
    peak_memory_bytes: Option<u64>,
}

#[derive(Serialize)]
struct Percentiles {
    p50: f64,
    p90: f64,
    p99: f64,
    max: f64,
}

impl Percentiles {
    fn of(mut times: Vec<Duration>) -> Self {
        times.sort_unstable();
        let at = |percent: usize| {
            let time = times.get((times.len() * percent).div_ceil(100).saturating_sub(1));
            time.map_or(0.0, |time| time.as_micros() as f64 / 1e3)
        };
        Self { p50: at(50), p90: at(90), p99: at(99), max: at(100) }
    }
}

impl Report {
    pub fn new(
        workload: Workload,
        Run { totals, elapsed, latencies, arrivals, single }: Run,
        peak_memory_bytes: Option<u64>,
    ) -> Self {
        let latency_ms = Percentiles::of(latencies);
        let seconds = elapsed.as_secs_f64();
        Self {
            workload: workload.name(),
            payments: totals.payments,
            notes: totals.notes,
            updates: totals.updates,
            seconds,
            payments_per_second: totals.payments as f64 / seconds,
            notes_per_second: totals.notes as f64 / seconds,
            in_single_payments: single.map(|single| latency_ms.p50 / 1e3 / single.as_secs_f64()),
            latency_ms,
            spendable_ms: Percentiles::of(arrivals),
            bytes_sent: totals.bytes_sent,
            bytes_per_update: totals.bytes_sent / totals.updates.max(1),
            peak_memory_bytes,
        }
    }
}

pub fn print(reports: &[Report]) -> Result {
    let megabytes = |bytes: u64| format!("{:.1}", bytes as f64 / 1e6);
    let header = [
        "WORKLOAD",
        "PAYMENTS",
        "PAYMENTS/S",
        "NOTES/S",
        "P50 MS",
        "P90 MS",
        "P99 MS",
        "SPENDABLE MS",
        "MB SENT",
        "KB/UPDATE",
        "PEAK MB",
    ];
    let rows = reports.iter().map(|report| {
        let Percentiles { p50, p90, p99, .. } = report.latency_ms;
        let [payments, notes, p50, p90, p99] =
            [report.payments_per_second, report.notes_per_second, p50, p90, p99]
                .map(|x| format!("{x:.1}"));
        let (name, peak) = (
            report.workload.to_owned(),
            report.peak_memory_bytes.map_or_else(|| "-".to_owned(), megabytes),
        );
        let per_update = format!("{:.1}", report.bytes_per_update as f64 / 1e3);
        [
            name,
            report.payments.to_string(),
            payments,
            notes,
            p50,
            p90,
            p99,
            format!("{:.1}", report.spendable_ms.p50),
            megabytes(report.bytes_sent),
            per_update,
            peak,
        ]
    });
    print_table(std::iter::once(header.map(str::to_owned)).chain(rows))?;
    for ratio in reports.iter().filter_map(|report| report.in_single_payments) {
        say!("Spending the scattered balance took as long as {ratio:.0} single payments.")?;
    }
    say!(
        "Every payment arrived, and the balances add up. Latency is from a request to its answer."
    )?;
    say!("SPENDABLE is the median time from a request until its receivers can spend it.")
}
