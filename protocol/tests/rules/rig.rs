//! Machines driven one step at a time, and a network in which member 0 holds a note.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use qaat_crypto::commitment::Address;
use qaat_crypto::threshold::{Ballot, Signature};
use qaat_protocol::accumulator::Accumulator;
use qaat_protocol::amount::Amount;
use qaat_protocol::effect::Effect;
use qaat_protocol::header::{Certificate, Outline};
use qaat_protocol::machine::{Journaled, Machine};
use qaat_protocol::member::MemberId;
use qaat_protocol::note::CertifiedNote;
use qaat_protocol::participant::Participant;
use qaat_protocol::payment::Memo;
use qaat_protocol::proposal::Proposal;
use qaat_protocol::prover::{self, Command, Mode, Prover, RequestId};
use qaat_protocol::quorum;
use qaat_protocol::relay::Standing;
use qaat_protocol::store::tables::{Credits, Inbox, Outbox};
use qaat_protocol::store::{Batch, MemoryDisk, Tables};
use qaat_protocol::time::Clock;

use crate::common::FOUR;

pub static MEMBERS: LazyLock<Vec<Arc<Participant>>> = LazyLock::new(|| {
    FOUR.genesis
        .members()
        .map(|id| Arc::new(Participant::new(FOUR.genesis.clone(), id, Box::new(FOUR.keyring(id)))))
        .collect()
});

pub fn address(member: u16) -> Address {
    Address { account: MemberId(member).account(), epoch: 0 }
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

/// Runs a Prover and its Accumulator until they are quiet. Returns the effects for anyone else.
pub fn run_prover(member: usize, disk: &mut MemoryDisk, inputs: Vec<prover::Input>) -> Vec<Effect> {
    let mut prover =
        Driven::new(member, disk, |member, disk| Prover::load(member, Mode::Lazy, disk).unwrap());
    let inputs = inputs.into_iter().chain([prover::Input::Standing(Standing::Active)]);
    let (mut effects, mut others) =
        (inputs.map(Effect::Prover).collect::<VecDeque<_>>(), Vec::new());
    while let Some(effect) = effects.pop_front() {
        match effect {
            Effect::Prover(input) => effects.extend(prover.step_and_sync(input)),
            Effect::Accumulator(input) => effects.extend(
                Driven::new(member, &prover.disk, |member, _| Accumulator::new(member)).step(input),
            ),
            Effect::Run(job) => effects.push_back(job.run(&prover.member)),
            other => others.push(other),
        }
    }
    *disk = prover.disk;
    others
}

pub fn certify(outline: &Outline) -> Vec<Signature> {
    let messages = outline.messages(&MEMBERS[0].network);
    let ballot = |member: &Arc<Participant>| Ballot {
        voter: member.id.voter(),
        shares: messages.iter().map(|m| member.crypto.share(m)).collect(),
    };
    MEMBERS[0]
        .crypto
        .combine(&messages, &MEMBERS[..3].iter().map(ballot).collect::<Vec<_>>())
        .unwrap()
}

pub fn certificate(outline: &Outline) -> Certificate {
    outline.certificates(&MEMBERS[0].network, &certify(outline)).remove(0)
}

/// An honest update of `member`, committed on its disk. Returns its proposal and its parcel.
pub fn update(member: usize, disk: &mut MemoryDisk, command: Command) -> (Arc<Proposal>, Vec<u8>) {
    let proposed = run_prover(member, disk, vec![prover::Input::Request(RequestId(0), command)])
        .into_iter()
        .find_map(|effect| match effect {
            Effect::Quorum(quorum::Input::Collect(proposal)) => Some(proposal),
            _ => None,
        });
    let proposal = proposed.unwrap();
    run_prover(member, disk, vec![prover::Input::Certified(certify(&proposal.outline))]);
    let parcel =
        disk.require::<Outbox>(&proposal.outline.header.sequence_number).unwrap().into_vec();
    (proposal, parcel)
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
    let mut batch = Batch::default();
    batch.put::<Inbox>(&(MemberId(sender), number), &parcel.to_vec().into());
    disk.write(&batch);
    run_prover(member, disk, vec![prover::Input::Stored(MemberId(sender), number)])
}

/// Member 1 has paid member 0 three times in one note of 600, and member 2 once.
pub struct Paid {
    pub proposal: Arc<Proposal>,
    pub parcel: Vec<u8>,
    pub disks: Vec<MemoryDisk>,
}

pub static PAID: LazyLock<Paid> = LazyLock::new(|| {
    let mut disks = FOUR.disks.clone();
    let (proposal, parcel) = update(
        1,
        &mut disks[1],
        pay(&[(0, 100, "first"), (0, 200, "second"), (2, 5, "other"), (0, 300, "third")]),
    );
    [0, 2].into_iter().for_each(|member| drop(deliver(member, &mut disks[member], 1, 1, &parcel)));
    Paid { proposal, parcel, disks }
});

impl Paid {
    pub fn note(&self, member: usize) -> CertifiedNote {
        self.disks[member].require::<Credits>(&0).unwrap().note
    }
}
