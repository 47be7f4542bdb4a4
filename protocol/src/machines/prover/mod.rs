//! The Prover: the account's balance, queue and held notes. It is the paper's Algorithm 3.
//!
//! ```text
//!  requests ──► Intake ◄── Tokens           Schedule
//!                 │ payments                    │ when
//!                 ▼                             ▼
//!  Correspondents ──notes──► Wallet ──► Planner ──plan──► Pipeline ◄──► Accumulator, Quorum
//!        ▲                    ▲  ▲                            │
//!     parcels         Recovery┘  └───── certified update ─────┴──► Backups
//! ```
//!
//! Each part owns its state and states its invariants. This file routes inputs to the parts, and
//! `steps.rs` has the steps that pass through several.
//!
//! | Input | The machine |
//! |---|---|
//! | `Request` | Queues payments or carries out a command, and answers once that is on disk |
//! | `Standing` | Updates and reads only while it is active |
//! | `Roster` | Adds the newcomers to its correspondents |
//! | `Informed` | Plans updates only while a quorum has shown every address |
//! | `Address` | Pays that account at its newer address |
//! | `Witnessed` | Starts the job that proves the update, or redoes one in a recovery |
//! | `Built` | Writes the proposal, and hands it to the Quorum when it is due |
//! | `Certified` | Commits the update: state, history, books and parcel, in one batch |
//! | `Stored` | Starts a job to open the sender's next parcel |
//! | `Opened` | Records the parcel as read, and credits the notes that it can redeem |
//! | `Fence` | Keeps a member's first fence for the old epoch |
//! | `Cleared` | Begins to redo the updates since the backup |
//! | `Unpacked` | Asks the Accumulator to add that update's nullifiers |
//! | `Horizon` | Fixes how far the recovery reads each account |
//!
//! After each input, and at each deadline, it does whatever has become due.

mod backups;
mod build;
mod correspondents;
mod flight;
mod inbox;
mod intake;
mod keys;
mod legacy;
mod mode;
mod pace;
mod pipeline;
mod plan;
mod recovery;
mod rotation;
mod schedule;
mod shapes;
mod steps;
mod tokens;
mod wallet;

use std::sync::Arc;

use backups::Backups;
use correspondents::Correspondents;
pub use mode::Mode;
use pipeline::Pipeline;
use plan::Demand;
use recovery::{Condition, Recovery};
use schedule::Schedule;
use tokens::Tokens;
use wallet::Wallet;

use crate::evidence::participant::Participant;
use crate::evidence::succession::ChosenRoster;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::Standing;
pub use crate::vocabulary::input::prover::Input;
use crate::vocabulary::machine::{Machine, Step, Stepped};
pub use crate::vocabulary::news::{AccountSummary, RotationPhase};
use crate::vocabulary::news::{News, UpdateSummary};
pub use crate::vocabulary::request::{
    Accepted, Answer, Command, Denial, Idempotency, MAX_BATCH, MAX_QUEUED, Order, Outcome,
    RequestId, RotationError,
};
use crate::vocabulary::store::backup::Unrecoverable;
use crate::vocabulary::store::records::{Contact, NO_TOKEN};
use crate::vocabulary::store::{Disk, StoreError, queries};

/// The machine.
pub struct Prover {
    member: Arc<Participant>,
    roster: Arc<ChosenRoster>,
    mode: Mode,
    standing: Standing,

    wallet: Wallet,
    peers: Correspondents,
    pipeline: Pipeline,
    schedule: Schedule,
    backups: Backups,
    tokens: Tokens,
    recovery: Option<Recovery>,
}

impl Prover {
    /// The machine as the disk left it.
    pub fn load(member: Arc<Participant>, mode: Mode, disk: &dyn Disk) -> Result<Self, StoreError> {
        let wallet = Wallet::load(Arc::clone(&member), disk)?;
        let backups = Backups::load(Arc::clone(&member), disk)?;
        let roster = queries::roster(disk)?;
        Ok(Self {
            peers: Correspondents::load(member.id, &roster, disk)?,
            pipeline: Pipeline::load(backups.secrets(), disk)?,
            schedule: Schedule::new(mode),
            tokens: Tokens::load(disk)?,
            recovery: Recovery::load(disk)?,
            standing: Standing::Listening,
            wallet,
            backups,
            member,
            roster,
            mode,
        })
    }

