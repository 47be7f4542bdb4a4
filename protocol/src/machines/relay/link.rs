//! What the Relay knows of one peer: its connection, what it says of itself, and its stamps.

use std::sync::Arc;
use std::time::Duration;

use super::budget::Budget;
use super::context::Context;
use crate::evidence::stamp::Stamp;
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::values::release::Release;
use crate::values::roster::Rules;
use crate::values::time::Uptime;
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::tables::{Rosters, Stamps};
use crate::vocabulary::store::{Disk, StoreError, Tables};
use crate::vocabulary::wire::{Message, Pulse};

/// A peer that has sent nothing for this long counts as gone, whatever the transport says.
const SILENCE: Duration = Duration::from_secs(5);
/// The least time between two sendings of one roster to one peer.
const ROSTER_PAUSE: Duration = Duration::from_millis(900);

/// Invariants:
/// - `stamps` has at most one stamp of each kind of promise, whose count never falls.
/// - A greeted connection implies `was_ever_greeted`.
pub(super) struct Link {
    connection: Connection,
    was_ever_greeted: bool,
    wire: Wire,
    /// What the peer last said of itself.
    pulse: Pulse,
    release: Option<Release>,
    last_heard: Uptime,
    round_trip: Option<Duration>,
    problem: Option<String>,
    /// What it could do when it was last sent all that it may have missed, if it is ready.
    resumed: Option<Abilities>,
    /// The number of the roster that it was last sent, and when.
    roster_sent: Option<(u32, Uptime)>,
    stamps: Vec<Stamp>,
    has_unsaved_stamps: bool,
    budget: Budget,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Connection {
    Down,
    AwaitingHello,
    Greeted,
}

/// The newest wire version that a peer speaks. Its hello decides that, for the whole connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wire {
    V1 = 1,
    V2 = 2,
}

/// What a peer's hello was.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Greeting {
    /// Its first since this node started. A peer is given no stamp before that, so the stamps in
    /// it are from an earlier run.
    First,
    /// A later one, which starts the conversation anew.
    Renewed,
    /// One that says nothing new.
    Repeated,
}

/// When any of these changes, a ready peer may have dropped what it now needs.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Abilities {
    is_voting: bool,
    roster: u32,
    own_roster: u32,
    own_term: u32,
    is_current: bool,
}

/// A change in a peer that other parts and machines must hear of.
pub(super) enum Transition {
    Gone,
    /// It is ready, for the first time or again, and may have missed anything.
    Ready(Wire),
}

