//! Bounds the bytes held for all the peers that only dial in, however many they are.
//!
//! In each lane and direction, such a peer has a little room of its own, and borrows the rest from
//! a pool that they all share. Peers with an address use neither.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::lanes::Lanes;

const OWN_BYTES: usize = 32 << 10;
const POOL_BYTES: usize = 24 << 20;
/// What a frame costs beyond its length, so that empty ones count too.
const FRAME_OVERHEAD_BYTES: usize = 128;
const LOAN_TIME: Duration = Duration::from_secs(30);

/// Room for one frame. Dropping it gives the room back.
pub(crate) struct Loan {
    _room: OwnedSemaphorePermit,
    /// When the frame must have crossed the wire. Without it, a few peers that stop in the middle
    /// of a frame would keep the pool from the others for ever.
    pub(crate) due: Instant,
}

/// What one peer can draw on, in one lane and direction.
#[derive(Clone)]
pub(super) struct Purse {
    own: Arc<Semaphore>,
    pool: Arc<Semaphore>,
    loan_time: Duration,
}

impl Purse {
    pub(super) fn try_lend(&self, length: usize) -> Option<Loan> {
        let take = |room: &Arc<Semaphore>| room.clone().try_acquire_many_owned(cost(length)).ok();
        take(&self.own).or_else(|| take(&self.pool)).map(|room| self.loan(room))
    }

    /// Waits for room. The pool serves in order of asking, and a small frame never waits for it.
    pub(super) async fn lend(self, length: usize) -> Option<Loan> {
        if let Some(loan) = self.try_lend(length) {
            return Some(loan);
        }
        let room = if cost(length) as usize <= OWN_BYTES { &self.own } else { &self.pool };
        room.clone().acquire_many_owned(cost(length)).await.ok().map(|room| self.loan(room))
    }

    fn loan(&self, room: OwnedSemaphorePermit) -> Loan {
        Loan { _room: room, due: Instant::now() + self.loan_time }
    }
}

/// The length has been checked against the largest frame's, so it fits.
fn cost(length: usize) -> u32 {
    (length + FRAME_OVERHEAD_BYTES) as u32
}

/// One peer's purses.
pub(super) struct Allowance {
    pub(super) incoming: Lanes<Purse>,
    pub(super) outgoing: Lanes<Purse>,
}

/// One member's pools.
pub(super) struct Pools {
    incoming: Lanes<Arc<Semaphore>>,
    outgoing: Lanes<Arc<Semaphore>>,
    pub(super) loan_time: Duration,
}

impl Default for Pools {
    fn default() -> Self {
        let pools = || Lanes::from_fn(|_| Arc::new(Semaphore::new(POOL_BYTES)));
        Self { incoming: pools(), outgoing: pools(), loan_time: LOAN_TIME }
    }
}

impl Pools {
    pub(super) fn allowance(&self) -> Allowance {
        let purses = |pools: &Lanes<Arc<Semaphore>>| {
            Lanes::from_fn(|lane| Purse {
                own: Arc::new(Semaphore::new(OWN_BYTES)),
                pool: pools[lane].clone(),
                loan_time: self.loan_time,
            })
        };
        Allowance { incoming: purses(&self.incoming), outgoing: purses(&self.outgoing) }
    }
}
