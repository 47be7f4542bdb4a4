//! The Quorum: agreement proofs, the paper's Algorithm 4. It holds all that this member promises as
//! a voter, and asks the voters for all that this account needs of them.
//!
//! ```text
//!  a member's ──▶ WorkQueue ──▶ a job checks ──▶ Accounts ──sync──▶ the answer
//!  message        one job for   and signs        each account's
//!                 each member                    votes and floor
//!                                                   ▲     ▲
//!  Collector    votes for this account       Handover     Archiver
//!  Petitioner   a new incarnation for it     between      parcels,
//!  AddressSync  the others' addresses        terms        within quotas
//!  Auditor      a signature on an audit
//! ```
//!
//! Each part owns its state. All of them read `Role`, which has the roster, the term and the share,
//! and `OwnCopy` has this account's incarnation. `voting`, `clearing` and `exhibits` are a voter's
//! handlers, and have no state. This file hands each input to a part, and `routing` carries what
//! one part has found to the others that it concerns.
//!
//! # Inputs
//!
//! | Input | What the Quorum does |
//! |---|---|
//! | `Standing` | Starts or stops signing |
//! | `Roster` | Seats newcomers. In a new term it shuts the old one, and proposes and bids afresh |
//! | `Peer` | Handles a message, as below |
//! | `Done` | Takes in what a job has checked, or sends what it has signed, if that still stands |
//! | `PeerReady` | Asks the peer for whatever a part still lacks |
//! | `PeerGone` | Stops counting the peer's anchors |
//! | `PeerOutdated` | Shows the peer why its incarnation is refused |
//! | `Collect` | Signs this account's proposal, and asks for votes |
//! | `Combined` | Gives the Prover its certificates, or drops the bad shares and combines again |
//! | `Committed` | Sends the voters the signatures, and archives the parcel |
//! | `Fetched` | Archives the parcels |
//! | `Audit` | Asks the voters to sign an audit |
//!
//! # Messages
//!
//! Only members are heard. A *keeper* is a voter of this term or of the one before. Messages marked
//! with a star wait for their sender's turn in the queue.
//!
//! | Message | From | What the Quorum does |
//! |---|---|---|
//! | `Submit`* | an owner | Checks the proposal, writes the vote, and then sends `Vote` |
//! | `Vote` | a voter | Counts it, and combines a quorum's |
//! | `Certified`* | an owner | Makes a parcel of the proposal that it voted for |
//! | `Lacks` | a voter | Shows that parcel of this account's |
//! | `AskAnchors` | anyone | Sends `Anchors`, once it has inherited every account's parcels |
//! | `Anchors`* | anyone | Learns addresses, and stops if this copy of the account is outdated |
//! | `AskOpening`* | a newcomer | Signs its header 0, and sends `Opening` |
//! | `Opening` | a voter | Nothing: it is for a node that is being admitted |
//! | `AskReport`* | an owner | Raises its floor and then sends `Report`, or shows why not |
//! | `Report`* | a voter | Asks for exhibits, and petitions once a quorum's reports are covered |
//! | `Outbid`* | a voter | Counts the refusal, which may lead to a higher bid |
//! | `AskClearance`* | an owner | Checks the petition, and sends `ClearanceShare` |
//! | `ClearanceShare` | a voter | Counts it. With a quorum's, a new incarnation begins |
//! | `AskHandover` | a keeper | Sends `Handover`, with the reports that shut that term |
//! | `Handover`* | a keeper | Inherits the accounts that it covers, and asks for exhibits |
//! | `AskExhibit` | an owner or a keeper | Sends `Exhibit`, with one thing that the asker lacks |
//! | `Exhibit`* | anyone | Takes it in if it is needed and valid, and asks for the next |
//! | `AskAudit`* | anyone | Sends `Audit`, with a share or with its higher numbers |
//! | `Audit` | a voter | Counts it, and answers the client once the outcome is known |

