//! The Quorum: agreement proofs, the paper's Algorithm 4. It holds all that this member promises as
//! a voter, and asks the voters for all that this account needs of them.

mod accounts;
mod addresses;
mod archive;
mod auditing;
mod clearing;
mod collector;
mod exhibits;
mod handover;
mod petition;
mod queue;
mod voting;

use std::sync::Arc;
use std::time::Duration;

use accounts::Desk;
use addresses::Informants;
use auditing::Inquiry;
use collector::Collector;
use handover::Inheritance;
use petition::Petitioner;
use qaat_crypto::threshold::Share;
use queue::Errands;

use crate::evidence::participant::Participant;
use crate::evidence::proposal::Equivocation;
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
pub use crate::vocabulary::input::quorum::{Finding, Input};
use crate::vocabulary::input::relay::{self, Outbound};
use crate::vocabulary::input::{Standing, VoterStatus, council};
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::store::records::{Life, VoterRecord};
use crate::vocabulary::store::tables::{
    OwnAccount, OwnLife, OwnVoterRecord, Pending, Recovery, Shares,
};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};
use crate::vocabulary::wire::QuorumMessage;

/// How often whatever is still unanswered is asked again, other than for votes.
const RETRY: Duration = Duration::from_millis(400);

/// The machine. It signs nothing while this node must not.
pub struct Quorum {
    member: Arc<Participant>,
    roster: Arc<ChosenRoster>,
    archive_limit: u64,
    is_active: bool,
    record: VoterRecord,
    /// Of the record's term.
    share: Option<Arc<Share>>,
    life: Life,
    /// What the other machines were last told.
    announced: Option<VoterStatus>,
    /// One for each seat.
    desks: Vec<Desk>,
    errands: Errands,
    informants: Informants,
    inheritance: Option<Inheritance>,
    collector: Option<Collector>,
    petitioner: Petitioner,
    inquiry: Option<Inquiry>,
    /// The highest update that this copy of the data may have proposed.
    proposed: u64,
    /// Whether the Prover waits to hear that a recovery can begin to redo updates.
    owes_clearance: bool,
    /// Whether a quota has shrunk below what a shelf holds.
    is_overfull: bool,
    next_retry: Option<Uptime>,
}

impl Quorum {
    /// The machine as the disk left it. As a voter, it archives up to `archive_limit` bytes.
    pub fn load(
        member: Arc<Participant>,
        archive_limit: u64,
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        let roster = queries::roster(disk)?;
        let record = disk.get::<OwnVoterRecord>(&())?.unwrap_or_default();
        let life = disk.get::<OwnLife>(&())?.unwrap_or_default();
        let own = disk.require::<OwnAccount>(&())?.header().sequence_number;
        let cleared = life.clearance.map_or(0, |clearance| clearance.verdict.sequence_number);
        let desks = roster.accounts().map(|owner| Desk::load(disk, &roster, owner));
        let mut quorum = Self {
            archive_limit,
            is_active: false,
            share: disk.get::<Shares>(&record.term)?.map(Arc::new),
            record,
            announced: None,
            desks: desks.collect::<Result<_, _>>()?,
            errands: Errands::default(),
            informants: Informants::default(),
            inheritance: None,
            collector: None,
            petitioner: Petitioner::default(),
            inquiry: None,
            proposed: cleared.max(own + u64::from(disk.has::<Pending>(&())?)),
            owes_clearance: disk.has::<Recovery>(&())?,
            is_overfull: true,
            next_retry: Some(Uptime::default()),
            life,
            member,
            roster,
        };
        quorum.inheritance = quorum.load_inheritance(disk)?;
        Ok(quorum)
    }

    /// The members that are known to have equivocated, with the proof.
    pub fn evidence(&self) -> impl Iterator<Item = (MemberId, &Equivocation)> {
        let desks = self.roster.accounts().zip(&self.desks);
        desks.filter_map(|(owner, desk)| Some((owner, desk.evidence.as_ref()?)))
    }

    /// Where this member stands, perhaps ahead of the disk.
    pub fn voter_status(&self) -> VoterStatus {
        let has_share = self.share.is_some() && self.record.term == self.roster.term.number;
        VoterStatus {
            term: self.record.term,
            has_share,
            is_voting: has_share && self.inheritance.is_none(),
            incarnation: self.life.incarnation,
            is_restored: self.life.is_restored,
        }
    }

