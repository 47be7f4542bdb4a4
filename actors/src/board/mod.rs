//! The board: the latest that the actors have reported, for anyone to read without asking them.
//! It also writes the log, which never gets an amount, a memo or a receiver.

mod conditions;
mod health;
mod outage;
mod progress;
mod recovery;
mod view;

use qaat_protocol::input::VoterStatus;
use qaat_protocol::succession::ChosenRoster;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use health::Health;
pub(crate) use health::PROVER;
use outage::{Payments, QueueFront};
use progress::Progress;
use qaat_protocol::history::History;
use qaat_protocol::member::MemberId;
use qaat_protocol::news::News;
use qaat_protocol::participant::Participant;
use qaat_protocol::prover::{AccountSummary, Prover};
use qaat_protocol::quorum::Quorum;
use qaat_protocol::relay::{LinkSummary, Relay, Standing};
use qaat_protocol::store::records::{Contact, Position};
use qaat_protocol::time::{Clock, Uptime};
use recovery::Outlook;
use tokio::sync::watch;
use tracing::{error, info, warn};

use crate::events::EventLog;
use crate::followers::RunningFollowers;
use crate::lock::lock;
use crate::roster::Agenda;
use crate::{ConditionKind, Direction, Equivocation, Mode, Timestamp, TransferStatus};

/// How often the links to accounts that do not vote are read. The voters' are read at every step.
const SURVEY: Duration = Duration::from_millis(200);

pub(crate) struct Board {
    pub(crate) history: History,
    pub(crate) events: EventLog,
    /// What callers wait for.
    pub(crate) milestones: watch::Sender<Milestones>,
    /// Changes whenever the ledger grows, and holds whether the node has stopped.
    pub(crate) bookings: watch::Sender<bool>,
    pub(crate) followers: RunningFollowers,
    mode: Mode,
    started_at: Timestamp,
    state: Mutex<State>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Milestones {
    pub(crate) first_unpaid: Position,
    pub(crate) epoch: u32,
    pub(crate) is_listening: bool,
    pub(crate) is_revoking: bool,
    /// The account's writes are failing, or a machine has stopped.
    pub(crate) is_stalled: bool,
    pub(crate) is_stopped: bool,
}

/// A count of frames, and of their bytes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Flow {
    frames: u64,
    bytes: u64,
}

impl Flow {
    pub(crate) fn add(&mut self, bytes: usize) {
        self.frames += 1;
        self.bytes += bytes as u64;
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub(crate) sent: Flow,
    pub(crate) received: Flow,
}

struct State {
    me: MemberId,
    agenda: Agenda,
    /// When the links to the accounts that do not vote are next looked at.
    next_survey: Uptime,
    /// When the Relay was last looked at.
    observed_at: Uptime,
    voter_status: VoterStatus,
    account: AccountSummary,
    peers: BTreeMap<MemberId, Peer>,
    health: Health,
    payments: Payments,
    queue_front: QueueFront,
    outlook: Outlook,
    progress: Progress,
    traffic: Traffic,
}

struct Peer {
    contact: Contact,
    link: LinkSummary,
    /// When it was last connected, or else first known of since the start.
    seen_at: Timestamp,
    /// What it last did wrong in an update.
    misconduct: Option<String>,
    evidence: Option<Equivocation>,
    /// The operator has dismissed its recoveries up to this incarnation.
    seen_incarnation: u32,
}

impl Peer {
    fn new(contact: Contact, evidence: Option<Equivocation>, seen_at: Timestamp) -> Self {
        let link = LinkSummary::default();
        Self { contact, link, seen_at, misconduct: None, evidence, seen_incarnation: 0 }
    }
}

impl Board {
    pub(crate) fn new(
        member: &Participant,
        roster: &Arc<ChosenRoster>,
        mode: Mode,
        prover: &Prover,
        quorum: &Quorum,
        clock: Clock,
    ) -> Self {
        let peer = |(peer, contact)| {
            let evidence = quorum
                .evidence()
                .find(|&(cheat, _)| cheat == peer)
                .map(|(_, evidence)| evidence.clone());
            (peer, Peer::new(contact, evidence, clock.wall))
        };
        let board = Self {
            history: History::new(member.genesis.clone(), member.id, Arc::clone(roster)),
            events: EventLog::new(),
            milestones: watch::Sender::default(),
            bookings: watch::Sender::default(),
            followers: RunningFollowers::default(),
            mode,
            started_at: clock.wall,
            state: Mutex::new(State {
                me: member.id,
                agenda: Agenda::new(Arc::clone(roster)),
                next_survey: Uptime::default(),
                observed_at: Uptime::default(),
                voter_status: quorum.voter_status(),
                account: prover.summary(),
                peers: prover.contacts().map(peer).collect(),
                health: Health::new(),
                payments: Payments::Starting,
                queue_front: QueueFront::default(),
                outlook: Outlook::new(),
                progress: Progress::new(prover.resumed(), clock),
                traffic: Traffic::default(),
            }),
        };
        board.change(|_| ());
        board
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Changes the state, and wakes those who wait for what changed.
    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state();
        let result = change(&mut state);
        let milestones = Milestones {
            first_unpaid: state.account.first_unpaid,
            epoch: state.account.epoch,
            is_listening: state.health.standing == Standing::Listening,
            is_revoking: state.is_revoking(),
            is_stalled: state.health.is_stalled(),
            is_stopped: state.health.is_stopped,
        };
        self.milestones.send_if_modified(|last| std::mem::replace(last, milestones) != milestones);
        result
    }

