//! What the Relay knows of one peer, and the limits on what that peer can make it do.

use std::time::Duration;

use super::Stamp;
use super::parcels::{Inflow, Outflow};
use crate::evidence::participant::Participant;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::store::tables::Stamps;
use crate::vocabulary::store::{Disk, StoreError, Tables};

/// A peer that has sent nothing for this long is shown as gone, whatever the transport says.
const SILENCE: Duration = Duration::from_secs(5);
/// The least time between two readings of the founding transcript for one peer.
const TRANSCRIPT_PAUSE: Duration = Duration::from_secs(5);

/// What one peer may use in a tick. Frames past it are dropped unread, and parcels wait.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    frames_in: usize,
    bytes_in: usize,
    pub(super) parcel_bytes_out: usize,
}

const BUDGET: Budget = Budget { frames_in: 500, bytes_in: 16 << 20, parcel_bytes_out: 8 << 20 };

pub(super) struct Link {
    pub(super) is_connected: bool,
    /// Its hello has arrived on this connection.
    pub(super) is_greeted: bool,
    pub(super) was_ever_greeted: bool,
    pub(super) is_voting: bool,
    /// Its own word on its sequence number.
    pub(super) claimed: u64,
    pub(super) round_trip: Option<Duration>,
    pub(super) problem: Option<String>,
    pub(super) stamps: Vec<Stamp>,
    pub(super) has_new_stamps: bool,
    pub(super) inflow: Inflow,
    pub(super) outflow: Outflow,
    pub(super) budget: Budget,
    last_heard: Uptime,
    next_transcript: Uptime,
}

/// How things stand with one peer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkSummary {
    /// It has said hello, and was heard lately.
    pub connected: bool,
    /// It also says that it can vote.
    pub voting: bool,
    /// The time from a heartbeat to its echo.
    pub round_trip: Option<Duration>,
    /// Its own word on its sequence number.
    pub claimed: u64,
    /// This account's parcels that it has not acknowledged.
    pub backlog: u64,
    /// Why it is not connected, or what it last did wrong.
    pub problem: Option<String>,
}

impl Link {
    pub(super) fn load(peer: MemberId, deleted: u64, disk: &dyn Disk) -> Result<Self, StoreError> {
        Ok(Self {
            is_connected: false,
            is_greeted: false,
            was_ever_greeted: false,
            is_voting: false,
            claimed: 0,
            round_trip: None,
            problem: None,
            stamps: disk.get::<Stamps>(&peer)?.unwrap_or_default(),
            has_new_stamps: false,
            inflow: Inflow::load(peer, disk)?,
            outflow: Outflow::new(deleted),
            budget: BUDGET,
            last_heard: Uptime::default(),
            next_transcript: Uptime::default(),
        })
    }

    pub(super) fn reset(&mut self, is_connected: bool) {
        (self.is_connected, self.is_greeted, self.is_voting) = (is_connected, false, false);
    }

    /// A failed dial says nothing about a connection that the peer made.
    pub(super) fn disconnect(&mut self, cause: Option<String>) {
        match cause {
            None => self.reset(false),
            Some(_) if self.is_connected => {}
            cause => self.problem = cause,
        }
    }

    pub(super) fn greet(&mut self) {
        self.reset(true);
        (self.is_greeted, self.problem) = (true, None);
    }

    pub(super) fn tick(&mut self, now: Uptime) {
        self.budget = BUDGET;
        self.outflow.rewind_if_stuck(now);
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

    pub(super) fn spend_on_transcript(&mut self, now: Uptime) -> bool {
        let is_due = now >= self.next_transcript;
        if is_due {
            self.next_transcript = now + TRANSCRIPT_PAUSE;
        }
        is_due
    }

    /// Whether the stamp is the peer's, for this member. If it is the highest so far, it is kept.
    pub(super) fn keep_stamp(
        &mut self,
        member: &Participant,
        peer: MemberId,
        stamp: Stamp,
    ) -> bool {
        if !stamp.is_from(member, peer, member.id) {
            return false;
        }
        if !self
            .stamps
            .iter()
            .any(|kept| kept.promise == stamp.promise && kept.count >= stamp.count)
        {
            self.stamps.retain(|kept| kept.promise != stamp.promise);
            self.stamps.push(stamp);
            self.has_new_stamps = true;
        }
        true
    }

    pub(super) fn summary(&self, published: u64, now: Uptime) -> LinkSummary {
        let connected = self.is_greeted && now.since(self.last_heard) < SILENCE;
        LinkSummary {
            connected,
            voting: connected && self.is_voting,
            round_trip: self.round_trip.filter(|_| connected),
            claimed: self.claimed,
            backlog: published - self.outflow.acknowledged,
            problem: self.problem.clone(),
        }
    }
}
