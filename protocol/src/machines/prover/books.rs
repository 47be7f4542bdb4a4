//! Keeping the ledger in step with the account, in the batch that changes it.

use super::Prover;
use crate::evidence::parcel::Delivery;
use crate::values::member::MemberId;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::report::Report;
use crate::vocabulary::store::ledger::{self, Bookkeeper};
use crate::vocabulary::store::records::{
    BookingKey, Credit, OutgoingPayment, PaidUpdate, Position,
};
use crate::vocabulary::store::tables::{Bookings, Origins, OwnBooks, Placements};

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
        step.promise(Report::Waited(waits.collect()));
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
        self.keep_books(step, |keeper| keeper.rebook_note(credit, subtotals))
    }

    pub(super) fn reconcile_books(&mut self, had_gap: bool, step: &mut Step<'_>) -> Stepped {
        let now = step.clock.wall;
        self.keep_books(step, |keeper| keeper.reconcile(had_gap, now))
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
