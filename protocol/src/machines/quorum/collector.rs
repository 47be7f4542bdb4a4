//! Collecting votes for this account's proposal, until every slot has a certificate.

use std::collections::BTreeSet;
use std::sync::Arc;

use qaat_crypto::circuit::Shape;
use qaat_crypto::roles::VoterId;
use qaat_crypto::threshold::{Ballot, Signature};

use super::{Input, Quorum};
use crate::evidence::anchor::Anchor;
use crate::evidence::header::Attempt;
use crate::evidence::sealed::{Certification, WholeParcel};
use crate::evidence::submission::{Candidate, Submission};
use crate::values::member::MemberId;
use crate::values::time::{Backoff, Uptime};
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::{Standing, prover};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::Tables;
use crate::vocabulary::store::tables::OwnRecoverySecrets;
use crate::vocabulary::wire::{QuorumMessage, Vote};

pub(super) struct Collector {
    candidate: Candidate,
    attempt: Attempt,
    term: u32,
    /// Whether an earlier incarnation proposed it, so that the Prover knows nothing of it.
    is_inherited: bool,
    pub(super) began: Uptime,
    /// Each member votes once; one whose shares were bad gets no second try.
    pub(super) voted: BTreeSet<MemberId>,
    ballots: Vec<Ballot>,
    is_combining: bool,
    resend: Backoff,
}

impl Collector {
    pub(super) fn deadline(&self) -> Uptime {
        self.resend.due
    }

    fn sequence_number(&self) -> u64 {
        self.candidate.submission.header().sequence_number
    }
}

impl Quorum {
    pub(super) fn collect(&mut self, candidate: Candidate, step: &mut Step<'_>) -> Stepped {
        self.proposed = self.proposed.max(candidate.submission.header().sequence_number);
        self.begin_collecting(candidate, false, step)
    }

    /// Shares of another term or incarnation are of no use, so the same proposal goes out afresh.
    pub(super) fn restart_collecting(&mut self, step: &mut Step<'_>) -> Stepped {
        let Some(Collector { candidate, is_inherited, .. }) = self.collector.take() else {
            return Ok(());
        };
        self.begin_collecting(candidate, is_inherited, step)
    }

    pub(super) fn begin_collecting(
        &mut self,
        mut candidate: Candidate,
        is_inherited: bool,
        step: &mut Step<'_>,
    ) -> Stepped {
        let (member, me) = (Arc::clone(&self.member), self.member.id);
        if candidate.submission.seal.is_some() {
            let incarnation = self.life.incarnation;
            let clearance = self
                .life
                .clearance
                .filter(|_| candidate.submission.proposal.previous.incarnation < incarnation);
            let mut submission =
                Submission { incarnation, clearance, ..(*candidate.submission).clone() };
            let signed_vote = submission.signed_vote(&member.network);
            let key = Anchor::signer(Some(&submission.previous()), &self.roster.seats[me.index()]);
            let signature = step.require::<OwnRecoverySecrets>(&())?.sign(
                &member,
                &self.roster,
                &key,
                &signed_vote.hash(&member.network, me),
            );
            let is_allowed = clearance.is_none_or(|it| {
                it.verdict.allows(signed_vote.claim.sequence_number, signed_vote.claim.digest)
            });
            // Otherwise another copy of the account has gone further than this one knows.
            let Some(signature) = signature.filter(|_| is_allowed) else {
                self.halt(Standing::OldData(me), step);
                return Ok(());
            };
            submission.signature = signature;
            candidate.submission = Arc::new(submission);
        }
        self.collector = Some(Collector {
            attempt: candidate.submission.attempt(&member.network),
            candidate,
            term: self.roster.term.number,
            is_inherited,
            began: step.now(),
            voted: BTreeSet::new(),
            ballots: Vec::new(),
            is_combining: false,
            resend: Backoff::start(step.now()),
        });
        self.roster.voters().for_each(|voter| self.ask_for_vote(voter, step));
        Ok(())
    }

    pub(super) fn ask_for_vote(&self, voter: MemberId, step: &mut Step<'_>) {
        let Some(collector) = self.collector.as_ref().filter(|it| !it.voted.contains(&voter))
        else {
            return;
        };
        let message = QuorumMessage::Submit(collector.candidate.clone());
        match (self.roster.is_voter(voter), collector.attempt.incarnation) {
            (false, _) => {}
            (true, 0) => self.tell(voter, message, step),
            // Its clearance may not be on disk yet.
            (true, _) => self.promise(voter, message, step),
        }
    }

