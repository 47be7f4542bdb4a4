//! When the Quorum asks again, and how fast it answers.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::values::member::MemberId;
use crate::values::time::Uptime;

/// How often whatever is still unanswered is asked again, other than for votes.
pub(super) const RETRY: Duration = Duration::from_millis(400);
/// The bytes that one member is served in a second.
const SERVED_BYTES: u32 = 32 << 20;
/// How far a member may run ahead of that rate.
const SERVING_BURST: Duration = Duration::from_millis(500);

/// The one timer on which the parts do their unfinished work again. A part that is still not done
/// then sets it anew, so an idle Quorum has no deadline.
pub(super) struct RetryTimer(Option<Uptime>);

impl RetryTimer {
    pub(super) fn due_at(time: Uptime) -> Self {
        Self(Some(time))
    }

    pub(super) fn deadline(&self) -> Option<Uptime> {
        self.0
    }

    /// Sets the timer, unless it is running already.
    pub(super) fn set(&mut self, now: Uptime) {
        self.0.get_or_insert(now + RETRY);
    }

    /// Whether it is due. If so, it stops.
    pub(super) fn fire(&mut self, now: Uptime) -> bool {
        self.0.take_if(|due| now >= *due).is_some()
    }
}

/// Limits the rate at which each member's requests are answered without a job.
#[derive(Default)]
pub(super) struct Throttle {
    /// When each member will have paid for what it has been served.
    served_until: BTreeMap<MemberId, Uptime>,
}

impl Throttle {
    /// Whether a member's request may be answered now.
    pub(super) fn allows(&self, to: MemberId, now: Uptime) -> bool {
        self.served_until.get(&to).is_none_or(|&until| until <= now + SERVING_BURST)
    }

    /// Counts an answer of this size against a member.
    pub(super) fn charge(&mut self, to: MemberId, bytes: usize, now: Uptime) {
        let until = self.served_until.entry(to).or_default();
        *until = now.max(*until) + Duration::from_secs(bytes as u64) / SERVED_BYTES;
    }
}
