//! Collecting votes for this account's proposal, until every slot has a certificate.

use std::collections::BTreeSet;
use std::sync::Arc;

use qaat_crypto::circuit::Shape;
use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::{Ballot, Signature};

use super::role::Role;
use super::timing::RetryTimer;
use crate::evidence::header::Attempt;
use crate::evidence::sealed::{Certification, WholeParcel};
use crate::evidence::submission::Candidate;
use crate::values::member::MemberId;
use crate::values::time::{Backoff, Uptime};
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::prover;
use crate::vocabulary::input::quorum::Input;
use crate::vocabulary::machine::Step;
use crate::vocabulary::news::News;
use crate::vocabulary::wire::{QuorumMessage, Vote};

/// Collects the votes for one proposal at a time.
///
/// Invariants:
/// - The ballots are of one term and one incarnation, and each is from a different voter.
/// - A round has at most one job that combines them.
#[derive(Default)]
pub(super) struct Collector {
    round: Option<Round>,
}

/// Who made a proposal, and so who needs its certificates.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Proposer {
    /// This node's Prover, which commits the update.
    Prover,
    /// An earlier incarnation. The Prover knows nothing of it, and will redo it from its parcel.
    EarlierIncarnation,
}

struct Round {
    candidate: Candidate,
    proposer: Proposer,
    attempt: Attempt,
    term: u32,
    began: Uptime,
    /// Each member votes once; one whose shares were bad gets no second try.
    voted: BTreeSet<MemberId>,
    ballots: Vec<Ballot>,
    is_combining: bool,
    resend: Backoff,
}

impl Round {
    fn sequence_number(&self) -> u64 {
        self.candidate.submission.header().sequence_number
    }

    /// Starts the job that combines a quorum's ballots, if there are enough.
    fn combine(&mut self, role: &Role, step: &mut Step<'_>) {
        debug_assert!(self.ballots.len() <= self.voted.len());
        let quorum = self.ballots.get(..role.roster().term.quorum());
        let Some(ballots) = quorum.filter(|_| !self.is_combining) else { return };
        let (ballots, submission) = (ballots.to_vec(), Arc::clone(&self.candidate.submission));
        let (roster, attempt) = (Arc::clone(role.roster()), self.attempt);
        self.is_combining = true;
        step.emit(Effect::run(None, move |member| {
            let messages = submission.messages(&member.network);
            let result = member.crypto.combine(&roster.term, &messages, &ballots);
            Input::Combined(roster.term.number, attempt, result).into()
        }));
    }
}

impl Collector {
    pub(super) fn deadline(&self) -> Option<Uptime> {
        self.round.as_ref().map(|round| round.resend.due)
    }

    /// When the round that is under way began.
    pub(super) fn began(&self) -> Option<Uptime> {
        self.round.as_ref().map(|round| round.began)
    }

    /// Who has voted in the round that is under way.
    pub(super) fn voted(&self) -> Option<&BTreeSet<MemberId>> {
        self.round.as_ref().map(|round| &round.voted)
    }

    /// Asks every voter to vote for a signed candidate.
    pub(super) fn begin(
        &mut self,
        candidate: Candidate,
        proposer: Proposer,
        role: &Role,
        step: &mut Step<'_>,
    ) {
        self.round = Some(Round {
            attempt: candidate.submission.attempt(&role.member().network),
            candidate,
            proposer,
            term: role.roster().term.number,
            began: step.now(),
            voted: BTreeSet::new(),
            ballots: Vec::new(),
            is_combining: false,
            resend: Backoff::start(step.now()),
        });
        role.roster().voters().for_each(|voter| self.ask(voter, role, step));
    }

    /// Gives up the round that is under way, and returns its proposal.
    pub(super) fn abandon(&mut self) -> Option<(Candidate, Proposer)> {
        self.round.take().map(|round| (round.candidate, round.proposer))
    }

    /// Asks one voter, unless it has voted.
    pub(super) fn ask(&self, voter: MemberId, role: &Role, step: &mut Step<'_>) {
        let Some(round) = self.round.as_ref().filter(|it| !it.voted.contains(&voter)) else {
            return;
        };
        let message = QuorumMessage::Submit(round.candidate.clone());
        match (role.roster().is_voter(voter), round.attempt.incarnation) {
            (false, _) => {}
            (true, 0) => role.tell(voter, message, step),
            // A later incarnation's clearance may not be on disk yet.
            (true, _) => role.promise(voter, message, step),
        }
    }

    pub(super) fn resend_if_due(
        &mut self,
        role: &Role,
        retry: &mut RetryTimer,
        step: &mut Step<'_>,
    ) {
        if self.round.as_mut().is_some_and(|round| round.resend.fire(step.now())) {
            role.roster().voters().for_each(|voter| self.ask(voter, role, step));
            retry.set(step.now());
        }
    }

    pub(super) fn count(
        &mut self,
        from: MemberId,
        (term, incarnation): (u32, u32),
        vote: Vote,
        role: &Role,
        step: &mut Step<'_>,
    ) {
        if let Some(round) = &mut self.round
            && (term, incarnation) == (round.term, round.attempt.incarnation)
            && vote.sequence_number == round.sequence_number()
            && vote.shares.len() <= Shape::WIDEST.slots()
            && role.roster().is_voter(from)
            && round.voted.insert(from)
        {
            round.ballots.push(Ballot { voter: from.voter(), shares: vote.shares });
            step.emit(News::VoteReceived(from));
            round.combine(role, step);
        }
    }

    /// Takes the result of combining. The Prover gets the signatures on a proposal of its own, and
    /// the parcel of an earlier incarnation's is returned.
    pub(super) fn combined(
        &mut self,
        term: u32,
        attempt: Attempt,
        result: Result<Vec<Signature>, Vec<VoterId>>,
        role: &Role,
        step: &mut Step<'_>,
    ) -> Option<WholeParcel> {
        let round = self.round.as_mut().filter(|round| round.attempt == attempt)?;
        match result {
            // A certificate is as good in every later term.
            Ok(signatures) => {
                let round = self.round.take()?;
                let certification = Certification { incarnation: attempt.incarnation, signatures };
                if round.proposer == Proposer::EarlierIncarnation {
                    return round.candidate.finish_own(&role.member().network, certification);
                }
                step.emit(prover::Input::Certified(round.sequence_number(), certification));
            }
            Err(culprits) if term == round.term && !culprits.is_empty() => {
                round.ballots.retain(|ballot| !culprits.contains(&ballot.voter));
                round.is_combining = false;
                culprits.iter().for_each(|&voter| step.emit(News::BadShares(voter.into())));
                round.combine(role, step);
            }
            Err(_) => {}
        }
        None
    }

    /// Ends the round if this parcel is its proposal, which an earlier incarnation had certified.
    pub(super) fn own_parcel_arrived(&mut self, parcel: &WholeParcel, step: &mut Step<'_>) {
        let digest = parcel.anchor().certificate.digest;
        let ended = self.round.take_if(|round| round.attempt.digest == digest);
        if let Some(round) = ended.filter(|round| round.proposer == Proposer::Prover) {
            step.emit(prover::Input::Certified(
                round.sequence_number(),
                parcel.certification.clone(),
            ));
        }
    }
}
