//! Voting. For each account a voter keeps its last vote, and the proposal that it was for.

use std::cmp::Ordering;

use qaat_crypto::circuit::Shape;
use qaat_crypto::threshold::Signature;

use super::{Finding, Quorum};
use crate::evidence::anchor::Anchor;
use crate::evidence::header::Outline;
use crate::evidence::participant::Participant;
use crate::evidence::proposal::{Equivocation, Refusal};
use crate::evidence::sealed::Certification;
use crate::evidence::submission::{Candidate, SignedVote, Submission};
use crate::evidence::testimony::VoteId;
use crate::values::member::MemberId;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::tables::Equivocations;
use crate::vocabulary::wire::{QuorumMessage, Vote};

/// The longest proposal that waits for its predecessor, from an account that does not vote.
const PARKED_BYTES: usize = 64 << 10;

impl Quorum {
    /// The cheap checks, and then a job for the rest.
    pub(super) fn consider(
        &mut self,
        owner: MemberId,
        candidate: Candidate,
        bytes: usize,
        step: &mut Step<'_>,
    ) -> Stepped {
        let submission = &*candidate.submission;
        let Some(share) = self.share_for(owner) else { return Ok(()) };
        if submission.seal.is_some() && !self.roster.seals_updates() {
            return Ok(());
        }
        let signed_vote = match submission.check_claim(&self.member, &self.roster, owner) {
            Ok(signed_vote) => signed_vote,
            Err(refusal) => {
                self.refuse(owner, refusal, step);
                return Ok(());
            }
        };
        let signatures = submission.predecessor.as_ref().map_or(0, |it| it.signatures.len());
        if signatures > Shape::WIDEST.slots() {
            self.refuse(owner, Refusal::WrongShape, step);
            return Ok(());
        }
        let number = signed_vote.claim.sequence_number;
        if !self.admits(submission, &signed_vote, step) {
            // A recovered owner may not know that this update is certified already.
            if signed_vote.incarnation > 0 && number <= self.account_votes(owner).archived.newest()
            {
                self.serve_parcel(owner, owner, number, step)?;
            }
            return Ok(());
        }
        // A voter that lags has no need to check what a quorum has certified meanwhile.
        if !signed_vote.is_bare
            && let Some(certification) = self.errands.take_certification(owner, number)
        {
            self.run(owner, None, step, move |member| {
                let parcel = candidate
                    .check_body(&member.network)
                    .ok()
                    .and_then(|()| candidate.finish(member, certification));
                parcel.map_or(Finding::Nothing, |parcel| Finding::Parcel(parcel.into()))
            });
            return Ok(());
        }

        let mut predecessor = None;
        if let Some(before) =
            submission.predecessor.as_ref().filter(|_| self.lacks_predecessor(submission))
        {
            let previous = &submission.proposal.previous;
            let held = self.held_candidate(owner, previous.header.sequence_number, step)?;
            let is_it = |held: &Candidate| {
                held.submission.attempt(&self.member.network).digest == previous.digest
            };
            // A recovered owner may lack the signatures, and then shows the parcel.
            let Some(held) = held.filter(|held| is_it(held) && !before.signatures.is_empty())
            else {
                self.tell(owner, QuorumMessage::Lacks(previous.header.sequence_number), step);
                // Those that do not vote share their room, so a long one of theirs is just sent again.
                if self.roster.is_voter(owner) || bytes <= PARKED_BYTES {
                    self.errands.park(owner, QuorumMessage::Submit(candidate), bytes, step.now());
                }
                return Ok(());
            };
            let (incarnation, signatures) = (previous.incarnation, before.signatures.clone());
            predecessor = Some((held, Certification { incarnation, signatures }));
        }

        // The digest covers all that the shares sign, so a resend needs no second check. The Prover
        // has checked this account's own. A bare claim may be inherited, and then nobody has checked it.
        let is_checked = (!signed_vote.is_bare && self.has_voted_for(owner, &signed_vote))
            || owner == self.member.id;
        let (term, needs) = (self.record.term, submission.preparation().filter(|_| !is_checked));
        self.run(owner, needs, step, move |member| {
            let predecessor =
                predecessor.map(|(held, signatures)| held.finish(member, signatures).map(Box::new));
            let verdict = match predecessor {
                Some(None) => Err(Refusal::UncertifiedPredecessor),
                _ if is_checked => Ok(()),
                _ => candidate
                    .check_body(&member.network)
                    .and_then(|()| candidate.submission.check(member)),
            };
            let sign = |message| member.crypto.share(&share, &message);
            let verdict = verdict.map(|()| {
                candidate.submission.messages(&member.network).into_iter().map(sign).collect()
            });
            Finding::Checked { term, candidate, predecessor: predecessor.flatten(), verdict }
        });
        Ok(())
    }

