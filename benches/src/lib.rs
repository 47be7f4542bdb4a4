//! What the benchmarks share.

mod network;
mod rig;

use std::path::Path;
use std::time::Duration;

pub use network::{Network, pay, until};
use qaat::{Asset, Genesis, Keys, Parameters};
pub use rig::{Cost, Rig};

/// A genesis of members called `m0`, `m1` and so on, each with a thousand million, and their keys.
pub fn genesis(size: usize, parameters: Parameters) -> (Genesis, Vec<Keys>) {
    let addresses: Vec<_> = (0..size).map(|i| format!("m{i}:1")).collect();
    genesis_at(&addresses, parameters)
}

/// The same, with a member for each address.
pub fn genesis_at(addresses: &[String], parameters: Parameters) -> (Genesis, Vec<Keys>) {
    let keys: Vec<_> = addresses.iter().map(|_| Keys::generate()).collect();
    let card = |(i, keys): (usize, &Keys)| {
        keys.card(&format!("m{i}"), &addresses[i], "1000000000", "1000000000").unwrap()
    };
    let cards = keys.iter().enumerate().map(card).collect();
    (Genesis::new(Asset::new("X", 0).unwrap(), parameters, cards).unwrap(), keys)
}

pub fn median_ms(mut times: Vec<Duration>) -> f64 {
    times.sort();
    times[times.len() / 2].as_secs_f64() * 1e3
}

pub fn bytes_in(directory: &Path) -> u64 {
    let entries = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    entries
        .map(|path| if path.is_dir() { bytes_in(&path) } else { path.metadata().unwrap().len() })
        .sum()
}

/// The most that this process has had resident.
pub fn peak_megabytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() * 1024 / 1_000_000
}

/// The processor time of all its threads.
pub fn processor_time() -> Duration {
    let stat = std::fs::read_to_string("/proc/self/stat").unwrap();
    let fields = stat.rsplit_once(')').unwrap().1.split_whitespace();
    let ticks: u64 = fields.skip(11).take(2).map(|field| field.parse::<u64>().unwrap()).sum();
    Duration::from_millis(10 * ticks)
}

/// Whether the command line names this part of a benchmark, or none.
pub fn wants(part: &str) -> bool {
    let only = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    only.is_none_or(|only| only == part)
}
