//! The Prover: the account's balance, queue and held notes. It is the paper's Algorithm 3.
//!
//! An update goes plan → witness → proof → disk → votes → commit. Until it is on disk it can be
//! dropped and planned again. From then on it is the only one for its sequence number.

mod addresses;
mod ahead;
mod backups;
mod books;
mod build;
mod cancelling;
mod commit;
mod inbox;
mod keys;
mod mode;
mod pace;
mod plan;
mod purse;
mod recovery;
mod request;
mod rotation;
mod shapes;
mod sweep;
mod tokens;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ahead::Ahead;
use commit::InFlight;
use inbox::Correspondent;
pub use mode::Mode;
use plan::{Intent, Plan};
use qaat_crypto::accumulator::InsertError;
use recovery::Recovering;
use sweep::Sweep;

use crate::evidence::cryptography::Preparation;
use crate::evidence::participant::Participant;
use crate::evidence::succession::ChosenRoster;
use crate::values::amount::Amount;
use crate::values::encoding::encoded_bytes;
use crate::values::member::MemberId;
use crate::values::time::{Timestamp, Uptime};
use crate::vocabulary::input::accumulator::Insertions;
use crate::vocabulary::input::prover::Built;
pub use crate::vocabulary::input::prover::Input;
use crate::vocabulary::input::{Standing, quorum};
use crate::vocabulary::machine::{Machine, Step, Stepped};
pub use crate::vocabulary::news::{AccountSummary, RotationPhase};
use crate::vocabulary::news::{LooseEnds, News, UpdateSummary};
pub use crate::vocabulary::request::{
    Accepted, Answer, Command, Denial, Idempotency, MAX_BATCH, MAX_QUEUED, Order, Outcome,
    RequestId, RotationError,
};
use crate::vocabulary::store::nullifiers::SetChanges;
use crate::vocabulary::store::records::{
    Account, BackupMark, Books, Contact, NamedToken, RecoverySecrets,
};
use crate::vocabulary::store::tables::{
    LastBackup, OwnAccount, OwnBooks, OwnRecoverySecrets, Pending, PendingRests, Recovery,
    RevokedAt,
};
use crate::vocabulary::store::{Disk, StoreError, Tables, queries};

/// The wait after an update could not be built.
const RETRY: Duration = Duration::from_secs(5);

/// The machine.
pub struct Prover {
    member: Arc<Participant>,
    roster: Arc<ChosenRoster>,
    mode: Mode,
    standing: Standing,
    /// Whether a quorum has shown every account's present address, and is still connected.
    is_informed: bool,
    account: Account,
    recovery_secrets: RecoverySecrets,
    books: Books,
    /// What the wall clock showed when the books and the tokens' days were last held against it.
    clock_checked_at: Option<Timestamp>,
    tokens: Arc<Vec<NamedToken>>,
    /// The last commit's changes to the nullifier set.
    unsynced: Option<SetChanges>,
    recovering: Option<Recovering>,
    last_backup: Option<Arc<BackupMark>>,
    /// The last update that revoked older backups.
    revoked_at: Option<u64>,
    loose_ends: Arc<LooseEnds>,
    sweep: Option<Sweep>,
    phase: Phase,
    ahead: Option<Ahead>,
    /// Whether the old epoch was sealed when the update in flight was planned. After a restart that
    /// is not known, and counts as no.
    was_sealed: bool,
    /// One for each other account.
    correspondents: BTreeMap<MemberId, Correspondent>,
    /// No update starts before this: the next beat, a retry, or the end of a short gathering.
    not_before: Option<Uptime>,
    /// When the last update was planned.
    planned_at: Uptime,
    /// Gathering ends early once this many payments are queued.
    gather_until: Option<u64>,
    /// What it last asked to have prepared.
    preparing: Option<Preparation>,
    next_fence_request: Option<Uptime>,
}

enum Phase {
    Idle,
    Witnessing {
        plan: Box<Plan>,
        send_at: Uptime,
    },
    Proving {
        intent: Intent,
        send_at: Uptime,
    },
    /// Written. It goes out at `send_at`, or has gone if that is `None`.
    Pending {
        flight: Box<InFlight>,
        send_at: Option<Uptime>,
    },
}