mod accounts;
mod addresses;
mod archive;
mod auditing;
mod clearing;
mod collector;
mod exhibits;
mod handover;
mod legacy;
mod own_copy;
mod petition;
mod queue;
mod role;
mod routing;
mod timing;
mod voting;

use std::sync::Arc;

use accounts::Accounts;
use addresses::AddressSync;
use archive::Archiver;
use auditing::Auditor;
use collector::{Collector, Proposer};
use handover::Handover;
use own_copy::OwnCopy;
use petition::Petitioner;
use queue::{Task, WorkQueue};
use role::Role;
use timing::{RetryTimer, Throttle};

use crate::evidence::checked::Checked;
use crate::evidence::participant::Participant;
use crate::evidence::proposal::Equivocation;
use crate::evidence::testimony::Occasion;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
pub use crate::vocabulary::input::quorum::{Input, JobResult};
use crate::vocabulary::input::{Standing, VoterStatus, council, relay};
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::store::{Disk, StoreError};
use crate::vocabulary::wire::QuorumMessage;

/// The machine. It signs nothing while this node must not.
pub struct Quorum {
    role: Role,
    own: OwnCopy,
    accounts: Accounts,
    archiver: Archiver,
    handover: Handover,
    addresses: AddressSync,
    collector: Collector,
    petitioner: Petitioner,
    auditor: Auditor,
    queue: WorkQueue,
    throttle: Throttle,
    retry: RetryTimer,
    /// What the other machines were last told. There is nothing before the first step.
    announced: Option<VoterStatus>,
}

impl Quorum {
    /// The machine as the disk left it. As a voter, it archives up to `archive_limit` bytes.
    pub fn load(
        member: Arc<Participant>,
        archive_limit: u64,
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        let (role, own) = (Role::load(member, disk)?, OwnCopy::load(disk)?);
        let mut accounts = Accounts::default();
        accounts.load_new_seats(role.roster(), disk)?;
        Ok(Self {
            handover: Handover::load(&role, &accounts, disk)?,
            role,
            own,
            accounts,
            archiver: Archiver::new(archive_limit),
            addresses: AddressSync::default(),
            collector: Collector::default(),
            petitioner: Petitioner::default(),
            auditor: Auditor::default(),
            queue: WorkQueue::default(),
            throttle: Throttle::default(),
            retry: RetryTimer::due_at(Uptime::default()),
            announced: None,
        })
    }

    /// The members that are known to have equivocated, with the proof.
    pub fn evidence(&self) -> impl Iterator<Item = (MemberId, &Equivocation)> {
        self.accounts.equivocations()
    }

    /// Where this member stands, perhaps ahead of the disk.
    pub fn voter_status(&self) -> VoterStatus {
        let has_share = self.role.has_present_share();
        VoterStatus {
            term: self.role.term(),
            has_share,
            is_voting: has_share && !self.handover.is_inheriting(),
            incarnation: self.own.incarnation(),
            is_restored: self.own.is_restored(),
        }
    }

    /// Answers at once what is cheap. The rest waits for its sender's turn.
    fn receive(
        &mut self,
        from: MemberId,
        message: QuorumMessage,
        bytes: usize,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Self { role, accounts, throttle, .. } = self;
        let (is_voter, now) = (role.roster().is_voter(from), step.now());
        let is_heeded = role.is_active() || message.may_supersede(role.me());
        if !role.roster().is_member(from) || !is_heeded || step.is_congested {
            return Ok(());
        }
        match message {
            QuorumMessage::Vote { term, incarnation, vote } => {
                self.collector.count(from, (term, incarnation), vote, role, step)
            }
            QuorumMessage::ClearanceShare { term, incarnation, share } => {
                let cleared = self.petitioner.count_share(
                    from,
                    (term, incarnation),
                    share,
                    role,
                    throttle,
                    now,
                );
                cleared.map_or(Ok(()), |clearance| self.begin_incarnation(from, clearance, step))?
            }
            QuorumMessage::Lacks(number) if is_voter => {
                exhibits::serve_parcel(from, role.me(), number, role, throttle, step)?
            }
            QuorumMessage::AskAnchors => {
                // A voter that has lost its data, or has just begun a term, may have missed an
                // epoch.
                if throttle.allows(from, now) && self.handover.knows_every_address(role, accounts) {
                    addresses::serve(from, role, accounts, throttle, step);
                }
            }
            QuorumMessage::AskHandover(term) => {
                handover::serve_reports(from, term, role, throttle, step)?
            }
            QuorumMessage::AskExhibit(owner, held) => {
                exhibits::serve(from, owner, &held, role, accounts, throttle, step)?
            }
            QuorumMessage::Exhibit(owner, None) => self.exhibited(from, owner, false, step)?,
            QuorumMessage::Audit { term, occasion, response } => {
                self.auditor.count_response(from, (term, occasion), response, role, step)
            }
            QuorumMessage::Lacks(_) | QuorumMessage::Opening(..) => {}
            message => self.queue.push(from, is_voter, message, bytes, now),
        }
        Ok(())
    }

