//! What a client can make the server hold, and for how long.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::problem::{Code, Problem};

const MIB: usize = 1 << 20;

/// The largest body of any route but a batch's, a change's and an audit's. A body this small takes
/// nothing from the budget.
pub const BODY_BYTES: usize = 64 << 10;
/// Holds a full batch even if every byte of every memo is escaped.
pub const BATCH_BODY_BYTES: usize = 16 * MIB;
/// Holds a change that adds as many newcomers as one can.
pub const CHANGE_BODY_BYTES: usize = 4 * MIB;
/// Holds as many proofs of funds as an audit can.
pub const AUDIT_BODY_BYTES: usize = MIB;
/// How long a client may take to send a body.
pub const BODY_TIME: Duration = Duration::from_secs(60);
/// How long a request waits for its outcome if it states no preference.
pub const DEFAULT_WAIT: Duration = Duration::from_secs(30);
/// The longest wait that `Prefer` can ask for.
pub const LONGEST_WAIT: Duration = Duration::from_secs(300);
/// The longest text to search history for.
pub const SEARCH_CHARS: usize = 200;

const BODY_BUDGET_MIB: usize = 32;
const STREAMS: usize = 64;
/// With the streams, this leaves some of a node's connections free for reads and health checks.
const WAITERS: usize = 512;

/// The room that all of a node's clients share.
pub struct Limits {
    body_mib: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    waiters: Arc<Semaphore>,
    lists: Arc<Semaphore>,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body_mib: Arc::new(Semaphore::new(BODY_BUDGET_MIB)),
            streams: Arc::new(Semaphore::new(STREAMS)),
            waiters: Arc::new(Semaphore::new(WAITERS)),
            lists: Arc::new(Semaphore::new(1)),
        }
    }
}

/// One request's share of the budget for large bodies, given back when it is dropped.
#[derive(Default)]
pub struct BodyRoom(Vec<OwnedSemaphorePermit>);

impl Limits {
    /// Grows `room` until it holds `bytes`.
    pub fn make_room(&self, room: &mut BodyRoom, bytes: usize) -> Result<(), Problem> {
        while bytes > BODY_BYTES && room.0.len() * MIB < bytes {
            let permit = self.body_mib.clone().try_acquire_owned().map_err(|_| {
                let detail = format!("large requests in progress fill {BODY_BUDGET_MIB} MiB");
                Problem::new(Code::QueueFull, detail)
            })?;
            room.0.push(permit);
        }
        Ok(())
    }

    /// A place for one request that waits for a commit, given back when it is dropped.
    pub fn admit_waiter(&self) -> Option<OwnedSemaphorePermit> {
        self.waiters.clone().try_acquire_owned().ok()
    }

    /// The one place for a payout list that is being read, given back when it is dropped.
    pub fn open_list(&self) -> Result<OwnedSemaphorePermit, Problem> {
        (self.lists.clone().try_acquire_owned())
            .map_err(|_| Problem::new(Code::QueueFull, "another list is being read"))
    }

    /// A place for one event stream or file, given back when it is dropped.
    pub fn open_stream(&self) -> Result<OwnedSemaphorePermit, Problem> {
        self.streams.clone().try_acquire_owned().map_err(|_| {
            Problem::new(
                Code::QueueFull,
                format!("{STREAMS} event streams and files are open already"),
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_bodies_share_a_budget_that_small_ones_do_not_need() {
        let limits = Limits::default();
        let [mut first, mut second, mut third] = std::array::from_fn(|_| BodyRoom::default());
        limits.make_room(&mut first, BATCH_BODY_BYTES).unwrap();
        limits.make_room(&mut second, BATCH_BODY_BYTES).unwrap();
        limits.make_room(&mut third, BODY_BYTES).unwrap();
        let refusal = limits.make_room(&mut third, BODY_BYTES + 1).unwrap_err();
        assert_eq!(refusal.code(), Code::QueueFull);
        drop(first);
        limits.make_room(&mut third, BATCH_BODY_BYTES).unwrap();
    }
}
