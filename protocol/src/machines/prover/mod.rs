//! The Prover: the account's balance, queue and held notes. It is the paper's Algorithm 3.
//!
//! An update goes plan → witness → proof → disk → votes → commit. Until it is on disk it can be
//! dropped and planned again. From then on it is the only one for its sequence number.

mod build;
mod commit;
mod inbox;
mod pace;
mod plan;
mod purse;
mod request;
mod rotation;
mod sweep;

use std::sync::Arc;
use std::time::Duration;

use inbox::Correspondent;
use plan::Plan;
use qaat_crypto::accumulator::InsertError;
use qaat_crypto::circuit::Shape;
use sweep::Sweep;

use crate::evidence::participant::Participant;
use crate::values::amount::Amount;
use crate::values::encoding::encode;
use crate::values::member::MemberId;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::accumulator::Insertions;
pub use crate::vocabulary::input::prover::Input;
use crate::vocabulary::input::prover::{Built, Standing};
use crate::vocabulary::input::quorum;
use crate::vocabulary::machine::{Machine, Step, Stepped};
use crate::vocabulary::report::Report;
pub use crate::vocabulary::report::{AccountSummary, RotationPhase};
pub use crate::vocabulary::request::{
    Accepted, Answer, Command, Denial, Idempotency, MAX_BATCH, MAX_QUEUED, Order, Outcome,
    RequestId, RotationError,
};
use crate::vocabulary::store::records::{Account, Contact, PendingUpdate};
use crate::vocabulary::store::tables::{OwnAccount, Pending};
use crate::vocabulary::store::{Disk, StoreError, Tables};

/// The wait after an update could not be built.
const RETRY: Duration = Duration::from_secs(5);

/// When an account redeems what it has received, and so what its timing reveals.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Notes ride in the account's own next updates. Receiving causes no traffic.
    #[default]
    Lazy,
    /// Notes are redeemed as they arrive. Whoever watches sequence numbers sees who was paid.
    Immediate,
    /// One update of one shape on every beat, busy or idle. It also hides who pays, and when.
    Cover {
        /// The time between beats.
        interval_ms: u64,
    },
}

impl Mode {
    /// The name in a configuration file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lazy => "lazy",
            Self::Immediate => "immediate",
            Self::Cover { .. } => "cover",
        }
    }

    fn beat(self) -> Option<Duration> {
        match self {
            Self::Cover { interval_ms } => Some(Duration::from_millis(interval_ms.max(1))),
            Self::Lazy | Self::Immediate => None,
        }
    }
}

/// The machine.
pub struct Prover {
    member: Arc<Participant>,
    mode: Mode,
    standing: Standing,
    account: Account,
    sweep: Option<Sweep>,
    phase: Phase,
    /// Whether the old epoch was sealed when the update in flight was planned. After a restart that
    /// is not known, and counts as no.
    was_sealed: bool,
    /// One for each other member.
    correspondents: std::collections::BTreeMap<MemberId, Correspondent>,
    /// No update starts before this: the next beat, a retry, or the end of a short gathering.
    not_before: Option<Uptime>,
    /// When the last update was planned.
    planned_at: Uptime,
    /// Gathering ends early once this many payments are queued.
    gather_until: Option<u64>,
    /// The widest shape that has been asked for.
    preparing: Shape,
    next_fence_request: Option<Uptime>,
}

enum Phase {
    Idle,
    Witnessing {
        plan: Box<Plan>,
        send_at: Uptime,
    },
    Proving {
        send_at: Uptime,
    },
    /// Written. It goes out at `send_at`, or has gone if that is `None`.
    Pending {
        update: Box<PendingUpdate>,
        send_at: Option<Uptime>,
    },
}