    /// The account, perhaps ahead of the disk.
    pub fn summary(&self) -> AccountSummary {
        let Self { wallet, peers, backups, .. } = self;
        let (account, sequence_number) = (wallet.account(), wallet.header().sequence_number);
        AccountSummary {
            sequence_number,
            spendable: wallet.spendable(),
            queue: account.queue,
            held: account.held,
            first_unpaid: account.first_unpaid,
            epoch: wallet.epoch(),
            rotation: wallet.rotation_phase(),
            waiting_for: rotation::waiting_for(wallet, peers, &self.roster),
            can_drop_history: wallet.can_drop_history(),
            is_informed: peers.is_informed(),
            recovery: self.recovery.as_ref().map(|recovery| recovery.summary(wallet, peers)),
            can_back_up: self.condition() == Condition::Whole && !self.lacks_recovery_key(),
            last_backup: backups.last(),
            is_backup_outdated: backups.is_last_outdated(),
            is_revoking: backups.is_revoking(),
            has_just_revoked: backups.revoked_at() == Some(sequence_number),
            loose_ends: wallet.loose_ends(),
            tokens: self.tokens.all(),
            last_booking: wallet.last_booking(),
        }
    }

    /// What has been read from each other member.
    pub fn contacts(&self) -> impl Iterator<Item = (MemberId, Contact)> {
        self.peers.iter().map(|(peer, from)| (peer, from.contact()))
    }

    /// The update that was in flight when the node last stopped.
    pub fn resumed(&self) -> Option<UpdateSummary> {
        self.pipeline.pending().map(|flight| flight.update().summary())
    }

    fn condition(&self) -> Condition {
        Condition::of(self.recovery.as_ref())
    }

    fn lacks_recovery_key(&self) -> bool {
        legacy::lacks_recovery_key(&self.roster, self.member.id, self.backups.secrets())
    }

    /// Stores the account, and tells the operator of it once that is on disk.
    fn save(&self, step: &mut Step<'_>) {
        self.wallet.write(step.batch);
        self.announce(step);
    }

    fn announce(&self, step: &mut Step<'_>) {
        step.promise(News::Account(self.summary()));
    }

    fn inform(&mut self, is_informed: bool, step: &mut Step<'_>) -> Stepped {
        self.peers.inform(is_informed, &self.roster, step)?;
        self.announce(step);
        Ok(())
    }

    /// Why the machine takes no request now, whatever it asks.
    fn refusal(&self, step: &Step<'_>) -> Option<Denial> {
        match self.standing {
            Standing::OldData(_) | Standing::Superseded(_) => Some(Denial::OldData),
            _ if step.is_congested => Some(Denial::Congested),
            _ if self.condition() != Condition::Whole => Some(Denial::Recovering),
            _ => (!self.roster.is_member(self.member.id)).then_some(Denial::Removed),
        }
    }

    fn carry_out(&mut self, command: Command, step: &mut Step<'_>) -> Result<Outcome, StoreError> {
        let outcome = match command {
            Command::Pay(orders, key) => return self.pay(NO_TOKEN, orders, key, step),
            Command::PayAs(author, orders, key) => {
                tokens::resume_day(author, step)?;
                return self.pay(author, orders, key, step);
            }
            Command::AddToken(name, hash, limits) => {
                let token = self.tokens.add(name, hash, limits, &self.member, step);
                token.map(|token| self.token_changed(token, step)).map_err(Denial::Token)
            }
            Command::RevokeToken(name) => {
                let token = self.tokens.revoke(&name, step);
                token.map(|token| self.token_changed(token, step)).map_err(Denial::Token)
            }
            Command::Sweep => {
                self.wallet.start_sweep();
                Ok(Answer::Done)
            }
            Command::Rotate => {
                self.wallet.request_rotation().map(Answer::Rotating).map_err(Denial::Rotation)
            }
            Command::ForceClose => {
                self.wallet.force_close().map(|()| Answer::Done).map_err(Denial::Rotation)
            }
            Command::DropHistory => {
                let dropped = self.wallet.drop_history(step)?.map_err(Denial::Rotation);
                dropped.inspect(|()| self.backups.outdate(step.batch)).map(|()| Answer::Done)
            }
            Command::Dismiss => {
                self.wallet.dismiss(self.wallet.account().first_unpaid, step)?;
                Ok(Answer::Done)
            }
            Command::NoteBackup(mark) => {
                self.backups.note_backup(mark, step.batch);
                Ok(Answer::Done)
            }
            Command::PrepareRevocation if self.lacks_recovery_key() => {
                Err(Denial::Unrecoverable(Unrecoverable::Upgrading))
            }
            // This changes nothing that the account's record or summary holds.
            Command::PrepareRevocation => {
                let key = self.backups.prepare_revocation(self.wallet.header(), step.batch);
                return Ok(key.map(Answer::Prepared));
            }
            Command::Revoke(key) => self.backups.revoke(key, step.batch).map(|()| Answer::Done),
        };
        Ok(outcome.inspect(|_| self.save(step)))
    }

