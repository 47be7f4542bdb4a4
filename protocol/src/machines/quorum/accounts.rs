//! Keeping each account's dossier. Nothing in one ever moves backwards.

use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::domain::Hash;
use qaat_crypto::identity::IdentityKey;

use super::Quorum;
use crate::evidence::anchor::Anchor;
use crate::evidence::incarnation::{Bid, Clearance, MAX_RISE};
use crate::evidence::proposal::{Claim, Equivocation, claim_hash};
use crate::evidence::submission::{Candidate, SignedVote};
use crate::evidence::testimony::{Entry, VoteId};
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::values::time::Uptime;
use crate::vocabulary::input::{Standing, prover, relay};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::AccountVotes;
use crate::vocabulary::store::tables::{
    Bodies, Candidates, Equivocations, OwnAccount, OwnRecoverySecrets, Pending, PendingRests,
    SealedOutbox, VotesByAccount,
};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};

/// The least time between two rises of one account's floor.
const RISE_PAUSE: Duration = Duration::from_millis(500);

/// One account's.
pub(super) struct Desk {
    pub(super) account_votes: AccountVotes,
    pub(super) evidence: Option<Equivocation>,
    next_rise: Uptime,
    next_bid: Uptime,
}

impl Desk {
    pub(super) fn load(
        disk: &dyn Disk,
        roster: &Roster,
        owner: MemberId,
    ) -> Result<Self, StoreError> {
        Ok(Self {
            account_votes: queries::account_votes(disk, roster, owner)?,
            evidence: disk.get::<Equivocations>(&owner)?,
            next_rise: Uptime::default(),
            next_bid: Uptime::default(),
        })
    }

    /// A quorum has accepted this incarnation, so no bid for it is answered any more.
    fn shut_below(&mut self, incarnation: u32) {
        if incarnation > self.account_votes.floor {
            (self.account_votes.floor, self.account_votes.answers_bid) = (incarnation, false);
        }
    }

    /// Takes an owner's own bid. Each step away from its last clearance doubles the pause, so that the
    /// next voters can always climb to this floor in seconds.
    pub(super) fn take_bid(&mut self, bid: &Bid, now: Uptime) -> bool {
        let steps =
            self.account_votes.floor.saturating_sub(self.account_votes.incarnation()) / MAX_RISE;
        let has_risen =
            (steps == 0 || now >= self.next_bid) && self.rise(bid.incarnation.number, bid, now);
        if has_risen {
            self.next_bid = now + RISE_PAUSE * (2 << steps.min(30));
        }
        has_risen
    }

    /// Moves the floor towards `target`, a bounded step at a bounded rate, for a bid that is at least
    /// that high. Says whether it moved.
    pub(super) fn rise(&mut self, target: u32, bid: &Bid, now: Uptime) -> bool {
        let account_votes = &mut self.account_votes;
        if target <= account_votes.floor || now < self.next_rise {
            return false;
        }
        self.next_rise = now + RISE_PAUSE;
        account_votes.floor = target.min(account_votes.floor + MAX_RISE);
        (account_votes.bid, account_votes.answers_bid) = (Some(bid.clone()), false);
        true
    }
}

impl Quorum {
    pub(super) fn account_votes(&self, owner: MemberId) -> &AccountVotes {
        &self.desks[owner.index()].account_votes
    }

    pub(super) fn entry_of(&self, owner: MemberId) -> Option<Entry> {
        self.desks.get(owner.index()).map(|desk| desk.account_votes.entry())
    }

    /// What a seated account signs with, as far as this member knows.
    pub(super) fn signer(&self, owner: MemberId) -> IdentityKey {
        Anchor::signer(self.account_votes(owner).anchor.as_ref(), &self.roster.seats[owner.index()])
    }

    /// Writes a dossier, and then shows it to the Relay.
    pub(super) fn file(&self, owner: MemberId, step: &mut Step<'_>) {
        step.batch.put::<VotesByAccount>(&owner, self.account_votes(owner));
        step.promise(relay::Input::AccountVotes(
            owner,
            Arc::new(self.account_votes(owner).clone()),
        ));
    }

    /// Takes in a valid anchor that `witness` showed. Says whether it was news.
    pub(super) fn learn(
        &mut self,
        witness: MemberId,
        anchor: &Anchor,
        step: &mut Step<'_>,
    ) -> bool {
        let (owner, header) = (anchor.owner(), anchor.certificate.header);
        let Some(desk) = self.desks.get_mut(owner.index()) else { return false };
        if !anchor.supersedes(desk.account_votes.anchor.as_ref()) {
            return false;
        }
        let before = desk.account_votes.anchor.replace(anchor.clone());
        desk.shut_below(anchor.certificate.incarnation);
        self.file(owner, step);
        if owner != self.member.id {
            if before
                .is_none_or(|before| before.certificate.header.state.epoch < header.state.epoch)
            {
                step.promise(prover::Input::Address(header));
                self.spread(anchor, step);
            } else if !self.roster.is_member(owner) {
                // Its newest update stands in for the fence that it will never give.
                step.promise(prover::Input::Address(header));
            }
        } else if anchor.certificate.incarnation > self.life.incarnation && !self.life.is_restored {
            self.halt(Standing::Superseded(witness), step);
        } else if header.sequence_number > self.proposed && !self.life.is_restored {
            self.halt(Standing::OldData(witness), step);
        }
        true
    }

