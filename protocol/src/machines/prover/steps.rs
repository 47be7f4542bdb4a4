//! The Prover's steps that pass through several of its parts. Each step's writes share one batch.

use super::intake::Intake;
use super::pipeline::Next;
use super::plan::{self, Demand, Planner};
use super::recovery::{self, Condition, Parts, Rebuilt, Recovery};
use super::{Answer, Idempotency, Mode, Order, Outcome, Prover, tokens};
use crate::evidence::anchor::Anchor;
use crate::evidence::parcel::Delivery;
use crate::evidence::sealed::Certification;
use crate::values::amount::Amount;
use crate::values::member::MemberId;
use crate::vocabulary::input::{quorum, relay};
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::StoreError;
use crate::vocabulary::store::records::{NamedToken, RecoveryStep};

impl Prover {
    pub(super) fn pay(
        &mut self,
        author: u32,
        orders: Vec<Order>,
        key: Option<Idempotency>,
        step: &mut Step<'_>,
    ) -> Result<Outcome, StoreError> {
        let Self { member, roster, tokens, peers, wallet, .. } = self;
        let first = wallet.account().next_position;
        let accepted =
            Intake { member, roster, tokens, peers, wallet }.pay(author, orders, key, step)?;
        if accepted.as_ref().is_ok_and(|accepted| !accepted.replayed) {
            self.save(step);
            step.promise(News::Queued(first..self.wallet.account().next_position));
        }
        Ok(accepted.map(Answer::Accepted))
    }

    /// No archive has the tokens, so a change to one outdates every backup.
    pub(super) fn token_changed(&mut self, token: NamedToken, step: &mut Step<'_>) -> Answer {
        self.backups.outdate(step.batch);
        Answer::Token(Box::new(token))
    }

