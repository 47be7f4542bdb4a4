//! Machines driven one step at a time, and a network in which member 0 holds a note.

pub mod council;
pub mod sealed;
pub mod voter;

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use qaat_crypto::commitment::Address;
use qaat_crypto::threshold::{Ballot, Message, Share, Signature};
use qaat_protocol::accumulator::Accumulator;
use qaat_protocol::amount::Amount;
use qaat_protocol::effect::Effect;
use qaat_protocol::header::{Certificate, Outline};
use qaat_protocol::history::{History, Query, Transfer};
use qaat_protocol::machine::{Journaled, Machine};
use qaat_protocol::member::MemberId;
use qaat_protocol::note::CertifiedNote;
use qaat_protocol::participant::Participant;
use qaat_protocol::payment::Memo;
use qaat_protocol::proposal::Proposal;
use qaat_protocol::prover::{self, Command, Mode, Prover, RequestId};
use qaat_protocol::quorum;
use qaat_protocol::relay::Standing;
use qaat_protocol::sealed::Certification;
use qaat_protocol::store::tables::{Credits, Inbox, Outbox, Shares};
use qaat_protocol::store::{Batch, MemoryDisk, Table, Tables, queries};
use qaat_protocol::submission::Candidate;
use qaat_protocol::succession::ChosenRoster;
use qaat_protocol::time::Clock;

use crate::common::{FOUR, begin_unsealed};

/// The four members' first disks, under 0.1.0's rules.
pub static UNSEALED: LazyLock<Vec<MemoryDisk>> = LazyLock::new(|| {
    let mut disks = FOUR.disks.clone();
    disks.iter_mut().for_each(begin_unsealed);
    disks
});

/// Their roster 0 under the present rules.
pub static ROSTER: LazyLock<Arc<ChosenRoster>> =
    LazyLock::new(|| queries::roster(&FOUR.disks[0]).unwrap());

pub static MEMBERS: LazyLock<Vec<Arc<Participant>>> = LazyLock::new(|| {
    FOUR.genesis
        .members()
        .map(|id| Arc::new(Participant::new(FOUR.genesis.clone(), id, Box::new(FOUR.keyring(id)))))
        .collect()
});

pub fn address(member: u16) -> Address {
    Address { account: MemberId(member).account(), epoch: 0 }
}

pub fn put<T: Table>(disk: &mut MemoryDisk, key: &T::Key, value: &T::Value) {
    let mut batch = Batch::default();
    batch.put::<T>(key, value);
    disk.write(&batch);
}

pub fn history(member: u16, disk: &MemoryDisk) -> History {
    History::new(FOUR.genesis.clone(), MemberId(member), queries::roster(disk).unwrap())
}

pub fn transfers(member: u16, disk: &MemoryDisk) -> Vec<Transfer> {
    history(member, disk).page(disk, &Query::default()).unwrap().transfers
}

/// One machine and its disk.
pub struct Driven<M> {
    pub member: Arc<Participant>,
    pub journal: Journaled<M>,
    pub disk: MemoryDisk,
    pub clock: Clock,
}

impl<M: Machine> Driven<M> {
    pub fn new(
        member: usize,
        disk: &MemoryDisk,
        load: impl FnOnce(Arc<Participant>, &MemoryDisk) -> M,
    ) -> Self {
        let member = Arc::clone(&MEMBERS[member]);
        Self {
            journal: Journaled::new(load(Arc::clone(&member), disk)),
            member,
            disk: disk.clone(),
            clock: Clock::default(),
        }
    }

    pub fn pass(&mut self, time: Duration) {
        self.clock.uptime = self.clock.uptime + time;
    }

    /// One step, with nothing synced.
    pub fn step(&mut self, input: M::Input) -> Vec<Effect> {
        self.journal.handle(input, &self.disk, self.clock)
    }

    /// Syncs until nothing is staged, and returns what was held.
    pub fn sync(&mut self) -> Vec<Effect> {
        let mut effects = Vec::new();
        while let Some(batch) = self.journal.begin_sync() {
            self.disk.write(&batch);
            effects.extend(self.journal.synced(&self.disk, self.clock));
        }
        effects
    }

    pub fn step_and_sync(&mut self, input: M::Input) -> Vec<Effect> {
        let mut effects = self.step(input);
        effects.extend(self.sync());
        effects
    }
}

impl Driven<Prover> {
    pub fn prover(member: usize, disk: &MemoryDisk) -> Self {
        Self::new(member, disk, |member, disk| Prover::load(member, Mode::Lazy, disk).unwrap())
    }

    /// Runs it and its Accumulator until they are quiet. Returns the effects for anyone else.
    pub fn run(&mut self, inputs: impl IntoIterator<Item = prover::Input>) -> Vec<Effect> {
        let mut effects: VecDeque<_> = inputs.into_iter().map(Effect::Prover).collect();
        let (member, mut others) = (self.member.id.index(), Vec::new());
        while let Some(effect) = effects.pop_front() {
            match effect {
                Effect::Prover(input) => effects.extend(self.step_and_sync(input)),
                Effect::Accumulator(input) => effects.extend(
                    Driven::new(member, &self.disk, |member, _| Accumulator::new(member))
                        .step(input),
                ),
                Effect::Run(job) => effects.push_back(job.run(&self.member)),
                other => others.push(other),
            }
        }
        others
    }