    /// Takes in a valid clearance.
    pub(super) fn note_clearance(
        &mut self,
        owner: MemberId,
        clearance: Clearance,
        step: &mut Step<'_>,
    ) {
        let desk = &mut self.desks[owner.index()];
        if desk
            .account_votes
            .clearance
            .is_none_or(|known| known.incarnation < clearance.incarnation)
        {
            desk.account_votes.clearance = Some(clearance);
            desk.shut_below(clearance.incarnation);
            self.file(owner, step);
        }
    }

    /// Takes in a valid proposal, as a vote or as an exhibit.
    pub(super) fn hold(&mut self, witness: MemberId, candidate: &Candidate, step: &mut Step<'_>) {
        let submission = &candidate.submission;
        let (owner, signed_vote) =
            (submission.owner(), submission.signed_vote(&self.member.network));
        self.learn(witness, &submission.previous(), step);
        if let Some(clearance) = submission.needed_clearance() {
            self.note_clearance(owner, clearance, step);
        }
        if self.add_vote(owner, signed_vote, step)
            && let Some(body) = &candidate.body
        {
            step.batch.put::<Candidates>(
                &(owner, signed_vote.claim.digest),
                &submission.essentials().into(),
            );
            step.batch.put::<Bodies>(&(owner, signed_vote.claim.digest), body);
        }
    }

    /// Says whether the dossier did not cover it before.
    pub(super) fn add_vote(
        &mut self,
        owner: MemberId,
        signed_vote: SignedVote,
        step: &mut Step<'_>,
    ) -> bool {
        let (vote_id, mut entry) = (VoteId::from(&signed_vote), self.account_votes(owner).entry());
        if entry.covers_vote(&vote_id) {
            return false;
        }
        entry.add(vote_id);
        self.retain_votes(owner, None, step, |held| entry.votes.contains(&held.into()));
        let desk = &mut self.desks[owner.index()];
        desk.account_votes.votes.push(signed_vote);
        desk.account_votes
            .votes
            .sort_by_key(|held| entry.votes.iter().position(|it| *it == held.into()));
        desk.shut_below(signed_vote.incarnation);
        step.batch.put::<VotesByAccount>(&owner, &desk.account_votes);
        true
    }

    /// Drops votes, and the records that only they needed. A bare claim has no record, whatever
    /// digest it names, and two incarnations' votes can share one. The body of the update that is
    /// `archived` stays.
    pub(super) fn retain_votes(
        &mut self,
        owner: MemberId,
        archived: Option<Hash>,
        step: &mut Step<'_>,
        keeps: impl Fn(&SignedVote) -> bool,
    ) {
        let votes = &mut self.desks[owner.index()].account_votes.votes;
        let dropped: Vec<_> = votes.extract_if(.., |signed_vote| !keeps(signed_vote)).collect();
        for digest in dropped.iter().filter_map(SignedVote::sealed_digest) {
            if self.holds_vote_for(owner, digest) {
                continue;
            }
            step.batch.delete::<Candidates>(&(owner, digest));
            if archived != Some(digest) {
                step.batch.delete::<Bodies>(&(owner, digest));
            }
        }
    }

    /// Whether the dossier has a vote for the sealed proposal with this digest.
    pub(super) fn holds_vote_for(&self, owner: MemberId, digest: Hash) -> bool {
        self.account_votes(owner)
            .votes
            .iter()
            .any(|signed_vote| signed_vote.sealed_digest() == Some(digest))
    }

    /// Under version 0.1.1, an owner's bare claims could delete the proposal of a vote that they had
    /// outranked. Nobody could be shown such a vote, and the one above it forbids its number.
    pub(super) fn drop_unbacked_votes(&mut self, step: &mut Step<'_>) -> Stepped {
        for owner in self.roster.accounts() {
            if let [highest, .., last] = self.account_votes(owner).votes[..]
                && let Some(digest) = last.sealed_digest()
                && VoteId::from(&last).rank() < VoteId::from(&highest).rank()
                && !step.has::<Candidates>(&(owner, digest))?
            {
                self.retain_votes(owner, None, step, |signed_vote| *signed_vote != last);
                self.file(owner, step);
            }
        }
        Ok(())
    }

    /// Brings this account's own dossier up to what the Prover has stored. The first release kept no
    /// vote for its own updates, and a crash can come between a commit and its archiving.
    pub(super) fn recall_own_updates(&mut self, step: &mut Step<'_>) -> Stepped {
        let (me, member) = (self.member.id, Arc::clone(&self.member));
        let certificate = (*step.require::<OwnAccount>(&())?.certificate).clone();
        let (sequence_number, digest) = (certificate.header.sequence_number, certificate.digest);
        let key = step.require::<OwnRecoverySecrets>(&())?.last.map(|last| last.key);
        self.learn(me, &Anchor { certificate, key }, step);
        if key.is_some() {
            if self.account_votes(me).archived.newest() < sequence_number {
                self.keep(&step.require::<SealedOutbox>(&sequence_number)?, step)?;
            }
        } else if self.roster.began_unsealed(me) {
            let signature = member.crypto.sign(&claim_hash(
                &member.network,
                me.account(),
                sequence_number,
                &digest,
            ));
            self.add_vote(me, SignedVote::bare(Claim { sequence_number, digest, signature }), step);
            let is_sealed =
                step.get::<PendingRests>(&())?.is_some_and(|rest| rest.sealing.is_some());
            if let Some(pending) = step.get::<Pending>(&())?.filter(|_| !is_sealed) {
                let submission =
                    crate::evidence::submission::Submission::unsealed(pending.proposal);
                self.add_vote(me, submission.signed_vote(&member.network), step);
            }
        }
        Ok(())
    }
}