    pub(super) fn resend_if_due(&mut self, step: &mut Step<'_>) {
        if self.collector.as_mut().is_some_and(|collector| collector.resend.fire(step.now())) {
            self.roster.voters().for_each(|voter| self.ask_for_vote(voter, step));
            self.retry_later(step);
        }
    }

    pub(super) fn count_vote(
        &mut self,
        from: MemberId,
        (term, incarnation): (u32, u32),
        vote: Vote,
        step: &mut Step<'_>,
    ) {
        if let Some(collector) = &mut self.collector
            && (term, incarnation) == (collector.term, collector.attempt.incarnation)
            && vote.sequence_number == collector.sequence_number()
            && vote.shares.len() <= Shape::WIDEST.slots()
            && self.roster.is_voter(from)
            && collector.voted.insert(from)
        {
            collector.ballots.push(Ballot { voter: from.voter(), shares: vote.shares });
            step.emit(News::VoteReceived(from));
            self.combine(step);
        }
    }

    fn combine(&mut self, step: &mut Step<'_>) {
        let Some(collector) = self.collector.as_mut().filter(|it| !it.is_combining) else { return };
        let Some(ballots) = collector.ballots.get(..self.roster.term.quorum()) else { return };
        let (ballots, submission) = (ballots.to_vec(), Arc::clone(&collector.candidate.submission));
        let (roster, attempt) = (Arc::clone(&self.roster), collector.attempt);
        collector.is_combining = true;
        step.emit(Effect::run(None, move |member| {
            let result = member.crypto.combine(
                &roster.term,
                &submission.messages(&member.network),
                &ballots,
            );
            Input::Combined(roster.term.number, attempt, result).into()
        }));
    }

    pub(super) fn combined(
        &mut self,
        term: u32,
        attempt: Attempt,
        result: Result<Vec<Signature>, Vec<VoterId>>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some(collector) = self.collector.as_mut().filter(|it| it.attempt == attempt) else {
            return Ok(());
        };
        match result {
            // A certificate is as good in every later term.
            Ok(signatures) => self
                .certified(Certification { incarnation: attempt.incarnation, signatures }, step)?,
            Err(culprits) if term == collector.term && !culprits.is_empty() => {
                collector.ballots.retain(|ballot| !culprits.contains(&ballot.voter));
                collector.is_combining = false;
                culprits.iter().for_each(|&voter| step.emit(News::BadShares(voter.into())));
                self.combine(step);
            }
            Err(_) => {}
        }
        Ok(())
    }

    fn certified(&mut self, certification: Certification, step: &mut Step<'_>) -> Stepped {
        let Some(collector) = self.collector.take() else { return Ok(()) };
        if !collector.is_inherited {
            step.emit(prover::Input::Certified(collector.sequence_number(), certification));
        } else if let Some(parcel) =
            collector.candidate.finish_own(&self.member.network, certification)
        {
            self.publish(parcel.anchor().clone(), Some(Box::new(parcel)), step)?;
        }
        Ok(())
    }

    /// An earlier incarnation may have had the proposal certified.
    pub(super) fn own_parcel_arrived(
        &mut self,
        parcel: &WholeParcel,
        step: &mut Step<'_>,
    ) -> Stepped {
        let is_it = |collector: &mut Collector| {
            collector.attempt.digest == parcel.anchor().certificate.digest
        };
        if let Some(collector) = self.collector.take_if(is_it).filter(|it| !it.is_inherited) {
            step.emit(prover::Input::Certified(
                collector.sequence_number(),
                parcel.certification.clone(),
            ));
        }
        self.follow_clearance(step)
    }

    /// Lets the voters make parcels of what they voted for.
    pub(super) fn publish(
        &mut self,
        anchor: Anchor,
        parcel: Option<Box<WholeParcel>>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let me = self.member.id;
        self.learn(me, &anchor, step);
        let Some(parcel) = parcel else { return Ok(()) };
        for voter in self.roster.voters().filter(|&voter| voter != me) {
            self.tell(
                voter,
                QuorumMessage::Certified(parcel.sequence_number(), parcel.certification.clone()),
                step,
            );
        }
        self.keep(&parcel, step)
    }
}
