//! What the Relay knows of one peer, and the limits on what that peer can make it do.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::Stamp;
use super::legacy::Outflow;
use crate::values::member::MemberId;
use crate::values::release::Release;
use crate::values::time::Uptime;
use crate::vocabulary::store::tables::Stamps;
use crate::vocabulary::store::{Disk, StoreError, Tables};
use crate::vocabulary::wire::{Fetch, Message, Pulse, Span};

/// A peer that has sent nothing for this long counts as gone, whatever the transport says.
const SILENCE: Duration = Duration::from_secs(5);
/// The least time between two readings of the founding transcript for one peer, and between two
/// requests for anchors that it causes.
const LONG_PAUSE: Duration = Duration::from_secs(5);

/// What one peer may use in a tick. Frames past it are dropped unread, and parcels wait.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    frames_in: usize,
    bytes_in: usize,
    pub(super) parcel_bytes_out: usize,
    /// What a short frame can ask that costs far more than it.
    requests: usize,
    forgeries: usize,
}

const BUDGET: Budget = Budget {
    frames_in: 500,
    bytes_in: 16 << 20,
    parcel_bytes_out: 8 << 20,
    requests: 6,
    forgeries: 64,
};

pub(super) struct Link {
    pub(super) is_connected: bool,
    /// Its hello has arrived on this connection.
    pub(super) is_greeted: bool,
    pub(super) was_ever_greeted: bool,
    /// That hello said that it speaks wire version 2.
    pub(super) is_upgraded: bool,
    /// Its own last word on itself.
    pub(super) pulse: Pulse,
    pub(super) release: Option<Release>,
    /// What it could do when it was last sent all that it may have missed, if it is ready.
    pub(super) resumed: Option<Abilities>,
    pub(super) round_trip: Option<Duration>,
    pub(super) problem: Option<String>,
    pub(super) stamps: Vec<Stamp>,
    pub(super) has_new_stamps: bool,
    pub(super) outflow: Outflow,
    pub(super) budget: Budget,

    /// What it has announced on this connection, in this term.
    pub(super) marks: BTreeMap<MemberId, Span>,
    pub(super) marks_term: u32,
    /// Its requests for parcels that wait for the budget.
    pub(super) requests: VecDeque<Fetch>,
    /// How many requests of this node's it has.
    pub(super) fetches: usize,
    /// Other sources are preferred until then.
    pub(super) shunned_until: Uptime,
    /// The roster that it was last sent, and when.
    pub(super) roster_sent: Option<(u32, Uptime)>,
    last_heard: Uptime,
    next_transcript: Uptime,
    next_anchors: Uptime,
}

/// When any of these changes, a ready peer may have dropped what it now needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Abilities {
    pub(super) is_voting: bool,
    pub(super) roster: u32,
    pub(super) own_roster: u32,
    pub(super) own_term: u32,
    pub(super) is_current: bool,
}

/// How things stand with one peer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkSummary {
    /// It has said hello, and was heard lately.
    pub connected: bool,
    /// It also says that it can vote.
    pub voting: bool,
    /// The newest wire version that it speaks, if it is connected.
    pub wire_version: Option<u8>,
    /// What it ran when it was last heard.
    pub release: Option<Release>,
    /// The time from a heartbeat to its echo.
    pub round_trip: Option<Duration>,
    /// Its own word on its sequence number, or the voters'.
    pub claimed: u64,
    /// This account's parcels that it has not acknowledged.
    pub backlog: u64,
    /// The highest incarnation of its account that a quorum is known to have accepted.
    pub incarnation: u32,
    /// Why it is not connected, or what it last did wrong.
    pub problem: Option<String>,
}

