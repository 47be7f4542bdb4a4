//! Collecting votes for this account's proposal, until every slot has a certificate.

use std::collections::BTreeSet;
use std::sync::Arc;

use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::Ballot;

use super::Input;
use crate::evidence::participant::Participant;
use crate::evidence::proposal::Proposal;
use crate::values::member::MemberId;
use crate::values::time::{Backoff, Uptime};
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::relay::{self, Outbound};
use crate::vocabulary::machine::Step;
use crate::vocabulary::report::Report;
use crate::vocabulary::wire::Vote;

pub(super) struct Collector {
    proposal: Arc<Proposal>,
    quorum: usize,
    /// Each member votes once; one whose shares were bad gets no second try.
    voted: BTreeSet<MemberId>,
    ballots: Vec<Ballot>,
    is_combining: bool,
    resend: Backoff,
}

impl Collector {
    pub(super) fn start(
        member: &Participant,
        proposal: Arc<Proposal>,
        step: &mut Step<'_>,
    ) -> Self {
        let collector = Self {
            proposal: Arc::clone(&proposal),
            quorum: member.genesis.quorum(),
            voted: BTreeSet::new(),
            ballots: Vec::new(),
            is_combining: false,
            resend: Backoff::start(step.now()),
        };
        member.peers().for_each(|peer| collector.ask(peer, step));
        // The Prover ran the voter's check, and the stored proposal is this member's own vote.
        step.emit(Effect::run(None, move |member| {
            let sequence_number = proposal.outline.header.sequence_number;
            Input::Vote(member.id, Vote { sequence_number, shares: proposal.shares(member) }).into()
        }));
        collector
    }

    pub(super) fn ask(&self, peer: MemberId, step: &mut Step<'_>) {
        if !self.voted.contains(&peer) {
            step.emit(relay::Input::Send(peer, Outbound::Proposal(Arc::clone(&self.proposal))));
        }
    }

    pub(super) fn deadline(&self) -> Uptime {
        self.resend.due
    }

    pub(super) fn resend_if_due(&mut self, member: &Participant, step: &mut Step<'_>) {
        if self.resend.fire(step.now()) {
            member.peers().for_each(|peer| self.ask(peer, step));
        }
    }

    pub(super) fn count(&mut self, from: MemberId, vote: Vote, step: &mut Step<'_>) {
        if vote.sequence_number == self.proposal.outline.header.sequence_number
            && self.voted.insert(from)
        {
            self.ballots.push(Ballot { voter: from.voter(), shares: vote.shares });
            step.emit(Report::VoteReceived(from));
            self.combine(step);
        }
    }

    pub(super) fn reject(&mut self, culprits: &[VoterId], step: &mut Step<'_>) {
        self.ballots.retain(|ballot| !culprits.contains(&ballot.voter));
        culprits.iter().for_each(|&voter| step.emit(Report::BadShares(voter.into())));
        self.is_combining = false;
        self.combine(step);
    }

    fn combine(&mut self, step: &mut Step<'_>) {
        let Some(ballots) = self.ballots.get(..self.quorum).filter(|_| !self.is_combining) else {
            return;
        };
        let (ballots, proposal) = (ballots.to_vec(), Arc::clone(&self.proposal));
        self.is_combining = true;
        step.emit(Effect::run(None, move |member| {
            Input::Combined(
                member.crypto.combine(&proposal.outline.messages(&member.network), &ballots),
            )
            .into()
        }));
    }
}
