//! The frames that wait for one connection.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use super::lane_queue::{Frame, LaneQueue};
use super::lanes::Lanes;
use crate::Lane;
use crate::lock::lock;

/// The connection holds a clone, so it can finish sending after its peer has been forgotten.
#[derive(Clone, Default)]
pub(crate) struct Outbox(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    lanes: Lanes<LaneQueue>,
    ended: bool,
}

impl Outbox {
    pub(super) fn try_push(&self, lane: Lane, frame: Frame) -> bool {
        lock(&self.0).lanes[lane].try_push(frame).is_ok()
    }

    /// Ends the lanes after the frames that they hold.
    pub(super) fn end(&self) {
        let mut state = lock(&self.0);
        state.ended = true;
        state.lanes.wake();
    }

    /// The next frame to write, or `None` when the lane has ended.
    pub(crate) fn poll_next(&self, lane: Lane, cx: &mut Context<'_>) -> Poll<Option<Frame>> {
        let mut state = lock(&self.0);
        match state.lanes[lane].pop() {
            None if !state.ended => {
                state.lanes[lane].waiter = Some(cx.waker().clone());
                Poll::Pending
            }
            frame => Poll::Ready(frame),
        }
    }
}
