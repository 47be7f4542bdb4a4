//! A network whose machines are driven by hand on one thread, so that one step can be timed.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use qaat::{Amount, Asset, Genesis, Keys, Memo, Mode, Parameters};
use qaat_crypto::circuit::{Circuits, Shape};
use qaat_crypto::threshold::{Ballot, Message, Signature};
use qaat_protocol::accumulator::Accumulator;
use qaat_protocol::cryptography::Keyring;
use qaat_protocol::effect::Effect;
use qaat_protocol::encoding::{decode, encode};
use qaat_protocol::machine::Journaled;
use qaat_protocol::member::MemberId;
use qaat_protocol::participant::Participant;
use qaat_protocol::proposal::Proposal;
use qaat_protocol::prover::{Command, Input, Order, Prover, RequestId};
use qaat_protocol::relay::Standing;
use qaat_protocol::store::tables::{Foundation, Inbox, Outbox};
use qaat_protocol::store::{Batch, Tables};
use qaat_protocol::time::Clock;
use qaat_protocol::{ceremony, quorum};
use qaat_storage::Database;
use tempfile::TempDir;

/// A genesis of members called `m0`, `m1` and so on, each with a thousand million, and their keys.
pub fn genesis(size: usize, parameters: Parameters) -> (Genesis, Vec<Keys>) {
    let keys: Vec<_> = (0..size).map(|_| Keys::generate()).collect();
    let card = |(i, keys): (usize, &Keys)| {
        keys.card(&format!("m{i}"), &format!("m{i}:1"), "1000000000", "1000000000").unwrap()
    };
    let cards = keys.iter().enumerate().map(card).collect();
    (Genesis::new(Asset::new("X", 0).unwrap(), parameters, cards).unwrap(), keys)
}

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
    /// Decoding, and every check that a voter makes.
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
                disk.require::<Foundation>(&()).unwrap(),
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
    fn run(&self, owner: usize, inputs: Vec<Input>, keeps_writes: bool) -> Option<Arc<Proposal>> {
        let (member, disk, clock) =
            (&self.members[owner], &self.databases[owner], Clock::default());
        let mut prover =
            Journaled::new(Prover::load(Arc::clone(member), Mode::Lazy, disk).unwrap());
        let mut accumulator = Journaled::new(Accumulator::new(Arc::clone(member)));
        let inputs = inputs.into_iter().chain([Input::Standing(Standing::Active)]);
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
        let ballot = |member: &Arc<Participant>| Ballot {
            voter: member.id.voter(),
            shares: messages.iter().map(|message| member.crypto.share(message)).collect(),
        };
        self.members[0]
            .crypto
            .combine(messages, &self.members.iter().map(ballot).collect::<Vec<_>>())
            .unwrap()
    }

    /// Member 1 pays member 0, which then holds one more note.
    pub fn give_note(&self) {
        let proposal = self.run(1, vec![pay([0])], true).unwrap();
        let (outline, payer) = (&proposal.outline, &self.members[1]);
        self.run(1, vec![Input::Certified(self.certify(&outline.messages(&payer.network)))], true);
        let (number, mut batch) = (outline.header.sequence_number, Batch::default());
        batch.put::<Inbox>(
            &(payer.id, number),
            &self.databases[1].require::<Outbox>(&number).unwrap(),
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
        let received: Proposal = decode(&bytes).unwrap();
        received.claim(voter, MemberId(0).account()).and_then(|_| received.check(voter)).unwrap();
        let verify = started.elapsed();
        Cost {
            prove: built.saturating_sub(verify),
            verify,
            shape: received.shape().unwrap(),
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
