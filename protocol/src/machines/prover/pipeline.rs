//! The way of an update from its plan to its certificate.
//!
//! ```text
//! Idle ──plan──► Witnessing ──witnesses──► Proving ──proof, disk──► Pending ──votes──► Idle
//! ```
//!
//! While one update is pending, the next can be proved *ahead*. That stays in memory until the
//! pending one commits. No voter has seen it, so any news that it could be wrong drops it.

use std::sync::Arc;

use qaat_crypto::accumulator::InsertError;
use qaat_crypto::circuit::ProofForm;
use qaat_crypto::domain::NetworkId;

use super::flight::InFlight;
use super::plan::{Intent, Plan};
use super::wallet::CertifiedUpdate;
use crate::evidence::cryptography::Preparation;
use crate::evidence::header::Certificate;
use crate::evidence::sealed::{Certification, WholeParcel};
use crate::values::encoding::encoded_bytes;
use crate::values::time::Uptime;
use crate::vocabulary::effect::Effect;
use crate::vocabulary::input::accumulator::Insertions;
use crate::vocabulary::input::prover::Built;
use crate::vocabulary::input::{quorum, relay};
use crate::vocabulary::machine::Step;
use crate::vocabulary::news::{News, UpdateSummary};
use crate::vocabulary::store::nullifiers::SetChanges;
use crate::vocabulary::store::records::RecoverySecrets;
use crate::vocabulary::store::tables::{Pending, PendingRests};
use crate::vocabulary::store::{Disk, StoreError, Tables};

/// Invariants:
/// - An update is on disk before it leaves. From then on it is the only one for its sequence number.
/// - At most one job or question to the Accumulator is outstanding, so an answer needs no name.
/// - While there is an update ahead, no other is being built.
pub struct Pipeline {
    phase: Phase,
    ahead: Option<Ahead>,
    /// Whether the old epoch was fenced when the update in `phase` was planned. After a restart that
    /// is not known, and counts as no.
    was_fenced: bool,
    /// The last commit's changes to the nullifier set, which may not be on disk yet.
    unsynced: Option<SetChanges>,
    /// The proving key that it last asked to have prepared.
    preparing: Option<Preparation>,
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
    Pending {
        flight: Box<InFlight>,
        /// When the proposal leaves, or `None` once it has.
        send_at: Option<Uptime>,
        /// Whether it has had its one chance to be followed by an update ahead.
        is_followed: bool,
    },
}

/// The update after the pending one.
struct Ahead {
    stage: Stage,
    summary: UpdateSummary,
    planned_at: Uptime,
    /// A void update is dropped as soon as no job works on it.
    is_void: bool,
}

enum Stage {
    Witnessing(Box<Plan>),
    Proving,
    Built(Box<Built>),
}

/// What the rest of the machine must do after the pipeline has moved.
#[must_use]
pub enum Next {
    Wait,
    /// Pass this proved update to [`Pipeline::write`].
    Write(Box<Built>),
    /// The update was dropped for this reason, and must be planned again later.
    Retry(String),
}

impl Phase {
    fn pending(flight: Box<InFlight>, send_at: Uptime) -> Self {
        Self::Pending { flight, send_at: Some(send_at), is_followed: false }
    }
}

impl Pipeline {
    pub fn load(secrets: &RecoverySecrets, disk: &dyn Disk) -> Result<Self, StoreError> {
        let phase = match disk.get::<Pending>(&())? {
            None => Phase::Idle,
            Some(update) => {
                let flight = InFlight::new(update, disk.get::<PendingRests>(&())?, secrets);
                Phase::pending(flight, Uptime::default())
            }
        };
        Ok(Self { phase, ahead: None, was_fenced: false, unsynced: None, preparing: None })
    }

    /// Whether a new update can start.
    pub fn is_free(&self) -> bool {
        matches!(self.phase, Phase::Idle) && self.ahead.is_none()
    }

    /// Whether an update is planned and not on disk yet, other than one ahead.
    pub fn is_building(&self) -> bool {
        matches!(self.phase, Phase::Witnessing { .. } | Phase::Proving { .. })
    }

