//! The limits on what one peer can make this node do.

use std::time::Duration;

use crate::values::time::Uptime;

/// The least time between two readings of the founding transcript for one peer, and between two
/// requests for anchors that it causes.
const LONG_PAUSE: Duration = Duration::from_secs(5);

/// What one peer may use in a tick. Frames past it are dropped unread, and parcels wait.
#[derive(Clone, Copy)]
struct Allowance {
    frames_in: usize,
    bytes_in: usize,
    parcel_bytes_out: usize,
    /// Short frames whose answers cost far more than they do.
    requests: usize,
    /// Signatures that fail their check.
    forgeries: usize,
}

const PER_TICK: Allowance = Allowance {
    frames_in: 500,
    bytes_in: 16 << 20,
    parcel_bytes_out: 8 << 20,
    requests: 6,
    forgeries: 64,
};

/// Each `spend_on_` method says whether the peer could afford it.
///
/// Invariant: only a tick gives anything back, so a new connection earns nothing.
pub(super) struct Budget {
    left: Allowance,
    next_transcript: Uptime,
    next_anchors: Uptime,
}

impl Budget {
    pub(super) fn full() -> Self {
        Self { left: PER_TICK, next_transcript: Uptime::default(), next_anchors: Uptime::default() }
    }

    pub(super) fn refill(&mut self) {
        self.left = PER_TICK;
    }

    pub(super) fn spend_on_frame(&mut self, bytes: usize) -> bool {
        let left = self.left.frames_in.checked_sub(1).zip(self.left.bytes_in.checked_sub(bytes));
        left.map(|left| (self.left.frames_in, self.left.bytes_in) = left).is_some()
    }

    pub(super) fn spend_on_request(&mut self) -> bool {
        self.left.requests.checked_sub(1).map(|left| self.left.requests = left).is_some()
    }

    pub(super) fn spend_on_forgery(&mut self) -> bool {
        self.left.forgeries.checked_sub(1).map(|left| self.left.forgeries = left).is_some()
    }

    pub(super) fn spend_on_transcript(&mut self, now: Uptime) -> bool {
        take_turn(&mut self.next_transcript, now)
    }

    pub(super) fn spend_on_anchors(&mut self, now: Uptime) -> bool {
        take_turn(&mut self.next_anchors, now)
    }

    pub(super) fn allows_parcels(&self) -> bool {
        self.left.parcel_bytes_out > 0
    }

    /// Parcels are charged once they have been read, so the last of a tick can overdraw.
    pub(super) fn charge_for_parcels(&mut self, bytes: usize) {
        self.left.parcel_bytes_out = self.left.parcel_bytes_out.saturating_sub(bytes);
    }
}

fn take_turn(next: &mut Uptime, now: Uptime) -> bool {
    let is_due = now >= *next;
    if is_due {
        *next = now + LONG_PAUSE;
    }
    is_due
}
