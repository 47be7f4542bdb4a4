//! The time, as the machines take it.

use std::time::{Instant, SystemTime};

use qaat_protocol::time::{Clock, Timestamp, Uptime};

/// The machine's clocks, from the moment that a node started.
#[derive(Clone, Copy)]
pub(crate) struct Clocks(Instant);

impl Clocks {
    pub(crate) fn start() -> Self {
        Self(Instant::now())
    }

    pub(crate) fn read(self) -> Clock {
        let unix = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Clock {
            uptime: Uptime(self.0.elapsed()),
            wall: Timestamp::from_unix_ms(unix.as_millis() as u64),
        }
    }
}
