//! Whose slow work is next. Each member has one job at a time, and the accounts that do not vote
//! share a few, so no number of them can starve a voter.

use std::collections::{BTreeMap, VecDeque};
use std::mem::discriminant;
use std::time::Duration;

use super::{Finding, Input, Quorum};
use crate::evidence::cryptography::Preparation;
use crate::evidence::participant::Participant;
use crate::evidence::sealed::Certification;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::machine::Step;
use crate::vocabulary::wire::QuorumMessage;

/// No honest member sends anything invalid. One that does is ignored for this long.
const PENALTY: Duration = Duration::from_secs(1);
/// The most messages of one kind that wait for one member. A later one replaces the oldest.
const WAITING_OF_A_KIND: usize = 2;
/// The most bytes that wait for one member, and for all that do not vote, in long messages.
const LANE_BYTES: usize = 8 << 20;
const SHARED_BYTES: usize = 32 << 20;
const SHORT_BYTES: usize = 32 << 10;
const PARKING_TIME: Duration = Duration::from_secs(2);
/// The most jobs of members that do not vote.
const SHARED_JOBS: usize = 4;
/// Answering one member takes up to this many bytes a second, after a burst of half a second's.
const SERVED_BYTES: u32 = 32 << 20;
const SERVING_BURST: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(super) struct Errands {
    lanes: BTreeMap<MemberId, Lane>,
    /// The members with work and no job, in their order: voters, and the rest.
    turns: [VecDeque<MemberId>; 2],
    shared_jobs: usize,
    shared_bytes: usize,
}

#[derive(Default)]
struct Lane {
    /// Whether it counts among those that do not vote. It changes only while the lane is empty.
    is_shared: bool,
    is_busy: bool,
    waiting: VecDeque<(QuorumMessage, usize)>,
    /// A proposal that waits for the parcel before it.
    parked: Option<(QuorumMessage, usize)>,
    parked_at: Uptime,
    bytes: usize,
    /// When the shared room first turned away a long message of its, until one is taken up or withdrawn.
    refused_at: Option<Uptime>,
    ignored_until: Uptime,
    served_until: Uptime,
}

impl Lane {
    /// Returns its size. The member keeps its place in the line.
    fn drop_long_message(&mut self) -> Option<usize> {
        let is_long = |&(_, bytes): &(QuorumMessage, usize)| bytes > SHORT_BYTES;
        let (_, bytes) = match self.waiting.iter().position(is_long) {
            Some(at) => self.waiting.remove(at),
            None => self.parked.take_if(|parked| is_long(parked)),
        }?;
        self.bytes -= bytes;
        Some(bytes)
    }

    /// How much of the shared room a message of this size takes. Short ones are bounded by their number.
    fn share_of(&self, bytes: usize) -> usize {
        if self.is_shared && bytes > SHORT_BYTES { bytes } else { 0 }
    }
}

impl Errands {
    pub(super) fn push(
        &mut self,
        from: MemberId,
        is_voter: bool,
        message: QuorumMessage,
        bytes: usize,
        now: Uptime,
    ) {
        let lane = self.lanes.entry(from).or_default();
        if now < lane.ignored_until {
            return;
        }
        if !lane.is_busy && lane.waiting.is_empty() && lane.parked.is_none() {
            lane.is_shared = !is_voter;
        }
        let is_alike =
            |(other, _): &(QuorumMessage, usize)| discriminant(other) == discriminant(&message);
        if lane.waiting.iter().filter(|other| is_alike(other)).count() >= WAITING_OF_A_KIND
            && let Some(oldest) = lane.waiting.iter().position(is_alike)
        {
            let dropped = lane.waiting.remove(oldest);
            self.release(from, dropped);
        }
        if bytes > SHORT_BYTES {
            self.drop_stale(now);
            self.make_room(from, bytes);
        }
        let lane = self.lanes.entry(from).or_default();
        let is_crowded = lane.is_shared && self.shared_bytes + bytes > SHARED_BYTES;
        if bytes > SHORT_BYTES && is_crowded {
            lane.refused_at.get_or_insert(now);
        } else if bytes <= SHORT_BYTES || lane.bytes + bytes <= LANE_BYTES {
            lane.waiting.push_back((message, bytes));
            self.reserve(from, bytes);
            self.line_up(from);
        }
    }

    /// A member that has been turned away displaces the long messages of those that were turned away
    /// later, or never. So however many others keep the room full, its turn comes.
    fn make_room(&mut self, from: MemberId, bytes: usize) {
        let Some(since) = self.lanes.get(&from).and_then(|lane| lane.refused_at) else { return };
        while self.shared_bytes + bytes > SHARED_BYTES {
            let mut later = self.lanes.iter_mut().filter(|(_, lane)| {
                lane.is_shared && lane.refused_at.is_none_or(|other| other > since)
            });
            let Some(bytes) = later.find_map(|(_, lane)| lane.drop_long_message()) else { return };
            self.shared_bytes -= bytes;
        }
    }

