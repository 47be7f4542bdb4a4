//! The Council: choosing the next roster. This alone is consensus, and no payment waits for it.
//!
//! Each member tells its peers its whole *stance*, whenever that changes and now and then besides.
//! So no message needs an answer, and a lost one or a restart costs only time. The steps do slow
//! cryptography, so the machine needs a thread of its own.
//!
//! To *deliberate* is to make this member's stance anew. Each part owns its state, reads the peers'
//! stances, and adds its piece:
//!
//! ```text
//!   operator ─▶ Approvals ─ a quorum approves ─▶ Resharer ─ a motion ─▶ Agreement ─▶ next roster
//!                   │ approvals                     │ offer, dealing,       │ prevote, lock,
//!                   ▼                               ▼ acknowledgement       ▼ precommit
//!               OwnStance: written to disk with the parts' state, and then sent to the peers
//! ```
//!
//! | Input | What the Council does |
//! |---|---|
//! | `Request` | Takes or withdraws the operator's approval, deliberates, and answers once that is on disk |
//! | `Standing`, `VoterStatus` | Notes what this node may sign, and deliberates |
//! | `ArchiveCopied` | Deliberates: it may now approve removing a former voter |
//! | `PeerReady` | Sends the peer its stance. Once every member has been ready, erases the founding deals and deliberates |
//! | `Stance`, a peer's message | Keeps the latest from each voter or nominee, checks its approvals, and deliberates |
//! | `Roster`, a peer's message | Adopts a later roster that a quorum has certified |
//! | A timer | Sends its stance again, wishes for the next round, or grants a renewal that had to wait |

mod agreement;
mod approvals;
mod attendance;
mod changes;
mod context;
mod legacy;
mod pruning;
mod resharing;
mod stances;
mod summary;

use std::sync::Arc;

use agreement::Agreement;
use approvals::Approvals;
use attendance::Attendance;
use changes::OpenChange;
use context::Context;
use resharing::Resharer;
use stances::{OwnStance, Peers};

use crate::evidence::participant::Participant;
use crate::evidence::succession::ChosenRoster;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
pub use crate::vocabulary::input::council::Input;
use crate::vocabulary::input::{prover, quorum, relay};
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::news::{News, PendingChange};
pub use crate::vocabulary::request::RosterCommand;
use crate::vocabulary::request::{Answer, Denial, Outcome};
use crate::vocabulary::store::records::CouncilRecord;
use crate::vocabulary::store::tables::{OwnCouncilRecord, Rosters, Shares};
use crate::vocabulary::store::{Disk, StoreError, Tables};

/// The machine that chooses rosters.
pub struct Council {
    cx: Context,
    own: OwnStance,
    peers: Peers,
    attendance: Attendance,
    approvals: Approvals,
    resharer: Resharer,
    agreement: Agreement,
    /// What the operator was last told.
    reported: Vec<PendingChange>,
    /// Whether a part has changed in a way that the stance does not show.
    is_unsaved: bool,
    must_deliberate: bool,
}

impl Council {
    /// The machine as the disk left it. Without `can_add_peers`, it approves no addition.
    pub fn load(
        member: Arc<Participant>,
        can_add_peers: bool,
        disk: &dyn Disk,
    ) -> Result<Self, StoreError> {
        let cx = Context::load(member, disk)?;
        let record = disk.get::<OwnCouncilRecord>(&())?.unwrap_or_default();
        Ok(Self {
            own: OwnStance::load(&cx, &record),
            peers: Peers::default(),
            attendance: Attendance::new(&cx),
            approvals: Approvals::load(can_add_peers, &record),
            resharer: Resharer::load(&record),
            agreement: Agreement::load(&record),
            reported: Vec::new(),
            is_unsaved: false,
            must_deliberate: false,
            cx,
        })
    }

    /// The latest roster, perhaps ahead of the disk.
    pub fn roster(&self) -> &Arc<ChosenRoster> {
        self.cx.roster()
    }

    /// The parts' state, as the disk holds it.
    fn record(&self) -> CouncilRecord {
        let mut record = CouncilRecord::default();
        self.own.save(&mut record);
        self.approvals.save(&mut record);
        self.resharer.save(&mut record);
        self.agreement.save(&mut record);
        record
    }

    fn command(&mut self, command: RosterCommand, step: &Step<'_>) -> Outcome {
        if self.cx.is_halted() {
            return Err(Denial::OldData);
        } else if step.is_congested {
            return Err(Denial::Congested);
        }
        self.approvals.command(&self.cx, command).map_err(Denial::Change)?;
        self.is_unsaved = true;
        Ok(Answer::Done)
    }

