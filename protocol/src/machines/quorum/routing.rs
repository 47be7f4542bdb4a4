//! The events that concern several of the Quorum's parts, and the order in which each hears of
//! them.

use std::sync::Arc;

use super::collector::Proposer;
use super::exhibits::{self, Interest};
use super::queue::Task;
use super::voting::{self, Decision};
use super::{Quorum, legacy};
use crate::evidence::anchor::Anchor;
use crate::evidence::checked::{Checked, SignedCandidate};
use crate::evidence::incarnation::Clearance;
use crate::evidence::proposal::Refusal;
use crate::evidence::sealed::WholeParcel;
use crate::evidence::submission::Candidate;
use crate::evidence::succession::ChosenRoster;
use crate::evidence::testimony::{CheckedExhibit, Exhibit};
use crate::values::member::MemberId;
use crate::vocabulary::input::quorum::PreparedVote;
use crate::vocabulary::input::{Standing, relay};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::tables::{OwnAccount, OwnRecoverySecrets, SealedOutbox};
use crate::vocabulary::store::{StoreError, Tables, archive};
use crate::vocabulary::wire::{QuorumMessage, Vote};

// News of the network and its accounts.
impl Quorum {
    /// Takes the next roster. Shares and reports of two terms do not add up, so in a new term the
    /// proposal and the bid go out afresh.
    pub(super) fn adopt(&mut self, roster: Arc<ChosenRoster>, step: &mut Step<'_>) -> Stepped {
        self.accounts.load_new_seats(&roster, step)?;
        self.archiver.roster_changed();
        self.retry.set(step.now());
        if self.role.adopt(roster) {
            self.collect_afresh(step)?;
            if self.own.bid().is_some() {
                self.bid(step)?;
            }
        }
        Ok(())
    }

    /// Takes in an anchor that `witness` showed. Another account's may be a new address, and this
    /// account's may show that the node must stop.
    pub(super) fn learn(
        &mut self,
        witness: MemberId,
        anchor: &Checked<Anchor>,
        step: &mut Step<'_>,
    ) {
        let Some(advance) = self.accounts.learn(anchor, step) else { return };
        if anchor.owner() != self.role.me() {
            self.addresses.pass_on(anchor, advance, &self.role, &self.accounts, step);
        } else if let Some(standing) = self.own.refuted_by(anchor, witness) {
            self.halt(standing, step);
        }
    }

    /// Takes in a proposal, and the anchor that it carries.
    fn hold(
        &mut self,
        witness: MemberId,
        candidate: &Checked<SignedCandidate>,
        step: &mut Step<'_>,
    ) {
        self.learn(witness, &candidate.previous(), step);
        self.accounts.hold(candidate, step);
    }

    /// Takes in a parcel, and wakes whatever waited for it.
    pub(super) fn keep(&mut self, parcel: &WholeParcel, step: &mut Step<'_>) -> Stepped {
        let owner = parcel.anchor().owner();
        self.learn(owner, &parcel.checked_anchor(), step);
        if self.archiver.keep(parcel, &self.role, &mut self.accounts, &mut self.retry, step)? {
            self.queue.unpark(owner);
            if owner == self.role.me() {
                self.collector.own_parcel_arrived(parcel, step);
                self.follow_clearance(step)?;
            }
        }
        Ok(())
    }

    fn halt(&mut self, standing: Standing, step: &mut Step<'_>) {
        self.role.set_active(false);
        self.collector.abandon();
        step.emit(relay::Input::Halt(standing));
    }
}

// Voting.
impl Quorum {
    /// Acts on the cheap checks of a proposal. Returns the job for the rest, if it passed.
    pub(super) fn consider(
        &mut self,
        owner: MemberId,
        candidate: Candidate,
        bytes: usize,
        step: &mut Step<'_>,
    ) -> Result<Option<Task>, StoreError> {
        let Self { role, accounts, queue, throttle, .. } = self;
        match voting::consider(owner, candidate, role, accounts, queue, step)? {
            Decision::Run(task) => return Ok(Some(task)),
            Decision::Ignore => {}
            Decision::Refuse(refusal) => self.refuse(owner, refusal, step),
            Decision::ShowParcel(number) => {
                exhibits::serve_parcel(owner, owner, number, role, throttle, step)?
            }
            Decision::AwaitParcel(number, candidate) => {
                role.tell(owner, QuorumMessage::Lacks(number), step);
                let is_voter = role.roster().is_voter(owner);
                queue.park(owner, is_voter, QuorumMessage::Submit(candidate), bytes, step.now());
            }
        }
        Ok(None)
    }

