//! Proving the next update while the last one collects votes.
//!
//! It is done only when the next one is full already, in a sweep or behind a long queue. Otherwise
//! it would split payments that could have shared an update. What is built ahead stays in memory
//! until the last one commits. No voter has seen it, so any news that it could be wrong drops it.

use super::plan::{Basis, Intent, Plan};
use super::purse::Purse;
use super::{Command, Input, Mode, Phase, Prover};
use crate::evidence::header::Certificate;
use crate::values::time::Uptime;
use crate::vocabulary::input::prover::Built;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::{News, UpdateSummary};
use crate::vocabulary::store::records::Rotation;

/// The update after the one in flight.
pub(super) struct Ahead {
    stage: Stage,
    summary: UpdateSummary,
    planned_at: Uptime,
    /// It is dropped as soon as no job works on it.
    is_void: bool,
}

enum Stage {
    Witnessing(Box<Plan>),
    Proving,
    Built(Box<Built>),
}

impl Prover {
    pub(super) fn plan_ahead_if_due(&mut self, step: &mut Step<'_>) -> Stepped {
        let is_ordinary = self.mode.beat().is_none()
            && matches!(self.account.rotation, Rotation::Settled)
            && !self.must_rotate()
            && self.recovering.is_none()
            && self.roster.is_member(self.member.id);
        let (most_cells, state) = (self.most_cells() as u64, self.account.header().state);
        let Phase::Pending { flight, .. } = &mut self.phase else { return Ok(()) };
        if !is_ordinary || !self.is_informed || step.is_congested || self.ahead.is_some() {
            return Ok(());
        }
        let (last, header) = (&flight.update, flight.update.proposal.outline.header);
        let sweep = self.sweep.and_then(|sweep| sweep.after(&last.redeemed));
        let mut queue = self.account.queue;
        queue.remove(last.paid);
        // A queue that is short of funds begins a sweep, which only an ordinary plan does.
        let funds = last.secrets.balance.units + sweep.map_or(0, |sweep| sweep.left.units);
        let is_due = (sweep.is_some() || queue.count >= most_cells)
            && (self.mode == Mode::Immediate || queue.units <= funds)
            && flight.candidate.body.is_some()
            && header.state.epoch == state.epoch;
        if !is_due || std::mem::replace(&mut flight.is_followed, true) {
            return Ok(());
        }

        let basis = Basis {
            previous: Certificate { header, ..(*self.account.certificate).clone() },
            secrets: last.secrets.clone(),
            first_unpaid: last.positions.end,
            sweep,
        };
        let (spent, changes) = (last.redeemed.clone(), flight.changes.clone());
        let queue = self.front_of_queue(basis.first_unpaid, step)?;
        if queue.iter().any(|(_, payment)| self.address_of(payment.receiver).is_none()) {
            return Ok(());
        }
        let purse = Purse::load(state.epoch, self.redeemable_end(sweep), &spent, step)?;
        let plan = Box::new(self.plan(basis, queue, purse, Intent::Stay, step)?);
        // Promised, so that the Accumulator finds every earlier change on the disk.
        step.promise(plan.witnesses(changes));
        let (summary, planned_at) = (plan.summary(), step.now());
        self.ahead =
            Some(Ahead { stage: Stage::Witnessing(plan), summary, planned_at, is_void: false });
        Ok(())
    }

    /// Takes an input that is meant for the update ahead, and returns any other.
    pub(super) fn advance_ahead(&mut self, input: Input, step: &mut Step<'_>) -> Option<Input> {
        let Some(mut ahead) =
            self.ahead.take_if(|_| matches!(input, Input::Witnessed(_) | Input::Built(_)))
        else {
            if could_outdate_a_plan(&input) {
                self.void_ahead();
            }
            return Some(input);
        };
        ahead.stage = match (ahead.stage, input) {
            _ if ahead.is_void => return None,
            (Stage::Witnessing(plan), Input::Witnessed(Ok(insertions))) => {
                step.emit(plan.into_job(insertions));
                Stage::Proving
            }
            (Stage::Proving, Input::Built(Ok(built))) => Stage::Built(built),
            _ => return None,
        };
        self.ahead = Some(ahead);
        None
    }

    pub(super) fn void_ahead(&mut self) {
        self.ahead.take_if(|ahead| matches!(ahead.stage, Stage::Built(_)));
        self.ahead.iter_mut().for_each(|ahead| ahead.is_void = true);
    }

    /// After a commit, the update ahead goes on as the ordinary one from wherever it is.
    pub(super) fn promote_ahead(&mut self, step: &mut Step<'_>) {
        let Some(Ahead { stage, summary, planned_at, .. }) =
            self.ahead.take_if(|ahead| !ahead.is_void)
        else {
            return;
        };
        let send_at = step.now();
        (self.planned_at, self.was_sealed) = (planned_at, false);
        (self.not_before, self.gather_until) = (None, None);
        step.promise(News::Planned(summary, send_at));
        self.phase = Phase::Proving { intent: Intent::Stay, send_at };
        match stage {
            Stage::Witnessing(plan) => self.phase = Phase::Witnessing { plan, send_at },
            Stage::Proving => step.promise(News::Witnessed(send_at)),
            Stage::Built(built) => {
                step.promise(News::Witnessed(send_at));
                self.built(Ok(built), step);
            }
        }
    }
}

/// News of a rotation that comes in a parcel is caught where that is recorded.
fn could_outdate_a_plan(input: &Input) -> bool {
    match input {
        Input::Request(_, command) => !matches!(command, Command::Pay(..) | Command::PayAs(..)),
        Input::Standing(_) | Input::Roster(_) | Input::Informed(_) | Input::Address(_) => true,
        _ => false,
    }
}
