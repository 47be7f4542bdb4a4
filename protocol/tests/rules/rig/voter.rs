//! One member's Quorum.

use std::collections::VecDeque;
use std::time::Duration;

use qaat_crypto::threshold::Signature;
use qaat_protocol::effect::Effect;
use qaat_protocol::member::MemberId;
use qaat_protocol::quorum::{Input, Quorum};
use qaat_protocol::relay::{self, Outbound, Standing};
use qaat_protocol::store::records::AccountVotes;
use qaat_protocol::store::tables::{Rosters, Shares, VotesByAccount};
use qaat_protocol::store::{Batch, MemoryDisk, Tables, queries};
use qaat_protocol::submission::Candidate;
use qaat_protocol::testimony::Exhibit;
use qaat_protocol::wire::QuorumMessage;

use super::sealed::{LIFE, OWNER, in_term};
use super::{Driven, put, share};

pub type Voter = Driven<Quorum>;

/// Longer than any penalty.
const PAUSE: Duration = Duration::from_secs(2);

impl Voter {
    pub fn start(member: usize, disk: &MemoryDisk) -> Self {
        let mut voter =
            Self::new(member, disk, |member, disk| Quorum::load(member, 1 << 30, disk).unwrap());
        voter.settle(vec![Input::Standing(Standing::Active)]);
        voter
    }

    /// Member 3 as a voter of term 1, which had no share of term 0.
    pub fn heir(disks: &[MemoryDisk]) -> Self {
        let (mut disk, mut batch) = (disks[3].clone(), Batch::default());
        batch.delete::<Shares>(&0);
        disk.write(&batch);
        let mut voter = Self::start(3, &disk);
        voter.enter(1);
        voter
    }

    pub fn restart(&self) -> Self {
        Self::start(self.member.id.index(), &self.disk)
    }

    /// Writes what the Council would for a new term, and gives the input that it would send.
    pub fn choose(&mut self, term: u32) -> Input {
        let roster = in_term(&queries::roster(&self.disk).unwrap(), term);
        put::<Rosters>(&mut self.disk, &term, &roster);
        put::<Shares>(&mut self.disk, &term, &share(self.member.id.index()));
        Input::Roster(roster)
    }

    pub fn enter(&mut self, term: u32) -> Vec<QuorumMessage> {
        let roster = self.choose(term);
        said(self.settle(vec![roster]))
    }

    /// Gives it its own effects, and runs their jobs to the end. Nothing is synced.
    pub fn carry_out(&mut self, effects: Vec<Effect>) -> Vec<Effect> {
        let (mut effects, mut others) = (VecDeque::from(effects), Vec::new());
        while let Some(effect) = effects.pop_front() {
            match effect {
                Effect::Quorum(input) => effects.extend(self.step(input)),
                Effect::Run(job) => effects.push_back(job.run(&self.member)),
                other => others.push(other),
            }
        }
        others
    }

    pub fn work(&mut self, inputs: Vec<Input>) -> Vec<Effect> {
        self.carry_out(inputs.into_iter().map(Effect::Quorum).collect())
    }

    /// The same with syncs, until it is quiet.
    pub fn settle(&mut self, inputs: Vec<Input>) -> Vec<Effect> {
        let mut effects = self.work(inputs);
        loop {
            let held = self.sync();
            if held.is_empty() {
                return effects;
            }
            effects.extend(self.carry_out(held));
        }
    }

    pub fn react(&mut self, from: u16, message: QuorumMessage) -> Vec<Effect> {
        self.pass(PAUSE);
        self.settle(vec![peer(from, message)])
    }

    /// All that it then says to others.
    pub fn hear(&mut self, from: u16, message: QuorumMessage) -> Vec<QuorumMessage> {
        said(self.react(from, message))
    }

    /// Member 0 shows it something of the owner's.
    pub fn show(&mut self, exhibit: Exhibit) -> Vec<Effect> {
        self.react(0, QuorumMessage::Exhibit(OWNER, Some(exhibit)))
    }

    pub fn show_parcel(&mut self, number: usize) -> Vec<Effect> {
        self.show(Exhibit::Parcel(Box::new((*LIFE.parcels[number - 1]).clone())))
    }

    /// The shares that it gives a proposal.
    pub fn ask(&mut self, candidate: &Candidate) -> Option<Vec<Signature>> {
        self.pass(PAUSE);
        votes(self.settle(vec![submit(candidate)])).pop()
    }

    pub fn votes_for(&mut self, candidate: &Candidate) -> bool {
        self.ask(candidate).is_some()
    }

    /// What its disk holds of the owner.
    pub fn account_votes(&self) -> AccountVotes {
        self.disk.get::<VotesByAccount>(&OWNER).unwrap().unwrap_or_default()
    }
}

pub fn peer(from: u16, message: QuorumMessage) -> Input {
    Input::Peer(MemberId(from), message, 0)
}

pub fn submit(candidate: &Candidate) -> Input {
    peer(candidate.submission.owner().0, QuorumMessage::Submit(candidate.clone()))
}

pub fn said(effects: Vec<Effect>) -> Vec<QuorumMessage> {
    let message = |effect| match effect {
        Effect::Relay(relay::Input::Send(_, Outbound::Quorum(message, _))) => Some(message),
        _ => None,
    };
    effects.into_iter().filter_map(message).collect()
}

pub fn votes(effects: Vec<Effect>) -> Vec<Vec<Signature>> {
    let shares = |message| match message {
        QuorumMessage::Vote { vote, .. } => Some(vote.shares),
        _ => None,
    };
    said(effects).into_iter().filter_map(shares).collect()
}

pub fn jobs(effects: Vec<Effect>) -> usize {
    effects.into_iter().filter(|effect| matches!(effect, Effect::Run(_))).count()
}