    pub(crate) fn post(&self, news: News, clock: Clock) {
        let name = |member| self.history.name(member);
        self.change(|State { agenda, account, peers, health, progress, outlook, .. }| match news {
            News::Account(summary) => {
                self.bookings.send_if_modified(|_| summary.last_booking != account.last_booking);
                *account = summary;
            }
            News::Waited(accepted) => progress.waited(&accepted, clock.wall),
            News::Contact(member, contact) => {
                _ = peers.entry(member).and_modify(|peer| peer.contact = contact)
            }
            News::Queued(positions) => {
                self.events.transfers(Direction::Out, positions, TransferStatus::Queued)
            }
            News::Planned(summary, at) => progress.plan(summary, at, clock, &self.events),
            News::Witnessed(at) => progress.witnessed(at, &self.events),
            News::Proposed { proof_bytes } => {
                health.build_failure = None;
                progress.proposed(proof_bytes, clock.uptime, &self.events);
            }
            News::Abandoned(cause) => {
                error!(cause, "an update could not be built, and will be tried again");
                health.build_failure = Some(cause);
                progress.in_flight = None;
            }
            News::VoteReceived(voter) => progress.set_vote(&name(voter), true, &self.events),
            News::BadShares(voter) => {
                warn!(member = &*name(voter), "a vote had invalid shares");
                peers.entry(voter).and_modify(|peer| {
                    peer.misconduct = Some("it voted with invalid shares".to_owned())
                });
                progress.set_vote(&name(voter), false, &self.events);
            }
            News::Committed { oldest_payment } => {
                progress.committed(oldest_payment, clock, &self.events)
            }
            News::Credited(positions) => {
                progress.credited(positions.end - positions.start, clock.wall);
                self.events.transfers(Direction::In, positions, TransferStatus::Received);
            }
            News::Redeemed(positions) => {
                self.events.transfers(Direction::In, positions, TransferStatus::Redeemed)
            }
            News::VoteCast => progress.counters.votes += 1,
            News::Refused(proposer, refusal) => {
                warn!(member = &*name(proposer), %refusal, "refused a proposal");
                progress.counters.refused_proposals += 1;
                peers.entry(proposer).and_modify(|peer| {
                    peer.misconduct = Some(format!("its proposal was refused: {refusal}"))
                });
            }
            News::Equivocation(cheat, evidence) => {
                error!(
                    member = &*name(cheat),
                    sequence_number = evidence.sequence_number(),
                    "a member equivocated"
                );
                peers.entry(cheat).and_modify(|peer| peer.evidence = Some(evidence));
            }
            News::Cancelled(position) => self.events.transfers(
                Direction::Out,
                position..position + 1,
                TransferStatus::Cancelled,
            ),
            News::NoteDropped(origin) => {
                warn!("a note for an epoch that is not open was dropped");
                let payer = name(origin.account.into());
                health.lose_note(ConditionKind::LostNote, payer, origin.sequence_number);
            }
            News::NoteCounterfeit(origin) => {
                error!("a certified note was worth more than can exist");
                let payer = name(origin.account.into());
                health.lose_note(ConditionKind::CounterfeitNote, payer, origin.sequence_number);
            }
            News::Roster(chosen) => {
                info!(roster = chosen.number, term = chosen.term.number, "a roster was chosen");
                for newcomer in chosen.accounts().skip(agenda.roster.seats.len()) {
                    let contact = Contact::unread(Contact::NO_KEY);
                    peers.insert(newcomer, Peer::new(contact, None, clock.wall));
                }
                self.history.set_roster(Arc::clone(&chosen));
                agenda.adopt(chosen);
            }
            News::Changes(pending) => agenda.pending = pending.into(),
            News::Petition(petition) => outlook.petition = petition,
            News::Fault(cause) => health.set_fault(cause),
        });
    }