    /// Handles a message whose turn has come. Returns the slow part, if any is left.
    fn take_turn(
        &mut self,
        from: MemberId,
        message: QuorumMessage,
        bytes: usize,
        step: &mut Step<'_>,
    ) -> Result<Option<Task>, StoreError> {
        let Self { role, own, accounts, .. } = self;
        Ok(match message {
            QuorumMessage::Submit(candidate) => self.consider(from, candidate, bytes, step)?,
            QuorumMessage::Certified(number, certification) => {
                voting::finish_parcel(from, number, certification, accounts, step)?
            }
            QuorumMessage::Anchors { anchors, is_complete } => {
                Some(addresses::check(from, anchors, is_complete, role, accounts))
            }
            QuorumMessage::AskAudit(question) => auditing::answer(question, role, accounts),
            QuorumMessage::AskOpening => voting::certify_opening(from, role, accounts),
            QuorumMessage::AskReport(bid) => clearing::report_to(from, *bid, role, accounts, step),
            QuorumMessage::AskClearance(petition) => {
                clearing::clear(from, petition, role, accounts)
            }
            QuorumMessage::Report(report) => self.petitioner.check_report(from, report, own, role),
            QuorumMessage::Outbid(floor, bid) => {
                if self.petitioner.count_refusal(from, floor, &bid, own, role, step.now()) {
                    self.retry.set(step.now());
                }
                None
            }
            QuorumMessage::Handover(reports) => {
                self.handover.check_reports(from, reports, role, accounts)
            }
            QuorumMessage::Exhibit(owner, Some(exhibit)) => {
                self.examine(from, owner, exhibit, step)
            }
            _ => None,
        })
    }

    /// Acts on what a job made of a member's message.
    fn conclude(&mut self, from: MemberId, result: JobResult, step: &mut Step<'_>) -> Stepped {
        self.queue.finish(from);
        match result {
            JobResult::Nothing => {}
            JobResult::Invalid => self.queue.penalise(from, step.now()),
            JobResult::Proposal { predecessor, verdict } => {
                predecessor.map_or(Ok(()), |parcel| self.keep(&parcel, step))?;
                match verdict {
                    Ok(vote) => self.cast(*vote, step),
                    Err(refusal) => self.refuse(from, refusal, step),
                }
            }
            JobResult::Parcel(parcel) => {
                let owner = parcel.anchor().owner();
                let before = self.accounts.entry(owner);
                self.keep(&parcel, step)?;
                self.exhibited(from, owner, self.accounts.entry(owner) != before, step)?;
            }
            JobResult::Exhibit(owner, exhibit) => {
                let before = self.accounts.entry(owner);
                self.absorb(from, owner, exhibit, step)?;
                self.exhibited(from, owner, self.accounts.entry(owner) != before, step)?;
            }
            JobResult::Anchors { anchors, is_complete } => {
                anchors.iter().for_each(|anchor| self.learn(from, anchor, step));
                if is_complete {
                    self.addresses.heard(from);
                }
            }
            // An answer that was signed before its term was shut must not leave after.
            JobResult::Signed(term, message) if term == self.role.term() => {
                self.role.promise(from, message, step)
            }
            JobResult::Signed(..) => {}
            JobResult::Reports(reports) => {
                let Self { role, own, accounts, .. } = self;
                let (of_handover, of_recovery): (Vec<_>, _) =
                    reports.into_iter().partition(|report| report.occasion == Occasion::Handover);
                self.handover.take_reports(from, of_handover, role, accounts, step);
                for report in of_recovery {
                    self.petitioner.count_report(report, own, role, accounts, step)?;
                }
            }
        }
        Ok(())
    }

