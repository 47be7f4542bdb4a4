//! What one peer has for the transport's user, in the order that the contract promises.

use std::mem::take;

use super::lane_queue::LaneQueue;
use super::lanes::Lanes;
use crate::{Event, PeerId};

/// The fields are yielded from first to last. Notices are flags and not a queue, so a peer that
/// reconnects in a loop cannot make this grow.
#[derive(Default)]
pub(super) struct Inbox {
    previous_ended: bool,
    began: bool,
    pub(super) frames: Lanes<LaneQueue>,
    pub(super) ended: bool,
    pub(super) unreachable: Option<String>,
}

impl Inbox {
    /// Starts a new connection. Unread frames of the one before are lost.
    pub(super) fn begin(&mut self) {
        let previous_ended = self.previous_ended || (self.ended && !self.began);
        *self = Self { previous_ended, began: true, ..Self::default() };
    }

    pub(super) fn next_event(&mut self, peer: PeerId) -> Option<Event> {
        if take(&mut self.previous_ended) {
            Some(Event::Disconnected(peer))
        } else if take(&mut self.began) {
            Some(Event::Connected(peer))
        } else if let Some(bytes) = self.frames.pop_most_urgent() {
            Some(Event::Frame { from: peer, bytes })
        } else if take(&mut self.ended) {
            Some(Event::Disconnected(peer))
        } else {
            self.unreachable.take().map(|cause| Event::Unreachable { peer, cause })
        }
    }
}
