//! The queues between a transport's user and its connections. All transports here share them.

// Only the transports that have sockets use the outgoing half.
#![cfg_attr(not(any(feature = "libp2p", feature = "quinn")), allow(dead_code))]

mod allowance;
mod inbox;
mod lane;
mod outbox;
mod port;
mod turns;

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use bytes::Bytes;

use self::allowance::{Allowance, Pools};
use self::inbox::Inbox;
pub(crate) use self::lane::Frame;
pub(crate) use self::outbox::Outbox;
pub(crate) use self::port::Port;
use self::turns::Turns;
use crate::{Event, Lane, MAX_FRAME_BYTES, PeerId, SendError};

/// One member's queues to and from all the others. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Queues(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    peers: BTreeMap<PeerId, Entry>,
    admissions: u64,
    /// Removed peers that the user still takes for connected.
    removed: VecDeque<PeerId>,
    turns: Turns,
    /// Whether the last event was of a peer that only dials in.
    served_dial_in: bool,
    pools: Pools,
    user: Option<Waker>,
    closed: bool,
}

#[derive(Default)]
struct Entry {
    serial: u64,
    inbox: Inbox,
    /// Present while there is a connection.
    outbox: Option<Outbox>,
    /// Present if the peer only dials in.
    allowance: Option<Allowance>,
    /// Whether the user was last told that the peer is connected.
    is_announced: bool,
}

/// Locks state that every critical section leaves consistent, so that poison means nothing.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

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
        Port { queues: self.clone(), peer, serial: entry.serial }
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

impl Entry {
    fn end(&mut self) {
        self.inbox.frames.wake();
        self.outbox.iter().for_each(Outbox::end);
    }
}

impl State {
    fn way_to(
        &self,
        to: PeerId,
        frame: &Bytes,
    ) -> Result<(&Outbox, Option<&Allowance>), SendError> {
        let entry = self.peers.get(&to).ok_or(SendError::UnknownPeer)?;
        if frame.len() > MAX_FRAME_BYTES {
            return Err(SendError::TooLarge);
        }
        let outbox = entry.outbox.as_ref().filter(|_| !self.closed);
        Ok((outbox.ok_or(SendError::NotConnected)?, entry.allowance.as_ref()))
    }

    /// A peer that has an event goes back in line, and one that has none drops out.
    fn next_event(&mut self) -> Option<Event> {
        if let Some(peer) = self.removed.pop_front() {
            return Some(Event::Disconnected(peer));
        }
        loop {
            let id = self.turns.take(self.served_dial_in)?;
            let Some(entry) = self.peers.get_mut(&id) else { continue };
            let Some(event) = entry.inbox.next_event(id) else { continue };
            match event {
                Event::Connected(_) => entry.is_announced = true,
                Event::Disconnected(_) => entry.is_announced = false,
                _ => {}
            }
            self.served_dial_in = entry.allowance.is_some();
            self.turns.join(id, self.served_dial_in);
            return Some(event);
        }
    }

    fn wake_user(&mut self) {
        if let Some(user) = self.user.take() {
            user.wake();
        }
    }
}
