//! Keeping the ledger in step with the account, in the batch that changes it.

use crate::evidence::incarnation::COUNT_BITS;
use crate::evidence::parcel::Delivery;
use crate::values::member::MemberId;
use crate::values::time::Timestamp;
use crate::vocabulary::machine::{Step, Stepped};
use crate::vocabulary::store::ledger::{self, Bookkeeper};
use crate::vocabulary::store::records::{Account, BookingKey, Books};
use crate::vocabulary::store::tables::{Bookings, Origins, OwnBooks, Placements};
use crate::vocabulary::store::{Disk, StoreError, Tables, dating};

/// The worth of each booking of a note.
pub fn subtotals(delivery: &Delivery) -> Vec<u64> {
    match &delivery.payments {
        Some(payments) => ledger::subtotals(payments.iter().map(|payment| payment.amount)),
        None => ledger::subtotals([delivery.note.note.amount]),
    }
}

/// The ledger's summary record. Each method stores what it changes.
pub struct Ledger {
    books: Books,
}

impl Ledger {
    pub fn load(disk: &dyn Disk) -> Result<Self, StoreError> {
        Ok(Self { books: disk.require::<OwnBooks>(&())? })
    }

    pub fn last_booking(&self) -> BookingKey {
        self.books.end.key
    }

    /// Books something as it happens.
    pub fn book_now<T>(
        &mut self,
        account: &Account,
        step: &mut Step<'_>,
        work: impl FnOnce(&mut Bookkeeper<'_>) -> T,
    ) -> T {
        self.book(account, Some(step.clock.wall), step, work)
    }

    /// Books something that a recovery has found, which happened earlier.
    pub fn book_again<T>(
        &mut self,
        account: &Account,
        step: &mut Step<'_>,
        work: impl FnOnce(&mut Bookkeeper<'_>) -> T,
    ) -> T {
        self.book(account, None, step, work)
    }

    fn book<T>(
        &mut self,
        account: &Account,
        now: Option<Timestamp>,
        step: &mut Step<'_>,
        work: impl FnOnce(&mut Bookkeeper<'_>) -> T,
    ) -> T {
        let mut keeper = Bookkeeper::new(&mut self.books, account, step, now);
        let (outcome, batch) = (work(&mut keeper), keeper.finish());
        step.batch.append(batch);
        outcome
    }

    /// Records that the account's latest recovery has booked all that it has found.
    pub fn note_recovery(&self, account: &Account, step: &mut Step<'_>) -> Stepped {
        let incarnation = account.next_position >> COUNT_BITS;
        let batch = dating::note_recovery(&self.books, incarnation, step, step.clock.wall)?;
        step.batch.append(batch);
        Ok(())
    }

    /// Brings the dates into line with the clock, and says whether anything changed.
    pub fn follow_clock(&mut self, step: &mut Step<'_>) -> Result<bool, StoreError> {
        let batch = dating::follow_clock(&mut self.books, step, step.clock.wall)?;
        let has_changed = !batch.is_empty();
        step.batch.append(batch);
        Ok(has_changed)
    }

    /// Makes the ledger begin after its last entry from before the account's current epoch.
    pub fn cut(&mut self, account: &Account, step: &mut Step<'_>) -> Stepped {
        let (kept, lowest) = (account.epoch_start, (MemberId(0), (0, 0)));
        if let Some(start) = self.books.last_before(kept, step)? {
            (self.books.start, self.books.is_cut) = (start, true);
            self.books.gaps.retain(|gap| gap.end >= start.key.at);
            step.batch.erase::<Bookings>(BookingKey::default()..start.key.after());
            step.batch.overwrite::<OwnBooks>(&(), &self.books);
        }
        step.batch.erase::<Placements>(0..kept);
        step.batch.erase::<Origins>((0, lowest)..(account.header().state.epoch, lowest));
        Ok(())
    }
}
