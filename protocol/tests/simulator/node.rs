//! One simulated process: the four real machines over a disk that outlives them.

use std::sync::Arc;

use qaat_protocol::accumulator::Accumulator;
use qaat_protocol::effect::Effect;
use qaat_protocol::machine::Journaled;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::prover::{AccountSummary, Mode, Prover};
use qaat_protocol::quorum::Quorum;
use qaat_protocol::relay::Relay;
use qaat_protocol::store::{Batch, MemoryDisk};
use qaat_protocol::time::{Clock, Uptime};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Prover,
    Accumulator,
    Quorum,
    Relay,
}

impl Part {
    /// The machine that an effect is an input of, and whether a full mailbox may drop it.
    pub fn of(effect: &Effect) -> Option<(Self, bool)> {
        match effect {
            Effect::Prover(input) => Some((Self::Prover, input.is_expendable())),
            Effect::Accumulator(_) => Some((Self::Accumulator, false)),
            Effect::Quorum(input) => Some((Self::Quorum, input.is_expendable())),
            Effect::Relay(_) => Some((Self::Relay, false)),
            _ => None,
        }
    }
}

pub struct Node {
    pub id: MemberId,
    pub mode: Mode,
    pub is_honest: bool,
    pub disk: MemoryDisk,
    pub is_disk_failing: bool,
    /// Counts its starts. What was scheduled in an earlier life is void.
    pub life: u32,
    pub process: Option<Process>,
}

pub struct Process {
    pub member: Arc<Participant>,
    pub started_ms: u64,
    pub prover: Journaled<Prover>,
    accumulator: Journaled<Accumulator>,
    quorum: Journaled<Quorum>,
    pub relay: Journaled<Relay>,
    pub lanes: [Lane; 4],
    pub jobs: usize,
}

/// The driver's state for one machine.
#[derive(Default)]
pub struct Lane {
    pub syncing: Option<Arc<Batch>>,
    pub is_failing: bool,
    pub alarm_ms: Option<u64>,
    /// When its last input arrives, so that the next one does not overtake it.
    pub last_input_ms: u64,
}

/// Evaluates `$body` with `$journal` bound to one machine's.
macro_rules! with_journal {
    ($process:expr, $part:expr, $journal:ident => $body:expr) => {
        match $part {
            Part::Prover => {
                let $journal = &mut $process.prover;
                $body
            }
            Part::Accumulator => {
                let $journal = &mut $process.accumulator;
                $body
            }
            Part::Quorum => {
                let $journal = &mut $process.quorum;
                $body
            }
            Part::Relay => {
                let $journal = &mut $process.relay;
                $body
            }
        }
    };
}

impl Process {
    pub fn load(member: Participant, mode: Mode, disk: &MemoryDisk, now_ms: u64) -> Self {
        let member = Arc::new(member);
        Self {
            prover: Journaled::new(Prover::load(Arc::clone(&member), mode, disk).unwrap()),
            accumulator: Journaled::new(Accumulator::new(Arc::clone(&member))),
            quorum: Journaled::new(Quorum::load(Arc::clone(&member), disk).unwrap()),
            relay: Journaled::new(Relay::load(Arc::clone(&member), disk).unwrap()),
            member,
            started_ms: now_ms,
            lanes: Default::default(),
            jobs: 0,
        }
    }

    pub fn handle(&mut self, input: Effect, disk: &MemoryDisk, clock: Clock) -> Vec<Effect> {
        match input {
            Effect::Prover(input) => self.prover.handle(input, disk, clock),
            Effect::Accumulator(input) => self.accumulator.handle(input, disk, clock),
            Effect::Quorum(input) => self.quorum.handle(input, disk, clock),
            Effect::Relay(input) => self.relay.handle(input, disk, clock),
            _ => unreachable!("not an input"),
        }
    }

    pub fn wake(&mut self, part: Part, disk: &MemoryDisk, clock: Clock) -> Vec<Effect> {
        with_journal!(self, part, journal => journal.wake(disk, clock))
    }

    pub fn synced(&mut self, part: Part, disk: &MemoryDisk, clock: Clock) -> Vec<Effect> {
        with_journal!(self, part, journal => journal.synced(disk, clock))
    }

    pub fn sync_failed(&mut self, part: Part) {
        with_journal!(self, part, journal => journal.sync_failed());
    }

    pub fn begin_sync(&mut self, part: Part) -> Option<Arc<Batch>> {
        with_journal!(self, part, journal => journal.begin_sync())
    }

    pub fn deadline(&mut self, part: Part) -> Option<Uptime> {
        with_journal!(self, part, journal => journal.deadline())
    }
}

impl Node {
    /// The account as a running node has it.
    pub fn account(&self) -> AccountSummary {
        self.process.as_ref().expect("a running node").prover.machine().summary()
    }
}