    /// Compares with the dossier again, since that may have changed during the check, and writes the
    /// vote in the same step. The shares wait for the sync, on a resend too.
    pub(super) fn vote(
        &mut self,
        owner: MemberId,
        term: u32,
        candidate: &Candidate,
        verdict: Result<Vec<Signature>, Refusal>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let (submission, signed_vote) =
            (&candidate.submission, candidate.submission.signed_vote(&self.member.network));
        match verdict {
            Err(refusal) => self.refuse(owner, refusal, step),
            Ok(_) if term != self.record.term || self.share_for(owner).is_none() => {}
            Ok(_)
                if self.lacks_predecessor(submission)
                    || !self.admits(submission, &signed_vote, step) => {}
            Ok(shares) => {
                if !self.has_voted_for(owner, &signed_vote) {
                    self.hold(owner, candidate, step);
                    self.count_promise(step);
                    if owner != self.member.id {
                        step.promise(News::VoteCast);
                    }
                }
                let vote = Vote { sequence_number: signed_vote.claim.sequence_number, shares };
                self.promise(
                    owner,
                    QuorumMessage::Vote { term, incarnation: signed_vote.incarnation, vote },
                    step,
                );
            }
        }
        Ok(())
    }

    /// A proposal must not replace the one before it until that is a parcel on this disk. Otherwise
    /// a committed payment could be on its owner's disk alone.
    pub(super) fn lacks_predecessor(&self, submission: &Submission) -> bool {
        let previous = submission.proposal.previous.header.sequence_number;
        submission.predecessor.is_some()
            && self.account_votes(submission.owner()).archived.newest() < previous
    }

    fn has_voted_for(&self, owner: MemberId, signed_vote: &SignedVote) -> bool {
        matches!(&self.account_votes(owner).votes[..], [vote] if VoteId::from(vote) == VoteId::from(signed_vote))
    }

    /// Whether a vote for `cast` would keep every promise made so far.
    fn admits(
        &mut self,
        submission: &Submission,
        signed_vote: &SignedVote,
        step: &mut Step<'_>,
    ) -> bool {
        let (owner, number) = (submission.owner(), signed_vote.claim.sequence_number);
        let account_votes = self.account_votes(owner);
        // Whoever leaves the predecessor's key out must not get the identity to stand in for it.
        let follows_a_seal = account_votes
            .anchor
            .as_ref()
            .is_some_and(|anchor| anchor.key.is_some() && anchor.sequence_number() < number)
            || account_votes
                .votes
                .iter()
                .any(|vote| !vote.is_bare && vote.claim.sequence_number < number);
        let is_overtaken = number <= account_votes.archived.newest()
            || (signed_vote.is_first && account_votes.archived.newest() > 0);
        if signed_vote.incarnation < account_votes.floor
            || is_overtaken
            || (follows_a_seal && submission.predecessor.is_none())
        {
            return false;
        }
        let Some(&vote) = account_votes.votes.first() else { return true };
        match VoteId::from(signed_vote).rank().cmp(&VoteId::from(&vote).rank()) {
            Ordering::Greater => true,
            Ordering::Less => false,
            Ordering::Equal if self.has_voted_for(owner, signed_vote) => true,
            Ordering::Equal => {
                let signer =
                    Anchor::signer(Some(&submission.previous()), &self.roster.seats[owner.index()]);
                if vote.claim.digest != signed_vote.claim.digest && signer == self.signer(owner) {
                    self.accuse(
                        owner,
                        Equivocation::new(
                            owner.account(),
                            [vote.claim, signed_vote.claim],
                            signed_vote.incarnation,
                        ),
                        step,
                    );
                }
                false
            }
        }
    }

    fn accuse(&mut self, owner: MemberId, proof: Equivocation, step: &mut Step<'_>) {
        let evidence = &mut self.desks[owner.index()].evidence;
        if evidence.is_none() {
            step.batch.put::<Equivocations>(&owner, &proof);
            step.promise(News::Equivocation(owner, evidence.insert(proof).clone()));
        }
    }

    fn refuse(&mut self, owner: MemberId, refusal: Refusal, step: &mut Step<'_>) {
        self.errands.penalise(owner, step.now());
        step.emit(News::Refused(owner, refusal));
    }

    /// A newcomer's seat fixes its header 0, so signing that promises nothing.
    pub(super) fn certify_opening(&mut self, owner: MemberId, step: &mut Step<'_>) {
        let Some((share, admission)) =
            self.share_for(owner).zip(self.roster.seats[owner.index()].admission)
        else {
            return;
        };
        let term = self.record.term;
        self.run(owner, None, step, move |member: &Participant| {
            let message = Outline::opening(member, owner, admission).first_message(&member.network);
            Finding::Signed(
                term,
                QuorumMessage::Opening(term, member.crypto.share(&share, &message)),
            )
        });
    }
}