impl Prover {
    /// The machine as the disk left it.
    pub fn load(member: Arc<Participant>, mode: Mode, disk: &dyn Disk) -> Result<Self, StoreError> {
        let resume =
            |update| Phase::Pending { update: Box::new(update), send_at: Some(Uptime::default()) };
        let correspondents =
            member.peers().map(|peer| Ok((peer, Correspondent::load(peer, disk)?)));
        let account = disk.require::<OwnAccount>(&())?;
        Ok(Self {
            mode,
            standing: Standing::Listening,
            sweep: Sweep::load(&account, disk)?,
            account,
            was_sealed: false,
            phase: disk.get::<Pending>(&())?.map_or(Phase::Idle, resume),
            correspondents: correspondents.collect::<Result<_, _>>()?,
            not_before: None,
            planned_at: Uptime::default(),
            gather_until: None,
            preparing: Shape::NARROWEST,
            next_fence_request: None,
            member,
        })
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
        }
    }

    /// What has been read from each other member.
    pub fn contacts(&self) -> impl Iterator<Item = (MemberId, Contact)> {
        self.correspondents.iter().map(|(&peer, correspondent)| (peer, correspondent.contact))
    }

    /// The update that was in flight when the node last stopped.
    pub fn resumed(&self) -> Option<crate::vocabulary::report::UpdateSummary> {
        match &self.phase {
            Phase::Pending { update, .. } => Some(update.summary()),
            _ => None,
        }
    }

    fn spendable(&self) -> Amount {
        Amount::from_units(self.holdings().units() - self.account.queue.units)
    }

    /// The committed balance and the held notes. Crediting keeps this from overflowing, and every
    /// other sum of the account's is at most this.
    fn holdings(&self) -> Amount {
        Amount::from_units(self.account.secrets.balance.units + self.account.held.units)
    }

    fn epoch(&self) -> u32 {
        self.account.header().state.epoch
    }

    fn save(&self, step: &mut Step<'_>) {
        step.batch.put::<OwnAccount>(&(), &self.account);
        self.sweep.inspect(|sweep| sweep.write(step.batch));
        step.promise(Report::Account(self.summary()));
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
        self.phase = Phase::Proving { send_at };
        step.promise(Report::Witnessed(step.now()));
        step.emit(Effect::run(Some(plan.shape), move |member| {
            Input::Built(plan.build(member, insertions)).into()
        }));
    }

    fn built(&mut self, built: Result<Box<Built>, String>, step: &mut Step<'_>) {
        let Phase::Proving { send_at } = self.phase else { return };
        match built {
            Ok(built) => {
                step.batch.put::<Pending>(&(), &built.update);
                built.changes.write(step.batch);
                // A sweep that the plan began is stored with it, and so costs no sync of its own.
                if self.sweep.is_some() {
                    self.save(step);
                }
                self.phase =
                    Phase::Pending { update: Box::new(built.update), send_at: Some(send_at) };
            }
            Err(cause) => self.abandon(cause, step),
        }
    }

    fn abandon(&mut self, cause: String, step: &mut Step<'_>) {
        (self.phase, self.not_before, self.gather_until) =
            (Phase::Idle, Some(step.now() + RETRY), None);
        step.promise(Report::Abandoned(cause));
    }

    fn send_if_due(&mut self, step: &mut Step<'_>) {
        if let Phase::Pending { update, send_at } = &mut self.phase
            && send_at.take_if(|send_at| step.now() >= *send_at).is_some()
        {
            step.promise(Report::Proposed { proof_bytes: encode(&update.proposal.proof).len() });
            step.promise(quorum::Input::Collect(Arc::clone(&update.proposal)));
        }
    }
}

impl Machine for Prover {
    type Input = Input;

    fn handle(&mut self, input: Input, step: &mut Step<'_>) -> Stepped {
        match input {
            Input::Request(id, command) => self.request(id, command, step)?,
            Input::Standing(standing) => self.standing = standing,
            Input::Witnessed(insertions) => self.witnessed(insertions, step),
            Input::Built(built) => self.built(built, step),
            Input::Certified(signatures) => self.commit(signatures, step)?,
            Input::Stored(sender, sequence_number) => self.stored(sender, sequence_number),
            Input::Opened(sender, opened) => self.opened(sender, opened),

            Input::Fence { from, epoch, sequence_number } => {
                self.keep_fence(from, epoch, sequence_number, step)
            }
        }
        self.wake(step)
    }

    fn wake(&mut self, step: &mut Step<'_>) -> Stepped {
        if self.standing != Standing::Active {
            return Ok(());
        }
        self.send_if_due(step);
        self.read_parcels(step)?;
        self.ask_for_fences(step);
        self.start_if_due(step)
    }

    fn deadline(&self) -> Option<Uptime> {
        let send_at = match self.phase {
            Phase::Pending { send_at, .. } => send_at,
            _ => None,
        };
        let deadlines = [send_at, self.not_before, self.next_fence_request];
        let paces = self.correspondents.values().map(|from| from.pace.deadline());
        let first = deadlines.into_iter().chain(paces).flatten().min();
        first.filter(|_| self.standing == Standing::Active)
    }
}
