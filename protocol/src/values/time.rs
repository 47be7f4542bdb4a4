//! Time, as an argument. No timeout affects safety.

use std::ops::Add;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A moment on the wall clock. It is shown to people, and decides nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Timestamp(u64);

impl Timestamp {
    /// The moment this many milliseconds after 1970 began, in UTC.
    pub const fn from_unix_ms(milliseconds: u64) -> Self {
        Self(milliseconds)
    }

    /// Milliseconds since 1970 began, in UTC.
    pub const fn unix_ms(self) -> u64 {
        self.0
    }

    /// How long after `earlier` this is, or zero.
    pub const fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

/// The time since the node started, which never goes back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Uptime(pub Duration);

impl Uptime {
    /// How long after `earlier` this is, or zero.
    pub fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<Duration> for Uptime {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration))
    }
}

/// Both clocks, read at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// The clock for timers.
    pub uptime: Uptime,
    /// The clock for dates in records.
    pub wall: Timestamp,
}

/// When to try again: each wait is twice the one before, up to a limit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Backoff {
    pub(crate) due: Uptime,
    wait: Duration,
}

impl Backoff {
    const FIRST: Duration = Duration::from_secs(1);
    const LONGEST: Duration = Duration::from_secs(16);

    pub(crate) fn start(now: Uptime) -> Self {
        Self { due: now + Self::FIRST, wait: Self::FIRST }
    }

    /// Whether it is time. If so, the next wait begins.
    pub(crate) fn fire(&mut self, now: Uptime) -> bool {
        let is_due = now >= self.due;
        if is_due {
            self.wait = Self::LONGEST.min(self.wait * 2);
            self.due = now + self.wait;
        }
        is_due
    }
}