    /// The share, if this member may now sign for a member's account as a voter.
    fn share_for(&self, owner: MemberId) -> Option<Arc<Share>> {
        let has_inherited = self.desks.get(owner.index())?.account_votes.term >= self.record.term;
        let is_in_term = self.record.term == self.roster.term.number;
        self.share.clone().filter(|_| {
            self.is_active && is_in_term && has_inherited && self.roster.is_member(owner)
        })
    }

    /// Sends a message that tells of nothing unsynced.
    fn tell(&self, to: MemberId, message: QuorumMessage, step: &mut Step<'_>) {
        if to == self.member.id {
            step.emit(Input::Peer(to, message, 0));
        } else {
            step.emit(relay::Input::Send(to, Outbound::Quorum(message, 0)));
        }
    }

    /// Sends a message once all that this member has promised is on its disk.
    fn promise(&self, to: MemberId, message: QuorumMessage, step: &mut Step<'_>) {
        if to == self.member.id {
            step.promise(Input::Peer(to, message, 0));
        } else {
            step.promise(relay::Input::Send(to, Outbound::Quorum(message, self.record.promises)));
        }
    }

    fn count_promise(&mut self, step: &mut Step<'_>) {
        self.record.promises += 1;
        step.batch.put::<OwnVoterRecord>(&(), &self.record);
    }

    fn retry_later(&mut self, step: &Step<'_>) {
        self.next_retry.get_or_insert(step.now() + RETRY);
    }

    /// Answers at once what is cheap. The rest waits for its sender's turn.
    fn receive(
        &mut self,
        from: MemberId,
        message: QuorumMessage,
        bytes: usize,
        step: &mut Step<'_>,
    ) -> Stepped {
        let is_heeded = self.is_active || message.may_supersede(self.member.id);
        if !self.roster.is_member(from) || !is_heeded || step.is_congested {
            return Ok(());
        }
        match message {
            QuorumMessage::Vote { term, incarnation, vote } => {
                self.count_vote(from, (term, incarnation), vote, step)
            }
            QuorumMessage::ClearanceShare { term, incarnation, share } => {
                self.count_clearance_share(from, (term, incarnation), share, step)?
            }
            QuorumMessage::Lacks(number) => self.serve_own_parcel(from, number, step)?,
            QuorumMessage::AskAnchors => self.serve_anchors(from, step),
            QuorumMessage::AskHandover(term) => self.serve_reports(from, term, step)?,
            QuorumMessage::AskExhibit(owner, held) => {
                self.serve_exhibit(from, owner, &held, step)?
            }
            QuorumMessage::Exhibit(owner, None) => self.exhibited(from, owner, false, step)?,
            QuorumMessage::Audit { term, occasion, response } => {
                self.count_response(from, (term, occasion), response, step)
            }
            QuorumMessage::Opening(..) => {}
            message => {
                self.errands.push(from, self.roster.is_voter(from), message, bytes, step.now())
            }
        }
        Ok(())
    }

