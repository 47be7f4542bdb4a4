//! Spending a balance that is held in many notes.

use super::load::{Load, Run};
use crate::cli::exit::Result;

const NOTES: u64 = 80;

impl Load {
    /// The second node hands its balance to the first for the time of the run.
    pub(super) fn spend_scattered(&self) -> Result<Run> {
        let balance = self.balance(1)?;
        self.pay(1, 0, balance)?;
        let singles = (0..NOTES).map(|_| Ok(self.pay(0, 1, 1)?[0]));
        let mut singles = singles.collect::<Result<Vec<_>>>()?;
        singles.sort_unstable();

        let before = self.totals()?;
        let [latency, arrival] = self.pay(1, 0, NOTES)?;
        let totals = self.totals()?.since(before);
        self.pay(0, 1, balance)?;
        Ok(Run {
            totals,
            elapsed: arrival,
            latencies: vec![latency],
            arrivals: vec![arrival],
            single: Some(singles[singles.len() / 2]),
        })
    }
}