impl Link {
    pub(super) fn load(peer: MemberId, disk: &dyn Disk) -> Result<Self, StoreError> {
        Ok(Self {
            is_connected: false,
            is_greeted: false,
            was_ever_greeted: false,
            is_upgraded: false,
            pulse: Pulse::default(),
            release: None,
            resumed: None,
            round_trip: None,
            problem: None,
            stamps: disk.get::<Stamps>(&peer)?.unwrap_or_default(),
            has_new_stamps: false,
            outflow: Outflow::default(),
            budget: BUDGET,

            marks: BTreeMap::new(),
            marks_term: 0,
            requests: VecDeque::new(),
            fetches: 0,
            shunned_until: Uptime::default(),
            roster_sent: None,
            last_heard: Uptime::default(),
            next_transcript: Uptime::default(),
            next_anchors: Uptime::default(),
        })
    }

    /// Forgets what belonged to the last connection.
    pub(super) fn reset(&mut self, is_connected: bool) {
        (self.is_connected, self.is_greeted) = (is_connected, false);
        self.pulse = Pulse { sequence_number: self.pulse.sequence_number, ..Pulse::default() };
        self.roster_sent = None;
        self.marks.clear();
        self.requests.clear();
    }

    pub(super) fn tick(&mut self, now: Uptime) {
        self.budget = BUDGET;
        self.outflow.rewind_if_stuck(now);
        if now.since(self.last_heard) >= SILENCE {
            self.pulse.is_ready = false;
        }
    }

    /// Its hello gives its wire version, and its pulse its release.
    pub(super) fn can_read(&self, message: &Message) -> bool {
        let greeted_as = if self.is_upgraded { Release::V0_1_1 } else { Release::default() };
        message.first_release() <= self.pulse.release.max(greeted_as)
    }

    /// Whether the peer's budget covers one more frame.
    pub(super) fn admit(&mut self, bytes: usize, now: Uptime) -> bool {
        self.last_heard = now;
        let left =
            self.budget.frames_in.checked_sub(1).zip(self.budget.bytes_in.checked_sub(bytes));
        match left {
            Some(left) => (self.budget.frames_in, self.budget.bytes_in) = left,
            None => {
                _ = self.problem.get_or_insert_with(|| "it sent more than a member may".to_owned())
            }
        }
        left.is_some()
    }

    pub(super) fn spend_on_request(&mut self) -> bool {
        self.budget.requests.checked_sub(1).map(|left| self.budget.requests = left).is_some()
    }

    pub(super) fn spend_on_forgery(&mut self) -> bool {
        self.budget.forgeries.checked_sub(1).map(|left| self.budget.forgeries = left).is_some()
    }

    pub(super) fn spend_on_transcript(&mut self, now: Uptime) -> bool {
        take_turn(&mut self.next_transcript, now)
    }

    pub(super) fn spend_on_anchors(&mut self, now: Uptime) -> bool {
        take_turn(&mut self.next_anchors, now)
    }

    /// Keeps a stamp, if it is the highest of its kind so far.
    pub(super) fn keep_stamp(&mut self, stamp: Stamp) {
        if !self
            .stamps
            .iter()
            .any(|kept| kept.promise == stamp.promise && kept.count >= stamp.count)
        {
            self.stamps.retain(|kept| kept.promise != stamp.promise);
            self.stamps.push(stamp);
            self.has_new_stamps = true;
        }
    }

    pub(super) fn summary(&self, now: Uptime) -> LinkSummary {
        let connected = self.is_greeted && now.since(self.last_heard) < SILENCE;
        LinkSummary {
            connected,
            voting: connected && self.pulse.is_voting,
            wire_version: connected.then_some(1 + u8::from(self.is_upgraded)),
            release: self.release,
            round_trip: self.round_trip.filter(|_| connected),
            claimed: self.pulse.sequence_number,
            backlog: 0,
            incarnation: 0,
            problem: self.problem.clone(),
        }
    }
}

fn take_turn(next: &mut Uptime, now: Uptime) -> bool {
    let is_due = now >= *next;
    if is_due {
        *next = now + LONG_PAUSE;
    }
    is_due
}