    /// The next message whose sender may have a job now.
    pub(super) fn next(&mut self) -> Option<(MemberId, QuorumMessage, usize)> {
        loop {
            let [voters, rest] = &mut self.turns;
            let from = voters
                .pop_front()
                .or_else(|| (self.shared_jobs < SHARED_JOBS).then(|| rest.pop_front())?)?;
            let lane = self.lanes.get_mut(&from).filter(|lane| !lane.is_busy);
            let next = lane.and_then(|lane| lane.waiting.pop_front());
            if let Some((message, bytes)) = self.release(from, next) {
                self.line_up(from);
                return Some((from, message, bytes));
            }
        }
    }

    pub(super) fn finish(&mut self, from: MemberId) {
        let lane = self.lanes.entry(from).or_default();
        self.shared_jobs -= usize::from(std::mem::take(&mut lane.is_busy) && lane.is_shared);
        self.line_up(from);
    }

    pub(super) fn penalise(&mut self, from: MemberId, now: Uptime) {
        let lane = self.lanes.entry(from).or_default();
        lane.ignored_until = now + PENALTY;
        for dropped in std::mem::take(&mut lane.waiting) {
            self.release(from, Some(dropped));
        }
    }

    pub(super) fn park(
        &mut self,
        from: MemberId,
        message: QuorumMessage,
        bytes: usize,
        now: Uptime,
    ) {
        let lane = self.lanes.entry(from).or_default();
        lane.parked_at = now;
        let replaced = lane.parked.replace((message, bytes));
        self.release(from, replaced);
        self.reserve(from, bytes);
    }

    /// Nothing has checked what is parked, and an honest owner sends it again.
    fn drop_stale(&mut self, now: Uptime) {
        let stale =
            self.lanes.iter_mut().filter(|(_, lane)| now.since(lane.parked_at) >= PARKING_TIME);
        for (from, dropped) in
            stale.filter_map(|(&from, lane)| Some((from, lane.parked.take()?))).collect::<Vec<_>>()
        {
            self.release(from, Some(dropped));
        }
    }

    pub(super) fn unpark(&mut self, from: MemberId) {
        if let Some(lane) = self.lanes.get_mut(&from)
            && let Some(parked) = lane.parked.take()
        {
            lane.waiting.push_front(parked);
            self.line_up(from);
        }
    }

    /// Takes the signatures of this update, if they have arrived while its proposal waited.
    pub(super) fn take_certification(
        &mut self,
        from: MemberId,
        number: u64,
    ) -> Option<Certification> {
        let waiting = &mut self.lanes.get_mut(&from)?.waiting;
        let at = waiting.iter().position(
            |(message, _)| matches!(message, QuorumMessage::Certified(n, _) if *n == number),
        )?;
        let taken = waiting.remove(at);
        match self.release(from, taken)? {
            (QuorumMessage::Certified(_, certification), _) => Some(certification),
            _ => None,
        }
    }

    /// Whether a member's request may be answered now.
    pub(super) fn may_serve(&self, to: MemberId, now: Uptime) -> bool {
        self.lanes.get(&to).is_none_or(|lane| lane.served_until <= now + SERVING_BURST)
    }

    pub(super) fn served(&mut self, to: MemberId, bytes: usize, now: Uptime) {
        let lane = self.lanes.entry(to).or_default();
        lane.served_until =
            lane.served_until.max(now) + Duration::from_secs(bytes as u64) / SERVED_BYTES;
    }

    fn line_up(&mut self, from: MemberId) {
        let lane = self.lanes.entry(from).or_default();
        let turns = &mut self.turns[usize::from(lane.is_shared)];
        if !lane.is_busy && !lane.waiting.is_empty() && !turns.contains(&from) {
            turns.push_back(from);
        }
    }

    fn reserve(&mut self, from: MemberId, bytes: usize) {
        let lane = self.lanes.entry(from).or_default();
        lane.bytes += bytes;
        self.shared_bytes += lane.share_of(bytes);
    }

    fn release(
        &mut self,
        from: MemberId,
        taken: Option<(QuorumMessage, usize)>,
    ) -> Option<(QuorumMessage, usize)> {
        let ((_, bytes), lane) = (taken.as_ref()?, self.lanes.get_mut(&from)?);
        lane.bytes -= bytes;
        self.shared_bytes -= lane.share_of(*bytes);
        lane.refused_at.take_if(|_| *bytes > SHORT_BYTES);
        taken
    }
}

impl Quorum {
    /// Starts the job that a member's message calls for.
    pub(super) fn run(
        &mut self,
        from: MemberId,
        needs: Option<Preparation>,
        step: &mut Step<'_>,
        work: impl FnOnce(&Participant) -> Finding + Send + 'static,
    ) {
        let lane = self.errands.lanes.entry(from).or_default();
        lane.is_busy = true;
        self.errands.shared_jobs += usize::from(lane.is_shared);
        step.emit(Effect::run(needs, move |member| Input::Done(from, work(member)).into()));
    }
}
