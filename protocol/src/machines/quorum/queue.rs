//! The queue of members' messages that need slow work, and the jobs that do it.
//!
//! Each member has one job at a time, and the accounts that do not vote share a few jobs and a
//! fixed amount of room, so no number of them can starve a voter.

use std::collections::{BTreeMap, VecDeque};
use std::mem::discriminant;
use std::time::Duration;

use crate::evidence::cryptography::Preparation;
use crate::evidence::participant::Participant;
use crate::evidence::sealed::Certification;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::quorum::{Input, JobResult};
use crate::vocabulary::machine::Step;
use crate::vocabulary::wire::QuorumMessage;

/// No honest member sends anything invalid. One that does is ignored for this long.
const PENALTY: Duration = Duration::from_secs(1);
/// The most messages of one kind that wait for one member. A later one replaces the oldest.
const WAITING_OF_A_KIND: usize = 2;
/// The most bytes that wait for one member. A short message is let in even beyond it.
const LANE_BYTES: usize = 8 << 20;
/// The most bytes of long messages that wait for all the members that do not vote.
const SHARED_BYTES: usize = 32 << 20;
/// A message up to this size is short. Short ones are bounded by their number alone.
const SHORT_BYTES: usize = 32 << 10;
/// The longest proposal that is parked for a member that does not vote.
const PARKED_BYTES: usize = 64 << 10;
/// After this long, a parked proposal gives way to any long message.
const PARKING_TIME: Duration = Duration::from_secs(2);
/// The most jobs of members that do not vote.
const SHARED_JOBS: usize = 4;

/// The slow part of handling one message, which [`WorkQueue::start`] runs as a job.
pub(super) struct Task {
    needs: Option<Preparation>,
    work: Box<dyn FnOnce(&Participant) -> JobResult + Send>,
}

impl Task {
    pub(super) fn new(work: impl FnOnce(&Participant) -> JobResult + Send + 'static) -> Self {
        Self { needs: None, work: Box::new(work) }
    }

    /// Names the verifier that the work uses, if it checks a proof.
    pub(super) fn needing(self, needs: Option<Preparation>) -> Self {
        Self { needs, ..self }
    }
}

/// The messages that wait, in one lane for each sender.
///
/// Invariants:
/// - A lane has at most one job, and its `bytes` is the size of its waiting and parked messages.
/// - `shared_jobs` counts the shared lanes' jobs, and `shared_bytes` their long messages.
/// - A lane with waiting messages and no job is in `turns`.
#[derive(Default)]
pub(super) struct WorkQueue {
    lanes: BTreeMap<MemberId, Lane>,
    /// The members with work and no job, in their order: first the voters, and then the rest.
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
    /// When the shared room first turned away one of its long messages. It is cleared when one
    /// leaves the lane, unless that was to make room for another member's.
    refused_at: Option<Uptime>,
    ignored_until: Uptime,
}

impl Lane {
    /// Drops one long message and returns its size. The member keeps its place in the line.
    fn drop_long_message(&mut self) -> Option<usize> {
        let is_long = |&(_, bytes): &(QuorumMessage, usize)| bytes > SHORT_BYTES;
        let (_, bytes) = match self.waiting.iter().position(is_long) {
            Some(at) => self.waiting.remove(at),
            None => self.parked.take_if(|parked| is_long(parked)),
        }?;
        self.bytes -= bytes;
        Some(bytes)
    }

    fn is_counted_right(&self) -> bool {
        self.bytes == self.waiting.iter().chain(&self.parked).map(|(_, bytes)| bytes).sum::<usize>()
    }

    /// How much of the shared room a message of this size takes.
    fn share_of(&self, bytes: usize) -> usize {
        if self.is_shared && bytes > SHORT_BYTES { bytes } else { 0 }
    }
}

impl WorkQueue {
    /// Queues a message, unless its sender is being ignored or there is no room.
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

    /// A member that has been turned away displaces the long messages of those that were turned
    /// away later, or never. So however many others keep the room full, its turn comes.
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

    /// Starts the job for the message that [`next`](Self::next) has just given.
    pub(super) fn start(
        &mut self,
        from: MemberId,
        Task { needs, work }: Task,
        step: &mut Step<'_>,
    ) {
        let lane = self.lanes.entry(from).or_default();
        debug_assert!(!lane.is_busy, "a member has one job at a time");
        lane.is_busy = true;
        self.shared_jobs += usize::from(lane.is_shared);
        step.emit(Effect::run(needs, move |member| Input::Done(from, work(member)).into()));
    }

    /// Ends a member's job, so that its next message gets a turn.
    pub(super) fn finish(&mut self, from: MemberId) {
        let lane = self.lanes.entry(from).or_default();
        debug_assert!(lane.is_counted_right());
        self.shared_jobs -= usize::from(std::mem::take(&mut lane.is_busy) && lane.is_shared);
        self.line_up(from);
    }

    /// Drops a member's waiting messages, and ignores it for a while.
    pub(super) fn penalise(&mut self, from: MemberId, now: Uptime) {
        let lane = self.lanes.entry(from).or_default();
        lane.ignored_until = now + PENALTY;
        for dropped in std::mem::take(&mut lane.waiting) {
            self.release(from, Some(dropped));
        }
    }

    /// Sets a proposal aside until the parcel before it arrives. The members that do not vote share
    /// their room, so a long proposal of theirs is dropped, and they send it again.
    pub(super) fn park(
        &mut self,
        from: MemberId,
        is_voter: bool,
        message: QuorumMessage,
        bytes: usize,
        now: Uptime,
    ) {
        if !is_voter && bytes > PARKED_BYTES {
            return;
        }
        let lane = self.lanes.entry(from).or_default();
        lane.parked_at = now;
        let replaced = lane.parked.replace((message, bytes));
        self.release(from, replaced);
        self.reserve(from, bytes);
    }

    /// Drops the proposals that have been parked for long. Their proofs are unchecked, and an
    /// honest owner sends its own again.
    fn drop_stale(&mut self, now: Uptime) {
        let stale =
            self.lanes.iter_mut().filter(|(_, lane)| now.since(lane.parked_at) >= PARKING_TIME);
        for (from, dropped) in
            stale.filter_map(|(&from, lane)| Some((from, lane.parked.take()?))).collect::<Vec<_>>()
        {
            self.release(from, Some(dropped));
        }
    }

    /// Puts a member's parked proposal at the front of its lane.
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