    /// Gives it the inputs before it may sign, and then runs it.
    pub fn start(&mut self, inputs: Vec<prover::Input>) -> Vec<Effect> {
        let inputs = [prover::Input::Informed(true)].into_iter().chain(inputs);
        self.run(inputs.chain([prover::Input::Standing(Standing::Active)]))
    }
}

pub fn run_prover(member: usize, disk: &mut MemoryDisk, inputs: Vec<prover::Input>) -> Vec<Effect> {
    let mut prover = Driven::prover(member, disk);
    let effects = prover.start(inputs);
    *disk = prover.disk;
    effects
}

pub fn share(voter: usize) -> Share {
    FOUR.disks[voter].require::<Shares>(&0).unwrap()
}

pub fn sign(voter: usize, message: Message) -> Signature {
    MEMBERS[voter].crypto.share(&share(voter), &message)
}

pub fn shares(voter: usize, messages: &[Message]) -> Vec<Signature> {
    messages.iter().map(|&message| sign(voter, message)).collect()
}

pub fn ballot(voter: usize, shares: Vec<Signature>) -> Ballot {
    Ballot { voter: MemberId(voter as u16).voter(), shares }
}

pub fn combine(messages: &[Message], ballots: &[Ballot]) -> Option<Vec<Signature>> {
    MEMBERS[0].crypto.combine(&ROSTER.term, messages, ballots).ok()
}

/// A quorum's signatures.
pub fn endorse(messages: &[Message]) -> Vec<Signature> {
    combine(messages, &[0, 1, 2].map(|voter| ballot(voter, shares(voter, messages)))).unwrap()
}

/// What voters sign for an update with no seal.
pub fn messages(outline: &Outline) -> Vec<Message> {
    outline.messages(&MEMBERS[0].network, outline.unsealed(&MEMBERS[0].network))
}

pub fn certify(outline: &Outline) -> Vec<Signature> {
    endorse(&messages(outline))
}

pub fn certificate(outline: &Outline) -> Certificate {
    outline.certificates(outline.unsealed(&MEMBERS[0].network), &certify(outline)).remove(0)
}

pub fn certification(candidate: &Candidate) -> Certification {
    let signatures = endorse(&candidate.submission.messages(&MEMBERS[0].network));
    Certification { incarnation: candidate.submission.incarnation, signatures }
}

pub fn proposed(effects: Vec<Effect>) -> Option<Candidate> {
    effects.into_iter().find_map(|effect| match effect {
        Effect::Quorum(quorum::Input::Collect(candidate)) => Some(candidate),
        _ => None,
    })
}

/// An honest proposal of `member`, pending on its disk.
pub fn propose(member: usize, disk: &mut MemoryDisk, command: Command) -> Candidate {
    proposed(run_prover(member, disk, vec![prover::Input::Request(RequestId(0), command)])).unwrap()
}

pub fn commit(member: usize, disk: &mut MemoryDisk, candidate: &Candidate) {
    let number = candidate.submission.header().sequence_number;
    run_prover(member, disk, vec![prover::Input::Certified(number, certification(candidate))]);
}

/// An honest update of `member`, committed on its disk.
pub fn update(member: usize, disk: &mut MemoryDisk, command: Command) -> Candidate {
    let candidate = propose(member, disk, command);
    commit(member, disk, &candidate);
    candidate
}

pub fn pay(payments: &[(u16, u64, &str)]) -> Command {
    let order = |&(to, units, memo): &(u16, u64, &str)| prover::Order {
        receiver: MemberId(to),
        amount: Amount::from_units(units),
        memo: Memo::new(memo).unwrap(),
    };
    Command::Pay(payments.iter().map(order).collect(), None)
}

/// Has `member` read `parcel` as number `number` from `sender`.
pub fn deliver(
    member: usize,
    disk: &mut MemoryDisk,
    sender: u16,
    number: u64,
    parcel: &[u8],
) -> Vec<Effect> {
    put::<Inbox>(disk, &(MemberId(sender), number), &parcel.to_vec().into());
    run_prover(member, disk, vec![prover::Input::Stored(MemberId(sender), number)])
}

/// Under 0.1.0's rules, member 1 has paid member 0 three times in one note of 600, and
/// member 2 once.
pub struct Paid {
    pub proposal: Arc<Proposal>,
    pub parcel: Vec<u8>,
    pub disks: Vec<MemoryDisk>,
}

pub static PAID: LazyLock<Paid> = LazyLock::new(|| {
    let mut disks = UNSEALED.clone();
    let candidate = update(
        1,
        &mut disks[1],
        pay(&[(0, 100, "first"), (0, 200, "second"), (2, 5, "other"), (0, 300, "third")]),
    );
    let proposal = Arc::clone(&candidate.submission.proposal);
    let parcel = disks[1].require::<Outbox>(&1).unwrap().into_vec();
    [0, 2].into_iter().for_each(|member| drop(deliver(member, &mut disks[member], 1, 1, &parcel)));
    Paid { proposal, parcel, disks }
});

impl Paid {
    pub fn note(&self, member: usize) -> CertifiedNote {
        self.disks[member].require::<Credits>(&0).unwrap().note
    }
}