impl Prover {
    /// The machine as the disk left it.
    pub fn load(member: Arc<Participant>, mode: Mode, disk: &dyn Disk) -> Result<Self, StoreError> {
        let (account, recovery_secrets) =
            (disk.require::<OwnAccount>(&())?, disk.require::<OwnRecoverySecrets>(&())?);
        let phase = match disk.get::<Pending>(&())? {
            None => Phase::Idle,
            Some(update) => Phase::Pending {
                flight: InFlight::new(update, disk.get::<PendingRests>(&())?, &recovery_secrets),
                send_at: Some(Uptime::default()),
            },
        };
        let mut prover = Self {
            roster: queries::roster(disk)?,
            mode,
            standing: Standing::Listening,
            is_informed: false,
            sweep: Sweep::load(&account, disk)?,
            account,
            recovery_secrets,
            books: disk.require::<OwnBooks>(&())?,
            clock_checked_at: None,
            tokens: tokens::load(disk)?,
            unsynced: None,
            recovering: disk.get::<Recovery>(&())?.map(Recovering::new),
            last_backup: disk.get::<LastBackup>(&())?.map(Arc::new),
            revoked_at: disk.get::<RevokedAt>(&())?,
            loose_ends: Arc::default(),
            was_sealed: false,
            phase,
            ahead: None,
            correspondents: BTreeMap::new(),
            not_before: None,
            planned_at: Uptime::default(),
            gather_until: None,
            preparing: None,
            next_fence_request: None,
            member,
        };
        prover.load_correspondents(disk)?;
        prover.list_loose_ends(disk)?;
        Ok(prover)
    }

    /// The account, perhaps ahead of the disk.
    pub fn summary(&self) -> AccountSummary {
        AccountSummary {
            sequence_number: self.account.header().sequence_number,
            spendable: self.spendable(),
            queue: self.account.queue,
            held: self.account.held,
            first_unpaid: self.account.first_unpaid,
            epoch: self.epoch(),
            rotation: self.rotation_phase(),
            waiting_for: self.waiting_for(),
            can_drop_history: self.can_drop_history(),
            is_informed: self.is_informed,
            recovery: self.recovery_summary(),
            can_back_up: self.check_recoverable().is_ok(),
            last_backup: self.last_backup.clone(),
            is_backup_outdated: self.is_backup_outdated(),
            is_revoking: self.recovery_secrets.is_revoking,
            has_just_revoked: self.revoked_at == Some(self.account.header().sequence_number),
            loose_ends: Arc::clone(&self.loose_ends),
            tokens: Arc::clone(&self.tokens),
            last_booking: self.books.end.key,
        }
    }

    /// What has been read from each other member.
    pub fn contacts(&self) -> impl Iterator<Item = (MemberId, Contact)> {
        self.correspondents.iter().map(|(&peer, correspondent)| (peer, correspondent.contact))
    }

    /// The update that was in flight when the node last stopped.
    pub fn resumed(&self) -> Option<UpdateSummary> {
        match &self.phase {
            Phase::Pending { flight, .. } => Some(flight.update.summary()),
            _ => None,
        }
    }

    /// Only in a recovery, which counts the queue at its end, can that be more than the holdings.
    fn spendable(&self) -> Amount {
        Amount::from_units(self.holdings().units().saturating_sub(self.account.queue.units))
    }

    /// The committed balance and the held notes. Crediting keeps this from overflowing, and every
    /// other sum of the account's is at most this. A recovery counts some notes twice for a while.
    fn holdings(&self) -> Amount {
        Amount::from_units(
            self.account.secrets.balance.units.saturating_add(self.account.held.units),
        )
    }

    fn epoch(&self) -> u32 {
        self.account.header().state.epoch
    }

    fn save(&self, step: &mut Step<'_>) {
        step.batch.put::<OwnAccount>(&(), &self.account);
        self.sweep.inspect(|sweep| sweep.write(step.batch));
        step.promise(News::Account(self.summary()));
    }

    fn witnessed(&mut self, insertions: Result<Insertions, InsertError>, step: &mut Step<'_>) {
        let Phase::Witnessing { plan, send_at } = std::mem::replace(&mut self.phase, Phase::Idle)
        else {
            return;
        };
        let insertions = match insertions {
            Ok(insertions) => insertions,
            Err(error) => return self.abandon(error.to_string(), step),
        };
        self.phase = Phase::Proving { intent: plan.intent, send_at };
        step.promise(News::Witnessed(step.now()));
        step.emit(plan.into_job(insertions));
    }