    /// Tells the other machines of a change in this member's status, once it is on disk.
    fn announce_voter_status(&mut self, step: &mut Step<'_>) {
        let status = self.voter_status();
        if self.announced.replace(status) != Some(status) {
            step.promise(relay::Input::VoterStatus(status));
            step.promise(council::Input::VoterStatus(status));
            self.collector.ask(self.role.me(), &self.role, step);
        }
    }
}

impl Machine for Quorum {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        if self.announced.is_none() {
            self.wake(step)?;
        }
        let Self { role, own, accounts, .. } = self;
        match input {
            Input::Standing(standing) => {
                role.set_active(standing == Standing::Active);
                self.retry = RetryTimer::due_at(step.now());
            }
            Input::Roster(roster) => self.adopt(roster, step)?,
            Input::Peer(from, message, bytes) => self.receive(from, message, bytes, step)?,
            Input::Done(from, result) => self.conclude(from, result, step)?,
            Input::PeerReady { peer, is_upgraded } => {
                self.addresses.greet(peer, is_upgraded, role, accounts, step);
                self.collector.ask(peer, role, step);
                self.handover.ask_for_reports(peer, role, step);
                self.petitioner.ask(peer, own, role, accounts, step);
                self.retry.set(step.now());
            }
            Input::PeerGone(peer) => self.addresses.forget(peer),
            Input::PeerOutdated(peer) => clearing::show_floor(peer, role, accounts, step),
            Input::Collect(candidate) => {
                own.note_proposed(candidate.submission.header().sequence_number);
                self.collect(candidate, Proposer::Prover, step)?;
            }
            Input::Combined(term, attempt, result) => {
                if let Some(parcel) = self.collector.combined(term, attempt, result, role, step) {
                    self.publish(&parcel.checked_anchor(), Some(&parcel), step)?;
                }
            }
            Input::Committed(anchor, parcel) => {
                // The Prover made the anchor, from signatures that the Collector verified.
                self.publish(&Checked::trusted(*anchor), parcel.as_deref(), step)?
            }
            Input::Audit(request, question) => self.auditor.begin(request, question, role, step),
            Input::Fetched(owner, parcels) => {
                parcels.iter().try_for_each(|parcel| self.keep(parcel, step))?;
                step.promise(relay::Input::Kept(owner));
            }
        }
        self.wake(step)
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        if self.announced.is_none() {
            self.accounts.drop_unbacked_votes(self.role.roster(), step)?;
            self.recall_own_updates(step)?;
        }
        let Self { role, accounts, retry, .. } = self;
        self.handover.follow_roster(role, accounts, retry, step)?;
        if retry.fire(step.now()) && role.is_active() {
            self.archiver.retry(role, accounts, retry, step)?;
            self.addresses.retry(role, retry, step);
            self.handover.retry(role, accounts, retry, step);
            self.retry_petition(step)?;
        }
        self.collector.resend_if_due(&self.role, &mut self.retry, step);
        self.auditor.retry(&self.role, step);
        while let Some((from, message, bytes)) = self.queue.next() {
            if let Some(task) = self.take_turn(from, message, bytes, step)? {
                self.queue.start(from, task, step);
            }
        }
        self.announce_voter_status(step);
        self.addresses.announce(&self.role, &mut self.retry, step);
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        let deadlines = [self.collector.deadline(), self.auditor.deadline(), self.retry.deadline()];
        deadlines.into_iter().flatten().min()
    }
}
