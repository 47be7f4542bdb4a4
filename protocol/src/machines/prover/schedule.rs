//! The Prover's timers: when an update may start, and when its periodic work is due.

use std::time::Duration;

use super::mode::Mode;
use crate::values::time::{Timestamp, Uptime};

/// The wait after an update could not be built.
const RETRY: Duration = Duration::from_secs(5);
/// After an update of several payments, their clients usually post again at once. Waiting for them
/// saves an update that would carry only the first few. The wait is half of the time that the last
/// update took, since a busy machine's clients are slow too, and at most this.
const LONGEST_GATHERING: Duration = Duration::from_millis(500);
/// How often a member whose fence is missing is asked again.
const FENCE_REQUESTS: Duration = Duration::from_secs(1);
/// Stored dates are checked again when the wall clock has moved this far, either way.
const CLOCK_CHECKS: Duration = Duration::from_secs(60);

/// Invariant: with a beat there is no gathering, so the queue never moves an update off its beat.
pub struct Schedule {
    /// The time between updates, in cover mode.
    beat: Option<Duration>,
    wait: Wait,
    /// When the last update was planned.
    planned_at: Uptime,
    next_fence_request: Option<Uptime>,
    /// What the wall clock showed when the stored dates were last checked.
    clock_checked_at: Option<Timestamp>,
}

/// What the next update waits for.
#[derive(Clone, Copy)]
enum Wait {
    Nothing,
    /// The next beat, or a retry.
    Until(Uptime),
    /// More payments: until that time, or until so many are queued.
    Gathering {
        until: Uptime,
        payments: u64,
    },
}

impl Schedule {
    pub fn new(mode: Mode) -> Self {
        Self {
            beat: mode.beat(),
            wait: Wait::Nothing,
            planned_at: Uptime::default(),
            next_fence_request: None,
            clock_checked_at: None,
        }
    }

    pub fn deadline(&self) -> Option<Uptime> {
        self.not_before().into_iter().chain(self.next_fence_request).min()
    }

    fn not_before(&self) -> Option<Uptime> {
        match self.wait {
            Wait::Nothing => None,
            Wait::Until(until) | Wait::Gathering { until, .. } => Some(until),
        }
    }

    /// If an update may start now, gives the time at which its proposal may leave. The turn is used
    /// up either way: a beat that finds the last update in flight is skipped, and not made up for.
    pub fn take_turn(&mut self, now: Uptime, queued: u64) -> Option<Uptime> {
        let has_gathered =
            matches!(self.wait, Wait::Gathering { payments, .. } if queued >= payments);
        let turn = self.not_before().unwrap_or(now);
        if now < turn && !has_gathered {
            return None;
        }
        let Some(interval) = self.beat else {
            self.wait = Wait::Nothing;
            return Some(now);
        };
        debug_assert!(!has_gathered);
        self.wait =
            Wait::Until(if turn + interval > now { turn + interval } else { now + interval });
        // The proposal leaves half a beat later, however long it took to build.
        Some(turn + interval / 2)
    }

    pub fn note_planned(&mut self, now: Uptime) {
        self.planned_at = now;
    }

    /// Ends any wait, since the next update was planned ahead and is under way already.
    pub fn note_planned_ahead(&mut self, planned_at: Uptime) {
        (self.planned_at, self.wait) = (planned_at, Wait::Nothing);
    }

    pub fn retry_later(&mut self, now: Uptime) {
        self.wait = Wait::Until(now + RETRY);
    }

    /// Holds the next update back for a moment, or until this many payments are queued.
    pub fn gather(&mut self, payments: u64, now: Uptime) {
        if self.beat.is_none() {
            let until = now + LONGEST_GATHERING.min(now.since(self.planned_at) / 2);
            self.wait = Wait::Gathering { until, payments };
        }
    }

    /// Whether it is time to ask for the missing fences. The first call only starts the timer.
    pub fn take_fence_request(&mut self, now: Uptime) -> bool {
        let is_due = self.next_fence_request.take_if(|due| now >= *due).is_some();
        self.next_fence_request.get_or_insert(now + FENCE_REQUESTS);
        is_due
    }

    pub fn stop_fence_requests(&mut self) {
        self.next_fence_request = None;
    }

    /// Whether it is time to check the stored dates against a wall clock that shows `now`.
    pub fn take_clock_check(&mut self, now: Timestamp) -> bool {
        let has_moved = |last: Timestamp| now.since(last).max(last.since(now)) >= CLOCK_CHECKS;
        let is_due = self.clock_checked_at.is_none_or(has_moved);
        if is_due {
            self.clock_checked_at = Some(now);
        }
        is_due
    }
}
