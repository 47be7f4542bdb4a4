//! Voting. For each account a voter keeps only its last vote.

use std::cmp::Ordering;
use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::threshold::Signature;

use super::Input;
use crate::evidence::participant::Participant;
use crate::evidence::proposal::{Claim, Equivocation, Proposal, Refusal};
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::relay::{self, Outbound};
use crate::vocabulary::machine::Step;
use crate::vocabulary::report::Report;
use crate::vocabulary::store::tables::{Evidence, Votes};
use crate::vocabulary::store::{Disk, StoreError, Tables};
use crate::vocabulary::wire::Vote;

/// No honest member sends an invalid proposal. One that does is ignored for this long.
const PENALTY: Duration = Duration::from_secs(1);

pub(super) struct Voter {
    desks: Vec<Desk>,
}

/// One account's. It has one proposal being checked and one waiting at most, so a member that
/// floods gets one turn in the queue of jobs, like any other.
#[derive(Default)]
struct Desk {
    last_vote: Option<Claim>,
    evidence: Option<Equivocation>,
    checking: Option<Claim>,
    waiting: Option<(Claim, Arc<Proposal>)>,
    ignored_until: Uptime,
}

impl Voter {
    pub(super) fn load(member: &Participant, disk: &dyn Disk) -> Result<Self, StoreError> {
        let desk = |owner| {
            Ok(Desk {
                last_vote: disk.get::<Votes>(&owner)?,
                evidence: disk.get::<Evidence>(&owner)?,
                ..Desk::default()
            })
        };
        Ok(Self { desks: member.genesis.members().map(desk).collect::<Result<_, _>>()? })
    }

    pub(super) fn evidence(&self) -> impl Iterator<Item = (MemberId, &Equivocation)> {
        (0..).zip(&self.desks).filter_map(|(i, desk)| Some((MemberId(i), desk.evidence.as_ref()?)))
    }

    fn count(&self) -> u64 {
        self.desks.iter().filter_map(|desk| desk.last_vote).map(|vote| vote.sequence_number).sum()
    }

    /// The cheap checks, and then a place in the queue.
    pub(super) fn consider(
        &mut self,
        member: &Participant,
        from: MemberId,
        proposal: Arc<Proposal>,
        step: &mut Step<'_>,
    ) {
        let desk = &mut self.desks[from.index()];
        if step.is_congested || step.now() < desk.ignored_until {
            return;
        }
        match proposal.shape().and_then(|_| proposal.claim(member, from.account())) {
            Err(refusal) => desk.refuse(from, refusal, step),
            Ok(claim) => {
                let is_in_hand =
                    desk.checking.is_some_and(|checking| checking.digest == claim.digest);
                let is_overtaken = desk
                    .waiting
                    .as_ref()
                    .is_some_and(|(next, _)| next.sequence_number > claim.sequence_number);
                if !is_in_hand && !is_overtaken && desk.admits(from, &claim, step) {
                    desk.waiting = Some((claim, proposal));
                    desk.check_next(from, step);
                }
            }
        }
    }

    /// Compares with the last vote again, since that may have changed during the check, and writes
    /// the vote in the same step. The shares wait for the sync, on a resend too.
    pub(super) fn conclude(
        &mut self,
        from: MemberId,
        claim: Claim,
        verdict: Result<Vec<Signature>, Refusal>,
        step: &mut Step<'_>,
    ) {
        let desk = &mut self.desks[from.index()];
        desk.checking = None;
        match verdict {
            Err(refusal) => desk.refuse(from, refusal, step),
            Ok(shares) if desk.admits(from, &claim, step) => {
                if !desk.has_voted_for(&claim) {
                    desk.last_vote = Some(claim);
                    step.batch.put::<Votes>(&from, &claim);
                    step.promise(Report::VoteCast);
                }
                let vote = Vote { sequence_number: claim.sequence_number, shares };
                step.promise(relay::Input::Send(
                    from,
                    Outbound::Vote { vote, count: self.count() },
                ));
            }
            Ok(_) => {}
        }
        self.desks[from.index()].check_next(from, step);
    }
}

impl Desk {
    fn has_voted_for(&self, claim: &Claim) -> bool {
        self.last_vote.is_some_and(|vote| vote.digest == claim.digest)
    }

    /// Whether a vote for `claim` would keep every promise made so far.
    fn admits(&mut self, owner: MemberId, claim: &Claim, step: &mut Step<'_>) -> bool {
        let Some(vote) = self.last_vote else { return true };
        match claim.sequence_number.cmp(&vote.sequence_number) {
            Ordering::Greater => true,
            Ordering::Less => false,
            Ordering::Equal if claim.digest == vote.digest => true,
            Ordering::Equal => {
                if self.evidence.is_none() {
                    let evidence =
                        self.evidence.insert(Equivocation::new(owner.account(), [vote, *claim]));
                    step.batch.put::<Evidence>(&owner, evidence);
                    step.promise(Report::Equivocation(owner, evidence.clone()));
                }
                false
            }
        }
    }

    fn check_next(&mut self, owner: MemberId, step: &mut Step<'_>) {
        let Some((claim, proposal)) = self.waiting.take_if(|_| self.checking.is_none()) else {
            return;
        };
        self.checking = Some(claim);
        // The digest covers all that the shares sign, so a resend needs no second check.
        let is_resend = self.has_voted_for(&claim);
        step.emit(Effect::run(proposal.shape().ok().filter(|_| !is_resend), move |member| {
            let verdict = if is_resend { Ok(()) } else { proposal.check(member) };
            Input::Checked(owner, claim, verdict.map(|()| proposal.shares(member))).into()
        }));
    }

    fn refuse(&mut self, owner: MemberId, refusal: Refusal, step: &mut Step<'_>) {
        self.ignored_until = step.now() + PENALTY;
        step.emit(Report::Refused(owner, refusal));
    }
}
