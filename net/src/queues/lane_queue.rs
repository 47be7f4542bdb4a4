//! The bounded queue of one lane, in one direction, for one peer.

use std::collections::VecDeque;
use std::task::Waker;

use bytes::Bytes;

use super::allowance::{Loan, Purse};
use super::lanes::Lanes;
use crate::{Lane, MAX_FRAME_BYTES};

const MAX_QUEUED_FRAMES: usize = 1024;
/// It holds all the parts of a long message, which are sent at once.
const MAX_QUEUED_BYTES: usize = 4 * MAX_FRAME_BYTES;
/// A peer that only dials in gets this many times fewer frames.
const DIAL_IN_DIVISOR: usize = 4;

/// A frame, and the room that it takes if its peer only dials in.
pub(crate) struct Frame {
    pub(crate) bytes: Bytes,
    pub(crate) loan: Option<Loan>,
}

impl Frame {
    /// `None` if there is a purse and it has no room.
    pub(super) fn paid_from(purse: Option<&Purse>, bytes: Bytes) -> Option<Self> {
        let loan = match purse {
            Some(purse) => Some(purse.try_lend(bytes.len())?),
            None => None,
        };
        Some(Self { bytes, loan })
    }
}

#[derive(Default)]
pub(super) struct LaneQueue {
    frames: VecDeque<Frame>,
    bytes: usize,
    /// The connection's task, if it waits for a frame to write or for room to put one.
    pub(super) waiter: Option<Waker>,
}

impl LaneQueue {
    /// Adds a frame, or gives it back if that would pass a bound.
    pub(super) fn try_push(&mut self, frame: Frame) -> Result<(), Frame> {
        let divisor = if frame.loan.is_some() { DIAL_IN_DIVISOR } else { 1 };
        let bytes = self.bytes + frame.bytes.len();
        if self.frames.len() >= MAX_QUEUED_FRAMES / divisor || bytes > MAX_QUEUED_BYTES {
            return Err(frame);
        }
        self.bytes = bytes;
        self.frames.push_back(frame);
        self.wake();
        Ok(())
    }

    pub(super) fn pop(&mut self) -> Option<Frame> {
        let frame = self.frames.pop_front()?;
        self.bytes -= frame.bytes.len();
        self.wake();
        Some(frame)
    }

    pub(super) fn wake(&mut self) {
        if let Some(waiter) = self.waiter.take() {
            waiter.wake();
        }
    }
}

impl Lanes<LaneQueue> {
    pub(super) fn pop_most_urgent(&mut self) -> Option<Bytes> {
        self[Lane::Urgent].pop().or_else(|| self[Lane::Bulk].pop()).map(|frame| frame.bytes)
    }

    pub(super) fn wake(&mut self) {
        self[Lane::Urgent].wake();
        self[Lane::Bulk].wake();
    }
}