/// How things stand with one peer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LinkSummary {
    /// It has said hello, and was heard lately.
    pub connected: bool,
    /// It is connected, and says that it can vote.
    pub voting: bool,
    /// The newest wire version that it speaks, if it is connected.
    pub wire_version: Option<u8>,
    /// What it ran when it was last heard.
    pub release: Option<Release>,
    /// The time from a heartbeat to its echo.
    pub round_trip: Option<Duration>,
    /// Its sequence number, as it or a quorum of voters states it, whichever is higher.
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
            connection: Connection::Down,
            was_ever_greeted: false,
            wire: Wire::V1,
            pulse: Pulse::default(),
            release: None,
            last_heard: Uptime::default(),
            round_trip: None,
            problem: None,
            resumed: None,
            roster_sent: None,
            stamps: disk.get::<Stamps>(&peer)?.unwrap_or_default(),
            has_unsaved_stamps: false,
            budget: Budget::full(),
        })
    }

    pub(super) fn awaits_hello(&self) -> bool {
        self.connection == Connection::AwaitingHello
    }

    /// Whether its hello has arrived on this connection.
    pub(super) fn is_greeted(&self) -> bool {
        self.connection == Connection::Greeted
    }

    pub(super) fn was_ever_greeted(&self) -> bool {
        self.was_ever_greeted
    }

    pub(super) fn wire(&self) -> Wire {
        self.wire
    }

    pub(super) fn pulse(&self) -> &Pulse {
        &self.pulse
    }

    pub(super) fn budget(&mut self) -> &mut Budget {
        &mut self.budget
    }

    /// Whether the peer says that it can give and take promises, and speaks what that takes.
    pub(super) fn is_ready(&self, cx: &Context) -> bool {
        self.pulse.is_ready && self.can_follow_rules(cx)
    }

    fn can_follow_rules(&self, cx: &Context) -> bool {
        self.wire == Wire::V2 || cx.roster().rules() == Rules::Legacy
    }

    /// Whether the peer's incarnation is one that this voter accepts. Another gets no marks, so a
    /// machine that has been replaced reads nothing new, and gives no fence for its successor.
    pub(super) fn is_current(&self, cx: &Context, peer: MemberId) -> bool {
        self.pulse.incarnation >= cx.votes(peer).floor
    }

    /// Whether the peer's release knows a message, going by its hello and its pulse.
    pub(super) fn can_read(&self, message: &Message) -> bool {
        let greeted_as = match self.wire {
            Wire::V1 => Release::default(),
            Wire::V2 => Release::V0_1_1,
        };
        message.first_release() <= self.pulse.release.max(greeted_as)
    }

    /// Forgets what belonged to the last connection.
    pub(super) fn reset(&mut self, is_connected: bool) {
        self.connection = if is_connected { Connection::AwaitingHello } else { Connection::Down };
        self.pulse = Pulse { sequence_number: self.pulse.sequence_number, ..Pulse::default() };
        self.roster_sent = None;
    }

    /// A failed dial says nothing about a connection that the peer made.
    pub(super) fn note_failed_dial(&mut self, cause: String) {
        if self.connection == Connection::Down {
            self.problem = Some(cause);
        }
    }

    pub(super) fn note_problem(&mut self, problem: String) {
        self.problem = Some(problem);
    }

    pub(super) fn tick(&mut self, now: Uptime) {
        debug_assert!(self.was_ever_greeted || !self.is_greeted());
        self.budget.refill();
        if now.since(self.last_heard) >= SILENCE {
            self.pulse.is_ready = false;
        }
    }

    /// Notes that a frame has come, and says whether the peer's budget covers it.
    pub(super) fn admit(&mut self, bytes: usize, now: Uptime) -> bool {
        self.last_heard = now;
        let is_covered = self.budget.spend_on_frame(bytes);
        if !is_covered {
            self.problem.get_or_insert_with(|| "it sent more than a member may".to_owned());
        }
        is_covered
    }

    /// This node's hello, which hands the peer its stamps back.
    pub(super) fn hello(&self, cx: &Context) -> Message {
        let stamps = self.stamps.iter().copied().chain([Stamp::WIRE_2]).collect();
        Message::Hello { network: cx.member().network, heard_you: self.is_greeted(), stamps }
    }

    pub(super) fn take_hello(
        &mut self,
        cx: &Context,
        heard_you: bool,
        stamps: &[Stamp],
    ) -> Greeting {
        if heard_you && self.is_greeted() {
            return Greeting::Repeated;
        }
        self.reset(true);
        self.connection = Connection::Greeted;
        self.wire = if stamps.last() == Some(&Stamp::WIRE_2) { Wire::V2 } else { Wire::V1 };
        self.problem = (!self.can_follow_rules(cx))
            .then(|| "it runs 0.1.0, and must be upgraded to take part".to_owned());
        match std::mem::replace(&mut self.was_ever_greeted, true) {
            false => Greeting::First,
            true => Greeting::Renewed,
        }
    }

    pub(super) fn take_pulse(&mut self, cx: &Context, pulse: Pulse) {
        self.pulse = Pulse { is_voting: pulse.is_voting && self.can_follow_rules(cx), ..pulse };
        self.release = Some(pulse.release);
    }

    pub(super) fn take_echo(&mut self, round_trip: Duration) {
        self.round_trip = Some(round_trip);
    }

    /// Keeps a stamp, if it is the highest of its kind so far.
    pub(super) fn keep_stamp(&mut self, stamp: Stamp) {
        let is_as_high = |kept: &Stamp| kept.promise == stamp.promise && kept.count >= stamp.count;
        if !self.stamps.iter().any(is_as_high) {
            self.stamps.retain(|kept| kept.promise != stamp.promise);
            self.stamps.push(stamp);
            self.has_unsaved_stamps = true;
        }
    }

    pub(super) fn save_stamps(&mut self, peer: MemberId, step: &mut Step<'_>) {
        if std::mem::take(&mut self.has_unsaved_stamps) {
            step.batch.put::<Stamps>(&peer, &self.stamps);
        }
    }

    /// The roster to send now, if the peer is behind. One that is two terms behind gets the term
    /// between first: it may be a voter of that.
    pub(super) fn roster_to_send(
        &mut self,
        cx: &Context,
        step: &Step<'_>,
    ) -> Result<Option<Arc<ChosenRoster>>, StoreError> {
        let latest = cx.roster();
        if !self.is_greeted() || self.wire == Wire::V1 || self.pulse.roster >= latest.number {
            return Ok(None);
        }
        let between = match latest.term.number.checked_sub(1) {
            Some(term) if self.pulse.term.checked_add(1) == Some(term) => {
                step.get::<Rosters>(&term)?
            }
            _ => None,
        };
        let chosen = between.unwrap_or_else(|| Arc::clone(latest));
        let is_repeat = self.roster_sent.is_some_and(|(number, at)| {
            number == chosen.number && step.now().since(at) < ROSTER_PAUSE
        });
        if is_repeat || !self.budget.spend_on_request() {
            return Ok(None);
        }
        self.roster_sent = Some((chosen.number, step.now()));
        Ok(Some(chosen))
    }

    /// What has changed since this was last asked. A peer with no budget left is resumed later.
    pub(super) fn transition(
        &mut self,
        cx: &Context,
        peer: MemberId,
        is_ready: bool,
    ) -> Option<Transition> {
        let abilities = is_ready.then(|| Abilities {
            is_voting: self.pulse.is_voting,
            roster: self.pulse.roster,
            own_roster: cx.roster().number,
            own_term: cx.voter_status().term,
            is_current: self.is_current(cx, peer),
        });
        if self.resumed == abilities || (is_ready && !self.budget.spend_on_request()) {
            return None;
        }
        self.resumed = abilities;
        Some(if is_ready { Transition::Ready(self.wire) } else { Transition::Gone })
    }

    pub(super) fn summary(&self, now: Uptime) -> LinkSummary {
        let connected = self.is_greeted() && now.since(self.last_heard) < SILENCE;
        LinkSummary {
            connected,
            voting: connected && self.pulse.is_voting,
            wire_version: connected.then_some(self.wire as u8),
            release: self.release,
            round_trip: self.round_trip.filter(|_| connected),
            claimed: self.pulse.sequence_number,
            backlog: 0,
            incarnation: 0,
            problem: self.problem.clone(),
        }
    }
}
