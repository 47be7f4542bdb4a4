//! The connections' side of the queues.

use std::sync::{Arc, Mutex};
use std::task::Waker;

use bytes::Bytes;

use super::allowance::{Loan, Purse};
use super::lane_queue::Frame;
use super::outbox::Outbox;
use super::state::{Entry, State};
use crate::lock::lock;
use crate::{Lane, PeerId};

/// Where one peer's connections meet the queues, one connection at a time. Once the peer has been
/// removed it does nothing, even if the peer is added again.
#[derive(Clone)]
pub(crate) struct Port {
    pub(super) state: Arc<Mutex<State>>,
    pub(super) peer: PeerId,
    pub(super) serial: u64,
}

impl Port {
    /// Starts a connection, and gives it the frames to write.
    pub(crate) fn connected(&self) -> Outbox {
        let outbox = Outbox::default();
        let is_current = self.update(|entry| {
            entry.inbox.begin();
            entry.outbox = Some(outbox.clone());
        });
        if is_current.is_none() {
            outbox.end();
        }
        outbox
    }

    pub(crate) fn disconnected(&self) {
        self.update(|entry| entry.inbox.ended |= entry.outbox.take().is_some());
    }

    pub(crate) fn unreachable(&self, cause: String) {
        self.update(|entry| entry.inbox.unreachable = Some(cause));
    }

    /// Waits until a frame of this length may be read. A peer with an address needs no loan.
    pub(crate) async fn reserve(&self, lane: Lane, length: usize) -> Option<Loan> {
        self.purse(lane)?.lend(length).await
    }

    /// Hands a frame to the user. If the lane is full it gives the frame back, and wakes `waiter`
    /// when there is room.
    pub(crate) fn deliver(&self, lane: Lane, frame: Frame, waiter: &Waker) -> Result<(), Frame> {
        let push = |entry: &mut Entry| {
            let queue = &mut entry.inbox.frames[lane];
            queue.try_push(frame).inspect_err(|_| queue.waiter = Some(waiter.clone()))
        };
        self.update(push).unwrap_or(Ok(()))
    }

    /// Reserves and delivers without waiting, and says whether there was room.
    pub(crate) fn try_deliver(&self, lane: Lane, bytes: Bytes) -> bool {
        Frame::paid_from(self.purse(lane).as_ref(), bytes)
            .is_some_and(|frame| self.deliver(lane, frame, Waker::noop()).is_ok())
    }

    fn purse(&self, lane: Lane) -> Option<Purse> {
        Some(self.entry(&mut lock(&self.state))?.allowance.as_ref()?.incoming[lane].clone())
    }

    fn entry<'a>(&self, state: &'a mut State) -> Option<&'a mut Entry> {
        state.peers.get_mut(&self.peer).filter(|entry| entry.serial == self.serial && !state.closed)
    }

    fn update<T>(&self, change: impl FnOnce(&mut Entry) -> T) -> Option<T> {
        let state = &mut *lock(&self.state);
        let entry = self.entry(state)?;
        let (outcome, only_dials_in) = (change(entry), entry.allowance.is_some());
        state.turns.join(self.peer, only_dials_in);
        state.wake_user();
        Some(outcome)
    }
}