    /// The update that is on disk and not committed.
    pub fn pending(&self) -> Option<&InFlight> {
        match &self.phase {
            Phase::Pending { flight, .. } => Some(flight),
            Phase::Idle | Phase::Witnessing { .. } | Phase::Proving { .. } => None,
        }
    }

    /// Whether the update under way ends the old epoch, if one is open.
    pub fn is_closing(&self) -> bool {
        match &self.phase {
            Phase::Idle => false,
            Phase::Witnessing { plan, .. } => plan.intent == Intent::Close,
            Phase::Proving { intent, .. } => *intent == Intent::Close,
            Phase::Pending { flight, .. } => flight.header().state.previous_root.is_none(),
        }
    }

    pub fn deadline(&self) -> Option<Uptime> {
        match self.phase {
            Phase::Pending { send_at, .. } => send_at,
            Phase::Idle | Phase::Witnessing { .. } | Phase::Proving { .. } => None,
        }
    }

    /// Asks for the plan's witnesses. Its proposal will leave no sooner than `send_at`.
    pub fn start(&mut self, plan: Box<Plan>, send_at: Uptime, step: &mut Step<'_>) {
        debug_assert!(self.is_free());
        self.prepare(&plan, step);
        match &self.unsynced {
            Some(changes) => step.emit(plan.witnesses(Some(changes.clone()))),
            // A recovery may have redone updates whose changes are still on their way to the disk.
            None => step.promise(plan.witnesses(None)),
        }
        // Promised, so that it follows the news of the commit before it.
        step.promise(News::Planned(plan.summary(), step.now()));
        self.was_fenced = plan.was_fenced;
        self.phase = Phase::Witnessing { plan, send_at };
    }

    /// Has the wider shape that the plan would have liked prepared, for later updates.
    fn prepare(&mut self, plan: &Plan, step: &mut Step<'_>) {
        let Some((shape, form)) = plan.wanted else { return };
        let preparation = Preparation::Proving(shape, form);
        if self.preparing.replace(preparation) != Some(preparation) {
            step.emit(Effect::Prepare(preparation));
            if form != ProofForm::Outward {
                step.emit(relay::Input::Prepare(shape));
            }
        }
    }

    /// Takes the Accumulator's answer, and starts the job that proves.
    pub fn witnessed(
        &mut self,
        insertions: Result<Insertions, InsertError>,
        step: &mut Step<'_>,
    ) -> Next {
        if let Some(ahead) = self.ahead.take() {
            if let (Stage::Witnessing(plan), Ok(insertions)) = (ahead.stage, insertions)
                && !ahead.is_void
            {
                step.emit(plan.into_job(insertions));
                self.ahead = Some(Ahead { stage: Stage::Proving, ..ahead });
            }
            return Next::Wait;
        }
        let Phase::Witnessing { plan, send_at } = std::mem::replace(&mut self.phase, Phase::Idle)
        else {
            return Next::Wait;
        };
        let insertions = match insertions {
            Ok(insertions) => insertions,
            Err(error) => return self.abandon(error.to_string()),
        };
        self.phase = Phase::Proving { intent: plan.intent, send_at };
        step.promise(News::Witnessed(step.now()));
        step.emit(plan.into_job(insertions));
        Next::Wait
    }

    /// Takes the result of the job that proves.
    pub fn built(&mut self, built: Result<Box<Built>, String>) -> Next {
        if let Some(ahead) = self.ahead.take() {
            if let (Stage::Proving, Ok(built)) = (ahead.stage, built)
                && !ahead.is_void
            {
                self.ahead = Some(Ahead { stage: Stage::Built(built), ..ahead });
            }
            return Next::Wait;
        }
        match (&self.phase, built) {
            (Phase::Proving { .. }, Ok(built)) => Next::Write(built),
            (Phase::Proving { .. }, Err(cause)) => self.abandon(cause),
            _ => Next::Wait,
        }
    }

