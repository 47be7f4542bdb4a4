//! The Relay's two periodic timers.

use std::time::Duration;

use crate::values::time::Uptime;

/// How often budgets are refilled, stamps saved, and resends and the Prover's reading looked at.
const TICK: Duration = Duration::from_millis(250);
const HEARTBEAT: Duration = Duration::from_secs(1);

/// Invariant: a heartbeat falls only on a tick.
#[derive(Default)]
pub(super) struct Schedule {
    next_tick: Uptime,
    next_heartbeat: Uptime,
    heartbeats: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tick {
    Plain,
    Heartbeat,
}

impl Schedule {
    pub(super) fn has_started(&self) -> bool {
        self.next_tick != Uptime::default()
    }

    pub(super) fn next_tick(&self) -> Uptime {
        self.next_tick
    }

    /// How many heartbeats there have been. Whatever heartbeats repeat in turn goes by this.
    pub(super) fn heartbeats(&self) -> usize {
        self.heartbeats
    }

    /// The tick that is due, if one is. The next wait then begins.
    pub(super) fn fire(&mut self, now: Uptime) -> Option<Tick> {
        if now < self.next_tick {
            return None;
        }
        self.next_tick = now + TICK;
        if now < self.next_heartbeat {
            return Some(Tick::Plain);
        }
        (self.next_heartbeat, self.heartbeats) = (now + HEARTBEAT, self.heartbeats + 1);
        Some(Tick::Heartbeat)
    }
}