    /// Writes a vote in the step that finds it still stands. The shares wait for the sync, on a
    /// resend too.
    pub(super) fn cast(&mut self, prepared: PreparedVote, step: &mut Step<'_>) {
        if !voting::still_stands(&prepared, &self.role, &mut self.accounts, step) {
            return;
        }
        let PreparedVote { term, candidate, shares } = prepared;
        let (owner, incarnation) = (candidate.owner(), candidate.vote().incarnation);
        if !self.accounts.has_voted_for(&candidate) {
            self.hold(owner, &candidate, step);
            self.role.count_promise(step);
            if owner != self.role.me() {
                step.promise(News::VoteCast);
            }
        }
        let vote = Vote { sequence_number: candidate.vote().claim.sequence_number, shares };
        self.role.promise(owner, QuorumMessage::Vote { term, incarnation, vote }, step);
    }

    pub(super) fn refuse(&mut self, owner: MemberId, refusal: Refusal, step: &mut Step<'_>) {
        self.queue.penalise(owner, step.now());
        step.emit(News::Refused(owner, refusal));
    }
}

// Exhibits, which both the handover and the petition ask for.
impl Quorum {
    fn interest_in(&self, owner: MemberId) -> Interest {
        let Some(record) = self.accounts.get(owner) else { return Interest::None };
        if self.handover.is_inheriting() && record.term < self.role.term() {
            Interest::Inheritance
        } else if owner == self.role.me() && self.petitioner.is_gathering(&self.own) {
            Interest::Petition
        } else {
            Interest::Ordinary
        }
    }

    /// The job that checks an exhibit, if a part needs it.
    pub(super) fn examine(
        &mut self,
        from: MemberId,
        owner: MemberId,
        exhibit: Exhibit,
        step: &mut Step<'_>,
    ) -> Option<Task> {
        if !self.interest_in(owner).wants(&exhibit) {
            self.handover.pass_over(from, owner, &self.role, &self.accounts, step);
            return None;
        }
        Some(exhibits::check(owner, exhibit, &self.role))
    }

    /// Takes in an exhibit, if a part still needs it.
    pub(super) fn absorb(
        &mut self,
        from: MemberId,
        owner: MemberId,
        exhibit: CheckedExhibit,
        step: &mut Step<'_>,
    ) -> Stepped {
        if !self.interest_in(owner).still_wants(&exhibit) {
            return Ok(());
        }
        match exhibit {
            CheckedExhibit::Parcel(parcel) => self.keep(&parcel, step)?,
            CheckedExhibit::Vote(candidate) if self.accounts.lacks_predecessor(&candidate) => {}
            CheckedExhibit::Vote(candidate) => self.hold(from, &candidate, step),
            CheckedExhibit::Claim(vote) => self.accounts.hold_claim(owner, vote, step),
            CheckedExhibit::Anchor(anchor) => self.learn(from, &anchor, step),
            CheckedExhibit::Bid(floor, bid) => {
                let floor = floor.min(self.handover.reported_floor(owner));
                self.accounts.inherit_floor(owner, floor, &bid, step);
            }
            CheckedExhibit::Clearance(clearance) => {
                self.accounts.note_clearance(owner, clearance, step);
                if owner == self.role.me() && !self.petitioner.has_asked_for(&clearance) {
                    self.cleared_elsewhere(from, clearance.incarnation, step)?;
                }
            }
        }
        Ok(())
    }

    /// Moves the handover and the petition on, after a member has answered a request for an
    /// exhibit.
    pub(super) fn exhibited(
        &mut self,
        from: MemberId,
        owner: MemberId,
        was_news: bool,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Self { role, own, accounts, handover, petitioner, .. } = self;
        if accounts.get(owner).is_none() {
            return Ok(());
        }
        handover.inherit_if_covered(owner, role, accounts, step);
        if was_news {
            handover.ask_for_exhibit(from, role, accounts, step);
        } else {
            handover.pass_over(from, owner, role, accounts, step);
        }
        if was_news && owner == role.me() {
            petitioner.advance(own, role, accounts, step)?;
        }
        Ok(())
    }
}

// This account's updates.
impl Quorum {
    /// Brings this account's own record up to what the Prover has stored, since a crash can come
    /// between a commit and its archiving.
    pub(super) fn recall_own_updates(&mut self, step: &mut Step<'_>) -> Stepped {
        let me = self.role.me();
        let certificate = (*step.require::<OwnAccount>(&())?.certificate).clone();
        let key = step.require::<OwnRecoverySecrets>(&())?.last.map(|last| last.key);
        // Both halves are from this member's own disk.
        let anchor = Checked::trusted(Anchor { certificate, key });
        self.learn(me, &anchor, step);
        if key.is_none() {
            legacy::recall_own_votes(&anchor.certificate, &self.role, &mut self.accounts, step)?;
        } else if self.accounts[me].archived.newest() < anchor.sequence_number() {
            self.keep(&step.require::<SealedOutbox>(&anchor.sequence_number())?, step)?;
        }
        Ok(())
    }

