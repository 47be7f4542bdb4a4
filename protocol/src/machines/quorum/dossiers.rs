//! Keeping each account's dossier. Nothing in one ever moves backwards.

use std::sync::Arc;
use std::time::Duration;

use qaat_crypto::domain::Hash;
use qaat_crypto::identity::IdentityKey;

use super::Quorum;
use crate::evidence::anchor::Anchor;
use crate::evidence::incarnation::{Bid, Clearance, MAX_RISE};
use crate::evidence::proposal::{Claim, Equivocation, claim_hash};
use crate::evidence::submission::{Candidate, Cast};
use crate::evidence::testimony::{Entry, Vestige};
use crate::values::member::MemberId;
use crate::values::roster::Roster;
use crate::values::time::Uptime;
use crate::vocabulary::input::{Standing, prover, relay};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::records::Dossier;
use crate::vocabulary::store::tables::{
    Bodies, Candidates, Dossiers, Equivocations, OwnAccount, OwnVault, Pending, PendingRests,
    SealedOutbox,
};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};

/// The least time between two rises of one account's floor.
const RISE_PAUSE: Duration = Duration::from_millis(500);

/// One account's.
pub(super) struct Desk {
    pub(super) dossier: Dossier,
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
            dossier: queries::dossier(disk, roster, owner)?,
            evidence: disk.get::<Equivocations>(&owner)?,
            next_rise: Uptime::default(),
            next_bid: Uptime::default(),
        })
    }

    /// A quorum has accepted this incarnation, so no bid for it is answered any more.
    fn shut_below(&mut self, incarnation: u32) {
        if incarnation > self.dossier.floor {
            (self.dossier.floor, self.dossier.answers_bid) = (incarnation, false);
        }
    }

    /// Takes an owner's own bid. Each step away from its last clearance doubles the pause, so that the
    /// next voters can always climb to this floor in seconds.
    pub(super) fn take_bid(&mut self, bid: &Bid, now: Uptime) -> bool {
        let steps = self.dossier.floor.saturating_sub(self.dossier.incarnation()) / MAX_RISE;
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
        let dossier = &mut self.dossier;
        if target <= dossier.floor || now < self.next_rise {
            return false;
        }
        self.next_rise = now + RISE_PAUSE;
        dossier.floor = target.min(dossier.floor + MAX_RISE);
        (dossier.bid, dossier.answers_bid) = (Some(bid.clone()), false);
        true
    }
}

impl Quorum {
    pub(super) fn dossier(&self, owner: MemberId) -> &Dossier {
        &self.desks[owner.index()].dossier
    }

    pub(super) fn entry_of(&self, owner: MemberId) -> Option<Entry> {
        self.desks.get(owner.index()).map(|desk| desk.dossier.entry())
    }

    /// What a seated account signs with, as far as this member knows.
    pub(super) fn signer(&self, owner: MemberId) -> IdentityKey {
        Anchor::signer(self.dossier(owner).anchor.as_ref(), &self.roster.seats[owner.index()])
    }

    /// Writes a dossier, and then shows it to the Relay.
    pub(super) fn file(&self, owner: MemberId, step: &mut Step<'_>) {
        step.batch.put::<Dossiers>(&owner, self.dossier(owner));
        step.promise(relay::Input::Dossier(owner, Arc::new(self.dossier(owner).clone())));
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
        if !anchor.supersedes(desk.dossier.anchor.as_ref()) {
            return false;
        }
        let before = desk.dossier.anchor.replace(anchor.clone());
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
        if desk.dossier.clearance.is_none_or(|known| known.incarnation < clearance.incarnation) {
            desk.dossier.clearance = Some(clearance);
            desk.shut_below(clearance.incarnation);
            self.file(owner, step);
        }
    }

    /// Takes in a valid proposal, as a vote or as an exhibit.
    pub(super) fn hold(&mut self, witness: MemberId, candidate: &Candidate, step: &mut Step<'_>) {
        let submission = &candidate.submission;
        let (owner, cast) = (submission.owner(), submission.cast(&self.member.network));
        self.learn(witness, &submission.previous(), step);
        if let Some(clearance) = submission.needed_clearance() {
            self.note_clearance(owner, clearance, step);
        }
        if self.add_cast(owner, cast, step)
            && let Some(body) = &candidate.body
        {
            step.batch
                .put::<Candidates>(&(owner, cast.claim.digest), &submission.essentials().into());
            step.batch.put::<Bodies>(&(owner, cast.claim.digest), body);
        }
    }

    /// Says whether the dossier did not cover it before.
    pub(super) fn add_cast(&mut self, owner: MemberId, cast: Cast, step: &mut Step<'_>) -> bool {
        let (vestige, mut entry) = (Vestige::from(&cast), self.dossier(owner).entry());
        if entry.covers_vote(&vestige) {
            return false;
        }
        entry.add(vestige);
        self.retain_casts(owner, None, step, |held| entry.votes.contains(&held.into()));
        let desk = &mut self.desks[owner.index()];
        desk.dossier.votes.push(cast);
        desk.dossier.votes.sort_by_key(|held| entry.votes.iter().position(|it| *it == held.into()));
        desk.shut_below(cast.incarnation);
        step.batch.put::<Dossiers>(&owner, &desk.dossier);
        true
    }

    /// Drops votes, and the records that only they needed. A bare claim has no record, whatever
    /// digest it names, and two incarnations' votes can share one. The body of the update that is
    /// `archived` stays.
    pub(super) fn retain_casts(
        &mut self,
        owner: MemberId,
        archived: Option<Hash>,
        step: &mut Step<'_>,
        keeps: impl Fn(&Cast) -> bool,
    ) {
        let votes = &mut self.desks[owner.index()].dossier.votes;
        let dropped: Vec<_> = votes.extract_if(.., |cast| !keeps(cast)).collect();
        for digest in dropped.iter().filter_map(Cast::sealed_digest) {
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
        self.dossier(owner).votes.iter().any(|cast| cast.sealed_digest() == Some(digest))
    }

    /// Under version 0.1.1, an owner's bare claims could delete the proposal of a vote that they had
    /// outranked. Nobody could be shown such a vote, and the one above it forbids its number.
    pub(super) fn drop_unbacked_votes(&mut self, step: &mut Step<'_>) -> Stepped {
        for owner in self.roster.accounts() {
            if let [highest, .., last] = self.dossier(owner).votes[..]
                && let Some(digest) = last.sealed_digest()
                && Vestige::from(&last).rank() < Vestige::from(&highest).rank()
                && !step.has::<Candidates>(&(owner, digest))?
            {
                self.retain_casts(owner, None, step, |cast| *cast != last);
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
        let key = step.require::<OwnVault>(&())?.last.map(|last| last.key);
        self.learn(me, &Anchor { certificate, key }, step);
        if key.is_some() {
            if self.dossier(me).shelf.newest() < sequence_number {
                self.keep(&step.require::<SealedOutbox>(&sequence_number)?, step)?;
            }
        } else if self.roster.began_unsealed(me) {
            let signature = member.crypto.sign(&claim_hash(
                &member.network,
                me.account(),
                sequence_number,
                &digest,
            ));
            self.add_cast(me, Cast::bare(Claim { sequence_number, digest, signature }), step);
            let is_sealed =
                step.get::<PendingRests>(&())?.is_some_and(|rest| rest.sealing.is_some());
            if let Some(pending) = step.get::<Pending>(&())?.filter(|_| !is_sealed) {
                let submission =
                    crate::evidence::submission::Submission::unsealed(pending.proposal);
                self.add_cast(me, submission.cast(&member.network), step);
            }
        }
        Ok(())
    }
}