    /// Works out this member's stance from what it holds and has heard.
    fn deliberate(&mut self, step: &mut Step<'_>) -> Stepped {
        let (cx, peers) = (&self.cx, &self.peers);
        let (share, mut stance) = (cx.share(step)?, stances::blank(cx));
        stance.renewal = approvals::renewal_request(cx, step)?;
        if let Some(share) = &share {
            let is_wanted = legacy::wants_new_term(cx, &self.attendance);
            self.approvals.consider_renewal(cx, peers, is_wanted, step);
            stance.supports = self.approvals.supports(cx, self.own.get(), share);
        }

        let (open, mut motion) = (OpenChange::all(cx, peers.with(cx, &stance)), None);
        for approved in open.iter().filter(|it| it.is_approved(cx)) {
            let may_help = cx.may_help_with(approved.change());
            if approved.draft().starts_term {
                let share = share.as_ref().filter(|_| may_help);
                self.resharer.contribute(cx, peers, approved, share, &mut stance, step)?;
            }
            if may_help && motion.is_none() {
                motion = approved.motion(cx, peers.with(cx, &stance), step);
            }
        }

        if let Some(share) = &share {
            self.is_unsaved |= self.agreement.follow_wishes(cx, peers);
            if let Some(chosen) = self.agreement.vote(cx, peers, motion, share, &mut stance, step) {
                return self.adopt(Arc::new(chosen), step);
            }
        }

        let pending = summary::summarise(cx, &self.approvals, &open, peers.with(cx, &stance), step);
        if std::mem::take(&mut self.is_unsaved) || *self.own.get() != stance {
            self.own.replace(stance, step.now());
            step.batch.put::<OwnCouncilRecord>(&(), &self.record());
            self.own.broadcast(cx, step);
        }
        if self.reported != pending {
            self.reported.clone_from(&pending);
            step.promise(News::Changes(pending));
        }
        Ok(())
    }

    /// Writes a chosen roster with this member's share of its term, and forgets the choosing.
    fn adopt(&mut self, chosen: Arc<ChosenRoster>, step: &mut Step<'_>) -> Stepped {
        let term = chosen.term.number;
        if term > self.roster().term.number {
            if let Some(share) = self.resharer.next_share(&self.cx, &chosen) {
                step.batch.put::<Shares>(&term, &share);
            }
            pruning::delete_old_rosters(term, step)?;
            pruning::erase_founding_deals(step)?;
        }
        step.batch.put::<Rosters>(&term, &chosen);

        self.cx.adopt(Arc::clone(&chosen));
        self.own.start_over(&self.cx);
        self.peers.start_over();
        self.approvals.start_over(&chosen);
        self.agreement = Agreement::default();
        if std::mem::take(&mut self.resharer).has_secrets() {
            step.batch.overwrite::<OwnCouncilRecord>(&(), &self.record());
        } else {
            step.batch.put::<OwnCouncilRecord>(&(), &self.record());
        }
        self.must_deliberate = true;

        step.promise(News::Roster(Arc::clone(&chosen)));
        step.promise(prover::Input::Roster(Arc::clone(&chosen)));
        step.promise(quorum::Input::Roster(Arc::clone(&chosen)));
        step.promise(relay::Input::Roster(chosen));
        Ok(())
    }
}

impl Machine for Council {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        match input {
            Input::Request(id, command) => {
                let outcome = self.command(command, step);
                self.deliberate(step)?;
                step.promise(Effect::Reply(id, outcome));
            }
            Input::Standing(standing) => {
                self.cx.set_standing(standing);
                self.must_deliberate = true;
            }
            Input::VoterStatus(status) => {
                self.cx.set_voter_status(status);
                self.must_deliberate = true;
            }
            Input::ArchiveCopied(term) => {
                self.approvals.note_copied(term);
                self.must_deliberate = true;
            }
            Input::PeerReady(peer) => {
                self.peers.forget_serial(peer);
                if self.attendance.is_completed_by(&self.cx, peer) {
                    pruning::erase_founding_deals(step)?;
                    self.must_deliberate = true;
                }
                self.own.send(&self.cx, peer, step);
            }
            Input::Roster(from, chosen) => {
                if !self.resharer.may_vote_before(&self.cx, &chosen)
                    && self.peers.check_roster(&self.cx, from, &chosen, step.now())
                {
                    self.adopt(chosen, step)?;
                }
            }
            Input::Stance(from, serial, stance) => {
                self.peers.hear(&self.cx, self.own.get(), from, serial, stance)
            }
        }
        self.wake(step)
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        let now = step.now();
        self.must_deliberate |= self.peers.read(&self.cx, now);
        // What it knows of an account's key may have changed since it last sent its stance.
        self.must_deliberate |= self.own.resend(&self.cx, step);
        let timers = [self.agreement.deadline(), self.approvals.deadline()];
        self.must_deliberate |= timers.into_iter().flatten().any(|due| now >= due);
        while std::mem::take(&mut self.must_deliberate) {
            self.agreement.expire(now);
            self.approvals.clear_deadline();
            self.deliberate(step)?;
        }
        Ok(())
    }

    fn deadline(&self) -> Option<Uptime> {
        let timers = [
            self.peers.deadline(),
            self.own.deadline(),
            self.agreement.deadline(),
            self.approvals.deadline(),
        ];
        timers.into_iter().flatten().min()
    }
}
