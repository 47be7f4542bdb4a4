//! One simulated process: the real machines over a disk that outlives them.

use std::sync::Arc;

use qaat_protocol::accumulator::Accumulator;
use qaat_protocol::admission::Admission;
use qaat_protocol::council::Council;
use qaat_protocol::effect::Effect;
use qaat_protocol::input::VoterStatus;
use qaat_protocol::machine::Journaled;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::prover::{AccountSummary, Mode, Prover};
use qaat_protocol::quorum::Quorum;
use qaat_protocol::relay::Relay;
use qaat_protocol::store::tables::{Outbox, Reports, SealedOutbox, VotesByAccount};
use qaat_protocol::store::{Batch, MemoryDisk, Tables, queries};
use qaat_protocol::succession::ChosenRoster;
use qaat_protocol::time::{Clock, Uptime};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Prover,
    Accumulator,
    Quorum,
    Relay,
    Council,
}

impl Part {
    /// The machine that an effect is an input of, and whether a full mailbox may drop it.
    pub fn of(effect: &Effect) -> Option<(Self, bool)> {
        match effect {
            Effect::Prover(input) => Some((Self::Prover, input.is_expendable())),
            Effect::Accumulator(_) => Some((Self::Accumulator, false)),
            Effect::Quorum(input) => Some((Self::Quorum, input.is_expendable())),
            Effect::Relay(_) => Some((Self::Relay, false)),
            Effect::Council(input) => Some((Self::Council, input.is_expendable())),
            _ => None,
        }
    }
}

pub const UNSEATED: MemberId = MemberId(u16::MAX);

pub struct Node {
    /// [`UNSEATED`] for a newcomer that no roster holds yet.
    pub id: MemberId,
    /// What its keys are made from.
    pub seed: MemberId,
    /// Counts the disks that there have been.
    pub machine: usize,
    /// Whether it is an old machine, whose account has been restored on another.
    pub is_replaced: bool,
    pub mode: Mode,
    pub is_honest: bool,
    pub disk: MemoryDisk,
    pub is_disk_failing: bool,
    /// Counts its starts. What was scheduled in an earlier life is void.
    pub life: u32,
    pub process: Option<Process>,
    /// What a newcomer runs in place of that.
    pub admission: Option<Journaled<Admission>>,
}

pub struct Process {
    pub member: Arc<Participant>,
    pub started_ms: u64,
    pub prover: Journaled<Prover>,
    accumulator: Journaled<Accumulator>,
    pub council: Journaled<Council>,
    quorum: Journaled<Quorum>,
    pub relay: Journaled<Relay>,
    pub lanes: [Lane; 5],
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
            Part::Council => {
                let $journal = &mut $process.council;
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
    pub fn load(
        member: Participant,
        mode: Mode,
        archive_limit: u64,
        disk: &MemoryDisk,
        now_ms: u64,
    ) -> Self {
        let member = Arc::new(member);
        Self {
            prover: Journaled::new(Prover::load(Arc::clone(&member), mode, disk).unwrap()),
            accumulator: Journaled::new(Accumulator::new(Arc::clone(&member))),
            quorum: Journaled::new(Quorum::load(Arc::clone(&member), archive_limit, disk).unwrap()),
            relay: Journaled::new(Relay::load(Arc::clone(&member), archive_limit, disk).unwrap()),
            council: Journaled::new(Council::load(Arc::clone(&member), true, disk).unwrap()),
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
            Effect::Council(input) => self.council.handle(input, disk, clock),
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
    pub fn new(id: MemberId, seed: MemberId, machine: usize, disk: MemoryDisk) -> Self {
        Self {
            id,
            seed,
            machine,
            is_replaced: false,
            mode: Mode::Lazy,
            is_honest: true,
            disk,
            is_disk_failing: false,
            life: 0,
            process: None,
            admission: None,
        }
    }

    /// Another machine with a copy of its disk, which is not running.
    pub fn copy(&self, machine: usize) -> Self {
        Self { machine, disk: self.disk.clone(), process: None, admission: None, ..*self }
    }

    pub fn is_up(&self) -> bool {
        self.process.is_some() || self.admission.is_some()
    }

    pub fn member(&self) -> Arc<Participant> {
        Arc::clone(&self.process.as_ref().expect("a running node").member)
    }

    pub fn roster(&self) -> Arc<ChosenRoster> {
        queries::roster(&self.disk).unwrap()
    }

    /// As its disk has it.
    pub fn voter_status(&self) -> VoterStatus {
        self.process
            .as_ref()
            .map(|process| process.relay.machine().voter_status())
            .unwrap_or_default()
    }

    /// The account as a running node has it.
    pub fn account(&self) -> AccountSummary {
        self.process.as_ref().expect("a running node").prover.machine().summary()
    }
}

impl Node {
    /// For a run that makes no progress.
    pub fn describe(&self, changes: Option<&String>) -> String {
        let Some(process) = &self.process else {
            return format!("{:?} is down or not admitted", self.id);
        };
        let (relay, roster) = (process.relay.machine(), self.roster());
        let reads: Vec<_> =
            process.prover.machine().contacts().map(|(_, contact)| contact.read).collect();
        let outboxes = [
            self.disk.all::<Outbox>().unwrap().into_iter().map(|row| row.0).collect::<Vec<_>>(),
            self.disk.all::<SealedOutbox>().unwrap().into_iter().map(|row| row.0).collect(),
        ];
        let account_votes: Vec<_> = roster
            .accounts()
            .map(|owner| {
                self.disk
                    .get::<VotesByAccount>(&owner)
                    .unwrap()
                    .map(|account_votes| (account_votes.term, account_votes.entry()))
            })
            .collect();
        let reports: Vec<_> = self
            .disk
            .all::<Reports>()
            .unwrap()
            .into_iter()
            .map(|(_, report)| (report.term, report.voter.0))
            .collect();
        format!(
            "{:?} honest: {}, old: {}, {:?}, roster {} of term {} with {:?}\n  {:?}\n  {:?}\n  read {reads:?}, outboxes {outboxes:?}, gaps {:?}\n  {account_votes:?}\n  reports {reports:?}\n  {changes:?}",
            self.id,
            self.is_honest,
            self.is_replaced,
            relay.standing(),
            roster.number,
            roster.term.number,
            roster.voters().map(|voter| voter.0).collect::<Vec<_>>(),
            relay.voter_status(),
            self.account(),
            relay.gaps().collect::<Vec<_>>(),
        )
    }
}
