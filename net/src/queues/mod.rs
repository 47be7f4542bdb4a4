//! The queues between a transport's user and its connections. All transports here share them.

// Only the transports that have sockets use the outgoing half.
#![cfg_attr(not(any(feature = "libp2p", feature = "quinn")), allow(dead_code))]

mod allowance;
mod inbox;
mod lane_queue;
mod lanes;
mod outbox;
mod port;
mod state;
mod turns;

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use bytes::Bytes;

pub(crate) use self::lane_queue::Frame;
#[cfg(any(feature = "libp2p", feature = "quinn"))]
pub(crate) use self::outbox::Outbox;
pub(crate) use self::port::Port;
use self::state::{Entry, State};
use crate::lock::lock;
use crate::{Event, Lane, PeerId, SendError};

/// One member's queues to and from all the others. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Queues(Arc<Mutex<State>>);

impl Queues {
    /// Adds a peer, or changes the limits of a known one.
    pub(crate) fn admit(&self, peer: PeerId, only_dials_in: bool) -> Port {
        let state = &mut *lock(&self.0);
        state.admissions += 1;
        let new = || Entry { serial: state.admissions, ..Entry::default() };
        let entry = state.peers.entry(peer).or_insert_with(new);
        if entry.allowance.is_some() != only_dials_in {
            entry.allowance = only_dials_in.then(|| state.pools.allowance());
        }
        Port { state: Arc::clone(&self.0), peer, serial: entry.serial }
    }

    /// Forgets a peer and its unread frames. Its connection may still send what is queued.
    pub(crate) fn remove(&self, peer: PeerId) {
        let mut state = lock(&self.0);
        let Some(mut entry) = state.peers.remove(&peer) else { return };
        entry.end();
        state.turns.leave(peer);
        if entry.is_announced {
            state.removed.push_back(peer);
            state.wake_user();
        }
    }

    /// Checks a frame and its receiver, and queues nothing.
    pub(crate) fn check(&self, to: PeerId, frame: &Bytes) -> Result<(), SendError> {
        lock(&self.0).way_to(to, frame).map(drop)
    }

    pub(crate) fn send(&self, to: PeerId, lane: Lane, bytes: Bytes) -> Result<(), SendError> {
        let state = lock(&self.0);
        let (outbox, allowance) = state.way_to(to, &bytes)?;
        let frame = Frame::paid_from(allowance.map(|allowance| &allowance.outgoing[lane]), bytes);
        let queued = frame.is_some_and(|frame| outbox.try_push(lane, frame));
        queued.then_some(()).ok_or(SendError::QueueFull)
    }

    pub(crate) fn poll_event(&self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        let mut state = lock(&self.0);
        match state.next_event() {
            None if !state.closed => {
                state.user = Some(cx.waker().clone());
                Poll::Pending
            }
            event => Poll::Ready(event),
        }
    }

    /// Ends the outgoing lanes after the frames that they hold, and discards what still arrives.
    pub(crate) fn close(&self) {
        let mut state = lock(&self.0);
        state.closed = true;
        state.wake_user();
        state.peers.values_mut().for_each(Entry::end);
    }

    /// Holds for the peers that are admitted afterwards.
    #[cfg(test)]
    pub(crate) fn set_loan_time(&self, time: std::time::Duration) {
        lock(&self.0).pools.loan_time = time;
    }
}