    fn planner(&self, demand: Demand) -> Planner<'_> {
        let Self { member, roster, mode, wallet, peers, backups, .. } = self;
        Planner { member, roster, mode: *mode, wallet, peers, backups, demand }
    }

    /// Plans the next update and starts it, if its turn has come and it has work.
    pub(super) fn start_if_due(&mut self, demand: Demand, step: &mut Step<'_>) -> Stepped {
        let Some(send_at) = self.schedule.take_turn(step.now(), self.wallet.account().queue.count)
        else {
            return Ok(());
        };
        let is_held_up = !self.pipeline.is_free() || step.is_congested || !self.peers.is_informed();
        if is_held_up || !self.planner(demand).has_work() {
            return Ok(());
        }
        let (own, first) = (*self.wallet.header(), self.wallet.account().first_unpaid);
        let limit = plan::most_payments(self.mode, &self.roster);
        let mut queue = self.wallet.front_of_queue(first, limit, step)?;
        let can_be_paid = |receiver| self.peers.address_of(receiver, &own, &self.roster).is_some();
        if self.wallet.cancel_unpayable(&mut queue, can_be_paid, step)? {
            self.save(step);
            if !self.planner(demand).has_work() {
                return Ok(());
            }
        }
        // The other modes redeem everything anyway.
        if self.mode == Mode::Lazy {
            self.wallet.sweep_if_short();
        }
        let plan = self.planner(demand).next(queue, step)?;
        self.schedule.note_planned(step.now());
        self.pipeline.start(plan, send_at, step);
        Ok(())
    }

    /// Plans the update after the pending one, if that is full already.
    pub(super) fn plan_ahead_if_due(&mut self, step: &mut Step<'_>) -> Stepped {
        let planner = self.planner(Demand::Nothing);
        if let Some(flight) = self.pipeline.unfollowed()
            && self.peers.is_informed()
            && !step.is_congested
            && planner.is_full_after(flight.update())
        {
            let plan = planner.after(flight.update(), step)?;
            self.pipeline.follow(plan, step);
        }
        Ok(())
    }

    /// Does what the pipeline asks for.
    pub(super) fn advance_update(&mut self, next: Next, step: &mut Step<'_>) {
        let written = match next {
            Next::Wait => return,
            Next::Write(built) => {
                let committed = &self.wallet.account().certificate;
                self.pipeline.write(built, committed, self.backups.secrets(), step)
            }
            Next::Retry(cause) => Err(cause),
        };
        if let Err(cause) = written {
            self.schedule.retry_later(step.now());
            step.promise(News::Abandoned(cause));
        } else if self.wallet.sweep().is_some() {
            // A sweep that the plan began is stored with it, and so costs no sync of its own.
            self.save(step);
        }
    }

    /// Commits the pending update, if it has this number.
    pub(super) fn commit(
        &mut self,
        number: u64,
        certification: Certification,
        step: &mut Step<'_>,
    ) -> Stepped {
        let Some((certified, parcel)) =
            self.pipeline.certify(number, certification, &self.member.network, step)
        else {
            return Ok(());
        };
        self.backups.advance(number, parcel.as_ref(), step.batch);
        let anchor = Anchor {
            certificate: (*certified.certificates[0]).clone(),
            key: self.backups.secrets().last.as_ref().map(|last| last.key),
        };
        step.promise(relay::Input::Published(number));
        step.promise(quorum::Input::Committed(Box::new(anchor), parcel.map(Box::new)));
        let paid = certified.update.paid.count;
        self.wallet.commit(certified, step)?;
        if let Some(recovery) = self.recovery.take() {
            recovery.end(step.batch);
        }
        self.save(step);

        if paid > 1 {
            let most = plan::most_payments(self.mode, &self.roster) as u64;
            self.schedule.gather(most.min(self.wallet.account().queue.count + paid), step.now());
        }
        if let Some((planned_at, next)) = self.pipeline.promote_ahead(step) {
            self.schedule.note_planned_ahead(planned_at);
            self.advance_update(next, step);
        }
        Ok(())
    }

    /// Records the parcels that jobs have opened, and starts jobs for the next.
    pub(super) fn read_parcels(&mut self, step: &mut Step<'_>) -> Stepped {
        for sender in self.peers.due(self.pipeline.is_building(), step) {
            self.record_parcel(sender, step)?;
        }
        let rebuilding =
            self.recovery.as_ref().filter(|_| self.condition() == Condition::Rebuilding);
        let keys = || {
            rebuilding.map_or_else(|| self.wallet.decryption_keys(), Recovery::keys_since_backup)
        };
        self.peers.open_parcels(keys, step)
    }

    /// Makes one write, whatever the parcel held.
    fn record_parcel(&mut self, sender: MemberId, step: &mut Step<'_>) -> Stepped {
        // Until a recovery's own update commits, a later recovery can revive a lost one in its place.
        let has_proposal =
            self.pipeline.pending().is_some() || self.condition() != Condition::Whole;
        let fence = self.wallet.header().sequence_number + u64::from(has_proposal);
        let Some(parcel) = self.peers.record(sender, fence, &self.roster, step)? else {
            return Ok(());
        };
        if !parcel.is_archived {
            self.backups.outdate(step.batch);
        }
        if parcel.has_rotated {
            self.pipeline.void_ahead();
        }
        parcel.deliveries.into_iter().try_for_each(|delivery| self.receive(delivery, step))?;
        self.save(step);
        Ok(())
    }

    /// Credits a note only if the account will be able to redeem it.
    fn receive(&mut self, delivery: Delivery, step: &mut Step<'_>) -> Stepped {
        let note = &delivery.note.note;
        let is_open = match self.condition() {
            Condition::Rebuilding => {
                recovery::set_aside(&delivery, step);
                return Ok(());
            }
            Condition::Finishing(Demand::Restart) => false,
            Condition::Finishing(_) | Condition::Whole => {
                self.wallet.is_open_to(note, self.pipeline.is_closing())
            }
        };
        if recovery::take_spent(note.origin, step)? {
            self.wallet.enter_late(delivery, step)?;
        } else if is_open {
            self.wallet.credit(delivery, step);
        } else if note.amount > Amount::ZERO {
            step.promise(News::NoteDropped(note.origin));
        }
        Ok(())
    }

    /// Mends what a clock that was ahead has left in the ledger and in the tokens' days.
    pub(super) fn follow_clock(&mut self, step: &mut Step<'_>) -> Stepped {
        if !self.schedule.take_clock_check(step.clock.wall) {
            return Ok(());
        }
        if self.wallet.follow_clock(step)? {
            self.announce(step);
        }
        tokens::follow_clock(step)
    }

    /// Does what is due in a recovery that has not rebuilt the account yet.
    pub(super) fn rebuild(&mut self, step: &mut Step<'_>) -> Stepped {
        self.recover(step, |recovery, parts, step| {
            recovery.ask_for_parcels(step);
            recovery.redo_next(parts, step)
        })?;
        if self.recovery.as_ref().is_some_and(|recovery| recovery.stage() == RecoveryStep::Reading)
        {
            self.read_parcels(step)?;
            self.recover(step, Recovery::credit_notes)?;
        }
        Ok(())
    }

    /// Lends the recovery, if there is one, the parts that it rebuilds, and saves what it changes.
    pub(super) fn recover(
        &mut self,
        step: &mut Step<'_>,
        work: impl FnOnce(&mut Recovery, Parts<'_>, &mut Step<'_>) -> Result<Rebuilt, StoreError>,
    ) -> Stepped {
        let Self { recovery: Some(recovery), member, roster, wallet, backups, peers, .. } = self
        else {
            return Ok(());
        };
        match work(recovery, Parts { member, roster, wallet, backups, peers }, step)? {
            Rebuilt::Nothing => {}
            Rebuilt::Partly => self.save(step),
            Rebuilt::Wholly => {
                self.save(step);
                step.promise(relay::Input::Replay(None));
            }
        }
        Ok(())
    }
}
