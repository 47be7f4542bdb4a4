//! Keeping the ledger in step with the account, in the batch that changes it.

use std::time::Duration;

use super::{Prover, tokens};
use crate::evidence::incarnation::COUNT_BITS;
use crate::evidence::parcel::Delivery;
use crate::values::member::MemberId;
use crate::values::time::Timestamp;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::news::News;
use crate::vocabulary::store::dating;
use crate::vocabulary::store::ledger::{self, Bookkeeper};
use crate::vocabulary::store::records::{
    BookingKey, Credit, OutgoingPayment, PaidUpdate, Position,
};
use crate::vocabulary::store::tables::{Bookings, Origins, OwnBooks, Placements};

/// Whatever keeps a latest time is looked at again when the clock has moved this far, either way.
const CLOCK_CHECKS: Duration = Duration::from_secs(60);

/// The worth of each booking of a note.
pub(super) fn subtotals(delivery: &Delivery) -> Vec<u64> {
    match &delivery.payments {
        Some(payments) => ledger::subtotals(payments.iter().map(|payment| payment.amount)),
        None => ledger::subtotals([delivery.note.note.amount]),
    }
}

impl Prover {
    fn keep_books<T>(
        &mut self,
        step: &mut Step<'_>,
        work: impl FnOnce(&mut Bookkeeper<'_>) -> T,
    ) -> T {
        let now = self.can_update().then_some(step.clock.wall);
        let mut keeper = Bookkeeper::new(&mut self.books, &self.account, step, now);
        let (outcome, batch) = (work(&mut keeper), keeper.finish());
        step.batch.append(batch);
        outcome
    }

    pub(super) fn book_update(
        &mut self,
        update: &PaidUpdate,
        rows: &[(Position, OutgoingPayment)],
        step: &mut Step<'_>,
    ) -> Stepped {
        self.keep_books(step, |keeper| keeper.book_update(update, rows))?;
        let requests = rows.chunk_by(|a, b| a.1.created_at == b.1.created_at);
        let waits = requests.map(|run| (run[0].1.created_at, run.len() as u64));
        step.promise(News::Waited(waits.collect()));
        Ok(())
    }

    pub(super) fn book_note(&mut self, credit: &Credit, subtotals: &[u64], step: &mut Step<'_>) {
        self.keep_books(step, |keeper| keeper.book_note(credit, subtotals));
    }

    pub(super) fn rebook_note(
        &mut self,
        credit: &Credit,
        subtotals: &[u64],
        step: &mut Step<'_>,
    ) -> Stepped {
        let now = step.clock.wall;
        self.keep_books(step, |keeper| keeper.rebook_note(credit, subtotals, now))
    }

    pub(super) fn reconcile_books(&mut self, had_gap: bool, step: &mut Step<'_>) -> Stepped {
        let now = step.clock.wall;
        self.keep_books(step, |keeper| keeper.reconcile(had_gap, now))?;
        let incarnation = self.account.next_position >> COUNT_BITS;
        let batch = dating::note_recovery(&self.books, incarnation, step, now)?;
        step.batch.append(batch);
        Ok(())
    }

    /// Mends what a clock that was ahead has left in the ledger and in the tokens' days.
    pub(super) fn follow_clock(&mut self, step: &mut Step<'_>) -> Stepped {
        let now = step.clock.wall;
        let is_checked = |last: Timestamp| now.since(last).max(last.since(now)) < CLOCK_CHECKS;
        if !self.can_update() || self.clock_checked_at.is_some_and(is_checked) {
            return Ok(());
        }
        self.clock_checked_at = Some(now);
        let batch = dating::follow_clock(&mut self.books, step, now)?;
        if !batch.is_empty() {
            step.batch.append(batch);
            step.promise(News::Account(self.summary()));
        }
        tokens::follow_clock(step)
    }

    /// If the history can be dropped, makes the ledger begin after the last entry that goes.
    pub(super) fn cut_books(&mut self, step: &mut Step<'_>) -> Stepped {
        if !self.can_drop_history() {
            return Ok(());
        }
        let (kept, lowest) = (self.account.epoch_start, (MemberId(0), (0, 0)));
        if let Some(start) = self.books.last_before(kept, step)? {
            (self.books.start, self.books.is_cut) = (start, true);
            self.books.gaps.retain(|gap| gap.end >= start.key.at);
            step.batch.erase::<Bookings>(BookingKey::default()..start.key.after());
            step.batch.overwrite::<OwnBooks>(&(), &self.books);
        }
        step.batch.erase::<Placements>(0..kept);
        step.batch.erase::<Origins>((0, lowest)..(self.epoch(), lowest));
        Ok(())
    }
}