    pub(crate) fn observe_relay(&self, relay: &Relay, traffic: Traffic, clock: Clock) {
        let now = clock.uptime;
        self.change(|state| {
            (state.traffic, state.voter_status, state.observed_at) =
                (traffic, relay.voter_status(), now);
            state.health.set_standing(relay.standing(), &self.history);
            let roster = &state.agenda.roster;
            let watched: Vec<_> = if now >= state.next_survey {
                state.next_survey = now + SURVEY;
                roster.members().collect()
            } else {
                roster.voters().collect()
            };
            for member in watched {
                let Some(peer) = state.peers.get_mut(&member) else { continue };
                let is_voter = roster.is_voter(member);
                let (link, member) =
                    (relay.link(member, now), roster.seats[member.index()].name.as_str());
                match (peer.link.connected, link.connected, &link.problem) {
                    (false, true, _) => info!(member, "connected"),
                    (true, false, _) => info!(member, "disconnected"),
                    (.., Some(problem)) if peer.link.problem.is_none() => {
                        warn!(member, problem, "trouble with a member")
                    }
                    _ => {}
                }
                if is_voter && link.incarnation > peer.link.incarnation.max(peer.seen_incarnation) {
                    warn!(member, "a voter was recovered from a backup");
                }
                if link.connected {
                    peer.seen_at = clock.wall;
                }
                peer.link = link;
            }
            state.survey(relay, &self.history, now);
            state.payments.observe(state.ready(), now);
            let account = &state.account;
            state
                .queue_front
                .observe((account.queue.count > 0).then_some(account.first_unpaid), now);
        });
    }

    /// If this changes whether every machine's writes succeed, returns whether they now do.
    pub(crate) fn set_write_failure(
        &self,
        machine: &'static str,
        failure: Option<String>,
    ) -> Option<bool> {
        self.change(|state| state.health.set_write_failure(machine, failure))
    }

    pub(crate) fn set_has_room(&self, has_room: bool) {
        self.change(|state| state.health.set_has_room(has_room));
    }

    pub(crate) fn set_listen_failure(&self, failure: Option<String>) {
        self.state().health.listen_failure = failure;
    }

    pub(crate) fn set_purge_failure(&self, failure: Option<String>) {
        self.change(|state| state.health.set_purge_failure(failure));
    }

    pub(crate) fn set_fault(&self, cause: String) {
        self.change(|state| state.health.set_fault(cause));
    }

    pub(crate) fn set_stopped(&self) {
        self.change(|state| state.health.is_stopped = true);
        self.events.end();
        self.bookings.send_replace(true);
    }
}
