//! When the receivers were first seen to have each number of payments.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

#[derive(Default)]
pub struct Arrivals(Mutex<BTreeMap<u64, Instant>>);

impl Arrivals {
    pub fn note(&self, payments: u64) {
        let mut seen = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        seen.entry(payments).or_insert_with(Instant::now);
    }

    /// When they had at least this many.
    pub fn of(&self, payments: u64) -> Option<Instant> {
        let seen = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        seen.range(payments..).next().map(|(_, &at)| at)
    }
}
