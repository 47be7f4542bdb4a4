//! What the transport's user and its connections share, under one lock.

use std::collections::{BTreeMap, VecDeque};
use std::task::Waker;

use bytes::Bytes;

use super::allowance::{Allowance, Pools};
use super::inbox::Inbox;
use super::outbox::Outbox;
use super::turns::Turns;
use crate::{Event, MAX_FRAME_BYTES, PeerId, SendError};

#[derive(Default)]
pub(super) struct State {
    pub(super) peers: BTreeMap<PeerId, Entry>,
    pub(super) admissions: u64,
    /// Removed peers that the user still takes for connected.
    pub(super) removed: VecDeque<PeerId>,
    pub(super) turns: Turns,
    /// Whether the last event was of a peer that only dials in.
    served_dial_in: bool,
    pub(super) pools: Pools,
    pub(super) user: Option<Waker>,
    pub(super) closed: bool,
}

#[derive(Default)]
pub(super) struct Entry {
    pub(super) serial: u64,
    pub(super) inbox: Inbox,
    /// Present while there is a connection.
    pub(super) outbox: Option<Outbox>,
    /// Present if the peer only dials in.
    pub(super) allowance: Option<Allowance>,
    /// Whether the user was last told that the peer is connected.
    pub(super) is_announced: bool,
}

impl Entry {
    pub(super) fn end(&mut self) {
        self.inbox.frames.wake();
        self.outbox.iter().for_each(Outbox::end);
    }
}

impl State {
    pub(super) fn way_to(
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
    pub(super) fn next_event(&mut self) -> Option<Event> {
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

    pub(super) fn wake_user(&mut self) {
        if let Some(user) = self.user.take() {
            user.wake();
        }
    }
}