    /// Makes a proved update pending, if it follows the one that `committed` certifies. Otherwise it
    /// drops the update, and says why.
    pub fn write(
        &mut self,
        mut built: Box<Built>,
        committed: &Certificate,
        secrets: &RecoverySecrets,
        step: &mut Step<'_>,
    ) -> Result<(), String> {
        let Phase::Proving { send_at, .. } = self.phase else { return Ok(()) };
        if built.update.proposal.previous.header != committed.header {
            self.phase = Phase::Idle;
            return Err("it does not follow the committed update".to_owned());
        }
        Arc::make_mut(&mut built.update.proposal).previous = committed.clone();
        step.batch.put::<Pending>(&(), &built.update);
        step.batch.put::<PendingRests>(&(), &built.rest);
        self.phase =
            Phase::pending(InFlight::new(built.update, Some(built.rest), secrets), send_at);
        Ok(())
    }

    fn abandon(&mut self, cause: String) -> Next {
        self.phase = Phase::Idle;
        Next::Retry(cause)
    }

    /// Hands the pending update to the Quorum once its time has come.
    pub fn send_if_due(&mut self, step: &mut Step<'_>) {
        if let Phase::Pending { flight, send_at, .. } = &mut self.phase
            && send_at.take_if(|send_at| step.now() >= *send_at).is_some()
        {
            let proof_bytes = encoded_bytes(&flight.update().proposal.proof);
            step.promise(News::Proposed { proof_bytes });
            step.promise(quorum::Input::Collect(flight.candidate()));
        }
    }

    /// Ends the pending update, if it has this number. Gives it, and its parcel if that is sealed.
    pub fn certify(
        &mut self,
        sequence_number: u64,
        certification: Certification,
        network: &NetworkId,
        step: &mut Step<'_>,
    ) -> Option<(CertifiedUpdate, Option<WholeParcel>)> {
        self.pending().filter(|flight| flight.header().sequence_number == sequence_number)?;
        let Phase::Pending { flight, .. } = std::mem::replace(&mut self.phase, Phase::Idle) else {
            return None;
        };
        let (update, parcel, changes) =
            flight.certify(certification, self.was_fenced, network, step.batch);
        self.unsynced = changes;
        Some((update, parcel))
    }

    /// The pending update, if another may still be planned on it.
    pub fn unfollowed(&self) -> Option<&InFlight> {
        let is_open =
            matches!(self.phase, Phase::Pending { is_followed: false, .. }) && self.ahead.is_none();
        self.pending().filter(|flight| is_open && flight.is_sealed())
    }

    /// Starts the update ahead, if one could be planned. Either way the pending one gets no other.
    pub fn follow(&mut self, plan: Option<Box<Plan>>, step: &mut Step<'_>) {
        debug_assert!(self.unfollowed().is_some());
        let Phase::Pending { flight, is_followed, .. } = &mut self.phase else { return };
        *is_followed = true;
        let Some(plan) = plan else { return };
        // Promised, so that the Accumulator finds every earlier change on the disk.
        step.promise(plan.witnesses(flight.changes()));
        self.prepare(&plan, step);
        let (summary, planned_at) = (plan.summary(), step.now());
        self.ahead =
            Some(Ahead { stage: Stage::Witnessing(plan), summary, planned_at, is_void: false });
    }

    pub fn void_ahead(&mut self) {
        self.ahead.take_if(|ahead| matches!(ahead.stage, Stage::Built(_)));
        self.ahead.iter_mut().for_each(|ahead| ahead.is_void = true);
    }

    /// After a commit, the update ahead goes on as the ordinary one from wherever it is. If there is
    /// one, this also gives the time at which it was planned.
    pub fn promote_ahead(&mut self, step: &mut Step<'_>) -> Option<(Uptime, Next)> {
        debug_assert!(matches!(self.phase, Phase::Idle));
        let Ahead { stage, summary, planned_at, .. } =
            self.ahead.take_if(|ahead| !ahead.is_void)?;
        let send_at = step.now();
        step.promise(News::Planned(summary, send_at));
        self.was_fenced = false;
        let next = match stage {
            Stage::Witnessing(plan) => {
                self.phase = Phase::Witnessing { plan, send_at };
                return Some((planned_at, Next::Wait));
            }
            Stage::Proving => Next::Wait,
            Stage::Built(built) => Next::Write(built),
        };
        self.phase = Phase::Proving { intent: Intent::Stay, send_at };
        step.promise(News::Witnessed(send_at));
        Some((planned_at, next))
    }
}