    fn start_errands(&mut self, step: &mut Step<'_>) -> Stepped {
        while let Some((from, message, bytes)) = self.errands.next() {
            match message {
                QuorumMessage::Submit(candidate) => self.consider(from, candidate, bytes, step)?,
                QuorumMessage::Certified(number, certification) => {
                    self.finish_parcel(from, number, certification, step)?
                }
                QuorumMessage::Anchors { anchors, is_complete } => {
                    self.check_anchors(from, anchors, is_complete, step)
                }
                QuorumMessage::AskAudit(question) => self.answer_audit(from, question, step),
                QuorumMessage::AskOpening => self.certify_opening(from, step),
                QuorumMessage::AskReport(bid) => self.report_to(from, *bid, step),
                QuorumMessage::AskClearance(petition) => self.clear(from, petition, step),
                QuorumMessage::Report(report) => self.check_report(from, report, step),
                QuorumMessage::Outbid(floor, bid) => self.outbid(from, floor, &bid, step),
                QuorumMessage::Handover(reports) => self.check_handover(from, reports, step),
                QuorumMessage::Exhibit(owner, Some(exhibit)) => {
                    self.check_exhibit(from, owner, exhibit, step)
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn conclude(&mut self, from: MemberId, finding: Finding, step: &mut Step<'_>) -> Stepped {
        self.errands.finish(from);
        match finding {
            Finding::Nothing => {}
            Finding::Invalid => self.errands.penalise(from, step.now()),
            Finding::Checked { term, candidate, predecessor, verdict } => {
                predecessor.map_or(Ok(()), |parcel| self.keep(&parcel, step))?;
                self.vote(from, term, &candidate, verdict, step)?;
            }
            Finding::Parcel(parcel) => {
                let (owner, before) =
                    (parcel.anchor().owner(), self.entry_of(parcel.anchor().owner()));
                self.keep(&parcel, step)?;
                self.exhibited(from, owner, self.entry_of(owner) != before, step)?;
            }
            Finding::Anchors(anchors, is_complete) => {
                self.take_anchors(from, anchors, is_complete, step)
            }
            // It was signed before the term was shut, and must not leave after.
            Finding::Signed(term, message) if term == self.record.term => {
                self.promise(from, message, step)
            }
            Finding::Signed(..) => {}
            Finding::Reports(reports) => self.take_reports(from, reports, step)?,
            Finding::Exhibit(owner, exhibit) => {
                let before = self.entry_of(owner);
                self.absorb(from, owner, exhibit, step)?;
                self.exhibited(from, owner, self.entry_of(owner) != before, step)?;
            }
        }
        Ok(())
    }

    fn adopt(&mut self, roster: Arc<ChosenRoster>, step: &mut Step<'_>) -> Stepped {
        let is_new_term = roster.term.number != self.roster.term.number;
        for owner in roster.accounts().skip(self.desks.len()) {
            self.desks.push(Desk::load(step, &roster, owner)?);
        }
        (self.roster, self.is_overfull) = (roster, true);
        self.retry_later(step);
        if is_new_term {
            self.restart_collecting(step)?;
            self.bid_again_if_bidding(step)?;
        }
        Ok(())
    }

    /// Tells the other machines of a change in this member's office, once it is on disk.
    fn announce_voter_status(&mut self, step: &mut Step<'_>) {
        let voter_status = self.voter_status();
        if self.announced.replace(voter_status) != Some(voter_status) {
            step.promise(relay::Input::VoterStatus(voter_status));
            step.promise(council::Input::VoterStatus(voter_status));
            self.ask_for_vote(self.member.id, step);
        }
    }

    fn halt(&mut self, standing: Standing, step: &mut Step<'_>) {
        (self.is_active, self.collector) = (false, None);
        step.emit(relay::Input::Halt(standing));
    }
}

impl Machine for Quorum {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        if self.announced.is_none() {
            self.wake(step)?;
        }
        match input {
            Input::Standing(standing) => {
                self.is_active = standing == Standing::Active;
                self.next_retry = Some(step.now());
            }
            Input::Roster(roster) => self.adopt(roster, step)?,
            Input::Peer(from, message, bytes) => self.receive(from, message, bytes, step)?,
            Input::Done(from, finding) => self.conclude(from, finding, step)?,
            Input::PeerReady { peer, is_upgraded } => {
                self.greet(peer, is_upgraded, step);
                self.ask_for_vote(peer, step);
                self.ask_for_reports(peer, step);
                self.petition(peer, step);
            }
            Input::PeerGone(peer) => self.informants.forget(peer),
            Input::PeerOutdated(peer) => self.show_floor(peer, step),
            Input::Collect(candidate) => self.collect(candidate, step)?,
            Input::Combined(term, attempt, result) => self.combined(term, attempt, result, step)?,
            Input::Committed(anchor, parcel) => self.publish(*anchor, parcel, step)?,
            Input::Audit(request, question) => self.inquire(request, question, step),
            Input::Fetched(owner, parcels) => {
                parcels.iter().try_for_each(|parcel| self.keep(parcel, step))?;
                step.promise(relay::Input::Kept(owner));
            }
        }
        self.wake(step)
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        if self.announced.is_none() {
            self.drop_unbacked_votes(step)?;
            self.recall_own_updates(step)?;
        }
        self.follow_roster(step)?;
        if self.next_retry.take_if(|due| step.now() >= *due).is_some() && self.is_active {
            self.prune_overfull(step)?;
            self.retry_informants(step);
            self.retry_inheritance(step);
            self.retry_petition(step)?;
        }
        self.resend_if_due(step);
        self.retry_inquiry(step);
        self.start_errands(step)?;
        self.announce_voter_status(step);
        self.announce_informed(step);
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        let resend = self.collector.as_ref().map(Collector::deadline);
        let inquiry = self.inquiry.as_ref().map(|inquiry| inquiry.next_try);
        [resend, inquiry, self.next_retry].into_iter().flatten().min()
    }
}
