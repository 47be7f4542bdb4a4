//! A network whose machines are driven by hand on one thread, so that one step can be timed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use qaat::{Amount, Memo, Mode, Parameters};
use qaat_crypto::circuit::{Circuits, Shape};
use qaat_crypto::threshold::{Ballot, Message, Signature};
use qaat_protocol::accumulator::Accumulator;
use qaat_protocol::cryptography::Keyring;
use qaat_protocol::effect::Effect;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::machine::Journaled;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::prover::{Command, Input, Order, Prover, RequestId};
use qaat_protocol::relay::Standing;
use qaat_protocol::sealed::Certification;
use qaat_protocol::store::tables::{GroupKey, SealedInbox, SealedOutbox, Shares};
use qaat_protocol::store::{Batch, Tables, queries};
use qaat_protocol::submission::Candidate;
use qaat_protocol::time::Clock;
use qaat_protocol::{ceremony, quorum};
use qaat_storage::Database;
use tempfile::TempDir;

use crate::genesis;

/// Four members with real keys and real databases.
pub struct Rig {
    pub members: Vec<Arc<Participant>>,
    pub databases: Vec<Database>,
    directory: TempDir,
}

/// What one update costs on one thread.
pub struct Cost {
    /// Planning, the accumulator's witnesses, encryption, the shows and the circuit's proof. The
    /// proposer's check of its own proposal is a verification, so one is subtracted.
    pub prove: Duration,
    /// Decoding, and a voter's checks of the body and the proofs.
    pub verify: Duration,
    pub shape: Shape,
    pub proposal_bytes: usize,
}

impl Rig {
    pub fn new(parameters: Parameters) -> Self {
        let ((genesis, keys), circuits) = (genesis(4, parameters), Arc::new(Circuits::default()));
        let founders: Vec<_> = keys
            .into_iter()
            .map(|keys| (keys, *genesis.opening_bounds(MemberId(0)).end()))
            .collect();
        let disks = ceremony::found_locally(&genesis, &founders, &circuits).unwrap();
        let mut rig =
            Self { members: Vec::new(), databases: Vec::new(), directory: TempDir::new().unwrap() };
        for ((id, (keys, _)), disk) in genesis.members().zip(&founders).zip(disks) {
            let keyring = Keyring::new(
                genesis.network_id(),
                keys,
                disk.require::<GroupKey>(&()).unwrap(),
                Arc::clone(&circuits),
            );
            let directory = rig.directory.path().join(id.0.to_string());
            let database =
                Database::open_or_create(&directory, &qaat_actors::owner(&genesis, id)).unwrap();
            database.write(&disk.into()).unwrap();
            rig.members.push(Arc::new(Participant::new(genesis.clone(), id, Box::new(keyring))));
            rig.databases.push(database);
        }
        rig
    }

    /// Loads a member's Prover and runs it until it is quiet. Returns what it proposed.
    fn run(&self, owner: usize, inputs: Vec<Input>, keeps_writes: bool) -> Option<Candidate> {
        let (member, disk, clock) =
            (&self.members[owner], &self.databases[owner], Clock::default());
        let mut prover =
            Journaled::new(Prover::load(Arc::clone(member), Mode::Lazy, disk).unwrap());
        let mut accumulator = Journaled::new(Accumulator::new(Arc::clone(member)));
        let inputs =
            inputs.into_iter().chain([Input::Standing(Standing::Active), Input::Informed(true)]);
        let (mut effects, mut proposed) =
            (inputs.map(Effect::Prover).collect::<VecDeque<_>>(), None);
        loop {
            match effects.pop_front() {
                Some(Effect::Prover(input)) => effects.extend(prover.handle(input, disk, clock)),
                Some(Effect::Accumulator(input)) => {
                    effects.extend(accumulator.handle(input, disk, clock))
                }
                Some(Effect::Run(job)) => effects.push_back(job.run(member)),
                Some(Effect::Quorum(quorum::Input::Collect(proposal))) => proposed = Some(proposal),
                Some(_) => {}
                None => {
                    let Some(batch) = prover.begin_sync() else { return proposed };
                    if keeps_writes {
                        disk.write(&batch).unwrap();
                    }
                    effects.extend(prover.synced(disk, clock));
                }
            }
        }
    }

    /// A quorum's signatures.
    pub fn certify(&self, messages: &[Message]) -> Vec<Signature> {
        let ballot = |(member, disk): (&Arc<Participant>, &Database)| {
            let share = disk.require::<Shares>(&0).unwrap();
            let shares = messages.iter().map(|message| member.crypto.share(&share, message));
            Ballot { voter: member.id.voter(), shares: shares.collect() }
        };
        let ballots: Vec<_> = self.members.iter().zip(&self.databases).map(ballot).collect();
        let term = &queries::roster(&self.databases[0]).unwrap().term;
        self.members[0].crypto.combine(term, messages, &ballots).unwrap()
    }

    /// Member 1 pays member 0, which then holds one more note.
    pub fn give_note(&self) {
        let (update, payer) =
            (self.run(1, vec![pay([0])], true).unwrap().submission, &self.members[1]);
        let (number, signatures) =
            (update.header().sequence_number, self.certify(&update.messages(&payer.network)));
        self.run(
            1,
            vec![Input::Certified(number, Certification { incarnation: 0, signatures })],
            true,
        );
        let mut batch = Batch::default();
        batch.put::<SealedInbox>(
            &(payer.id, number),
            &self.databases[1].require::<SealedOutbox>(&number).unwrap(),
        );
        self.databases[0].write(&batch).unwrap();
        self.run(0, vec![Input::Stored(payer.id, number)], true);
    }

    /// Times an update of member 0 that redeems all its notes and pays `payees` members. Nothing is
    /// written, so it can be repeated.
    pub fn time_update(&self, payees: u16) -> Cost {
        let inputs = vec![pay(1..=payees), Input::Request(RequestId(0), Command::Sweep)];
        let started = Instant::now();
        let proposal = self.run(0, inputs, false).unwrap();
        let built = started.elapsed();

        let (bytes, voter) = (encode(&proposal), &self.members[1]);
        let started = Instant::now();
        let received: Candidate = decode(&bytes).unwrap();
        received
            .check_body(&voter.network)
            .and_then(|()| received.submission.check(voter))
            .unwrap();
        let verify = started.elapsed();
        Cost {
            prove: built.saturating_sub(verify),
            verify,
            shape: Shape::holding(received.submission.proposal.outline.notes.len()),
            proposal_bytes: bytes.len(),
        }
    }
}

fn pay(receivers: impl IntoIterator<Item = u16>) -> Input {
    let order = |receiver| Order {
        receiver: MemberId(receiver),
        amount: Amount::from_units(5),
        memo: Memo::default(),
    };
    Input::Request(RequestId(0), Command::Pay(receivers.into_iter().map(order).collect(), None))
}
