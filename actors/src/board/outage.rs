//! Notices when payments stop, and when they resume.

use std::time::Duration;

use qaat_protocol::store::records::Position;
use qaat_protocol::time::Uptime;
use tracing::{info, warn};

use crate::NotReady;

/// Every node starts without a quorum. It has this long to find one before that is news.
const STARTING: Uptime = Uptime(Duration::from_secs(5));

/// A handover between two terms pauses the voters for less than this.
const HANDOVER: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Payments {
    Starting,
    Flowing,
    Stopped { since: Uptime },
}

impl Payments {
    /// Whether a missing quorum may be just a start, or a handover among voters that are all there.
    pub(super) fn may_be_passing(self, is_quorum_connected: bool, now: Uptime) -> bool {
        match self {
            Self::Starting => true,
            Self::Flowing => is_quorum_connected,
            Self::Stopped { since } => is_quorum_connected && now.since(since) < HANDOVER,
        }
    }

    pub(super) fn observe(&mut self, ready: Result<(), NotReady>, now: Uptime) {
        *self = match (*self, ready) {
            (_, Err(NotReady::Stopped)) | (Self::Stopped { .. }, Err(_)) => return,
            (Self::Starting, Err(_)) if now < STARTING => return,
            (_, Err(cause)) => {
                warn!("payments have stopped: {cause}");
                Self::Stopped { since: now }
            }
            (Self::Stopped { since }, Ok(())) => {
                info!(after_seconds = now.since(since).as_secs(), "payments have resumed");
                Self::Flowing
            }
            (_, Ok(())) => Self::Flowing,
        };
    }
}

/// How long one payment has been at the front of the queue.
#[derive(Default)]
pub(super) struct QueueFront {
    position: Option<Position>,
    since: Uptime,
}

impl QueueFront {
    pub(super) fn observe(&mut self, position: Option<Position>, now: Uptime) {
        if position.is_none() || position != self.position {
            (self.position, self.since) = (position, now);
        }
    }

    pub(super) fn waited(&self, now: Uptime) -> Duration {
        now.since(self.since)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_start_or_a_short_pause_of_connected_voters_may_be_passing() {
        let at = |seconds| Uptime(Duration::from_secs(seconds));
        let stopped = Payments::Stopped { since: at(60) };
        assert!(Payments::Starting.may_be_passing(false, at(1)));
        assert!(stopped.may_be_passing(true, at(69)) && !stopped.may_be_passing(true, at(70)));
        assert!(!stopped.may_be_passing(false, at(60)));
    }

    #[test]
    fn only_a_payment_that_stays_at_the_front_has_waited() {
        let mut front = QueueFront::default();
        for (seconds, position, waited) in [
            (500, None, 0),
            (600, Some(0), 0),
            (700, Some(0), 100),
            (800, Some(1), 0),
            (900, None, 0),
        ] {
            let now = Uptime(Duration::from_secs(seconds));
            front.observe(position, now);
            assert_eq!(front.waited(now).as_secs(), waited, "at {seconds} s");
        }
    }

    #[test]
    fn neither_a_start_nor_a_shutdown_is_an_outage() {
        let at = |seconds| Uptime(Duration::from_secs(seconds));
        let alone = || Err(NotReady::NoQuorum { reachable: 1, quorum: 3 });
        let mut payments = Payments::Starting;
        for (seconds, ready, expected) in [
            (4, alone(), Payments::Starting),
            (5, alone(), Payments::Stopped { since: at(5) }),
            (6, alone(), Payments::Stopped { since: at(5) }),
            (7, Ok(()), Payments::Flowing),
            (8, Err(NotReady::Stopped), Payments::Flowing),
        ] {
            payments.observe(ready, at(seconds));
            assert_eq!(payments, expected, "at {seconds} s");
        }
    }
}
