//! What the board knows of the ledger's followers.

use std::sync::{Arc, Mutex, Weak};

use qaat_crypto::domain::Hash;

use crate::lock::lock;
use crate::{LedgerCursor, Timestamp};

/// How a follower is doing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FollowerStatus {
    /// What its host calls it.
    pub label: String,
    /// When the oldest entry that it has not acknowledged was booked, if there is one.
    pub behind_since: Option<Timestamp>,
    /// When it last acknowledged an entry, since the node started.
    pub acknowledged_at: Option<Timestamp>,
    /// How many times it has failed with that oldest entry.
    pub failures: u32,
    /// Why its last attempt failed.
    pub problem: Option<String>,
    /// If history that it had yet to take was dropped while it was not running, the time of the last
    /// entry that it has missed. A restart clears this.
    pub missed_until: Option<Timestamp>,
}

pub(crate) struct FollowerState {
    pub(crate) key: Hash,
    pub(crate) saved: LedgerCursor,
    pub(crate) status: FollowerStatus,
}

/// The followers that are running.
#[derive(Default)]
pub(crate) struct RunningFollowers(Mutex<Vec<Weak<Mutex<FollowerState>>>>);

impl RunningFollowers {
    pub(crate) fn each<T>(&self, read: impl Fn(&FollowerState) -> T) -> Vec<T> {
        lock(&self.0).iter().filter_map(Weak::upgrade).map(|it| read(&lock(&it))).collect()
    }

    pub(crate) fn statuses(&self) -> Vec<FollowerStatus> {
        self.each(|state| state.status.clone())
    }

    pub(crate) fn add(&self, state: FollowerState) -> Option<Arc<Mutex<FollowerState>>> {
        let mut running = lock(&self.0);
        running.retain(|other| other.strong_count() > 0);
        let is_taken =
            running.iter().filter_map(Weak::upgrade).any(|it| lock(&it).key == state.key);
        let state = (!is_taken).then(|| Arc::new(Mutex::new(state)))?;
        running.push(Arc::downgrade(&state));
        Some(state)
    }
}