    /// Signs a proposal and asks for votes, or stops the node if this copy may not propose it.
    pub(super) fn collect(
        &mut self,
        candidate: Candidate,
        proposer: Proposer,
        step: &mut Step<'_>,
    ) -> Stepped {
        match self.own.sign(candidate, &self.role, step)? {
            Some(signed) => self.collector.begin(signed, proposer, &self.role, step),
            None => self.halt(Standing::OldData(self.role.me()), step),
        }
        Ok(())
    }

    /// Sends the same proposal out again, since shares of another term or incarnation are of no
    /// use.
    fn collect_afresh(&mut self, step: &mut Step<'_>) -> Stepped {
        let Some((candidate, proposer)) = self.collector.abandon() else { return Ok(()) };
        self.collect(candidate, proposer, step)
    }

    /// Takes in this account's certified update, and lets the voters make their own parcels of it.
    pub(super) fn publish(
        &mut self,
        anchor: &Checked<Anchor>,
        parcel: Option<&WholeParcel>,
        step: &mut Step<'_>,
    ) -> Stepped {
        self.learn(self.role.me(), anchor, step);
        let Some(parcel) = parcel else { return Ok(()) };
        let message =
            QuorumMessage::Certified(parcel.sequence_number(), parcel.certification.clone());
        self.role.other_voters().for_each(|voter| self.role.tell(voter, message.clone(), step));
        self.keep(parcel, step)
    }
}

// This account's recovery.
impl Quorum {
    fn bid(&mut self, step: &mut Step<'_>) -> Stepped {
        self.retry.set(step.now());
        self.petitioner.bid(&mut self.own, &self.role, &self.accounts, step)
    }

    pub(super) fn retry_petition(&mut self, step: &mut Step<'_>) -> Stepped {
        let Self { role, own, accounts, petitioner, .. } = self;
        if petitioner.must_bid(self.collector.began(), own, role, accounts, step.now()) {
            self.bid(step)?;
        } else {
            petitioner.ask_all(own, role, accounts, step);
        }
        self.follow_clearance(step)?;
        if self.own.bid().is_some()
            || self.own.is_prover_waiting()
            || self.petitioner.is_outvoted(&self.role)
        {
            self.retry.set(step.now());
        }
        self.announce_petition(step);
        Ok(())
    }

    /// Another copy of the account has been cleared. A restored copy bids above it, and one that
    /// has a lower incarnation of its own stops for good.
    fn cleared_elsewhere(
        &mut self,
        witness: MemberId,
        incarnation: u32,
        step: &mut Step<'_>,
    ) -> Stepped {
        if self.own.is_restored() {
            if incarnation >= self.own.highest_incarnation() && self.role.is_active() {
                self.bid(step)?;
            }
        } else if incarnation > self.own.incarnation() {
            self.halt(Standing::Superseded(witness), step);
        }
        Ok(())
    }

    /// Begins the incarnation that a quorum has cleared. `witness` gave the last share.
    pub(super) fn begin_incarnation(
        &mut self,
        witness: MemberId,
        clearance: Checked<Clearance>,
        step: &mut Step<'_>,
    ) -> Stepped {
        let me = self.role.me();
        if self.own.has_forgotten(clearance.verdict.sequence_number) {
            self.halt(Standing::OldData(witness), step);
            return Ok(());
        }
        if self.own.is_restored() {
            self.addresses.ask_anew();
        }
        self.own.begin_incarnation(clearance, self.accounts[me].incarnation(), step);
        self.petitioner.finish();
        self.accounts.note_clearance(me, clearance, step);
        let message = QuorumMessage::Exhibit(me, Some(Exhibit::Clearance(*clearance)));
        self.role.other_voters().for_each(|voter| self.role.promise(voter, message.clone(), step));
        self.collect_afresh(step)?;
        self.follow_clearance(step)?;
        self.announce_petition(step);
        Ok(())
    }

    /// Has the update that the clearance names certified, and then lets the Prover redo them all.
    fn follow_clearance(&mut self, step: &mut Step<'_>) -> Stepped {
        let me = self.role.me();
        if self.role.is_active()
            && let Some(digest) =
                self.own.release_prover(self.accounts[me].archived.newest(), step)?
            && self.collector.began().is_none()
            && let Some(candidate) = archive::candidate(step, me, digest)?
        {
            self.collect(candidate, Proposer::EarlierIncarnation, step)?;
        }
        Ok(())
    }

    fn announce_petition(&mut self, step: &mut Step<'_>) {
        self.petitioner.announce(
            self.collector.voted(),
            &self.own,
            &self.role,
            &self.accounts,
            step,
        );
    }
}