    fn built(&mut self, built: Result<Box<Built>, String>, step: &mut Step<'_>) {
        let Phase::Proving { send_at, .. } = self.phase else { return };
        match built {
            Ok(built) if built.update.proposal.previous.header != *self.account.header() => {
                self.abandon("it does not follow the committed update".to_owned(), step)
            }
            Ok(mut built) => {
                let proposal = Arc::make_mut(&mut built.update.proposal);
                proposal.previous = (*self.account.certificate).clone();
                step.batch.put::<Pending>(&(), &built.update);
                step.batch.put::<PendingRests>(&(), &built.rest);
                // A sweep that the plan began is stored with it, and so costs no sync of its own.
                if self.sweep.is_some() {
                    self.save(step);
                }
                let flight = InFlight::new(built.update, Some(built.rest), &self.recovery_secrets);
                self.phase = Phase::Pending { flight, send_at: Some(send_at) };
            }
            Err(cause) => self.abandon(cause, step),
        }
    }

    fn abandon(&mut self, cause: String, step: &mut Step<'_>) {
        (self.phase, self.not_before, self.gather_until) =
            (Phase::Idle, Some(step.now() + RETRY), None);
        step.promise(News::Abandoned(cause));
    }

    fn send_if_due(&mut self, step: &mut Step<'_>) {
        if let Phase::Pending { flight, send_at } = &mut self.phase
            && send_at.take_if(|send_at| step.now() >= *send_at).is_some()
        {
            step.promise(News::Proposed {
                proof_bytes: encoded_bytes(&flight.update.proposal.proof),
            });
            step.promise(quorum::Input::Collect(flight.candidate.clone()));
        }
    }
}

impl Machine for Prover {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        let Some(input) = self.advance_ahead(input, step) else { return self.wake(step) };
        match input {
            Input::Request(id, command) => self.request(id, command, step)?,
            Input::Standing(standing) => self.standing = standing,
            Input::Roster(roster) => self.adopt(roster, step)?,
            Input::Informed(is_informed) => self.inform(is_informed, step)?,
            Input::Address(header) => self.note_address(&header),
            Input::Witnessed(insertions) if self.is_redoing() => {
                self.rewitnessed(insertions, step)?
            }
            Input::Witnessed(insertions) => self.witnessed(insertions, step),
            Input::Built(built) => self.built(built, step),
            Input::Certified(number, certification) => self.commit(number, certification, step)?,
            Input::Stored(sender, number) => self.stored(sender, number),
            Input::Opened(sender, number, opened) => self.opened(sender, number, opened),
            Input::Fence { from, epoch, sequence_number, roster } => {
                // A newcomer that it does not know of may hold its old address.
                if roster <= self.roster.number {
                    self.keep_fence(from, epoch, sequence_number, step)
                }
            }
            Input::Cleared { incarnation, last, had_other_life } => {
                self.begin_redoing(incarnation, last, had_other_life, step)
            }
            Input::Unpacked(unpacked) => self.unpacked(unpacked, step)?,
            Input::Horizon(horizon) => self.set_horizon(horizon, step),
        }
        self.wake(step)
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        if matches!(self.standing, Standing::Listening | Standing::Active) {
            self.follow_clock(step)?;
        }
        if self.standing != Standing::Active {
            return Ok(());
        }
        if !self.advance_recovery(step)? {
            return Ok(());
        }
        self.introduce_newcomers(self.roster.seats.len(), step);
        self.send_if_due(step);
        self.read_parcels(step)?;
        self.ask_for_fences(step);
        self.start_if_due(step)?;
        self.plan_ahead_if_due(step)
    }

    fn deadline(&self) -> Option<Uptime> {
        let send_at = match self.phase {
            Phase::Pending { send_at, .. } => send_at,
            _ => None,
        };
        let deadlines = [send_at, self.not_before, self.next_fence_request];
        let paces = self.correspondents.values().map(|from| from.pace.deadline());
        let first = deadlines.into_iter().chain(paces).flatten().min();
        first.filter(|_| self.standing == Standing::Active && self.can_update())
    }
}