    /// Does what is due in an account that can update.
    fn work(&mut self, demand: Demand, step: &mut Step<'_>) -> Stepped {
        let first_parcel = self.backups.first_parcel_for_newcomer(self.wallet.header());
        self.peers.introduce(self.roster.seats.len(), first_parcel, step);
        self.pipeline.send_if_due(step);
        self.read_parcels(step)?;
        rotation::ask_for_fences(&self.wallet, &self.roster, &mut self.schedule, step);
        self.start_if_due(demand, step)
    }
}

impl Machine for Prover {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        if could_outdate_a_plan(&input) {
            self.pipeline.void_ahead();
        }
        match input {
            Input::Request(id, command) => match self.refusal(step) {
                Some(denial) => step.emit(Effect::Reply(id, Err(denial))),
                None => {
                    let outcome = self.carry_out(command, step)?;
                    step.promise(Effect::Reply(id, outcome));
                }
            },
            Input::Standing(standing) => self.standing = standing,
            Input::Roster(roster) => {
                self.roster = roster;
                self.peers.refresh(&self.roster, step)?;
                self.inform(self.peers.is_informed(), step)?;
            }
            Input::Informed(is_informed) => self.inform(is_informed, step)?,
            Input::Address(header) => self.peers.note_address(&header),
            Input::Witnessed(insertions) if self.condition() == Condition::Rebuilding => self
                .recover(step, |recovery, parts, step| {
                    recovery.witnessed(insertions, parts, step)
                })?,
            Input::Witnessed(insertions) => {
                let next = self.pipeline.witnessed(insertions, step);
                self.advance_update(next, step);
            }
            Input::Built(built) => {
                let next = self.pipeline.built(built);
                self.advance_update(next, step);
            }
            Input::Certified(number, certification) => self.commit(number, certification, step)?,
            Input::Stored(sender, number) if sender == self.member.id => {
                self.recovery.iter_mut().for_each(|recovery| recovery.note_stored(number))
            }
            Input::Stored(sender, number) => self.peers.note_stored(sender, number),
            Input::Opened(sender, number, opened) => self.peers.note_opened(sender, number, opened),
            Input::Fence { from, epoch, sequence_number, roster } => {
                // A newcomer that this node does not know of may hold the account's old address.
                if roster <= self.roster.number
                    && self.condition() == Condition::Whole
                    && self.wallet.keep_fence(
                        from,
                        epoch,
                        sequence_number,
                        self.peers.least_fence(from),
                    )
                {
                    self.save(step);
                }
            }
            Input::Cleared { incarnation, last, had_other_incarnation } => {
                self.recover(step, |recovery, parts, step| {
                    Ok(recovery.begin_redoing(
                        incarnation,
                        last,
                        had_other_incarnation,
                        parts.wallet,
                        step.batch,
                    ))
                })?
            }
            Input::Unpacked(unpacked) => self
                .recover(step, |recovery, parts, step| recovery.unpacked(unpacked, parts, step))?,
            Input::Horizon(marks) => {
                if self.recovery.as_mut().is_some_and(|it| it.set_horizon(marks, &self.peers)) {
                    self.announce(step);
                }
            }
        }
        self.wake(step)
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        let is_rebuilding = self.condition() == Condition::Rebuilding;
        if matches!(self.standing, Standing::Listening | Standing::Active) && !is_rebuilding {
            self.follow_clock(step)?;
        }
        if self.standing != Standing::Active {
            return Ok(());
        }
        if is_rebuilding {
            self.rebuild(step)?;
        }
        match self.condition() {
            Condition::Rebuilding => Ok(()),
            Condition::Finishing(demand) => self.work(demand, step),
            Condition::Whole => {
                self.work(Demand::Nothing, step)?;
                self.plan_ahead_if_due(step)
            }
        }
    }

    fn deadline(&self) -> Option<Uptime> {
        let deadlines = [self.pipeline.deadline(), self.schedule.deadline(), self.peers.deadline()];
        let is_working =
            self.standing == Standing::Active && self.condition() != Condition::Rebuilding;
        deadlines.into_iter().flatten().min().filter(|_| is_working)
    }
}

/// Whether the input could make an update that was planned ahead wrong. News of a rotation that comes
/// in a parcel is caught where the parcel is recorded.
fn could_outdate_a_plan(input: &Input) -> bool {
    match input {
        Input::Request(_, command) => !matches!(command, Command::Pay(..) | Command::PayAs(..)),
        Input::Standing(_) | Input::Roster(_) | Input::Informed(_) | Input::Address(_) => true,
        _ => false,
    }
}
